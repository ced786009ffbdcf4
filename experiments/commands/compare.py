import argparse

from experiments.commands.options import (
    Output,
    add_instance,
    add_solver_options,
    finished,
    paths_within,
    solver_options,
)
from experiments.commands.report_options import add_report_options, report_destination
from experiments.comparison.running import DEFAULT_EPISODES, DEFAULT_POLICIES, compare
from experiments.comparison.text import tables
from experiments.compiling import compiling_ahead
from experiments.report.page import write_report
from ghp_env import GhpError, InputError, load_instance
from oracle.budget import Budget


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument(
        "--policies",
        metavar="P,P",
        help="methods, saved solutions or agents' folders; gaps are against the first "
        f"(default {','.join(DEFAULT_POLICIES)})",
    )
    parser.add_argument(
        "--episodes", type=int, metavar="N", help=f"paths to sample (default {DEFAULT_EPISODES:,})"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="of the paths (default 0)")
    parser.add_argument("--paths", metavar="FILE", help="use this file's paths instead of sampling")
    parser.add_argument(
        "--full", action="store_true", help="also print the tables of bad days, delays and who pays"
    )
    add_report_options(parser)
    add_solver_options(parser)


@compiling_ahead()
def run(arguments: argparse.Namespace) -> Output:
    instance = load_instance(arguments.instance)
    policies = None
    if arguments.policies is not None:
        policies = [name.strip() for name in arguments.policies.split(",") if name.strip()]
    if arguments.paths is not None and arguments.episodes is not None:
        raise InputError("--paths runs every path in its file. Leave out --episodes or --paths.")
    limits, paths = solver_options(arguments), None
    if arguments.paths is not None:
        paths = paths_within(instance, arguments.paths, Budget(**limits))
    episodes = DEFAULT_EPISODES if arguments.episodes is None else arguments.episodes
    report, stop = report_destination(arguments), None
    try:
        comparison = compare(
            instance, policies, episodes=episodes, seed=arguments.seed, paths=paths, **limits
        )
    except (GhpError, MemoryError, KeyboardInterrupt) as error:
        partial = getattr(error, "comparison", None)
        if not partial or not (partial.ran or partial.optimum):
            raise
        stop, comparison = error, partial
    hint = "" if arguments.full else "\n\nAdd --full for the bad days, the delays and who pays."
    output = comparison.summary(), tables(comparison, arguments.full) + hint
    with finished(output):
        if report and not comparison.interrupted:
            write_report(comparison, report.page, figures=report.figures, format=report.format)
        if stop:
            raise stop
    return output
