"""How long advice takes at noon, and how near its bound it comes."""

import argparse
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.advice.running import advise
from experiments.benchmarks.measure import Benchmark
from experiments.display.terminal import interval
from ghp_env import Instance, load_instance, replay
from ghp_env.clock import periods_at
from ghp_env.compiling.jit import work_clock
from ghp_env.core.unheld import scheduled_arrivals
from oracle import solve


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    days = [load_instance(name) for name in arguments.instances] or [
        dataclasses.replace(load_instance(name), max_hold=8, notice=2)
        for name in ("day-medium", "day-large")
    ]
    for day in days:
        now = _noon_of_a_bad_day(day)
        for policy, seconds in (("generalist", 1.5), ("optimal", 10.5)):
            advise(day, **now, policy=policy, time_limit=1)  # loads the libraries
            began = work_clock()
            advice = advise(day, **now, policy=policy)
            spent, name = work_clock() - began, f"{day.name}, {policy}"
            detail = f"{len(advice.flights)} flights to go, {interval(advice.cost, advice.ci95, 1)}"
            yield Benchmark(f"{name}, seconds", spent, detail, at_most=seconds)
            if advice.percent_above is not None:
                detail = f"± {advice.percent_ci95:.2f}, over the bound {advice.lower_bound:,.1f}"
                yield Benchmark(f"{name}, gap %", advice.percent_above, detail, at_most=2)


def _noon_of_a_bad_day(day: Instance) -> dict[str, Any]:
    """After `practice` in the worst state. Without a clock, noon is a third of the way through."""
    arrived = scheduled_arrivals(day.model).cumsum()
    period = max(periods_at(day, 12 * 60), default=int(np.searchsorted(arrived, arrived[-1] / 3)))
    state = int(day.model.capacity.sum(axis=0).argmin())
    trace = replay(day, solve(day, "practice", time_limit=1).policy, [[state] * (day.horizon + 1)])
    status = {
        place: left if 0 <= left < period + day.notice else None
        for place, left in enumerate(trace.departures[0].tolist())
    }
    queue = int(trace.air_queue[0, period])
    return {"period": period, "state": state, "air_queue": queue, "status": status}
