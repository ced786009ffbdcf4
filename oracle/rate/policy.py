"""The rate rule as a policy."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.compiling.lanes import LANES
from ghp_env.core.costs import cheapest_wait, dearest_prices, forced_later, ground_factors
from ghp_env.core.dynamics import state_width
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.core.unheld import scheduled_arrivals
from ghp_env.engine.rate_action import capacity_forecast
from ghp_env.instance import MAX_HORIZON, Instance
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.costing import SMALL_BYTES
from oracle.rate.frozen.rule import (
    EXCESS,
    FEATURES,
    NO_JITTER,
    OUTLOOKS,
    OWN,
    QUEUE,
    ROOM,
    Outlooks,
    RateRule,
    new_tape,
    plan_rows,
)
from oracle.rate.rollouts import rolled_costs
from oracle.solution import Arrays, StoredPolicy, stored_array

_MAX_WEIGHTS = 1_600_000
_CEILING = 1.25  # times the mean arrivals of the busiest four periods
_CROWDS = 1.5, 4.0  # flights on the ground, in periods of mean capacity
_NO_CEILING = 2**31 - 1


def useful_capacity(model: Model, ceiling: int) -> Model:
    return model._replace(capacity=np.minimum(model.capacity, ceiling))


def _outlooks(model: Model) -> Outlooks:
    """Return the low, planned and high outlooks. The dearer the air, the lower they are."""
    factors = ground_factors(model)
    risk = cheapest_wait(model) * factors.mean() / factors.min() / (dearest_prices(model)[1] or 1.0)
    planned = NormalDist().inv_cdf(min(0.5, max(0.001, risk)))  # the newsvendor's fractile
    return min(-1.5, 3 * planned), planned, planned + 1


def _drains(model: Model, outlooks: Outlooks) -> NDArray[np.float32]:
    """Return the capacity forecast, plus each outlook's number of standard deviations."""
    mean = capacity_forecast(model)
    squares = capacity_forecast(model._replace(capacity=model.capacity.astype(np.int64) ** 2))  # type: ignore[arg-type]
    spread = np.sqrt(np.maximum(0, squares - mean**2))
    drains = np.stack([mean + outlook * spread for outlook in outlooks], axis=-1)
    return np.clip(drains, model.capacity.min(), model.capacity.max(), out=drains)


def _shape(model: Model, stride: int) -> tuple[int, int, int, int]:
    blocks = math.ceil(model.horizon / stride)
    return blocks, model.capacity.shape[1], len(model.durations), FEATURES


def _rule(model: Model, weights: Floats, stride: int, ceiling: int, outlooks: Outlooks) -> RateRule:
    useful, max_hold = useful_capacity(model, ceiling), model.max_hold * model.has_limit
    few, many = (float(periods * useful.capacity.mean()) for periods in _CROWDS)
    drains, forced = _drains(useful, outlooks), forced_later(model)
    order = np.lexsort((-ground_factors(model), model.durations))
    limit = 1.0, forced, max_hold
    return RateRule(weights, stride, ceiling, outlooks, drains, *limit, (few, many), order)


def starting_rule(model: Model, budget: Budget | None = None) -> RateRule:
    """Return the untuned rule. Raise `BudgetExceeded` if it and its tuning would not fit."""
    stride = math.ceil(math.prod(_shape(model, 1)) / _MAX_WEIGHTS)
    shape, periods = _shape(model, stride), model.horizon + 1
    forecasts = 28 * periods * shape[1] * model.reach
    states = 8 * LANES * periods * state_width(model)
    if budget and (needed := forecasts + states + 32 * math.prod(shape)) > SMALL_BYTES:
        budget.check_memory(needed, 0)
    weights = np.zeros(shape)
    weights[..., [EXCESS, QUEUE + 1]] = -1.0
    # A state with room for everyone would drown the other states in the forecast.
    busiest = np.convolve(scheduled_arrivals(model), np.ones(4) / 4).max()
    return _rule(model, weights, stride, math.ceil(_CEILING * busiest), _outlooks(model))


def with_lateness(model: Model, rule: RateRule, share: float) -> RateRule:
    return rule._replace(lateness=share, forced=share * forced_later(model))


def holding_all(rule: RateRule) -> RateRule:
    return rule._replace(weights=np.zeros_like(rule.weights))


def releasing_all(rule: RateRule) -> RateRule:
    weights = np.zeros_like(rule.weights)
    weights[..., OWN] = 1.0
    return rule._replace(weights=weights)


class RatePolicy(StoredPolicy):
    kind = "rate"

    def __init__(self, instance: Instance, rule: RateRule) -> None:
        super().__init__(instance)
        self.rule = rule

    def holds(self, states: States) -> Ints:
        model, holds = self.instance.model, np.empty(states.ready.shape, np.int32)
        plan_rows(model, self.rule, states.rows, NO_JITTER, holds, new_tape(model))
        return holds

    def _path_costs(self, paths: Ints) -> Floats:
        return rolled_costs(self.instance, self.rule, paths)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        rule = self.rule
        arrays = {"weights": rule.weights, "outlooks": np.array(rule.outlooks)}
        return {"stride": rule.stride, "ceiling": rule.ceiling, "lateness": rule.lateness}, arrays

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "RatePolicy":
        # Older files have only the stride and the weights.
        given = checks.record(settings, "settings", ("stride",), ("ceiling", "lateness"))
        model = instance.model
        lateness = checks.real_number(given.get("lateness", 1), "lateness", 0, 1)
        arrays = {"outlooks": np.array([-1.0, 0.0, 1.0]), **arrays}
        stride = checks.whole_number(given["stride"], "stride", 1, MAX_HORIZON)
        ceiling = checks.whole_number(given.get("ceiling", _NO_CEILING), "ceiling", 0, _NO_CEILING)
        # The oldest files have only the features before ROOM. The others then have no weight.
        weights = np.zeros(_shape(model, stride))
        known = ROOM if np.shape(arrays.get("weights", ()))[-1:] == (ROOM,) else FEATURES
        shape = (*weights.shape[:-1], known)
        weights[..., :known] = stored_array(arrays, "weights", np.float64, shape, -1e100, 1e100)
        outlooks = stored_array(arrays, "outlooks", np.float64, (OUTLOOKS,), -100, 100)
        rule = _rule(model, weights, stride, ceiling, tuple(outlooks.tolist()))
        return cls(instance, with_lateness(model, rule, lateness))
