"""Run a policy along capacity paths."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.adapters import as_policy
from ghp_env.core.dynamics import state_width
from ghp_env.core.model import Floats, Ints, Longs, build_queues
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import (
    Paths,
    RecordedPaths,
    Stream,
    draw_paths,
    stream_key,
    without_days,
)
from ghp_env.paths_file import given_paths
from ghp_env.policy import Policy, Tick
from ghp_env.simulator.batch import (
    COST,
    HELD,
    TALLIES,
    FlightWatch,
    TraceWatch,
    tally_each,
    tally_shared,
)
from ghp_env.simulator.flight_log import FlightLog

MAX_EPISODES = 100_000_000
_BATCH_CELLS = 2**19  # a batch of states stays near the cache


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One number an episode in each array. Delays are in flight-periods."""

    cost: Floats
    ground_delay: Longs
    air_delay: Longs
    longest_hold: Longs
    unlanded: Longs  # flights that have not landed by the horizon
    delay_by_duration: dict[int, float]  # mean ground delay of one flight that can be held
    longest_air_queue: Longs  # in flights
    held_at_least: Floats  # [periods - 1]: the share of all flights held so long; over all episodes


@dataclass(frozen=True, eq=False)
class Trace:
    """What happened on each path, period by period."""

    cost: Floats  # [path]
    departures: Ints  # [path, flight]: the period that it left in, or -1 if it never did
    ground_queue: Ints  # [path, period]: flights held; 0 in the last period
    air_queue: Ints  # [path, period]
    period_cost: Floats  # [path, period]; a row sums to `cost`


def late_exempt_flights(instance: Instance) -> int:
    model = instance.model
    return len(instance.flights) - int(model.scheduled.sum() + model.exempt.sum())


def batch_size(instance: Instance) -> int:
    return max(1, min(_BATCH_CELLS // state_width(instance.model), 2**22 // instance.horizon))


def path_batches(
    instance: Instance,
    episodes: int,
    seed: int = 0,
    paths: Any = None,
    stream: Stream = Stream.EVALUATION,
) -> Iterator[Paths]:
    """Return an iterator over batches of the given paths, or else of sampled ones."""
    size = batch_size(instance)
    if paths is not None:
        checked = without_days(given_paths(instance, paths))
        return (checked[first : first + size] for first in range(0, len(checked), size))
    count = checks.whole_number(episodes, "episodes", 1, MAX_EPISODES)
    key = stream_key(seed, stream)
    return (
        draw_paths(instance, key, first, min(size, count - first))
        for first in range(0, count, size)
    )


class Simulation:
    """A policy's episodes, run a batch at a time. Finished batches outlast an interruption."""

    BYTES_AN_EPISODE = 2 * 8 * len(TALLIES)

    def __init__(
        self, instance: Instance, policy: Policy, traced: bool = False, log: FlightLog | None = None
    ) -> None:
        self.instance, self.policy, self.episodes, self.log = instance, policy, 0, log
        self._queues, self._traced = build_queues(instance.model), traced
        self._tallies: list[Floats] = []
        self._traces: list[tuple[Any, ...]] = []
        self._waits = np.zeros((len(instance.durations), instance.horizon), np.int64)

    def run(self, paths: Paths, tick: Tick | None = None) -> None:
        shares = self.policy._revisits_states and not isinstance(paths, RecordedPaths)
        logged = min(len(paths), self.log.room) if self.log else 0
        if 0 < logged < len(paths) and shares:  # the log may have room again for the rest
            self.run(paths[:logged], tick)
            return self.run(paths[logged:], tick)
        instance, queues, waits = self.instance, self._queues, self._waits.copy()
        trace = TraceWatch(instance, queues, len(paths)) if self._traced else None
        watch = trace or (FlightWatch(instance, queues, logged) if logged else None)
        tallying = tally_shared if shares else tally_each
        tally = tallying(instance, queues, self.policy, paths, waits, tick, watch)
        if watch:
            watch.finish(tally)
            if self.log and logged:
                self.log.add(watch.holds[:logged], watch.air[:logged])
        if trace:
            self._traces.append((tally[COST], *trace.fields()))
        self._tallies.append(tally)
        # Last, and with no call between them: Ctrl-C cannot leave a batch half counted.
        self._waits, self.episodes = waits, self.episodes + tally.shape[1]

    def run_all(self, batches: Iterable[Paths]) -> "Simulation":
        with self.policy._around_a_run():
            for paths in batches:
                self.run(paths)
        return self

    def outcomes(self) -> Outcomes:
        instance, waits, episodes = self.instance, self._waits, self.episodes

        def joined(entry: int, dtype: Any = np.int64) -> Any:
            parts = [tally[entry] for tally in self._tallies]
            return np.concatenate(parts, dtype=dtype, casting="unsafe")[:episodes]

        ground, air, unlanded, longest, queue = map(joined, TALLIES[HELD:])
        unlanded += late_exempt_flights(instance)
        durations, of_group = np.unique(instance.durations, return_inverse=True)
        delays = np.bincount(of_group, waits.sum(axis=1))
        sizes = np.bincount(of_group, instance.model.scheduled.sum(axis=0))
        by_duration = {
            duration: float(delay / (size * episodes))
            for duration, delay, size in zip(durations.tolist(), delays, sizes, strict=True)
            if size
        }
        shares = waits.sum(axis=0)[: longest.max()] / (len(instance.flights) * episodes or 1)
        cost = joined(COST, np.float64)
        return Outcomes(cost, ground, air, longest, unlanded, by_duration, queue, shares)

    def trace(self) -> Trace:
        fields = zip(*self._traces, strict=True)
        return Trace(*(np.concatenate(arrays)[: self.episodes] for arrays in fields))


def run_batches(instance: Instance, policy: Policy, batches: Iterable[Paths]) -> Outcomes:
    return Simulation(instance, policy).run_all(batches).outcomes()


def simulate(
    instance: InstanceLike, policy: Any, *, episodes: int = 10_000, seed: int = 0, paths: Any = None
) -> Outcomes:
    """Run a policy on `paths`, or else on `sample_paths(instance, episodes, seed)`.

    `policy` is anything that `as_policy` accepts. Paths are drawn a batch at a time, so memory
    holds only a few numbers an episode.

    Returns:
        `Outcomes`, with each episode's cost, delays and longest hold.
    """
    instance = load_instance(instance)
    batches = path_batches(instance, episodes, seed, paths)
    return run_batches(instance, as_policy(policy, instance), batches)


def replay(instance: InstanceLike, policy: Any, paths: Any) -> Trace:
    """Run a policy on given paths, and keep every flight's departure and both queues.

    `policy` is anything that `as_policy` accepts. `paths` is an array with a row of airport states
    for each path, a `RecordedPaths`, or a file of either.

    Returns:
        A `Trace`, with a row for each path.
    """
    instance = load_instance(instance)
    simulation = Simulation(instance, as_policy(policy, instance), traced=True)
    return simulation.run_all(path_batches(instance, 0, paths=paths)).trace()
