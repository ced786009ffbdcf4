"""What a comparison says in place of the chain's figures, when flights land at recorded rates."""

from experiments.display.terminal import interval, number, rounded_down
from ghp_env import Instance, RecordedPaths
from ghp_env.core.costs import air_tiers, cheapest_wait
from ghp_env.core.unheld import backlog, scheduled_arrivals
from oracle import Solution


def foresight_on(instance: Instance, days: RecordedPaths) -> float | None:
    """`oracle.perfect_foresight`, as the mean over these days at their own capacities."""
    if not set(instance.rules) <= {"notice"}:
        return None
    model = instance.model
    everyone, exempt = (
        backlog(arrivals - days.capacities).sum(axis=1).mean()
        for arrivals in (scheduled_arrivals(model), model.exempt[: model.horizon + 1])
    )
    in_the_air = air_tiers(model)[1][0]
    return float(in_the_air * exempt + min(cheapest_wait(model), in_the_air) * (everyone - exempt))


def under_the_chain(solution: Solution) -> str:
    exact = solution.kind == "exact"
    cost = number(solution.cost) if exact else interval(solution.cost, solution.ci95)
    text = f"under the chain, not on these days, it costs {cost}"
    if solution.lower_bound is None:
        return text
    return f"{text} and no policy costs less than {rounded_down(solution.lower_bound, 3)}"
