"""Airport states as arrival rates, in landings an hour."""

import warnings
from typing import Any

import numpy as np

from ghp_env import InputError, Instance, checks


def hourly_rates(day: Instance, period: int) -> list[float]:
    """For each airport state. Empty if the length of a period is unknown."""
    if day.period_minutes is None:
        return []
    levels = np.broadcast_to(day.capacity.levels, (day.horizon + 1, day.capacity.states))
    hour = levels[period : period + max(1, 60 // day.period_minutes)]
    # A rate of 30 is spread over quarter hours as 8, 7, 8, 7.
    steady = np.where(np.ptp(hour, axis=0) <= 1, hour.mean(axis=0), hour[0])
    return [float(level) * 60 / day.period_minutes for level in steady]


def nearest_state(day: Instance, period: int, rate: Any) -> int:
    """Of two that are equally near, the lower."""
    rate, rates = checks.real_number(rate, "rate", 0, 1e9), hourly_rates(day, period)
    if day.period_minutes is None:
        raise InputError(
            f"a rate is in landings an hour, but {day.name} does not say how long a period is. "
            "Give the state, or add period_minutes to the instance."
        )
    nearest = min(sorted(rates), key=lambda known: abs(known - rate))
    state = rates.index(nearest)
    if abs(nearest - rate) >= 60 / day.period_minutes or rates.count(nearest) > 1:
        warnings.warn(
            f"a rate of {rate:g} is taken as state {state}. The states of {day.name} now have the "
            f"rates {', '.join(f'{known:.4g}' for known in rates)}.",
            stacklevel=3,
        )
    return state
