"""Users' own functions and models, as policies."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from ghp_env.asking import Asker
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import Observations, ObservationSpace
from ghp_env.env import GroundHoldingEnv
from ghp_env.env_policy import EnvPolicy
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance, same_problem
from ghp_env.paths import Paths
from ghp_env.policy import Policy, warn_if_rules_differ
from ghp_env.states import States
from ghp_env.wrapper_signs import (
    assume_no_wrappers,
    check_spaces,
    refuse_if_wrapped,
    warn_if_env_differs,
)


def as_policy(source: Any, instance: InstanceLike, action: str | None = None) -> Policy:
    """Make a policy of a function, of anything with `predict()`, or of a pair `(model, env)`.

    - A function takes `States` and returns holds by group. If `action` names an action space,
      it instead takes one observation and returns one action, and plays one episode at a time.
    - `predict()` gets a batch of observations, and whichever of `deterministic=True`,
      `action_masks`, `state` and `episode_start` it accepts. It returns actions, or a pair of
      actions and a recurrent state. `action` is read from the model's `action_space` if it can be.
      A model that shows signs of wrappers is refused, and one that cannot show gets a warning.
    - A pair acts in its own env, through any wrappers, as in `oracle.measure`.
    """
    instance = load_instance(instance)
    if hasattr(source, "for_instance"):  # an agent that plays any instance
        return as_policy(source.for_instance(instance), instance)
    if is_pair(source):
        if not isinstance(source[0], Policy):
            policy = EnvPolicy(source[0], source[1], instance)
            warn_if_env_differs(source[0], source[1], instance, policy.action)
            return policy
        source = source[0]
    if isinstance(source, Policy):
        check_fit(source.instance, instance)
        # These play in an env, whose queues must be the ones that are priced.
        return source.on(instance) if isinstance(source, _OneByOne | EnvPolicy) else source
    if hasattr(source, "predict"):
        return _bare_model(instance, source, action)
    if not callable(source):
        raise InputError(
            f"{source!r} is no policy. "
            "Give a Policy, a function, an object with predict(), or a pair (model, env)."
        )
    return _Function(instance, source) if action is None else _OneByOne(instance, source, action)


def is_pair(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and hasattr(source[1], "reset")


def check_fit(planned_for: Instance, instance: Instance) -> None:
    """A policy may be run under another chain or other rules, but only on its own schedule."""
    own, other = planned_for.model, instance.model
    differences = {
        "horizon": own.horizon != other.horizon,
        "number of airport states": own.capacity.shape[1] != other.capacity.shape[1],
        "notice": own.notice != other.notice,
        "flights": len(planned_for.flights) != len(instance.flights)
        or not all(
            np.array_equal(getattr(own, n), getattr(other, n))
            for n in ("durations", "due_before", "exempt")
        ),
    }
    if named := " and ".join(name for name, differs in differences.items() if differs):
        raise InputError(
            f"the policy was made for {planned_for.name!r}, which differs from {instance.name!r} "
            f"in its {named}. Solve or train again on this instance."
        )
    warn_if_rules_differ(planned_for, instance)


def _action_of(model: Any) -> str:
    space = getattr(model, "action_space", None)
    if isinstance(space, spaces.Discrete):
        raise InputError(
            "a Discrete action can mean 'lgf' or 'rbs'. "
            "Say which: ghp_env.as_policy(model, instance, action='lgf')."
        )
    return "rate" if isinstance(space, spaces.Box) else "groups"


class _Function(Policy):
    def __init__(self, instance: Instance, function: Callable[[States], Any]) -> None:
        super().__init__(instance)
        self._function = function

    def holds(self, states: States) -> Any:
        return self._function(states)


class _OneByOne(Policy):
    """A function of one observation may keep a history, so its episodes must not interleave."""

    def __init__(self, instance: Instance, function: Callable[[Any], Any], action: str) -> None:
        super().__init__(instance)
        self._function, self._actions = function, ActionSpace(instance, action)
        self._played = instance

    def holds(self, states: States) -> Any:
        observations = self._observations.encode(states.rows)
        return self._actions.holds(states.rows, [self._function(row) for row in observations])

    def on(self, instance: Instance) -> Policy:
        twin = self if instance is self._played else copy.copy(self)
        twin._played = instance
        return twin

    def _along(self, paths: Paths) -> Policy:
        if same_problem(self._played, self.instance):
            env = GroundHoldingEnv(self.instance, self._actions.name)
            return EnvPolicy(self._function, env)._along(paths)
        other = GroundHoldingEnv(self._played)
        return EnvPolicy(lambda _: self.holds(other.states())[0], other)._along(paths)


def _bare_model(instance: Instance, model: Any, action: str | None) -> Policy:
    actions = ActionSpace(instance, action or _action_of(model))
    check_spaces(model, instance, actions.space)
    note = refuse_if_wrapped(model, instance, actions.name)
    if action is None and hasattr(model, "obs_to_tensor"):  # a model's `policy`
        note = assume_no_wrappers()
    return Predictor(instance, model, ObservationSpace(instance).encode, actions, note)


class Predictor(Policy):
    """`actions` has `masks(rows)` and `holds(rows, actions)`, as `ActionSpace` does."""

    def __init__(
        self,
        instance: Instance,
        model: Any,
        observe: Callable[[Ints], Observations],
        actions: Any,
        note: str | None,
    ) -> None:
        super().__init__(instance)
        self._asker, self._observe, self._actions = Asker(model), observe, actions
        self.note = note  # for its row in a comparison

    def holds(self, states: States) -> Any:
        rows = states.rows
        actions = self._asker.ask(
            self._observe(rows), states.period == 0, lambda: self._actions.masks(rows)
        )
        self.deterministic &= self._asker.state is None
        return self._actions.holds(rows, actions)
