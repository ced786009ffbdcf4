"""Check that a user's policy acts alike whenever it meets a state, as an exact cost needs."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env.core.model import Ints
from ghp_env.errors import GhpError
from ghp_env.instance import Instance
from ghp_env.paths import Paths, Stream, draw_paths, stream_key
from ghp_env.policy import Policy, Tick, decide
from ghp_env.simulator.running import Simulation
from ghp_env.states import States
from oracle.budget import Budget
from oracle.solution import StoredPolicy

_MAX_KEPT = 2**21  # decisions; later ones are still checked against these
_REHEARSED_DECISIONS, _REHEARSED_ALONE = 2**14, 3
_RECHECKED = 64  # states of each batch that the policy is asked about twice

Digests = NDArray[np.uint64]


class NotDeterministic(GhpError, ValueError):
    def __init__(self) -> None:
        super().__init__(
            "the policy's holds do not follow from the state and `states.memory` alone, or it "
            "acts in an env of its own, so it has no exact cost here. "
            "Estimate its cost with ghp_env.simulate or oracle.measure."
        )


def _digests(*tables: NDArray[Any]) -> Digests:
    """Return a hash of each row. A rare collision at worst makes a policy seem random."""
    words = np.hstack([np.ascontiguousarray(table).view(np.uint32) for table in tables])
    factors = np.random.default_rng(0).integers(2**64, size=words.shape[1], dtype=np.uint64)
    return np.asarray(words @ factors, np.uint64)


class _DecisionLog:
    def __init__(self, horizon: int) -> None:
        self.consistent, self._room = True, _MAX_KEPT // horizon
        self._by_period: dict[int, Digests] = {}

    def add(self, period: int, situations: Digests, answers: Digests) -> None:
        known = self._by_period.get(period, np.empty((2, 0), np.uint64))
        both = np.hstack((known, np.stack((situations, answers))))
        _, first, place = np.unique(both[0], return_index=True, return_inverse=True)
        self.consistent &= bool((both[1] == both[1, first][place]).all())
        self._by_period[period] = both[:, np.sort(first)[: self._room]]


class DeterminismCheck(Policy):
    """A wrapper that acts as its policy does, and is `deterministic` until that acts two ways."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy.instance)
        self.memory_size = policy.memory_size
        self._policy = self._acting = policy
        self._record = _DecisionLog(policy.instance.horizon)

    @property
    def deterministic(self) -> bool:  # type: ignore[override]
        return self._policy.deterministic and self._record.consistent

    def _along(self, paths: Paths, tick: Tick | None = None) -> Policy:
        twin = copy.copy(self)  # which shares the record
        twin._acting = self._policy._along(paths, tick)
        return twin

    def holds(self, states: States) -> Ints:
        if not self.deterministic:
            return decide(self._acting, states)
        situations = _digests(states.rows, states.memory)
        holds = decide(self._acting, states)
        self._record.add(int(states.period[0]), situations, _digests(holds, states.memory))
        return holds

    def rehearse(self, instance: Instance, budget: Budget) -> None:
        """Simulate episodes alone and in batches, so that chance, history and batching show."""
        key, first = stream_key(0, Stream.ESTIMATION), 0
        many = max(8, _REHEARSED_DECISIONS // instance.horizon)
        simulation = Simulation(instance, self)
        for count in (*[1] * _REHEARSED_ALONE, many // 8, many):
            if self.deterministic:
                paths = draw_paths(instance, key, first, count)
                simulation.run(paths, lambda _: budget.check_time(0))
            first += count

    def holds_twice(self, states: States) -> Ints:
        """Return the holds. Ask about some states again, to expose chance or hidden memory."""
        again = np.arange(min(len(states), _RECHECKED))[::-1]
        repeat = States(states.instance, states.rows[again], states.memory[again])
        try:
            holds = self.holds(states)
            same = self.deterministic and np.array_equal(holds[again], self.holds(repeat))
        except (ValueError, IndexError, RuntimeError) as error:
            if isinstance(error, GhpError):
                raise
            # It ran in whole episodes, so it keeps something by row, which this batch does not fit.
            raise NotDeterministic from error
        if not (same and self.deterministic):
            raise NotDeterministic
        return holds


def with_determinism_check(policy: Policy) -> Policy:
    """Wrap a user's policy in a check, for both the simulator and the exact evaluator to use."""
    trusted = isinstance(policy, StoredPolicy | DeterminismCheck) or policy._revisits_states
    return DeterminismCheck(policy) if policy.deterministic and not trusted else policy


def deterministic_holds(
    instance: Instance, policy: Policy, budget: Budget
) -> Callable[[States], Ints]:
    """Return a function from states to holds. This call or it may raise `NotDeterministic`."""
    policy = with_determinism_check(policy)
    ask: Callable[[States], Ints] = functools.partial(decide, policy)
    if isinstance(policy, DeterminismCheck):
        policy.rehearse(instance, budget)
        ask = policy.holds_twice
    if not policy.deterministic:
        raise NotDeterministic
    return ask
