"""The paper's memoized top-down recursion, written plainly.

    f(s) = c_a W + min over the holds Z tried at s of [ c_g sum(Z) + sum_j P(j) f(next(s, Z, j)) ]

That is the optimality equation (2a), where j is the airport's next state. The solvers differ only
in their *walk*, which says what holds are tried. This module is for reading, and for small
instances. `solve` runs the kernels of `depth_first`, which are tested against it.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ghp_env.core.costs import air_bill, allowed_holds, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER, advance
from ghp_env.core.model import Ints
from ghp_env.core.orders import RBS, build_order, hold_last
from ghp_env.instance import Instance
from ghp_env.states import States

STRICTLY = 1e-9  # a smaller rise is a plateau, which a walk crosses

Cost = Callable[[int], float]  # of holding the last x of the n flights that may stay


def h2(cost: Cost, n: int) -> float:
    """Return the cost found by H2: hold none, and then one more until the cost rises."""
    x = 0
    while x < n and cost(x + 1) <= cost(x) + STRICTLY:
        x += 1
    return cost(x)


def h1(cost: Cost, n: int) -> float:
    """Return H2's cost or, if holding all beats none, hold one fewer until the cost rises."""
    if cost(0) <= cost(n) + STRICTLY:
        return h2(cost, n)
    x = n
    while x > 0 and cost(x - 1) <= cost(x) + STRICTLY:
        x -= 1
    return cost(x)


def ordered(cost: Cost, n: int) -> float:
    return min(cost(x) for x in range(n + 1))


_WALKS = {"none": lambda cost, n: cost(0), "ordered": ordered, "h1": h1, "h2": h2}


def expected_cost(instance: Instance, walk: str = "every", weight: float = RBS) -> float:
    """Return f at the start. `every` tries all holds; other walks follow the order `weight`."""
    model, order = instance.model, build_order(instance.model, weight)

    @functools.cache
    def f(*row: int) -> float:
        state = np.array(row, np.int32)
        t, circling = state[PERIOD], air_bill(model, state[AIR])  # c_a W
        if t == model.horizon:
            return circling  # (2h)

        def holding(holds: Ints) -> float:
            cost = ground_bill(model, t, holds)  # c_g sum(Z)
            for j, chance in enumerate(model.transition[t, state[WEATHER]]):
                if chance > 0:
                    following = state.copy()
                    advance(model, following, holds, j)  # (2b) to (2f)
                    cost += chance * f(*following)
            return cost

        def holding_last(x: int) -> float:
            holds = np.zeros_like(most)
            hold_last(model, order, state, x, holds)
            return holding(holds)

        most = allowed_holds(model, state[None])[0]  # (2g)
        if walk == "every":
            every = itertools.product(*(range(limit + 1) for limit in most))
            return circling + min(holding(np.array(holds, np.int32)) for holds in every)  # (2a)
        return circling + float(_WALKS[walk](holding_last, most.sum()))

    return f(*States.initial(instance).rows[0])
