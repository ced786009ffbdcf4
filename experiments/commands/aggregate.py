import argparse
from typing import Any

from experiments.commands.options import Output
from experiments.display.terminal import interval, number, table
from oracle.scoring.aggregating import Aggregate, aggregate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "one agent's results, one for each seed, from `ghp score --out` or oracle.save_score"
    parser.add_argument("results", nargs="+", metavar="FILE", help=about)
    about = "another agent's, for the paired difference"
    parser.add_argument("--against", nargs="+", action="extend", metavar="FILE", help=about)


def run(arguments: argparse.Namespace) -> Output:
    found = aggregate(arguments.results, arguments.against)
    document = found.summary()
    agents = [document, document["against"]] if found.against else [document]
    columns = [_column(agent) for agent in agents]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    parts = [
        f"The track {found.track}, {found.split} split, ladder version "
        f"{document['ladder_version']}. Bounds are proven, and are this release's.\n"
        "Each ± is a 95% interval over seeds and instances.",
        table(["agent", *(agent["agent"] for agent in agents)], rows, 1 + len(agents)),
    ]
    if found.against:
        parts.append(_verdict(found, *(agent["agent"] for agent in agents)))
    if alone := [a["agent"] for a in agents if len(a["seeds"]) == 1 and a["steps"] != 0]:
        document["warning"] = (
            f"there is only one result of {' and of '.join(alone)}, so the intervals leave out "
            "how seeds differ. Give at least three seeds of a trained agent."
        )
    return document, "\n\n".join(parts)


def _column(agent: dict[str, Any]) -> dict[str, str]:
    seeds = zip(agent["seeds"], agent["by_seed"], strict=True)
    return {
        "% above bound": interval(agent["percent_above"], agent["percent_ci95"], 2),
        "score": number(agent["score"], 1),
        "% by seed": ", ".join(
            number(percent, 2) + ("" if seed is None else f" ({seed})") for seed, percent in seeds
        ),
        "paths": number(agent["episodes"], 0),
        "env": agent["env_id"] or "-",
        "steps": number(agent["steps"], 0),
        "uses the model": {True: "yes", False: "no", None: "-"}[agent["uses_model"]],
    }


def _verdict(found: Aggregate, first: str, second: str) -> str:
    difference, ci95 = found.difference or 0.0, found.difference_ci95 or 0.0
    verdict = "these results cannot tell them apart"
    if abs(difference) > ci95:
        verdict = f"the {'first' if difference < 0 else 'second'} is better"
    return f"{first} less {second}, paired: {interval(difference, ci95, 2)} points, so {verdict}."
