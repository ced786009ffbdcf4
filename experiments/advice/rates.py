"""Airport states as arrival rates, in landings an hour at the whole airport."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env import InputError, Instance, checks
from ghp_env.clock import declared_rates


def hourly_rates(day: Instance, period: int) -> list[float]:
    """Return each airport state's rate in `period`, or [] if the length of a period is unknown."""
    if day.period_minutes is None:
        return []
    if day.capacity.declared:
        return list(day.capacity.declared.rates)
    levels = np.broadcast_to(day.capacity.levels, (day.horizon + 1, day.capacity.states))
    hour = levels[period : period + max(1, 60 // day.period_minutes)]
    # A rate of 30 is spread over quarter hours as 8, 7, 8, 7.
    steady = np.where(np.ptp(hour, axis=0) <= 1, hour.mean(axis=0), hour[0])
    return [float(level) * 60 / day.period_minutes for level in steady]


def states_at_most(day: Instance, rate: float) -> NDArray[np.bool_]:
    """Return which states have a declared rate of at most `rate`."""
    assert day.period_minutes
    # The mean of 8, 7, 8, 7, ... may miss its rate by one landing in the whole day.
    is_mean = not day.capacity.declared and day.capacity.levels.ndim == 2
    rounding = 60 / day.period_minutes / (day.horizon + 1) if is_mean else 0.0
    return np.array(declared_rates(day)) < rate + rounding + 1e-9


def warn_if_undeclared(day: Instance) -> None:
    """Warn if an instance seems to be imported but has no declared rates."""
    if day.airport and day.time_zone and not day.capacity.declared:
        warnings.warn(
            f"{day.name} does not keep its declared rates, so rates are taken as its own landings "
            "an hour. If it was imported with --other-traffic, import it again, or take that "
            "traffic off the rates.",
            stacklevel=4,
        )


def nearest_state(day: Instance, period: int, rate: Any) -> int:
    """Return the state whose rate is nearest. Of two that are equally near, it is the lower."""
    rate, rates = checks.real_number(rate, "rate", 0, 1e9), hourly_rates(day, period)
    if day.period_minutes is None:
        raise InputError(
            f"a rate is in landings an hour, but {day.name} does not say how long a period is. "
            "Give the state, or add period_minutes to the instance."
        )
    warn_if_undeclared(day)
    nearest = min(sorted(rates), key=lambda known: abs(known - rate))
    state = rates.index(nearest)
    if abs(nearest - rate) >= 60 / day.period_minutes or rates.count(nearest) > 1:
        warnings.warn(
            f"a rate of {rate:g} is taken as state {state}. The states of {day.name} now have the "
            f"rates {', '.join(f'{known:.4g}' for known in rates)}.",
            stacklevel=3,
        )
    return state
