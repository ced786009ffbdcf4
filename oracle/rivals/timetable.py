"""A plan that ignores the weather."""

from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.core.model import Ints
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.rivals.outlook import holdable_flights
from oracle.solution import Arrays, StoredPolicy, stored_array


class Timetable(StoredPolicy):
    """`holds` is [period, group]."""

    kind = "timetable"
    _revisits_states = True

    def __init__(self, instance: Instance, holds: Ints) -> None:
        super().__init__(instance)
        self._holds = holds

    @classmethod
    def from_delays(cls, instance: Instance, delays: Ints) -> "Timetable":
        """One delay for each of `holdable_flights`."""
        departure, group = holdable_flights(instance.model.scheduled)
        change = np.zeros(instance.model.scheduled.shape, np.int32)
        np.add.at(change, (departure, group), 1)
        np.add.at(change, (departure + delays, group), -1)
        return cls(instance, change.cumsum(axis=0, dtype=np.int32))

    def holds(self, states: States) -> Ints:
        return self._holds[states.period]

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {"holds": self._holds}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "Timetable":
        checks.record(settings, "settings", ())
        shape = instance.model.scheduled.shape
        return cls(instance, stored_array(arrays, "holds", np.int32, shape, 0))
