"""What a user's env is made of."""

from collections.abc import Iterable
from typing import Any

from ghp_env.engine.given_paths import Measurable

_LIBRARIES = ("gymnasium", "stable_baselines3", "ghp_env")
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
    """Whether it is certain that an action reaches our envs unchanged."""
    steps = {"step", "step_async"}
    stepping = {
        next(kind for kind in type(layer).__mro__ if steps & set(vars(kind)))
        for layer in layers
        if not isinstance(layer, Measurable)
    }
    return all(
        kind.__module__.partition(".")[0] in _LIBRARIES and kind.__name__ in _LEAVE_ACTIONS.split()
        for kind in stepping
    )
