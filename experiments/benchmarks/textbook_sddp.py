"""A textbook stochastic dual dynamic program on HiGHS: a baseline for `optimal`'s lower bound.

It reads the `Instance` alone, and shares no code with the solvers. Flights may be split, so each
period and airport state is one linear program. From the state x that it is handed,

    V(x) = min  air bill + ground bill + theta,   with theta >= each cut at the next state y.

A state is the flights that want to land, those held by duration, and the later arrivals by period.
Each iteration follows one sampled path forward, and adds a cut to every program on the way back
(Pereira and Pinto, 1991). The first program's value bounds the cost of every policy from below.
"""

from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np

from ghp_env import GhpError, Instance


def _rises(prices: Any) -> list[tuple[int, float]]:
    """Return, for each rise in the price, after how many units it comes and how large it is."""
    return [(mark, rise) for mark, rise in enumerate(np.diff(np.r_[0, prices])) if rise]


class _PeriodProgram:
    def __init__(self, instance: Instance, period: int, capacity: int) -> None:
        self.lp = lp = highspy.Highs()
        lp.setOptionValue("output_flag", False)
        lp.setOptionValue("parallel", "off")
        notice, durations = instance.notice, instance.durations
        reach = min(durations[-1] + notice, instance.horizon)
        self.size = 1 + len(durations) + reach
        x, y = ([lp.addVariable() for _ in range(self.size)] for _ in range(2))
        theta, queue = lp.addVariable(obj=1), lp.addVariable()
        self._x = np.arange(self.size, dtype=np.int32)
        self._y_and_theta = np.arange(self.size, theta.index + 1, dtype=np.int32)

        lp.addConstr(queue >= x[0] - capacity)
        for mark, rise in _rises(instance.air_cost):
            lp.addConstr(lp.addVariable(obj=rise) >= queue - mark)

        # The decision settles who leaves in the period `then`.
        then, free = period + notice, [f for f in instance.flights if not f.exempt]
        fixed = [f for f in instance.flights if f.exempt or f.departure < notice]
        arrivals = [*x[-reach:], 0]  # in period + 1, period + 2, ...
        arrivals[0] += queue + sum(f.departure + f.duration == period + 1 for f in fixed)
        for group, (duration, factor) in enumerate(
            zip(durations, instance.ground_factors, strict=True), 1
        ):
            own = (f for f in free if (f.duration, f.ground_factor) == (duration, factor))
            due = [f for f in own if notice <= f.departure <= then]
            # The latest are the ones held, so a count tells how long each has waited.
            waits = np.array([then - f.departure + f.waited for f in due])
            most = len(due) if instance.max_hold is None else (waits < instance.max_hold).sum()
            ready, held = x[group] + sum(f.departure == then for f in due), y[group]
            lp.changeColBounds(held.index, 0, most if then < instance.horizon else 0)
            lp.addConstr(held <= ready)
            for mark, rise in _rises(instance.ground_cost):
                lp.addConstr(lp.addVariable(obj=factor * rise) >= held - int((waits < mark).sum()))
            if then + duration <= instance.horizon:
                arrivals[notice + duration - 1] += ready - held
        for column, count in zip([y[0], *y[-reach:]], arrivals, strict=True):
            lp.addConstr(column == count)

    def solve(self, x: Any) -> tuple[float, Any, Any]:
        """Return V(x), its slopes, and the next state."""
        self.lp.changeColsBounds(self.size, self._x, x, x)
        for _ in range(2):  # the second try is from scratch
            self.lp.run()
            if self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                found = self.lp.getSolution()
                y = np.array(found.col_value[self.size : 2 * self.size]).clip(0)
                return self.lp.getObjectiveValue(), np.array(found.col_dual[: self.size]), y
            self.lp.clearSolver()
        raise GhpError("HiGHS could not solve a program of the baseline. Try another instance.")

    def add_cut(self, value: float, slopes: Any, at: Any) -> None:
        """Add the cut `theta >= value + slopes @ (y - at)`."""
        row = np.r_[-slopes, 1]
        self.lp.addRow(value - slopes @ at, np.inf, len(row), self._y_and_theta, row)


def lower_bounds(instance: Instance, seed: int = 0) -> Iterator[float]:
    """Yield the bound once the programs are built, and after each iteration, without end."""
    chain, horizon, random = instance.capacity, instance.horizon, np.random.default_rng(seed)
    levels = np.broadcast_to(chain.levels, (horizon + 1, chain.states)).tolist()
    chances = np.broadcast_to(chain.transition, (horizon, chain.states, chain.states))
    programs = [[_PeriodProgram(instance, t, k) for k in row] for t, row in enumerate(levels)]
    first = programs[0][chain.initial_state]
    while True:
        bound, _, y = first.solve(np.zeros(first.size))
        yield bound
        visited, state = [y], chain.initial_state
        for t in range(1, horizon):
            state = random.choice(chain.states, p=chances[t - 1, state])
            visited.append(programs[t][state].solve(visited[-1])[2])
        for t, y in reversed([*enumerate(visited)]):
            values, slopes, _ = zip(*(after.solve(y) for after in programs[t + 1]), strict=True)
            for program, row in zip(programs[t], chances[t], strict=True):
                program.add_cut(row @ values, row @ slopes, y)
