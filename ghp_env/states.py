"""A batch of states, as a policy sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import allowed_holds
from ghp_env.core.dynamics import (
    AIR,
    PERIOD,
    READY,
    WEATHER,
    initial_state,
    state_limits,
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
        """Return `count` copies of the state that an episode starts in."""
        instance = load_instance(instance)
        first = initial_state(instance.model, instance.capacity.initial_state)
        return cls(instance, np.tile(first, (count, 1)), np.zeros((count, memory_size)))

    @classmethod
    def from_rows(cls, instance: InstanceLike, rows: Any, memory_size: int = 0) -> "States":
        """Copy and check rows: period, weather, air queue, ready and inbound flights."""
        instance = load_instance(instance)
        rows = check_rows(instance, np.atleast_2d(rows))
        return cls(instance, rows, np.zeros((len(rows), memory_size)))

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
        return allowed_holds(self.instance.model, check_rows(self.instance, self.rows))

    @property
    def inbound(self) -> Ints:
        """[state, i]: arrivals certain to come in period `t + 1 + i`, exempt flights included."""
        return self.rows[:, READY + len(self.instance.durations) :]


def distinct_rows(rows: Ints) -> tuple[Longs, Longs, Longs]:
    """Return the index of each distinct row, each row's place among those, and their counts."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    # As `np.unique` does, which is slow to compare bytes.
    order, is_new = as_bytes.argsort(kind="stable"), np.ones(len(rows), bool)
    in_order, place = rows[order], np.empty_like(order)
    (in_order[1:] != in_order[:-1]).any(axis=1, out=is_new[1:])
    place[order] = is_new.cumsum() - 1
    return order[is_new], place, np.bincount(place)


@kernel
def _first_impossible(rows: Ints, highest: Ints, due: Ints, known: Longs) -> int:
    for row in range(len(rows)):
        state, flights = rows[row], 0
        for entry in range(len(highest)):
            if not 0 <= state[entry] <= highest[entry]:
                return row
            flights += state[entry] * (entry >= AIR)
        for group in range(due.shape[1]):
            if state[READY + group] > due[state[PERIOD], group]:
                return row
        if flights > known[state[PERIOD]]:
            return row
    return -1


class StateChecker:
    """A check that rows are states of an instance: users can edit them, and kernels trust them."""

    def __init__(self, instance: Instance) -> None:
        model, self._instance = instance.model, instance
        due = model.scheduled.cumsum(axis=0, dtype=np.int32)
        known = due.sum(axis=1) + model.exempt.cumsum()[model.reach : model.reach + len(due)]
        self._limits = state_limits(model, len(instance.flights)), due, known

    def rows(self, given: Any) -> Ints:
        """Return a checked copy of the rows."""
        name, width = self._instance.name, len(self._limits[0])
        given = np.asarray(given)
        if given.ndim != 2 or given.shape[1] != width or given.dtype.kind not in "iuf":
            raise InputError(
                f"states have the shape {given.shape}. "
                f"A state of {name} is a row of {width} whole numbers."
            )
        if given.dtype != np.int32:
            given = np.where((given == np.floor(given)) & (abs(given) < 2**31), given, -1)
        rows = given.astype(np.int32, order="C")
        if (wrong := _first_impossible(rows, *self._limits)) >= 0:
            raise InputError(
                f"state {wrong} is not one of {name}: an entry is out of range, "
                "or it has more flights than are due by then. Use states of this instance."
            )
        return rows


def check_rows(instance: Instance, rows: Any) -> Ints:
    return StateChecker(instance).rows(rows)
