"""An *exhibit* is one policy's data for a report's plots: plain, so that a study can save it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.who_pays import NO_CARRIER
from ghp_env import Instance, replay, sample_paths
from ghp_env.core.unheld import backlog, scheduled_arrivals
from ghp_env.instance import has_factors
from ghp_env.paths import Paths, path_capacities
from oracle.evaluation.statistics import half_width

MAX_PATHS = 2000
MAX_CARRIERS = 12
OTHER_CARRIERS = "(all others)"
_MAX_CELLS = 1_000_000  # paths x flights, or paths x periods: 50 MB, which every limit allows
# Chosen by the weather alone, so that every policy is shown on the same ones.
_BY_CAPACITY = {"poor": 0.1, "typical": 0.5, "good": 0.9, "worst": 0.0}
SHOWN_PATHS = ("congested", *_BY_CAPACITY)


@dataclass(frozen=True)
class Exhibit:
    """A policy's plot data. A row `[label, flights, mean, ci95]` is a holdable flight's hold."""

    by_duration: list[list[Any]]
    by_carrier: list[list[Any]]
    traces: list[dict[str, list[Any]]]  # one for each of `shown_paths`
    by_class: list[list[Any]] = field(default_factory=list)  # by ground factor, if there are any


def first_paths(comparison: Comparison) -> Paths:
    instance = comparison.instance
    width = max(len(instance.flights), instance.horizon)
    count = min(comparison.episodes, MAX_PATHS, max(1, _MAX_CELLS // width))
    if comparison.paths is not None:
        return comparison.paths[:count]
    return sample_paths(instance, count, comparison.seed or 0)


def shown_paths(instance: Instance, paths: Paths) -> list[int]:
    """Return the indices of `SHOWN_PATHS`. All but the first are at quantiles of total capacity.

    Most days cost nothing. So the first is at the upper quartile of those that have a queue if
    nobody is held.
    """
    capacities = path_capacities(instance.model, paths)
    order = np.argsort(capacities.sum(axis=1), kind="stable")
    delays = backlog(scheduled_arrivals(instance.model) - capacities).sum(axis=1)
    queued = np.argsort(delays, kind="stable")[-max(1, int(np.count_nonzero(delays))) :]
    places = [(queued, 0.75), *((order, share) for share in _BY_CAPACITY.values())]
    return [int(ranked[round(share * (len(ranked) - 1))]) for ranked, share in places]


def build_exhibit(comparison: Comparison, result: PolicyResult) -> Exhibit:
    instance, paths = comparison.instance, first_paths(comparison)
    trace, flights = replay(instance, result.policy, paths), instance.flights
    left = np.where(trace.departures < 0, instance.horizon, trace.departures)
    delays = (left - [f.departure for f in flights])[:, [instance.can_hold(f) for f in flights]]
    holdable = [flight for flight in flights if instance.can_hold(flight)]
    carriers = [flight.carrier or NO_CARRIER for flight in holdable]
    names, counts = np.unique(np.array(carriers, object), return_counts=True)
    largest = set(names[np.argsort(-counts, kind="stable")[:MAX_CARRIERS]])
    carriers = [name if name in largest else OTHER_CARRIERS for name in carriers]
    series = {
        "ground": trace.ground_queue,
        "air": trace.air_queue,
        "cost": trace.period_cost.cumsum(1),
    }
    serial = comparison.serial
    return Exhibit(
        _mean_delays(delays, [flight.duration for flight in holdable], serial),
        _mean_delays(delays, carriers, serial)
        if any(flight.carrier for flight in holdable)
        else [],
        [
            {name: values[path].tolist() for name, values in series.items()}
            for path in shown_paths(instance, paths)
        ],
        _mean_delays(delays, [f.ground_factor for f in holdable], serial) * has_factors(instance),
    )


def _mean_delays(delays: NDArray[Any], labels: list[Any], serial: bool) -> list[list[Any]]:
    members: dict[Any, list[int]] = {}
    for flight, label in enumerate(labels):
        members.setdefault(label, []).append(flight)
    means = {label: delays[:, members[label]].mean(axis=1) for label in sorted(members)}
    return [
        [label, len(members[label]), float(mean.mean()), half_width(mean, serial)]
        for label, mean in means.items()
    ]
