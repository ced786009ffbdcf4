"""A user's function or model that acts on states, with no env of its own."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env.adapters.in_env import EnvPolicy
from ghp_env.adapters.predicting import ModelCaller, lone_action
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import Observations
from ghp_env.env import GroundHoldingEnv
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import same_problem
from ghp_env.paths import Paths
from ghp_env.policy import CheckedPolicy, Policy, Tick
from ghp_env.states import States

_ASSUMED_GROUPS = "the model has no action_space, so its actions are read as holds by group"
_SAY_WHICH = "Say what they mean, as in ghp_env.as_policy(model, instance, action='rate')."


class StatesFunction(CheckedPolicy):
    def __init__(self, instance: Instance, function: Callable[[States], Any]) -> None:
        super().__init__(instance)
        self._function = function

    def holds(self, states: States) -> Any:
        try:
            return self._function(states)
        except (TypeError, AttributeError) as error:
            if "'States'" in str(error):
                error.add_note("For a function of one observation, give the pair (function, env).")
            raise


class ObservationFunction(CheckedPolicy):
    """A function of one observation. It may keep a history, so its episodes must not interleave."""

    def __init__(self, instance: Instance, function: Callable[[Any], Any], action: str) -> None:
        super().__init__(instance)
        self._function, self._actions = function, ActionSpace(instance, action)
        self._played = instance

    def holds(self, states: States) -> Any:
        answers = map(self._function, self._observations.encode(states.rows))
        actions = [lone_action(answer, self._actions.space) for answer in answers]
        return self._actions.holds(states.rows, actions)

    def _for_a_run_on(self, instance: Instance) -> Policy:
        clone = self if instance is self._played else copy.copy(self)
        clone._played = instance
        return clone

    def _along(self, paths: Paths, tick: Tick | None = None) -> Policy:
        if same_problem(self._played, self.instance):
            agent: Any = self._function
            env = GroundHoldingEnv(self.instance, self._actions.name)
        else:  # its observations and actions keep the meaning that they have on its own instance
            agent, env = self, GroundHoldingEnv(self._played)
        return EnvPolicy(agent, env, self._played)._along(paths, tick)


class Predictor(CheckedPolicy):
    """A model with `predict()`. `actions` has `masks` and `holds`, as `ActionSpace` does.

    If the action is only `assumed` to be `groups`, answers that do not fit get a warning or error.
    """

    def __init__(
        self,
        instance: Instance,
        model: Any,
        observe: Callable[[Ints], Observations],
        actions: Any,
        note: str | None,
        deterministic: bool = True,
        assumed: bool = False,
    ) -> None:
        super().__init__(instance)
        self._assumed = assumed
        self._model = ModelCaller(model, deterministic)
        self._observe, self._actions, self.deterministic = observe, actions, deterministic
        self.note = note  # for its row in a comparison

    def holds(self, states: States) -> Any:
        rows = states.rows
        actions = self._model.actions(
            self._observe(rows), states.period == 0, lambda: self._actions.masks(rows)
        )
        self.deterministic &= self._model.state is None
        if not self._assumed:
            return self._actions.holds(rows, actions)
        try:
            holds = self._actions.holds(rows, actions)
        except InputError as error:
            raise InputError(f"{_ASSUMED_GROUPS}, but {error} {_SAY_WHICH}") from None
        if np.asarray(actions).dtype.kind == "f":
            self._assumed, self.note = (
                False,
                self.note or f"{_ASSUMED_GROUPS}, though it gives floats",
            )
            warnings.warn(f"{_ASSUMED_GROUPS}, though they are floats. {_SAY_WHICH}", stacklevel=2)
        return holds
