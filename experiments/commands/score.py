import argparse
import warnings
from collections.abc import Sequence
from typing import Any

from experiments.commands.options import Output, add_solver_options, finished, solver_options
from experiments.comparison.contenders import load_source
from experiments.display.scores import few_instances, track_words
from experiments.display.terminal import interval, labelled_lines, number, rounded_down, table
from ghp_env import files
from ghp_env.instances.catalogue import SPLITS, TRACKS
from ghp_env.ladder.track import Track, load_track
from oracle.baselines import BASELINES
from oracle.budget import Budget
from oracle.evaluation.rare_events import MISSED
from oracle.scoring.results import RungScore, Score
from oracle.scoring.score_file import save_score
from oracle.scoring.tracks import EPISODES, episodes_on, score

_MOST_ROWS, _WORST_ROWS = 20, 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f"a method, {', '.join(BASELINES)}, generalist, or the folder of an agent for many days"
    parser.add_argument("policy", metavar="POLICY", help=about)
    about = f"{', '.join(TRACKS)}, or a file from `ghp track`"
    parser.add_argument("--track", required=True, metavar="TRACK", help=about)
    about = (
        "large-test, to report on, or large-validation, to tune on; "
        "test (the default) and validation have ten instances each"
    )
    parser.add_argument("--split", default="test", choices=SPLITS, metavar="SPLIT", help=about)
    about = f"paths for each instance (default 32 with 64 instances or more, and else {EPISODES})"
    parser.add_argument("--episodes", type=int, default=EPISODES, metavar="N", help=about)
    parser.add_argument("--out", metavar="FILE", help="save the result, for `ghp aggregate`")
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    track, options = load_track(arguments.track, arguments.split), solver_options(arguments)
    name, episodes = arguments.policy, episodes_on(track, arguments.episodes)
    source = name if name in BASELINES else load_source(name, Budget(**options))
    if arguments.out:
        files.check_writable(arguments.out)
    try:
        with warnings.catch_warnings():  # shown after the figures instead, as the JSON's `warning`
            warnings.filterwarnings("ignore", f".*{MISSED}")
            result = score(source, track, episodes=episodes, **options)
    except BaseException as stop:
        if not (done := getattr(stop, "instances", None)):
            raise
        # Give no mean: one over only some instances could be mistaken for the track's.
        note = f"Stopped after {len(done)} of the track's instances, so there is no score."
        document = {"policy": name, "track": track.name, "split": track.split, "episodes": episodes}
        document |= {"score": None, "instances": [each.summary() for each in done]}
        with finished((document, f"{_table(name, track, episodes, done)}\n\n{note}")):
            raise
    parts = _table(name, track, episodes, result.instances), _means(result), few_instances(result)
    output = {"policy": name, **result.summary()}, "\n\n".join(filter(None, parts))
    if arguments.out:
        with finished(output):
            save_score(result, arguments.out, **_provenance(source, arguments))
    return output


def _provenance(source: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    if isinstance(source, str) and source in BASELINES:
        return {"agent": source, "env_id": BASELINES[source], "steps": 0, "uses_model": False}
    if isinstance(source, str):
        gap = "" if arguments.gap is None else f" --gap {arguments.gap:g}"
        limits = f"--time-limit {arguments.time_limit:g}{gap}"
        return {"agent": source, "steps": 0, "uses_model": True, "notes": limits}
    return dict(source.record.provenance())


def _table(policy: str, track: Track, episodes: int, scores: Sequence[RungScore]) -> str:
    title = (
        f"{policy} on {track_words(track.name, track.split, track.sha256)}.\n"
        f"A cost with ± is an estimate from {episodes:,} paths, with its 95% interval; "
        "one without is exact. Bounds are proven."
    )
    if len(scores) > _MOST_ROWS:
        title += f"\nThese are the {_WORST_ROWS} farthest of {len(scores):,}. --json has all."
        scores = sorted(scores, key=lambda each: -(each.percent_above or 0.0))[:_WORST_ROWS]
    headers = ("instance", "% above bound", "score", "cost", "lower bound", "best known", "no-hold")
    rows = [
        (
            each.name,
            interval(each.percent_above, each.percent_ci95 if each.kind == "estimate" else None, 1),
            number(each.score, 1),
            interval(each.cost, each.ci95 if each.kind == "estimate" else None, 1),
            rounded_down(each.lower_bound, 1),
            number(each.best_known, 1),
            number(each.no_hold, 1),
        )
        for each in scores
    ]
    return f"{title}\n\n{table(headers, rows)}"


def _means(result: Score) -> str:
    worst, over = result.worst, "95% interval over instances and paths"
    lines = {
        "% above bound": f"{interval(result.percent_above, result.percent_ci95, 2)} ({over}; "
        f"± {number(result.paths_ci95, 2)} over paths alone)",
        "best known": f"{number(result.best_known_percent, 2)}; the optimum lies between it and 0",
        "worst": f"{worst.name}, {number(worst.percent_above, 1)}% above its bound",
        "score": f"{interval(result.score, result.score_ci95, 1)} (no-hold 0, best known 100)",
    }
    return labelled_lines(lines)
