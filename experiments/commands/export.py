import argparse
from typing import Any

import agents
from experiments.commands import options
from experiments.comparison.contenders import load_source, prepare
from ghp_env import Instance, Policy, checks, load_instance
from ghp_env.engine.actions import ACTIONS
from ghp_env.instances.catalogue import TRACKS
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
    about = "for a track: add normal noise of this standard deviation to each entry of the action"
    parser.add_argument("--noise", type=float, default=0.0, metavar="SD", help=about)
    options.add_solver_options(parser)
    parser.epilog = (
        "With a track as INSTANCE, each episode is on a new training instance like the track's, in "
        f"the env in which the agent acts: {', '.join(TRACKS)}.\n\n{parser.epilog}"
    )


def run(arguments: argparse.Namespace) -> options.Output:
    budget, seed = Budget(**options.solver_options(arguments)), checks.seed_number(arguments.seed)
    export_dataset = agents.export_dataset  # says so if Minari is missing
    from agents.dataset import exported_track

    asked: dict[str, Any] = {"episodes": arguments.episodes, "seed": seed, "name": arguments.policy}
    asked["progress"] = budget.progress
    if subject := exported_track(arguments.instance, arguments.action, arguments.noise):
        policy = load_source(arguments.policy, budget)
        dataset = export_dataset(subject, policy, arguments.out, noise=arguments.noise, **asked)
        subject = f"training instances for {subject}, in {dataset.env_spec.id}"
    else:
        instance = load_instance(arguments.instance)
        policy, against = _solved(instance, arguments, budget)
        asked |= {"action": arguments.action, "against": against, "time_limit": budget.time_limit}
        dataset, subject = export_dataset(instance, policy, arguments.out, **asked), instance.name
    episodes, steps = int(dataset.total_episodes), int(dataset.total_steps)
    document = {"dataset_id": dataset.id, "out": arguments.out}
    return document | {"episodes": episodes, "steps": steps}, (
        f"Wrote {episodes:,} episodes ({steps:,} steps) of {arguments.policy} on {subject}.\n"
        f"Open them with minari.MinariDataset({arguments.out + '/data'!r})."
    )


def _solved(
    instance: Instance, arguments: argparse.Namespace, budget: Budget
) -> tuple[Policy, str | Solution | None]:
    """Return the policy for one instance, and the reference whose normalised score is 1."""
    from agents.dataset import check_export

    check_export(instance, arguments.out, arguments.episodes, arguments.action)
    contender = prepare(instance, arguments.policy, budget)()
    if budget.interrupted:
        raise KeyboardInterrupt
    if rung_of(instance):
        return contender.policy, "optimal"  # as the ladder stores it
    if contender.solution and contender.solution.method == "optimal":
        return contender.policy, contender.solution
    return contender.policy, reference(instance, "optimal", budget)
