"""One run of `optimal`: cuts, tuning, search and costing, in the order that `plan` gives."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from ghp_env.core.costs import cheapest_wait
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.foresight import foresight_bound
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.incumbent import Incumbent
from oracle.optimal.plan import TimePlan
from oracle.optimal.relaxation import Relaxation
from oracle.optimal.rounds import work_round
from oracle.optimal.search import OptimalPolicy
from oracle.proof import is_proven
from oracle.rate.policy import RatePolicy, holding_all, releasing_all, starting_rule
from oracle.rate.tuning import choose_lateness, tune
from oracle.solution import Solution, StoredPolicy

COSTING_MEMORY = 0.3  # of the limit: enough for `MAX_EXACT_STATES`. The cuts have the rest.
_BYTES_A_SECOND = 2e8  # of cuts: more could not even be written in a fair share of the time
_JUDGED_A_SECOND = 1e9  # bytes of cuts: to copy into a policy, and to cost it
_FEW_STATES = 5  # with more, costing a policy of cuts is slower in step
_SETTLED = 0.01  # of the bound: what the cuts along one more path add
_OPENING_WORK = 50_000  # sweeps times stages: about a second, which solves easy instances
_OPENING_PERIODS = 48  # a longer horizon gets a much shorter opening
_FIRST_STEPS = 40  # of tuning: a rough policy guides the sweeps nearly as well as a fine one
_MOST_GROWTH = 10.0  # of the cuts that are made, from one round to the next
_SLACK = 0.15  # of the gap that is left: cuts need be no more exact
_ROUGH_SECONDS = 0.05  # for costing the first policy
_ALL_STEPS = 2**40
_GAP_MARGIN = 2.4  # half-widths: one, and the 95% reach of the difference of two estimates
_TELLING_CI95 = 0.05  # relative; a rougher estimate had too few paths to trust its interval
_WANTED_CI95 = 0.0005  # relative; small beside a day's gap


def closed(policy: StoredPolicy, cost: float, states: int) -> Solution:
    return Solution(
        policy=policy, cost=cost, lower_bound=cost, states=states, details={"closed": True}
    )


def with_bound(solution: Solution, bound: float | None) -> Solution:
    if dataclasses.replace(solution, lower_bound=bound).is_optimal():
        return closed(solution.policy, solution.cost, solution.states)
    details = {"closed": False, **solution.details}
    return dataclasses.replace(solution, lower_bound=bound or 0.0, details=details)


def memory_for_cuts(budget: Budget) -> float:
    return min((1 - COSTING_MEMORY) * budget.bytes, _BYTES_A_SECOND * budget.time_limit)


class Run:
    def __init__(self, instance: Instance, budget: Budget, threads: int, seed: int) -> None:
        self.instance, self.budget, self.threads, self.seed = instance, budget, threads, seed
        self.plan = TimePlan(budget, threads, instance.horizon)
        self.start = States.initial(instance).rows[0]
        self.rule = starting_rule(instance.model, budget)
        self.relaxation = Relaxation(instance, memory_for_cuts(budget), seed, threads)
        self.exact: OptimalPolicy | None = OptimalPolicy(instance, budget, self.relaxation)
        nobody_held = RatePolicy(instance, releasing_all(self.rule))
        self.upper = Incumbent(instance, self.relaxation, nobody_held, threads, seed)
        self.cut_bound = 0.0
        self.swept = 0.0  # seconds, over all threads, in the opening or the last round
        self.history: list[dict[str, Any]] = []
        self.answer: Solution | None = None

    @functools.cached_property
    def foresight(self) -> float:
        return foresight_bound(self.instance) or 0.0

    @property
    def bound(self) -> float:
        return max(self.cut_bound, self.foresight)

    @property
    def cuts_have_settled(self) -> bool:
        return bool(self.relaxation.gains.sum() <= _SETTLED * self.bound)

    def report(self) -> None:
        upper = "no policy costed yet"
        if self.upper.cost is not None:
            upper = f"policy {self.upper.cost:,.4f} ± {self.upper.ci95:,.4f} (estimate)"
        self.budget.report(f"bound {self.bound:,.4f} (proven), {upper}")

    def raise_bound(self) -> None:
        self.cut_bound = max(self.cut_bound, self.relaxation.bound(self.start))
        self.report()
        last = self.history[-1] if self.history else None
        if (
            last
            and self.bound > last["lower_bound"]
            and self.budget.elapsed > 1.05 * last["seconds"]
        ):
            self.record(self.bound, self.upper.cost, self.upper.ci95)

    def record(
        self, bound: float, cost: float | None, ci95: float | None, final: bool = False
    ) -> None:
        seconds = self.budget.elapsed
        if not final and cost and ci95 and ci95 > _TELLING_CI95 * cost:
            cost = ci95 = None
        self.history.append({"seconds": seconds, "lower_bound": bound, "cost": cost, "ci95": ci95})

    def within_gap(self, cost: float, margin: float) -> bool:
        return self.budget.gap is not None and cost + margin <= (1 + self.budget.gap) * self.bound

    def shortfall(self) -> float | None:
        """Return the present gap over the one asked for, or None if none is."""
        if not self.budget.gap or not self.bound:
            return None
        hopeful = (self.upper.cost or 0.0) - (self.upper.ci95 or 0.0) / 2
        return min(1e3, max(0.0, hopeful / self.bound - 1) / self.budget.gap)

    def search(self, steps: int, seconds: float) -> None:
        """Branch over whole flights, and set the answer if that finishes."""
        seconds = min(seconds, self.plan.left)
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
        """Sweep and search on one thread, in counted steps, so that an easy run is repeatable."""
        relaxation, horizon = self.relaxation, self.instance.horizon
        sweeps, stages = 8, horizon * self.instance.capacity.states
        most = max(sweeps, _OPENING_WORK / stages / (1 if horizon <= _OPENING_PERIODS else 16))
        until = self.budget.elapsed + self.plan.opening()
        relaxation.stopped = lambda: self.budget.elapsed > until
        while sweeps <= most and not self.answer and not relaxation.stopped():
            relaxation.make_room()
            for _ in range(sweeps):
                relaxation.sweep(self.start, paths=4)
            self.raise_bound()
            self.search(
                max(128 * sweeps, 16 * min(stages, 4 * horizon)), until - self.budget.elapsed
            )
            sweeps *= 2
        relaxation.stopped, self.swept = bool, self.budget.elapsed

    def narrow(self) -> None:
        """Work in rounds, until time is up or there is an answer."""
        self.first_policy()
        now = None
        while not self.answer and (now := self.plan.next_round(now, self.shortfall())):
            before = self.cut_bound
            tuned = self.cut_and_tune(now.working)
            self.offer_policies(tuned, now.choosing)
            self.search(_ALL_STEPS, now.searching(self.cut_bound - before <= 1e-4 * self.bound))
            if not self.answer and not now.is_last:
                self.check(now.checking, try_cuts=bool(self.budget.gap))
            elif not self.answer and not self.upper.greedy_leads:
                self.upper.estimate_roughly(now.checking, try_cuts=True)
        if self.answer and self.answer.details["closed"] and self.answer.policy is not self.exact:
            # The search's policy is as good, and also knows its cost-to-go.
            self.search(_ALL_STEPS, self.plan.search_after_proof())

    def first_policy(self) -> None:
        """Tune a rough rate policy, to be the first upper end and the guide of the sweeps."""
        began, seconds = self.budget.elapsed, self.plan.first_policy()

        def share_done(step: int) -> float:
            return max(step / _FIRST_STEPS, (self.budget.elapsed - began) / seconds)

        start = choose_lateness(self.instance, self.rule, self.seed)
        self.rule = self.relaxation.guide = tune(self.instance, start, self.seed, share_done)
        sampler = ImportanceSampler(self.instance, stream_key(self.seed, Stream.TUNING))
        self.relaxation.chain = sampler.nearest_chain()
        if cheapest_wait(self.instance.model) == 0:  # first, so that it wins a tie
            self.upper.offer(RatePolicy(self.instance, holding_all(self.rule)), min(1.0, seconds))
        self.upper.offer(RatePolicy(self.instance, self.rule), min(_ROUGH_SECONDS, seconds))
        self.check(min(_ROUGH_SECONDS, seconds), try_cuts=False)

    def cut_and_tune(self, seconds: float) -> RatePolicy:
        """Add cuts on all threads for `seconds`, and return the rate policy tuned beside them."""
        relaxation, horizon = self.relaxation, self.instance.horizon

        def tune_guide(share_done: Callable[[int], float]) -> None:
            attempt = len(self.history)
            relaxation.guide = tune(self.instance, self.rule, self.seed, share_done, attempt)

        cost = self.upper.cost or 0.0
        relaxation.slack = _SLACK * max(0.0, min(cost - self.bound, 0.02 * cost)) / horizon
        growth = min(_MOST_GROWTH, self.threads * seconds / self.swept)
        self.swept, tuning = self.threads * seconds, (self.plan.tuning(seconds), tune_guide)
        work_round(relaxation, self.start, self.threads, seconds, growth, *tuning, self.raise_bound)
        return RatePolicy(self.instance, relaxation.guide or self.rule)

    def offer_policies(self, tuned: RatePolicy, seconds: float) -> None:
        """Keep the best of the policy so far, the tuned one, and those that act on the cuts."""
        relaxation, greedy_leads = self.relaxation, self.upper.greedy_leads
        if self.upper.offer(tuned, seconds / 5) or greedy_leads:
            self.rule = tuned.rule
        size = relaxation.nbytes * max(1, self.instance.capacity.states / _FEW_STATES)
        if greedy_leads or size < _JUDGED_A_SECOND * seconds:
            greedy = GreedyPolicy.from_cuts(self.instance, relaxation.cuts)
            self.upper.offer(greedy.guided_by(RatePolicy(self.instance, self.rule)), 0.7 * seconds)
            if self.cuts_have_settled:  # then they need no guide
                self.upper.offer(greedy, seconds / 4, doubted=not greedy_leads)

    def check(self, seconds: float, try_cuts: bool) -> None:
        """Estimate the best policy's cost roughly, and look closer if that may end the run."""
        cost, ci95 = self.upper.estimate_roughly(seconds, try_cuts)
        self.record(self.bound, cost, ci95)
        may_be_final = self.foresight >= self.cut_bound * (1 - 1e-9) or self.cuts_have_settled
        if may_be_final and cost - 2 * ci95 <= self.bound * (1 + 1e-9):
            self.try_to_meet_bound()
        if not self.answer and self.within_gap(cost, -ci95 / 4):
            self.try_to_stop_at_gap()

    def try_to_stop_at_gap(self) -> None:
        """Set the answer if an estimate meets the gap with a margin.

        An estimate that ends a run tends to be a low one. So a second one is made on fresh paths,
        and stands whatever it says. The margin lets that one almost always meet the gap too.
        """
        seconds = self.plan.trial_cost()
        trial = self.costed(seconds)
        if not self.within_gap(trial.cost, _GAP_MARGIN * trial.ci95):
            return
        self.answer = trial
        if trial.kind == "estimate":
            ample = self.plan.cost_after_trial(seconds)
            self.answer = self.costed(ample, trial.ci95 / (trial.cost or 1.0))

    def try_to_meet_bound(self) -> None:
        """Set the answer if the best policy's exact cost is the bound, as the search may stall."""
        share, best = self.budget.part(self.plan.exact_cost(), COSTING_MEMORY), self.upper.best
        with contextlib.suppress(BudgetExceeded):
            exact = evaluate_within(self.instance, best, share, MAX_EXACT_STATES)
            if is_proven(exact.cost, self.bound):
                self.answer = closed(best, exact.cost, exact.states)

    def costed(self, seconds: float, relative_ci95: float = 0.0) -> Solution:
        """Return the best policy so far, with its cost and the bound."""
        wanted = max(relative_ci95, _WANTED_CI95, min(0.0025, (self.budget.gap or 0.0) / 20))
        solution = self.upper.costed(self.budget.part(seconds, COSTING_MEMORY), wanted)
        return with_bound(solution, self.bound)
