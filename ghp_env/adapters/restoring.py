"""Use a user's envs and wrappers, and hand them back as they were.

They run on their own objects, not on copies, since an agent may share some of those with them.
Afterwards each object that has changed gets its old contents back.

Nothing simpler serves. A deep copy would cut an agent off from a history or a normaliser that it
shares with a wrapper, and Gymnasium has no protocol for a wrapper's state. `pickle` is used only to
list the objects within a wrapper, which it does for any class; nothing is ever unpickled.
"""

import collections
import contextlib
import functools
import io
import operator
import pickle
import random
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np

from ghp_env.adapters.drivers import has_workers, layers_of
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.engine.measurable import Measurable
from ghp_env.instance import Instance
from ghp_env.policy import CheckedPolicy

# Attributes that wrappers of Gymnasium and Stable-Baselines3 have, and their values meanwhile:
# statistics stay still, and a Monitor neither writes nor objects.
_SETTINGS = {
    "training": False,
    "update_running_mean": False,
    "_update_running_mean": False,
    "update_obs_rms": False,
    "allow_early_resets": True,
    "results_writer": None,
}
_RECORDERS = {"DataCollector", "RecordVideo", "VecVideoRecorder"}  # whose files no one can restore
_CODE = (type, types.FunctionType, types.ModuleType)
# A solved policy only adds to its tables, which would break if they were put back in part.
_LEFT_ALONE = (*_CODE, Instance, ActionSpace, CheckedPolicy, gymnasium.envs.registration.EnvSpec)


@contextlib.contextmanager
def restored(layers: Sequence[Any]) -> Iterator[None]:
    """Freeze running statistics and bypass recorders, and restore the layers on exit."""
    own = [layer for layer in layers if not has_workers(layer)]
    parts = _parts_of(own, layers)
    with contextlib.ExitStack() as stack:
        for item in (*own, *parts):
            for undo in _ways_back(item):
                stack.callback(undo)
        for item in filter(is_running_statistic, parts):
            vars(item)["update"] = _no_update
        for layer in reversed(own):
            vars(layer).update({name: v for name, v in _SETTINGS.items() if name in vars(layer)})
            if _RECORDERS & {kind.__name__ for kind in type(layer).__mro__}:
                inner = layers_of(layer)[1]
                for name in {"reset", "step", "step_async", "step_wait"} & set(dir(inner)):
                    setattr(layer, name, getattr(inner, name))
        yield


def _no_update(*args: Any, **kwargs: Any) -> None:
    """Do nothing. Unlike a lambda, this lets a planner still pickle the env."""


def is_running_statistic(item: Any) -> bool:
    return all(hasattr(item, name) for name in ("update", "mean", "count", "__dict__"))


def _parts_of(own: Sequence[Any], layers: Sequence[Any]) -> list[Any]:
    """Return every object that the layers' attributes hold, as pickle finds them.

    An attribute that cannot be pickled, such as a file or a log with a lock, is left alone.
    """
    # A family env's own engine is large, and is swapped out while it plays a given instance.
    engines = [vars(layer).get("_episodes") for layer in own if isinstance(layer, Measurable)]
    passed = {*map(id, layers), *(id(e) for e in engines if type(e) is not FixedEpisodes)}
    parts: dict[int, Any] = {}

    class Walker(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if id(item) in passed or id(item) in parts or isinstance(item, _LEFT_ALONE):
                return 0
            if hasattr(type(item), "__del__"):  # it owns a resource
                return 0
            found[id(item)] = item
            numbers = isinstance(item, np.ndarray) and item.dtype != object
            return 0 if numbers or _is_tensor(item) or isinstance(item, gymnasium.Space) else None

    for value in (value for layer in own for value in vars(layer).values()):
        found: dict[int, Any] = {}
        with contextlib.suppress(Exception):
            Walker(io.BytesIO()).dump(value)
            parts |= found
    return list(parts.values())


def _is_tensor(item: Any) -> bool:
    return hasattr(type(item), "copy_") and hasattr(type(item), "detach")


def _ways_back(item: Any) -> Iterator[Callable[[], Any]]:
    """Yield calls that give an object its present contents again."""
    if isinstance(item, np.ndarray):
        yield functools.partial(_overwrite, item, item.copy())
    elif _is_tensor(item):  # through `data`, so that autograd sees no change
        yield functools.partial(_overwrite, item.data, item.data.clone())
    elif isinstance(item, np.random.Generator):
        yield functools.partial(setattr, item.bit_generator, "state", item.bit_generator.state)
    elif isinstance(item, np.random.RandomState):
        yield functools.partial(item.set_state, item.get_state())
    elif isinstance(item, random.Random):
        yield functools.partial(item.setstate, item.getstate())
    for container in (item, getattr(item, "__dict__", None)):
        if isinstance(container, list | collections.deque | dict | set):
            yield functools.partial(_refill, container, _members(container))
    for name in getattr(type(item), "__slots__", ()):
        if not name.startswith("__") and hasattr(item, name):
            yield functools.partial(object.__setattr__, item, name, getattr(item, name))


def _overwrite(array: Any, old: Any) -> None:
    with contextlib.suppress(ValueError, RuntimeError, TypeError):  # read-only, resized or sparse
        array[...] = old


def _members(container: Any) -> list[Any]:
    """Return a container's items as a list: for a dict, the keys and then the values."""
    return [*container, *(container.values() if isinstance(container, dict) else ())]


def _refill(container: Any, old: list[Any]) -> None:
    now = _members(container)
    if len(now) == len(old) and all(map(operator.is_, now, old)):
        return  # it may be read-only, or in use by another thread
    container.clear()
    if isinstance(container, dict):
        container.update(dict(zip(old, old[len(old) // 2 :], strict=False)))
    else:
        (container.update if isinstance(container, set) else container.extend)(old)
