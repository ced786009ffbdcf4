"""Who pays for a policy: how long flights wait, and how far their order changes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from experiments.display.terminal import interval, number
from ghp_env import Instance
from ghp_env.instance import has_factors
from ghp_env.simulator.flight_log import FlightLog
from ghp_env.simulator.running import Outcomes
from oracle.evaluation.statistics import half_width

LONG_HOLD = 180  # minutes
_PERCENTILES = (50, 90, 99)
_HOLDS = (*(f"hold_p{percent}" for percent in _PERCENTILES), "longest_hold")
_AIR_WAITS = ("air_wait_p99", "longest_air_wait")
FIGURES = (
    *("held_share", *_HOLDS, *(f"{name}_minutes" for name in _HOLDS), "longest_air_queue"),
    *("reversals", "reversals_ci95", "mean_hold_of_held", "mean_hold_of_held_minutes"),
    *("share_at_limit", *_AIR_WAITS, *(f"{name}_minutes" for name in _AIR_WAITS)),
)
NO_CARRIER = "(none)"

Figures = Mapping[str, Any]


def who_pays(
    instance: Instance, outcomes: Outcomes, log: FlightLog | None, serial: bool = False
) -> dict[str, Any]:
    """Return `FIGURES`, and the delays by carrier and class. A flight not held has a hold of 0."""
    assert log is not None and log.episodes
    shares, minutes = outcomes.held_at_least, instance.period_minutes
    periods = [int((shares > (100 - percent) / 100).sum()) for percent in _PERCENTILES]
    times: dict[str, Any] = dict(zip(_HOLDS, [*periods, len(shares)], strict=True))
    circled = log.air_waits[::-1].cumsum()[::-1]  # [n]: flights that circled n periods or more
    times["air_wait_p99"] = int((100 * circled[1:] > circled[0]).sum())
    times["longest_air_wait"] = int(np.count_nonzero(circled[1:]))
    times["mean_hold_of_held"] = int(log.holds.sum()) / log.held if log.held else None
    has_limit = instance.max_hold is not None
    return {
        "held_share": float(shares[0]) if len(shares) else 0.0,
        **times,
        **{f"{name}_minutes": minutes and time and minutes * time for name, time in times.items()},
        "longest_air_queue": int(outcomes.longest_air_queue.max()),
        "reversals": float(log.reversals.mean()),
        "reversals_ci95": half_width(log.reversals, serial),
        "share_at_limit": log.at_limit / log.held if log.held and has_limit else None,
        "delay_by_carrier": _delay_by_carrier(instance, log),
        "delay_by_class": _delay_by_class(instance, log),
    }


def _delay_by_carrier(instance: Instance, log: FlightLog) -> dict[str, float]:
    """Return the mean hold of each carrier's flights that can be held, or 0 if it has none."""
    if not any(flight.carrier for flight in instance.flights):
        return {}
    holds: dict[str, list[float]] = {}
    for flight, hold in zip(instance.flights, (log.holds / log.episodes).tolist(), strict=True):
        holds.setdefault(flight.carrier or NO_CARRIER, []).extend(
            [hold] * instance.can_hold(flight)
        )
    return {carrier: sum(own) / max(1, len(own)) for carrier, own in sorted(holds.items())}


def _delay_by_class(instance: Instance, log: FlightLog) -> dict[str, float]:
    """Return the mean hold of the flights that can be held, by ground factor, if any has one."""
    factors = np.array([f.ground_factor * instance.can_hold(f) for f in instance.flights])
    classes = sorted(set(factors[factors > 0])) * has_factors(instance)
    return {f"{c:.12g}": float(log.holds[factors == c].mean() / log.episodes) for c in classes}


def time_text(periods: int, period_minutes: int | None) -> str:
    if period_minutes:
        return f"{periods * period_minutes:,} min"
    return f"{periods:,} period" + ("" if periods == 1 else "s")


def _hold_text(figures: Figures, name: str) -> str:
    if (minutes := figures[f"{name}_minutes"]) is not None:
        return time_text(minutes, 1)
    return "-" if figures[name] is None else time_text(figures[name], None)


def columns(figures: Figures) -> dict[str, str]:
    """Return the figures on holds and the air queue as text, keyed by column heading."""
    share = figures["held_share"]
    return {
        "flights held": "-" if share is None else f"{share:.1%}",
        "median hold": _hold_text(figures, "hold_p50"),
        "hold p90": _hold_text(figures, "hold_p90"),
        "hold p99": _hold_text(figures, "hold_p99"),
        "longest hold": _hold_text(figures, "longest_hold"),
        "longest air queue": number(figures["longest_air_queue"], 0),
    }


def fairness_columns(figures: Figures) -> dict[str, str]:
    """Return the figures on how fairly delay is shared as text, keyed by column heading."""
    minutes, periods = figures["mean_hold_of_held_minutes"], figures["mean_hold_of_held"]
    mean_hold = f"{periods or 0:,.1f} periods" if minutes is None else f"{minutes:,.0f} min"
    at_limit = figures["share_at_limit"]
    return {
        "reversals a day": interval(figures["reversals"], figures["reversals_ci95"], 1),
        "mean hold if held": "-" if periods is None else mean_hold,
        "of those, at the limit": "-" if at_limit is None else f"{at_limit:.1%}",
        "air wait p99": _hold_text(figures, "air_wait_p99"),
        "longest air wait": _hold_text(figures, "longest_air_wait"),
    }


def long_hold_warning(policies: Iterable[tuple[str, Figures]]) -> str | None:
    longest: dict[str, int] = {}
    for name, figures in policies:
        if (minutes := figures["longest_hold_minutes"] or 0) > LONG_HOLD:
            longest[name] = max(minutes, longest.get(name, 0))
    if not longest:
        return None
    holders = ", ".join(f"{name} for up to {minutes:,} min" for name, minutes in longest.items())
    return (
        f"some flights are held for over three hours: by {holders}. To limit holds, give "
        "`ghp import` the flag --max-hold MINUTES, or set the instance's max_hold, in periods."
    )
