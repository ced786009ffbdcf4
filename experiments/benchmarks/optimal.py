"""The gap that `optimal` leaves, its time to reach a gap, and the pruned searches."""

import argparse
from collections.abc import Iterator
from typing import Any

from experiments.benchmarks.fine_days import fine_day, priced_day
from experiments.benchmarks.measure import Benchmark, in_fresh_process, peak_bytes
from experiments.display.figures import save_figure
from experiments.display.terminal import interval
from experiments.report.history import history_figure
from ghp_env import Instance, checks, load_instance
from oracle import solve
from oracle.proof import CostAndBound

_INSTANCES = (
    "day-medium",
    "day-large",
    "days-2h-01",
    "days-rules-01",
    "days-rules-02",
    "days-rules-03",
)
_ON_SFO = {"optimal": 10, "lgf-h1": 60, "rbs-h1": 60, "lgf": 60, "rbs": 60}  # seconds at most
_FINE_STATES = 9, 14
_GAP = 2  # percent


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    seconds = checks.positive_number(arguments.time_limit, "the time limit")
    instances = [*map(load_instance, arguments.instances or _INSTANCES)]
    instances += [] if arguments.instances else [*map(fine_day, _FINE_STATES), priced_day()]
    for method, target in _ON_SFO.items():
        solution = solve("sfo", method, time_limit=10 * target)
        proven = ", proven optimal" if solution.is_optimal() else ""
        detail = f"cost {solution.cost:.9f} ({solution.kind}{proven})"
        yield Benchmark(f"sfo, {method}, seconds", solution.seconds, detail, at_most=target)
    histories = {}
    for instance in instances:
        found, history, peak = in_fresh_process(solve_with_peak_memory, instance, seconds)
        name = f"{instance.name}, {len(instance.flights)} flights"
        detail = f"{interval(found.cost, found.ci95, 2)} ({found.kind}), "
        detail += f"bound {found.lower_bound:,.2f}, {seconds:g} s"
        yield Benchmark(f"{name}, gap %", found.percent_above or 0.0, detail, at_most=_GAP)
        yield Benchmark(
            f"{name}, interval %", found.percent_ci95 or 0.0, "half its width", at_most=0.3
        )
        yield Benchmark(f"{name}, GB", peak / 1e9, "peak memory of the process", at_most=4)
        if arguments.plot and history:
            histories[name] = history
            save_figure(history_figure(histories), arguments.plot)
        yield _time_to_gap(name, instance, seconds)


def solve_with_peak_memory(instance: Instance, seconds: float) -> tuple[CostAndBound, Any, int]:
    """Solve with `optimal`. Return cost and bound, their history, and the peak memory in bytes."""
    found = solve(instance, "optimal", time_limit=seconds)
    figures = CostAndBound(found.cost, found.kind, found.ci95, found.lower_bound)
    return figures, found.details.get("history"), peak_bytes()


def _time_to_gap(name: str, instance: Instance, seconds: float) -> Benchmark:
    """Time a separate run that stops at the target gap, as a user would ask for it."""
    found = solve(instance, "optimal", time_limit=seconds, gap=_GAP)
    left = (found.percent_above or 0.0) + (found.percent_ci95 or 0.0)
    detail = f"{'reached' if left <= _GAP else 'stopped short, at'} {left:.2f}%"
    return Benchmark(f"{name}, seconds to {_GAP}%", found.seconds, detail)
