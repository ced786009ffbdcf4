"""Solving instances for their reference values, and checking or tightening the ladder's."""

import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ghp_env import BudgetExceeded, Instance, checks, files, simulate
from ghp_env.compiling.threads import usable_cores
from ghp_env.core.model import Floats
from ghp_env.instances.catalogue import MEMBERS, NAMES, tier_of, version_of
from ghp_env.ladder import references
from ghp_env.ladder.references import Entry, Reference
from oracle.budget import Budget
from oracle.foresight import no_hold_cost
from oracle.methods import solve_or_stop
from oracle.proof import Contradiction, CostAndBound

_RUN = ("time_limit", "gap", "seconds", "cores")  # how an entry's bound was made
_POLICY = ("cost", "kind", "ci95")


def solved_reference(
    instance: Instance, budget: Budget, paths: int, own_paths: bool, threads: int | None = None
) -> Reference:
    """Solve an instance, and return its reference values.

    Args:
        paths: For an instance of a track, on how many paths to cost the best policy. Otherwise 0.
        own_paths: Whether the seed of those paths follows from the instance, or else is 0. The
            solver takes the same seed, so that two instances' estimates share no noise either.
    """
    sha256, threads = references.fingerprint(instance), threads or usable_cores()
    seed = int(sha256[:8], 16) if own_paths else 0
    best = solve_or_stop(instance, f"optimal:threads={threads}:seed={seed}", budget)
    if best.lower_bound is None:
        raise BudgetExceeded(f"no bound on {instance.name} within the limits. Raise --time-limit.")
    entry = {
        "name": instance.name,
        "flights": len(instance.flights),
        "horizon": instance.horizon,
        "optimum": best.cost if best.is_optimal() else None,
        **{key: getattr(best, key) for key in ("lower_bound", *_POLICY)},
        "time_limit": budget.time_limit if math.isfinite(budget.time_limit) else None,
        "gap": budget.gap_percent,
        "seconds": round(best.seconds, 1),
        "cores": threads,
        "sha256": sha256,
    }
    if not paths:
        return Reference(entry, None)
    entry["no_hold"] = no_hold_cost(instance)
    entry |= {"paths_seed": seed} if own_paths else {}
    return Reference(entry, simulate(instance, best.policy, episodes=paths, seed=seed).cost)


def on_the_ladder(reference: Reference) -> Reference:
    """Return the reference values of one of the ladder's rungs, with its tier and any track."""
    name = reference.entry["name"]
    track = {"track": MEMBERS[name].track} if name in MEMBERS else {}
    return reference._replace(entry={"name": name, "tier": tier_of(name)} | reference.entry | track)


def best_against_bound(entry: Entry) -> CostAndBound:
    return CostAndBound(entry["cost"], entry["kind"], entry["ci95"], entry["lower_bound"])


def agree(one: Entry, other: Entry) -> bool:
    """Return whether both entries can be true. Bounds depend on the time, so they may differ."""
    floor = max(one["lower_bound"], other["lower_bound"])
    try:
        for entry in (one, other):
            best_against_bound(entry | {"lower_bound": floor}).is_optimal()
    except Contradiction:
        return False
    return bool(one["sha256"] == other["sha256"])


def tighter(old: Reference, new: Reference) -> Reference:
    """Return the higher bound, and the policy whose interval ends lower, so noise seldom wins.

    If those come from different runs, `policy_run` says how the policy's was made.
    """
    if not agree(old.entry, new.entry):
        raise Contradiction(
            f"{new.entry['name']}: the new values and the stored ones cannot both be true, so "
            "nothing is tightened. Report it, with the output of `ghp ladder --recompute --json`."
        )
    bound = max(old, new, key=lambda each: each.entry["lower_bound"])
    policy = min(old, new, key=lambda each: each.entry["cost"] + each.entry["ci95"])
    if bound is policy or bound.entry["optimum"] is not None:
        return bound
    found = policy.entry
    run = found.get("policy_run") or {key: found[key] for key in _RUN if key in found}
    entry = bound.entry | {key: found[key] for key in _POLICY} | {"policy_run": run}
    if best_against_bound(entry).is_optimal():
        entry["optimum"] = entry["cost"]
    return Reference(entry, policy.path_costs)


def tighten(folder: Path, new: Reference) -> None:
    """Merge values into the folder's reference files, which start as copies of those that ship."""
    name = new.entry["name"]
    version = version_of(name)
    with files.guarding_inputs(folder):
        known = _read(references.DATA, version)
        if (folder / references.reference_file(version)).exists():
            known |= _read(folder, version)
        known[name] = tighter(known[name], new) if name in known else new
        write_references(folder, [known[each] for each in NAMES if each in known])


def _read(folder: Path, version: int) -> dict[str, Reference]:
    path = folder / references.reference_file(version)
    document, costs = files.read_json(path), {}
    with checks.located(f"{path}: "):
        entries = checks.record(document, "the file", ("version", "rungs"))["rungs"]
    if any("track" in entry for entry in entries):
        with np.load(folder / references.path_costs_file(version), allow_pickle=False) as stored:
            costs = dict(stored)
    return {entry["name"]: Reference(entry, costs.get(entry["name"])) for entry in entries}


def write_references(folder: Path, known: list[Reference]) -> None:
    """Write the reference files as they ship: each version's values and its path costs."""
    for version in {version_of(each.entry["name"]) for each in known}:
        own = [each for each in known if version_of(each.entry["name"]) == version]
        if costs := {entry["name"]: each for entry, each in own if each is not None}:
            packed = io.BytesIO()
            costs = {name: _shortest(each) for name, each in costs.items()}
            np.savez_compressed(packed, **costs)  # type: ignore[arg-type]
            with files.atomic_write(folder / references.path_costs_file(version)) as file:
                file.write(packed.getvalue())
        rungs = ",\n".join(f" {json.dumps(each.entry)}" for each in own)
        text = f'{{"version": {version}, "rungs": [\n{rungs}\n]}}\n'
        files.write_text(folder / references.reference_file(version), text)


def _shortest(costs: Floats) -> Any:
    """Return the costs in single precision if that is exact, to keep the wheel small."""
    singles = costs.astype(np.float32)
    return singles if np.array_equal(singles, costs) else costs
