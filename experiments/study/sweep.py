"""The plots of a study that varies parameters: costs, and paired differences from the first."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.display.figures import add_legend, label, panels, series_style
from experiments.report.sections import Plot
from experiments.study.table import Row, varying
from experiments.study.variations import EXEMPTION, IN_PERIODS, PARAMETERS, PLANNED, minutes_in

MAX_PANELS, MAX_POINTS, MAX_POLICIES = 6, 24, 16


def sweep_plots(rows: Sequence[Row]) -> list[Plot]:
    keys = sorted(varying(rows, PARAMETERS), key=lambda key: -len(_values(rows, key)))
    if not 1 <= len(keys) <= 2 or len(_values(rows, keys[0])) > MAX_POINTS:
        return []
    return [*_difference_plot(rows, *keys), *(_cost_plot(rows, *keys) if len(keys) == 1 else ())]


def _values(rows: Sequence[Row], key: str) -> list[Any]:
    return list({str(row[key]): row[key] for row in rows}.values())


def _title(key: str) -> str:
    return "longest hold" if key == "max_hold" else key.replace("_", " ")


def _value_text(key: str, value: Any, period_minutes: int | None) -> str:
    minutes, is_number = minutes_in(value), isinstance(value, int | float)
    if is_number and key == EXEMPTION:
        minutes = value
    elif is_number and period_minutes and key.removeprefix(PLANNED) in IN_PERIODS:
        minutes = value * period_minutes
    if minutes is None:
        return label(str(value))
    return f"{minutes / 60:g} h" if minutes >= 60 and not minutes % 30 else f"{minutes:g} min"


def _label_values(axes: Axes, key: str, values: Sequence[Any], minutes: int | None) -> None:
    axes.set_xticks(range(len(values)), [_value_text(key, value, minutes) for value in values])
    in_periods = key.removeprefix(PLANNED) in IN_PERIODS and not minutes
    axes.set_xlabel(_title(key) + " (periods)" * in_periods)
    axes.grid(axis="y", color="0.9")


def _difference_plot(rows: Sequence[Row], key: str, second: str | None = None) -> list[Plot]:
    """Draw a line for each policy, or in a panel for each policy, one for each second value."""
    paired = [row for row in rows if row["gap_to_first_value"] is not None]
    if len(_values(paired, key)) < 2 or len(_values(paired, second or "policy")) > MAX_POLICIES:
        return []
    values, lines = _values(rows, key), [*map(str, _values(paired, second or "policy"))]
    places, several_seeds = [*map(str, values)], bool(varying(rows, ["seed"]))
    by_panel: dict[str, list[Row]] = {}
    for row in paired:
        title = label(row["instance"]) + f", seed {row['seed']}" * several_seeds
        by_panel.setdefault(title + f": {label(row['policy'])}" * bool(second), []).append(row)
    shown = list(by_panel)[:MAX_PANELS]
    figure, stacked = panels(0.6 + 3.0 * len(shown), len(shown))
    drawn: dict[str, Any] = {}
    for axes, title in zip(stacked, shown, strict=True):
        minutes = by_panel[title][0]["period_minutes"]
        axes.axhline(0, color="0.6", linewidth=1)
        for index, line in enumerate(lines):
            if own := [row for row in by_panel[title] if str(row[second or "policy"]) == line]:
                gaps = [(r["gap_to_first_value"], r["gap_to_first_value_ci95"] or 0) for r in own]
                at, style = [places.index(str(r[key])) for r in own], series_style(index, True)
                name = (
                    f"{_title(second)} {_value_text(second, own[0][second], minutes)}"
                    if second
                    else line
                )
                drawn[name] = axes.errorbar(at, *np.transpose(gaps), capsize=2, **style)[0]
        _label_values(axes, key, values, minutes)
        axes.set_ylabel("cost less the first setting's")
        axes.set_title(title, fontsize=10)
    add_legend(figure, drawn.values(), drawn)
    caption = (
        "Each policy's mean cost less its own in the first setting, path by path, with 95% "
        "intervals. The values stand in the study's order, evenly spaced."
    ) + f" These are the first {len(shown)} panels." * (len(shown) < len(by_panel))
    name = f"difference-by-{key.replace('_', '-')}"
    return [Plot(name, f"The difference by {_title(key)}", caption, figure)]


def _cost_plot(rows: Sequence[Row], key: str) -> list[Plot]:
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    if len(policies) > MAX_POLICIES:
        return []
    every = list(dict.fromkeys((row["instance"], row["seed"]) for row in rows))
    shown, seeds = every[:MAX_PANELS], {seed for _, seed in every}
    figure, stacked = panels(0.6 + 3.3 * len(shown), len(shown))
    drawn: dict[str, Any] = {}
    for axes, (instance, seed) in zip(stacked, shown, strict=True):
        own = [row for row in rows if (row["instance"], row["seed"]) == (instance, seed)]
        drawn |= _panel(axes, own, policies)
        _label_values(axes, key, _values(rows, key), own[0]["period_minutes"])
        axes.set_title(label(instance) + f", seed {seed}" * (len(seeds) > 1), fontsize=10)
    add_legend(figure, drawn.values(), drawn)
    caption = (
        "Costs have 95% intervals unless they are exact. No policy's expected cost lies below a "
        "proven bound. The values stand in the study's order, evenly spaced."
    ) + f" These are the first {len(shown)} panels." * (len(shown) < len(every))
    return [Plot(f"cost-by-{key.replace('_', '-')}", f"Cost by {_title(key)}", caption, figure)]


def _panel(axes: Axes, rows: Sequence[Row], policies: Sequence[str]) -> dict[str, Any]:
    """Plot costs and bounds. On given paths, plot only means: the chain's bound does not apply."""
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
    axes.set_ylabel("expected cost" if sampled else "mean cost on the given paths")
    return drawn
