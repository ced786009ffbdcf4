"""How the time and memory that `optimal` needs for a gap grow with the instance."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

from experiments.benchmarks.measure import Benchmark, in_fresh_process, peak_bytes
from ghp_env import Instance, generate_instance
from oracle import solve

_FLIGHTS = 420
_GAP = 3.6  # percent
_DAY = 80  # periods, of which the last quarter has no departures


def _generated(flights: int, horizon: int) -> Instance:
    periods = horizon * 3 // 4
    return generate_instance(0, flights=flights, periods=periods, persistence=0.92, horizon=horizon)


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    day = _generated(_FLIGHTS, _DAY)
    days = [replace(f, departure=f.departure + _DAY * n) for n in range(10) for f in day.flights]
    tenfold = {
        "flights and capacity": _generated(10 * _FLIGHTS, _DAY),
        "days": replace(day, flights=days, horizon=10 * _DAY),
        "horizon and flights, with no night": _generated(10 * _FLIGHTS, 10 * _DAY),
    }
    seconds, memory, gap = in_fresh_process(_solve_to_gap, day)
    detail = f"{memory / 1e6:.0f} MB, gap {gap:.1%}"
    yield Benchmark(f"a day of {_FLIGHTS} flights, seconds", seconds, detail)
    for name, instance in tenfold.items():
        longer, larger, gap = in_fresh_process(_solve_to_gap, instance)
        for measure, ratio, detail in (
            ("time", longer / seconds, f"{longer:.1f} s, gap {gap:.1%}"),
            ("memory", larger / memory, f"{larger / 1e6:.0f} MB"),
        ):
            yield Benchmark(f"10 times the {name}, {measure} ratio", ratio, detail, at_most=10)


def _solve_to_gap(instance: Instance) -> tuple[float, int, float]:
    """Solve to the target gap. Return the seconds, the peak memory, and the gap reached."""
    solution = solve(instance, "optimal", time_limit=600, gap=_GAP)
    return solution.seconds, peak_bytes(), (solution.percent_above or 0.0) / 100
