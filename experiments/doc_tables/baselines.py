"""The table of baselines in docs/ladder.md.

python -m experiments.doc_tables.baselines FOLDER [POLICY ...] [--seeds N] [--episodes N]

Scores and generalists are kept in FOLDER, so a second call goes on where the first stopped.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from tabulate import tabulate

import agents
from agents.extras import LEARNING, require
from agents.storage.record import FAMILY
from experiments.display.terminal import ProgressLine, interval, number, say
from ghp_env import GhpError, checks, files
from ghp_env.instances.catalogue import TRACKS
from ghp_env.ladder.references import track_rungs
from oracle.evaluation.statistics import half_width
from oracle.scoring.tracks import Score, against, score, summarised

POLICIES = ("no-hold", "untrained", "practice", "ppo", "sac", "generalist", "optimal")
STOCK_STEPS = {"ppo": 1_500_000, "sac": 40_000}
_LEARNED = (*STOCK_STEPS, "generalist")
_PRACTICE_SECONDS = 2.0


class _Untrained:
    """Aims every arrival rate at the forecast."""

    def predict(self, observations: Any) -> Any:
        return np.zeros((len(observations), 32), np.float32)


def _source(policy: str, seed: int, folder: Path, episodes: int) -> Any:
    if policy in STOCK_STEPS:
        require(LEARNING)
        from agents.stock import train_stock

        return train_stock(policy, FAMILY, STOCK_STEPS[policy], seed)
    if policy == "generalist" and seed:
        out = folder / f"generalist-{seed}"
        return agents.train(policy, "ppo", out, seed=seed, progress=ProgressLine())
    if policy == "generalist":
        return agents.load_agent(policy)
    if policy == "untrained":
        return _Untrained(), gymnasium.make_vec(f"ghp_env:{FAMILY}", episodes)
    return policy


def _score(source: Any, track: str, episodes: int) -> Score:
    if source == "optimal":  # as stored
        rungs = track_rungs(track)
        return summarised(track, 0, [against(r, r.cost, r.kind, r.ci95) for r in rungs])
    return score(
        source, track, episodes=episodes, time_limit=_PRACTICE_SECONDS, progress=ProgressLine()
    )


def _scores(policy: str, seed: int, folder: Path, episodes: int) -> dict[str, Any]:
    path = folder / f"{policy}-{seed}-{episodes}.json"
    if not path.exists():
        source = _source(policy, seed, folder, episodes)
        scores = {track: _score(source, track, episodes).summary() for track in TRACKS}
        files.write_text(path, json.dumps(scores, indent=1))
    return dict(files.read_json(path))


def _cell(seeds: list[dict[str, Any]]) -> str:
    """The mean over seeds, with its interval over instances, and then each seed."""
    distances = np.array([[i["percent_above"] for i in seed["instances"]] for seed in seeds])
    points = number(float(np.mean([seed["score"] for seed in seeds])), 1)
    cell = f"{interval(distances.mean(), half_width(distances.mean(axis=0)), 1)}; **{points}**"
    each = ", ".join(number(mean, 1) for mean in distances.mean(axis=1))
    return f"{cell} ({each})" if len(seeds) > 1 else cell


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.doc_tables.baselines")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("policies", nargs="*", default=POLICIES, metavar="POLICY")
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="0 to N - 1 (default 3)")
    parser.add_argument("--episodes", type=int, default=256, metavar="N", help="default 256")
    arguments, rows = parser.parse_args(words), []
    try:
        seeds = checks.whole_number(arguments.seeds, "--seeds", 1, 1000)
        policies = [checks.one_of(name, "POLICY", POLICIES) for name in arguments.policies]
        files.make_folder(arguments.folder)
        for policy in policies:
            own = range(seeds if policy in _LEARNED else 1)
            runs = [_scores(policy, seed, arguments.folder, arguments.episodes) for seed in own]
            rows.append([policy, *(_cell([run[track] for run in runs]) for track in TRACKS)])
    except GhpError as error:
        say(f"error: {error}")
        return 2
    say()
    print(tabulate(rows, ("Policy", *TRACKS), "github", disable_numparse=True))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
