"""Fit a capacity chain to an airport's history."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.clocks import instant, local
from ghp_env.airport.tables.cells import iso_date
from ghp_env.airport.tables.headers import FileHints
from ghp_env.airport.tables.reading import Reading
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather import chain as chains
from ghp_env.airport.weather.chain import Chain
from ghp_env.airport.weather.conditions_file import read_conditions
from ghp_env.airport.weather.diagnostics import HeldOut, Spells, held_out, spells
from ghp_env.airport.weather.estimation import Series, best_smoothing, count_steps, estimate
from ghp_env.airport.weather.history import read_history
from ghp_env.airport.weather.rate_groups import (
    TOO_COARSE,
    StateChoice,
    choose_states,
    group_rates,
    grouping,
    nearest_state,
)
from ghp_env.airport.weather.state_table import FLIGHT_CATEGORIES
from ghp_env.airport.weather.timeline import DEFAULT_MAX_GAP, UNKNOWN, Dates, History
from ghp_env.core.model import Floats, Longs
from ghp_env.errors import InputError

DEFAULT_STATES = 3
AUTO = "auto"
STRONG_GUST = 30  # knots
MAX_GROUPS = 20
MAX_PERIODS = 5_000_000


@dataclass(frozen=True, eq=False)
class Fit:
    """A chain and the evidence on it. Lists are by state."""

    chain: Chain
    tally: Tally
    transitions: int
    gaps: int
    shares: list[float]
    persistence: list[float]  # the chance of lasting another period, over all hours and seasons
    held_out: HeldOut | None  # None with too few days
    spells: list[Spells | None]
    reading: Reading
    sequence: Longs  # each period's state from the first day's midnight, and -1 in a gap
    state_choice: StateChoice | None = None  # with `states="auto"`


def fit_chain(
    history: files.FilePath,
    airport: str,
    rates: Sequence[float] | None = None,
    *,
    states: int | str | None = None,
    period_minutes: int = chains.DEFAULT_PERIOD_MINUTES,
    by_hour: bool = False,
    by_season: bool = False,
    smoothing: float | None = None,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    max_gap: float = DEFAULT_MAX_GAP,
    clock: str | None = None,
    first_month: str | None = None,
    hints: FileHints | None = None,
    conditions: files.FilePath | None = None,
    exclude: Dates = (),
    missing_rate: float | None = None,
) -> Fit:
    """Fit a chain to weather reports or recorded rates. The arguments are `ghp fit`'s flags.

    Args:
        history: The file of weather reports or arrival rates.
        airport: Its IATA, ICAO or FAA code.
        rates: Each state's landings an hour. Weather reports need three: for visual, marginal and
            instrument weather.
        states: How many states to group recorded rates into, if `rates` is not given. With `auto`,
            the fitting days choose.
        by_hour: Fit a matrix for each local hour.
        by_season: Fit a matrix for each season.
        first_day: The first local day to fit, like `2024-03-01`.
        last_day: The last one, which is included.
        hints: How to read a file that is not recognised.
        conditions: A file with your own states for weather reports, and their rates.
        exclude: Local days to treat as not recorded.
        missing_rate: A rate to treat as not recorded.

    Returns:
        A result whose `chain` goes to `import_schedule` or `save_chain`.
    """
    period = chains.check_period(period_minutes)
    first = None if first_day is None else iso_date(first_day, "--first-day")
    last = None if last_day is None else iso_date(last_day, "--last-day")
    if first and last and first > last:
        raise InputError(f"--first-day {first} is after --last-day {last}. Swap them.")
    if smoothing is not None:
        checks.real_number(smoothing, "--smoothing", 0, 1e9)
    if states is not None and rates is not None:
        raise InputError("--rates already sets the number of states. Leave out --states.")
    if conditions is not None and (rates is not None or states is not None):
        raise InputError(
            "--conditions gives the states and their rates. Leave out --rates and --states."
        )
    if isinstance(states, str) and states != AUTO:
        raise InputError(f"--states is {states!r}. Use a whole number, or {AUTO}.")
    groups = (
        states if states in (None, AUTO) else checks.whole_number(states, "--states", 1, MAX_GROUPS)
    )
    own, rates = (None, rates) if conditions is None else read_conditions(conditions)
    read = read_history(
        history, airport, clock, first_month, hints or FileHints(), own or FLIGHT_CATEGORIES
    )
    if own and read.basis != "weather":
        raise InputError(
            f"{history}: it records rates, and --conditions is for weather reports. Leave that "
            "out, and add --states auto."
        )
    read, airport = read.without(exclude, missing_rate).between(first, last), read.airport
    if read.rate_doubt:
        read.tally.warn(read.rate_doubt)
    if by_hour or by_season:
        read.require_calendar("a chain by hour or season", airport)
    instants = _period_starts(read, period)
    rows, stretches = read.latest(instants, period, max_gap)
    known = rows != UNKNOWN
    linked = np.append(known[:-1] & known[1:] & (stretches[:-1] == stretches[1:]), False)
    values = read.values[rows[known]]
    # With no step seen, only a history that never changes suggests a chain.
    if not linked.any() and (len(values) < 2 or np.ptp(values)):
        raise InputError(
            f"{history}: no two periods in a row are covered by rows at most {max_gap:g} hours "
            "apart. Give a longer history, or raise --max-gap if it lists only changes."
        )
    choice = choose_states(values) if groups == AUTO and read.basis == "rates" else None
    if own and rates:
        levels = tuple(rates)
        _check_own_states(read, own.names, levels, str(conditions))
    else:
        levels = _state_rates(read, values, rates, choice.states if choice else groups)
        _note_hazards(read)
    state = np.where(known, states_of(read, levels)[rows], UNKNOWN)
    series = Series(len(levels), period, state, linked, *_calendar(read, instants))
    by_fold = count_steps(series)
    counts = by_fold.sum(axis=0)
    if not linked.any():
        only = state[known][0]
        counts[..., only, only] = 1
    weight = best_smoothing(by_fold, by_season, by_hour) if smoothing is None else smoothing
    if by_hour or by_season:
        read.tally.notes.append(f"Smoothed with {weight:,g} borrowed transitions (--smoothing).")
    chain = Chain(
        rates=levels,
        transition=estimate(counts, by_season, by_hour, weight),
        period_minutes=period,
        basis=read.basis,
        airport=airport,
        first_day=read.day(0) if read.dated else None,
        last_day=read.day(-1) if read.dated else None,
        conditions=own,
        left_out=read.left_out,
    )
    if linked.any():
        _warn_of_unseen(chain, counts, read)
    else:
        read.tally.warn(
            "no transition was seen, so the chain is not fitted: every state simply leads to "
            f"{chain.states[only]}, which all its rows have. Use a longer history."
        )
    gaps = int((np.diff(read.times) > 60 * max_gap).sum())
    if 2 * gaps >= len(read.times):
        read.tally.warn(
            f"most of its rows are over {max_gap:g} hours apart, and no step between those is "
            "counted. Raise --max-gap if it lists only changes."
        )
    if read.dated:
        read.tally.notes.append(f"Fitted to the days {chain.first_day} to {chain.last_day}.")
    return Fit(
        chain,
        read.tally,
        transitions=len(series.steps),
        gaps=gaps,
        shares=(np.bincount(state[known], minlength=len(levels)) / known.sum()).tolist(),
        persistence=estimate(counts, False, False, 0)[0, 0].diagonal().tolist(),
        held_out=held_out(series, by_season, by_hour, smoothing),
        spells=spells(series, chain.transition),
        reading=read.reading,
        sequence=state,
        state_choice=choice,
    )


def states_of(history: History, rates: Sequence[float]) -> Longs:
    """Return the airport state of each row of the history."""
    if history.basis == "weather":
        return history.values.astype(np.int64)
    return nearest_state(history.values, rates)


def _period_starts(history: History, period: int) -> Longs:
    first, end = instant(history.day(0), 0, history.zone or UTC), history.times[-1] + period
    if (end - first) // period > MAX_PERIODS:
        raise InputError(
            f"{history.tally.file}: {history.day(0)} to {history.day(-1)} is over the limit of "
            f"{MAX_PERIODS:,} periods. Check the dates, or use a part of it."
        )
    return np.arange(first, end, period)


def _calendar(history: History, instants: Longs) -> Longs:
    """Return the local day, season and hour of each instant."""
    times = (local(moment, history.zone or UTC) for moment in instants.tolist())
    fields = ((time.toordinal(), chains.season_of(time.month), time.hour) for time in times)
    return np.fromiter(fields, np.dtype((np.int64, 3))).T.astype(np.int64)


def _state_rates(
    history: History, samples: Floats, given: Sequence[float] | None, groups: int | str | None
) -> tuple[float, ...]:
    if given is None and history.basis == "rates":
        rates = group_rates(samples, DEFAULT_STATES if groups is None else int(groups))
        if groups is None and (found := grouping(samples, rates)).error_share > TOO_COARSE:
            history.tally.warn(
                f"the default of {DEFAULT_STATES} states rounds its rates by {found.error:.1f} "
                f"landings an hour, or {found.error_share:.0%} of their mean. A policy sees only "
                "the state, so it may cost far more than it need. Add --states auto, or --states "
                f"{DEFAULT_STATES} to keep them."
            )
        return rates
    if given is None:
        raise InputError(
            f"{history.tally.file}: weather does not say how many flights can land. Give landings "
            "an hour in visual, marginal and instrument conditions, like --rates 48,40,32, or "
            "your own states with --conditions." + " Leave out --states." * (groups is not None)
        )
    rates = chains.check_rates(given, history.basis)
    if history.basis == "weather":
        chains.warn_if_rising(rates)
    if history.rate_doubt:
        return rates
    best = max(rates)
    if best > chains.HIGHEST_REAL_RATE:
        history.tally.warn(f"{chains.too_high(best)} Check --rates.")
    elif history.basis == "rates" and not samples.min() / 2 < best < 2 * samples.max():
        history.tally.warn(
            f"its rates run from {samples.min():g} to {samples.max():g} landings an hour, far from "
            f"the {best:g} in --rates. Give --rates in landings an hour; if the file counts those "
            "in a quarter hour, add --rate-minutes 15."
        )
    return rates


def _check_own_states(
    history: History, names: Sequence[str], rates: Sequence[float], file: str
) -> None:
    for state, name in enumerate(names):
        if state not in history.values:
            Tally(file).warn(
                f"no report of the fitting days falls in the state {name}, so the chain never "
                "enters it. Check its conditions, and whether an earlier row takes its reports."
            )
    if max(rates) > chains.HIGHEST_REAL_RATE:
        Tally(file).warn(f"{chains.too_high(max(rates))} Check the rates.")


def _note_hazards(history: History) -> None:
    """Count the thunder and strong gusts, which the three fixed states take no account of."""
    knots, thunder = history.hazards.T
    if (either := (knots >= STRONG_GUST) | (thunder > 0)).any():
        history.tally.notes.append(
            f"Reports with thunder: {int(thunder.sum()):,}. With wind or gusts of {STRONG_GUST} "
            f"knots or more: {(knots >= STRONG_GUST).sum():,}. The states ignore both, so "
            f"{(history.values[either] == 0).sum():,} of these count as visual. To give them "
            "states of their own, add --conditions FILE.csv."
        )


def _warn_of_unseen(chain: Chain, counts: Floats, history: History) -> None:
    pooled, tally = counts.sum(axis=(0, 1)), history.tally
    for state, (name, row) in enumerate(zip(chain.states, pooled, strict=True)):
        if chain.conditions and state not in history.values:
            continue  # it has a warning of its own
        if not row.any():
            tally.warn(
                f"no step from the state {name} was seen, so it leads to each state in proportion "
                "to its share. Use a longer history."
            )
        elif row[state] == row.sum() and len(pooled) > 1:
            tally.warn(f"the state {name} was never seen to end. Use a longer history.")
    missing = [name for name, part in zip(chains.SEASONS, counts, strict=True) if not part.any()]
    if len(chain.transition) > 1 and missing:
        tally.warn(f"it has no days in {listed(missing)}, where the whole history's chain is used.")
