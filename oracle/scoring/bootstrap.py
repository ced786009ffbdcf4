"""A 95% interval for a mean over seeds and instances, or for the difference of two.

The method is the stratified bootstrap of rliable (Agarwal et al., 2021): draw instances with
replacement, and within each agent draw its runs. Two things differ, and without them three seeds
and ten instances give an interval that covers 40 to 90% of the time.

- One seed is one network, which plays every instance. So seeds are drawn whole, and not anew for
  each instance, which would average their differences away.
- The draws are studentised. With `x[s, i]` for `n` seeds and `m` instances,

      error² = var_s(mean_i x) / n + var_i(mean_s x) / m

  and the half-width is `error` times the 95th percentile of `|mean* - mean| / error*`.
"""

from collections.abc import Sequence

import numpy as np

from ghp_env.core.model import Floats

RESAMPLES = 10_000
_CHEBYSHEV = 20**0.5  # errors: no distribution has more than 5% farther out


def bootstrap_half_width(tables: Sequence[Floats], resamples: int = RESAMPLES) -> float:
    """For the sum of the tables' means. Each is [seed, instance], on the same instances."""
    from scipy.special import stdtrit

    count, random = tables[0].shape[1], np.random.default_rng(0)
    mean, parts = _mean_and_variances(tables)
    if not (variance := sum(parts)):
        return 0.0
    instances = random.integers(count, size=(resamples, 1, count))
    drawn = [x[random.integers(len(x), size=(resamples, len(x), 1)), instances] for x in tables]
    means, drawn_parts = _mean_and_variances(drawn)
    ratios = abs(means - mean) / np.sqrt(sum(drawn_parts) + 1e-12 * variance)
    # A few values can all be drawn alike, so the percentile may be too high or too low.
    # Student's is the least, with Welch's degrees of freedom.
    sizes = [count, *(len(x) for x in tables if len(x) > 1)]
    freedom = variance**2 / sum(v**2 / (n - 1) for v, n in zip(parts, sizes, strict=True))
    errors = max(stdtrit(freedom, 0.975), min(np.quantile(ratios, 0.95), _CHEBYSHEV))
    return float(errors * np.sqrt(variance))


def _mean_and_variances(tables: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
    """The mean's variance is in parts: the instances', and that of each agent's seeds."""
    by_instance = np.sum([x.mean(axis=-2) for x in tables], axis=0)
    samples = [by_instance, *(x.mean(axis=-1) for x in tables if x.shape[-2] > 1)]
    return by_instance.mean(axis=-1), [x.var(axis=-1, ddof=1) / x.shape[-1] for x in samples]
