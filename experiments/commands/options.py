"""Arguments that several subcommands share."""

import argparse
from typing import Any

from experiments.display.terminal import ProgressLine
from ghp_env.instance_file import BUILT_IN
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT
from oracle.methods import METHODS

Output = tuple[dict[str, Any], str]


def add_instance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "instance", metavar="INSTANCE", help=f"a file, or one of {', '.join(BUILT_IN)}"
    )


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit",
        type=float,
        default=DEFAULT_TIME_LIMIT,
        metavar="SECONDS",
        help="for each method (default %(default)g)",
    )
    parser.add_argument(
        "--memory-limit",
        type=float,
        default=DEFAULT_MEMORY_LIMIT,
        metavar="GB",
        help="for each method's tables (default %(default)g)",
    )
    lines = [f"  {name:17} {method.summary}" for name, method in METHODS.items()]
    parser.epilog = "\n".join(["methods (options follow a colon: weighted-h2:weight=0.5):", *lines])


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "time_limit": arguments.time_limit,
        "memory_limit": arguments.memory_limit,
        "progress": ProgressLine(),
    }
