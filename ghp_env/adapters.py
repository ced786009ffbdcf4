"""Users' own functions and models, as policies."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.policy import Policy
from ghp_env.spaces.actions import ActionSpace
from ghp_env.spaces.observations import ObservationSpace
from ghp_env.states import States


def as_policy(source: Any, instance: Instance, action: str | None = None) -> Policy:
    """Make a policy of a function or of anything with `predict()`.

    - A function takes `States` and returns holds by group. If `action` names an action space,
      it instead takes one observation and returns one action.
    - `predict()` gets a batch of observations, and whichever of `deterministic=True`,
      `action_masks`, `state` and `episode_start` it accepts. It returns actions, or a pair of
      actions and a recurrent state. `action` is read from the model's `action_space` if it can be.
    """
    if isinstance(source, Policy):
        check_fit(source.instance, instance)
        return source
    if hasattr(source, "predict"):
        return _Predictor(instance, source, action or _action_of(source))
    if not callable(source):
        raise InputError(
            f"{source!r} is no policy. Give a Policy, a function, or an object with predict()."
        )
    if action is None:
        return _Function(instance, source)
    actions, observations = ActionSpace(instance, action), ObservationSpace(instance)

    def holds(states: States) -> Any:
        return actions.holds(states.rows, [source(row) for row in observations.encode(states.rows)])

    return _Function(instance, holds)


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
            for n in ("durations", "scheduled", "exempt")
        ),
    }
    if named := " and ".join(name for name, differs in differences.items() if differs):
        raise InputError(
            f"the policy was made for {planned_for.name!r}, which differs from {instance.name!r} "
            f"in its {named}. Solve or train again on this instance."
        )
    if planned_for.rules != instance.rules:
        warnings.warn(
            f"the policy was made under other rules ({planned_for.rules or 'none'}) than those it "
            f"runs under ({instance.rules or 'none'}). It keeps them, but did not plan for them.",
            stacklevel=3,
        )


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


class _Predictor(Policy):
    def __init__(self, instance: Instance, model: Any, action: str) -> None:
        super().__init__(instance)
        self._model, self._actions = model, ActionSpace(instance, action)
        self._accepted = set(inspect.signature(model.predict).parameters)
        self._recurrent_state: Any = None
        needed = {
            "observation_space": self._observations.space,
            "action_space": self._actions.space,
        }
        for name, space in needed.items():
            own = getattr(model, name, space)
            if isinstance(own, spaces.Space) and own.shape != space.shape:
                raise InputError(
                    f"the model's {name} has the shape {own.shape}, but {instance.name!r} with "
                    f"action={action!r} has {space.shape}. Use the instance that it was trained on."
                )

    def holds(self, states: States) -> Any:
        starting = states.period == 0
        offers = {
            "deterministic": True,
            "state": None if starting.all() else self._recurrent_state,
            "episode_start": starting,
        }
        if "action_masks" in self._accepted:
            offers["action_masks"] = self._actions.masks(states.rows)
        accepted = {name: value for name, value in offers.items() if name in self._accepted}
        actions = self._model.predict(self._observations.encode(states.rows), **accepted)
        if isinstance(actions, tuple):
            actions, self._recurrent_state = actions
            self.deterministic &= self._recurrent_state is None
        return self._actions.holds(states.rows, actions)
