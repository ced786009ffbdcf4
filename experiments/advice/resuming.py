"""A policy that was made for a whole day, taken up in mid-day."""

from typing import Any

import numpy as np

from ghp_env import InputError, Policy, Situation, States
from ghp_env.core.costs import ground_tiers
from ghp_env.core.dynamics import AIR, PERIOD, READY
from ghp_env.core.model import Ints, Model
from ghp_env.instance import groups_of
from ghp_env.policy import CheckedPolicy, decide
from ghp_env.states import check_rows


def _misfit(reason: str) -> InputError:
    return InputError(
        f"the policy does not fit this situation, as {reason}. "
        "Name a method, such as optimal, or use generalist."
    )


def _by_wait(model: Model, period: int, ready: Ints, waits: int) -> Ints:
    """Return [w, group]: how many of the latest scheduled `ready` flights waited `w` or less."""
    end = model.past + period + 1
    since = (end - 1 - np.arange(waits)).clip(0)
    return np.asarray(np.minimum(model.due_before[end] - model.due_before[since], ready))


class Resumed(CheckedPolicy):
    """A policy for the rest of a day, which asks a whole-day policy in the matching states.

    A situation that is not a state of the whole day is refused.
    """

    def __init__(self, policy: Policy, situation: Situation) -> None:
        super().__init__(situation.rest)
        self._policy, self._situation = policy, situation
        self.memory_size, self._revisits_states = policy.memory_size, policy._revisits_states
        self.deterministic = policy.deterministic
        if policy.memory_size and situation.period:
            raise _misfit("it must remember the day from its start")
        # [the rest's group, the day's group]: 1 where they are the same
        own, whole = groups_of(self.instance), groups_of(situation.day)
        self._groups = np.array([[one == other for other in whole] for one in own], int)
        self._check_schedule()
        self.first = self.in_day(States.initial(self.instance))
        self._check_waits()

    def _check_schedule(self) -> None:
        day, rest, now = self._situation.day.model, self.instance.model, self._situation.period
        exempt = day.exempt[now + 1 + day.reach : day.horizon + 1]
        if not (
            np.array_equal(rest.scheduled[1:] @ self._groups, day.scheduled[now + 1 :])
            and np.array_equal(rest.exempt[1 + day.reach : rest.horizon + 1], exempt)
        ):
            raise _misfit("flights that it expects later are cancelled, early or late")

    def _check_waits(self) -> None:
        day, rest, now = self._situation.day.model, self.instance.model, self._situation.period
        # Waits that are past the limit and the last rise in price are all alike.
        waits = max(int(ground_tiers(day)[0][-1]), rest.max_hold * rest.has_limit)
        assumed = _by_wait(day, now, self.first.ready[0], waits)
        if not np.array_equal(assumed, _by_wait(rest, 0, rest.scheduled[0], waits) @ self._groups):
            raise _misfit("flights left out of turn, so others have waited longer than it assumes")

    def in_day(self, states: States) -> States:
        day, rest, now = self._situation.day, self.instance.model, self._situation.period
        beyond = states.period[:, None] + 1 + np.arange(rest.reach, day.model.reach)
        exempt = rest.exempt.take(beyond, mode="clip")
        parts = states.rows[:, :READY], states.ready @ self._groups, states.inbound, exempt
        rows = np.hstack(parts).astype(np.int32)
        # The rest of the day counts the flights that circle at its start as arriving next.
        circling = self._situation.air_queue * (states.period == 0)
        rows[:, AIR] += circling
        rows[:, READY + len(day.durations)] -= circling
        rows[:, PERIOD] += now
        try:
            check_rows(day, rows)
        except InputError:
            raise _misfit("more flights wait or fly than its day could have by now") from None
        return States(day, rows, states.memory)

    def holds(self, states: States) -> Any:
        holds = decide(self._policy, self.in_day(states)) @ self._groups.T
        self.deterministic = self._policy.deterministic
        return holds
