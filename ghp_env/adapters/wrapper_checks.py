"""Detect a model that learned under wrappers, and so would misread an env without them.

Only certain signs count. If in doubt, a warning and a note say what the figures assume.
"""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ghp_env.adapters.drivers import driver_of
from ghp_env.adapters.in_env import EnvPolicy
from ghp_env.adapters.pinning import EnvSetup, pinned
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace
from ghp_env.errors import InputError
from ghp_env.frozen import compact
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.policy import warn_if_rules_differ
from ghp_env.vector_env import GroundHoldingVectorEnv

_REMEDY = "Use oracle.measure(model, env) with its own env, or give the pair (model, env)."
_ASSUMED = "its figures assume training with no wrapper of observations or actions"
_PROBED_EPISODES, _FEW_RESETS = 4, 4


def check_bare_model(
    model: Any, instance: Instance, actions: ActionSpace, vouched: bool = False
) -> str | None:
    """Refuse a model that needs its env. Return a note on its figures, if they need one.

    A bare network shows no signs, so it gets a warning unless `vouched` for by a named action.
    """
    observations = ObservationSpace(instance).space
    resized = getattr(model, "observation_space", None) != observations
    for name, space in (("observation_space", observations), ("action_space", actions.space)):
        own = getattr(model, name, None)
        if isinstance(own, spaces.Space) and (
            differs := _difference(own, space, instance, resized)
        ):
            raise InputError(
                f"the model's {name} {differs}, so it was trained in another env, or under "
                f"wrappers. {_REMEDY} Otherwise, use the instance and action of its training."
            )
    if (home := _training_env(model)) and (sign := _sign_in(model.env, home, actions.name)):
        raise InputError(f"{sign}, so alone it would be misread. {_REMEDY}")
    # A loaded model has no logger until it learns again, and may have been given another env.
    learned_there = getattr(model, "_last_obs", None) is not None and hasattr(model, "_logger")
    if home and home.leaves_actions and learned_there:
        warn_if_rules_differ(home.instance, instance)
        return None
    network = hasattr(model, "obs_to_tensor") and not vouched
    return check_memory(model, instance, observations, network)


def check_memory(
    model: Any, instance: Instance, space: spaces.Box, unknown: bool = False
) -> str | None:
    """Check as `check_bare_model` does, by the observations that an SB3 model remembers."""
    if sign := _remembered_sign(model, instance, space):
        raise InputError(f"{sign}, so alone it would be misread. {_REMEDY}")
    if not (unknown or hasattr(model, "_last_obs")):
        return None
    warnings.warn(
        f"the model does not show how it was trained, so {_ASSUMED}. Under one, such as "
        f"VecNormalize or TransformAction, they are wrong, even if called exact. {_REMEDY}",
        stacklevel=5,
    )
    return _ASSUMED


def warn_if_env_differs(model: Any, env: Any, setup: EnvSetup) -> None:
    """Warn if `env` visibly differs from the env that the model was trained in."""
    home, driver, instance = _training_env(model), driver_of(env), setup.instance
    sign = None
    if setup.normalised_on < max(instance.horizon, _FEW_RESETS * driver.copies):
        sign = (
            "the env's normaliser has seen no observations, or too few to have been trained with, "
            "and learns none while measuring"
        )
    elif _is_rescaled(getattr(model, "action_space", None), driver.action_space):
        sign = "the model's action_space has other bounds than this env's"
    elif home and home.action != setup.action:
        sign = f"the model's env takes {home.action!r} actions, not {setup.action!r}"
    elif remembered := _remembered_sign(model, instance, setup.observation_space):
        with pinned(env, instance):
            if _could_be_bare(driver.as_batch(driver.reset(0)), instance, setup.observation_space):
                sign = f"{remembered}, but this env leaves observations as they are"
    if sign:
        warnings.warn(
            f"{sign}. The model is measured as it acts here. For its real cost, make the env as in "
            "training, and add its wrappers with their statistics (as VecNormalize.load does).",
            stacklevel=5,
        )
    if home:
        warn_if_rules_differ(home.instance, instance)


def _difference(own: Any, space: Any, instance: Instance, resized: bool) -> str | None:
    """Return how two spaces differ, or None. If `resized`, bounds on flight counts may differ."""
    if own.shape != space.shape:
        return f"has the shape {own.shape}, but {instance.name!r} has {space.shape}"
    if type(own) is not type(space):
        fits = False
    elif not isinstance(space, spaces.Box):
        fits = own == space or (resized and not np.any(own.start))
    else:
        fixed = len(space.high) if space.low.any() else 1 + instance.capacity.states
        fits = (own.low == space.low).all() and (own.high[:fixed] == 1).all()
        fits = fits and ((own.high == space.high).all() or (own.high != 1).any())
    return None if fits else f"has other bounds or another type than that of {instance.name!r}"


def _is_rescaled(own: Any, other: Any) -> bool:
    """Return whether two boxes have different finite bounds. `ClipAction` gives infinite ones."""
    if not all(isinstance(space, spaces.Box) and space.is_bounded() for space in (own, other)):
        return False
    return not (np.array_equal(own.low, other.low) and np.array_equal(own.high, other.high))


def _remembered_sign(model: Any, instance: Instance, space: spaces.Box) -> str | None:
    """Return any sign of wrappers in the last observations that an SB3 model keeps, even saved."""
    seen, unscaled = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if seen is not None:
        bare = _could_be_bare(seen, instance, space)
        return None if bare else "the model was trained on observations that no bare env gives"
    # On-policy models keep unscaled observations only under VecNormalize. The others always do.
    on_policy = unscaled is not None and not hasattr(model, "replay_buffer")
    if on_policy and model.get_vec_normalize_env() is None:
        return "the model was trained under VecNormalize (if for rewards only, load it with no env)"
    return None


def _could_be_bare(seen: Any, instance: Instance, space: spaces.Box) -> bool:
    if not isinstance(seen, np.ndarray) or seen.shape[1:] != space.shape:
        return False
    if space == compact.observation_space():
        return bool((seen[:, compact.NEVER_NEGATIVE] > -1e-3).all())
    weather = seen[:, 1 : 1 + instance.capacity.states]
    one_hot = np.isin(weather, (0, 1)).all() and (weather.sum(axis=1) == 1).all()
    of_one_instance = space == ObservationSpace(instance).space
    return bool((seen >= space.low).all() and (one_hot or not of_one_instance))


def _training_env(model: Any) -> EnvSetup | None:
    """Return the setup of a model's env, or None if absent, closed or not of one instance."""
    if not hasattr(getattr(model, "env", None), "env_method"):
        return None
    try:
        with pinned(model.env, None) as envs:
            return envs.setup
    except InputError:
        return None


class _RandomProbe:
    """A model that acts at random, and records what it is shown."""

    def __init__(self, space: spaces.Space[Any], copies: int) -> None:
        self._actions = batch_space(space, copies)
        self._actions.seed(0)
        self.shown: list[Any] = []

    def predict(self, observations: Any, action_masks: Any) -> Any:
        self.shown += [np.array(observations), np.array(action_masks)]
        return self._actions.sample()


def _sign_in(env: Any, setup: EnvSetup, action: str) -> str | None:
    """Play the env beside a bare one, and return any sign of wrappers. Rewards may differ."""
    if setup.action != action:
        return f"the model's env takes {setup.action!r} actions, not {action!r}"
    instance, given, seen = setup.instance, driver_of(env), []
    paths = draw_paths(instance, stream_key(0, Stream.TUNING), 0, _PROBED_EPISODES)
    for each in (env, GroundHoldingVectorEnv(given.copies, instance, action)):
        probe = _RandomProbe(given.action_space, given.copies)
        try:
            seen.append([EnvPolicy(probe, each, instance)._along(paths).made, *probe.shown])
        except InputError:
            break
    if len(seen) == 2 and all(map(np.array_equal, *seen)):
        return None
    return "the model's env has wrappers that change its observations, actions or masks"
