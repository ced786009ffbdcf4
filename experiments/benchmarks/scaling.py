"""How the time and memory that `optimal` needs for a gap grow with the instance."""

import argparse
from collections.abc import Iterator

from experiments.benchmarks.measure import Measurement, in_fresh_process, peak_bytes
from ghp_env import generate_instance
from oracle import solve

_GAP = 3.6  # percent
_TENFOLD = {"flights and capacity": (4200, 60), "horizon and flights": (4200, 600)}


def run(arguments: argparse.Namespace) -> Iterator[Measurement]:
    seconds, memory, gap = in_fresh_process(_solve_to_gap, 420, 60)
    yield Measurement(
        "a day of 420 flights, seconds", seconds, f"{memory / 1e6:.0f} MB, gap {gap:.1%}"
    )
    for name, size in _TENFOLD.items():
        longer, larger, gap = in_fresh_process(_solve_to_gap, *size)
        for measure, ratio, detail in (
            ("time", longer / seconds, f"{longer:.1f} s, gap {gap:.1%}"),
            ("memory", larger / memory, f"{larger / 1e6:.0f} MB"),
        ):
            yield Measurement(f"10 times the {name}, {measure} ratio", ratio, detail, at_most=10)


def _solve_to_gap(flights: int, periods: int) -> tuple[float, int, float]:
    """Seconds, the process's peak memory, and the gap reached."""
    instance = generate_instance(
        0, flights=flights, periods=periods, load=0.9, persistence=0.92, horizon=periods * 4 // 3
    )
    solution = solve(instance, "optimal", time_limit=600, gap=_GAP)
    return solution.seconds, peak_bytes(), solution.cost / (solution.lower_bound or 1.0) - 1
