import argparse
import json
from pathlib import Path
from typing import Any

import agents
from agents.settings import (
    ALGORITHMS,
    DEFAULTS,
    ENVS,
    GENERALIST,
    SHAPED,
    TRACK,
    default_settings,
    make_plan,
    subject_of,
)
from experiments.commands.options import (
    Output,
    add_instance,
    add_solver_options,
    finished,
    solver_options,
)
from experiments.comparison.agent_gap import agent_gap
from experiments.comparison.trained_agent import curve_marks, saved, scored
from experiments.display.terminal import labelled_lines, say
from ghp_env import BudgetExceeded, InputError
from ghp_env.engine.actions import ACTIONS
from ghp_env.instances.catalogue import LARGE_SPLITS, SPLITS, TRACKS
from ghp_env.ladder.track import load_track, rung_names
from oracle.baselines import Baseline
from oracle.budget import Budget
from oracle.methods import solve_or_stop
from oracle.scoring.tracks import EPISODES

CURVE = "curve.png"
_FLOOR_SECONDS = 5.0  # for the cost of `constant` on one instance
_EPISODES = 256  # on each instance of a small split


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
    about = (
        "for a track: score on large-test, or on large-validation while you tune; "
        "test (the default) and validation have ten instances each"
    )
    parser.add_argument("--split", choices=SPLITS, metavar="SPLIT", help=about)
    about = "for a track: compact (the default), or shaped, with the full observation and action"
    parser.add_argument("--env", choices=ENVS, metavar="ENV", help=about)
    add_solver_options(parser)
    lines = ["algorithms, with their actions (the default first) and settings:"]
    for algo in ALGORITHMS:
        lines.append(f"  {algo}: {', '.join(DEFAULTS[algo]['actions'])}")
        lines.append(f"    {' '.join(default_settings(algo))}")
    lines.append("With a track as INSTANCE, plain PPO learns on the compact env and is scored:")
    lines.append(f"  {', '.join(TRACKS)}; {DEFAULTS[TRACK]['steps']:,} steps by default")
    lines.append(f"    {' '.join(default_settings(TRACK))}")
    lines.append(
        f"  With --env shaped, one network for all durations; {DEFAULTS[SHAPED]['steps']:,} steps"
    )
    lines.append(f"    {' '.join(default_settings(SHAPED))}")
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
    budget, (instance, track) = Budget(**solver_options(arguments)), subject_of(arguments.instance)
    if instance and arguments.algo is None:
        raise InputError(f"--algo is missing. Choose from: {', '.join(ALGORITHMS)}.")
    if arguments.split and not track:
        raise InputError(f"--split is for a track. Leave it out, or name one: {', '.join(TRACKS)}.")
    split = arguments.split or "test"
    if track:
        rung_names(track, split)  # refuses a split that the track lacks
    algo = "ppo" if arguments.algo is None else arguments.algo
    asked = {
        name: getattr(arguments, name) for name in ("action", "seed", "steps", "fine_tune", "env")
    }
    asked["settings"] = _settings(arguments.set)
    make_plan(instance, algo, track=track, **asked)  # a mistake shows before torch has loaded
    agent = agents.train(
        instance or arguments.instance,
        algo,
        arguments.out,
        teacher=arguments.teacher,
        time_limit=budget.time_limit,
        gap=budget.gap_percent,
        progress=budget.progress,
        validation="large-validation" if split in LARGE_SPLITS else "validation",
        **asked,
    )
    from experiments.display.figures import save_figure
    from experiments.report.learning_curve import curve_figure

    record, folder, best, result, own = agent.record, Path(arguments.out), None, None, None
    marks: dict[str, float] = {}
    if instance:
        say(f"The agent is saved in {arguments.out}. Measuring its gap.")
        try:
            best = solve_or_stop(instance, "optimal", budget)
        except BudgetExceeded as error:
            say(f"ghp: warning: {error}")
        result = agent_gap(agent, best, budget)
        brief = Budget(min(budget.time_limit, _FLOOR_SECONDS), budget.memory_limit)
        floor = agent_gap(Baseline("constant").for_instance(instance), best, brief)
        figures = result.summary() | {"constant": floor.summary()}
        about = floor.lines()
        found = result.lines() | {
            "constant": ", ".join(about[k] for k in ("cost", "gap") if k in about)
        }
        marks = {f"constant: {about['cost']}": floor.cost}
    elif track:
        say(f"The agent is saved in {arguments.out}. Scoring it.")
        episodes = EPISODES if split in LARGE_SPLITS else _EPISODES
        own, figures, found = scored(agent, load_track(track, split), episodes, budget)
    else:
        figures, found = (
            {},
            {"next": f"ghp score {folder.absolute()} --track days-2h --split large-test"},
        )
    plan, last = record.plan, record.curve[-1]
    lines = {
        "agent": f"{plan.algo} ({plan.action}) on {record.subject}, seed {plan.seed}",
        "trained": f"{last.steps:,} steps in {last.seconds:.0f} s; kept step {record.kept.steps:,}",
        **found,
        "saved to": arguments.out,
    }
    document = {
        "instance": record.subject,
        "algo": plan.algo,
        "action": plan.action,
        "seed": plan.seed,
        "steps": last.steps,
        "seconds": last.seconds,
        "out": arguments.out,
        **figures,
    }
    if own:
        with finished((document, labelled_lines(lines))):
            document["result"] = lines["result"] = str(saved(own, record, folder))
    with finished((document, labelled_lines(lines))):
        marks = curve_marks(record) if own else marks
        save_figure(curve_figure(record, result, best, marks), folder / CURVE)
    return document, labelled_lines(lines | {"curve": str(folder / CURVE)})
