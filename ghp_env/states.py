"""A batch of states, as a policy sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env.core.costs import allowed_holds
from ghp_env.core.dynamics import (
    AIR,
    PERIOD,
    READY,
    WEATHER,
    initial_state,
    state_limits,
    state_width,
)
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance


@dataclass(frozen=True, eq=False)
class States:
    """States of one instance, each after its period's landings and before its decision.

    `rows` holds one state a row, and the properties name its columns. `memory` has a row for
    each state too. It belongs to the policy, starts an episode as zeros, and may be written to.
    """

    instance: Instance
    rows: Ints
    memory: Floats

    @classmethod
    def initial(cls, instance: InstanceLike, count: int = 1, memory_size: int = 0) -> "States":
        """`count` copies of the state that an episode starts in."""
        instance = load_instance(instance)
        first = initial_state(instance.model, instance.capacity.initial_state)
        return cls(instance, np.tile(first, (count, 1)), np.zeros((count, memory_size)))

    @classmethod
    def from_rows(cls, instance: InstanceLike, rows: Any, memory_size: int = 0) -> "States":
        """Copy and check rows: period, weather, air queue, ready and inbound flights."""
        instance, rows = load_instance(instance), np.atleast_2d(rows)
        check_rows(instance, rows)
        return cls(instance, rows.astype(np.int32, order="C"), np.zeros((len(rows), memory_size)))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def period(self) -> Ints:
        return self.rows[:, PERIOD]

    @property
    def weather(self) -> Ints:
        """The index of the airport's state."""
        return self.rows[:, WEATHER]

    @property
    def air_queue(self) -> Ints:
        return self.rows[:, AIR]

    @property
    def ready(self) -> Ints:
        """[state, group]: flights held so far or scheduled now, ordered as `Instance.durations`."""
        return self.rows[:, READY : READY + len(self.instance.durations)]

    @property
    def holdable(self) -> Ints:
        """[state, group]: how many of the ready flights the instance's rules allow to stay."""
        return allowed_holds(self.instance.model, check_states(self).rows)

    @property
    def inbound(self) -> Ints:
        """[state, i]: arrivals certain to come in period `t + 1 + i`, exempt flights included."""
        return self.rows[:, READY + len(self.instance.durations) :]


def distinct_rows(rows: Ints) -> tuple[Longs, Longs, Longs]:
    """The index of each distinct row, each row's place among those, and their counts."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    return np.unique(as_bytes, return_index=True, return_inverse=True, return_counts=True)[1:]


def check_states(states: States, memory_size: int = 0) -> States:
    """Anyone can build or edit `States`. These have checked rows, and share the memory."""
    if not isinstance(states, States):
        raise InputError(
            f"states is a {type(states).__name__}. Give States, such as env.unwrapped.states(). "
            "For observations, use the policy's predict()."
        )
    checked, memory = States.from_rows(states.instance, states.rows), states.memory
    if not memory_size:
        return checked
    if np.shape(memory) != (len(checked), memory_size) or memory.dtype != np.float64:
        raise InputError(
            f"this policy remembers {memory_size} numbers an episode. Make the states with "
            "memory_size=policy.memory_size; in an env, call predict() and pass its state back."
        )
    return States(checked.instance, checked.rows, memory)


def check_rows(instance: Instance, rows: Any) -> None:
    """Refuse rows that are no states of the instance: kernels do not check their indices."""
    model = instance.model
    if rows.ndim != 2 or rows.shape[1] != state_width(model) or rows.dtype.kind not in "iuf":
        raise InputError(
            f"states have the shape {rows.shape}. "
            f"A state of {instance.name} is a row of {state_width(model)} whole numbers."
        )
    limits = state_limits(model, len(instance.flights))
    possible = ((rows >= 0) & (rows <= limits) & (rows == np.floor(rows))).all(axis=1)
    if possible.all():
        period, groups = rows[:, PERIOD].astype(int), len(model.durations)
        due = model.scheduled.cumsum(axis=0)[period]
        known = due.sum(axis=1) + model.exempt.cumsum()[period + model.reach]
        possible = (rows[:, READY : READY + groups] <= due).all(axis=1)
        possible &= rows[:, AIR:].sum(axis=1) <= known
    if not possible.all():
        raise InputError(
            f"state {np.argmin(possible)} is not one of {instance.name}: an entry is out of range, "
            "or it has more flights than are due by then. Use states of this instance."
        )
