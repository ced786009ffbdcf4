"""What a user's env is made of, and drivers that step single, vector and SB3 envs alike."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from ghp_env.engine.measurable import Measurable

_LIBRARIES = ("gymnasium", "stable_baselines3", "ghp_env")
_ACTING = {"step", "step_async", "step_wait", "reset"}  # where a layer can take or change an action
# Their `step` is known to hand the action on as it is. Any other may change it.
_LEAVE_ACTIONS = """
    Wrapper ObservationWrapper RewardWrapper OrderEnforcing PassiveEnvChecker Autoreset Monitor
    VectorWrapper VectorObservationWrapper VectorRewardWrapper SyncVectorEnv AsyncVectorEnv
    RecordEpisodeStatistics NormalizeReward FrameStackObservation TimeAwareObservation
    ArrayConversion NumpyToTorch DummyVecEnv SubprocVecEnv SB3VecEnv VecNormalize VecMonitor
    VecEnvWrapper VecFrameStack VecCheckNan
"""
Flags = NDArray[np.bool_]


def _each_part(change: Callable[[Any, Any], Any], item: Any, space: Any) -> Any:
    """Apply `change` to each array in `item`. Types are kept, so tensors stay tensors."""
    if isinstance(space, spaces.Dict):
        return {name: _each_part(change, item[name], part) for name, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_each_part(change, *pair) for pair in zip(item, space, strict=True))
    return change(item if hasattr(item, "shape") else np.asarray(item), space)


def one_batch(item: Any, space: Any) -> Any:
    return _each_part(lambda part, _: part[None], item, space)


def first_of(batch: Any, space: Any) -> Any:
    """Return the one item of a batch. One of the wrong size is left for the env to refuse."""

    def first(part: Any, space: Any) -> Any:
        fits = np.prod(tuple(part.shape)) == np.prod(space.shape)
        if tuple(part.shape[:1]) == (1,) and not fits:
            return part[0]
        return part.reshape(space.shape)[()] if fits else part

    return _each_part(first, batch, space)


class SingleDriver:
    """A driver of one env. Observations come as the env gives them: in batches if `batched`."""

    batched = False

    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, 1
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self, seed: int | None) -> Any:
        return self.env.reset(seed=seed)[0]

    def as_batch(self, seen: Any) -> Any:
        return seen if self.batched else one_batch(seen, self.observation_space)

    def as_one(self, seen: Any) -> Any:
        return first_of(seen, self.observation_space) if self.batched else seen

    def step(self, actions: Any) -> tuple[Any, Flags]:
        """Step the env. Return the observations, and which copies have ended an episode."""
        seen, _, terminated, truncated, _ = self.env.step(first_of(actions, self.action_space))
        return seen, np.array([terminated or truncated], bool)

    def masks(self) -> Any:
        return np.asarray(self.env.get_wrapper_attr("action_masks")())[None]


class VectorDriver(SingleDriver):
    batched = True

    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, env.num_envs
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        self._restarts = env.metadata.get("autoreset_mode") != AutoresetMode.DISABLED

    def step(self, actions: Any) -> tuple[Any, Flags]:
        observations, _, terminated, truncated, _ = self.env.step(actions)
        ended = np.asarray(terminated | truncated)
        if not self._restarts and ended.any() and not ended.all():
            observations = self.env.reset(options={"reset_mask": ended.copy()})[0]
        return observations, ended

    def masks(self) -> Any:
        for layer in layers_of(self.env):
            if hasattr(layer, "action_masks"):
                return layer.action_masks()
            if hasattr(layer, "call"):
                return np.stack(layer.call("action_masks"))


class BaselinesDriver(SingleDriver):
    batched = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.copies = env.num_envs

    def reset(self, seed: int | None) -> Any:
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Any) -> tuple[Any, Flags]:
        observations, _, ended, _ = self.env.step(actions)
        return observations, ended

    def masks(self) -> Any:
        return np.stack(self.env.env_method("action_masks"))


def driver_of(env: Any) -> SingleDriver:
    if isinstance(env, VectorEnv):
        return VectorDriver(env)
    return BaselinesDriver(env) if hasattr(env, "env_method") else SingleDriver(env)


def layers_of(env: Any) -> list[Any]:
    """Return the env and every wrapper and env inside it, in this process, outermost first."""
    own = getattr(env, "__dict__", {})
    inner: Any = next((own[name] for name in ("venv", "env", "envs") if name in own), [])
    inner = inner if isinstance(inner, list | tuple) else [inner]
    below = [] if isinstance(env, Measurable) else inner
    return [env, *(layer for item in below for layer in layers_of(item))]


def has_workers(layer: Any) -> bool:
    """Return whether a layer runs its envs in other processes, as `SubprocVecEnv` does."""
    return "processes" in getattr(layer, "__dict__", ())


def leave_actions(layers: Iterable[Any]) -> bool:
    """Return whether our envs are certain to get the agent's actions unchanged, and no others."""
    for layer in layers:
        acting = [kind for kind in type(layer).__mro__ if _ACTING & set(vars(kind))]
        if _ACTING & set(vars(layer)) or any(
            kind.__module__.partition(".")[0] not in _LIBRARIES for kind in acting
        ):
            return False
        stepping = next(kind for kind in acting if {"step", "step_async"} & set(vars(kind)))
        if not (isinstance(layer, Measurable) or stepping.__name__ in _LEAVE_ACTIONS.split()):
            return False
    return True
