"""What a user's env is made of."""

from collections.abc import Iterable
from typing import Any

from ghp_env.engine.given_paths import Measurable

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


def layers_of(env: Any) -> list[Any]:
    """The env and all within it, in this process, outermost first."""
    own = getattr(env, "__dict__", {})
    inner: Any = next((own[name] for name in ("venv", "env", "envs") if name in own), [])
    inner = inner if isinstance(inner, list | tuple) else [inner]
    below = [] if isinstance(env, Measurable) else inner
    return [env, *(layer for item in below for layer in layers_of(item))]


def has_workers(layer: Any) -> bool:
    """Whether it runs its envs in other processes, as `SubprocVecEnv` and `AsyncVectorEnv` do."""
    return "processes" in getattr(layer, "__dict__", ())


def leave_actions(layers: Iterable[Any]) -> bool:
    """Whether it is certain that our envs get the agent's actions unchanged, and no others."""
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
