"""Two costs that need no search: holding nobody, and perfect foresight."""

from typing import Any

from ghp_env.core.costs import air_tiers, cheapest_wait, has_one_ground_price
from ghp_env.core.model import Model
from ghp_env.core.unheld import excess_in_reach, scheduled_arrivals
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance


def no_hold_cost(instance: Instance) -> float | None:
    """Return the exact expected cost of holding nobody, or None if that is out of reach."""
    model, (marks, rises) = instance.model, air_tiers(instance.model)
    means = excess_in_reach(
        model, scheduled_arrivals(model), instance.capacity.initial_state, marks
    )
    return None if means is None else float(means.sum(axis=0) @ rises)


def foresight_bound(instance: Instance) -> float | None:
    """Return a lower bound: perfect foresight with no longest hold and each price at its least."""
    model, initial = instance.model, instance.capacity.initial_state
    everyone = excess_in_reach(model, scheduled_arrivals(model), initial, [0])
    exempt = excess_in_reach(model, model.exempt[: model.horizon + 1], initial, [0])
    if everyone is None or exempt is None:
        return None
    return float(foreseen_cost(model, everyone.sum(), exempt.sum()))


def formula_holds(instance: Instance) -> bool:
    """Return whether `foreseen_cost` is the cost under perfect foresight, and no mere bound."""
    return set(instance.rules) <= {"notice"} and has_one_ground_price(instance.model)


def foreseen_cost(model: Model, delay: Any, exempt_delay: Any) -> Any:
    """Return the cost of the least delay, if all but the exempt flights' own is taken cheaply."""
    in_the_air = air_tiers(model)[1][0]
    return in_the_air * exempt_delay + min(cheapest_wait(model), in_the_air) * (
        delay - exempt_delay
    )


def perfect_foresight(instance: InstanceLike) -> float | None:
    """Return the exact expected cost if each path were known at the start; None if out of reach.

    No plan lands flights sooner than holding nobody does, so that plan's delay is the least. With
    foresight, all of it can be taken wherever it is cheaper, except for the queue that the exempt
    flights would form among themselves. No policy can do better, so this is a lower bound.

    The argument fails under a longest hold or prices that differ, so the answer is then None too.
    """
    problem = load_instance(instance)
    return foresight_bound(problem) if formula_holds(problem) else None
