"""Use a user's envs and wrappers, and hand them back as they were.

They run on their own objects, not on copies, since an agent may share some of those with them.
Afterwards each object gets its old contents back.
"""

import collections
import contextlib
import functools
import io
import pickle
import random
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np

from ghp_env.adapters.layers import has_workers, layers_of
from ghp_env.engine.actions import ActionSpace
from ghp_env.instance import Instance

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
_UNCHANGING = (*_CODE, Instance, ActionSpace, gymnasium.envs.registration.EnvSpec)


@contextlib.contextmanager
def restored(layers: Sequence[Any]) -> Iterator[None]:
    """Meanwhile, running statistics are frozen and recorders are passed over."""
    own = [layer for layer in layers if not has_workers(layer)]
    parts = _parts_of(own, layers)
    with contextlib.ExitStack() as stack:
        for item in (*own, *parts):
            for undo in _ways_back(item):
                stack.callback(undo)
        for item in filter(is_running_statistic, parts):
            item.update = lambda *args, **kwargs: None
        for layer in reversed(own):
            vars(layer).update({name: v for name, v in _SETTINGS.items() if name in vars(layer)})
            if _RECORDERS & {kind.__name__ for kind in type(layer).__mro__}:
                inner = layers_of(layer)[1]
                for name in {"reset", "step", "step_async", "step_wait"} & set(dir(inner)):
                    setattr(layer, name, getattr(inner, name))
        yield


def is_running_statistic(item: Any) -> bool:
    return all(hasattr(item, name) for name in ("update", "mean", "count", "__dict__"))


def _parts_of(own: Sequence[Any], layers: Sequence[Any]) -> list[Any]:
    """All that the layers' attributes hold, as pickle finds it.

    An attribute that cannot be pickled, such as a file or a log with a lock, is left alone.
    """
    passed = {id(layer) for layer in layers}
    parts: dict[int, Any] = {}

    class Walker(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if id(item) in passed or id(item) in parts or isinstance(item, _UNCHANGING):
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
    """Calls that give an object its present contents again."""
    if isinstance(item, np.ndarray):
        if item.flags.writeable:
            yield functools.partial(np.copyto, item, item.copy())
    elif _is_tensor(item):
        yield functools.partial(item.detach().copy_, item.detach().clone())
    elif isinstance(item, np.random.Generator):
        yield functools.partial(setattr, item.bit_generator, "state", item.bit_generator.state)
    elif isinstance(item, np.random.RandomState):
        yield functools.partial(item.set_state, item.get_state())
    elif isinstance(item, random.Random):
        yield functools.partial(item.setstate, item.getstate())
    elif isinstance(item, list | collections.deque):
        yield functools.partial(_refill, item, item.extend, list(item))
    elif isinstance(item, dict | set):
        yield functools.partial(_refill, item, item.update, item.copy())
    if isinstance(attributes := getattr(item, "__dict__", None), dict):
        yield functools.partial(_refill, attributes, attributes.update, dict(attributes))
    for name in getattr(type(item), "__slots__", ()):
        if not name.startswith("__") and hasattr(item, name):
            yield functools.partial(object.__setattr__, item, name, getattr(item, name))


def _refill(container: Any, fill: Callable[[Any], None], contents: Any) -> None:
    container.clear()
    fill(contents)
