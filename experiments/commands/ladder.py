import argparse
from pathlib import Path

from experiments.commands.options import Output, add_solver_options, finished, solver_options
from experiments.display.terminal import interval, number, rounded_down, say, table
from ghp_env import InputError, checks, files, save_instance
from ghp_env.instance_file import named_instance
from ghp_env.instances.catalogue import MEMBERS, NAMES, SPLITS, TIERS, TRACKS, tier_of, version_of
from ghp_env.ladder import references
from ghp_env.ladder.references import Entry
from oracle.budget import Budget
from oracle.scoring.recomputing import (
    Reference,
    agree,
    best_against_bound,
    recomputed,
    tighten,
    write_references,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "rungs, tiers or tracks (default: all)"
    parser.add_argument("rungs", nargs="*", metavar="RUNG", help=about)
    about = "of the tracks: test (the default) or validation"
    parser.add_argument("--split", default="test", choices=SPLITS, metavar="SPLIT", help=about)
    parser.add_argument(
        "--recompute", action="store_true", help="solve again, and check the stored values"
    )
    about = "with --recompute: keep the better of each value in this folder's reference files"
    parser.add_argument("--tighten", type=Path, metavar="FOLDER", help=about)
    about = "write the instances and their values"
    parser.add_argument("--out", type=Path, metavar="FOLDER", help=about)
    add_solver_options(parser)
    parser.epilog = f"tiers: {', '.join(TIERS)}\ntracks: {', '.join(TRACKS)}"


def run(arguments: argparse.Namespace) -> Output:
    budget, names = Budget(**solver_options(arguments)), _names(arguments.rungs, arguments.split)
    if arguments.tighten:
        if not arguments.recompute or arguments.out:
            raise InputError("--tighten needs --recompute, and cannot go with --out.")
        files.make_folder(arguments.tighten)
    if arguments.out:
        _claim(arguments.out, names)
    stored = references.stored_references()
    known: list[Reference] = []
    entries: list[Entry] = []
    try:
        for name in names:
            if not arguments.recompute:
                known.append(Reference(stored[name], None))
                entries.append(stored[name])
                continue
            with finished(_output(entries)):
                known.append(new := recomputed(name, budget))
            say(f"{name}: {new.entry['seconds']:.1f} s")
            entries.append(new.entry | {"agrees": agree(new.entry, stored[name])})
            if arguments.tighten:
                with finished(_output(entries)):
                    tighten(arguments.tighten, new)
    finally:
        if arguments.out and known:
            with finished(_output(entries)):
                for name in names[: len(known)]:
                    save_instance(named_instance(name), arguments.out / f"{name}.json")
                write_references(arguments.out, known)
    return _output(entries)


def _names(words: list[str], split: str) -> list[str]:
    groups = {name: tier_of(name) for name in NAMES if name not in MEMBERS and split == "test"}
    groups |= {name: member.track for name, member in MEMBERS.items() if member.split == split}
    for word in words:
        if word not in NAMES:
            first = (name for name in groups if name not in MEMBERS)
            checks.one_of(word, "rung", (*dict.fromkeys(groups.values()), *first))
    asked = set(words or groups)
    return [name for name in NAMES if asked & {name, groups.get(name)}]


def _output(entries: list[Entry]) -> Output:
    version = max((version_of(entry["name"]) for entry in entries), default=1)
    headers = ["rung", "tier", "flights", "horizon", "optimum", "lower bound", "best policy"]
    headers.append("% above bound")
    rows = [_row(entry) for entry in entries]
    if any("agrees" in entry for entry in entries):
        headers.append("stored values")
        for entry, row in zip(entries, rows, strict=True):
            row.append("agree" if entry["agrees"] else "DISAGREE")
    title = (
        f"Ladder version {version}. Optima are exact, and bounds are proven. "
        "A cost with ± is an estimate, with its 95% interval."
    )
    return {"version": version, "rungs": entries}, f"{title}\n\n{table(headers, rows, 2)}"


def _row(entry: Entry) -> list[str]:
    solved = entry["optimum"] is not None
    return [
        entry["name"],
        entry["tier"],
        f"{entry['flights']:,}",
        str(entry["horizon"]),
        number(entry["optimum"], 6),
        "-" if solved else rounded_down(entry["lower_bound"]),
        "-" if solved else interval(entry["cost"], entry["ci95"] or None, 2),
        "-" if solved else number(best_against_bound(entry).percent_above, 2),
    ]


def _claim(folder: Path, names: list[str]) -> None:
    files.make_folder(folder)
    own = [f"{name}.json" for name in names]
    for version in set(map(version_of, names)):
        own += [references.reference_file(version), references.path_costs_file(version)]
    for path in (folder / name for name in own):
        files.check_writable(path)
        if path.exists():
            raise InputError(f"{path}: it exists already. Name a new or empty folder.")
