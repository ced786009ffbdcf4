"""One run of `optimal`: how its time is shared between cuts, tuning, search and costing."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

from ghp_env.core.costs import cheapest_wait
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.policy import Policy
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.costing import PathCosts, costed, costs_of, estimate
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.selection import Selection
from oracle.foresight import foresight_bound
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.relaxation import Relaxation
from oracle.optimal.rounds import work_round
from oracle.optimal.search import OptimalPolicy
from oracle.optimal.steadying import steadied_costs
from oracle.proof import is_proven
from oracle.rate.policy import RatePolicy, holding_all, releasing_all, starting_rule
from oracle.rate.tuning import tune
from oracle.solution import Solution, StoredPolicy

COSTING_MEMORY = 0.3  # of the limit: enough for `MAX_EXACT_STATES`. The cuts have the rest.
_OPENING_WORK = 400_000  # stages and outcomes swept: about a second, which closes what is easy
_OPENING_PERIODS = 48  # a longer horizon gets only a glance
_FIRST_STEPS = 100  # of tuning: a rough policy guides the sweeps nearly as well as a fine one
_GROWTH, _GROWTH_TO_A_GAP = 6.0, 1.6  # from one round's length to the next one's
_SLACK = 0.2  # of the gap that is left: cuts need be no more exact
_TUNING_SHARE = 0.3
_TUNING_SECONDS = 0.2  # for each period; past this, tuning's share of a round shrinks
_FIRST_ROUND = 0.3  # seconds, at least
_WANTED_CI95 = 0.0005  # relative; small beside a day's gap


def closed(policy: StoredPolicy, cost: float, states: int) -> Solution:
    return Solution(
        policy=policy, cost=cost, lower_bound=cost, states=states, details={"closed": True}
    )


class Run:
    def __init__(self, instance: Instance, budget: Budget, threads: int, seed: int) -> None:
        self.instance, self.budget, self.threads, self.seed = instance, budget, threads, seed
        self.start = States.initial(instance).rows[0]
        self.rule = starting_rule(instance.model, budget)
        self.relaxation = Relaxation(instance, (1 - COSTING_MEMORY) * budget.bytes, seed, threads)
        self.exact: OptimalPolicy | None = OptimalPolicy(instance, budget, self.relaxation)
        self.selection = Selection(instance, RatePolicy(instance, releasing_all(self.rule)), seed)
        self.cut_bound = 0.0
        self.cost: float | None = None  # of the best policy, roughly
        self.ci95: float | None = None
        self.steadied: Callable[[Policy], PathCosts] | None = None  # if that is the better way
        self.history: list[dict[str, Any]] = []
        self.attempts = 0  # at an estimate
        self.answer: Solution | None = None

    @functools.cached_property
    def foresight(self) -> float:
        return foresight_bound(self.instance) or 0.0

    @property
    def bound(self) -> float:
        return max(self.cut_bound, self.foresight)

    def report(self) -> None:
        upper = "no policy costed yet"
        if self.cost is not None:
            upper = f"policy {self.cost:,.4f} ± {self.ci95:,.4f} (estimate)"
        self.budget.report(f"bound {self.bound:,.4f} (proven), {upper}")

    def raise_bound(self) -> None:
        self.cut_bound = max(self.cut_bound, self.relaxation.bound(self.start))
        self.report()

    def record(self, bound: float, cost: float | None, ci95: float | None) -> None:
        seconds = self.budget.elapsed
        self.history.append({"seconds": seconds, "lower_bound": bound, "cost": cost, "ci95": ci95})

    def within_gap(self, cost: float, ci95: float) -> bool:
        return self.budget.gap is not None and cost + ci95 <= (1 + self.budget.gap) * self.bound

    def costing_seconds(self) -> float:
        """What is kept back for the final estimate."""
        limit = self.budget.time_limit
        return min(0.2 * limit, 0.3 + 0.04 * limit, 60) * (1 if self.steadied else 2)

    def time_left(self) -> float:
        return self.budget.remaining - self.costing_seconds()

    def search(self, steps: int, seconds: float) -> None:
        if self.exact is None or seconds <= 0:
            return
        share = Budget(seconds, self.budget.memory_limit, lambda _: self.report())
        try:
            if self.exact.search(self.start, steps, share):
                cost = float(self.exact.cost_to_go(States.initial(self.instance))[0])
                is_proven(cost, self.cut_bound)  # refuses a contradiction
                self.answer = closed(self.exact, cost, len(self.exact.table))
        except BudgetExceeded:
            if share.remaining > 0:  # memory is full, and is better spent on cuts
                self.exact = None

    def opening(self) -> None:
        """One thread and counted steps, so that an easy instance always gets the same policy."""
        relaxation, horizon = self.relaxation, self.instance.horizon
        sweeps, stages = 8, horizon * self.instance.capacity.states
        work = _OPENING_WORK / (1 if horizon <= _OPENING_PERIODS else 16)
        until = self.budget.elapsed + self.time_left() / 3
        relaxation.stopped = lambda: self.budget.elapsed > until
        while (
            not self.answer
            and not relaxation.stopped()
            and (sweeps == 8 or 8 * sweeps * stages <= work)
        ):
            relaxation.make_room()
            for _ in range(sweeps):
                relaxation.sweep(self.start, paths=4)
            self.raise_bound()
            self.search(max(128 * sweeps, 16 * stages), until - self.budget.elapsed)
            sweeps *= 2
        relaxation.stopped = bool

    def narrow(self) -> None:
        """Work in rounds that grow longer, until time is up or there is an answer."""
        self.first_policy()
        seconds = 0.0
        while not self.answer and self.time_left() > 0.05:
            seconds, last = self.next_round(seconds)
            bound = self.cut_bound
            self.choose_policy(self.work(0.93 * seconds), 0.04 * seconds)
            # Once the cuts have caught up and stand still, only the search can gain.
            settled = self.cut_bound - bound <= 1e-4 * self.bound
            self.search(2**40, min(self.time_left(), seconds * (1.0 if settled else 0.01)))
            if last or self.answer:
                break
            self.glance(0.03 * seconds)
        if (
            self.answer
            and self.answer.details.get("closed")
            and self.answer.policy is not self.exact
        ):
            # The search's policy is as good, and also knows its cost-to-go.
            self.search(2**40, min(self.time_left(), max(1.0, self.budget.elapsed)))

    def next_round(self, previous: float) -> tuple[float, bool]:
        """Its seconds, and whether it is the last. One long slide beats many short ones."""
        growth, left = (_GROWTH if self.budget.gap is None else _GROWTH_TO_A_GAP), self.time_left()
        if self.budget.gap is not None or left == math.inf:
            seconds = max(_FIRST_ROUND, growth * previous)
            return (seconds, False) if left > 2 * seconds else (left, True)
        # As many rounds as fit, so that the last one ends with the time.
        least = max(_FIRST_ROUND, 1.5 * previous)
        rounds = max(1, int(math.log(1 + left / least * (growth - 1), growth)))
        if previous:
            rounds = min(
                rounds, max(1, round(math.log(1 + left / previous * (1 - 1 / growth), growth)))
            )
        return left * (growth - 1) / (growth**rounds - 1), rounds == 1

    def first_policy(self) -> None:
        instance, began, seconds = (
            self.instance,
            self.budget.elapsed,
            max(1e-3, self.time_left() / 8),
        )

        def share_done(step: int) -> float:
            return max(step / _FIRST_STEPS, (self.budget.elapsed - began) / seconds)

        self.rule = self.relaxation.guide = tune(instance, self.rule, self.seed, share_done)
        self.selection.offer(RatePolicy(instance, self.rule), min(0.05, seconds))
        if cheapest_wait(instance.model) == 0:
            self.selection.offer(RatePolicy(instance, holding_all(self.rule)), min(1.0, seconds))
        self.glance(min(0.05, seconds))

    def work(self, seconds: float) -> RatePolicy:
        """Returns the policy tuned meanwhile."""
        relaxation, tuned = self.relaxation, [self.rule]

        def tune_policy(share_done: Callable[[int], float]) -> None:
            tuned[0] = tune(self.instance, self.rule, self.seed, share_done, len(self.history))
            relaxation.guide = tuned[0]

        gap = max(0.0, (self.cost or 0.0) - self.bound)
        relaxation.slack = _SLACK * min(gap, 0.02 * self.bound) / self.instance.horizon
        relaxation.make_room(relaxation.paths * 2)
        # The policy stops improving long before the bound does.
        spent, enough = self.threads * seconds, _TUNING_SECONDS * self.instance.horizon
        tuning = min(seconds, _TUNING_SHARE * min(spent, math.sqrt(spent * enough)))
        work_round(
            relaxation, self.start, self.threads, seconds, tuning, tune_policy, self.raise_bound
        )
        return RatePolicy(self.instance, tuned[0])

    def choose_policy(self, tuned: RatePolicy, seconds: float) -> None:
        rates_lead = isinstance(self.selection.best, RatePolicy)
        if (
            self.selection.offer(tuned, seconds / 2, None if rates_lead else self.steadied)
            or not rates_lead
        ):
            self.rule = tuned.rule
        if self.relaxation.nbytes < 2e8 * seconds or not rates_lead:
            greedy = GreedyPolicy.from_cuts(self.instance, self.relaxation.cuts)
            self.selection.offer(greedy, seconds / 2, self.steadied)

    def glance(self, seconds: float) -> None:
        """Cost the best policy roughly, and learn which kind of estimate is the tighter."""
        steadied, best, found = (
            functools.partial(steadied_costs, self.relaxation),
            self.selection.best,
            [],
        )
        ways = [steadied] if self.steadied else [None, steadied] if self.history else [None]
        for way in ways:
            share, self.attempts = Budget(max(1e-3, seconds / len(ways))), self.attempts + 1
            settings = self.seed, 1.0, self.threads, way is not None, self.attempts
            cost, ci95, _ = estimate(self.instance, (way or costs_of)(best), share, *settings)
            found.append((ci95**2 * share.elapsed, cost, ci95, way))
        _, cost, ci95, self.steadied = min(found, key=lambda entry: entry[0])
        self.cost, self.ci95 = cost, ci95
        self.record(self.bound, cost, ci95)
        if cost - 2 * ci95 <= self.bound * (1 + 1e-9):
            self.try_to_meet_bound()
        if not self.answer and self.within_gap(cost, 0.0):
            # Fresh paths, since these were lucky enough to be asked.
            solution = self.costed(min(self.costing_seconds(), 0.2 + 0.15 * self.budget.elapsed))
            if self.within_gap(solution.cost, solution.ci95):
                self.answer = solution

    def try_to_meet_bound(self) -> None:
        """A policy whose exact cost is the bound is optimal, even if the search is stuck."""
        seconds = min(2.0, self.budget.time_limit / 20, 0.1 + self.budget.elapsed / 5)
        share, best = self.budget.part(seconds, COSTING_MEMORY), self.selection.best
        with contextlib.suppress(BudgetExceeded):
            exact = evaluate_within(self.instance, best, share, MAX_EXACT_STATES)
            if is_proven(exact.cost, self.bound):
                self.answer = closed(best, exact.cost, exact.states)

    def costed(self, seconds: float) -> Solution:
        """The best policy so far, with its cost and the bound."""
        best, budget = self.selection.best, self.budget.part(seconds, COSTING_MEMORY)
        wanted = max(_WANTED_CI95, min(0.0025, (self.budget.gap or 0.0) / 20))
        steadied, self.attempts = self.steadied and self.steadied(best), self.attempts + 1
        solution = costed(
            self.instance, best, budget, self.seed, wanted, self.threads, steadied, self.attempts
        )
        return with_bound(solution, self.bound)


def with_bound(solution: Solution, bound: float | None) -> Solution:
    if is_proven(solution.cost, bound, solution.ci95 if solution.kind == "estimate" else None):
        return closed(solution.policy, solution.cost, solution.states)
    return dataclasses.replace(
        solution, lower_bound=bound or 0.0, details={"closed": False, **solution.details}
    )
