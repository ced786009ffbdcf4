"""The agents that have learned nothing or next to nothing, and that a learned one must beat."""

import functools
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ghp_env import Instance, Policy
from ghp_env.adapters.drivers import driver_of
from ghp_env.frozen import compact, layout
from ghp_env.frozen.family_generator import HORIZONS
from ghp_env.frozen.stack import Singles
from ghp_env.frozen.window import WindowPolicy

FAMILY_ID, COMPACT_ID = "GroundHoldingFamily-v1", "GroundHoldingCompact-v0"
SHAPED_ID = "GroundHoldingShaped-v0"
BASELINES = {"random": FAMILY_ID, "untrained": FAMILY_ID, "constant": COMPACT_ID}  # and their envs

# The `profile` action of `constant`. `python -m docs.tables.constants` finds these on
# training instances. Published results depend on them, so they may not change. The last
# entry does nothing without a longest hold.
CONSTANTS = {
    "mornings": (0.08, -0.1, -0.58, -0.23, 0.0),
    "mornings-2h": (0.09, -0.12, -0.16, 0.81, 1.0),
    "days": (0.06, 0.01, -0.51, 0.0, 0.0),
    "days-2h": (0.08, 0.05, -0.18, 0.96, 1.0),
    "days-rules": (-0.02, 0.16, -0.18, 0.28, 0.94),
}


def nearest_track(instance: Instance) -> str:
    """Return the shipped track that is most like an instance in its rules and its horizon."""
    if instance.max_hold is not None and len(instance.rules) > 1:
        return "days-rules"
    days = "mornings" if instance.horizon <= HORIZONS["morning"] else "days"
    return days if instance.max_hold is None else f"{days}-2h"


class Baseline:
    """An agent for any instance, which ignores what it observes.

    `random` draws each action uniformly, `untrained` takes the middle one, and `constant` takes
    its track's own. The first two act in `actions`, by default those of the family env.
    """

    def __init__(self, name: str, actions: Any = None) -> None:
        self.name, self._actions = name, actions or layout.action_space()
        self._random = np.random.default_rng(0) if name == "random" else None

    def actions(self, count: int) -> Singles:
        low, high, shape = self._actions.low, self._actions.high, (count, *self._actions.shape)
        place = self._random.random(shape) if self._random else np.full(shape, 0.5)
        return np.asarray(low + place * (high - low), np.float32)

    def for_instance(self, instance: Instance) -> Policy:
        if self.name == "constant":
            track = nearest_track(instance)
            note = f"the action that was tuned for the track {track}"
            return WindowPolicy(instance, functools.partial(_constant_actions, track), note)
        policy = WindowPolicy(instance, _InEnv(self.actions).predict)
        policy.deterministic = policy._revisits_states = self.name != "random"
        return policy


def _constant_actions(track: str, observations: Singles) -> Singles:
    rooms = compact.summarise(observations)[1]
    return compact.rate_actions(_profiles(track, len(observations)), rooms)


class _InEnv:
    def __init__(self, actions: Callable[[int], Singles]) -> None:
        self._actions = actions

    def predict(self, observations: Any) -> Singles:
        return self._actions(len(observations))


def in_env(agent: Baseline, env: Any) -> Any:
    """Return the baseline as it acts in a user's env: `random` and `untrained` take its actions."""
    actions = driver_of(env).action_space
    if agent.name == "constant" or not isinstance(actions, gymnasium.spaces.Box):
        return agent
    return _InEnv(Baseline(agent.name, actions).actions)


def on_track(name: str, track: str) -> Any:
    """Return a baseline as a model for its own env, on instances like those of a track."""
    constant = functools.partial(_profiles, track)
    return _InEnv(constant if name == "constant" else Baseline(name).actions)


def _profiles(track: str, count: int) -> Singles:
    return np.tile(np.array(CONSTANTS[track], np.float32), (count, 1))
