"""The single-airport ground holding problem: instances, dynamics, simulator and Gymnasium envs."""

import importlib
from typing import Any

import gymnasium

from ghp_env.adapters import as_policy
from ghp_env.capacity import Capacity
from ghp_env.env import GroundHoldingEnv
from ghp_env.errors import BudgetExceeded, GhpError, InputError
from ghp_env.family.version0 import GroundHoldingFamilyEnv
from ghp_env.frozen.layout import OBSERVATION_LAYOUT
from ghp_env.generator import generate_instance
from ghp_env.instance import Flight, Instance
from ghp_env.instance_file import load_instance, save_instance
from ghp_env.ladder.references import load_ladder
from ghp_env.paths import RecordedPaths, sample_paths
from ghp_env.paths_file import load_paths, save_paths
from ghp_env.policy import Policy
from ghp_env.simulator.running import replay, simulate
from ghp_env.situation import Situation
from ghp_env.states import States
from ghp_env.vector_env import GroundHoldingVectorEnv

__all__ = [
    "OBSERVATION_LAYOUT",
    "BudgetExceeded",
    "Capacity",
    "Flight",
    "GhpError",
    "GroundHoldingEnv",
    "GroundHoldingFamilyEnv",
    "GroundHoldingVectorEnv",
    "InputError",
    "Instance",
    "Policy",
    "RecordedPaths",
    "Situation",
    "States",
    "as_policy",
    "generate_instance",
    "load_instance",
    "load_ladder",
    "load_paths",
    "replay",
    "sample_paths",
    "save_instance",
    "save_paths",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Import `SB3VecEnv` on demand. It needs the optional Stable-Baselines3, so is not exported."""
    if name != "SB3VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("ghp_env.sb3").SB3VecEnv


_FAMILY = "ghp_env.family.env:FamilyEnv", "ghp_env.family.env:FamilyVectorEnv"
_COMPACT = {"reward": "shaped", "observation": "compact", "action": "profile"}
for _id, _scalar, _vector, _arguments in (
    ("GroundHolding-v0", "ghp_env:GroundHoldingEnv", "ghp_env:GroundHoldingVectorEnv", {}),
    ("GroundHoldingFamily-v0", "ghp_env:GroundHoldingFamilyEnv", None, {}),
    ("GroundHoldingFamily-v1", *_FAMILY, {}),
    ("GroundHoldingCompact-v0", *_FAMILY, _COMPACT),
    ("GroundHoldingShaped-v0", *_FAMILY, {"reward": "shaped"}),
):
    if _id not in gymnasium.registry:
        gymnasium.register(_id, _scalar, vector_entry_point=_vector, kwargs=_arguments)
