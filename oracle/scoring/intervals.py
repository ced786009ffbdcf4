"""The 95% interval of every figure on a track: a mean, or a difference of two.

With `x[s, i]` for seed `s` and instance `i`, the mean has three sources of error: which instances
were drawn, which paths, and which seeds. Each gets a half-width of its own, and

    half-width² = instances² + shared paths² + the sum over the agents of seeds².

For normal errors, such a sum of Student's half-widths covers at least 95% however few the seeds
are (Banerjee, 1961). Welch's degrees of freedom, or a bootstrap, fall short with two or three.

Percents are skewed, and a sample that lacks the far instances has both a low mean and a small
spread. So the half-widths over instances and over paths are Student's plus

    4 * (the mean distance from the median) / n.

That adds most to a tame sample, and little to one in which a far value has widened Student's
already. `ghp benchmark coverage` shows how often the intervals cover.
"""

import math
from collections.abc import Sequence

import numpy as np

from ghp_env.core.model import Floats
from oracle.evaluation.statistics import half_width

_FOR_SKEW = 4  # with less, ten exponential values are covered under 95% of the time


def errors_half_width(errors: Floats, count: int) -> float:
    """Return the half-width of a mean of `count` values, from each value's part in its error."""
    from scipy.special import stdtrit

    distance = float(abs(errors - np.median(errors)).sum())
    return float(stdtrit(count - 1, 0.975) * np.linalg.norm(errors)) + _FOR_SKEW * distance / count


def track_half_width(tables: Sequence[Floats], paths_ci95: float, shares_paths: bool) -> float:
    """Return the half-width of the sum of the tables' means. Each table is [seed, instance].

    `paths_ci95` is the half-width over paths alone. If every instance has paths of its own, their
    sampling noise shows in the spread between instances already. Noise that all share does not.
    """
    by_instance = np.sum([table.mean(axis=0) for table in tables], axis=0)
    count = len(by_instance)
    errors = (by_instance - by_instance.mean()) / math.sqrt(count * (count - 1))
    instances = errors_half_width(errors, count)
    both = math.hypot(instances, paths_ci95) if shares_paths else max(instances, paths_ci95)
    return math.hypot(both, *(half_width(table.mean(axis=1)) or 0.0 for table in tables))
