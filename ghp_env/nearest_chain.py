"""The chain that is nearest to a given one, among those that give some events stated chances.

An *event* is that the airport is in one of some states in one period. Of all distributions over
paths that give event e the chance p[e], the nearest to the chain P in relative entropy is

    Q(path) = P(path) exp(sum of theta[e] over the path's events) / Z(theta)

for the theta that minimises the convex function log Z(theta) - theta @ p. Its gradient is the
events' chances under Q less p, and its Hessian is their covariance, so Newton's method finds it.
That is the limit of iterative proportional fitting, which crawls when states last long. A chance
of 0 or 1 has no finite theta, and simply forbids states. Each factor concerns one period, so Q is
again a Markov chain, whose matrices a backward pass gives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.core.model import Floats

MAX_EVENTS = 2000
_MET, _NEARLY_MET = 1e-11, 1e-7  # the largest error in a chance: to stop, and to accept
_MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP = 150, 50, 4.0


class Event(NamedTuple):
    period: int  # from 1
    states: NDArray[np.bool_]
    chance: float


def nearest_chain(transition: Floats, initial: int, events: Sequence[Event]) -> Floats | None:
    """Return the matrices [period, state, next state], or None if no chain meets all events."""
    last = max((event.period for event in events), default=0)
    allowed = np.ones((last + 1, transition.shape[1]), bool)
    for event in events:
        if event.chance in (0, 1):
            allowed[event.period] &= event.states == bool(event.chance)
    free = sorted((e for e in events if 0 < e.chance < 1), key=lambda event: event.period)
    periods, wanted = np.array([e.period for e in free], int), np.array([e.chance for e in free])
    members = np.array([e.states for e in free], float).reshape(len(free), allowed.shape[1])

    def reweighted(theta: Floats) -> tuple[Floats, float]:
        logs = np.where(allowed, 0.0, -np.inf)
        np.add.at(logs, periods, theta[:, None] * members)
        matrices, log_total = _folded(transition[:last], initial, logs)
        return matrices, log_total - theta @ wanted

    theta, miss = np.zeros(len(free)), 0.0
    matrices, value = reweighted(theta)
    if value == -np.inf:
        return None
    for _ in range(_MOST_STEPS):
        chances, covariance = _moments(matrices, initial, periods, members)
        if (miss := abs(chances - wanted).max(initial=0)) <= _MET:
            break
        step = np.linalg.solve(covariance + 1e-13 * np.eye(len(free)), wanted - chances)
        step *= min(1.0, _LONGEST_STEP / abs(step).max())
        for _ in range(_MOST_HALVINGS):
            tried = reweighted(theta + step)
            if -np.inf < tried[1] <= value + 1e-12 * (1 + abs(value)):
                break
            step /= 2
        else:
            break
        theta, (matrices, value) = theta + step, tried
    return np.concatenate((matrices, transition[last:])) if miss <= _NEARLY_MET else None


def _folded(transition: Floats, initial: int, logs: Floats) -> tuple[Floats, float]:
    """Fold the factors `exp(logs[period, state])` into the matrices, and also return log Z."""
    from scipy.special import logsumexp

    matrices, ahead = transition.copy(), np.zeros(transition.shape[1])  # log E[later factors]
    with np.errstate(divide="ignore"):
        for period in range(len(transition), 0, -1):
            weights = np.log(transition[period - 1]) + logs[period] + ahead
            ahead = logsumexp(weights, axis=1)
            open_rows = ahead > -np.inf  # any other state is never reached, and keeps its row
            matrices[period - 1, open_rows] = np.exp(weights[open_rows] - ahead[open_rows, None])
    return matrices, float(ahead[initial])


def _moments(
    matrices: Floats, initial: int, periods: NDArray[np.int_], members: Floats
) -> tuple[Floats, Floats]:
    """Return the events' chances and their covariance. The events are in order of period."""
    now, both = np.eye(members.shape[1])[initial], np.zeros((len(periods), len(periods)))
    with_event = np.zeros_like(members)  # [event, state]: the chance of that event and this state
    for period, matrix in enumerate(matrices, 1):
        now, with_event = now @ matrix, with_event @ matrix
        first, end = np.searchsorted(periods, [period, period + 1])
        with_event[first:end] = members[first:end] * now
        both[:end, first:end] = with_event[:end] @ members[first:end].T
    chances = both.diagonal()
    return chances, np.triu(both) + np.triu(both, 1).T - np.outer(chances, chances)
