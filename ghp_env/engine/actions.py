"""The four action spaces, and what each action means as holds by group."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import allowed_holds, cap
from ghp_env.core.dynamics import PERIOD
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.core.orders import LGF, RBS, Order, build_order, hold_last
from ghp_env.engine.rate_action import (
    Targets,
    capacity_forecast,
    rate_holds,
    rate_ranges,
    rate_span,
)
from ghp_env.errors import InputError
from ghp_env.instance import Instance

ACTIONS = ("groups", "lgf", "rbs", "rate")
_GROUPS, _LGF, _RBS, _RATE = range(4)
_EDGE = np.float32(1.0001)  # a wrapper that rescales in float32 can put an entry of 1 so far out


class Holds(np.ndarray[Any, Any]):
    """Holds by group, marked so that an env with another kind of action cannot misread them."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(Holds) if array.shape == self.shape else np.asarray(array)[()]


class Rule(NamedTuple):
    """What compiled code needs to read one kind of action."""

    kind: int
    order: Order
    targets: Targets


@inline_kernel
def read_action(model: Model, rule: Rule, state: Ints, action: Floats, holds: Ints) -> None:
    if rule.kind == _GROUPS:
        for group in range(len(holds)):
            holds[group] = action[group]
        cap(model, state, holds)
    elif rule.kind == _RATE:
        rate_holds(model, rule.targets, state, action, holds)
    else:
        hold_last(model, rule.order, state, int(action[0]), holds)


@kernel
def first_outside(kind: int, highest: Floats, actions: Floats) -> int:
    """Return the first row of `actions` outside the space, or -1. Clip rounding errors in place."""
    lowest, any_fraction = (-1.0, True) if kind == _RATE else (0.0, False)
    for row in range(len(actions)):
        inside = True
        for entry in range(len(highest)):
            value = actions[row, entry]
            inside &= (lowest <= value) & (value <= highest[entry])
            inside &= any_fraction | (value == np.floor(value))
        for entry in range(0 if inside else len(highest)):
            if not (any_fraction and abs(np.float32(actions[row, entry])) <= _EDGE):
                return row
            actions[row, entry] = min(1.0, max(-1.0, actions[row, entry]))
    return -1


def action_rows(actions: Any, count: int, space: Any, name: str, dtype: Any = np.float64) -> Any:
    """Return a copy of `count` actions as rows, or refuse their size. Values are not checked."""
    size = shape[0] if (shape := space.shape) else 1
    try:
        array = np.array(actions, dtype, order="C")
    except (TypeError, ValueError):
        raise outside(actions, space, name) from None
    if array.size == count * size and (count == 1 or len(array) == count):
        return array.reshape(count, size)
    wanted = shape if count == 1 else (count, *(shape or ()))
    raise InputError(
        f"the action is outside the {name} space, {space}: it has the shape {array.shape}, but "
        f"{wanted} is expected. Return one action of that size for each state, and nothing else."
    )


def outside(action: Any, space: spaces.Space[Any], name: str) -> InputError:
    """Return the error for an action outside `space`, which it calls "the `name` space"."""
    return InputError(
        f"the action {action!r} is outside the {name} space, {space}. Clip it to that space."
    )


def checked_actions(actions: Any, count: int, space: Any, name: str, ignored: Any = None) -> Any:
    """Return `count` actions of one of our spaces as rows, by the rule that all envs share.

    What rounding has put just outside a box is moved onto its edge. The `ignored` rows become 0.
    """
    is_box = isinstance(space, spaces.Box)
    rows = action_rows(actions, count, space, name, np.float32 if is_box else np.float64)
    if ignored is not None:
        rows[ignored] = 0
    if is_box and max(rows.max(), -rows.min()) <= 1:
        return rows  # the usual case, at once
    highest = space.high if is_box else np.atleast_1d(space.nvec if space.shape else space.n) - 1
    checked = rows.astype(np.float64)
    if (wrong := first_outside(_RATE * is_box, highest.astype(np.float64), checked)) >= 0:
        raise outside(rows[wrong], space, name)
    return checked.astype(rows.dtype)


@kernel
def _read_actions(model: Model, rule: Rule, rows: Ints, actions: Floats, holds: Ints) -> None:
    for row in range(len(rows)):
        read_action(model, rule, rows[row], actions[row], holds[row])


class ActionSpace:
    """One kind of action on one instance. `GroundHoldingEnv` specifies the kinds."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.name = checks.one_of(name, "action", ACTIONS)
        self.quoted = repr(name)
        self._instance = instance
        model = instance.model
        sizes = model.scheduled.sum(axis=0)
        self.space: spaces.Space[Any]
        if name == "groups":
            self.space, highest = spaces.MultiDiscrete(sizes + 1), sizes
        elif name == "rate":
            self.space = spaces.Box(-1.0, 1.0, sizes.shape, np.float32)
            highest = np.ones(len(sizes))
        else:
            self.space, highest = spaces.Discrete(int(sizes.sum()) + 1), sizes.sum(keepdims=True)
        self.highest = highest.astype(np.float64)
        forecast = capacity_forecast(model) if name == "rate" else np.zeros((1, 1, 1), np.float32)
        order = build_order(model, LGF if name == "lgf" else RBS)
        self.rule = Rule(ACTIONS.index(name), order, Targets(forecast, rate_span(model)))
        counts = highest.astype(int) + 1
        self._mask_entry = np.repeat(np.arange(len(counts)), counts)
        self._mask_value = np.concatenate([np.arange(count) for count in counts])

    def __reduce__(self) -> tuple[Any, ...]:
        return ActionSpace, (self._instance, self.name)

    def as_rows(self, actions: Any, count: int) -> Floats:
        """Return `count` actions as rows of floats. Their values are not checked yet."""
        if type(actions) is Holds and self.name != "groups":
            raise InputError(
                f"a policy's predict() gives holds by group, but this env takes {self.name!r} "
                "actions. Make the env with action='groups'."
            )
        return action_rows(actions, count, self.space, self.quoted)

    def holds(self, rows: Ints, actions: Any) -> Ints:
        """Return the holds by group that `actions` mean in the states `rows`."""
        actions = self.as_rows(actions, len(rows))
        if (wrong := first_outside(self.rule.kind, self.highest, actions)) >= 0:
            raise outside(actions[wrong], self.space, self.quoted)
        holds = np.empty((len(rows), len(self._instance.durations)), np.int32)
        _read_actions(self._instance.model, self.rule, rows, actions, holds)
        return holds

    def rate_ranges(self, rows: Ints, holds: Ints) -> Floats:
        """Return [lowest or highest, state, group]: the `rate` entries that mean `holds`."""
        ranges = np.empty((2, *holds.shape))
        rate_ranges(self._instance.model, self.rule.targets, rows, holds, ranges)
        return ranges

    def express(self, rows: Ints, holds: Ints) -> NDArray[Any]:
        """Return actions that mean `holds`. Under `rate`, each entry is the middle of its range."""
        actions: NDArray[Any]
        if self.name == "rate":
            actions = self.rate_ranges(rows, holds).mean(axis=0).astype(np.float32)
        else:
            actions = (holds if self.name == "groups" else holds.sum(axis=1)).astype(np.int64)
        for row in np.flatnonzero((self.holds(rows, actions) != holds).any(axis=1)):
            raise InputError(
                f"no {self.name!r} action means the holds {holds[row].tolist()} in period "
                f"{rows[row, PERIOD]}. Use the action 'groups', which can mean any."
            )
        return actions

    def masks(self, rows: Ints) -> NDArray[np.bool_]:
        """Return a flat mask for each state: true for actions that hold no more than may stay."""
        most = allowed_holds(self._instance.model, rows)
        if self.name == "rate":
            return np.ones(most.shape, bool)
        if self.name != "groups":
            most = most.sum(axis=1, keepdims=True)
        return np.asarray(self._mask_value <= most[:, self._mask_entry])
