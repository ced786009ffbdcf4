"""A scenario model that is solved again, at a set interval, from the state reached."""

import math
from typing import Any, NamedTuple

import numpy as np

from ghp_env import checks
from ghp_env.capacity import MAX_LEVEL
from ghp_env.core.dynamics import PERIOD, WEATHER
from ghp_env.core.model import Ints, Longs
from ghp_env.instance import MAX_HORIZON, Instance
from ghp_env.paths import Paths, RecordedPaths, path_capacities, path_states
from ghp_env.states import States, check_rows, distinct_rows
from oracle.budget import Budget
from oracle.rivals.formulations import Formulation, SolvedPlan, fixed_delays, revisable_holds
from oracle.rivals.rest_of_day import RestOfDay
from oracle.rivals.scenarios import MAX_SCENARIOS, Start, gather
from oracle.rivals.tree import Forecast, forecast, state_positions
from oracle.solution import Arrays, StoredPolicy, stored_array

FORMULATIONS: dict[str, Formulation] = {
    "static": fixed_delays,
    "richetta-odoni": fixed_delays,
    "mukherjee-hansen": revisable_holds,
}
_MAX_KEPT_BYTES, _BYTES_A_LEG = 2**27, 1000  # of plans kept for episodes that come the same way
_NEXT_PERIOD, _NODE, _ORIGIN = range(3)  # in a state's memory; the origin is the state planned from


class PlanRecipe(NamedTuple):
    """How each plan is made."""

    model: str
    replan: int  # periods from one plan to the next
    scenarios: int
    branches: int
    seed: int

    def checked(self) -> "PlanRecipe":
        return PlanRecipe(
            checks.one_of(self.model, "model", FORMULATIONS),
            checks.whole_number(self.replan, "replan", 1, MAX_HORIZON),
            checks.whole_number(self.scenarios, "scenarios", 1, MAX_SCENARIOS),
            checks.whole_number(self.branches, "branches", 1, MAX_SCENARIOS),
            checks.seed_number(self.seed),
        )


class _Leg(NamedTuple):
    """The part of a plan that is carried out before the next is made."""

    holds: Ints  # [node, group]
    following: Longs  # [node, the next airport state]: the child that is nearest in capacity


class Replanning(StoredPolicy):
    """A policy that plans again, on `days` or else the chain. `budget` limits its programs."""

    kind = "replanning"

    def __init__(self, instance: Instance, recipe: PlanRecipe, days: Paths | None = None) -> None:
        super().__init__(instance)
        self.memory_size = _ORIGIN + States.initial(instance).rows.shape[1]
        self.budget = Budget(math.inf)
        self._recipe, self._days = recipe.checked(), days
        self._legs: dict[bytes, _Leg] = {}  # by origin
        self._kept_bytes = 0

    def forecast(self, start: Start) -> Forecast:
        _, _, count, branches, seed = self._recipe
        scenarios = gather(self.instance, self.budget, count, seed, self._days, start)
        return forecast(self.instance, scenarios, branches, self.budget)

    def plan(self, state: Ints, ahead: Forecast) -> SolvedPlan:
        rest = RestOfDay(self.instance.model, state)
        return FORMULATIONS[self._recipe.model](rest, ahead, self.budget)

    def holds(self, states: States) -> Ints:
        memory, period = states.memory, states.period
        anew = (period % self._recipe.replan == 0) | (memory[:, _NEXT_PERIOD] != period)
        memory[anew, _ORIGIN:] = states.rows[anew]
        origins = memory[:, _ORIGIN:].astype(np.int32)
        distinct, which, _ = distinct_rows(origins)
        legs, holds = self._legs_from(origins[distinct]), np.empty(states.ready.shape, np.int32)
        nodes, weather = memory[:, _NODE].astype(np.int64).tolist(), states.weather.tolist()
        for row, leg in enumerate(map(legs.__getitem__, which.tolist())):
            nodes[row] = 0 if anew[row] else leg.following[nodes[row], weather[row]]
            holds[row] = leg.holds[nodes[row]]
        memory[:, _NEXT_PERIOD], memory[:, _NODE] = period + 1, nodes
        return holds

    def _legs_from(self, origins: Ints) -> list[_Leg]:
        """Return each origin's leg. Neighbours in one period and airport state share scenarios."""
        legs, start = {}, None
        for done, origin in enumerate(origins):
            if (leg := self._legs.get(origin.tobytes())) is None:
                check_rows(self.instance, origin[None])
                self.budget.report(f"period {origin[PERIOD]}, plan {done + 1} of {len(origins)}")
                if start != (here := (int(origin[PERIOD]), int(origin[WEATHER]))):
                    start, ahead = here, self.forecast(here)
                    following = self._following(ahead, here[0])
                leg = _Leg(self.plan(origin, ahead).holds(len(following)), following)
                self._kept_bytes += origin.nbytes + leg.holds.nbytes + _BYTES_A_LEG
            legs[origin.tobytes()] = leg
        if self._kept_bytes > min(_MAX_KEPT_BYTES, self.budget.bytes / 8):
            self._legs, self._kept_bytes = {}, 0
        self._legs |= legs
        return list(legs.values())

    def _following(self, ahead: Forecast, now: int) -> Longs:
        tree, positions = ahead.tree, state_positions(self.instance)[now:]
        nodes = int(np.searchsorted(tree.period, self._recipe.replan))
        following = np.zeros((nodes, positions.shape[1]), np.int64)
        least = np.full(following.shape, np.inf)
        for node in range(1, nodes):
            position, parent = positions[tree.period[node]], tree.parent[node]
            distance = abs(position - position[tree.state[node]])
            following[parent, distance < least[parent]] = node
            least[parent] = np.minimum(least[parent], distance)
        return following

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        settings = self._recipe._asdict() | {"recorded": self._days is not None}
        if self._days is None:
            return settings, {}
        capacities = path_capacities(self.instance.model, self._days)
        return settings, {"states": path_states(self._days), "capacities": capacities}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "Replanning":
        recipe = dict(checks.record(settings, "settings", (*PlanRecipe._fields, "recorded")))
        if not recipe.pop("recorded"):
            return cls(instance, PlanRecipe(**recipe))
        length, last = instance.horizon + 1, instance.capacity.states - 1
        states = stored_array(arrays, "states", np.int32, (None, length), 0, last)
        shape = max(1, len(states)), length
        capacities = stored_array(arrays, "capacities", np.int32, shape, 0, MAX_LEVEL)
        return cls(instance, PlanRecipe(**recipe), RecordedPaths(states, capacities))
