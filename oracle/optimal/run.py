"""One run of `optimal`: how its time is shared between cuts, tuning, search and costing."""

import contextlib
import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from ghp_env.core.costs import cheapest_wait
from ghp_env.core.model import Ints
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.costing import costed, costs_of, estimate
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.selection import Selection
from oracle.foresight import foresight_bound
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.relaxation import Relaxation
from oracle.optimal.search import OptimalPolicy
from oracle.rate.policy import RatePolicy, holding_all, releasing_all
from oracle.rate.tuning import tune
from oracle.solution import Solution, StoredPolicy

COSTING_MEMORY = 0.3  # of the limit: enough for `MAX_EXACT_STATES`. The cuts have the rest.
_OPENING_WORK = 200_000  # stages swept: about a second, which closes what is easy
_OPENING_STEPS = 300  # of tuning: a rough policy guides the sweeps as well as a fine one
# The policy stops improving long before the bound does.
_TUNING_SHARE, _TUNING_SECONDS_PER_PERIOD = 0.15, 0.25
_PROMISED_CI95, _WANTED_CI95 = 0.0025, 0.0005  # relative; both are small beside a day's gap


def closed(policy: StoredPolicy, cost: float, states: int) -> Solution:
    return Solution(
        policy=policy, cost=cost, lower_bound=cost, states=states, details={"closed": True}
    )


class Run:
    def __init__(self, instance: Instance, budget: Budget, threads: int, seed: int) -> None:
        self.instance, self.budget, self.threads, self.seed = instance, budget, threads, seed
        self.start = States.initial(instance).rows
        self.relaxation = Relaxation(instance, (1 - COSTING_MEMORY) * budget.bytes, seed, threads)
        self.exact: OptimalPolicy | None = OptimalPolicy(instance, budget, self.relaxation)
        self.selection = Selection(
            instance, RatePolicy(instance, releasing_all(self.relaxation.any_rule)), seed
        )
        self.cut_bound, self.foresight = 0.0, foresight_bound(instance) or 0.0
        # The cuts' sums are rounded; this is far more than that can add up to.
        self.margin = instance.horizon * self.relaxation.cuts.tolerance
        self.proven: Solution | None = None
        self.upper_end = "no policy costed yet"
        self.deadline = 0.8 * budget.time_limit  # what is left goes to costing the policy

    @property
    def bound(self) -> float:
        return max(self.cut_bound, self.foresight)

    def report(self) -> None:
        self.budget.report(f"bound {self.bound:,.4f} (proven), {self.upper_end}")

    def time_left(self) -> float:
        return self.deadline - self.budget.elapsed

    def raise_bound(self) -> None:
        self.cut_bound = max(self.cut_bound, self.relaxation.bound(self.start[0]))

    def search(self, steps: int, seconds: float) -> None:
        if self.exact is None or seconds <= 0:
            return
        share = Budget(seconds, self.budget.memory_limit, lambda _: self.report())
        try:
            if self.exact.search(self.start[0], steps, share):
                cost = float(self.exact.cost_to_go(States.initial(self.instance))[0])
                self.proven = closed(self.exact, cost, len(self.exact.table))
        except BudgetExceeded:
            if share.remaining > 0:  # memory is full, and is better spent on cuts
                self.exact = None

    def opening(self) -> None:
        """One thread and counted steps, so that an easy instance always gets the same policy."""
        sweeps, stages = 32, self.instance.horizon * self.instance.capacity.states
        while not self.proven and (sweeps == 32 or sweeps * stages <= _OPENING_WORK / 2):
            if sweeps == 128:
                self.tune_policy(_OPENING_STEPS, self.time_left())
            self.relaxation.make_room()
            for _ in range(sweeps):
                if self.budget.elapsed > self.deadline / 2:
                    return
                self.relaxation.sweep(self.start[0])
                self.raise_bound()
                self.report()
            self.search(max(32 * sweeps, 16 * stages), self.time_left() / 2)
            sweeps *= 2

    def tune_policy(
        self, steps: float, seconds: float, stop: threading.Event | None = None
    ) -> None:
        """Tune for so many steps, or by the clock if they are unlimited."""
        began, relaxation = self.budget.elapsed, self.relaxation

        def share_done(step: int) -> float:
            clock = (self.budget.elapsed - began) / max(seconds, 1e-9)
            if stop and stop.is_set():
                return 1.0
            return clock if steps == math.inf else max(step / steps, 4 * clock - 1)

        rule = tune(self.instance, relaxation.guide or relaxation.any_rule, self.seed, share_done)
        if stop and stop.is_set():
            return
        better = self.selection.offer(RatePolicy(self.instance, rule), seconds / 10)
        if better or relaxation.guide is None:
            relaxation.guide = rule

    def cost_roughly(self) -> None:
        """For the progress line, and to learn how much time the final estimate needs."""
        limit, path_costs = self.budget.time_limit, costs_of(self.selection.best)
        glance = Budget(min(1.0, limit / 50), self.budget.memory_limit)
        cost, ci95, _ = estimate(self.instance, path_costs, glance, self.seed, relative_ci95=1.0)
        self.upper_end = f"policy {cost:,.4f} ± {ci95:,.4f} (estimate)"
        if cost - 2 * ci95 <= self.bound + self.margin:
            self.try_to_meet_bound()
        if limit < math.inf:
            needed = 3 * glance.elapsed * (ci95 / (_PROMISED_CI95 * cost or 1.0)) ** 2
            usual = min(0.2 * limit, 10 + 0.05 * limit)
            self.deadline = limit - min(0.5 * limit, max(needed / self.threads, usual))

    def try_to_meet_bound(self) -> None:
        """A policy whose exact cost is the bound is optimal, even if the search is stuck."""
        share = self.budget.part(min(2.0, self.budget.time_limit / 20), COSTING_MEMORY)
        with contextlib.suppress(BudgetExceeded):
            exact = evaluate_within(self.instance, self.selection.best, share, MAX_EXACT_STATES)
            if exact.cost <= self.bound + self.margin:
                self.proven = closed(self.selection.best, exact.cost, exact.states)

    def narrow(self) -> None:
        """Sweep on all threads, and try the search between rounds."""
        if self.relaxation.guide is None:
            self.tune_policy(_OPENING_STEPS, self.time_left() / 2)
        if cheapest_wait(self.instance.model) == 0:
            self.selection.offer(
                RatePolicy(self.instance, holding_all(self.relaxation.any_rule)), 1.0
            )
        self.cost_roughly()
        stop, next_search = threading.Event(), 0.0
        most = _TUNING_SECONDS_PER_PERIOD * self.instance.horizon
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                seconds = min(most, _TUNING_SHARE * self.time_left())
                tuning = pool.submit(self.tune_policy, math.inf, seconds, stop)
                tuned, settled, searched_at = False, False, self.cut_bound
                while self.time_left() > 0 and not self.proven:
                    if tuned and self.relaxation.needs_windows and not settled:
                        self.slide_window(pool)
                    else:
                        self.sweep_together(
                            pool, self.threads - (not tuning.done()), self.relaxation.sweep
                        )
                    if tuning.done() and not tuned:
                        tuning.result()
                        tuned = True
                        self.cost_roughly()
                    if (now := self.budget.elapsed) >= next_search:
                        # Once the cuts have caught up and stand still, only the search can gain.
                        settled = self.bound - searched_at <= 1e-5 * self.bound
                        self.search(2**40, min(self.time_left(), now * (0.6 if settled else 0.02)))
                        next_search, searched_at = 1.5 * self.budget.elapsed, self.cut_bound
            finally:
                stop.set()
        if self.proven and self.proven.policy is not self.exact:
            # The search's policy is as good, and also knows its cost-to-go.
            self.search(2**40, min(self.time_left(), max(1.0, self.budget.elapsed)))

    def slide_window(self, pool: ThreadPoolExecutor) -> None:
        """One slow pass from the horizon back to the start, in nearly all the time that is left."""
        began = self.budget.elapsed
        seconds = max(1e-3, 0.95 * self.time_left()) if self.deadline < math.inf else 2 * began

        def sweep(state: Ints, thread: int) -> None:
            self.relaxation.sweep_window(state, (self.budget.elapsed - began) / seconds, thread)

        while self.budget.elapsed < began + seconds:
            self.relaxation.sweep(self.start[0])  # carries the gain so far to the start
            self.sweep_together(pool, self.threads, sweep)

    def sweep_together(
        self, pool: ThreadPoolExecutor, threads: int, sweep: Callable[[Ints, int], None]
    ) -> None:
        """A round of about a second."""
        stop, seconds = threading.Event(), max(0.0, min(1.0, self.time_left()))

        def keep_sweeping(thread: int) -> None:
            while not stop.is_set():
                sweep(self.start[0], thread)

        self.relaxation.make_room()
        jobs = []
        try:
            for thread in range(threads):
                jobs.append(pool.submit(keep_sweeping, thread))
            if jobs:
                wait(jobs, seconds, FIRST_EXCEPTION)
            else:
                stop.wait(seconds / 4)
        finally:
            stop.set()
        for job in jobs:
            job.result()
        self.raise_bound()
        self.report()

    def best_policy(self, budget: Budget) -> Solution:
        self.selection.offer(
            GreedyPolicy(self.instance, self.relaxation.cuts), budget.remaining / 6
        )
        return costed(
            self.instance, self.selection.best, budget, self.seed, _WANTED_CI95, self.threads
        )
