"""Summaries of sampled costs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

TAIL_SHARE = 0.05


def half_width(samples: NDArray[Any]) -> float | None:
    """Of Student's 95% interval for the mean of independent samples. None for a single one."""
    from scipy.special import stdtrit

    if len(samples) < 2:
        return None
    return float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples)))


def tail(samples: NDArray[Any]) -> tuple[float, float]:
    """The 95th percentile, and CVaR: the mean of the worst 5%, with ties shared out."""
    threshold = float(np.quantile(samples, 1 - TAIL_SHARE, method="inverted_cdf"))
    return threshold, threshold + float(np.maximum(samples - threshold, 0).mean()) / TAIL_SHARE
