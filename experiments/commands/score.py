import argparse
from collections.abc import Sequence
from typing import Any

from experiments.commands.options import Output, add_solver_options, finished, solver_options
from experiments.comparison.contenders import load_source
from experiments.display.terminal import interval, labelled_lines, number, rounded_down, table
from ghp_env import checks, files
from ghp_env.instances.catalogue import MEMBERS, SPLITS, TRACKS
from ghp_env.ladder import references
from oracle.budget import Budget
from oracle.scoring.baselines import BASELINES, FAMILY_ID
from oracle.scoring.results import RungScore, Score
from oracle.scoring.score_file import save_score
from oracle.scoring.tracks import EPISODES, score


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a method, `random`, `untrained`, `generalist`, or the folder of an agent for many days"
    parser.add_argument("policy", metavar="POLICY", help=about)
    parser.add_argument("--track", required=True, metavar="TRACK", help=", ".join(TRACKS))
    about = "test, to report on (the default), or validation, to tune on"
    parser.add_argument("--split", default="test", choices=SPLITS, metavar="SPLIT", help=about)
    about = f"paths for each instance (default {EPISODES}, at most {references.TRACK_PATHS:,})"
    parser.add_argument("--episodes", type=int, default=EPISODES, metavar="N", help=about)
    parser.add_argument("--out", metavar="FILE", help="save the result, for `ghp aggregate`")
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    track, options = checks.one_of(arguments.track, "track", TRACKS), solver_options(arguments)
    name, split = arguments.policy, arguments.split
    source = name if name in BASELINES else load_source(name, Budget(**options), BASELINES)
    if arguments.out:
        files.check_writable(arguments.out)
    try:
        result = score(source, track, split=split, episodes=arguments.episodes, **options)
    except BaseException as stop:
        if not (done := getattr(stop, "instances", None)):
            raise
        # No mean: one over some instances would pass for the track's.
        note = f"Stopped after {len(done)} of the track's instances, so there is no score."
        document = {"policy": name, "track": track, "split": split, "episodes": arguments.episodes}
        document |= {"score": None, "instances": [each.summary() for each in done]}
        text = _table(name, track, arguments.episodes, done)
        with finished((document, f"{text}\n\n{note}")):
            raise
    text = _table(name, track, result.episodes, result.instances)
    output = {"policy": name, **result.summary()}, f"{text}\n\n{_means(result)}"
    if arguments.out:
        with finished(output):
            save_score(result, arguments.out, **_provenance(source, arguments))
    return output


def _provenance(source: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    if isinstance(source, str) and source in BASELINES:
        return {"agent": source, "env_id": FAMILY_ID, "steps": 0, "uses_model": False}
    if isinstance(source, str):
        gap = "" if arguments.gap is None else f" --gap {arguments.gap:g}"
        limits = f"--time-limit {arguments.time_limit:g}{gap}"
        return {"agent": source, "steps": 0, "uses_model": True, "notes": limits}
    return dict(source.record.provenance())


def _table(policy: str, track: str, episodes: int, scores: Sequence[RungScore]) -> str:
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
    title = (
        f"{policy} on the track {track}, {MEMBERS[scores[0].name].split} split, "
        f"ladder version {references.VERSION}.\n"
        f"A cost with ± is an estimate from {episodes:,} paths, with its 95% interval; "
        "one without is exact. Bounds are proven."
    )
    return f"{title}\n\n{table(headers, rows)}"


def _means(result: Score) -> str:
    worst, over = result.worst, "95% interval over instances and paths"
    lines = {
        "% above bound": f"{interval(result.percent_above, result.percent_ci95, 2)} ({over}; "
        f"± {number(result.paths_ci95, 2)} over paths alone)",
        "worst": f"{worst.name}, {number(worst.percent_above, 1)}% above its bound",
        "score": f"{interval(result.score, result.score_ci95, 1)} (no-hold 0, best known 100)",
    }
    return labelled_lines(lines)
