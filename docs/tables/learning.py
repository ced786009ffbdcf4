"""The tables and the figure of docs/learning.md.

python -m docs.tables.learning FOLDER [ROW[:STEPS] ...] [--seeds N] [--figure FILE]

Results are kept in FOLDER, so a second call goes on where the first stopped. Take a new folder
after changing any setting.
"""

import argparse
import functools
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.ticker import EngFormatter
from tabulate import tabulate

import agents
import oracle
from agents.extras import LEARNING, require
from agents.settings import GENERALIST, MAX_STEPS
from experiments.display.figures import COLOURS, panels, save_figure
from experiments.display.terminal import interval, number, say
from ghp_env import GhpError, checks, files, load_ladder

_HEADERS = ("Row", "Steps", "% above the bound", "Each seed", "Constant", "Paired difference")


@functools.cache
def _baseline(name: str, track: str, split: str) -> oracle.Score:
    policy = agents.load_agent(name) if name == GENERALIST else name
    return oracle.score(policy, track, split=split)


def _cells(name: str, paths: list[Path]) -> list[str]:
    if name == "maskable-ppo":  # exact, and above the optimum
        runs, optimum = [files.read_json(path) for path in paths], load_ladder()["sfo"].cost
        percents = [100 * (run["cost"] / optimum - 1) for run in runs]
        each = ", ".join(number(percent, 2) for percent in percents)
        return [f"{runs[0]['steps']:,}", number(float(np.mean(percents)), 2), each, "", ""]
    first = oracle.load_score(paths[0])
    constant = _baseline("constant", first.track, first.split)
    both = oracle.aggregate(paths, against=constant)
    return [
        f"{files.read_json(paths[0])['steps']:,}",
        interval(both.percent_above, both.percent_ci95, 1),
        ", ".join(number(percent, 1) for percent in both.by_seed),
        number(constant.percent_above, 1),
        interval(both.difference or 0.0, both.difference_ci95, 1),
    ]


def _draw(folder: Path, track: str, path: Path) -> None:
    """Draw every run that the folder has, on the track's large validation split."""
    names = ("untrained", "constant", GENERALIST)
    scores = {name: _baseline(name, track, "large-validation") for name in names}
    untrained = scores["untrained"]
    start = [(0, untrained.percent_above)]

    def trained(row: str) -> list[list[tuple[int, float]]]:
        runs = (agents.load_agent(run.with_suffix("")) for run in folder.glob(f"{row}.*.json"))
        return [start + [(p.steps, p.mean) for p in run.record.curve] for run in runs]

    curves = {
        "PPO, compact env": trained(track),
        "PPO, raw env": [json.loads(run.read_text()) for run in folder.glob("raw-long.*.curve")],
        "PPO with SharedPolicy, shaped env": trained(f"{track}-shaped"),
    }
    figure, (axes,) = panels(4.2)
    for colour, (name, runs) in zip(COLOURS, curves.items(), strict=False):
        for place, run in enumerate(runs):
            axes.plot(*np.transpose(run), ".-", color=colour, label=None if place else name)
    marks = {name: result.percent_above for name, result in scores.items()}
    marks["best known"] = untrained.best_known_percent
    for name, percent in marks.items():
        axes.axhline(percent, color=COLOURS[6], ls="--", lw=0.8)
        axes.text(1.01, percent, name, transform=axes.get_yaxis_transform(), va="center")
    axes.set(xlabel="env steps", ylabel="% above the proven bound", xlim=(0, None), ylim=(0, None))
    axes.set_title(f"{track}, large-validation; one line for each seed")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m docs.tables.learning")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("rows", nargs="*", metavar="ROW[:STEPS]", help="default: all")
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="0 to N - 1 (default 3)")
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw the learning curves")
    arguments, table = parser.parse_args(words), []
    try:
        require(LEARNING)
        from docs.tables.learning_runs import ROWS, SHORT_TRACK

        seeds, asked = checks.whole_number(arguments.seeds, "--seeds", 1, 1000), []
        for name, _, given in (word.partition(":") for word in arguments.rows or ROWS):
            usual = ROWS[checks.one_of(name, "ROW", ROWS)].steps
            count = int(given) if given.isdecimal() else given or usual
            asked.append((name, checks.whole_number(count, "STEPS", 1000, MAX_STEPS)))
        files.make_folder(arguments.folder)
        for name, steps in asked:
            paths = [arguments.folder / f"{name}.{steps}-{seed}.json" for seed in range(seeds)]
            for seed, path in enumerate(paths):
                if not path.exists():
                    say(f"{name}, seed {seed}")
                    ROWS[name].train(name, steps, seed, path)
            table.append([name, *_cells(name, paths)])
        if arguments.figure:
            _draw(arguments.folder, SHORT_TRACK, arguments.figure)
    except GhpError as error:
        say(f"error: {error}")
        return 2
    say()
    print(tabulate(table, _HEADERS, "github", disable_numparse=True))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
