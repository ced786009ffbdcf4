"""The table of baselines in docs/ladder.md.

python -m experiments.doc_tables.baselines FOLDER [POLICY ...] [--seeds N] [--episodes N]

Results and generalists are kept in FOLDER, so a second call goes on where the first stopped.
"""

import argparse
import sys
from pathlib import Path

from tabulate import tabulate

import agents
from experiments.display.terminal import ProgressLine, interval, number, say
from ghp_env import GhpError, checks, files
from ghp_env.instances.catalogue import TRACKS
from ghp_env.ladder.references import track_rungs
from oracle import Score, aggregate, load_score, save_score, score
from oracle.scoring.results import against, summarised

POLICIES = ("no-hold", "random", "untrained", "practice", "generalist", "optimal")
_PRACTICE_SECONDS = 2.0


def _score(policy: str, track: str, seed: int, folder: Path, episodes: int) -> Score:
    if policy == "optimal":  # as stored
        return summarised([against(r, r.cost, r.kind, r.ci95) for r in track_rungs(track)], 0, 0.0)
    path, progress = folder / f"{policy}-{track}-{seed}-{episodes}.json", ProgressLine()
    if not path.exists():
        source = policy
        if policy == "generalist" and seed:
            out = folder / f"generalist-{seed}"
            source = agents.train(policy, "ppo", out, seed=seed, progress=progress)
        elif policy == "generalist":
            source = agents.load_agent(policy)
        limit = _PRACTICE_SECONDS
        result = score(source, track, episodes=episodes, time_limit=limit, progress=progress)
        save_score(result, path, agent=policy, seed=seed)
    return load_score(path)


def _cell(policy: str, track: str, seeds: int, folder: Path, episodes: int) -> str:
    own = range(seeds if policy == "generalist" else 1)
    found = aggregate(_score(policy, track, seed, folder, episodes) for seed in own)
    return f"**{interval(found.percent_above, found.percent_ci95, 1)}** ({number(found.score, 0)})"


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.doc_tables.baselines")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("policies", nargs="*", default=POLICIES, metavar="POLICY")
    about = "of the generalist (default 1: the one that ships; others are trained)"
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help=about)
    parser.add_argument("--episodes", type=int, default=256, metavar="N", help="default 256")
    arguments = parser.parse_args(words)
    try:
        seeds = checks.whole_number(arguments.seeds, "--seeds", 1, 100)
        policies = [checks.one_of(name, "POLICY", POLICIES) for name in arguments.policies]
        settings = seeds, files.make_folder(arguments.folder), arguments.episodes
        rows = [[name, *(_cell(name, track, *settings) for track in TRACKS)] for name in policies]
    except GhpError as error:
        say(f"error: {error}")
        return 2
    say()
    print(tabulate(rows, ("Policy", *TRACKS), "github", disable_numparse=True))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
