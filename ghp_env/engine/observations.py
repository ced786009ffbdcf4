"""Observations: states as scaled floats, with nothing lost."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER, state_limits
from ghp_env.core.model import Ints
from ghp_env.errors import InputError
from ghp_env.instance import Instance

Observations = NDArray[np.float32]


@inline_kernel
def observe(state: Ints, horizon: int, unit: float, observation: Observations) -> None:
    counts = state[AIR:]
    first_count = len(observation) - len(counts)
    observation[0] = state[PERIOD] / horizon
    for entry in range(1, first_count):
        observation[entry] = entry == 1 + state[WEATHER]
    scaled, per_flight = observation[first_count:], np.float32(1 / unit)
    for entry in range(len(counts)):
        scaled[entry] = np.float32(counts[entry]) * per_flight


@kernel
def _observe_all(rows: Ints, horizon: int, unit: float, observations: Observations) -> None:
    for row in range(len(rows)):
        observe(rows[row], horizon, unit, observations[row])


class ObservationSpace:
    """The map from states to observations and back. `GroundHoldingEnv` lists the entries."""

    def __init__(self, instance: Instance) -> None:
        self._horizon, self._states = instance.horizon, instance.capacity.states
        # A power of two, so that scaling is exact.
        self.unit = float(2 ** max(0, int(instance.model.capacity.max()) - 1).bit_length())
        counts = np.maximum(1, state_limits(instance.model, len(instance.flights))[AIR:])
        high = np.r_[np.ones(1 + self._states), counts / self.unit].astype(np.float32)
        self.size = len(high)
        self.space = spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def encode(self, rows: Ints) -> Observations:
        observations = np.empty((len(rows), self.size), np.float32)
        _observe_all(rows, self._horizon, self.unit, observations)
        return observations

    def decode(self, observations: Any) -> NDArray[np.float64]:
        """Return the state rows behind observations, not yet checked."""
        batch = np.atleast_2d(np.asarray(observations, np.float64))
        if batch.shape[1:] != (self.size,):
            raise InputError(
                f"observations have the shape {batch.shape}, but this instance's have {self.size} "
                "entries. Use an env of the instance that the policy was made for."
            )
        period, weather = batch[:, 0] * self._horizon, batch[:, 1 : 1 + self._states].argmax(axis=1)
        return np.rint(np.column_stack((period, weather, batch[:, 1 + self._states :] * self.unit)))
