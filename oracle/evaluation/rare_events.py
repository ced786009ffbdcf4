"""What a sample of paths may have missed.

A sample's interval knows only the paths in it. If an airport closes on one day in a thousand, 200
paths seldom show that, and may give a cost of 0 ± 0. The cost of holding nobody is a *witness*: it
is cheap on any path, so importance sampling finds how much of it lies on paths worse than the
sample's. If that is large beside the interval, a policy's cost may lack as much.
"""

import numpy as np

from ghp_env.core.costs import air_bills
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.core.unheld import air_queues, backlog, scheduled_arrivals
from ghp_env.instance import Instance
from ghp_env.paths import Stream, path_states, stream_key
from ghp_env.simulator.running import path_batches
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.evaluation.statistics import half_width

MISSED = "the sample may have missed a rare event that matters"
MATTERS = 0.005  # of a cost: less is no reason for a warning
_UNSEEN = 14  # n paths miss an event of chance 14 / n less than once in a million samples
_TAIL = 10  # paths: the worst so many, or the worst 5% if those are fewer
_DRAWN_PATHS, _DRAWN_CELLS = 4096, 2**19


def unheld_costs(model: Model, paths: Ints) -> Floats:
    """Return what holding nobody costs on each path."""
    return np.asarray(air_bills(model, air_queues(model, paths, scheduled_arrivals(model))).sum(1))


def worst_cost(instance: Instance) -> float:
    """Return what holding nobody costs if each period has the least capacity that it can have."""
    model = instance.model
    possible = np.arange(instance.capacity.states) == instance.capacity.initial_state
    least = [model.capacity[0, possible].min()]
    for matrix, capacity in zip(model.transition, model.capacity[1:], strict=True):
        possible = matrix[possible].any(axis=0)
        least.append(capacity[possible].min())
    return float(air_bills(model, backlog(scheduled_arrivals(model) - least)).sum())


def largest_sampling_error(instance: Instance, paths: int) -> float:
    """Return by how much a mean over `paths` paths can fall short by missing rare ones.

    A policy that stopped holding when a rare event began would cost the same on the sample, and
    on the other paths no more than about `worst_cost`. It too cannot beat a proven bound.
    """
    return _UNSEEN * worst_cost(instance) / paths


def expected_excess_cost(instance: Instance, levels: list[float]) -> Floats:
    """Estimate by how much the cost of holding nobody is expected to pass each level."""
    if min(levels) >= worst_cost(instance):
        return np.zeros(len(levels))
    count = max(64, min(_DRAWN_PATHS, _DRAWN_CELLS // instance.horizon))
    paths, weights = ImportanceSampler(instance, stream_key(0, Stream.RARE_EVENTS)).draw(0, count)
    excess = unheld_costs(instance.model, paths) - np.array(levels)[:, None]
    return np.asarray(excess.clip(min=0) @ weights / count)


class RareEventCheck:
    """A test of whether `sample_paths(instance, episodes >= 2, seed)` misses rare events."""

    def __init__(self, instance: Instance, episodes: int, seed: int) -> None:
        batches = map(path_states, path_batches(instance, episodes, seed))
        costs = np.sort(np.concatenate([unheld_costs(instance.model, each) for each in batches]))
        tail = costs[-1 - min(_TAIL, episodes // 20) :]
        in_tail, self._beyond = expected_excess_cost(instance, [tail[0], tail[-1]])
        lacking = in_tail - (tail - tail[0]).sum() / episodes
        self._too_few = lacking > (half_width(costs) or 0.0) / 2
        self._least = MATTERS * float(costs.mean())
        self._lacking, self._episodes = max(lacking, self._beyond), episodes

    def warning(self, ci95: float) -> str | None:
        """Return a warning if an estimate with this half-width cannot be trusted, or else None."""
        if not (self._too_few or self._beyond > max(ci95, self._least)):
            return None
        return (
            f"{MISSED}, so the interval may be far too narrow. These {self._episodes:,} paths "
            f"lack about {self._lacking:.2g} of the expected cost of holding nobody, which lies "
            "on their worst ones and beyond. Run more episodes."
        )


def below_the_bound(cost: float, ci95: float, bound: float | None) -> str | None:
    """Return a warning if an estimate lies far below a proven bound, or else None."""
    if bound is None or cost + 2 * ci95 >= bound * (1 - 1e-9):
        return None
    return (
        f"the estimate lies below the proven bound, so {MISSED}, or else the policy sees the "
        "weather to come. Run more episodes."
    )
