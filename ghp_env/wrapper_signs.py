"""Signs that a model was trained under wrappers, so that it would misread our bare env."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ghp_env.env_policy import EnvPolicy, driver
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.spaces.observations import ObservationSpace
from ghp_env.trial import trial_of
from ghp_env.vector_env import GroundHoldingVectorEnv

REMEDY = "Use oracle.measure(model, env) with its own env, or give the pair (model, env)."
_PROBED_EPISODES = 4


def refuse_if_wrapped(model: Any, instance: Instance, action: str | None = None) -> None:
    """`action` is None for a family env, whose observations only begin with the bare env's."""
    sign = remembered_sign(model, instance) or (action and _sign_in_its_env(model, action))
    if sign:
        raise InputError(f"{sign}, so alone it would be misread. {REMEDY}")


def remembered_sign(model: Any, instance: Instance) -> str | None:
    """A Stable-Baselines3 model keeps the last observations of its training, even when saved."""
    seen = getattr(model, "_last_obs", None)
    if seen is not None:
        if not _is_bare(seen, instance):
            return f"the model was trained on observations that {instance.name!r} never gives"
    elif (
        getattr(model, "_last_original_obs", None) is not None
        and not hasattr(model, "replay_buffer")  # off-policy models always keep these
        and getattr(model, "_vec_normalize_env", None) is None
    ):
        return "the model was trained under VecNormalize"
    return None


def _is_bare(seen: Any, instance: Instance) -> bool:
    codec = ObservationSpace(instance)
    if not isinstance(seen, np.ndarray) or seen.ndim != 2 or seen.shape[1] < codec.size:
        return False
    seen = seen[:, : codec.size]
    rows = np.nan_to_num(codec.decode(seen)).clip(0, 2**30).astype(np.int32)
    return np.array_equal(codec.encode(rows), seen)


def shows_bare_observations(env: Any, instance: Instance) -> bool:
    with trial_of(env, instance):
        seen = driver(env).reset(0)
    return _is_bare(seen, instance) and seen.shape[1] == ObservationSpace(instance).size


class _Probe:
    """Acts at random, and notes what it is shown."""

    def __init__(self, space: spaces.Space[Any], copies: int) -> None:
        self._actions = batch_space(space, copies)
        self._actions.seed(0)
        self.shown: list[Any] = []

    def predict(self, observations: Any, action_masks: Any) -> Any:
        self.shown += [np.array(observations), np.array(action_masks)]
        return self._actions.sample()


def _sign_in_its_env(model: Any, action: str) -> str | None:
    """Play the model's own env beside a bare one. Wrappers that change only rewards pass."""
    env = getattr(model, "env", None)
    if env is None or not hasattr(env, "env_method") or not hasattr(model, "action_space"):
        return None
    probes = [_Probe(model.action_space, env.num_envs) for _ in range(2)]
    try:
        own = EnvPolicy(probes[0], env)
    except InputError:
        return None  # closed, or not of one instance
    if own.action != action:
        return f"the model's env takes {own.action!r} actions, not {action!r}"
    bare = EnvPolicy(probes[1], GroundHoldingVectorEnv(own.copies, own.instance, action))
    paths = draw_paths(own.instance, stream_key(0, Stream.TUNING), 0, _PROBED_EPISODES)
    try:
        same = np.array_equal(own._along(paths).script, bare._along(paths).script)
    except InputError:
        same = False
    if same and all(map(np.array_equal, probes[0].shown, probes[1].shown)):
        return None
    return "the model's env has wrappers that change its observations, actions or masks"
