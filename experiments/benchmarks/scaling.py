"""How the work of `optimal` grows with the instance.

An anytime method takes whatever time it is given, so this times a fixed amount of its work.
"""

import argparse
import time
from collections.abc import Iterator

from experiments.benchmarks.measure import Measurement, in_fresh_process, peak_bytes
from ghp_env import States, generate_instance
from oracle import solve
from oracle.budget import Budget
from oracle.evaluation.costing import costs_of, estimate
from oracle.optimal.relaxation import Relaxation
from oracle.rate.policy import RatePolicy
from oracle.rate.tuning import tune

_TUNING_STEPS, _SWEEPS = 300, 1000  # the sweeps are those that each period sees
_TENFOLD = {"flights and capacity": (4200, 60), "horizon and flights": (4200, 600)}


def run(arguments: argparse.Namespace) -> Iterator[Measurement]:
    seconds, memory, gap = in_fresh_process(_fixed_work, 420, 60)
    detail = f"{memory / 1e6:.0f} MB, gap {gap:.1%}"
    yield Measurement("a day of 420 flights, seconds", seconds, detail)
    for name, size in _TENFOLD.items():
        longer, larger, gap = in_fresh_process(_fixed_work, *size)
        for measure, ratio, detail in (
            ("time", longer / seconds, f"{longer:.1f} s, gap {gap:.1%}"),
            ("memory", larger / memory, f"{larger / 1e6:.0f} MB"),
        ):
            yield Measurement(f"10 times the {name}, {measure} ratio", ratio, detail, at_most=10)


def _fixed_work(flights: int, periods: int) -> tuple[float, int, float]:
    """Seconds, the process's peak memory, and the gap reached."""
    instance = generate_instance(
        0, flights=flights, periods=periods, load=0.9, persistence=0.92, horizon=periods * 4 // 3
    )
    solve("toy", "optimal")
    began, start = time.perf_counter(), States.initial(instance).rows[0]
    relaxation = Relaxation(instance, 3e9)
    rule = relaxation.guide = tune(
        instance, relaxation.any_rule, 0, lambda step: step / _TUNING_STEPS
    )
    windows = _SWEEPS * (instance.horizon + relaxation.window) // relaxation.window
    for number in range(windows if relaxation.needs_windows else _SWEEPS):
        relaxation.make_room()
        if relaxation.needs_windows:
            relaxation.sweep_window(start, number / windows)
        else:
            relaxation.sweep(start)
    cost, _, _ = estimate(
        instance, costs_of(RatePolicy(instance, rule)), Budget(3600), relative_ci95=1.0
    )
    return time.perf_counter() - began, peak_bytes(), cost / relaxation.bound(start) - 1
