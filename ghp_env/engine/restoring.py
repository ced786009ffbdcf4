"""Use a user's envs and wrappers, and hand them back as they were."""

import contextlib
import io
import pickle
import types
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium

from ghp_env.engine.actions import ActionSpace
from ghp_env.instance import Instance

# Attributes that wrappers of Gymnasium, Stable-Baselines3 and Tianshou have, and their values
# while borrowed: statistics stay still, and a Monitor neither writes nor objects.
_SETTINGS = {
    "training": False,
    "update_running_mean": False,
    "_update_running_mean": False,
    "update_obs_rms": False,
    "allow_early_resets": True,
    "results_writer": None,
}
_CODE = (type, types.FunctionType, types.ModuleType)
_UNCHANGING = (Instance, ActionSpace, gymnasium.Space, gymnasium.envs.registration.EnvSpec)


def has_workers(layer: Any) -> bool:
    """Whether it runs its envs in other processes, as `SubprocVecEnv` and `AsyncVectorEnv` do."""
    return "processes" in vars(layer)


@contextlib.contextmanager
def borrowed(layers: Sequence[Any]) -> Iterator[None]:
    """Each layer runs on a copy of its attributes, with its running statistics frozen."""
    originals = [dict(vars(layer)) for layer in layers]
    try:
        for layer, original in zip(layers, originals, strict=True):
            if has_workers(layer):
                continue
            own = vars(layer)
            own |= _copied(original, layers)
            own |= {name: value for name, value in _SETTINGS.items() if name in own}
            for name, value in own.items():
                if value is not original[name] and _is_running_statistic(value):
                    value.update = lambda *args, **kwargs: None
        yield
    finally:
        for layer, original in zip(layers, originals, strict=True):
            vars(layer).clear()
            vars(layer).update(original)


def _is_running_statistic(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("update", "mean", "count", "__dict__"))


def _copied(attributes: dict[str, Any], layers: Sequence[Any]) -> dict[str, Any]:
    """A deep copy that shares the layers, code, open resources and whatever cannot be copied."""
    shared = {id(layer): layer for layer in layers}

    class Packer(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if isinstance(item, _CODE + _UNCHANGING) or hasattr(type(item), "__del__"):
                shared[id(item)] = item
            return id(item) if id(item) in shared else None

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return shared[key]

    def copy(value: Any) -> Any:
        Packer(packed := io.BytesIO()).dump(value)
        return Unpacker(io.BytesIO(packed.getvalue())).load()

    with contextlib.suppress(Exception):
        return dict(copy(attributes))
    for value in attributes.values():
        try:
            copy(value)
        except Exception:
            shared[id(value)] = value
    return dict(copy(attributes))
