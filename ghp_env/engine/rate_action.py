"""The `rate` action: from target arrival rates to holds, and back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import most_held
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, arrives_in_time
from ghp_env.core.model import Floats, Ints, Model


class Targets(NamedTuple):
    forecast: NDArray[np.float32]  # [period, airport state, periods ahead - 1]
    span: float


def capacity_forecast(model: Model) -> NDArray[np.float32]:
    """Return [t, k, i]: the expected capacity in period `t + 1 + i`, from state `k` in `t`."""
    forecast = np.zeros((model.horizon + 1, model.capacity.shape[1], model.reach), np.float32)
    for period in reversed(range(model.horizon)):
        ahead = np.column_stack((model.capacity[period + 1], forecast[period + 1, :, :-1]))
        forecast[period] = model.transition[period] @ ahead
    return forecast


def rate_span(model: Model) -> float:
    """Return how far, in landings a period, a target rate usefully strays from the forecast."""
    best = float(model.capacity.max())
    return max(1.0, best - float(model.capacity.min()), best / 4)


@inline_kernel
def rate_holds(model: Model, targets: Targets, state: Ints, action: Floats, holds: Ints) -> None:
    forecast = targets.forecast[state[PERIOD], state[WEATHER]]
    fill_to_targets(model, forecast, targets.span, state, action, holds)


@inline_kernel
def fill_to_targets(
    model: Model,
    forecast: NDArray[np.float32],
    span: float,
    state: Ints,
    action: Floats,
    holds: Ints,
) -> None:
    period, groups = state[PERIOD], len(holds)
    inbound, queue, ahead = state[READY + groups :], float(state[AIR]), 0
    for group in range(groups):
        slot, ready = model.durations[group] - 1, state[READY + group]
        holds[group] = 0
        if ready == 0 or not arrives_in_time(model, period, group):
            continue
        while ahead < slot:
            queue = max(0.0, queue + inbound[ahead] - forecast[ahead])
            ahead += 1
        target = forecast[slot] + span * action[group] / (1.0 - action[group] ** 2)
        leaving = int(min(float(ready), max(0.0, target - queue - inbound[slot] + 0.5)))
        holds[group] = min(ready - leaving, most_held(model, state, group))
        queue += ready - holds[group]


@inline_kernel
def rate_entry(spans: float) -> float:
    """Return the action entry `a` for which `a / (1 - a**2)` is `spans`."""
    return 2 * spans / (1 + np.sqrt(1 + 4 * spans**2))


rate_entries = rate_entry.py_func  # type: ignore[attr-defined]  # the same, for arrays


@kernel
def rate_ranges(model: Model, targets: Targets, rows: Ints, holds: Ints, ranges: Floats) -> None:
    """Fill `ranges` with the lowest and highest entries that `rate_holds` turns into `holds`."""
    for row in range(len(rows)):
        state, groups = rows[row], holds.shape[1]
        forecast, inbound = targets.forecast[state[PERIOD], state[WEATHER]], state[READY + groups :]
        queue, ahead = float(state[AIR]), 0
        for group in range(groups):
            slot, ready = model.durations[group] - 1, state[READY + group]
            ranges[0, row, group], ranges[1, row, group] = -1.0, 1.0
            if not arrives_in_time(model, state[PERIOD], group):
                continue
            for passed in range(ahead, slot):
                queue = max(0.0, queue + inbound[passed] - forecast[passed])
            ahead = slot
            queue += ready - holds[row, group]
            surplus = queue + inbound[slot] - forecast[slot]
            if holds[row, group] < most_held(model, state, group):
                ranges[0, row, group] = rate_entry((surplus - 0.5) / targets.span)
            if holds[row, group] > 0:
                ranges[1, row, group] = rate_entry((surplus + 0.5) / targets.span)
