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
from ghp_env.paths import Stream, stream_key
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.tilting import TiltedPaths
from oracle.foresight import foresight_bound
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.incumbent import Incumbent
from oracle.optimal.relaxation import Relaxation
from oracle.optimal.rounds import next_round, work_round
from oracle.optimal.search import OptimalPolicy
from oracle.proof import is_proven
from oracle.rate.policy import RatePolicy, holding_all, releasing_all, starting_rule
from oracle.rate.tuning import choose_lateness, tune
from oracle.solution import Solution, StoredPolicy

COSTING_MEMORY = 0.3  # of the limit: enough for `MAX_EXACT_STATES`. The cuts have the rest.
_BYTES_A_SECOND = 2e8  # of cuts: more could not even be written in a fair share of the time
_COPIED_A_SECOND = 1e9  # bytes of cuts, into a policy
_SETTLED = 0.01  # of the bound: what the cuts along one more path add
_OPENING_WORK = 50_000  # sweeps times stages: about a second, which closes what is easy
_OPENING_PERIODS = 48  # a longer horizon gets only a glance
_FIRST_STEPS = 60  # of tuning: a rough policy guides the sweeps nearly as well as a fine one
_MOST_GROWTH = 10.0  # of the cuts that are made, from one round to the next
_SLACK = 0.15  # of the gap that is left: cuts need be no more exact
_TUNING_SHARE = 0.25
_TUNING_SECONDS = 0.2  # for each period; past this, tuning's share of a round shrinks
_GAP_MARGIN = 2.4  # half-widths: one, and the 95% reach of the difference of two estimates
_TELLING_CI95 = 0.05  # relative; a glance this rough had too few paths to trust its interval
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
        if not self.budget.gap or not self.bound:
            return None
        hopeful = (self.upper.cost or 0.0) - (self.upper.ci95 or 0.0) / 2
        return min(1e3, max(0.0, hopeful / self.bound - 1) / self.budget.gap)

    def costing_seconds(self) -> float:
        """What is kept back for the final estimate."""
        limit = self.budget.time_limit
        return min(0.2 * limit, 0.6 + 0.06 * limit, 60)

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
        most = max(sweeps, _OPENING_WORK / stages / (1 if horizon <= _OPENING_PERIODS else 16))
        until = self.budget.elapsed + self.time_left() / 3
        relaxation.stopped = lambda: self.budget.elapsed > until
        while sweeps <= most and not self.answer and not relaxation.stopped():
            relaxation.make_room()
            for _ in range(sweeps):
                relaxation.sweep(self.start, paths=4)
            self.raise_bound()
            self.search(max(128 * sweeps, 16 * stages), until - self.budget.elapsed)
            sweeps *= 2
        relaxation.stopped, self.swept = bool, self.budget.elapsed

    def narrow(self) -> None:
        """Work in rounds that grow longer, until time is up or there is an answer."""
        self.first_policy()
        seconds, to_a_gap = 0.0, bool(self.budget.gap)
        while not self.answer and (left := self.time_left()) > 0.05:
            seconds, bound = next_round(seconds, left, self.shortfall()), self.cut_bound
            self.offer_policies(self.work(0.92 * seconds), 0.04 * seconds)
            # Once the cuts have caught up and stand still, only the search can gain.
            settled = self.cut_bound - bound <= 1e-4 * self.bound
            self.search(2**40, min(self.time_left(), seconds * (1.0 if settled else 0.01)))
            if self.answer:
                break
            if seconds == left:
                if not self.upper.greedy_leads:  # to learn the better way to the final cost
                    self.upper.glance(min(0.15, self.costing_seconds() / 6), try_cuts=True)
                break
            self.glance(
                min(0.08, left / 50) + (0.05 if to_a_gap else 0.02) * seconds, try_cuts=True
            )
        if self.answer and self.answer.details["closed"] and self.answer.policy is not self.exact:
            # The search's policy is as good, and also knows its cost-to-go.
            self.search(2**40, min(self.time_left(), max(1.0, self.budget.elapsed)))

    def first_policy(self) -> None:
        began, seconds = self.budget.elapsed, max(1e-3, self.time_left() / 8)

        def share_done(step: int) -> float:
            return max(step / _FIRST_STEPS, (self.budget.elapsed - began) / seconds)

        start = choose_lateness(self.instance, self.rule, self.seed)
        self.rule = self.relaxation.guide = tune(self.instance, start, self.seed, share_done)
        sampler = TiltedPaths(self.instance, stream_key(self.seed, Stream.TUNING))
        self.relaxation.chain = sampler.nearest_chain()
        if cheapest_wait(self.instance.model) == 0:  # first, so that it wins a tie
            self.upper.offer(RatePolicy(self.instance, holding_all(self.rule)), min(1.0, seconds))
        self.upper.offer(RatePolicy(self.instance, self.rule), min(0.05, seconds))
        self.glance(min(0.05, seconds), try_cuts=False)

    def work(self, seconds: float) -> RatePolicy:
        """Returns the policy tuned meanwhile."""
        relaxation, horizon = self.relaxation, self.instance.horizon

        def tune_guide(share_done: Callable[[int], float]) -> None:
            attempt = len(self.history)
            relaxation.guide = tune(self.instance, self.rule, self.seed, share_done, attempt)

        cost = self.upper.cost or 0.0
        relaxation.slack = _SLACK * max(0.0, min(cost - self.bound, 0.02 * cost)) / horizon
        began, spent = self.budget.elapsed, self.threads * seconds
        relaxation.make_room(min(_MOST_GROWTH, spent / self.swept))
        seconds, self.swept = max(seconds / 2, began + seconds - self.budget.elapsed), spent
        # The policy stops improving long before the bound does.
        enough = _TUNING_SECONDS * horizon
        times = seconds, min(seconds, _TUNING_SHARE * min(spent, math.sqrt(spent * enough)))
        work_round(relaxation, self.start, self.threads, *times, tune_guide, self.raise_bound)
        return RatePolicy(self.instance, relaxation.guide or self.rule)

    def offer_policies(self, tuned: RatePolicy, seconds: float) -> None:
        relaxation, greedy_leads = self.relaxation, self.upper.greedy_leads
        if self.upper.offer(tuned, seconds / 5) or greedy_leads:
            self.rule = tuned.rule
        if greedy_leads or relaxation.nbytes < _COPIED_A_SECOND * seconds:
            greedy = GreedyPolicy.from_cuts(self.instance, relaxation.cuts)
            self.upper.offer(greedy.guided_by(RatePolicy(self.instance, self.rule)), 0.7 * seconds)
            if relaxation.gains.sum() <= _SETTLED * self.bound:  # then the cuts need no guide
                self.upper.offer(greedy, seconds / 4, doubted=not greedy_leads)

    def glance(self, seconds: float, try_cuts: bool) -> None:
        cost, ci95 = self.upper.glance(seconds, try_cuts)
        self.record(self.bound, cost, ci95)
        if cost - 2 * ci95 <= self.bound * (1 + 1e-9):
            self.try_to_meet_bound()
        if not self.answer and self.within_gap(cost, -ci95 / 4):
            self.try_to_stop_at_gap()

    def try_to_stop_at_gap(self) -> None:
        """An estimate that ends a run tends to be a low one, so it is not the one reported.

        A second one is made on fresh paths, and stands whatever it says. The first must leave so
        much margin that the second, with its interval, almost always meets the gap too.
        """
        seconds = min(self.costing_seconds(), 0.1 + 0.1 * self.budget.elapsed)
        trial = self.costed(seconds)
        if not self.within_gap(trial.cost, _GAP_MARGIN * trial.ci95):
            return
        self.answer = trial
        if trial.kind == "estimate":  # the second has the time to be as tight
            ample = min(self.costing_seconds(), 0.5 + 3 * seconds)
            self.answer = self.costed(ample, trial.ci95 / (trial.cost or 1.0))

    def try_to_meet_bound(self) -> None:
        """A policy whose exact cost is the bound is optimal, even if the search is stuck."""
        seconds = min(2.0, self.budget.time_limit / 20, 0.1 + self.budget.elapsed / 5)
        share, best = self.budget.part(seconds, COSTING_MEMORY), self.upper.best
        with contextlib.suppress(BudgetExceeded):
            exact = evaluate_within(self.instance, best, share, MAX_EXACT_STATES)
            if is_proven(exact.cost, self.bound):
                self.answer = closed(best, exact.cost, exact.states)

    def final_cost(self) -> Solution:
        """On a busy machine a round may overrun. A moment more is better than no usable cost."""
        kept = self.costing_seconds()
        return self.costed(min(2 * kept, max(0.95 * self.budget.remaining, min(0.2, kept / 2))))

    def costed(self, seconds: float, relative_ci95: float = 0.0) -> Solution:
        """The best policy so far, with its cost and the bound."""
        wanted = max(relative_ci95, _WANTED_CI95, min(0.0025, (self.budget.gap or 0.0) / 20))
        solution = self.upper.costed(self.budget.part(seconds, COSTING_MEMORY), wanted)
        return with_bound(solution, self.bound)
