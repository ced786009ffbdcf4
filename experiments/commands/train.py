import argparse
import json
from pathlib import Path
from typing import Any

import agents
from agents.settings import ALGORITHMS, DEFAULTS, GENERALIST, default_settings, make_plan
from agents.storage.record import FAMILY
from experiments.commands.options import (
    Output,
    add_instance,
    add_solver_options,
    finished,
    solver_options,
)
from experiments.comparison.agent_gap import agent_gap, best_known
from experiments.display.terminal import labelled_lines, say
from ghp_env import BudgetExceeded, InputError, load_instance
from ghp_env.engine.actions import ACTIONS
from oracle.budget import Budget

CURVE = "curve.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument("--algo", metavar="A", help=", ".join(ALGORITHMS))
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
    lines.append(f"With `{GENERALIST}` as INSTANCE and no --algo, one agent learns all instances:")
    lines.append(f"    {' '.join(default_settings(GENERALIST))}")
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
    budget, is_generalist = Budget(**solver_options(arguments)), arguments.instance == GENERALIST
    instance = None if is_generalist else load_instance(arguments.instance)
    if instance and arguments.algo is None:
        raise InputError(f"--algo is missing. Choose from: {', '.join(ALGORITHMS)}.")
    algo = "ppo" if arguments.algo is None else arguments.algo
    asked = {name: getattr(arguments, name) for name in ("action", "seed", "steps", "fine_tune")}
    asked["settings"] = _settings(arguments.set)
    make_plan(instance, algo, **asked)  # a mistake shows before torch has loaded
    agent = agents.train(
        instance or GENERALIST,
        algo,
        arguments.out,
        teacher=arguments.teacher,
        time_limit=budget.time_limit,
        gap=budget.gap_percent,
        progress=budget.progress,
        **asked,
    )
    from experiments.display.figures import save_figure
    from experiments.report.learning_curve import curve_figure

    record, best, result = agent.record, None, None
    if instance:
        say(f"The agent is saved in {arguments.out}. Measuring its gap.")
        try:
            best = best_known(instance, budget)
        except BudgetExceeded as error:
            say(f"ghp: warning: {error}")
        result = agent_gap(agent, best, budget)
    curve, plan, last = Path(arguments.out) / CURVE, record.plan, record.curve[-1]
    name = instance.name if instance else FAMILY
    next_step = {"next": f"ghp score {Path(arguments.out).absolute()} --track days"}
    lines = {
        "agent": f"{plan.algo} ({plan.action}) on {name}, seed {plan.seed}",
        "trained": f"{last.steps:,} steps in {last.seconds:.0f} s; kept step {record.kept.steps:,}",
        **(result.lines() if result else next_step),
        "saved to": arguments.out,
    }
    document = {
        "instance": name,
        "algo": plan.algo,
        "action": plan.action,
        "seed": plan.seed,
        "steps": last.steps,
        "seconds": last.seconds,
        "out": arguments.out,
        **(result.summary() if result else {}),
    }
    with finished((document, labelled_lines(lines))):
        save_figure(curve_figure(record, result, best), curve)
    return document, labelled_lines(lines | {"curve": str(curve)})
