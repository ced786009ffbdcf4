"""A comparison as one section of a report: its words, its table, its plots and its paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.text import above_optimum, legend, notes, paths_used, references
from experiments.comparison.who_pays import columns, time_text
from experiments.display.terminal import interval, number
from experiments.report import plots
from experiments.report.exhibits import SHOWN_PATHS, Exhibit, capacities, first_paths, shown_paths
from experiments.report.history import history_figure
from ghp_env.core.unheld import scheduled_arrivals
from ghp_env.instance import Instance, Prices

_LISTED = 8  # prices


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Section:
    title: str
    facts: list[str]
    rows: list[dict[str, str]]  # by heading
    notes: list[str]
    plots: list[Plot]
    stepper: dict[str, Any] | None = None
    text_columns: int = 1
    who_pays: Sequence[dict[str, str]] = ()  # a second table
    as_recorded: bool = False


def comparison_section(title: str, comparison: Comparison, exhibits: Sequence[Exhibit]) -> Section:
    """`exhibits` has one for each policy that ran."""
    instance = comparison.instance
    minutes = f" of {instance.period_minutes} minutes" if instance.period_minutes else ""
    facts = [
        f"{len(instance.flights):,} flights over {instance.horizon:,} periods{minutes}. "
        f"{_prices_and_rules(instance)} Every policy ran on the same {paths_used(comparison)}."
    ]
    if comparison.serial:
        facts.append(legend(comparison))
    if known := " ".join(references(comparison)):
        facts.append(known)
    if warning := comparison.warning:
        facts.append(f"Warning: {warning}")
    if not comparison.ran:
        return Section(title, facts, [], notes(comparison), [])
    rows = [_row(result, comparison) for result in comparison.policies]
    shown, stepper = _plots(comparison, exhibits), _stepper(comparison, exhibits)
    payers = [{"policy": r.name} | columns(vars(r)) for r in comparison.ran]
    return Section(
        title, facts, rows, notes(comparison), shown, stepper, 1, payers, comparison.as_recorded
    )


def _prices_and_rules(instance: Instance) -> str:
    def prices(costs: Prices, place: str, order: str) -> str:
        if not isinstance(costs, Sequence):
            return f"{costs:g} {place}"
        listed = [f"{price:g}" for price in costs]
        listed = listed if len(listed) <= _LISTED else [*listed[: _LISTED - 1], "…", listed[-1]]
        return f"{', '.join(listed)} {place} ({order}; the last price repeats)"

    def time(periods: int) -> str:
        return time_text(periods, instance.period_minutes)

    ground = prices(instance.ground_cost, "on the ground", "as a flight's wait grows")
    air = prices(instance.air_cost, "in the air", "by its place in the queue")
    sentences = [f"A period of delay costs {ground} and {air}."]
    if instance.max_hold is not None:
        sentences.append(f"No flight may be held for more than {time(instance.max_hold)}.")
    if instance.notice:
        sentences.append(f"Each departure is settled {time(instance.notice)} ahead.")
    return " ".join(sentences)


def _row(result: PolicyResult, comparison: Comparison) -> dict[str, str]:
    return {
        "Policy": result.name,
        **({} if comparison.as_recorded else {"Exact cost": number(result.expected)}),
        "Mean cost": "did not finish" if result.error else interval(result.mean, result.ci95, 2),
        "Paired gap": interval(result.gap, result.gap_ci95, 2),
        **({"Above the optimum": above_optimum(result)} if comparison.optimum else {}),
        "Ground delay": interval(result.ground_delay, result.ground_delay_ci95, 1),
        "Air delay": interval(result.air_delay, result.air_delay_ci95, 1),
        "Not landed": interval(result.unlanded, result.unlanded_ci95, 1),
    }


def _plots(comparison: Comparison, exhibits: Sequence[Exhibit]) -> list[Plot]:
    ran, instance = comparison.ran, comparison.instance
    flat = not {"ground_cost", "air_cost"} & set(instance.rules)
    names = [result.name for result in ran]
    sample = f"the first {len(first_paths(comparison)):,} paths"
    delays = f"Means over {sample}, with 95% intervals. Flights that cannot be held are left out."
    shown = [
        Plot(
            "gaps",
            "What each policy loses",
            "The mean difference from the first policy, path by path. An interval that misses "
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
            "How cost is spread over the paths. CVaR 95 is the mean of the worst 5%.",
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
    if any(result.held_at_least for result in ran):
        caption = "Over all flights and paths, on a logarithmic scale. A mark is the longest hold."
        shown.append(
            Plot("holds", "Who waits: how long", caption, plots.holds_figure(instance, ran))
        )
    if exhibits[0].by_duration:
        figure = plots.duration_figure(instance, names, exhibits)
        shown.append(Plot("flight-length", "Who waits: by flight length", delays, figure))
    if exhibits[0].by_carrier:
        caption = f"{delays} Flights of equal length leave in order of schedule."
        figure = plots.carrier_figure(instance, names, exhibits)
        shown.append(Plot("carriers", "Who waits: by carrier", caption, figure))
    if histories := {r.name: r.details["history"] for r in ran if r.details.get("history")}:
        caption = "The chain's optimum lies between the lines. Early values may be off the scale."
        shown.append(Plot("history", "How the gap narrowed", caption, history_figure(histories)))
    return shown


def _stepper(comparison: Comparison, exhibits: Sequence[Exhibit]) -> dict[str, Any]:
    instance, paths = comparison.instance, first_paths(comparison)
    numbers = shown_paths(instance, paths)
    return {
        "arrivals": scheduled_arrivals(instance.model).tolist(),
        "policies": [result.name for result in comparison.ran],
        "paths": [
            {
                "name": f"{kind} weather (path {path})",
                "capacity": capacities(instance, paths[path : path + 1])[0].tolist(),
                "queues": [exhibit.traces[index] for exhibit in exhibits],
            }
            for index, (kind, path) in enumerate(zip(SHOWN_PATHS, numbers, strict=True))
            if path not in numbers[:index]
        ],
    }
