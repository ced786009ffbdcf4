"""The one table of named methods, and `solve`."""

import contextlib
import dataclasses
import functools
import json
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from ghp_env import checks
from ghp_env.compiling.jit import work_clock
from ghp_env.core.orders import LGF, RBS
from ghp_env.errors import BudgetExceeded, InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance
from oracle import rivals
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.optimal import method as optimal
from oracle.paper.method import solve_by_recursion
from oracle.rate.method import solve_rate
from oracle.solution import Method, Solution

_SLOW_LOADING = 4.0  # seconds


def _paper_methods() -> dict[str, Method]:
    def method(summary: str, instead: str, *options: str, **fixed: Any) -> Method:
        run = functools.partial(solve_by_recursion, **fixed)
        return Method(summary, run, ("prune", *options), instead)

    orders = {
        "lgf": ("longest goes first", LGF),
        "rbs": ("ration by schedule", RBS),
        "weighted": ("by scheduled arrival - weight x duration", 1.0),
    }
    walks = {"": ("ordered", "every count"), "-h1": ("h1", "walk H1"), "-h2": ("h2", "walk H2")}
    methods = {"exact": method("every combination of holds by group", "optimal", walk="every")}
    for name, (order, weight) in orders.items():
        for suffix, (walk, tried) in walks.items():
            options = ("weight",) if name == "weighted" else ()
            methods[name + suffix] = method(
                f"{order}; {tried}", "optimal", *options, walk=walk, weight=weight
            )
    methods["no-hold"] = method("every flight leaves on schedule", "", walk="none")
    return methods


METHODS: Mapping[str, Method] = {
    "optimal": Method(
        "the optimum, or the best policy found with a proven bound",
        functools.partial(optimal.solve_optimal, _paper_methods()["no-hold"].run),
        ("threads", "seed"),
        instead="",
    ),
    "rate": Method(
        "a release rule tuned on sampled paths; any size", solve_rate, ("steps", "seed")
    ),
    **_paper_methods(),
    **rivals.METHODS,
}


def parse_method(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name:option=value:option=value`."""
    name, *settings = checks.text(spec, "method").strip().split(":")
    options = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"{spec}: {setting!r} has no value. Write {name}:option=value.")
        try:
            options[key] = json.loads(value)
        except ValueError:
            options[key] = value
    checks.record(options, name, (), METHODS[checks.one_of(name, "method", METHODS)].options)
    return name, options


@contextlib.contextmanager
def _explained_if_slow(progress: Progress | None) -> Iterator[None]:
    if progress is None:
        yield
        return
    began = work_clock()

    def explain() -> None:
        if work_clock() - began < _SLOW_LOADING / 2:
            progress("compiling, which takes up to half a minute on the first run only")

    notice = threading.Timer(_SLOW_LOADING, explain)
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


def solve(
    instance: InstanceLike,
    method: str,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Solution:
    """Solve an instance with one of `METHODS`.

    Args:
        instance: An `Instance`, a built-in name or a file.
        method: A name, which may carry options: `weighted-h2:weight=0.5`.
        time_limit: In seconds.
        memory_limit: In GB, for the method's own tables.
        gap: In percent. `optimal` stops once its cost, with its interval, is so near its bound.
        progress: Called with a line of text about once a second.
        options: The method's own.

    Raises:
        BudgetExceeded: If the method cannot finish within the limits.
    """
    budget = Budget(time_limit, memory_limit, progress, gap)
    return _run(load_instance(instance), method, budget, options)


def solve_within(instance: Instance, method: str, budget: Budget) -> Solution:
    """Solve as `solve` does, under a renewal of `budget`, which learns of any interruption."""
    return _run(instance, method, budget.labelled(method), {})


def solve_or_stop(instance: Instance, method: str, budget: Budget) -> Solution:
    """Solve as `solve_within` does, but on Ctrl-C raise instead of returning the best so far."""
    solution = solve_within(instance, method, budget)
    if budget.interrupted:
        raise KeyboardInterrupt
    return solution


def _run(instance: Instance, method: str, budget: Budget, options: dict[str, Any]) -> Solution:
    name, written = parse_method(method)
    chosen = METHODS[name]
    options = written | dict(checks.record(options, name, (), chosen.options))
    budget.check_room(instance)
    _ = instance.model  # reading an instance and laying it out are no part of solving it
    budget = budget.renewed()
    try:
        with _explained_if_slow(budget.progress):
            solution = chosen.run(instance, budget, **options)
    except BudgetExceeded as error:
        advice = f", or try the method {chosen.instead}" if chosen.instead else ""
        raise BudgetExceeded(
            f"{name} on {instance.name} {error}. Raise the limit{advice}."
        ) from None
    solution.is_optimal()  # raises if its own figures contradict each other
    details = dict(solution.details)
    if budget.interrupted or details.get("interrupted"):
        budget.interrupted = details["interrupted"] = True
    return dataclasses.replace(solution, method=name, seconds=budget.elapsed, details=details)
