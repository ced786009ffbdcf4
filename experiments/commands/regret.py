import argparse

from experiments.commands import options
from experiments.decision_regret.running import regret
from ghp_env import BudgetExceeded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_instance(parser)
    options.add_policy(parser)
    parser.add_argument(
        "--worst", type=int, default=10, metavar="N", help="decisions to list (default 10)"
    )
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> options.Output:
    limits = options.solver_options(arguments)
    try:
        found = regret(arguments.instance, arguments.policy, worst=arguments.worst, **limits)
    except (BudgetExceeded, KeyboardInterrupt) as stop:
        if not (part := getattr(stop, "regret", None)):
            raise
        with options.finished((part.summary(), str(part))):
            raise
    return found.summary(), str(found)
