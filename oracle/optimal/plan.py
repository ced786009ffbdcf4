"""How a run of `optimal` shares out its time. Every share and limit in seconds stands here.

| Phase        | Its time                        | Its work                                     |
|--------------|---------------------------------|----------------------------------------------|
| Opening      | Counted steps, up to a third    | Cuts and search, which solve easy instances  |
| First policy | Counted steps, up to an eighth  | A rough rate policy, to guide the sweeps     |
| Rounds       | The rest, ten times longer each | Cuts and tuning, then choose, search, check  |
| Final cost   | Kept back: 0.6 s and 6%         | An exact cost, or an estimate on fresh paths |

One long round beats many short ones, but gives no answer on the way. So a run that aims at a gap,
or has no time limit, lets its rounds grow more slowly. None of this bears on what is proven.
"""

import math
from dataclasses import dataclass

from oracle.budget import Budget

_SHORTEST_ROUND, _SHORTEST_REST = 0.3, 0.05  # seconds
_GROWTH = 10.0  # from one round's length to the next one's
_LEAST_GROWTH, _AIMED_GROWTH = 1.5, 5.0  # its range while aiming at a gap
_WORKING, _CHOOSING, _SEARCHING = 0.92, 0.04, 0.01  # of a round
_TUNING_SHARE = 0.2  # of all threads' work
_TUNING_SECONDS = 0.2  # for each period; past this, tuning's share shrinks


@dataclass(frozen=True)
class Round:
    """A round's length, and its steps' times, in seconds."""

    seconds: float
    is_last: bool
    checking: float  # for a rough estimate of the best policy's cost

    @property
    def working(self) -> float:
        return _WORKING * self.seconds

    @property
    def choosing(self) -> float:
        return _CHOOSING * self.seconds

    def searching(self, bound_stood_still: bool) -> float:
        """Return the search's time. Once the bound stands still, only the search can gain."""
        return self.seconds * (1.0 if bound_stood_still else _SEARCHING)


@dataclass(frozen=True)
class TimePlan:
    """The time limits of a run. Each method gives the seconds for a step that begins now."""

    budget: Budget
    threads: int
    horizon: int

    @property
    def kept_back(self) -> float:
        """The time that is saved for the final cost."""
        limit = self.budget.time_limit
        return min(0.2 * limit, 0.6 + 0.06 * limit, 60)

    @property
    def left(self) -> float:
        """The time that remains for all else."""
        return self.budget.remaining - self.kept_back

    def opening(self) -> float:
        return self.left / 3

    def first_policy(self) -> float:
        return max(1e-3, self.left / 8)

    def next_round(self, previous: Round | None, shortfall: float | None) -> Round | None:
        """Return the round after `previous`, or None if time is up.

        `shortfall` is the present gap over the one asked for, if any.
        """
        left, before = self.left, previous.seconds if previous else 0.0
        if left <= _SHORTEST_REST or (previous and previous.is_last):
            return None
        if shortfall is not None or left == math.inf:
            seconds = _aimed_round(before, left, shortfall)
        else:
            seconds = _fitted_round(before, left)
        if seconds == left:  # its check only finds the better way to the final cost
            return Round(seconds, True, min(0.15, self.kept_back / 6))
        share = 0.05 if self.budget.gap else 0.02  # a check may end a run that has a gap
        return Round(seconds, False, min(0.08, left / 50) + share * seconds)

    def tuning(self, working: float) -> float:
        """Return one thread's time for tuning. The policy stops improving long before the bound."""
        work, enough = self.threads * working, _TUNING_SECONDS * self.horizon
        return min(working, _TUNING_SHARE * min(work, math.sqrt(work * enough)))

    def exact_cost(self) -> float:
        """Return the time for showing that a policy's exact cost meets the bound."""
        return min(2.0, self.budget.time_limit / 20, 0.1 + self.budget.elapsed / 5)

    def search_after_proof(self) -> float:
        """Return the time for finding the search's own policy, once the optimum is known."""
        return max(1.0, self.budget.elapsed)

    def trial_cost(self) -> float:
        """Return the time for the estimate that decides whether the gap is met."""
        return min(self.kept_back, 0.1 + 0.1 * self.budget.elapsed)

    def cost_after_trial(self, trial: float) -> float:
        """Return the time in which a second estimate gets as tight as one of `trial` seconds."""
        return min(self.kept_back, 0.5 + 3 * trial)

    def final_cost(self) -> float:
        """Return the final cost's time. If a round overran, a moment more beats a useless cost."""
        least = min(0.2, self.kept_back / 2)
        return min(2 * self.kept_back, max(0.95 * self.budget.remaining, least))


def _aimed_round(previous: float, left: float, shortfall: float | None) -> float:
    """Return a length that should reach the gap, which falls about as the root of the time."""
    needed = math.inf if shortfall is None else 1.3 * shortfall**2  # a near miss is a round wasted
    growth = min(_AIMED_GROWTH, max(_LEAST_GROWTH, needed))
    seconds = max(_SHORTEST_ROUND, growth * previous)
    return seconds if left > _LEAST_GROWTH * seconds else left


def _fitted_round(previous: float, left: float) -> float:
    """Return the first length of the longest series of growing rounds that sums to `left`."""
    least = max(_SHORTEST_ROUND, _GROWTH / 2 * previous)
    rounds = max(1, int(math.log(1 + left / least * (_GROWTH - 1), _GROWTH)))
    return left if rounds == 1 else left * (_GROWTH - 1) / (_GROWTH**rounds - 1)
