import argparse
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from experiments.commands.options import Output, add_solver_options, finished, solver_options
from experiments.comparison.agent_gap import best_known
from experiments.display.terminal import interval, number, rounded_down, say, table
from ghp_env import BudgetExceeded, InputError, checks, files, save_instance, simulate
from ghp_env.core.model import Floats
from ghp_env.instance_file import named_instance
from ghp_env.instances.catalogue import NAMES, TIERS, TRACK_OF, TRACKS, tier_of
from ghp_env.ladder import references
from oracle.budget import Budget
from oracle.methods import solve_within
from oracle.proof import Contradiction, is_proven

Entry = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "rungs, tiers or tracks (default: all)"
    parser.add_argument("rungs", nargs="*", metavar="RUNG", help=about)
    parser.add_argument(
        "--recompute", action="store_true", help="solve again, and check the stored values"
    )
    parser.add_argument("--out", metavar="FOLDER", help="write the instances and their values")
    add_solver_options(parser)
    parser.epilog = f"tiers: {', '.join(TIERS)}\ntracks: {', '.join(TRACKS)}"


def run(arguments: argparse.Namespace) -> Output:
    budget, folder = Budget(**solver_options(arguments)), arguments.out and Path(arguments.out)
    for word in arguments.rungs:
        if word not in NAMES:
            checks.one_of(word, "rung", (*TIERS, *TRACKS, *NAMES[: -len(TRACK_OF)]))
    asked = set(arguments.rungs or NAMES)
    names = [name for name in NAMES if asked & {name, TRACK_OF.get(name) or tier_of(name)}]
    if folder:
        _claim(folder, names)
    stored = references.stored_references()
    entries: list[Entry] = []
    path_costs: dict[str, Floats] = {}
    try:
        for name in names:
            if not arguments.recompute:
                entries.append(stored[name])
                continue
            with finished(_output(entries)):
                entry = _computed(name, budget, path_costs)
            entries.append(entry | {"agrees": agree(entry, stored[name])})
    finally:
        if folder and entries:
            with finished(_output(entries)):
                _write(folder, entries, path_costs)
    return _output(entries)


def _version(name: str) -> int:
    return 2 if name in TRACK_OF else 1


def _output(entries: list[Entry]) -> Output:
    version = max((_version(entry["name"]) for entry in entries), default=1)
    headers = ["rung", "tier", "flights", "horizon", "optimum", "lower bound", "best policy"]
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


def _computed(name: str, budget: Budget, path_costs: dict[str, Floats]) -> Entry:
    instance = named_instance(name)
    best = best_known(instance, budget.labelled(name))
    if best.lower_bound is None:
        raise BudgetExceeded(f"no bound on {name} within the limits. Raise --time-limit.")
    say(f"{name}: {best.seconds:.1f} s")
    entry = {
        "name": name,
        "tier": tier_of(name),
        "flights": len(instance.flights),
        "horizon": instance.horizon,
        "optimum": best.cost if best.is_optimal() else None,
        **{key: getattr(best, key) for key in ("lower_bound", "cost", "kind", "ci95")},
        "time_limit": budget.time_limit if math.isfinite(budget.time_limit) else None,
        "sha256": references.fingerprint(instance),
    }
    if name in TRACK_OF:
        path_costs[name] = simulate(instance, best.policy, episodes=references.TRACK_PATHS).cost
        no_hold = solve_within(instance, "no-hold", budget).cost
        entry |= {"track": TRACK_OF[name], "no_hold": no_hold, "gap": budget.gap_percent}
    return entry


def agree(one: Entry, other: Entry) -> bool:
    """Whether both can be true. A bound depends on the time given, so it need not repeat."""
    floor = max(one["lower_bound"], other["lower_bound"])
    try:
        for entry in (one, other):
            is_proven(entry["cost"], floor, None if entry["kind"] == "exact" else entry["ci95"])
    except Contradiction:
        return False
    return bool(one["sha256"] == other["sha256"])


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
    own = {references.reference_file(_version(name)) for name in names} | {
        references.PATH_COSTS_FILE
    }
    for path in (folder / name for name in (*own, *(f"{name}.json" for name in names))):
        files.check_writable(path)
        if path.exists():
            raise InputError(f"{path}: it exists already. Name a new or empty folder.")


def _write(folder: Path, entries: list[Entry], path_costs: dict[str, Floats]) -> None:
    by_version: dict[int, list[Entry]] = {}
    for entry in entries:
        save_instance(named_instance(entry["name"]), folder / f"{entry['name']}.json")
        values = {key: value for key, value in entry.items() if key != "agrees"}
        by_version.setdefault(_version(entry["name"]), []).append(values)
    for version, rungs in by_version.items():
        document = json.dumps({"version": version, "rungs": rungs}, indent=1)
        files.write_text(folder / references.reference_file(version), document + "\n")
    if path_costs:
        packed = io.BytesIO()
        np.savez_compressed(packed, **path_costs)  # type: ignore[arg-type]
        with files.atomic_write(folder / references.PATH_COSTS_FILE) as file:
            file.write(packed.getvalue())
