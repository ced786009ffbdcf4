"""The public import path of `GroundHoldingFamily-v0`. All family envs are in `ghp_env/family`."""

from ghp_env.family.version0 import GroundHoldingFamilyEnv

__all__ = ["GroundHoldingFamilyEnv"]
