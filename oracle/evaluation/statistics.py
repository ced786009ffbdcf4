"""Summaries of sampled costs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import off_the_clock
from ghp_env.instance import Instance
from ghp_env.paths import Paths, are_days, path_capacities

TAIL_SHARE = 0.05
_CLEAR_CORRELATION = 2.33  # in standard errors: one set of independent paths in a hundred passes it


def half_width(samples: NDArray[Any], serial: bool = False) -> float | None:
    """Return the 95% half-width of the mean: Student's by default, and None for one sample.

    With `serial`, neighbours may be alike. The variance is then also read from the series' slowest
    cosine waves, which are nearly independent whatever its short memory, and the wider is kept.
    """
    with off_the_clock():
        from scipy.special import stdtrit

    if len(samples) < 2:
        return None
    spread = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1)
    if serial and spread:
        with off_the_clock():
            from scipy.fft import dct

        count = max(2, int(0.4 * len(samples) ** (2 / 3)))
        waves = dct(samples.astype(float), norm="ortho")[1 : 1 + count]
        spread = max(spread, stdtrit(len(waves), 0.975) * np.sqrt(np.mean(waves**2)))
    return float(spread / np.sqrt(len(samples)))


def are_serial(instance: Instance, paths: Paths | None) -> bool:
    """Return whether neighbouring paths may share their weather. Recorded days do.

    States with no dates do not say where they came from, so their total capacities must show it.
    """
    if paths is None or are_days(paths):
        return paths is not None
    totals = path_capacities(instance.model, paths).sum(axis=1)
    centred = totals - totals.mean()
    threshold = _CLEAR_CORRELATION / np.sqrt(len(paths))
    return bool(centred[1:] @ centred[:-1] > threshold * (centred @ centred))


def tail(samples: NDArray[Any]) -> tuple[float, float]:
    """Return the 95th percentile, and CVaR: the mean of the worst 5%, with ties shared out."""
    threshold = float(np.quantile(samples, 1 - TAIL_SHARE, method="inverted_cdf"))
    return threshold, threshold + float(np.maximum(samples - threshold, 0).mean()) / TAIL_SHARE
