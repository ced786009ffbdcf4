"""Run a policy along capacity paths."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.adapters import as_policy
from ghp_env.core.costs import air_bill, air_bills, ground_bill, ground_bills
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, advance, late_departures, state_width
from ghp_env.core.jit import kernel
from ghp_env.core.model import Floats, Ints, Longs, Model, Queues, build_queues
from ghp_env.instance import Instance, queue_order
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import (
    Paths,
    RecordedPaths,
    Stream,
    draw_paths,
    path_states,
    shortfalls,
    stream_key,
)
from ghp_env.paths_file import given_paths
from ghp_env.policy import Policy, decide
from ghp_env.states import States, distinct_rows

MAX_EPISODES = 100_000_000
_BATCH_CELLS = 2**19  # a batch of states stays near the cache
_TALLIES = _COST, _GROUND, _AIR, _UNLANDED, _LONGEST, _LONGEST_QUEUE = range(6)

Tick = Callable[[int], None]  # told of each period before it is run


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


@kernel
def _pass_period(
    model: Model, queues: Queues, rows: Ints, holds: Ints, weather: Ints, tally: Floats
) -> None:
    for row in range(len(rows)):
        state, held, period = rows[row], holds[row], rows[row, PERIOD]
        for group in range(len(held)):
            if held[group]:
                first_held = queues.departure[queues.end[period, group] - held[group]]
                tally[_LONGEST, row] = max(tally[_LONGEST, row], period + 1 - first_held)
                tally[_GROUND, row] += held[group]
        tally[_UNLANDED, row] += late_departures(model, state, held)
        advance(model, state, held, weather[row])
        tally[_AIR, row] += state[AIR]
        tally[_LONGEST_QUEUE, row] = max(tally[_LONGEST_QUEUE, row], state[AIR])
        tally[_COST, row] += ground_bill(model, period, held) + air_bill(model, state[AIR])


@kernel
def _count_waits(queues: Queues, period: int, holds: Ints, episodes: Longs, waits: Longs) -> None:
    """Add to `waits[group, periods waited before]`. Each row stands for some `episodes`."""
    for row in range(len(holds)):
        for group in range(holds.shape[1]):
            end = queues.end[period, group]
            for place in range(end - holds[row, group], end):
                waits[group, period - queues.departure[place]] += episodes[row]


def late_exempt_flights(instance: Instance) -> int:
    model = instance.model
    return len(instance.flights) - int(model.scheduled.sum() + model.exempt.sum())


def _run(
    instance: Instance,
    queues: Queues,
    policy: Policy,
    paths: Paths,
    waits: Longs,
    tick: Tick | None,
    watch: Callable[[States, Ints], None] | None = None,
) -> Floats:
    """Each episode's tallies. Adds to `waits`, as `_count_waits` does."""
    policy = policy._along(paths)
    states = States.initial(instance, len(paths), policy.memory_size)
    weather, short = np.array(path_states(paths).T, order="C"), shortfalls(instance.model, paths)
    states.rows[:, WEATHER] = weather[0]
    tally, one_each = np.zeros((len(_TALLIES), len(paths))), np.ones(len(paths), np.int64)
    for period in range(instance.horizon):
        if tick:
            tick(period)
        holds = decide(policy, states)
        _count_waits(queues, period, holds, one_each, waits)
        if watch:
            watch(states, holds)
        if len(short):
            states.rows[:, AIR] += short[:, period + 1]
        _pass_period(instance.model, queues, states.rows, holds, weather[period + 1], tally)
    tally[_UNLANDED] += states.air_queue
    return tally


@kernel
def _follow(branch: Longs, step: Floats, next_state: Longs, tally: Floats, where: Longs) -> None:
    for episode in range(len(branch)):
        taken = branch[episode]
        for entry in range(_LONGEST):
            tally[entry, episode] += step[entry, taken]
        for entry in range(_LONGEST, len(tally)):
            tally[entry, episode] = max(tally[entry, episode], step[entry, taken])
        where[episode] = next_state[taken]


def _run_shared(
    instance: Instance, queues: Queues, policy: Policy, paths: Ints, waits: Longs, tick: Tick | None
) -> Floats:
    """As `_run`, but episodes that are in one state share its decision and its arithmetic."""
    outcomes, weather = instance.capacity.states, np.array(paths.T, order="C")
    first, where = np.unique(weather[0], return_inverse=True)
    rows = States.initial(instance, len(first)).rows
    rows[:, WEATHER] = first
    tally = np.zeros((len(_TALLIES), len(paths)))
    for period in range(instance.horizon):
        if tick:
            tick(period)
        holds = decide(policy, States(instance, rows, np.zeros((len(rows), 0))))
        pairs = where * outcomes + weather[period + 1]
        counts = np.bincount(pairs)
        parent, outcome = np.divmod(np.flatnonzero(counts), outcomes)
        rows, holds, step = rows[parent], holds[parent], np.zeros((len(_TALLIES), len(parent)))
        _count_waits(queues, period, holds, counts[counts > 0], waits)
        _pass_period(instance.model, queues, rows, holds, outcome.astype(np.int32), step)
        distinct, next_state, _ = distinct_rows(rows)
        _follow((np.cumsum(counts > 0) - 1)[pairs], step, next_state, tally, where)
        rows = rows[distinct]
    tally[_UNLANDED] += rows[where, AIR]
    return tally


def batch_size(instance: Instance) -> int:
    return max(1, min(_BATCH_CELLS // state_width(instance.model), 2**22 // instance.horizon))


def path_batches(
    instance: Instance,
    episodes: int,
    seed: int = 0,
    paths: Any = None,
    stream: Stream = Stream.EVALUATION,
) -> Iterator[Paths]:
    """The given paths, or else sampled ones, a few at a time."""
    size = batch_size(instance)
    if paths is not None:
        checked = given_paths(instance, paths)
        return (checked[first : first + size] for first in range(0, len(checked), size))
    count = checks.whole_number(episodes, "episodes", 1, MAX_EPISODES)
    key = stream_key(seed, stream)
    return (
        draw_paths(instance, key, first, min(size, count - first))
        for first in range(0, count, size)
    )


class Simulation:
    """A policy's episodes, run a batch at a time. Finished batches outlast an interruption."""

    BYTES_AN_EPISODE = 2 * 8 * len(_TALLIES)

    def __init__(self, instance: Instance, policy: Policy, traced: bool = False) -> None:
        self.instance, self.policy, self.episodes = instance, policy, 0
        self._queues, self._traced = build_queues(instance.model), traced
        self._tallies: list[Floats] = []
        self._traces: list[tuple[Any, ...]] = []
        self._waits = np.zeros((len(instance.durations), instance.horizon), np.int64)

    def run(self, paths: Paths, tick: Tick | None = None) -> None:
        waits = self._waits.copy()
        arguments = self.instance, self._queues, self.policy, paths, waits, tick
        if self._traced:
            tally, *trace = _trace(*arguments)
            self._traces.append((tally[_COST], *trace))
        elif self.policy._revisits_states and not isinstance(paths, RecordedPaths):
            tally = _run_shared(self.instance, self._queues, self.policy, paths, waits, tick)
        else:
            tally = _run(*arguments)
        self._tallies.append(tally)
        # Last, and with no call between them: Ctrl-C cannot leave a batch half counted.
        self._waits, self.episodes = waits, self.episodes + tally.shape[1]

    def outcomes(self) -> Outcomes:
        instance, waits, episodes = self.instance, self._waits, self.episodes

        def joined(entry: int, dtype: Any = np.int64) -> Any:
            parts = [tally[entry] for tally in self._tallies]
            return np.concatenate(parts, dtype=dtype, casting="unsafe")[:episodes]

        ground, air, unlanded, longest, queue = map(joined, _TALLIES[_GROUND:])
        unlanded += late_exempt_flights(instance)
        groups = instance.durations, waits.sum(axis=1), instance.model.scheduled.sum(axis=0)
        by_duration = {
            duration: float(delay / (size * episodes))
            for duration, delay, size in zip(*groups, strict=True)
            if size
        }
        shares = waits.sum(axis=0)[: longest.max()] / (len(instance.flights) * episodes or 1)
        cost = joined(_COST, np.float64)
        return Outcomes(cost, ground, air, longest, unlanded, by_duration, queue, shares)

    def trace(self) -> Trace:
        fields = zip(*self._traces, strict=True)
        return Trace(*(np.concatenate(arrays)[: self.episodes] for arrays in fields))


def run_batches(instance: Instance, policy: Policy, batches: Iterable[Paths]) -> Outcomes:
    simulation = Simulation(instance, policy)
    for paths in batches:
        simulation.run(paths)
    return simulation.outcomes()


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
    for batch in path_batches(instance, 0, paths=paths):
        simulation.run(batch)
    return simulation.trace()


@kernel
def _note_departures(
    queues: Queues, flight: Ints, rows: Ints, holds: Ints, leaving_in: int, departures: Ints
) -> None:
    for row in range(len(rows)):
        for group in range(holds.shape[1]):
            end = queues.end[rows[row, PERIOD], group]
            for place in range(end - rows[row, READY + group], end - holds[row, group]):
                departures[row, flight[place]] = leaving_in


def _trace(
    instance: Instance,
    queues: Queues,
    policy: Policy,
    paths: Paths,
    waits: Longs,
    tick: Tick | None,
) -> tuple[Any, ...]:
    """As `_run`, followed by the fields of `Trace` after its first."""
    fixed = np.array([-1 if instance.can_hold(f) else f.departure for f in instance.flights])
    departures, flight = np.tile(fixed.astype(np.int32), (len(paths), 1)), queue_order(instance)
    model, shape = instance.model, (len(paths), instance.horizon + 1)
    ground, air, bills = np.zeros(shape, np.int32), np.zeros(shape, np.int32), np.zeros(shape)

    def watch(states: States, holds: Ints) -> None:
        air[:, states.period[0]] = states.air_queue
        if (settled := int(states.period[0]) + instance.notice) < instance.horizon:
            _note_departures(queues, flight, states.rows, holds, settled, departures)
            ground[:, settled] = holds.sum(axis=1)
            bills[:, settled] = ground_bills(model, states.period, holds)

    tally = _run(instance, queues, policy, paths, waits, tick, watch)
    air[:, -1] = tally[_AIR] - air.sum(axis=1)
    return tally, departures, ground, air, bills + air_bills(model, air)
