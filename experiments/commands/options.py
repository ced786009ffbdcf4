"""Arguments that several subcommands share."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from typing import Any

from experiments.display.terminal import ProgressLine
from ghp_env import Instance, load_paths
from ghp_env.instance_file import BUILT_IN
from ghp_env.paths import Paths
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget
from oracle.methods import METHODS

Output = tuple[dict[str, Any], str]  # the JSON, whose `warning` goes to standard error, and text

_BYTES_TO_READ_ONE = 6  # of memory, for each byte of a paths file


@contextlib.contextmanager
def finished(output: Output) -> Iterator[None]:
    """Have `output` printed even if the block fails or is interrupted."""
    try:
        yield
    except BaseException as stop:
        vars(stop)["finished_output"] = output
        raise


def paths_within(instance: Instance, path: str, budget: Budget) -> Paths:
    size = os.path.getsize(path) if os.path.isfile(path) else 0
    budget.check_room(instance, _BYTES_TO_READ_ONE * size, f"the paths in {path}")
    return load_paths(instance, path)


def add_instance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "instance",
        metavar="INSTANCE",
        help=f"a file, a rung of the ladder, or one of {', '.join(BUILT_IN)}",
    )


def add_policy(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    about = "a method, a saved solution, an agent's folder, `generalist` or a baseline"
    about += f" (default {default})" if default else ""
    parser.add_argument("--policy", required=not default, default=default, help=about)


def add_solver_options(
    parser: argparse.ArgumentParser, seconds: float = DEFAULT_TIME_LIMIT
) -> None:
    for flag, default, unit, scope in (
        ("--time-limit", seconds, "SECONDS", "each method"),
        ("--memory-limit", DEFAULT_MEMORY_LIMIT, "GB", "each method's tables"),
    ):
        about = f"for {scope} (default {default:g})"
        parser.add_argument(flag, type=float, default=default, metavar=unit, help=about)
    about = "stop `optimal` once its policy is proven so near the optimum (default: go on)"
    parser.add_argument("--gap", type=float, metavar="PERCENT", help=about)
    lines = [f"  {name:17} {method.summary}" for name, method in METHODS.items()]
    parser.epilog = "\n".join(["methods (options follow a colon: weighted-h2:weight=0.5):", *lines])


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "time_limit": arguments.time_limit,
        "memory_limit": arguments.memory_limit,
        "gap": arguments.gap,
        "progress": ProgressLine(),
    }
