"""The gap that `optimal` leaves, its time to reach a gap, and the pruned searches."""

import argparse
from collections.abc import Iterator
from typing import Any

from experiments.benchmarks.measure import Benchmark, in_fresh_process, peak_bytes
from experiments.display.figures import save_figure
from experiments.display.terminal import interval
from experiments.report.history import history_figure
from ghp_env import Instance, generate_instance, load_instance
from oracle import solve

_SECONDS = 60
_GAPS = 3, 2, 1  # percent
_PATIENCE = 300  # seconds, for each of those


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    instances = [load_instance(name) for name in arguments.instances] or [
        generate_instance(0, flights=150, periods=20, load=1.0, persistence=0.92, horizon=28),
        generate_instance(0, flights=500, periods=70, load=1.0, persistence=0.92, horizon=110),
    ]
    for method, target in {"optimal": 10, "lgf-h1": 60, "rbs-h1": 60, "lgf": 60, "rbs": 60}.items():
        solution = solve("sfo", method, time_limit=10 * target)
        proven = ", proven optimal" if solution.lower_bound == solution.cost else ""
        detail = f"cost {solution.cost:.9f} ({solution.kind}{proven})"
        yield Benchmark(f"sfo, {method}, seconds", solution.seconds, detail, at_most=target)
    histories = {}
    for instance in instances:
        found, peak = in_fresh_process(solve_and_weigh, instance)
        name = f"{instance.name}, {len(instance.flights)} flights"
        cost, bound = found["cost"], found["lower_bound"]
        detail = f"{interval(cost, found['ci95'], 2)} ({found['kind']}), "
        detail += f"bound {bound:,.2f}, {found['seconds']:.0f} s"
        above, spread = cost / bound - 1 if bound else 0.0, found["ci95"] / (cost or 1)
        yield Benchmark(f"{name}, gap %", 100 * above, detail, at_most=1)
        yield Benchmark(f"{name}, interval %", 100 * spread, "of the cost", at_most=0.3)
        yield Benchmark(f"{name}, GB", peak / 1e9, "peak memory of the process", at_most=4)
        if arguments.plot and (history := found["details"].get("history")):
            histories[name] = history
            save_figure(history_figure(histories), arguments.plot)
        yield from _times_to_gaps(name, instance)


def solve_and_weigh(instance: Instance) -> tuple[dict[str, Any], int]:
    return solve(instance, "optimal", time_limit=_SECONDS).summary(), peak_bytes()


def _times_to_gaps(name: str, instance: Instance) -> Iterator[Benchmark]:
    """Each is a run of its own, as a user would ask for it."""
    for threads, label in enumerate(("one thread", "two threads"), 1):
        for gap in _GAPS:
            found = solve(instance, "optimal", time_limit=_PATIENCE, gap=gap, threads=threads)
            bound = found.lower_bound or 0.0
            left = 100 * ((found.cost + found.ci95) / bound - 1) if bound else 0.0
            detail = f"{'reached' if left <= gap else 'stopped short, at'} {left:.2f}%"
            yield Benchmark(f"{name}, seconds to {gap}%, {label}", found.seconds, detail)
