"""The table of baselines in docs/ladder.md.

python -m docs.tables.baselines FOLDER [POLICY ...] [--split SPLIT] [--tracks TRACK ...]

Results are kept in FOLDER, so a second call goes on where the first stopped.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from tabulate import tabulate

import agents
from agents.settings import GENERALIST
from experiments.display.terminal import ProgressLine, interval, say
from ghp_env import GhpError, checks, files
from ghp_env.instances.catalogue import LARGE_TRACKS, SPLITS
from oracle import Score, load_score, load_track, save_score, score
from oracle.baselines import BASELINES
from oracle.scoring.estimating import estimated_result, rung_controls, track_score

POLICIES = ("no-hold", "random", "untrained", "constant", "practice", GENERALIST, "optimal")
_PRACTICE_SECONDS = 0.5


def _best_known(name: str, split: str) -> Score:
    """Return the score of the stored best policies, from their stored costs on the paths."""
    track = load_track(name, split)
    results = [
        estimated_result(track, rung, track.path_costs[place], rung_controls(track, place))
        for place, rung in enumerate(track.rungs)
    ]
    return track_score(track, results, track.path_costs.shape[1], True)


def _score(policy: str, track: str, split: str, folder: Path) -> Score:
    if policy == "optimal":
        return _best_known(track, split)
    if not (path := folder / f"{policy}-{track}-{split}.json").exists():
        source: Any = agents.load_agent(policy) if policy == GENERALIST else policy
        limit, progress = _PRACTICE_SECONDS, ProgressLine()
        result = score(source, track, split=split, time_limit=limit, progress=progress)
        stated = {"agent": policy, "env_id": BASELINES.get(policy), "steps": 0}
        stated["uses_model"] = policy not in BASELINES
        save_score(result, path, **(source.record.provenance() if policy == GENERALIST else stated))
    return load_score(path)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m docs.tables.baselines")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("policies", nargs="*", default=POLICIES, metavar="POLICY")
    parser.add_argument("--split", default="large-test", choices=SPLITS)
    parser.add_argument("--tracks", nargs="+", default=LARGE_TRACKS, metavar="TRACK")
    arguments, rows = parser.parse_args(words), []
    try:
        policies = [checks.one_of(name, "POLICY", POLICIES) for name in arguments.policies]
        folder = files.make_folder(arguments.folder)
        for name in policies:
            found = (_score(name, track, arguments.split, folder) for track in arguments.tracks)
            rows.append([name, *(interval(s.percent_above, s.percent_ci95, 1) for s in found)])
    except GhpError as error:
        say(f"error: {error}")
        return 2
    say()
    print(tabulate(rows, ("Policy", *arguments.tracks), "github", disable_numparse=True))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
