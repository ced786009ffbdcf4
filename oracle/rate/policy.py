"""The rate rule as a policy."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.core.costs import dearest_prices, forced_later
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.instance import MAX_HORIZON, Instance
from ghp_env.spaces.rate_action import capacity_forecast
from ghp_env.states import States
from oracle.rate.rule import EXCESS, FEATURES, OWN, QUEUE, RateRule, new_tape, plan_all
from oracle.solution import Arrays, StoredPolicy, stored_array

_MAX_WEIGHTS = 1_000_000


def _drains(model: Model) -> NDArray[np.float32]:
    """The capacity forecast, and one standard deviation either side of it."""
    mean = capacity_forecast(model)
    squares = capacity_forecast(model._replace(capacity=model.capacity.astype(np.int64) ** 2))  # type: ignore[arg-type]
    spread = np.sqrt(np.maximum(0, squares - mean**2))
    outlooks = np.stack((mean - spread, mean, mean + spread), axis=-1)
    return np.clip(outlooks, model.capacity.min(), model.capacity.max(), dtype=np.float32)


def _shape(model: Model, stride: int) -> tuple[int, int, int, int]:
    blocks = math.ceil(model.horizon / stride)
    return blocks, model.capacity.shape[1], len(model.durations), FEATURES


def _rule(model: Model, weights: Floats, stride: int) -> RateRule:
    return RateRule(
        weights, stride, _drains(model), forced_later(model), sum(dearest_prices(model))
    )


def starting_rule(model: Model) -> RateRule:
    stride = math.ceil(math.prod(_shape(model, 1)) / _MAX_WEIGHTS)
    weights = np.zeros(_shape(model, stride))
    weights[..., [EXCESS, QUEUE + 1]] = -1.0
    return _rule(model, weights, stride)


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
        plan_all(model, self.rule, states.rows, np.empty(0), holds, new_tape(model))
        return holds

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"stride": self.rule.stride}, {"weights": self.rule.weights}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "RatePolicy":
        given = checks.record(settings, "settings", ("stride",))
        stride = checks.whole_number(given["stride"], "stride", 1, MAX_HORIZON)
        weights = stored_array(
            arrays, "weights", np.float64, _shape(instance.model, stride), -1e100, 1e100
        )
        return cls(instance, _rule(instance.model, weights, stride))
