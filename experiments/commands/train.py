import argparse
import json
import shlex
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
from agents.storage.record import AgentRecord
from experiments.commands.options import (
    Output,
    add_instance,
    add_solver_options,
    finished,
    solver_options,
)
from experiments.comparison.agent_gap import agent_gap
from experiments.display.scores import few_instances, verdict
from experiments.display.terminal import interval, labelled_lines, number, say
from ghp_env import BudgetExceeded, InputError, files
from ghp_env.engine.actions import ACTIONS
from ghp_env.instances.catalogue import LARGE_SPLITS, SPLITS, TRACKS
from ghp_env.ladder.track import Track, load_track, rung_names
from oracle import aggregate, load_score, save_score, score
from oracle.baselines import Baseline
from oracle.budget import Budget
from oracle.methods import solve_or_stop
from oracle.scoring.results import Score
from oracle.scoring.tracks import EPISODES

CURVE, SCORE = "curve.png", "score.json"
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
        own, figures, found = _scored(agent, load_track(track, split), budget)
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
    if own:
        with finished((document, labelled_lines(lines))):
            document["result"] = lines["result"] = str(_saved(own, record, folder))
    with finished((document, labelled_lines(lines))):
        save_figure(
            curve_figure(record, result, best, _marks(record) if own else marks), folder / CURVE
        )
    return document, labelled_lines(lines | {"curve": str(folder / CURVE)})


def _scored(
    agent: Any, track: Track, budget: Budget
) -> tuple[Score, dict[str, Any], dict[str, str]]:
    """Return the agent's score, and the same beside the baselines', for JSON and as lines."""
    episodes = EPISODES if track.split in LARGE_SPLITS else _EPISODES
    own, constant, untrained = (
        score(source, track, episodes=episodes, progress=budget.progress)
        for source in (agent, "constant", "untrained")
    )
    name = agent.record.provenance()["agent"]
    floor, start = aggregate(own, against=constant), aggregate(own, against=untrained)
    lines = {
        "scored on": f"{len(own.instances)} {track.split} instances, {own.episodes} paths each. "
        "Each ± is a 95% interval, and leaves out how seeds differ.",
        "% above bound": f"{interval(own.percent_above, own.percent_ci95, 2)} (an estimate)",
        "constant": interval(constant.percent_above, constant.percent_ci95, 2),
        "untrained": interval(untrained.percent_above, untrained.percent_ci95, 2),
        "best known": f"{number(own.best_known_percent, 2)}; the optimum lies between it and 0",
        "verdict": " ".join(filter(None, (verdict(floor, name, "constant"), few_instances(own)))),
    }
    figures = {
        **{key: getattr(own, key) for key in ("track", "split", "percent_above", "percent_ci95")},
        "score": own.score,
        "untrained_percent_above": untrained.percent_above,
        "difference": start.difference,
        "difference_ci95": start.difference_ci95,
        "constant_percent_above": constant.percent_above,
        "constant_difference": floor.difference,
        "constant_difference_ci95": floor.difference_ci95,
    }
    return own, figures, lines


def _saved(result: Score, record: AgentRecord, folder: Path) -> Path:
    """Save a result where it replaces none of another split, and return that place.

    `score.json` has the first result, until one on a test split takes a validation split's place.
    """
    path, held = folder / SCORE, result.split
    if path.exists():
        try:
            held = load_score(path).split
        except InputError:
            held = ""  # the user's own file, perhaps
    try:
        if held.endswith("validation") and result.split.endswith("test"):
            files.write_text(folder / f"score-{held}.json", files.read_text(path))
        elif held != result.split:
            path = folder / f"score-{result.split}.json"
        save_score(result, path, **record.provenance())
    except InputError as error:
        raise InputError(
            f"{error} To save the score, run: ghp score {shlex.quote(str(folder))} --track "
            f"{result.track} --split {result.split} --episodes {result.episodes} --out FILE"
        ) from None
    return path


def _marks(record: AgentRecord) -> dict[str, float]:
    """Return the lines of the learning curve, on its own instances and paths."""
    from agents.training.on_track import on_validation

    scores = {name: on_validation(name, record) for name in ("untrained", "constant")}
    marks = {name: result.percent_above for name, result in scores.items()}
    marks["best known"] = scores["constant"].best_known_percent
    return {f"{name}: {percent:.1f}%": percent for name, percent in marks.items()}
