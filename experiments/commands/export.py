import argparse

import agents
from experiments.commands import options
from experiments.comparison.contenders import prepare
from ghp_env import checks, load_instance
from ghp_env.engine.actions import ACTIONS
from ghp_env.ladder.references import rung_of
from oracle.budget import Budget
from oracle.measuring.in_env import reference
from oracle.solution import Solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_instance(parser)
    options.add_policy(parser)
    parser.add_argument(
        "--out", required=True, metavar="FOLDER", help="a new one, named like sfo-optimal-v0"
    )
    parser.add_argument("--episodes", type=int, default=1000, metavar="N", help="default 1,000")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="of the paths (default 0)")
    parser.add_argument(
        "--action", default="groups", choices=ACTIONS, help="to write holds in (default groups)"
    )
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> options.Output:
    instance, budget = (
        load_instance(arguments.instance),
        Budget(**options.solver_options(arguments)),
    )
    export_dataset = agents.export_dataset  # says so if Minari is missing
    from agents.dataset import check_export

    check_export(instance, arguments.out, arguments.episodes, arguments.action)
    seed = checks.seed_number(arguments.seed)
    contender = prepare(instance, arguments.policy, budget)()
    if budget.interrupted:
        raise KeyboardInterrupt
    against: str | Solution | None = contender.solution
    if rung_of(instance):
        against = "optimal"  # as the ladder stores it
    elif not contender.solution or contender.solution.method != "optimal":
        against = reference(instance, "optimal", budget)
    dataset = export_dataset(
        instance,
        contender.policy,
        arguments.out,
        episodes=arguments.episodes,
        seed=seed,
        action=arguments.action,
        name=arguments.policy,
        against=against,
        time_limit=budget.time_limit,
        progress=budget.progress,
    )
    episodes, steps = int(dataset.total_episodes), int(dataset.total_steps)
    document = {"dataset_id": dataset.id, "out": arguments.out}
    return document | {"episodes": episodes, "steps": steps}, (
        f"Wrote {episodes:,} episodes ({steps:,} steps) of {arguments.policy} on {instance.name}.\n"
        f"Open them with minari.MinariDataset({arguments.out + '/data'!r})."
    )
