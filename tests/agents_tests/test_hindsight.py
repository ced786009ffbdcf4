"""The generalist's training gradient, against finite differences of the env's own costs."""

import numpy as np
import pytest

from agents.training import hindsight
from ghp_env import Capacity, Flight, Instance, States
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, READY, advance
from ghp_env.engine.rate_action import rate_entries
from ghp_env.frozen.layout import LONGEST, PER_FLIGHT, SPAN
from ghp_env.frozen.window import InstanceWindow

MANY = 400  # flights for one, so that rounding hardly matters
STEP = 0.004  # spans: a few flights
RULES = {
    "none": {},
    "a longest hold": {"max_hold": 1},
    "growing prices": {"ground_cost": [1, 2.5, 4], "air_cost": [2] * (MANY // 2) + [6]},
}


def play(window, first, path, offsets):
    """Return the cost of some target rates on one path, and the tape of that episode."""
    horizon = len(offsets)
    model, tape = window._model, hindsight.new_tape(horizon, 1)
    rows, cost = first.copy(), 0.0
    for period in range(horizon):
        observed = window.look(rows)
        tape.rows[period], tape.forecasts[period] = observed.rows, observed.forecasts
        holds = window.holds(observed, rate_entries(offsets[period]))
        tape.offsets[period], tape.holds[period] = offsets[period], window.by_duration(holds)
        advance(model, rows[0], holds[0], path[period])
        cost += ground_bill(model, period, holds[0]) + air_bill(model, rows[0, AIR])
    tape.rows[-1] = window.look(rows).rows
    return cost, tape


@pytest.mark.parametrize("rules", RULES)
def test_savings_are_the_slopes_of_the_cost(rules):
    found, wanted = [], []
    for seed in range(20):
        random = np.random.default_rng(seed)
        kinds = [Flight(t, duration) for t in range(7) for duration in (1, 2, 4)]
        flights = np.repeat(kinds, random.integers(MANY // 4, 2 * MANY, len(kinds)))
        chain = Capacity([2 * MANY + 17, 4 * MANY - 31], [[0.7, 0.3], [0.4, 0.6]])
        day = Instance(horizon=14, capacity=chain, flights=flights, **RULES[rules])
        window, first = InstanceWindow(day), States.initial(day).rows
        path = random.integers(2, size=day.horizon)
        offsets = random.normal(0, 0.4, (day.horizon, 1, LONGEST)).astype(np.float32)
        cost, tape = play(window, first, path, offsets)
        savings, work = np.zeros_like(offsets), hindsight._new_backward(day.horizon)
        hindsight._fill_savings(tuple(window.stack_window.stack), tape, 0, work, savings)
        ready = tape.rows[:-1, :, READY : READY + LONGEST]
        for choice in map(tuple, np.argwhere((tape.holds > 0) & (tape.holds < ready))):
            step = np.zeros_like(offsets)
            step[choice] = STEP
            slopes = []
            for moved in (offsets - step, offsets + step):
                other_cost, other = play(window, first, path, moved)
                released = tape.holds[choice] - other.holds[choice]
                slopes.append((cost - other_cost) / released if released else np.nan)
            if slopes[0] == slopes[1]:  # so there is no kink here
                span = SPAN / window.stack_window.stack.heads[0, PER_FLIGHT]
                found.append(savings[choice] / span)
                wanted.append(slopes[0])
    assert len(found) > 40 and np.std(wanted) > 1
    assert found == pytest.approx(wanted, abs=1e-3)
