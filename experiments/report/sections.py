"""A comparison as one section of a report: its words, tables, plots and stepper.

The *stepper* is the part of the page that steps through a path, period by period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from experiments.comparison.results import Comparison
from experiments.comparison.text import (
    cost_columns,
    day_name,
    delay_columns,
    legend,
    notes,
    other_cost_columns,
    paths_used,
    references,
    unlanded,
)
from experiments.comparison.who_pays import columns, fairness_columns
from experiments.display.clock import times_of_day
from experiments.display.terminal import number
from experiments.report import plots
from experiments.report.answer import answer
from experiments.report.exhibits import SHOWN_PATHS, Exhibit, first_paths, shown_paths
from experiments.report.history import history_figure
from experiments.report.method import method_paragraphs, method_rows
from experiments.report.problem import chain_table, problem_paragraphs
from ghp_env.core.unheld import scheduled_arrivals
from ghp_env.instance import has_factors
from ghp_env.paths import path_capacities, path_days


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    title: str
    caption: str
    figure: Figure
    on_page: bool = True


@dataclass(frozen=True)
class ReportTable:
    title: str
    rows: Sequence[dict[str, str]]  # keyed by column heading
    caption: str = ""
    before: Sequence[str] = ()  # paragraphs
    text_columns: int = 1


@dataclass(frozen=True)
class Section:
    title: str
    answer: str
    warning: str | None
    tables: Sequence[ReportTable]
    notes: Sequence[str]  # on the first table
    plots: Sequence[Plot] = ()
    stepper: dict[str, Any] | None = None


_DAY_COLUMNS = 3  # of the other policies
WHO_PAYS = (
    "Over every flight on every path; one that leaves on time has a hold of 0. “Hold p90” is the "
    "hold that 90% of them do not exceed. The air queue is in flights. More paths may show longer "
    "extremes."
)
FAIRNESS = (
    "A reversal is a pair of flights that reach the airport in periods whose order is the opposite "
    "of their scheduled ones. “At the limit” is the share of held flights that reach the longest "
    "hold. Air waits are of single flights, which land in order of arrival; 99% do not exceed "
    "“p99”. These figures are of the first 10,000 paths."
)


def comparison_section(title: str, comparison: Comparison, exhibits: Sequence[Exhibit]) -> Section:
    """Return a comparison's section of a report. `exhibits` has one for each policy that ran."""
    instance, ran = comparison.instance, comparison.ran
    problem = ReportTable("The problem", *chain_table(instance), problem_paragraphs(comparison))
    lead = title, answer(comparison), comparison.warning
    if not ran:
        return Section(*lead, [problem], notes(comparison))
    tables = [
        ReportTable(
            "Costs",
            [cost_columns(result, comparison, 3) for result in comparison.policies],
            _costs_caption(comparison),
            [" ".join(known)] if (known := references(comparison)) else [],
        ),
        ReportTable("Who pays", [{"policy": r.name} | columns(vars(r)) for r in ran], WHO_PAYS),
        ReportTable(
            "Fairness", [{"policy": r.name} | fairness_columns(vars(r)) for r in ran], FAIRNESS
        ),
        _worst_days(comparison),
        ReportTable("Method", method_rows(comparison), "", method_paragraphs(comparison), 2),
        problem,
        ReportTable(
            "Bad days and delays",
            [other_cost_columns(r, comparison, 3) | delay_columns(r) for r in ran],
            "The percentile and the worst 5% are of an episode's cost. Delays are in "
            "flight-periods an episode: each period that a flight waits counts once.",
        ),
    ]
    stepper, still = _stepper(comparison, exhibits)
    shown = [*_plots(comparison, exhibits), Plot("one-path", "", "", still, on_page=False)]
    return Section(*lead, tables, [*unlanded(comparison), *notes(comparison)], shown, stepper)


def _worst_days(comparison: Comparison) -> ReportTable:
    """Return the first policy's costliest recorded days, with every policy's cost on them."""
    first, *others = comparison.ran
    rows = [
        {"day": day_name(day), f"share of the cost of {first.name}": f"{day['share']:.1%}"}
        | {
            f"cost of {result.name}": number(result.costs[day["path"] - 1], 1)
            for result in (first, *others[:_DAY_COLUMNS])
            if result.costs is not None and day["path"] <= len(result.costs)
        }
        for day in comparison.worst_days or []
        if day["cost"]
    ]
    caption = (
        "A day is named by the date of its period 0. If such a day is a fault in the record, leave "
        "it out with --exclude or --missing-rate of ghp paths, and say so."
    )
    return ReportTable("The worst days", rows, caption)


def _costs_caption(comparison: Comparison) -> str:
    sentences = [
        f"Every policy ran on the same {paths_used(comparison)}; a path is one run of the weather.",
        f"A gap is the mean difference in cost from {comparison.ran[0].name}, path by path.",
        legend(comparison),
    ]
    if comparison.paths is None:
        sentences.append(
            "An expected cost that is not exact is the tightest estimate known, which for a "
            "method is its own, on paths of its own."
        )
    return " ".join(sentences)


def _plots(comparison: Comparison, exhibits: Sequence[Exhibit]) -> list[Plot]:
    ran, instance = comparison.ran, comparison.instance
    flat = not {"ground_cost", "air_cost"} & set(instance.rules) and not has_factors(instance)
    names = [result.name for result in ran]
    sample = f"the first {len(first_paths(comparison)):,} paths"
    delays = f"Means over {sample}, with 95% intervals. Flights that cannot be held are left out."
    shown = [
        Plot(
            "gaps",
            "What each policy loses",
            f"The mean difference from {names[0]}, path by path. An interval that misses "
            "zero is a difference that the choice of paths is unlikely to explain.",
            plots.gap_figure(ran),
        ),
        Plot(
            "demand",
            "Demand against capacity",
            f"Arrivals if no flight is held, and the capacity on {sample}.",
            plots.demand_figure(comparison),
        ),
        Plot(
            "costs",
            "Good days and bad days",
            "How cost is spread over the paths.",
            plots.distribution_figure(ran),
        ),
        Plot(
            "ground-air",
            "Ground against air delay",
            "Means an episode, with 95% intervals."
            + " Beyond the dotted line, a policy costs more." * flat,
            plots.trade_off_figure(comparison, ran),
        ),
    ]
    if any(result.reversals is not None for result in ran):
        caption = "Lower is cheaper, and further left is nearer to the order of the schedule."
        figure = plots.reversals_figure(ran)
        shown.insert(1, Plot("cost-reversals", "Cost against fairness", caption, figure))
    if any(result.held_at_least for result in ran):
        caption = "Over all flights and paths, on a logarithmic scale. A mark is the longest hold."
        shown.append(
            Plot("holds", "Who waits: how long", caption, plots.holds_figure(instance, ran))
        )
    if exhibits[0].by_duration:
        figure = plots.duration_figure(instance, names, exhibits)
        shown.append(Plot("flight-length", "Who waits: by flight length", delays, figure))
    if exhibits[0].by_carrier:
        caption = f"{delays} Flights of equal length and price leave in order of schedule."
        by_carrier = [exhibit.by_carrier for exhibit in exhibits]
        figure = plots.labelled_delays_figure(instance, names, by_carrier, "carrier")
        shown.append(Plot("carriers", "Who waits: by carrier", caption, figure))
    if exhibits[0].by_class:
        caption = f"{delays} A class is the flights whose ground prices have one factor."
        by_class = [exhibit.by_class for exhibit in exhibits]
        figure = plots.labelled_delays_figure(instance, names, by_class, "ground factor")
        shown.append(Plot("classes", "Who waits: by class", caption, figure))
    if histories := {r.name: r.details["history"] for r in ran if r.details.get("history")}:
        caption = "The chain's optimum lies between the lines. Early values may be off the scale."
        shown.append(Plot("history", "How the gap narrowed", caption, history_figure(histories)))
    return shown


def _stepper(comparison: Comparison, exhibits: Sequence[Exhibit]) -> tuple[dict[str, Any], Figure]:
    """Return the stepper's data, and a static plot of the congested path."""
    instance, paths = comparison.instance, first_paths(comparison)
    numbers, names = shown_paths(instance, paths), [result.name for result in comparison.ran]
    days = path_days(paths)
    shown: dict[str, dict[str, Any]] = {
        kind: {
            "name": f"{kind} weather ({days.dates[path] if days else f'path {path}'})",
            "capacity": path_capacities(instance.model, paths[path : path + 1])[0].tolist(),
            "queues": [exhibit.traces[index] for exhibit in exhibits],
        }
        for index, (kind, path) in enumerate(zip(SHOWN_PATHS, numbers, strict=True))
    }
    traces = [*zip(names, shown["congested"]["queues"], strict=True)]
    return {
        "arrivals": scheduled_arrivals(instance.model).tolist(),
        "times": times_of_day(instance),
        "policies": names,
        "paths": [path for i, path in enumerate(shown.values()) if numbers[i] not in numbers[:i]],
    }, plots.path_figure(instance, shown["congested"]["capacity"], traces)
