"""`SB3VecEnv` lives in `ghp_env`, so that training needs no package named `agents`."""

from ghp_env.sb3 import SB3VecEnv

__all__ = ["SB3VecEnv"]
