"""What holding and circling cost, and which holds are allowed. No other module knows either.

A *bill* is a period's total, and a *price* is what one more flight would add to it.
"""

from typing import Any

import numpy as np

from ghp_env.core.dynamics import AIR, PERIOD, READY, Counts
from ghp_env.core.jit import inline_kernel, kernel
from ghp_env.core.model import Floats, Ints, Model


@inline_kernel
def most_held(model: Model, state: Counts, group: int) -> Any:
    """The range of Z in (2a) and (2g): a group's holds go from 0 up to this."""
    return state[READY + group]


@inline_kernel
def most_held_in_all(model: Model, state: Ints) -> int:
    total = 0
    for group in range(len(model.durations)):
        total += most_held(model, state, group)
    return total


@inline_kernel
def ground_price(model: Model, period: int, group: int, held: float) -> float:
    return model.ground_cost


@inline_kernel
def ground_bill(model: Model, period: int, holds: Counts) -> float:
    """The term c_g sum(Z) of (2a)."""
    return model.ground_cost * holds.sum()


@inline_kernel
def air_price(model: Model, queue: float) -> float:
    return model.air_cost


@inline_kernel
def air_bill(model: Model, queue: float) -> float:
    """The term c_a W of (2a), which is all of (2h)."""
    return model.air_cost * queue


def air_bills(model: Model, queues: Any) -> Floats:
    return model.air_cost * np.asarray(queues, np.float64)


@kernel
def _fill_bills(model: Model, rows: Ints, holds: Ints, bills: Floats) -> None:
    for row in range(len(rows)):
        on_the_ground = ground_bill(model, rows[row, PERIOD], holds[row])
        bills[row] = on_the_ground + air_bill(model, rows[row, AIR])


def period_bills(model: Model, rows: Ints, holds: Ints) -> Floats:
    """What each state's period costs, on the ground and in the air."""
    bills = np.empty(len(rows))
    _fill_bills(model, rows, np.ascontiguousarray(holds, np.int32), bills)
    return bills


def cheapest_wait(model: Model) -> float:
    """No period on the ground costs less."""
    return model.ground_cost


@inline_kernel
def cost_scale(model: Model) -> float:
    """The highest price of all, or 1 if everything is free."""
    return max(model.ground_cost, model.air_cost) or 1.0


def holding_never_pays(model: Model) -> bool:
    """A period on the ground spares at most one in the air."""
    return model.air_cost <= model.ground_cost
