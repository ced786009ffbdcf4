"""Signs that a model was trained under wrappers, so that it would misread our bare env."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ghp_env.core.dynamics import AIR
from ghp_env.engine.given_paths import trial_of
from ghp_env.engine.observations import ObservationSpace
from ghp_env.env_policy import EnvPolicy, driver
from ghp_env.errors import InputError
from ghp_env.family import layout
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.policy import warn_if_rules_differ
from ghp_env.states import States
from ghp_env.vector_env import GroundHoldingVectorEnv

_REMEDY = "Use oracle.measure(model, env) with its own env, or give the pair (model, env)."
_ASSUMED = "its figures assume training with no wrapper of observations or actions"
_PROBED_EPISODES = 4
_LARGEST_UNIT = 2**10  # in which another instance is taken to count flights


def check_spaces(model: Any, instance: Instance, actions: spaces.Space[Any]) -> None:
    """They may also be those of another instance, if the shapes agree."""
    observations = ObservationSpace(instance).space
    seen, taken = (getattr(model, name, None) for name in ("observation_space", "action_space"))
    _check_space("observation_space", seen, observations, _may_be_bare(model, instance), instance)
    if isinstance(actions, spaces.Box):
        fits = isinstance(taken, spaces.Box) and (taken.low == -1).all() and (taken.high == 1).all()
    else:  # the numbers of flights set the bounds of both spaces
        resized = seen != observations and type(taken) is type(actions)
        fits = taken == actions or (resized and not np.any(getattr(taken, "start", 0)))
    _check_space("action_space", taken, actions, bool(fits), instance)


def _check_space(
    name: str, own: Any, space: spaces.Space[Any], fits: bool, instance: Instance
) -> None:
    if isinstance(own, spaces.Space) and not (fits and own.shape == space.shape):
        differs = (
            f"has the shape {own.shape}, but {instance.name!r} has {space.shape}"
            if own.shape != space.shape
            else f"has other bounds or another type than that of {instance.name!r}"
        )
        raise InputError(
            f"the model's {name} {differs}. It may have been trained under wrappers. {_REMEDY} "
            "Otherwise, use the instance and the action that it was trained on."
        )


def _may_be_bare(model: Any, instance: Instance) -> bool:
    """Whether the observations that it remembers, or else its bounds, could be some instance's."""
    own, ours = getattr(model, "observation_space", None), ObservationSpace(instance).space
    if not isinstance(own, spaces.Box) or own.shape != ours.shape:
        return False
    if np.array_equal(own.low, ours.low) and np.array_equal(own.high, ours.high):
        return True
    if own.is_bounded():
        shares, counts = np.split(own.high, [1 + instance.capacity.states])
        rescaled = own.low.any() or (shares != 1).any() or (counts == 1).all()
        return not rescaled and _are_counts(counts, _LARGEST_UNIT)
    return _is_bare(getattr(model, "_last_obs", None), instance, _LARGEST_UNIT)


def refuse_if_wrapped(model: Any, instance: Instance, action: str | None = None) -> str | None:
    """Returns what its figures must assume, if the env that it learned in cannot vouch for it.

    `action` is None for a family env, whose observations only begin with the bare env's.
    """
    home = _home_of(model) if action else None
    sign = remembered_sign(model, instance) or (home and _sign_in_its_env(model, home, action))
    if sign:
        raise InputError(f"{sign}, so alone it would be misread. {_REMEDY}")
    if home and _learned_in_its_env(model):
        warn_if_rules_differ(home.instance, instance)
        return None
    return assume_no_wrappers() if hasattr(model, "_last_obs") else None


def assume_no_wrappers() -> str:
    warnings.warn(
        f"the model does not show how it was trained, so {_ASSUMED}. Under one, such as "
        f"VecNormalize or TransformAction, they are wrong, even if called exact. {_REMEDY}",
        stacklevel=5,
    )
    return _ASSUMED


def warn_if_env_differs(model: Any, env: Any, instance: Instance, action: str) -> None:
    """From the env that the model was trained in, as far as that shows."""
    home = _home_of(model)
    taken, given = getattr(model, "action_space", None), driver(env).action_space
    if (sign := remembered_sign(model, instance)) and shows_bare_observations(env, instance):
        sign += ", but this env leaves observations as they are"
    elif _is_rescaled(taken, given):
        sign = "the model's action_space has other bounds than this env's"
    else:
        sign = home and _other_action(home, action)
    if sign:
        warnings.warn(
            f"{sign}. It is measured as it acts here. For its real cost, make the env as in "
            "training, and add its wrappers (with VecNormalize.load).",
            stacklevel=4,
        )
    if home:
        warn_if_rules_differ(home.instance, instance)


def _is_rescaled(own: Any, other: Any) -> bool:
    """An unbounded space comes from `ClipAction`, which rescales nothing."""
    if not all(isinstance(space, spaces.Box) and space.is_bounded() for space in (own, other)):
        return False
    return not (np.array_equal(own.low, other.low) and np.array_equal(own.high, other.high))


def _learned_in_its_env(model: Any) -> bool:
    """A loaded model has no logger until it learns again."""
    return getattr(model, "_last_obs", None) is not None and hasattr(model, "_logger")


def _was_given_an_env(model: Any) -> bool:
    """After its training: Stable-Baselines3 then drops the observations that it last acted on."""
    seen, unscaled = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    return seen is None and unscaled is not None


def remembered_sign(model: Any, instance: Instance) -> str | None:
    """A Stable-Baselines3 model keeps the last observations of its training, even when saved."""
    seen, codec = getattr(model, "_last_obs", None), ObservationSpace(instance)
    space = getattr(model, "observation_space", None)
    unit = codec.unit if space == codec.space else _LARGEST_UNIT
    in_family = space == layout.observation_space()
    if seen is not None and not (_is_family(seen) if in_family else _is_bare(seen, instance, unit)):
        return "the model was trained on observations that the bare env never gives"
    # These depend on the schedule, so they say nothing if its env, of any instance, is at hand.
    if space == codec.space and not (_learned_in_its_env(model) and _home_of(model)):
        if seen is not None and not _are_states(seen, instance):
            return f"the model was trained on observations that {instance.name!r} never gives"
        if any(e["l"] != instance.horizon for e in getattr(model, "ep_info_buffer", None) or ()):
            return f"the model was trained on episodes of other than {instance.horizon} steps"
    # On-policy models keep unscaled observations only under VecNormalize. The others always do.
    on_policy = not hasattr(model, "replay_buffer")
    if _was_given_an_env(model) and on_policy and model.get_vec_normalize_env() is None:
        return "the model was trained under VecNormalize (if for rewards only, load it with no env)"
    return None


def _is_bare(seen: Any, instance: Instance, unit: float) -> bool:
    size = ObservationSpace(instance).size
    if not isinstance(seen, np.ndarray) or seen.ndim != 2 or seen.shape[1] < size:
        return False
    period, weather, counts = np.split(seen[:, :size], [1, 1 + instance.capacity.states], axis=1)
    one_hot = np.isin(weather, (0, 1)).all() and (weather.sum(axis=1) == 1).all()
    return bool(one_hot and ((period >= 0) & (period <= 1)).all() and _are_counts(counts, unit))


def _are_states(seen: Any, instance: Instance) -> bool:
    rows = ObservationSpace(instance).decode(seen)
    try:
        states = States.from_rows(instance, rows)
    except InputError:
        return False
    at_start = states.rows[states.period == 0, AIR:] == States.initial(instance).rows[:, AIR:]
    return bool(at_start.all() and (states.ready >= instance.model.scheduled[states.period]).all())


def _is_family(seen: Any) -> bool:
    """Whether a bare `GroundHoldingFamily-v1` could have given them."""
    if not isinstance(seen, np.ndarray) or seen.shape[1:] != (layout.SIZE,):
        return False
    return bool(((seen >= 0) & (seen <= layout.MOST)).all() and seen[:, layout.PER_FLIGHT].all())


def _are_counts(entries: Any, unit: float) -> bool:
    return bool(((entries >= 0) & (entries * unit % 1 == 0)).all())


def shows_bare_observations(env: Any, instance: Instance) -> bool:
    with trial_of(env, instance):
        seen = driver(env).reset(0)
    codec = ObservationSpace(instance)
    return _is_family(seen) or (
        _is_bare(seen, instance, codec.unit) and seen.shape[1] == codec.size
    )


class _Probe:
    """Acts at random, and notes what it is shown."""

    def __init__(self, space: spaces.Space[Any], copies: int) -> None:
        self._actions = batch_space(space, copies)
        self._actions.seed(0)
        self.shown: list[Any] = []

    def predict(self, observations: Any, action_masks: Any) -> Any:
        self.shown += [np.array(observations), np.array(action_masks)]
        return self._actions.sample()


class _Home(NamedTuple):
    """What the env attached to a model plays."""

    instance: Instance
    action: str


def _home_of(model: Any) -> _Home | None:
    env = getattr(model, "env", None)
    if not hasattr(env, "env_method"):
        return None
    try:
        with trial_of(env, None) as trial:
            return _Home(trial.instances[0], trial.action)
    except InputError:
        return None  # closed, or not of one instance


def _other_action(home: _Home, action: str | None) -> str | None:
    same = home.action == action
    return None if same else f"the model's env takes {home.action!r} actions, not {action!r}"


def _sign_in_its_env(model: Any, home: _Home, action: str | None) -> str | None:
    if (sign := _other_action(home, action)) or plays_as_bare(model.env, home.instance):
        return sign
    return "the model's env has wrappers that change its observations, actions or masks"


def plays_as_bare(env: Any, instance: Instance) -> bool:
    """Play the env beside a bare one. Wrappers that change only rewards pass."""
    given = driver(env)
    probes = [_Probe(given.action_space, given.copies) for _ in range(2)]
    own = EnvPolicy(probes[0], env, instance)
    bare = EnvPolicy(probes[1], GroundHoldingVectorEnv(own.copies, instance, own.action))
    paths = draw_paths(instance, stream_key(0, Stream.TUNING), 0, _PROBED_EPISODES)
    try:
        same = np.array_equal(own._along(paths).script, bare._along(paths).script)
    except InputError:
        return False
    return same and all(map(np.array_equal, probes[0].shown, probes[1].shown))
