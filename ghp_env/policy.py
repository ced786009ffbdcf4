"""The policy protocol: a batch of states in, holds by group out."""

import abc
import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env.core.costs import cap_holds
from ghp_env.core.model import Ints
from ghp_env.engine.actions import Holds
from ghp_env.engine.observations import ObservationSpace
from ghp_env.errors import InputError
from ghp_env.instance import Instance, has_factors
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import Paths
from ghp_env.states import StateChecker, States

Tick = Callable[[int], None]  # told of each period before it is run


class Policy(abc.ABC):
    """Subclass this and write `holds`.

    A policy that must remember sets `memory_size`, and keeps that many numbers an episode in
    `states.memory`. One whose holds depend on anything but the state and that memory sets
    `deterministic` to False, and is then never given an exact cost.
    """

    memory_size: int = 0
    deterministic: bool = True
    _revisits_states = False  # if it is memoryless and reaches few states, episodes can share work

    def __init__(self, instance: InstanceLike) -> None:
        self.instance = load_instance(instance)

    @abc.abstractmethod
    def holds(self, states: States) -> Any:
        """Return how many flights to hold, as [state, group]. `states.holdable` caps the answer."""

    def _for_a_run_on(self, instance: Instance) -> "Policy":
        """Return the policy to run on `instance`, whose capacities, costs or rules may differ."""
        return self

    def _around_a_run(self) -> contextlib.AbstractContextManager[Any]:
        """Return a context for all batches of a run. An agent in an env borrows the env in it."""
        return contextlib.nullcontext()

    def _along(self, paths: Paths, tick: Tick | None = None) -> "Policy":
        """Return the policy to simulate on these paths. An agent in an env plays them here."""
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Act in an env with `action="groups"`, with Stable-Baselines3's signature.

        Returns the action and the policy's memory (or None), to pass back as `state`.
        """
        rows = self._observations.decode(observation)
        states = States.from_rows(self.instance, rows, self.memory_size)
        if state is not None and self.memory_size:
            states.memory[:] = state
            states.memory[states.period == 0] = 0
        holds = _before_horizon(functools.partial(decide, self), states).astype(np.int64)
        action = (holds if np.ndim(observation) > 1 else holds[0]).view(Holds)
        return action, states.memory if self.memory_size else None

    @functools.cached_property
    def _observations(self) -> ObservationSpace:
        return ObservationSpace(self.instance)


class CheckedPolicy(Policy):
    """The base of every policy that ghp makes, whose kernels check no indices.

    A subclass's `holds` is only ever given checked states before the horizon. A user's call goes
    through those checks, holds nobody at the horizon, and returns no more holds than are allowed.
    """

    def __init_subclass__(cls) -> None:
        if not (own := vars(cls).get("holds")):
            return

        @functools.wraps(own)
        def holds(self: CheckedPolicy, states: States) -> Ints:
            return _before_horizon(functools.partial(own, self), self._checked(states))

        vars(holds)["unchecked"] = own
        cls.holds = holds  # type: ignore[method-assign, assignment]

    @functools.cached_property
    def _checker(self) -> StateChecker:
        return StateChecker(self.instance)

    def _checked(self, states: States) -> States:
        """Return checked states, with a copy of the rows and the caller's own memory."""
        if not isinstance(states, States):
            raise InputError(
                f"states is a {type(states).__name__}. Give States, such as those of "
                "env.unwrapped.states(). For observations, use the policy's predict()."
            )
        if states.instance is not self.instance:
            check_fit(self.instance, states.instance)
        rows, memory, size = self._checker.rows(states.rows), states.memory, self.memory_size
        if not size:
            memory = np.empty((len(rows), 0))
        elif np.shape(memory) != (len(rows), size) or memory.dtype != np.float64:
            raise InputError(
                f"this policy remembers {size} numbers an episode. Make the states with "
                "memory_size=policy.memory_size; in an env, call predict() and pass its state back."
            )
        return States(states.instance, rows, memory)


def _before_horizon(ask: Callable[[States], Any], states: States) -> Ints:
    live = states.period < states.instance.horizon
    if len(live) and live.all():
        return _checked_answer(ask, states)
    holds = np.zeros(states.ready.shape, np.int32)
    if live.any():
        running = States(states.instance, states.rows[live], states.memory[live])
        holds[live] = _checked_answer(ask, running)
        states.memory[live] = running.memory
    return holds


def decide(policy: Policy, states: States) -> Ints:
    """Return a policy's holds, checked and capped. The states themselves are not checked."""
    own = getattr(policy.holds, "unchecked", None)
    return _checked_answer(functools.partial(own, policy) if own else policy.holds, states)


def _checked_answer(ask: Callable[[States], Any], states: States) -> Ints:
    answer = ask(States(states.instance, states.rows.copy(), states.memory))
    if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 2:
        raise InputError("the policy returned a tuple. Return the holds alone, with no state.")
    answer = np.asarray(answer)
    if answer.shape != states.ready.shape or answer.dtype.kind not in "biuf":
        raise InputError(
            f"the policy returned {answer.dtype} of shape {answer.shape}. "
            f"Return holds by group: numbers of shape {states.ready.shape}."
        )
    if answer.dtype != np.int32:
        whole = answer == np.floor(answer.astype(np.float64))
        answer = np.where(whole, np.minimum(answer, states.ready).clip(min=-1), -1)
    holds = answer.astype(np.int32, order="C")
    if holds.min(initial=0) < 0:
        raise InputError(
            "the policy returned a negative or fractional hold. Use whole numbers from 0."
        )
    cap_holds(states.instance.model, states.rows, holds)
    return holds


def check_fit(planned_for: Instance, instance: Instance) -> None:
    """Refuse an instance that a policy cannot run on. Chain, prices and longest hold may differ."""
    own, other = planned_for.model, instance.model
    differences = {
        "horizon": own.horizon != other.horizon,
        "number of airport states": own.capacity.shape[1] != other.capacity.shape[1],
        "notice": own.notice != other.notice,
        "flights": len(planned_for.flights) != len(instance.flights)
        or not all(
            np.array_equal(getattr(own, n), getattr(other, n))
            for n in ("durations", "due_before", "exempt")
        ),
    }
    if differences["flights"] and has_factors(planned_for):
        differences["flights, or their classes of ground factor"] = differences.pop("flights")
    if named := " and ".join(name for name, differs in differences.items() if differs):
        raise InputError(
            f"the policy was made for {planned_for.name!r}, which differs from {instance.name!r} "
            f"in its {named}. Solve or train again on this instance."
        )


def warn_if_rules_differ(planned_for: Instance, instance: Instance) -> None:
    if planned_for.rules != instance.rules:
        warnings.warn(
            f"the policy was made under other rules ({planned_for.rules or 'none'}) than those it "
            f"runs under ({instance.rules or 'none'}). It obeys these, but did not plan for them.",
            stacklevel=4,
        )
