import argparse

import agents
from experiments.commands.options import Output, add_instance, add_solver_options, solver_options
from experiments.comparison.contenders import prepare
from ghp_env import checks, load_instance
from ghp_env.spaces.actions import ACTIONS
from oracle.budget import Budget


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument(
        "--policy", required=True, metavar="POLICY", help="a method, a saved solution or an agent"
    )
    parser.add_argument(
        "--out", required=True, metavar="FOLDER", help="a new one, named like sfo-optimal-v0"
    )
    parser.add_argument("--episodes", type=int, default=1000, metavar="N", help="default 1,000")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="of the paths (default 0)")
    parser.add_argument(
        "--action", default="groups", choices=ACTIONS, help="to write holds in (default groups)"
    )
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    instance, budget = load_instance(arguments.instance), Budget(**solver_options(arguments))
    export_dataset = agents.export_dataset  # says so if Minari is missing
    from agents.dataset import check_export

    check_export(instance, arguments.out, arguments.episodes, arguments.action)
    seed = checks.seed_number(arguments.seed)
    dataset = export_dataset(
        instance,
        prepare(instance, arguments.policy, budget)().policy,
        arguments.out,
        episodes=arguments.episodes,
        seed=seed,
        action=arguments.action,
        name=arguments.policy,
        progress=budget.progress,
    )
    episodes, steps = int(dataset.total_episodes), int(dataset.total_steps)
    document = {
        "dataset_id": dataset.id,
        "out": arguments.out,
        "episodes": episodes,
        "steps": steps,
    }
    return document, (
        f"Wrote {episodes:,} episodes ({steps:,} steps) of {arguments.policy} on {instance.name}.\n"
        f"Open them with minari.MinariDataset({arguments.out + '/data'!r})."
    )
