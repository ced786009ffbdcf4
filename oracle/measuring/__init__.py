"""What a user's policy costs: exactly, or as it acts in its own env."""

from oracle.measurement import Measurement
from oracle.measuring.in_env import measure

__all__ = ["Measurement", "measure"]
