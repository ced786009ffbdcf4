"""The policy protocol: a batch of states in, holds by group out."""

import abc
import functools
import warnings
from typing import Any

import numpy as np

from ghp_env.core.costs import cap_holds
from ghp_env.core.model import Ints
from ghp_env.engine.actions import Holds
from ghp_env.engine.observations import ObservationSpace
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import Paths
from ghp_env.states import States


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
        """[state, group]: how many flights to keep on the ground. At most `states.holdable` do."""

    def _along(self, paths: Paths) -> "Policy":
        """What the simulator asks on these paths. An agent that lives in an env plays them here."""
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
        holds = np.zeros(states.ready.shape, np.int64)
        if (live := states.period < self.instance.horizon).any():
            running = States(self.instance, states.rows[live], states.memory[live])
            holds[live] = decide(self, running)
            states.memory[live] = running.memory
        action = (holds if np.ndim(observation) > 1 else holds[0]).view(Holds)
        return action, states.memory if self.memory_size else None

    @functools.cached_property
    def _observations(self) -> ObservationSpace:
        return ObservationSpace(self.instance)


def decide(policy: Policy, states: States) -> Ints:
    """Ask a policy, on a copy of the states, and return its holds checked and capped."""
    answer = np.asarray(policy.holds(States(states.instance, states.rows.copy(), states.memory)))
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


def warn_if_rules_differ(planned_for: Instance, instance: Instance) -> None:
    if planned_for.rules != instance.rules:
        warnings.warn(
            f"the policy was made under other rules ({planned_for.rules or 'none'}) than those it "
            f"runs under ({instance.rules or 'none'}). It keeps them, but did not plan for them.",
            stacklevel=4,
        )
