"""Recorded days as capacity paths, for a back-test."""

import dataclasses
import datetime
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.chain_file import load_chain
from ghp_env.airport.clocks import instant
from ghp_env.airport.codes import airport_code
from ghp_env.airport.fitting import states_of
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints
from ghp_env.airport.tables.tally import Tally
from ghp_env.airport.weather.chain import WEATHER_STATES, Chain
from ghp_env.airport.weather.history import DEFAULT_MAX_GAP, UNKNOWN, History, read_history
from ghp_env.core.model import Ints
from ghp_env.errors import InputError
from ghp_env.instance import Instance, start_time
from ghp_env.instance_file import InstanceLike, load_instance


@dataclass(frozen=True, eq=False)
class Recorded:
    paths: Ints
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
) -> Recorded:
    """One path a day, from the instance's time of day. The arguments are `ghp paths`'s flags."""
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

    read = read_history(history, code, clock, first_month, hints)
    zone = read.require_calendar("a back-test", code)
    _check_states(instance, chain, read)
    states, steps = states_of(read, chain.rates if chain else ()), np.arange(instance.horizon + 1)
    first, last = max(first, read.day(0)), min(last, read.day(-1))
    days = [first + datetime.timedelta(n) for n in range((last - first).days + 1)]
    paths, incomplete = {}, []
    for day in (day for day in days if day.month in months):
        opening = instant(day, 60 * start.hour + start.minute, zone)
        rows, stretches = read.latest(opening + period * steps, period, max_gap)
        if (rows == UNKNOWN).any() or stretches[0] != stretches[-1]:
            incomplete.append(day)
        else:
            paths[day] = states[rows]
    if not paths:
        raise InputError(
            f"{history}: it runs from {read.day(0)} to {read.day(-1)}, and no chosen day has "
            f"{instance.horizon * period / 60:g} hours from {start:%H:%M} without a gap. "
            "Choose other days, or give a longer history."
        )
    if chain and chain.first_day and chain.last_day:
        seen = sum(chain.first_day <= day <= chain.last_day for day in paths)
        if seen:
            read.tally.warn(
                f"the chain was fitted to {seen:,} of these days, so the test is not out of "
                "sample. Use --first-day, --last-day or another history."
            )
    return Recorded(np.array(list(paths.values()), np.int32), list(paths), incomplete, read.tally)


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
    count = len(chain.rates if chain else WEATHER_STATES)
    if count != instance.capacity.states:
        raise InputError(
            f"{file}: it gives {count} states, but {instance.name} has {instance.capacity.states}. "
            "Import the schedule with a chain fitted to the same kind of history."
        )
    levels = np.atleast_2d(instance.capacity.levels).sum(axis=0)
    if history.basis == "weather" and levels[0] < levels[-1]:
        history.tally.warn(
            f"visual weather is written as state 0, but {instance.name} has less capacity there "
            "than in its last state. Order its states visual, marginal, instrument."
        )
