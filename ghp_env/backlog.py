"""The air queue when all arrivals are fixed in advance, for whole paths at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env.model import Longs


def backlog(surplus: NDArray[Any]) -> Longs:
    """[..., period], from each period's arrivals less its capacity. Period 0 has no queue."""
    total = surplus.cumsum(axis=-1)
    return np.asarray(total - np.minimum.accumulate(total, axis=-1))
