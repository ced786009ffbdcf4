"""A policy's *controlled* cost on a path: its cost less a martingale control variate.

After each decision, the cuts put a value on every airport state that may come next. The value of
the one that does come, less their expectation, is the martingale's step. Its mean is 0 however
wrong the cuts are, so the controlled cost is unbiased. With good cuts it varies far less.
"""

from collections.abc import Callable

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER, air_queue, depart, land
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.policy import Policy, decide
from ghp_env.states import States
from oracle.optimal.cuts import relax
from oracle.optimal.minimax import Simplex
from oracle.optimal.relaxation import Relaxation
from oracle.optimal.store import Cuts


@kernel
def _pass_period(
    model: Model,
    cuts: Cuts,
    slack: float,
    rows: Ints,
    holds: Ints,
    weather: Ints,
    costs: Floats,
    fluid: Floats,
    work: Simplex,
) -> None:
    for row in range(len(rows)):
        state, period = rows[row], rows[row, PERIOD]
        chances = model.transition[period, state[WEATHER]]
        costs[row] += ground_bill(model, period, holds[row])
        depart(model, state, holds[row], state)
        for field in range(len(fluid)):
            fluid[field] = state[field]
        for following in range(len(chances)):
            if chances[following] > 0:
                fluid[WEATHER] = following
                fluid[AIR] = air_queue(model, period + 1, following, state[AIR])
                costs[row] += chances[following] * air_bill(model, fluid[AIR])
                if period + 1 < model.horizon and chances[following] < 1:
                    later = relax(model, cuts, fluid, slack, work)
                    costs[row] += (chances[following] - (following == weather[row])) * later
        land(model, state, weather[row])


def controlled_costs(relaxation: Relaxation, policy: Policy) -> Callable[[Ints], Floats]:
    """Return a function that gives the policy's controlled costs on paths from the chain."""

    def path_costs(paths: Ints) -> Floats:
        model, weather = relaxation.model, np.array(paths.T, order="C")
        states, costs = States.initial(policy.instance, len(paths)), np.zeros(len(paths))
        known, work = (
            (relaxation.cuts, relaxation.slack),
            (np.zeros(states.rows.shape[1]), relaxation.new_work()),
        )
        for following in weather[1:]:
            _pass_period(
                model, *known, states.rows, decide(policy, states), following, costs, *work
            )
        return costs

    return path_costs
