"""The plots of one comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.comparison.results import Comparison, PolicyResult
from experiments.display.clock import times_of_day
from experiments.display.figures import COLOURS, add_legend, label, panels, series_style
from experiments.display.terminal import interval
from experiments.report.exhibits import Exhibit, first_paths
from ghp_env import Instance
from ghp_env.core.model import Floats, Ints
from ghp_env.core.unheld import scheduled_arrivals
from ghp_env.instance import has_factors
from ghp_env.paths import path_capacities

_PATH_POLICIES = 3


def row_axes(names: Sequence[str], row_height: float = 0.32) -> tuple[Figure, Axes]:
    """Return a figure and its axes, with one row for each name, from the top down."""
    figure, (axes,) = panels(1.1 + row_height * len(names))
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="x", color="0.9")
    return figure, axes


def write_beside_rows(axes: Axes, texts: Sequence[str]) -> None:
    """Write a text to the right of each row of `row_axes`."""
    side = axes.secondary_yaxis("right")
    side.set_yticks(range(len(texts)), texts)
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)


def demand_figure(comparison: Comparison) -> Figure:
    instance = comparison.instance
    return demand_and_capacity(instance, path_capacities(instance.model, first_paths(comparison)))


def demand_and_capacity(
    instance: Instance, capacity: Ints, advised: Floats | None = None
) -> Figure:
    """Plot arrivals against `capacity[path, period]`, and any `advised` arrivals by period."""
    figure, (axes,) = panels(3.0)
    periods = capacity.shape[1]
    edges = np.arange(periods + 1) - 0.5
    low, high = np.quantile(capacity, [0.1, 0.9], axis=0, method="inverted_cdf")
    arrivals, exempt = scheduled_arrivals(instance.model)[:periods], instance.model.exempt[:periods]
    drawn = {"scheduled arrivals": axes.stairs(arrivals, edges, fill=True, color="0.72")}
    if exempt.any():
        fixed = "of them, exempt" if advised is None else "of them, settled or exempt"
        drawn[fixed] = axes.stairs(exempt, edges, fill=True, color="0.4")
    drawn["mean capacity"] = axes.stairs(
        capacity.mean(axis=0), edges, baseline=None, color=COLOURS[0], linewidth=2
    )
    drawn["10th to 90th percentile"] = axes.stairs(
        high, edges, baseline=low, fill=True, color=COLOURS[0], alpha=0.18
    )
    if advised is not None:
        drawn["mean arrivals as advised"] = axes.stairs(
            advised[:periods], edges, baseline=None, color=COLOURS[1], linewidth=2
        )
    unit = "period" if advised is None else "periods from now"
    axes.set(xlabel=unit, ylabel="flights a period", xlim=edges[[0, -1]], ylim=(0, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    _label_by_the_clock(axes, instance)
    add_legend(figure, drawn.values(), drawn)
    return figure


def _label_by_the_clock(axes: Axes, instance: Instance, ticks_at_most: int = 6) -> None:
    """Label the x axis with any clock times, on whole hours if enough periods begin on one."""
    if times := times_of_day(instance)[: round(axes.get_xlim()[1] + 0.5)]:
        hours = [period for period, time in enumerate(times) if time.endswith(":00")]
        ticks = hours if len(hours) > 2 else range(len(times))
        ticks = ticks[:: -(-len(ticks) // ticks_at_most)]
        axes.set_xticks(np.array(ticks) - 0.5, [times[period] for period in ticks])
        axes.set_xlabel("local time")


def path_figure(
    instance: Instance, capacity: Ints, traces: Sequence[tuple[str, dict[str, list[Any]]]]
) -> Figure:
    """Plot one path's weather, and beside it the queues of the first few policies."""
    traces = traces[:_PATH_POLICIES]
    figure, (weather, *queues) = panels(2.7, 1, 1 + len(traces), 3 + 3 * len(traces), sharey=True)
    edges, arrivals = np.arange(instance.horizon + 2) - 0.5, scheduled_arrivals(instance.model)
    drawn = {
        "scheduled arrivals": weather.stairs(arrivals, edges, fill=True, color="0.72"),
        "capacity": weather.stairs(capacity, edges, baseline=None, color="k", linewidth=1.5),
    }
    weather.set_title("Demand and one run of the weather", fontsize=10)
    for axes, (name, trace) in zip(queues, traces, strict=True):
        ground, both = trace["ground"], np.add(trace["ground"], trace["air"])
        drawn["held on the ground"] = axes.stairs(ground, edges, fill=True, color=COLOURS[0])
        drawn["circling"] = axes.stairs(both, edges, baseline=ground, fill=True, color=COLOURS[3])
        axes.set_title(f"{label(name)}: cost {trace['cost'][-1]:,.6g}", fontsize=10, wrap=True)
    for axes in figure.axes:
        axes.set(xlabel="period", xlim=edges[[0, -1]])
        axes.locator_params(integer=True, nbins=5)
        _label_by_the_clock(axes, instance, ticks_at_most=4)
    weather.set_ylabel("flights")
    add_legend(figure, drawn.values(), drawn)
    return figure


def gap_figure(results: Sequence[PolicyResult]) -> Figure:
    figure, axes = row_axes([result.name for result in results])
    axes.axvline(0, color="0.3", linewidth=1)
    for row, result in enumerate(results):
        axes.errorbar(result.gap or 0, row, xerr=result.gap_ci95, capsize=3, **series_style(row))
    write_beside_rows(axes, [interval(r.gap, r.gap_ci95, 2) for r in results])
    axes.set_xlabel(f"cost above {label(results[0].name)} (paired, with 95% interval)")
    return figure


def distribution_figure(results: Sequence[PolicyResult]) -> Figure:
    figure, axes = row_axes([result.name for result in results])
    for row, result in enumerate(results):
        assert result.costs is not None and result.mean is not None
        cuts = np.quantile(result.costs, [0.05, 0.25, 0.5, 0.75, 0.95], method="inverted_cdf")
        colour = series_style(row)["color"]
        drawn = {
            "5th to 95th percentile": axes.hlines(row, cuts[0], cuts[4], colour, linewidth=1.5),
            "middle half": axes.hlines(row, cuts[1], cuts[3], colour, linewidth=9),
            "median": axes.plot(cuts[2], row, "k|", markersize=11)[0],
            "mean": axes.plot(result.mean, row, "wo", markeredgecolor="k", markersize=5)[0],
            "mean of the worst 5%": axes.plot(result.cvar95 or 0, row, "kx", markersize=5)[0],
        }
        if not row:
            add_legend(figure, drawn.values(), drawn)
    axes.set_xlabel("cost of an episode")
    return figure


def trade_off_figure(comparison: Comparison, results: Sequence[PolicyResult]) -> Figure:
    figure, (axes,) = panels(3.8 + 0.07 * len(results))
    points = [(result.ground_delay or 0, result.air_delay or 0) for result in results]
    handles: list[Any] = [
        axes.errorbar(*point, r.air_delay_ci95, r.ground_delay_ci95, **series_style(index))[0]
        for index, (point, r) in enumerate(zip(points, results, strict=True))
    ]
    names, instance = [result.name for result in results], comparison.instance
    ground, air = instance.ground_cost, instance.air_cost
    if (
        isinstance(ground, float)
        and isinstance(air, float)
        and (ground or air)
        and not has_factors(instance)
    ):
        slope = -ground / air if air else np.inf
        handles.append(axes.axline(points[0], slope=slope, color="0.5", linestyle=":"))
        names.append(f"as costly as {names[0]}")
    axes.set(xlabel="ground delay (flight-periods)", ylabel="air delay (flight-periods)")
    add_legend(figure, handles, names)
    return figure


def reversals_figure(results: Sequence[PolicyResult]) -> Figure:
    figure, (axes,) = panels(3.8 + 0.07 * len(results))
    axes.axhline(0, color="0.8", linewidth=1)
    handles = [
        axes.errorbar(r.reversals, r.gap, r.gap_ci95, r.reversals_ci95, **series_style(index))[0]
        for index, r in enumerate(results)
    ]
    axes.set_xlabel("reversals of scheduled order a day (with 95% interval)")
    axes.set_ylabel("cost above the first policy (paired)")
    add_legend(figure, handles, [result.name for result in results])
    return figure


def _time_unit(instance: Instance) -> tuple[int, str]:
    return (instance.period_minutes, "minutes") if instance.period_minutes else (1, "periods")


def holds_figure(instance: Instance, results: Sequence[PolicyResult]) -> Figure:
    figure, (axes,) = panels(3.6 + 0.07 * len(results))
    (length, unit), handles = _time_unit(instance), []
    for index, result in enumerate(results):
        percent = 100 * np.array(result.held_at_least or [])
        style = series_style(index, joined=True)
        holds = length * np.arange(1, len(percent) + 1)
        handles += axes.plot(holds, percent, markevery=[-1] if len(holds) else None, **style)
    axes.set(xlabel=f"hold ({unit})", ylabel="flights held at least so long (%)", yscale="log")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10]))
    axes.yaxis.set_major_formatter("{x:g}")
    low, high = axes.get_ylim()
    axes.yaxis.set_minor_formatter("{x:g}" if high < 20 * low else "")
    axes.grid(axis="y", color="0.9")
    add_legend(figure, handles, [result.name for result in results])
    return figure


def duration_figure(
    instance: Instance, names: Sequence[str], exhibits: Sequence[Exhibit]
) -> Figure:
    figure, (axes,) = panels(3.6 + 0.07 * len(names))
    (length, unit), handles = _time_unit(instance), []
    for index, exhibit in enumerate(exhibits):
        duration, _, mean, ci95 = length * np.array(exhibit.by_duration, float).T
        style = series_style(index, joined=True)
        handles.append(axes.errorbar(duration, mean, np.nan_to_num(ci95), **style)[0])
    axes.set(xlabel=f"flight length ({unit})", ylabel=f"ground delay a flight ({unit})")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, handles, names)
    return figure


def grouped_bars(
    rows: Sequence[str],
    names: Sequence[str],
    values: Any,
    ci95: Any,
    unit: str,
    first_style: int = 0,
) -> Figure:
    """Plot a bar for each name in each row. `values` and `ci95` are [name, row], NaN if missing."""
    figure, axes = row_axes(rows, 0.16 + 0.135 * len(names))
    height, handles = 0.84 / len(names), []
    for index in range(len(names)):
        places = np.arange(len(rows)) + (index - (len(names) - 1) / 2) * height
        lap, colour = divmod(first_style + index, len(COLOURS))
        style: dict[str, Any] = {"color": COLOURS[colour], "hatch": "///" * (lap % 2)}
        errors = np.nan_to_num(ci95[index])
        bars = axes.barh(places, values[index], height, xerr=errors, error_kw={"lw": 0.8}, **style)
        texts = [f"{value:z,.{1 if unit else 2}f}{unit}" for value in values[index]]
        axes.bar_label(bars, texts, padding=3, fontsize=7.5)
        handles.append(bars)
    axes.margins(x=0.1)
    add_legend(figure, handles, names)
    return figure


def labelled_delays_figure(
    instance: Instance, names: Sequence[str], delays: Sequence[list[list[Any]]], kind: str
) -> Figure:
    """Return bars for each policy's delays by carrier or by class, as an `Exhibit` has them."""
    rows = [
        f"{label if isinstance(label, str) else f'{label:.3g}'} ({flights:,})"
        for label, flights, *_ in delays[0]
    ]
    length, unit = _time_unit(instance)
    values = length * np.array([[row[2:] for row in own] for own in delays], float)
    figure = grouped_bars(rows, names, values[..., 0], values[..., 1], "")
    figure.axes[0].set(xlabel=f"ground delay a flight ({unit})", ylabel=f"{kind} (flights)")
    return figure
