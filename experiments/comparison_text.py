"""A comparison as tables."""

from experiments.results import Comparison, PolicyResult
from experiments.terminal import interval, number, table


def describe(comparison: Comparison) -> str:
    instance = comparison.instance
    ran = [result for result in comparison.policies if result.error is None]
    source = "given paths" if comparison.seed is None else f"sampled paths (seed {comparison.seed})"
    parts = [
        f"{instance.name}: {len(instance.flights):,} flights, horizon {instance.horizon:,}, "
        f"{comparison.episodes:,} {source}, the same for every policy.\n"
        "'exact' is the expected cost under the chain. The rest are estimates from the paths; "
        "± is a 95% interval.",
        _costs(comparison.policies, ran[0].name if ran else "the first"),
    ]
    if ran:
        parts += [_delays(ran), _by_duration(ran)]
    notes = [f"{r.name}: {r.error or r.note}" for r in comparison.policies if r.error or r.note]
    return "\n\n".join(parts + ["\n".join(notes)] * bool(notes))


def _costs(results: list[PolicyResult], reference: str) -> str:
    rows = [
        (
            result.name,
            number(result.expected, 6),
            "did not finish" if result.error else interval(result.mean, result.ci95),
            interval(result.gap, result.gap_ci95),
            number(result.p95, 1),
            number(result.cvar95, 1),
        )
        for result in results
    ]
    return table(
        ("cost", "exact", "mean", f"paired gap to {reference}", "95th pct", "CVaR 95"), rows
    )


def _delays(results: list[PolicyResult]) -> str:
    rows = [
        (
            result.name,
            interval(result.ground_delay, result.ground_delay_ci95, 2),
            interval(result.air_delay, result.air_delay_ci95, 2),
            result.longest_hold,
            interval(result.unlanded, result.unlanded_ci95, 2),
        )
        for result in results
    ]
    return table(("delay, in periods", "ground", "air", "longest hold", "flights not landed"), rows)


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
