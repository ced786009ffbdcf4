"""The plot of a study that varies one parameter: each policy's cost against it, with the bound."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.display.figures import add_legend, label, panels, series_style
from experiments.report.sections import Plot
from experiments.study.table import Row, varying
from experiments.study.variations import IN_PERIODS, NONE, PARAMETERS, PLANNED

MAX_PANELS, MAX_POINTS, MAX_POLICIES = 6, 24, 16


def sweep_plots(rows: Sequence[Row]) -> list[Plot]:
    if len(keys := varying(rows, PARAMETERS)) != 1:
        return []
    (key,) = keys
    values = list({str(row[key]): row[key] for row in rows}.values())
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    if len(values) > MAX_POINTS or len(policies) > MAX_POLICIES:
        return []
    every = list(dict.fromkeys((row["instance"], row["seed"]) for row in rows))
    shown, seeds = every[:MAX_PANELS], {seed for _, seed in every}
    figure, stacked = panels(0.6 + 3.3 * len(shown), len(shown))
    title = "longest hold" if key == "max_hold" else key.replace("_", " ")
    drawn: dict[str, Any] = {}
    for axes, (instance, seed) in zip(stacked, shown, strict=True):
        own = [row for row in rows if (row["instance"], row["seed"]) == (instance, seed)]
        drawn |= _panel(axes, own, policies)
        minutes = own[0]["period_minutes"]
        timed = key.removeprefix(PLANNED) in IN_PERIODS
        ticks = [_duration(v, minutes) if timed and minutes else label(str(v)) for v in values]
        axes.set_xticks(range(len(values)), ticks)
        axes.set_xlabel(title + " (periods)" * (timed and not minutes))
        axes.set_title(label(instance) + f", seed {seed}" * (len(seeds) > 1), fontsize=10)
    add_legend(figure, drawn.values(), drawn)
    caption = (
        "Costs have 95% intervals unless they are exact. No policy's expected cost lies below a "
        "proven bound. The values stand in the study's order, evenly spaced."
    ) + f" These are the first {len(shown)} panels." * (len(shown) < len(every))
    return [Plot(f"cost-by-{key.replace('_', '-')}", f"Cost by {title}", caption, figure)]


def _duration(periods: Any, period_minutes: int) -> str:
    if periods == NONE:
        return NONE
    minutes = periods * period_minutes
    return f"{minutes / 60:g} h" if minutes >= 60 and not minutes % 30 else f"{minutes:g} min"


def _panel(axes: Axes, rows: Sequence[Row], policies: Sequence[str]) -> dict[str, Any]:
    """On given paths it shows their means, which the chain's bound says nothing about."""
    sampled, drawn = rows[0]["sampled"], {}
    keys = ("model_cost", "model_cost_ci95") if sampled else ("mean", "ci95")
    for index, policy in enumerate(policies):
        if own := [row for row in rows if row["policy"] == policy]:
            cost, ci95 = (np.array([row[key] for row in own], float) for key in keys)
            style = series_style(index, joined=True)
            drawn[policy] = axes.errorbar(range(len(own)), cost, np.nan_to_num(ci95), **style)[0]
    bounds = list({row["setting"]: row["lower_bound"] for row in rows}.values())
    if sampled and any(bound is not None for bound in bounds):
        marks = np.array(bounds, float)
        drawn["proven lower bound"] = axes.plot(marks, "k_", markersize=18, zorder=1)[0]
    axes.grid(axis="y", color="0.9")
    axes.set_ylabel("expected cost" if sampled else "mean cost on the given paths")
    return drawn
