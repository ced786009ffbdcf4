"""Who pays for a policy: how long flights wait, and how many circle."""

from collections.abc import Iterable, Mapping
from typing import Any

from experiments.display.terminal import number
from ghp_env import Instance
from ghp_env.simulator.running import Outcomes

LONG_HOLD = 180  # minutes
_PERCENTILES = (50, 90, 99)
_HOLDS = (*(f"hold_p{percent}" for percent in _PERCENTILES), "longest_hold")
FIGURES = ("held_share", *_HOLDS, *(f"{name}_minutes" for name in _HOLDS), "longest_air_queue")

Figures = Mapping[str, Any]


def who_pays(instance: Instance, outcomes: Outcomes) -> dict[str, Any]:
    """`FIGURES`, over every flight of every episode. A flight that is not held counts as 0."""
    shares, minutes = outcomes.held_at_least, instance.period_minutes
    periods = [int((shares > (100 - percent) / 100).sum()) for percent in _PERCENTILES]
    holds = dict(zip(_HOLDS, [*periods, len(shares)], strict=True))
    return {
        "held_share": float(shares[0]) if len(shares) else 0.0,
        **holds,
        **{f"{name}_minutes": minutes and minutes * hold for name, hold in holds.items()},
        "longest_air_queue": int(outcomes.longest_air_queue.max()),
    }


def time_text(periods: int, period_minutes: int | None) -> str:
    if period_minutes:
        return f"{periods * period_minutes:,} min"
    return f"{periods:,} period" + ("" if periods == 1 else "s")


def _hold_text(figures: Figures, name: str) -> str:
    if (minutes := figures[f"{name}_minutes"]) is not None:
        return time_text(minutes, 1)
    return "-" if figures[name] is None else time_text(figures[name], None)


def columns(figures: Figures) -> dict[str, str]:
    """By heading."""
    share = figures["held_share"]
    return {
        "flights held": "-" if share is None else f"{share:.1%}",
        "median hold": _hold_text(figures, "hold_p50"),
        "hold p90": _hold_text(figures, "hold_p90"),
        "hold p99": _hold_text(figures, "hold_p99"),
        "longest hold": _hold_text(figures, "longest_hold"),
        "longest air queue": number(figures["longest_air_queue"], 0),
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
