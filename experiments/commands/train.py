import argparse
import json
from pathlib import Path
from typing import Any

import agents
from agents.settings import ALGORITHMS, DEFAULTS, default_settings, make_plan
from experiments.commands.options import Output, add_instance, add_solver_options, solver_options
from experiments.comparison.standing import best_known, standing_of
from experiments.comparison.text import standing_lines
from experiments.display.terminal import labelled_lines, say
from ghp_env import BudgetExceeded, InputError, load_instance
from ghp_env.spaces.actions import ACTIONS
from oracle.budget import Budget

CURVE = "curve.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument("--algo", required=True, metavar="A", help=", ".join(ALGORITHMS))
    parser.add_argument("--action", help=f"{', '.join(ACTIONS)}; see below")
    parser.add_argument("--steps", type=int, metavar="N", help="default: grows with the flights")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")
    parser.add_argument(
        "--out", required=True, metavar="FOLDER", help="a new one, or a stopped run's to resume it"
    )
    parser.add_argument("--teacher", metavar="METHOD", help="for imitation (default optimal)")
    parser.add_argument(
        "--fine-tune", type=int, default=0, metavar="N", help="steps of PPO after imitation"
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change a setting"
    )
    add_solver_options(parser)
    lines = ["algorithms, with their actions (the default first) and settings:"]
    for algo in ALGORITHMS:
        lines.append(f"  {algo}: {', '.join(DEFAULTS[algo]['actions'])}")
        lines.append(f"    {' '.join(default_settings(algo))}")
    lines.append("--time-limit is for solving the teacher and the optimum, not for training.")
    parser.epilog = "\n".join(lines)


def _settings(words: list[str]) -> dict[str, Any]:
    settings = {}
    for word in words:
        name, _, value = word.partition("=")
        try:
            settings[name] = json.loads(value)
        except ValueError:
            raise InputError(f"--set {word}: no number given. Write it like width=128.") from None
    return settings


def run(arguments: argparse.Namespace) -> Output:
    instance, budget = load_instance(arguments.instance), Budget(**solver_options(arguments))
    asked = {name: getattr(arguments, name) for name in ("action", "seed", "steps", "fine_tune")}
    asked["settings"] = _settings(arguments.set)
    make_plan(instance, arguments.algo, **asked)  # a mistake shows before torch has loaded
    agent = agents.train(
        instance,
        arguments.algo,
        arguments.out,
        teacher=arguments.teacher,
        time_limit=budget.time_limit,
        progress=budget.progress,
        **asked,
    )
    say(f"The agent is saved in {arguments.out}. Measuring its gap.")
    try:
        best = best_known(instance, budget)
    except BudgetExceeded as error:
        say(f"ghp: warning: {error}")
        best = None
    from experiments.display.figures import save_figure
    from experiments.report.learning_curve import curve_figure

    record, standing = agent.record, standing_of(agent, best, budget)
    curve, plan, last = Path(arguments.out) / CURVE, record.plan, record.curve[-1]
    save_figure(curve_figure(record, standing, best), curve)
    lines = {
        "agent": f"{plan.algo} ({plan.action}) on {instance.name}, seed {plan.seed}",
        "trained": f"{last.steps:,} steps in {last.seconds:.0f} s; kept step {record.kept.steps:,}",
        **standing_lines(standing),
        "saved to": arguments.out,
        "curve": str(curve),
    }
    document = {
        "instance": instance.name,
        "algo": plan.algo,
        "action": plan.action,
        "seed": plan.seed,
        "steps": last.steps,
        "seconds": last.seconds,
        "out": arguments.out,
        **standing.summary(),
    }
    return document, labelled_lines(lines)
