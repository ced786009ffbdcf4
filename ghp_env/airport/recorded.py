"""Recorded days as capacity paths, for a back-test."""

import dataclasses
import datetime
import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.chain_file import load_chain
from ghp_env.airport.clocks import instant, local
from ghp_env.airport.codes import airport_code
from ghp_env.airport.fitting import states_of
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather.chain import WEATHER_STATES, Chain, spread_rates
from ghp_env.airport.weather.history import read_history
from ghp_env.airport.weather.state_table import FLIGHT_CATEGORIES
from ghp_env.airport.weather.timeline import DEFAULT_MAX_GAP, UNKNOWN, Dates, History
from ghp_env.core.model import Longs
from ghp_env.core.unheld import backlog, scheduled_arrivals
from ghp_env.errors import InputError
from ghp_env.instance import Instance, start_time
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import Days, Paths, RecordedPaths, path_states, with_days

ALIGNMENTS = ("elapsed", "clock")
_FEW_DAYS = 0.05  # a year has two changes of the clocks, and a path may meet each from two days


@dataclass(frozen=True, eq=False)
class Recorded:
    paths: Paths
    days: list[datetime.date]  # on which each path starts
    incomplete: list[datetime.date]  # left out, as the history has a gap or ends
    tally: Tally


def recorded_paths(
    instance: InstanceLike,
    history: files.FilePath,
    *,
    capacity: Chain | files.FilePath | None = None,
    airport: str | None = None,
    first_day: datetime.date | str | None = None,
    last_day: datetime.date | str | None = None,
    months: Collection[int] = range(1, 13),
    max_gap: float = DEFAULT_MAX_GAP,
    clock: str | None = None,
    first_month: str | None = None,
    hints: FileHints | None = None,
    as_recorded: bool = False,
    align: str | None = None,
    exclude: Dates = (),
    missing_rate: float | None = None,
) -> Recorded:
    """Return a path for each recorded day. The arguments are `ghp paths`'s flags.

    Args:
        instance: It gives each path's local start time, the period's length and the horizon.
        history: The file of weather reports or arrival rates.
        capacity: The chain, or its file. Recorded rates and your own weather states need it.
        as_recorded: Let flights land at the recorded rates, not at those of the states.
        align: Where the clocks change, a period takes the recorded day's state after the same
            `elapsed` time (the default), or at the same time on the `clock`.
        exclude: Local days to treat as not recorded. Every path that meets one is left out.
        missing_rate: A rate to treat as not recorded.

    Returns:
        A result with the `paths`, and the `days` that they stand for.
    """
    instance, chain = load_instance(instance), None if capacity is None else load_chain(capacity)
    start, period = start_time(instance), instance.period_minutes
    if start is None or period is None:
        raise InputError(
            f"{instance.name} does not say when its periods are. "
            "Make it with ghp import, or add start and period_minutes to its file."
        )
    named = airport or instance.airport or (chain.airport if chain else None)
    if named is None:
        raise InputError(f"{instance.name} does not name its airport. Give --airport.")
    code, hints = airport_code(named), hints or FileHints()
    if instance.time_zone and code == instance.airport:
        hints = dataclasses.replace(
            hints, time_zones={code: instance.time_zone, **hints.time_zones}
        )
    months = {checks.whole_number(month, "a month in --months", 1, 12) for month in months}
    first = datetime.date.min if first_day is None else cells.iso_date(first_day, "--first-day")
    last = datetime.date.max if last_day is None else cells.iso_date(last_day, "--last-day")

    if align is not None:
        checks.one_of(align, "--align", ALIGNMENTS)

    own = chain.conditions if chain else None
    whole = read_history(history, code, clock, first_month, hints, own or FLIGHT_CATEGORIES)
    read = whole.without(exclude, missing_rate)
    zone = read.require_calendar("a back-test", code)
    if as_recorded and read.basis != "rates":
        raise InputError(
            f"{history}: it records weather, which says nothing of the rate beyond its state. "
            "Leave out --as-recorded, or give a history of arrival rates."
        )
    _check_states(instance, chain, read)
    if read.rate_doubt:
        read.tally.warn(read.rate_doubt)
    states, steps = states_of(read, chain.rates if chain else ()), np.arange(instance.horizon + 1)
    first, last = max(first, whole.day(0)), min(last, whole.day(-1))
    days = [first + datetime.timedelta(n) for n in range((last - first).days + 1)]
    paths, incomplete, shifted = {}, [], []
    shown = _clock_minutes(start, period * steps)
    for day in (day for day in days if day.month in months):
        instants = instant(day, shown[0], zone) + period * steps
        if _may_shift(shown, instants, zone):
            by_clock = np.array([instant(day, minutes, zone) for minutes in shown])
            if (by_clock != instants).any() and day != start.date():
                shifted.append(day)
                instants = by_clock if align == "clock" else instants
        rows, stretches = read.latest(instants, period, max_gap)
        if (rows == UNKNOWN).any() or stretches[0] != stretches[-1]:
            incomplete.append(day)
        else:
            paths[day] = rows
    if not paths:
        raise InputError(
            f"{history}: it runs from {read.day(0)} to {read.day(-1)}, and no chosen day has "
            f"{instance.horizon * period / 60:g} hours from {start:%H:%M} without a gap. "
            "Choose other days, or give a longer history."
        )
    if align is None and (shifted := [day for day in shifted if day in paths]):
        doubt = (
            "the clocks change during the instance or during a recorded day, so on "
            f"{len(shifted):,} of {len(paths):,} days ({listed(shifted, 3)}) the later periods "
            "meet another hour's capacity. To match periods by the time on the clock, add "
            "--align clock; to keep them as they are, --align elapsed."
        )
        if len(shifted) > _FEW_DAYS * len(paths):
            read.tally.warn(doubt)
        else:
            read.tally.notes.append(doubt[0].upper() + doubt[1:])
    if chain and chain.first_day and chain.last_day:
        seen = sum(chain.first_day <= day <= chain.last_day for day in paths)
        if seen:
            read.tally.warn(
                f"the chain was fitted to {seen:,} of these days, so the test is not out of "
                "sample. Use --first-day, --last-day or another history."
            )
    rows = np.array(list(paths.values()))
    result: Paths = states[rows].astype(np.int32)
    if as_recorded and chain:
        first_period = (60 * start.hour + start.minute) // period
        spread = functools.partial(
            spread_rates, period_minutes=period, first=first_period, count=len(steps)
        )
        other = _other_traffic(instance, chain, spread, read.tally)
        rates, which = np.unique(read.values[rows], return_inverse=True)
        capacities = spread((rates - other).clip(0).tolist())[steps, which.reshape(rows.shape)]
        result = RecordedPaths(path_states(result), capacities.astype(np.int32))
        left = backlog(scheduled_arrivals(instance.model) - capacities)[:, -1]
        if left.any():
            read.tally.warn(
                f"on {np.count_nonzero(left):,} days the recorded rates leave a queue at the "
                "horizon, even if nobody is held. Later delay is free, so those days' costs are "
                "too low. Import the schedule with a longer --horizon."
            )
    calendar = Days(tuple(paths), datetime.time(start.hour, start.minute), period, read.left_out)
    return Recorded(with_days(result, calendar), list(paths), incomplete, read.tally)


def _clock_minutes(start: datetime.datetime, elapsed: Longs) -> list[int]:
    """Return the clock time at each `elapsed` time, in minutes from the first day's midnight."""
    opening = 60 * start.hour + start.minute
    if start.tzinfo is None:
        return (opening + elapsed).tolist()
    times = (local(int(start.timestamp()) // 60 + int(at), start.tzinfo) for at in elapsed)
    return [(t.date() - start.date()).days * cells.DAY + 60 * t.hour + t.minute for t in times]


def _may_shift(shown: list[int], instants: Longs, zone: datetime.tzinfo) -> bool:
    """Return whether the clocks change during the instance, or during the recorded day."""
    offsets = {local(int(instants[end]), zone).utcoffset() for end in (0, -1)}
    return len(offsets) > 1 or shown[-1] - shown[0] != instants[-1] - instants[0]


def _other_traffic(
    instance: Instance, chain: Chain, spread: Callable[[Sequence[float]], Longs], tally: Tally
) -> float:
    """Return the instance's `--other-traffic`, or failing that the roundest value that fits."""
    assert instance.period_minutes
    shape, top = (instance.horizon + 1, len(chain.rates)), int(np.argmax(chain.rates))
    levels, an_hour = np.broadcast_to(instance.capacity.levels, shape), 60 / instance.period_minutes
    about, slack = chain.rates[top] - an_hour * levels[:, top].mean(), an_hour / len(levels)
    near = (about + slack * np.linspace(-1, 1, 41)).clip(0)
    kept = [declared.other_traffic] if (declared := instance.capacity.declared) else []
    for other in dict.fromkeys([*kept, *(v for n in range(4) for v in near.round(n).tolist())]):
        if np.array_equal(spread([max(0.0, rate - other) for rate in chain.rates]), levels):
            if other:
                tally.notes.append(
                    f"{other:g} landings an hour of other traffic are taken off every recorded "
                    "rate, as they were off the instance's."
                )
            return float(other)
    tally.warn(
        f"the capacities of {instance.name} do not come from this chain's rates, so the recorded "
        "rates are used as they are. If that is not meant, import the schedule with this chain."
    )
    return 0.0


def _check_states(instance: Instance, chain: Chain | None, history: History) -> None:
    file = history.tally.file
    if chain is None and history.basis == "rates":
        raise InputError(
            f"{file}: recorded rates must be grouped as the instance's were. "
            "Give its chain with --capacity."
        )
    if chain and chain.basis != history.basis:
        raise InputError(
            f"{file}: it records {history.basis}, but the chain was fitted to {chain.basis}. "
            "Give a history of that kind."
        )
    names, declared = chain.states if chain else WEATHER_STATES, instance.capacity.declared
    if declared and history.basis == "weather" and declared.states != names:
        raise InputError(
            f"{file}: it gives the states {listed(names)}, but {instance.name} has "
            f"{listed(declared.states)}. Give the instance's own chain with --capacity, and a "
            "history of the kind that it was fitted to."
        )
    if (count := len(names)) != instance.capacity.states:
        raise InputError(
            f"{file}: it gives {count} states, but {instance.name} has {instance.capacity.states}. "
            "Import the schedule with a chain fitted to the same kind of history."
        )
    levels = np.atleast_2d(instance.capacity.levels).sum(axis=0)
    if names == WEATHER_STATES and levels[0] < levels[-1]:
        history.tally.warn(
            f"visual weather is written as state 0, but {instance.name} has less capacity there "
            "than in its last state. Order its states visual, marginal, instrument."
        )
