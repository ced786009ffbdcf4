"""The two agents that have learned nothing, and that a learned one must beat."""

from typing import Any

import gymnasium
import numpy as np

from ghp_env import InputError
from ghp_env.adapters.drivers import driver_of
from ghp_env.core.model import Floats

BASELINES = ("random", "untrained")
FAMILY_ID = "GroundHoldingFamily-v1"


class _Unlearned:
    """`random` draws each action uniformly. `untrained` takes the middle one, which is 0."""

    def __init__(self, name: str, actions: Any) -> None:
        self._low, self._high = actions.low, actions.high
        self._random = np.random.default_rng(0) if name == "random" else None

    def predict(self, observations: Any) -> Floats:
        shape = len(observations), *self._low.shape
        place = self._random.random(shape) if self._random else np.full(shape, 0.5)
        return np.asarray(self._low + place * (self._high - self._low), np.float32)


def baseline(name: str, env: Any, copies: int) -> tuple[Any, Any]:
    """A model and its env, which by default is the family env with its default arguments."""
    env = gymnasium.make_vec(FAMILY_ID, copies) if env is None else env
    actions = driver_of(env).action_space
    if not isinstance(actions, gymnasium.spaces.Box):
        raise InputError(f"{name} plays in {FAMILY_ID}. Give that env, or leave `env` out.")
    return _Unlearned(name, actions), env
