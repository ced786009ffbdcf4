"""How many times sooner `optimal` reaches the bound of a textbook method, on one thread each."""

import argparse
import time
from collections.abc import Iterator

from experiments.benchmarks.measure import Benchmark
from experiments.benchmarks.textbook_sddp import lower_bounds
from ghp_env import BudgetExceeded, Instance, checks, load_instance
from oracle import solve

_INSTANCES = ("sfo", "day-medium")
_SAME = 1e-5  # of a bound: what the two solvers' tolerances leave open
_FIRST_LIMIT, _GROWTH = 0.05, 1.5  # seconds; and from each run of `optimal` to the next


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    seconds = checks.positive_number(arguments.time_limit, "the time limit")
    for instance in [*map(load_instance, arguments.instances or _INSTANCES)]:
        yield _race(instance, seconds)


def _baseline(instance: Instance, seconds: float) -> tuple[float, float]:
    """Return textbook SDDP's last bound, and the seconds to first reach it, without set-up."""
    bounds = lower_bounds(instance)
    history, began = [(next(bounds), 0.0)], time.perf_counter()
    while history[-1][1] < seconds:
        history.append((next(bounds), time.perf_counter() - began))
    last = history[-1][0]
    return last, next(when for bound, when in history[1:] if bound >= last * (1 - _SAME))


def _race(instance: Instance, seconds: float) -> Benchmark:
    """Race textbook SDDP with ever longer whole runs of `optimal`, which also find a policy."""
    target, theirs = _baseline(instance, seconds)
    name = f"{instance.name}, times sooner than textbook SDDP"
    detail = f"it has the bound {target:,.2f} after {theirs:.3g} s, and optimal"
    limit = _FIRST_LIMIT / _GROWTH
    while limit < seconds:
        limit = min(seconds, _GROWTH * limit)
        try:
            ours = solve(instance, "optimal", time_limit=limit, threads=1)
        except BudgetExceeded:
            continue
        if target * (1 - _SAME) > ours.cost + 2 * ours.ci95:
            raise RuntimeError(f"optimal costs {ours.cost}, below the baseline's bound {target}")
        if (bound := ours.lower_bound or 0.0) >= target * (1 - _SAME):
            detail += f" has {bound:,.2f} after {ours.seconds:.3g} s"
            return Benchmark(name, theirs / ours.seconds, detail, at_least=1)
    return Benchmark(name, 0.0, f"{detail} is short of it after {seconds:g} s", at_least=1)
