"""The four action spaces, and what each action means as holds by group."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.dynamics import AIR, PERIOD, READY, WEATHER
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.jit import inline_kernel, kernel
from ghp_env.model import Floats, Ints, Model
from ghp_env.orders import Order, build_order, hold_last

ACTIONS = ("groups", "lgf", "rbs", "rate")
_GROUPS, _LGF, _RBS, _RATE = range(4)


class Rule(NamedTuple):
    """What compiled code needs to read one kind of action."""

    kind: int
    order: Order
    forecast: NDArray[np.float32]  # [period, airport state, periods ahead - 1]
    rate_span: float


def capacity_forecast(model: Model) -> NDArray[np.float32]:
    """[t, k, i]: the expected capacity in period `t + 1 + i`, from airport state `k` in `t`."""
    forecast = np.zeros((model.horizon + 1, model.capacity.shape[1], model.reach), np.float32)
    for period in reversed(range(model.horizon)):
        ahead = np.column_stack((model.capacity[period + 1], forecast[period + 1, :, :-1]))
        forecast[period] = model.transition[period] @ ahead
    return forecast


def rate_span(model: Model) -> float:
    """How far, in landings a period, a target rate usefully strays from the forecast."""
    best = float(model.capacity.max())
    return max(1.0, best - float(model.capacity.min()), best / 4)


@inline_kernel
def _rate_holds(model: Model, rule: Rule, state: Ints, action: Floats, holds: Ints) -> None:
    period, groups = state[PERIOD], len(holds)
    forecast, inbound = rule.forecast[period, state[WEATHER]], state[READY + groups :]
    queue, ahead = float(state[AIR]), 0
    for group in range(groups):
        slot, ready = model.durations[group] - 1, state[READY + group]
        holds[group] = 0
        if ready == 0 or period + slot >= model.horizon:
            continue
        while ahead < slot:
            queue = max(0.0, queue + inbound[ahead] - forecast[ahead])
            ahead += 1
        target = forecast[slot] + rule.rate_span * action[group] / (1.0 - action[group] ** 2)
        leaving = int(min(float(ready), max(0.0, target - queue - inbound[slot] + 0.5)))
        holds[group] = ready - leaving
        queue += leaving


@inline_kernel
def _rate_entry(spans: float) -> float:
    """The `a` for which `a / (1 - a**2)` is `spans`."""
    return 2 * spans / (1 + np.sqrt(1 + 4 * spans**2))


@kernel
def _rate_ranges(model: Model, rule: Rule, rows: Ints, holds: Ints, ranges: Floats) -> None:
    """The inverse of `_rate_holds`."""
    for row in range(len(rows)):
        state, groups = rows[row], holds.shape[1]
        forecast, inbound = rule.forecast[state[PERIOD], state[WEATHER]], state[READY + groups :]
        queue, ahead = float(state[AIR]), 0
        for group in range(groups):
            slot, ready = model.durations[group] - 1, state[READY + group]
            ranges[0, row, group], ranges[1, row, group] = -1.0, 1.0
            if state[PERIOD] + slot >= model.horizon:
                continue
            for passed in range(ahead, slot):
                queue = max(0.0, queue + inbound[passed] - forecast[passed])
            ahead = slot
            queue += ready - holds[row, group]
            surplus = queue + inbound[slot] - forecast[slot]
            if holds[row, group] < ready:
                ranges[0, row, group] = _rate_entry((surplus - 0.5) / rule.rate_span)
            if holds[row, group] > 0:
                ranges[1, row, group] = _rate_entry((surplus + 0.5) / rule.rate_span)


@inline_kernel
def read_action(model: Model, rule: Rule, state: Ints, action: Floats, holds: Ints) -> None:
    if rule.kind == _GROUPS:
        ready = state[READY:]
        for group in range(len(holds)):
            holds[group] = min(int(action[group]), ready[group])
    elif rule.kind == _RATE:
        _rate_holds(model, rule, state, action, holds)
    else:
        hold_last(rule.order, state, int(action[0]), holds)


@kernel
def first_outside(kind: int, highest: Floats, actions: Floats) -> int:
    """The first row of `actions` that lies outside the space, or -1."""
    lowest, any_fraction = (-1.0, True) if kind == _RATE else (0.0, False)
    for row in range(len(actions)):
        inside = True
        for entry in range(len(highest)):
            value = actions[row, entry]
            inside &= (lowest <= value) & (value <= highest[entry])
            inside &= any_fraction | (value == np.floor(value))
        if not inside:
            return row
    return -1


@kernel
def _read_actions(model: Model, rule: Rule, rows: Ints, actions: Floats, holds: Ints) -> None:
    for row in range(len(rows)):
        read_action(model, rule, rows[row], actions[row], holds[row])


class ActionSpace:
    """One kind of action on one instance. `GroundHoldingEnv` specifies the kinds."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.name = checks.one_of(name, "action", ACTIONS)
        self._instance = instance
        model = instance.model
        sizes = model.scheduled.sum(axis=0)
        self.space: spaces.Space[Any]
        if name == "groups":
            self.space, highest = spaces.MultiDiscrete(sizes + 1), sizes
        elif name == "rate":
            self.space, highest = (
                spaces.Box(-1.0, 1.0, sizes.shape, np.float32),
                np.ones(len(sizes)),
            )
        else:
            self.space, highest = spaces.Discrete(int(sizes.sum()) + 1), sizes.sum(keepdims=True)
        self.highest = highest.astype(np.float64)
        forecast = capacity_forecast(model) if name == "rate" else np.zeros((1, 1, 1), np.float32)
        order = build_order(instance, math.inf if name == "lgf" else 0.0)
        self.rule = Rule(ACTIONS.index(name), order, forecast, rate_span(model))
        counts = highest.astype(int) + 1
        self._mask_entry = np.repeat(np.arange(len(counts)), counts)
        self._mask_value = np.concatenate([np.arange(count) for count in counts])

    def __reduce__(self) -> tuple[Any, ...]:
        return ActionSpace, (self._instance, self.name)

    def as_rows(self, actions: Any, count: int) -> Floats:
        """`count` actions as rows of floats. Their values are not checked yet."""
        try:
            return np.array(actions, np.float64, order="C").reshape(count, len(self.highest))
        except (TypeError, ValueError):
            raise self.outside(actions) from None

    def outside(self, action: Any) -> InputError:
        return InputError(
            f"the action {action!r} is outside the {self.name!r} space, {self.space}. "
            "Give one action from that space for each state."
        )

    def holds(self, rows: Ints, actions: Any) -> Ints:
        """What `actions` mean in the states `rows`."""
        actions = self.as_rows(actions, len(rows))
        if (wrong := first_outside(self.rule.kind, self.highest, actions)) >= 0:
            raise self.outside(actions[wrong])
        holds = np.empty((len(rows), len(self._instance.durations)), np.int32)
        _read_actions(self._instance.model, self.rule, rows, actions, holds)
        return holds

    def rate_ranges(self, rows: Ints, holds: Ints) -> Floats:
        """[lowest or highest, state, group]: the `rate` entries that mean `holds`."""
        ranges = np.empty((2, *holds.shape))
        _rate_ranges(self._instance.model, self.rule, rows, holds, ranges)
        return ranges

    def express(self, rows: Ints, holds: Ints) -> NDArray[Any]:
        """Actions that mean `holds`. Under `rate`, each entry is the middle of its range."""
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
        """One flat mask a state: true for the actions that hold no more flights than are ready."""
        ready = rows[:, READY : READY + len(self._instance.durations)]
        if self.name == "rate":
            return np.ones(ready.shape, bool)
        if self.name != "groups":
            ready = ready.sum(axis=1, keepdims=True)
        return np.asarray(self._mask_value <= ready[:, self._mask_entry])
