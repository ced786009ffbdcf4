"""A comparison as tables."""

from collections.abc import Mapping
from typing import Any

from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.who_pays import columns, fairness_columns
from experiments.display.terminal import (
    LONGEST_WORD,
    fitted,
    interval,
    number,
    printable,
    rounded_down,
    table,
    table_of,
)
from ghp_env.paths import are_days, path_days

SERIAL = " that allows for neighbouring days sharing their weather"
_FEW_UNLANDED = 0.05  # flights an episode, which would print as 0.0


class PrintableComparison(Comparison):
    """What `compare` returns: a `Comparison` that prints as a table."""

    def __str__(self) -> str:
        return self.text()

    def text(self, full: bool = False) -> str:
        """Return what `ghp compare` prints, without or with `--full`."""
        warning = f"\n\nWarning: {self.warning}" if self.warning else ""
        return fitted(tables(self, full) + warning)


def tables(comparison: Comparison, full: bool = False) -> str:
    instance, ran = comparison.instance, comparison.ran
    rows = [
        cost_columns(result, comparison) | {"longest hold": columns(vars(result))["longest hold"]}
        for result in comparison.policies
    ]
    parts = [
        f"{instance.name}: {len(instance.flights):,} flights over {instance.horizon:,} periods.\n"
        f"Every policy ran on the same {paths_used(comparison)}.",
        table_of(rows),
        "\n".join(
            [*references(comparison), *worst(comparison), legend(comparison), *unlanded(comparison)]
        ),
    ]
    if full and ran:
        parts += [
            table_of(other_cost_columns(result, comparison) for result in ran),
            "Delays are in flight-periods an episode.\n" + table_of(map(delay_columns, ran)),
            table_of({"policy": result.name} | columns(vars(result)) for result in ran),
            table_of({"policy": result.name} | fairness_columns(vars(result)) for result in ran),
            _by_duration(ran),
            _by_kind(ran, "carrier", "carrier"),
            _by_kind(ran, "class", "ground factor"),
        ]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes(comparison))]))


def legend(comparison: Comparison) -> str:
    sentences = [
        f"A figure with ± is an estimate, with a 95% interval{SERIAL * comparison.serial}."
    ]
    if comparison.as_recorded:
        sentences.append(
            "Flights land at the recorded capacities, which follow no chain, so there is no exact "
            "cost or bound."
        )
    return " ".join(sentences)


def unlanded(comparison: Comparison) -> list[str]:
    """Return a sentence on the flights that have not landed by the horizon, unless they are few."""
    counts = [result.unlanded or 0.0 for result in comparison.ran]
    if max(counts, default=0) < _FEW_UNLANDED:
        return []
    span = " to ".join(dict.fromkeys(number(count, 1) for count in (min(counts), max(counts))))
    return [f"On average {span} flights have not landed by the horizon. Their later delay is free."]


def day_name(day: Mapping[str, Any]) -> str:
    return str(day["date"] or f"row {day['path']}")


def worst(comparison: Comparison) -> list[str]:
    """Return a sentence on the costliest recorded days, if there is more than one day."""
    days = [day for day in comparison.worst_days or [] if day["cost"]]
    if not days or comparison.episodes == 1:
        return []
    named = ", ".join(f"{day_name(day)} ({day['share']:.1%})" for day in days)
    return [f"The worst days for {comparison.ran[0].name}, with their share of its cost: {named}."]


def paths_used(comparison: Comparison) -> str:
    if are_days(comparison.paths):
        days = path_days(comparison.paths)
        return f"{comparison.episodes:,} recorded days" + (f", from {days.span}" if days else "")
    source = "given paths" if comparison.seed is None else f"sampled paths (seed {comparison.seed})"
    return f"{comparison.episodes:,} {source}"


def notes(comparison: Comparison) -> list[str]:
    return [f"{r.name}: {text}" for r in comparison.policies for text in (r.error, r.note) if text]


def above_optimum(result: PolicyResult) -> str:
    if result.above_optimum is None:
        return "-"
    low, high = (
        "infinite" if end is None else f"{100 * end:,.2f}%" for end in result.above_optimum
    )
    return {
        "exact": f"{high} exact",
        "bound": f"{low} to {high} proven",
        "estimate": f"{low} to {high} est.",
    }[str(result.above_optimum_kind)]


def expected_cost(result: PolicyResult, digits: int = 6) -> str:
    """Format a policy's cost under the chain: exact, or else the tightest estimate."""
    if result.expected is not None:
        return f"{number(result.expected, digits)} exact"
    if result.model_cost is None:
        return "-"
    return interval(result.model_cost, result.model_cost_ci95, 2)


def _under_the_chain(result: PolicyResult, comparison: Comparison, digits: int) -> dict[str, str]:
    if comparison.as_recorded:
        return {}
    distance = {"above the optimum": above_optimum(result)} if comparison.optimum else {}
    return {"expected cost": expected_cost(result, digits), **distance}


def _on_the_paths(result: PolicyResult) -> dict[str, str]:
    return {"mean cost on these paths": interval(result.mean, result.ci95, 2)}


def cost_columns(result: PolicyResult, comparison: Comparison, digits: int = 6) -> dict[str, str]:
    """Return a policy's main row: its gap, and its cost under the chain or on given paths."""
    first = next((r.name for r in comparison.ran), "")
    reference = first if 0 < len(first) <= LONGEST_WORD else "the first"
    costs = _on_the_paths(result)
    if comparison.paths is None:
        mean, costs = costs, _under_the_chain(result, comparison, digits)
        if result.model_cost is None:
            costs["expected cost"] = f"mean {next(iter(mean.values()))}"
    if result.error:
        costs[next(iter(costs))] = "did not finish"
    is_reference = result in comparison.ran[:1]
    gap = "-" if is_reference else interval(result.gap, result.gap_ci95, 2)
    return {"policy": result.name, **costs, f"gap to {reference}": gap}


def other_cost_columns(
    result: PolicyResult, comparison: Comparison, digits: int = 6
) -> dict[str, str]:
    """Return a policy's row of the costs that `cost_columns` leaves out."""
    other = _on_the_paths(result)
    if comparison.paths is not None:
        chain = _under_the_chain(result, comparison, digits)
        other = {f"{heading} (chain)": text for heading, text in chain.items()}
    tail = {"95th percentile": number(result.p95, 1), "worst 5%, mean": number(result.cvar95, 1)}
    return {"policy": result.name, **other, **tail}


def delay_columns(result: PolicyResult) -> dict[str, str]:
    return {
        "policy": result.name,
        "ground delay": interval(result.ground_delay, result.ground_delay_ci95, 2),
        "air delay": interval(result.air_delay, result.air_delay_ci95, 2),
        "flights not landed": interval(result.unlanded, result.unlanded_ci95, 2),
    }


def references(comparison: Comparison) -> list[str]:
    lines, optimum = [], comparison.optimum
    if optimum and optimum.low == optimum.high and optimum.kind == "exact":
        lines.append(f"The optimum under the chain is {number(optimum.low, 6)} (proven).")
    elif optimum:
        low = rounded_down(optimum.low, 3)
        kind = "an exact cost" if optimum.kind == "exact" else "the top of a 95% interval"
        top = "" if optimum.high is None else f" and at most {number(optimum.high)} ({kind})"
        lines.append(f"The optimum under the chain is at least {low} (proven){top}.")
    on_days = comparison.perfect_foresight_on_days
    if (cost := comparison.perfect_foresight if on_days is None else on_days) is not None:
        where = "under the chain" if on_days is None else "on average over these days"
        lines.append(
            f"Perfect foresight, which no policy has, would cost {number(cost)} (exact) {where}."
        )
    return lines


def _by_duration(results: list[PolicyResult]) -> str:
    delays = [result.delay_by_duration or {} for result in results]
    held = [duration for duration in delays[0] if any(delay[duration] for delay in delays)]
    rows = [
        (f"duration {duration}", *(number(delay[duration]) for delay in delays))
        for duration in held
    ]
    if len(held) < len(delays[0]):
        rows.append(("other durations" if held else "every duration", *["0"] * len(delays)))
    return table(("periods held a flight", *(result.name for result in results)), rows)


def _by_kind(results: list[PolicyResult], kind: str, heading: str) -> str:
    delays = [getattr(result, f"delay_by_{kind}") or {} for result in results]
    rows = [(printable(name), *(number(delay[name]) for delay in delays)) for name in delays[0]]
    headers = (f"periods held a flight, by {heading}", *(result.name for result in results))
    return table(headers, rows) if rows else ""
