import argparse

from experiments.commands.options import Output, add_instance, add_solver_options, solver_options
from experiments.decision_regret import regret


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument(
        "--policy", required=True, metavar="POLICY", help="a method, a saved solution or an agent"
    )
    parser.add_argument(
        "--worst", type=int, default=10, metavar="N", help="decisions to list (default 10)"
    )
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    found = regret(
        arguments.instance, arguments.policy, worst=arguments.worst, **solver_options(arguments)
    )
    return found.summary(), str(found)
