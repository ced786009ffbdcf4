"""Count what each decision loses against the optimum: a control variate, as in `measure`."""

import contextlib

from experiments.comparison.results import PolicyResult
from ghp_env import BudgetExceeded, Instance, Policy
from ghp_env.core.model import Floats
from ghp_env.simulator.running import Simulation, path_batches
from oracle import Solution
from oracle.budget import Budget
from oracle.evaluation.control_variates import Control
from oracle.evaluation.simulating import run_within
from oracle.measuring.controls import LossCounter, knows_losses
from oracle.resolving import Resolved


class LossCounting:
    """A counter of what policies with no exact cost lose, if another one is proven optimal."""

    def __init__(
        self, instance: Instance, episodes: int, seed: int, budget: Budget, wanted: bool
    ) -> None:
        self._instance, self._episodes, self._seed, self._budget = instance, episodes, seed, budget
        self._wanted = wanted
        self._optimal: Solution | None = None
        self._counters: dict[PolicyResult, LossCounter] = {}

    def watched(self, result: PolicyResult, contender: Resolved, policy: Policy) -> Policy:
        """Return the policy to simulate. It counts its losses if those are sure to be needed."""
        solution = contender.solution
        if self._wanted and not self._optimal and knows_losses(solution):
            self._optimal = solution
        inexact = solution.kind == "estimate" if solution else not policy.deterministic
        if not (self._optimal and inexact):
            return policy
        self._counters[result] = LossCounter(policy, self._optimal, self._budget)
        return self._counters[result]

    def losses(
        self, results: list[PolicyResult], again: bool
    ) -> dict[PolicyResult, tuple[Floats, Control]]:
        """Return the costs and control variate of each inexact policy that was counted in time.

        With `again`, a policy that was not watched runs a second time: it came before the optimal
        one, or proved only later to have no exact cost.
        """
        found = {}
        for result in results:
            costs, counter = result.costs, self._counters.get(result)
            if costs is None or result.expected is not None:
                continue
            if again and not counter and not self._budget.interrupted:
                costs, counter = self._second_run(result) or (costs, None)
            if counter and len(costs) > 1 and (control := counter.control(costs)):
                found[result] = costs, control
        return found

    def _second_run(self, result: PolicyResult) -> tuple[Floats, LossCounter] | None:
        if not (self._optimal and result.policy):
            return None
        counter = LossCounter(result.policy, self._optimal, self._budget)
        simulation = Simulation(self._instance, counter)
        batches = path_batches(self._instance, self._episodes, self._seed)
        with contextlib.suppress(BudgetExceeded):  # its first run stands
            run_within(simulation, batches, self._episodes, self._budget.labelled(result.name))
        return (simulation.outcomes().cost, counter) if simulation.episodes else None
