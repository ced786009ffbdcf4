"""Training with Stable-Baselines3, saved agents as policies, and datasets for offline RL."""

import importlib
from typing import TYPE_CHECKING, Any

from agents.extras import LEARNING, require

if TYPE_CHECKING:
    from agents.agent import load_agent
    from agents.dataset import export_dataset
    from agents.shared_policy import SharedPolicy
    from agents.training import train
    from agents.vec_env import SB3VecEnv

__all__ = ["SB3VecEnv", "SharedPolicy", "export_dataset", "load_agent", "train"]

# Imported on first use: the libraries are optional, and take seconds to load.
_HOMES = {
    "SB3VecEnv": ("agents.vec_env", LEARNING),
    "SharedPolicy": ("agents.shared_policy", LEARNING),
    "export_dataset": ("agents.dataset", ("minari", "h5py")),
    "load_agent": ("agents.agent", ()),
    "train": ("agents.training", LEARNING),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, libraries = _HOMES[name]
    require(libraries)
    return getattr(importlib.import_module(module), name)
