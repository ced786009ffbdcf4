"""A programme by the hour: the arrivals that advice is expected to deliver in each clock hour."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env import Instance, Situation
from ghp_env.clock import period_start
from ghp_env.core.model import Ints
from ghp_env.core.unheld import scheduled_arrivals
from oracle.evaluation.statistics import half_width


class Hour(NamedTuple):
    """One hour of a programme. The first starts next period, and the last ends at the horizon."""

    start: int  # a period of the day
    periods: int
    arrivals: float  # the mean over sampled paths; flights that circle now are not among them
    arrivals_ci95: float
    unheld: int  # the arrivals if nobody is held any longer


def hour_starts(day: Instance, now: int) -> list[int]:
    """Return the period after `now`, and the later ones that open a clock hour."""

    def hour(period: int) -> Any:
        if (time := period_start(day, period)) is None:
            return period * day.period_minutes // 60 if day.period_minutes else period
        return time.date(), time.hour, time.utcoffset()

    return [
        next(periods) for _, periods in itertools.groupby(range(now + 1, day.horizon + 1), hour)
    ]


def by_hour(by_period: NDArray[Any], starts: list[int], now: int) -> NDArray[Any]:
    """Sum [..., periods from now] over each hour."""
    return np.add.reduceat(by_period, np.array(starts) - now, axis=-1)


def programme(situation: Situation, arrivals: Ints) -> list[Hour]:
    """Return the hours ahead, from the arrivals [path, periods from now] in the rest of the day."""
    day, now = situation.day, situation.period
    starts = hour_starts(day, now)
    advised, unheld = (
        by_hour(each, starts, now) for each in (arrivals, scheduled_arrivals(situation.rest.model))
    )
    advised[:, 0] -= situation.air_queue
    unheld[0] -= situation.air_queue
    lengths = np.diff(starts, append=day.horizon + 1).tolist()
    return [
        Hour(start, length, float(counts.mean()), half_width(counts) or 0.0, int(due))
        for start, length, counts, due in zip(starts, lengths, advised.T, unheld, strict=True)
    ]
