"""Advice in words and tables, for the terminal, a CSV file and the report."""

import functools
from collections.abc import Iterator, Sequence

from experiments.advice.programme import Hour
from experiments.advice.rates import hourly_rates
from experiments.advice.results import Advice, LikelyDeparture
from experiments.comparison.who_pays import time_text
from experiments.display.clock import clock_times
from experiments.display.terminal import (
    interval,
    labelled_cost,
    labelled_lines,
    number,
    rounded_down,
    table,
    table_of,
)
from ghp_env import Situation, files
from ghp_env.clock import period_start
from ghp_env.instance import LABELS
from ghp_env.situation import flight_time

LIMITS = (
    "This is a research tool, not for operational use. It models one airport, takes flight times "
    "and the chain of capacities as known, and counts no cost after the day's end. It knows "
    "nothing of fuel, crews, connections, airspace or fairness between airlines."
)
COLUMNS = (
    *("index", "flight", "carrier", "origin", "advice", "scheduled_departure"),
    *("p10_departure", "p50_departure", "p90_departure", "p50_delay_minutes"),
    *("scheduled_period", "p10", "p50", "p90"),
    *("scheduled_arrival", "p10_arrival", "p50_arrival", "p90_arrival"),
)

Rows = list[dict[str, str]]


def time_of(now: Situation, period: int) -> str:
    """Return a period's time, like 07:15, or like 07:15 +1 if it is on another day."""
    today, then = (period_start(now.day, each) for each in (now.period, period))
    if today is None or then is None:
        return f"period {period}"
    days = (then.date() - today.date()).days
    changed = then.utcoffset() != today.utcoffset()
    return f"{then:%H:%M}" + f" {then:%Z}" * changed + f" {days:+}" * bool(days)


def _leaving(now: Situation, period: int) -> str:
    return time_of(now, period) + " or later" * (period >= now.day.horizon)


def _count(flights: int) -> str:
    return f"{flights:,} flight" + "s" * (flights != 1)


def heading(now: Situation) -> str:
    time = clock_times(now.day, now.period)[0]
    when = f"at {time} (period {now.period})" if time else f"in period {now.period}"
    return f"{now.day.name} {when}"


def weather(now: Situation) -> str:
    rates = hourly_rates(now.day, now.period)
    rate = f", at {rates[now.state]:.4g} landings an hour" if rates else ""
    return f"The airport is in state {now.state}{rate}, with {_count(now.air_queue)} circling."


def decision(advice: Advice) -> str:
    now = advice.situation
    time = time_of(now, now.next_departures)
    when = f"At {time}" if period_start(now.day, 0) else f"In {time}"
    return f"{when}, release {_count(len(advice.release))} and hold {len(advice.hold):,}."


def flight_tables(advice: Advice) -> Iterator[tuple[str, Rows]]:
    """Yield the title and rows of the Release and Hold tables, leaving out an empty one."""
    now, likely = advice.situation, {flight.place: flight for flight in advice.flights}
    for title, places in (("Release", advice.release), ("Hold", advice.hold)):
        places = sorted(places, key=lambda place: now.day.flights[place].departure)
        rows = _labels(now, places)
        for row, place in zip(rows, places, strict=True):
            flight, cuts = now.day.flights[place], likely[place]
            delay = time_text(_delay(now, cuts), now.day.period_minutes)
            row["scheduled"] = time_of(now, flight.departure - flight.waited)
            if title == "Hold":
                row["likely departure"] = _leaving(now, cuts.p50)
                row["80% range"] = f"{time_of(now, cuts.p10)} to {_leaving(now, cuts.p90)}"
                row["likely delay"] = delay
            else:
                row["delay"] = "exempt" if flight.exempt else delay
        if rows:
            yield title, rows


def _labels(now: Situation, places: Sequence[int]) -> Rows:
    """Return a row of labels for each flight, without the columns that are empty for all."""
    flights = [now.day.flights[place] for place in places]
    used = [name for name in LABELS[1:] if any(getattr(flight, name) for flight in flights)]
    return [
        {"flight": flight.id or f"#{place}"} | {name: getattr(flight, name) or "" for name in used}
        for place, flight in zip(places, flights, strict=True)
    ]


def _delay(now: Situation, likely: LikelyDeparture) -> int:
    flight = now.day.flights[likely.place]
    return flight.waited + likely.p50 - flight.departure


def outlook(advice: Advice) -> str:
    now = advice.situation
    later = [f for f in advice.flights if now.earliest(f.place) > now.next_departures]
    if not advice.flights:
        return "No flight is left to leave."
    held = sum(flight.p50 > now.earliest(flight.place) for flight in later)
    return (
        f"Of the {_count(len(later))} due later, {held:,} will probably be held. " * bool(later)
        + f"Likely times are estimates from {advice.episodes:,} sampled paths of the weather."
    )


def forecast_rows(advice: Advice) -> Rows:
    now = advice.situation
    return [
        {
            "from": time_of(now, row.first),
            "until": time_of(now, row.until),
            "means": f"at most {row.rate:g} landings an hour, whatever the state"
            if row.chance is None
            else f"a chance of {100 * row.chance:g}% of a state of {row.rate:g} an hour or fewer",
        }
        for row in advice.forecast
    ]


def busy_hours(advice: Advice) -> list[Hour]:
    """Return the programme without the empty hours at its end."""
    busy = [at for at, hour in enumerate(advice.programme) if hour.unheld or hour.arrivals >= 0.05]
    return advice.programme[: 1 + max(busy, default=0)]


def programme_rows(advice: Advice) -> Rows:
    now = advice.situation
    return [
        {
            "from": time_of(now, hour.start),
            "until": time_of(now, hour.start + hour.periods),
            "if nobody is held": f"{hour.unheld:,}",
            "arrivals as advised": interval(hour.arrivals, hour.arrivals_ci95, 2),
        }
        for hour in busy_hours(advice)
    ]


def programme_note(advice: Advice) -> str:
    circling = " Flights that circle now are not among them." * bool(advice.situation.air_queue)
    return f"Arrivals are means over sampled paths, with 95% intervals.{circling}"


def cost_lines(advice: Advice) -> dict[str, str]:
    lines = {
        "policy": advice.policy + (f" ({advice.note})" if advice.note else ""),
        "expected cost from now": labelled_cost(advice.cost, advice.kind, advice.ci95, 3),
    }
    if advice.is_optimal():
        lines["lower bound"] = "the same: this advice is proven optimal"
    elif advice.lower_bound is not None:
        lines["lower bound"] = f"{rounded_down(advice.lower_bound, 3)} (proven, for every policy)"
        if advice.percent_above is not None:
            spread = f" ± {advice.percent_ci95:.2f}%" if advice.ci95 else ""
            lines["above the bound"] = f"{advice.percent_above:z.2f}%{spread}"
    if advice.no_hold_cost is not None:
        lines["holding nobody"] = f"{number(advice.no_hold_cost)} (exact)"
    return lines


def advice_text(advice: Advice) -> str:
    now = advice.situation
    tables = [
        f"{title}\n" + table(list(rows[0]), [list(row.values()) for row in rows], len(rows[0]) - 1)
        for title, rows in flight_tables(advice)
    ]
    opening = f"{heading(now)}\n{weather(now)}\n{decision(advice)}"
    if advice.forecast:
        tables.insert(0, f"Forecast\n{table_of(forecast_rows(advice), 3)}")
    tables.append(f"Programme\n{table_of(programme_rows(advice), 2)}\n{programme_note(advice)}")
    return "\n\n".join(
        [opening, *tables, outlook(advice), labelled_lines(cost_lines(advice)), LIMITS]
    )


def table_rows(advice: Advice) -> Iterator[Sequence[object]]:
    """Yield `COLUMNS` for each flight that is still to leave, by its scheduled departure."""
    now, day = advice.situation, advice.situation.day
    decided = dict.fromkeys(advice.release, "release") | dict.fromkeys(advice.hold, "hold")
    clock = functools.cache(lambda period: clock_times(day, period)[0])
    due = [flight.departure - flight.waited for flight in day.flights]
    for likely in sorted(advice.flights, key=lambda likely: due[likely.place]):
        place, flight = likely.place, day.flights[likely.place]
        labels = flight.id or f"#{place}", flight.carrier, flight.origin
        periods = due[place], *likely[1:]
        yield [
            place,
            *(files.spreadsheet_text(label or "") for label in labels),
            decided.get(place, "exempt" if flight.exempt else "not yet due"),
            *map(clock, periods),
            _delay(now, likely) * day.period_minutes if day.period_minutes else "",
            *periods,
            *(clock(period + flight_time(flight)) for period in periods),
        ]
