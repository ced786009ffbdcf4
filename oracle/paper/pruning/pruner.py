"""Cuts that follow one of the paper's searches, so that they are tight where it is looking."""

import functools

import numpy as np

from ghp_env.core.costs import cheapest_wait, cost_scale
from ghp_env.core.dynamics import PERIOD, state_width
from ghp_env.core.model import Ints
from ghp_env.core.orders import Order
from ghp_env.instance import Instance
from oracle.budget import Budget
from oracle.optimal.relaxation import Relaxation, has_room
from oracle.paper.pruning import best_first
from oracle.search.state_table import StateTable, build_layout

_ROOM = 128  # cuts a stage: more would slow each step by more than they prune
_SWEEPS, _STEPS_PER_STAGE = 4, 36  # a turn of each takes about as long
_CUTS_SHARE = 0.25  # of the memory limit
_MAX_STEPS = 20_000
_MAX_FRONTIER = 50_000_000


def cuts_fit(instance: Instance, budget: Budget) -> bool:
    return has_room(instance.model, _CUTS_SHARE * budget.bytes)


class Pruner:
    def __init__(self, instance: Instance, budget: Budget) -> None:
        self._instance, model = instance, instance.model
        self.relaxation = Relaxation(instance, _CUTS_SHARE * budget.bytes, max_room=_ROOM)
        self.work = self.relaxation.new_work()
        self.floors = StateTable(build_layout(instance))
        stages = model.horizon * instance.capacity.states
        self.steps = min(_MAX_STEPS, _STEPS_PER_STAGE * stages)
        self.fits_best_first = model.horizon * len(instance.flights) <= min(
            _MAX_FRONTIER, budget.bytes / 32
        )
        self._opening = int(np.clip(50_000 // stages, _SWEEPS, 500))
        self._random = np.random.default_rng(0)

    @property
    def nbytes(self) -> int:
        return self.relaxation.nbytes + self.floors.nbytes

    def learn(self, stack: Ints, root: int, period: int, budget: Budget, states: int) -> None:
        """Sweep from states on the search's stack. The very first sweeps start at its root."""
        relaxation = self.relaxation
        starts = self._random.integers(root, period + 1, _SWEEPS).tolist()
        for start in [root] * int(self._opening - relaxation.paths) + starts:
            budget.check_time(states)
            relaxation.make_room()
            relaxation.sweep(stack[start], paths=1)

    def bound(self, state: Ints) -> float:
        """Return a lower bound on the cost that the search can find from a state."""
        entry = self.floors.find(state[None])[0]
        return max(
            self.relaxation.bound(state), self.floors.arrays.values[entry] if entry >= 0 else 0.0
        )

    @functools.cached_property
    def _frontier(self) -> best_first.Frontier:
        model = self._instance.model
        return best_first.new_frontier(model, state_width(model), self.floors.words)

    def solve_ordered(self, order: Order, solved: StateTable, state: Ints, budget: Budget) -> None:
        """Raise the state's floor a step at a time, so that a proven bound is always at hand."""
        model, frontier, floors = self._instance.model, self._frontier, self.floors
        root, patience = int(state[PERIOD]), 0.1 * (cheapest_wait(model) or cost_scale(model))
        frontier.state[root] = state
        while solved.find(state[None])[0] < 0:
            self.learn(frontier.state, root, root, budget, len(solved) + len(floors))
            period, limit = root, 1.005 * self.bound(state) + 2 * patience
            best_first.open_frame(
                model, order, self.relaxation.cuts, self.work, frontier, root, limit
            )
            while True:
                solved.reserve(1, budget, self.nbytes)
                floors.reserve(1, budget, self.relaxation.nbytes + solved.nbytes)
                tables = floors.layout, solved.arrays, floors.arrays
                known = self.relaxation.cuts, self.work, *tables, frontier
                period = best_first.deepen(model, order, *known, patience, root, period, self.steps)
                if period == best_first.DONE:
                    break
                self.learn(frontier.state, root, period, budget, len(solved) + len(floors))
