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
from ghp_env.clock import declared_rates, periods_at
from ghp_env.compiling.jit import work_clock
from ghp_env.core.unheld import scheduled_arrivals
from oracle import solve


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    days = [load_instance(name) for name in arguments.instances] or [
        dataclasses.replace(load_instance(name), max_hold=8, notice=2, period_minutes=15)
        for name in ("day-medium", "day-large")
    ]
    for day in days:
        now = _noon_of_a_bad_day(day)
        runs: list[tuple[str, Any, float, float]] = [
            ("generalist", None, 1.5, 2),
            ("optimal", None, 10.5, 2),
        ]
        if day.period_minutes:
            runs.append(("optimal", _forecast(day, now["period"], now["state"]), 10.5, 1.5))
        for policy, forecast, seconds, gap in runs:
            advise(day, **now, policy=policy, time_limit=1)  # loads the libraries
            began = work_clock()
            advice = advise(day, **now, policy=policy, forecast=forecast)
            spent, name = (
                work_clock() - began,
                f"{day.name}, {policy}" + ", forecast" * bool(forecast),
            )
            detail = f"{len(advice.flights)} flights to go, {interval(advice.cost, advice.ci95, 1)}"
            yield Benchmark(f"{name}, seconds", spent, detail, at_most=seconds)
            if advice.percent_above is not None:
                detail = f"± {advice.percent_ci95:.2f}, over the bound {advice.lower_bound:,.1f}"
                yield Benchmark(f"{name}, gap %", advice.percent_above, detail, at_most=gap)


def _forecast(day: Instance, now: int, state: int) -> list[dict[str, float]]:
    """Return a forecast that the worst state will probably lift, and that a runway then closes."""
    rates, hour = declared_rates(day), 60 // (day.period_minutes or 60) or 1
    first, second, third, end = (min(now + n * hour, day.horizon) for n in (1, 2, 3, 5))
    rows = [
        {"from": first, "until": second, "rate": rates[state], "chance": 0.7},
        {"from": second, "until": third, "rate": rates[state], "chance": 0.2},
        {"from": third, "until": end, "rate": 0.7 * max(rates)},
    ]
    return [row for row in rows if row["from"] < row["until"]]


def _noon_of_a_bad_day(day: Instance) -> dict[str, Any]:
    """Return the arguments of `advise` for noon, after `practice` in the worst airport state."""
    arrived = scheduled_arrivals(day.model).cumsum()  # with no clock, noon is a third of the way
    period = max(periods_at(day, 12 * 60), default=int(np.searchsorted(arrived, arrived[-1] / 3)))
    state = int(day.model.capacity.sum(axis=0).argmin())
    trace = replay(day, solve(day, "practice", time_limit=1).policy, [[state] * (day.horizon + 1)])
    status = {
        place: left if 0 <= left < period + day.notice else None
        for place, left in enumerate(trace.departures[0].tolist())
    }
    queue = int(trace.air_queue[0, period])
    return {"period": period, "state": state, "air_queue": queue, "status": status}
