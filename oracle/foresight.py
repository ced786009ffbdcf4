"""The cost of perfect foresight: a reference line, and no policy."""

from ghp_env.instance_file import InstanceLike, load_instance
from oracle.controls import expected_air_delay, scheduled_arrivals


def perfect_foresight(instance: InstanceLike) -> float | None:
    """The exact expected cost if the whole path were known at the start, or None if out of reach.

    No plan lands flights sooner than holding nobody does, so that plan's delay is the least. With
    foresight, all of it can be taken wherever it is cheaper, except for the queue that the exempt
    flights would form among themselves. No policy can do better, so this is a lower bound.
    """
    problem = load_instance(instance)
    model = problem.model
    everyone = expected_air_delay(problem, scheduled_arrivals(model))
    exempt = expected_air_delay(problem, model.exempt[: model.horizon + 1].copy())
    if everyone is None or exempt is None:
        return None
    return model.air_cost * exempt + min(model.ground_cost, model.air_cost) * (everyone - exempt)
