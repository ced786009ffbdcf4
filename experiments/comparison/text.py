"""A comparison as tables, and a standing as lines."""

from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.standing import Standing
from experiments.comparison.who_pays import columns
from experiments.display.terminal import interval, labelled_cost, number, rounded_down, table

SERIAL = " that allows for neighbouring days sharing their weather"


class PrintableComparison(Comparison):
    def __str__(self) -> str:
        return tables(self) + (f"\n\nWarning: {self.warning}" if self.warning else "")


def tables(comparison: Comparison) -> str:
    instance, ran = comparison.instance, comparison.ran
    parts = [
        f"{instance.name}: {len(instance.flights):,} flights, horizon {instance.horizon:,}, "
        f"{paths_used(comparison)}, the same for every policy.\n" + legend(comparison),
        _costs(comparison, ran[0].name if ran else "the first"),
        "\n".join(references(comparison)),
        *([_delays(ran), _who_pays(ran), _by_duration(ran)] if ran else []),
        "\n".join(notes(comparison)),
    ]
    return "\n\n".join(filter(None, parts))


def legend(comparison: Comparison) -> str:
    figures = (
        "Flights land at the recorded capacities, which follow no chain, so there is no exact cost "
        "or bound. Figures are estimates from the days"
        if comparison.as_recorded
        else "'exact' is the expected cost under the chain. The rest are estimates from the paths"
    )
    return f"{figures}; ± is a 95% interval{SERIAL * comparison.serial}."


def paths_used(comparison: Comparison) -> str:
    if comparison.as_recorded:
        return f"{comparison.episodes:,} recorded days"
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


def _costs(comparison: Comparison, reference: str) -> str:
    rows = [
        (
            result.name,
            *([] if comparison.as_recorded else [number(result.expected, 6)]),
            "did not finish" if result.error else interval(result.mean, result.ci95),
            interval(result.gap, result.gap_ci95),
            *([above_optimum(result)] if comparison.optimum else []),
        )
        for result in comparison.policies
    ]
    distance = ["above the optimum"] if comparison.optimum else []
    exact = [] if comparison.as_recorded else ["exact"]
    return table(("cost", *exact, "mean", f"paired gap to {reference}", *distance), rows)


def references(comparison: Comparison) -> list[str]:
    lines, optimum = [], comparison.optimum
    if optimum and optimum.low == optimum.high and optimum.kind == "exact":
        lines.append(f"The optimum under the chain is {number(optimum.low, 6)} (proven).")
    elif optimum:
        low = rounded_down(optimum.low, 3)
        kind = "an exact cost" if optimum.kind == "exact" else "the top of a 95% interval"
        top = "" if optimum.high is None else f" and at most {number(optimum.high)} ({kind})"
        lines.append(f"The optimum under the chain is at least {low} (proven){top}.")
    if comparison.perfect_foresight is not None:
        where = "on average over these days" if comparison.as_recorded else "under the chain"
        lines.append(
            "Perfect foresight, which no policy has, would cost "
            f"{number(comparison.perfect_foresight)} (exact) {where}."
        )
    return lines


def _delays(results: list[PolicyResult]) -> str:
    rows = [
        (
            result.name,
            interval(result.ground_delay, result.ground_delay_ci95, 2),
            interval(result.air_delay, result.air_delay_ci95, 2),
            number(result.p95, 1),
            number(result.cvar95, 1),
            interval(result.unlanded, result.unlanded_ci95, 2),
        )
        for result in results
    ]
    headers = ("", "ground delay", "air delay", "cost p95", "CVaR 95", "not landed")
    return table(headers, rows)


def _who_pays(results: list[PolicyResult]) -> str:
    rows = [{"who pays": result.name} | columns(vars(result)) for result in results]
    return table(list(rows[0]), [list(row.values()) for row in rows])


def _by_duration(results: list[PolicyResult]) -> str:
    delays = [result.delay_by_duration or {} for result in results]
    held = [duration for duration in delays[0] if any(delay[duration] for delay in delays)]
    rows = [
        (f"duration {duration}", *(number(delay[duration]) for delay in delays))
        for duration in held
    ]
    if len(held) < len(delays[0]):
        rows.append(("other durations" if held else "every duration", *["0"] * len(delays)))
    return table(("ground delay a flight", *(result.name for result in results)), rows)


def standing_lines(standing: Standing) -> dict[str, str]:
    exact = standing.kind == "exact"
    lines = {"cost": labelled_cost(standing.cost, standing.kind, standing.ci95)}
    if standing.optimum is not None:
        lines["optimum"] = f"{number(standing.optimum, 6)} (exact)"
    elif standing.lower_bound is not None:
        lines["lower bound"] = f"{rounded_down(standing.lower_bound)} (proven, for every policy)"
    if (above := standing.percent_above) is not None:
        spread = None if exact else standing.percent_ci95
        floor = "the lower bound" if standing.optimum is None else "the optimum"
        lines["gap"] = f"{interval(above, spread, 2)}% above {floor}"
    return lines
