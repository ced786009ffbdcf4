import argparse

from experiments.commands import options
from experiments.decision_regret.running import EPISODES, regret
from ghp_env import BudgetExceeded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_instance(parser)
    options.add_policy(parser)
    parser.add_argument(
        "--worst", type=int, default=10, metavar="N", help="exact decisions to list (default 10)"
    )
    about = f"the most paths to run, if the split cannot be exact (default {EPISODES:,})"
    parser.add_argument("--episodes", type=int, default=EPISODES, metavar="N", help=about)
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="of the paths (default 0)")
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> options.Output:
    limits = options.solver_options(arguments)
    asked = {name: getattr(arguments, name) for name in ("worst", "episodes", "seed")}
    try:
        found = regret(arguments.instance, arguments.policy, **asked, **limits)
    except (BudgetExceeded, KeyboardInterrupt) as stop:
        if not (part := getattr(stop, "regret", None)):
            raise
        with options.finished((part.summary(), str(part))):
            raise
    return found.summary(), str(found)
