"""What a comparison adds on recorded days: foresight, the worst days and the chain's figures."""

from typing import Any

import numpy as np

from experiments.display.terminal import interval, number, rounded_down
from ghp_env import Instance
from ghp_env.core.model import Floats
from ghp_env.paths import Paths, RecordedPaths, are_days, path_capacities, path_days
from oracle import Solution
from oracle.budget import Budget
from oracle.foresight import perfect_foresight
from oracle.foresight_days import foresight_costs

WORST_DAYS = 5


def foresight(instance: Instance, paths: Paths | None, budget: Budget) -> dict[str, Any]:
    """Return `perfect_foresight` and `perfect_foresight_on_days`, as `Comparison` has them."""
    on_days = None
    if paths is not None and are_days(paths) and not budget.interrupted:
        costs = foresight_costs(instance, path_capacities(instance.model, paths), budget.renewed())
        on_days = None if costs is None else float(costs.mean())
    of_chain = None if isinstance(paths, RecordedPaths) else perfect_foresight(instance)
    return {
        "perfect_foresight": on_days if of_chain is None else of_chain,
        "perfect_foresight_on_days": on_days,
    }


def worst_days(costs: Floats, paths: Paths) -> list[dict[str, Any]]:
    """Return the costliest days. `path` counts from 1, and old paths files have no `date`."""
    days, total = path_days(paths), float(costs.sum())
    return [
        {
            "date": str(days.dates[row]) if days else None,
            "path": row + 1,
            "cost": float(costs[row]),
            "share": float(costs[row]) / total if total else 0.0,
        }
        for row in np.argsort(-costs, kind="stable")[:WORST_DAYS].tolist()
    ]


def under_the_chain(solution: Solution) -> str:
    exact = solution.kind == "exact"
    cost = number(solution.cost) if exact else interval(solution.cost, solution.ci95)
    text = f"under the chain, not on these days, it costs {cost}"
    if solution.lower_bound is None:
        return text
    return f"{text} and no policy costs less than {rounded_down(solution.lower_bound, 3)}"
