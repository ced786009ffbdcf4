"""Two costs that need no search: holding nobody, and perfect foresight."""

from ghp_env.core.costs import air_bill, air_price, cheapest_wait
from ghp_env.core.model import Ints
from ghp_env.core.unheld import excess_in_reach, scheduled_arrivals
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance


def _air_delay(instance: Instance, arrivals: Ints) -> float | None:
    means = excess_in_reach(instance.model, arrivals, instance.capacity.initial_state, [0])
    return None if means is None else float(means.sum())


def no_hold_cost(instance: Instance) -> float | None:
    """Exact, or None if out of reach."""
    delay = _air_delay(instance, scheduled_arrivals(instance.model))
    return None if delay is None else air_bill(instance.model, delay)


def perfect_foresight(instance: InstanceLike) -> float | None:
    """The exact expected cost if the whole path were known at the start, or None if out of reach.

    No plan lands flights sooner than holding nobody does, so that plan's delay is the least. With
    foresight, all of it can be taken wherever it is cheaper, except for the queue that the exempt
    flights would form among themselves. No policy can do better, so this is a lower bound.
    """
    problem = load_instance(instance)
    model = problem.model
    everyone = _air_delay(problem, scheduled_arrivals(model))
    exempt = _air_delay(problem, model.exempt[: model.horizon + 1].copy())
    if everyone is None or exempt is None:
        return None
    cheaper = min(cheapest_wait(model), air_price(model, 0))
    return air_bill(model, exempt) + cheaper * (everyone - exempt)
