"""Make an instance from a schedule and a chain."""

import datetime
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.chain_file import load_chain
from ghp_env.airport.codes import aliases
from ghp_env.airport.factors import factor_source
from ghp_env.airport.schedules.periods import Grid, parse_window, place_flights
from ghp_env.airport.schedules.schedule import ScheduleFlags, read_schedule
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints
from ghp_env.airport.tables.reading import SHOWN_ROWS, Reading
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather import chain as chains
from ghp_env.airport.weather.chain import Chain
from ghp_env.capacity import Capacity, Declared
from ghp_env.clock import declared_rates, period_start
from ghp_env.core.model import Floats, Longs
from ghp_env.core.unheld import backlog, expected_excess
from ghp_env.errors import InputError
from ghp_env.instance import (
    MAX_HORIZON,
    UNDATED_YEAR,
    Flight,
    Instance,
    Prices,
    check_table_size,
    checked_prices,
    start_time,
)

_SPARE_MINUTES = 60  # so that a short hold does not push the last flights past the horizon
_WORST_CASE_DAYS, _LONGEST_WAIT_DAYS = 2, 7
_CLEARED = 0.001  # flights expected in the queue
_LONG_QUEUE, _LONG_WAIT_HOURS = 20, 2  # no real schedule has both in the best state


@dataclass(frozen=True)
class Imported:
    instance: Instance
    tally: Tally  # of the file's rows: `read`, `kept`, `skipped` by reason, and `notes`
    reading: Reading  # its `columns`, those `unused`, and the first `rows` as understood
    rates: dict[str, float]  # landings an hour by state, less other traffic


def import_schedule(
    schedule: files.FilePath,
    airport: str,
    capacity: Chain | files.FilePath | Sequence[float],
    *,
    date: datetime.date | str | None = None,
    window: str | None = None,
    period_minutes: int | None = None,
    horizon: int | None = None,
    initial_state: int | str = 0,
    other_traffic: float = 0.0,
    drop_cancelled: bool = False,
    exempt_longer_than: float | None = None,
    exempt_origins: Collection[str] = (),
    exempt_foreign: bool = False,
    ground_cost: Prices = Instance.ground_cost,
    air_cost: Prices = Instance.air_cost,
    max_hold: float | None = None,
    notice: float = 0,
    departure_clock: str = "origin",
    clock: str | None = None,
    hints: FileHints | None = None,
    date_clock: str | None = None,
    merge_codeshares: bool | None = None,
    factor_column: str | None = None,
    classes: int | None = None,
    factors: files.FilePath | None = None,
) -> Imported:
    """Import one day's arrivals as an instance. The arguments are `ghp import`'s flags.

    Args:
        schedule: The file of flights.
        airport: The destination's IATA, ICAO or FAA code.
        capacity: A chain, a chain file, or three rates an hour for the default chain.
        date: The day to take, like `2024-03-05`, if the file has several.
        window: The departures to keep, like `07:00-12:00`.
        other_traffic: Landings an hour that the file lacks, taken off every rate.
        max_hold: In minutes here, and in periods in the instance.
        notice: Likewise.
        hints: How to read a file that is not recognised.
        merge_codeshares: Whether rows with the same origin and times are one flight. By default
            they are only where a column says so.
        factor_column: A column of numbers, such as seats, that ground prices are in proportion to.
        classes: How many ground factors to group the flights into; for a column, by default 3.
        factors: A table with a factor for each value of a column, such as the aircraft type.

    Returns:
        A result with the `instance`, and the `reading` of the file.
    """
    chain, chain_note, source = _chain(capacity, period_minutes)
    initial, rates = chains.state_index(chain, initial_state), _rates_left(chain, other_traffic)
    if horizon is not None:
        horizon = checks.whole_number(horizon, "--horizon", 1, MAX_HORIZON)
    if exempt_longer_than is not None:
        checks.real_number(exempt_longer_than, "--exempt-longer-than", 0, cells.DAY)
    ground, air = (
        checked_prices(ground_cost, "--ground-cost"),
        checked_prices(air_cost, "--air-cost"),
    )
    longest = None if max_hold is None else _periods(max_hold, "--max-hold", chain.period_minutes)
    ahead = _periods(notice, "--notice", chain.period_minutes)
    origins = exempt_origins.split(",") if isinstance(exempt_origins, str) else exempt_origins
    day = None if date is None else cells.iso_date(date, "--date")
    edges = None if window is None else parse_window(window, chain.period_minutes)
    priced = factor_source(factor_column, factors, classes)
    flags = ScheduleFlags(
        factor_column=priced.column if priced else None,
        drop_cancelled=drop_cancelled,
        merge_codeshares=merge_codeshares,
        clock=clock,
        departure_clock=departure_clock,
        date_clock=date_clock,
        hints=hints or FileHints(),
    )

    read = read_schedule(schedule, airport, day, flags)
    airport = read.airport
    if chain.airport not in (None, *aliases(airport)):
        warnings.warn(f"the chain was fitted for {chain.airport}, not {airport}.", stacklevel=2)
    if read.day is None and len(chain.transition) > 1:
        raise InputError(
            f"{schedule}: it has no date, and the chain varies by season. Give --date."
        )
    grid = Grid.over(read, chain.period_minutes, edges)
    legs, flights = place_flights(grid, horizon, exempt_longer_than, origins, exempt_foreign)
    if priced:
        with checks.located(f"{schedule}: "):
            found = priced.factors([(leg.line, read.rows[leg.line]["factor"]) for leg in legs])
        flights = [replace(f, ground_factor=x) for f, x in zip(flights, found, strict=True)]
        shown = (f"{x:.3g} ({count:,})" for x, count in sorted(Counter(found).items()))
        read.tally.notes.append(f"Ground factors by {priced.column} (flights): {', '.join(shown)}.")
    grid.warn_of_clock_change(max(flight.departure + flight.duration for flight in flights))
    horizon, levels, transition = _fit_horizon(grid, chain, rates, initial, flights, horizon)
    if ahead > horizon:
        raise InputError(
            f"--notice {notice:g} is past the horizon, which is {horizon * grid.period:,} minutes "
            "after period 0. Give less notice."
        )
    read.tally.notes += [
        chain_note,
        f"Landings an hour{', less other traffic' if other_traffic else ''}: "
        + ", ".join(f"{name} {rate:g}" for name, rate in zip(chain.states, rates, strict=True))
        + f". The airport starts in {chain.states[initial]} (--initial-state).",
    ]
    declared = Declared(chain.states, chain.rates, float(other_traffic), source)
    instance = Instance(
        name=f"{airport}-{read.day}" if read.day else airport,
        horizon=horizon,
        capacity=Capacity(
            _one_if_constant(levels), _one_if_constant(transition), initial, declared
        ),
        flights=flights,
        ground_cost=ground,
        air_cost=air,
        max_hold=longest,
        notice=ahead,
        start=grid.start_text(),
        period_minutes=chain.period_minutes,
        airport=airport,
        time_zone=str(read.zone) if read.zone else None,
    )
    _note_rules(instance, grid)
    by_state = dict(zip(chain.states, rates, strict=True))
    return Imported(instance, read.tally, read.reading(legs[:SHOWN_ROWS]), by_state)


def capacity_on_clock(chain: Chain, instance: Instance) -> Capacity:
    """Return the capacity that importing the instance's schedule with this chain would give.

    The other traffic stays, and the first state is the one whose rate is nearest to the instance's.
    """
    start, old = start_time(instance), instance.capacity
    if start is None or instance.period_minutes is None:
        raise InputError(
            "a fitted chain goes by the clock, which this instance lacks. Make it with ghp import, "
            "or add start and period_minutes to its file."
        )
    _chain(chain, instance.period_minutes)
    if start.year == UNDATED_YEAR and len(chain.transition) > 1:
        raise InputError("it has no date, and the chain varies by season. Import it with --date.")
    if instance.airport and chain.airport not in (None, *aliases(instance.airport)):
        warnings.warn(
            f"the chain was fitted for {chain.airport}, not {instance.airport}.", stacklevel=2
        )
    if old.declared is None:
        warnings.warn(
            f"{instance.name} does not say what other traffic it was imported with, so none is "
            "taken off the fitted chain's rates. If it had some, import it again.",
            stacklevel=2,
        )
    other = old.declared.other_traffic if old.declared else 0.0
    rate = declared_rates(instance)[old.initial_state]
    first = (60 * start.hour + start.minute) // chain.period_minutes
    levels = chains.spread_rates(
        _rates_left(chain, other), chain.period_minutes, first, instance.horizon + 1
    )
    times = [period_start(instance, period) or start for period in range(instance.horizon)]
    return Capacity(
        _one_if_constant(levels),
        _one_if_constant(chains.matrices_at(chain, times)),
        int(abs(np.array(chain.rates) - rate).argmin()),
        Declared(chain.states, chain.rates, other, chain.source),
    )


def _periods(minutes: float, flag: str, period: int) -> int:
    whole, rest = divmod(checks.real_number(minutes, flag, 0, MAX_HORIZON * period), period)
    if rest:
        raise InputError(
            f"{flag} is {minutes:g} minutes, which is not a whole number of {period}-minute "
            f"periods. Use {whole * period:.0f} or {(whole + 1) * period:.0f}."
        )
    return int(whole)


def _note_rules(instance: Instance, grid: Grid) -> None:
    tally = grid.schedule.tally
    if instance.max_hold is not None:
        tally.notes.append(
            f"No flight is held for over {instance.max_hold * grid.period:,} minutes."
        )
    for prices, what in (
        (instance.ground_cost, "A flight's first, second, ... period on the ground costs"),
        (instance.air_cost, "Each period, the first, second, ... flight in the air queue costs"),
    ):
        if isinstance(prices, tuple):
            shown = listed([f"{price:g}" for price in prices])
            tally.notes.append(f"{what} {shown}; the last price repeats.")
    if instance.notice:
        free = [flight for flight in instance.flights if not flight.exempt]
        early = sum(not instance.can_hold(flight) for flight in free)
        tally.notes.append(
            f"Holds need {instance.notice * grid.period:,} minutes' notice. Flights that are not "
            f"exempt but leave on time, being due out before {grid.time(instance.notice):%H:%M}: "
            f"{early:,}." + " To decide on them too, open --window earlier." * (early > 0)
        )
        if free and early == len(free):
            tally.warn("every flight leaves before --notice could reach it, so none can be held.")


def _chain(
    capacity: Chain | files.FilePath | Sequence[float], period: int | None
) -> tuple[Chain, str, str]:
    """Return the chain, a note for the user, and its source for the instance to keep."""
    period = None if period is None else chains.check_period(period)
    if isinstance(capacity, Sequence | np.ndarray) and not isinstance(capacity, str):
        return (
            chains.default_chain(capacity, period or chains.DEFAULT_PERIOD_MINUTES),
            "The weather follows the default chain, not this airport's own; ghp fit makes that.",
            "the default chain, which is fitted to nothing",
        )
    chain = load_chain(capacity)
    if period not in (None, chain.period_minutes):
        raise InputError(
            f"the chain has periods of {chain.period_minutes} minutes, not {period}. "
            f"Fit it again with --period-minutes {period}."
        )
    days = f", fitted to {chain.first_day} to {chain.last_day}" if chain.first_day else ""
    return chain, f"Capacity follows the given chain{days}.", chain.source


def _rates_left(chain: Chain, other_traffic: float) -> list[float]:
    other = checks.real_number(other_traffic, "--other-traffic", 0, chains.MAX_RATE)
    if other >= max(chain.rates):
        raise InputError(
            f"--other-traffic {other:g} leaves no capacity. Keep it under {max(chain.rates):g}."
        )
    return [max(0.0, rate - other) for rate in chain.rates]


def _fit_horizon(
    grid: Grid,
    chain: Chain,
    rates: list[float],
    initial: int,
    flights: list[Flight],
    given: int | None,
) -> tuple[int, Longs, Floats]:
    """Return the horizon, with the capacity levels and transition matrices up to it.

    It ends an hour after the air queue would clear with no holds and the worst state throughout.
    If that takes over two days, it goes by the expected queue instead, up to a week.
    """
    landings = [flight.departure + flight.duration for flight in flights]
    last, a_day, opening = max(landings), cells.DAY // grid.period, grid.time(0)
    spare = -(-_SPARE_MINUTES // grid.period)
    count = max(last + _LONGEST_WAIT_DAYS * a_day + spare, given or 0) + 1
    check_table_size(count * len(rates) ** 2)
    arrivals = np.bincount(landings, minlength=count)
    first = (60 * opening.hour + opening.minute) // grid.period
    levels = chains.spread_rates(rates, grid.period, first, count)
    transition = chains.matrices_at(chain, [grid.time(period) for period in range(count - 1)])

    worst = backlog(arrivals - levels.min(axis=1))  # no path's queue is longer
    queue = int(backlog(arrivals - levels.max(axis=1)).max())
    overloaded = queue > max(_LONG_QUEUE, _LONG_WAIT_HOURS * max(rates))
    if overloaded:
        warnings.warn(
            f"the rates are too low for this schedule: even at the best, {max(rates):g} landings "
            f"an hour, {queue:,} flights would be waiting at once. Check that --rates or the chain "
            "counts landings an hour and not a quarter hour (ghp fit --rate-minutes 15), and that "
            "the rows are one day's flights (--date), each listed once (--merge-codeshares).",
            stacklevel=3,
        )
    elif max(rates) > chains.HIGHEST_REAL_RATE:
        warnings.warn(f"{chains.too_high(max(rates))} Check --rates or the chain.", stacklevel=3)
    elif not worst.any():
        warnings.warn(
            "capacity never binds: no flight waits even in the worst state, so every delay cost "
            "is 0. BTS lists only part of an airport's traffic; give the rest with "
            "--other-traffic LANDINGS_AN_HOUR, or check the rates.",
            stacklevel=3,
        )
    clear = np.flatnonzero(worst[last : last + _WORST_CASE_DAYS * a_day + 1] == 0)
    if not len(clear):  # the worst state all but closes the airport, so go by the chances
        expected = expected_excess(arrivals[:, None] - levels, transition, initial, [0])[:, 0]
        clear = np.flatnonzero(expected[last : count - spare] < _CLEARED)
    if not len(clear) and not overloaded:
        warnings.warn(
            f"the queues do not clear within {_LONGEST_WAIT_DAYS} days of the last arrival. "
            "Check that the rates are landings an hour.",
            stacklevel=3,
        )
    elif len(clear) and given is not None and given < last + clear[0]:
        warnings.warn(
            f"--horizon {given} is too short for the queues to clear, which can take until period "
            f"{last + clear[0]}. Delay after the horizon is free, so costs will be too low.",
            stacklevel=3,
        )
    horizon = given or (last + int(clear[0]) + spare if len(clear) else count - 1)
    return horizon, levels[: horizon + 1], transition[:horizon]


def _one_if_constant(by_period: np.ndarray) -> np.ndarray:
    return by_period[0] if (by_period == by_period[0]).all() else by_period
