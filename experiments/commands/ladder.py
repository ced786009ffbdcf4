import argparse
import json
import math
from pathlib import Path
from typing import Any

from experiments.commands.options import Output, add_solver_options, solver_options
from experiments.comparison.standing import best_known, is_proven_optimal
from experiments.display.terminal import interval, number, rounded_down, say, table
from ghp_env import BudgetExceeded, InputError, checks, files, ladder, save_instance
from oracle.budget import Budget

Entry = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rungs", nargs="*", metavar="RUNG", help="rungs or tiers (default: all)")
    parser.add_argument(
        "--recompute", action="store_true", help="solve again, and check the stored values"
    )
    parser.add_argument("--out", metavar="FOLDER", help="write the instances and their values")
    add_solver_options(parser)
    parser.epilog = f"tiers: {', '.join(ladder.TIERS)}"


def run(arguments: argparse.Namespace) -> Output:
    budget = Budget(**solver_options(arguments))
    asked = {
        checks.one_of(word, "rung", (*ladder.TIERS, *ladder.NAMES)) for word in arguments.rungs
    }
    names = [name for name in ladder.NAMES if not asked or asked & {name, ladder.tier_of(name)}]
    if arguments.out is not None:
        _claim(Path(arguments.out), names)
    stored = ladder.stored_references()
    entries = [_computed(name, budget) if arguments.recompute else stored[name] for name in names]
    if arguments.out is not None:
        _write(Path(arguments.out), entries)
    headers = ["rung", "tier", "flights", "horizon", "optimum", "lower bound", "best policy"]
    rows = [_row(entry) for entry in entries]
    if arguments.recompute:
        headers.append("stored values")
        for entry, row in zip(entries, rows, strict=True):
            entry["agrees"] = agree(entry, stored[entry["name"]])
            row.append("agree" if entry["agrees"] else "DISAGREE")
    title = (
        f"Ladder version {ladder.VERSION}. Optima are exact, and bounds are proven. "
        "A cost with ± is an estimate, with its 95% interval."
    )
    return {"version": ladder.VERSION, "rungs": entries}, f"{title}\n\n{table(headers, rows, 2)}"


def _computed(name: str, budget: Budget) -> Entry:
    instance = ladder.rung_instance(name)
    best = best_known(instance, budget.labelled(name))
    if best.lower_bound is None:
        raise BudgetExceeded(f"no bound on {name} within the limits. Raise --time-limit.")
    say(f"{name}: {best.seconds:.1f} s")
    return {
        "name": name,
        "tier": ladder.tier_of(name),
        "flights": len(instance.flights),
        "horizon": instance.horizon,
        "optimum": best.cost if is_proven_optimal(best) else None,
        **{key: getattr(best, key) for key in ("lower_bound", "cost", "kind", "ci95")},
        "time_limit": budget.time_limit if math.isfinite(budget.time_limit) else None,
        "sha256": ladder.fingerprint(instance),
    }


def agree(one: Entry, other: Entry) -> bool:
    """Whether both can be true. A bound depends on the time given, so it need not repeat."""
    pair = (one, other)
    ceiling = min(entry["cost"] + 2 * entry["ci95"] for entry in pair)
    floor = max(entry["lower_bound"] for entry in pair)
    return bool(one["sha256"] == other["sha256"] and floor <= ceiling * (1 + 1e-7) + 1e-9)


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
    ]


def _claim(folder: Path, names: list[str]) -> None:
    files.make_folder(folder)
    for path in (folder / ladder.REFERENCE_FILE, *(folder / f"{name}.json" for name in names)):
        files.check_writable(path)
        if path.exists():
            raise InputError(f"{path}: it exists already. Name a new or empty folder.")


def _write(folder: Path, entries: list[Entry]) -> None:
    for entry in entries:
        save_instance(ladder.rung_instance(entry["name"]), folder / f"{entry['name']}.json")
    document = {"version": ladder.VERSION, "rungs": entries}
    files.write_text(folder / ladder.REFERENCE_FILE, json.dumps(document, indent=1) + "\n")
