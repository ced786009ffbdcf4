import argparse
from collections.abc import Sequence

from experiments.commands.options import Output, add_solver_options, finished, solver_options
from experiments.comparison.contenders import load_source
from experiments.display.terminal import interval, labelled_lines, number, rounded_down, table
from ghp_env import checks
from ghp_env.instances.catalogue import MEMBERS, SPLITS, TRACKS
from ghp_env.ladder import references
from oracle.budget import Budget
from oracle.scoring.tracks import EPISODES, RungScore, Score, score


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a method, `generalist`, or the folder of a generalist that you trained"
    parser.add_argument("policy", metavar="POLICY", help=about)
    parser.add_argument("--track", required=True, metavar="TRACK", help=", ".join(TRACKS))
    about = "test, to report on (the default), or validation, to tune on"
    parser.add_argument("--split", default="test", choices=SPLITS, metavar="SPLIT", help=about)
    about = f"paths for each instance (default {EPISODES}, at most {references.TRACK_PATHS:,})"
    parser.add_argument("--episodes", type=int, default=EPISODES, metavar="N", help=about)
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    track, options = checks.one_of(arguments.track, "track", TRACKS), solver_options(arguments)
    source = load_source(arguments.policy, Budget(**options))
    try:
        result = score(source, track, split=arguments.split, episodes=arguments.episodes, **options)
    except BaseException as stop:
        if not (done := getattr(stop, "instances", None)):
            raise
        # No mean: one over some instances would pass for the track's.
        note = f"Stopped after {len(done)} of the track's instances, so there is no score."
        document = {"policy": arguments.policy, "track": track, "episodes": arguments.episodes}
        document |= {"score": None, "instances": [each.summary() for each in done]}
        text = _table(arguments.policy, track, arguments.episodes, done)
        with finished((document, f"{text}\n\n{note}")):
            raise
    text = _table(arguments.policy, track, result.episodes, result.instances)
    return {"policy": arguments.policy, **result.summary()}, f"{text}\n\n{_means(result)}"


def _table(policy: str, track: str, episodes: int, scores: Sequence[RungScore]) -> str:
    headers = ("instance", "cost", "lower bound", "best known", "no-hold", "% above bound", "score")
    rows = [
        (
            each.name,
            interval(each.cost, each.ci95 if each.kind == "estimate" else None, 1),
            rounded_down(each.lower_bound, 1),
            number(each.best_known, 1),
            number(each.no_hold, 1),
            interval(each.percent_above, each.percent_ci95 if each.kind == "estimate" else None, 1),
            number(each.score, 1),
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
