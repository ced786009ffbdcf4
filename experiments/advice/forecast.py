"""A forecast: rows that cap the rate or give a chance, and the day that results from them."""

import dataclasses
import os
import reprlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.advice.rates import states_at_most, warn_if_undeclared
from experiments.advice.times import TimeColumn, when
from ghp_env import Capacity, InputError, Instance, checks, files
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.small_tables import read_small_table
from ghp_env.airport.weather.chain import MAX_RATE, spread_rates
from ghp_env.clock import declared_rates, period_start
from ghp_env.core.model import Floats
from ghp_env.nearest_chain import MAX_EVENTS, Event, nearest_chain

Forecast = files.FilePath | Sequence[Mapping[str, Any]]
MAX_ROWS = 500
_REQUIRED, _OPTIONAL = ("from", "rate"), ("until", "chance")


class ForecastRow(NamedTuple):
    """A parsed forecast row. It covers the periods from `first` up to but not including `until`."""

    place: str
    first: int
    until: int
    rate: float
    chance: float | None  # None for a cap


def with_forecast(
    day: Instance, period: int, state: int, forecast: Forecast
) -> tuple[Instance, list[ForecastRow]]:
    """Return the day with a forecast written into its later periods, and the rows that apply."""
    is_file = isinstance(forecast, str | os.PathLike)
    with checks.located(f"{forecast}: " if is_file else ""):
        if day.period_minutes is None:
            raise InputError(
                f"a forecast is in landings an hour, but {day.name} does not say how long a period "
                "is. Add period_minutes to the instance."
            )
        rows = _understood(day, period, list(_written(forecast)))
        warn_if_undeclared(day)
        transition = day.capacity.transition
        if chances := [row for row in rows if row.chance is not None]:
            later = _meeting(day, period, state, chances)
            transition = np.concatenate((day.model.transition[:period], later))
    declared = day.capacity.declared
    if declared and rows:
        declared = dataclasses.replace(declared, source=f"{declared.source}, with a forecast")
    capacity = Capacity(_capped(day, rows), transition, day.capacity.initial_state, declared)
    return dataclasses.replace(day, capacity=capacity), rows


def _written(forecast: Forecast) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each row's location for messages, such as `line 3`, and its cells as text."""
    keys = (*_REQUIRED, *_OPTIONAL)
    if isinstance(forecast, str | os.PathLike):
        for record in read_small_table(forecast, _REQUIRED, _OPTIONAL, may_be_empty=True):
            yield f"line {record.line}", {key: record[key] for key in keys}
    elif isinstance(forecast, Sequence):
        for index, row in enumerate(forecast):
            given = checks.record(row, place := f"forecast[{index}]", _REQUIRED, _OPTIONAL)
            yield place, {key: "" if given.get(key) is None else str(given[key]) for key in keys}
    else:
        kind = type(forecast).__name__
        raise InputError(f"forecast is a {kind}. Give a file's path, or a list of dicts.")


def _understood(
    day: Instance, now: int, written: list[tuple[str, dict[str, str]]]
) -> list[ForecastRow]:
    if len(written) > MAX_ROWS:
        raise InputError(f"it has {len(written):,} rows. Join them into at most {MAX_ROWS}.")
    times = TimeColumn(day, [row[key] for _, row in written for key in ("from", "until")])
    rows, past = [], []
    for place, row in written:
        with checks.located(f"{place}: "):
            for key in _REQUIRED:
                if not row[key]:
                    raise InputError(f"{key} is empty. Fill it in, or remove the row.")
            first = times.start(row["from"], now)
            until = times.end(row["until"], first) if row["until"] else first + 1
            rate = checks.real_number(cells.number(row["rate"]), "the rate", 0, MAX_RATE)
            chance = _chance(row["chance"]) if row["chance"] else None
        if until > now + 1:
            rows.append(ForecastRow(place, max(first, now + 1), until, rate, chance))
        else:
            past.append(place)
    if past or not written:
        unused = f"the forecast in {', '.join(past)}" if past else "the forecast is empty, and"
        warnings.warn(
            f"{unused} covers no period after the present one, {when(day, now)}, so it changes "
            "nothing. Check its times, and give the present by --rate or --state.",
            stacklevel=4,
        )
    return rows


def _chance(text: str) -> float:
    value = cells.number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 <= value <= 1:
        raise InputError(
            f"the chance is {reprlib.repr(text)}. Give one from 0 to 1, or a percentage like 70%."
        )
    return value


def _capped(day: Instance, rows: Sequence[ForecastRow]) -> Any:
    """Return the capacities, lowered where a row caps them."""
    capacity, caps = day.capacity, [row for row in rows if row.chance is None]
    if not caps:
        return capacity.levels
    assert day.period_minutes
    levels = np.broadcast_to(capacity.levels, (day.horizon + 1, capacity.states)).copy()
    start, declared = period_start(day, 0), capacity.declared
    since_midnight = (60 * start.hour + start.minute) // day.period_minutes if start else 0
    for row in caps:
        rate = max(0.0, row.rate - (declared.other_traffic if declared else 0))
        place = since_midnight + row.first, row.until - row.first
        lowered = np.minimum(
            levels[row.first : row.until], spread_rates([rate], day.period_minutes, *place)
        )
        # Skip states within the cap: rounding in other periods would cost them landings.
        above = ~states_at_most(day, row.rate) if declared else slice(None)
        levels[row.first : row.until, above] = lowered[:, above]
    return levels


def _meeting(day: Instance, now: int, state: int, rows: list[ForecastRow]) -> Floats:
    """Return transition matrices from `now` on that meet the rows, or refuse the first unmet."""
    if (count := sum(row.until - row.first for row in rows)) > MAX_EVENTS:
        raise InputError(
            f"its chances cover {count:,} periods in all, over the limit of {MAX_EVENTS:,}. "
            "Give them for fewer periods, such as one in each hour."
        )

    def fitted(some: Sequence[ForecastRow]) -> Floats | None:
        events = [
            Event(period - now, states_at_most(day, row.rate), row.chance or 0.0)
            for row in some
            for period in range(row.first, row.until)
        ]
        return nearest_chain(day.model.transition[now:], state, events)

    _check_each(day, rows)
    if (found := fitted(rows)) is not None:
        return found
    low, high = 0, len(rows)  # the first `low` rows can be met, and the first `high` cannot
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fitted(rows[:middle]) is None else (middle, high)
    row, others = rows[low], ""
    if low and fitted([row]) is not None:
        others = f" together with {', '.join(earlier.place for earlier in rows[:low][-8:])}"
        others += " and the rows above those" * (low > 8)
    raise InputError(
        f"{row.place}: from state {state} now, the chain cannot give a chance of {row.chance:g} to "
        f"a rate of at most {row.rate:g} from {when(day, row.first)}{others}, since it never makes "
        "the moves that this needs. Move the row later, change its chance, or leave the chance "
        "empty to cap the rate."
    )


def _check_each(day: Instance, rows: list[ForecastRow]) -> None:
    """Refuse the rows that no chain on these states could meet."""
    rates = ", ".join(f"{rate:.4g}" for rate in declared_rates(day))
    counts = [int(states_at_most(day, row.rate).sum()) for row in rows]
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        certain = {0: 0, day.capacity.states: 1}.get(count, row.chance)
        if row.chance != certain:
            raise InputError(
                f"{row.place}: {'every' if count else 'no'} state has a rate of at most "
                f"{row.rate:g}, so its chance cannot be {row.chance:g}. The states have the rates "
                f"{rates}. Use a rate among those, or leave the chance empty to cap the rate."
            )
        for earlier, fewer in zip(rows[:index], counts, strict=False):
            rise = (row.chance or 0) - (earlier.chance or 0)
            at_odds = rise * (count - fewer) < 0 or (rise and count == fewer)
            if at_odds and (first := max(row.first, earlier.first)) < min(row.until, earlier.until):
                raise InputError(
                    f"{row.place} contradicts {earlier.place} in {when(day, first)}: they give the "
                    f"chance {row.chance:g} to a rate of at most {row.rate:g}, and "
                    f"{earlier.chance:g} to one of at most {earlier.rate:g}. The states have the "
                    f"rates {rates}. Change a chance, or let the rows not overlap."
                )
