import argparse
import json
import statistics
from pathlib import Path
from typing import Any

import agents
from agents.settings import (
    ALGORITHMS,
    DEFAULTS,
    GENERALIST,
    SELECTION_EPISODES,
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
from experiments.display.terminal import interval, labelled_lines, number, say
from ghp_env import BudgetExceeded, InputError
from ghp_env.engine.actions import ACTIONS
from ghp_env.instances.catalogue import SPLITS, TRACKS
from oracle import aggregate, save_score, score
from oracle.budget import Budget
from oracle.methods import solve_or_stop
from oracle.scoring.results import Score

CURVE, SCORE = "curve.png", "score.json"
_EPISODES = 256  # on each instance of a track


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
    about = "for a track: score on test (the default), or on validation while you tune"
    parser.add_argument("--split", choices=SPLITS, metavar="SPLIT", help=about)
    add_solver_options(parser)
    lines = ["algorithms, with their actions (the default first) and settings:"]
    for algo in ALGORITHMS:
        lines.append(f"  {algo}: {', '.join(DEFAULTS[algo]['actions'])}")
        lines.append(f"    {' '.join(default_settings(algo))}")
    lines.append("With a track as INSTANCE, plain PPO learns on the compact env and is scored:")
    lines.append(f"  {', '.join(TRACKS)}; {DEFAULTS[TRACK]['steps']:,} steps by default")
    lines.append(f"    {' '.join(default_settings(TRACK))}")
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
    algo = "ppo" if arguments.algo is None else arguments.algo
    asked = {name: getattr(arguments, name) for name in ("action", "seed", "steps", "fine_tune")}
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
        **asked,
    )
    from experiments.display.figures import save_figure
    from experiments.report.learning_curve import curve_figure

    record, folder, best, result, marks = agent.record, Path(arguments.out), None, None, None
    if instance:
        say(f"The agent is saved in {arguments.out}. Measuring its gap.")
        try:
            best = solve_or_stop(instance, "optimal", budget)
        except BudgetExceeded as error:
            say(f"ghp: warning: {error}")
        result = agent_gap(agent, best, budget)
        figures, found = result.summary(), result.lines()
    elif track:
        say(f"The agent is saved in {arguments.out}. Scoring it.")
        figures, found = _scored(agent, arguments.split or "test", folder / SCORE, budget)
        marks = _marks(track)
    else:
        figures, found = {}, {"next": f"ghp score {folder.absolute()} --track days"}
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
    with finished((document, labelled_lines(lines))):
        save_figure(curve_figure(record, result, best, marks), folder / CURVE)
    return document, labelled_lines(lines | {"curve": str(folder / CURVE)})


def _scored(
    agent: Any, split: str, path: Path, budget: Budget
) -> tuple[dict[str, Any], dict[str, str]]:
    """The agent on its track, beside the untrained one, for JSON and as lines."""
    track = agent.record.track
    own, untrained = (
        score(source, track, split=split, episodes=_EPISODES, progress=budget.progress)
        for source in (agent, "untrained")
    )
    save_score(own, path, **agent.record.provenance())
    both = aggregate(own, against=untrained)
    gain = interval(both.difference or 0.0, both.difference_ci95, 1)
    lines = {
        "scored on": f"the ten {split} instances, {_EPISODES} paths each; ± is a 95% interval",
        "% above bound": f"{interval(own.percent_above, own.percent_ci95, 1)} (an estimate)",
        "untrained": f"{interval(untrained.percent_above, untrained.percent_ci95, 1)}; "
        f"the paired difference is {gain}",
        "best known": f"{number(best_known_percent(own), 1)}; the optimum lies between it and 0",
        "result": str(path),
    }
    figures = {
        key: getattr(own, key) for key in ("track", "split", "percent_above", "percent_ci95")
    }
    figures |= {"score": own.score, "untrained_percent_above": untrained.percent_above}
    return figures | {"difference": both.difference, "difference_ci95": both.difference_ci95}, lines


def best_known_percent(result: Score) -> float:
    return statistics.fmean(100 * (i.best_known / i.lower_bound - 1) for i in result.instances)


def _marks(track: str) -> dict[str, float]:
    """For the learning curve, on its own instances and paths."""
    untrained = score("untrained", track, split="validation", episodes=SELECTION_EPISODES)
    return {"untrained": untrained.percent_above, "best known": best_known_percent(untrained)}
