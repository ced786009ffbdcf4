"""The benchmark ladder: fixed instances of growing size, with their reference values.

A version's instances never change. Its reference values may get tighter.
"""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ghp_env import checks, files
from ghp_env.core.model import Floats
from ghp_env.instance import Instance
from ghp_env.instance_file import named_instance, same_problem, to_document
from ghp_env.instances.catalogue import MEMBERS, version_of

DATA = Path(__file__).parent / "data"
VERSION = 4

Entry = dict[str, Any]  # a rung's values, as its reference file holds them


class Reference(NamedTuple):
    """The result of solving an instance. On a track, it includes a cost on each of its paths."""

    entry: Entry
    path_costs: Floats | None  # the best known policy's


@dataclass(frozen=True)
class Rung:
    """An instance of the ladder or of a user's track, and what is known of its optimum.

    Attributes:
        tier: `tiny`, `morning` or `day`; `own` on a user's track.
        lower_bound: Proven to be at most every policy's cost.
        optimum: Exact, or None if it is not known.
        cost: That of the best policy found.
        kind: Whether `cost` is `exact` or an `estimate`.
        ci95: The half-width of an estimate's 95% interval; 0 if exact.
        track: None for the rungs of version 1.
        no_hold: On a track, the exact cost of holding nobody.
        split: On a track, such as `large-test`.
        paths_seed: A policy is scored on `sample_paths(instance, episodes, paths_seed)`.
        sha256: A hash of the instance.
    """

    name: str
    tier: str
    instance: Instance = dataclasses.field(repr=False)
    lower_bound: float
    optimum: float | None
    cost: float
    kind: str
    ci95: float
    track: str | None = None
    no_hold: float | None = None
    split: str | None = None
    paths_seed: int = 0
    sha256: str = dataclasses.field(default="", repr=False)


def reference_file(version: int) -> str:
    """Return the name of the file that holds the values of the rungs that a version added."""
    return f"ladder-v{version}.json"


def path_costs_file(version: int) -> str:
    return f"ladder-v{version}-paths.npz"


def fingerprint(instance: Instance) -> str:
    """Return the hash that ties reference values to the instance that they were computed on."""
    return hashlib.sha256(json.dumps(to_document(instance), sort_keys=True).encode()).hexdigest()


def stored_references(version: int = VERSION) -> dict[str, Entry]:
    versions = range(1, checks.format_version(version, VERSION) + 1)
    documents = (files.read_json(DATA / reference_file(v)) for v in versions)
    return {entry["name"]: entry for document in documents for entry in document["rungs"]}


def stored_path_costs(names: list[str]) -> Floats:
    """Return [rung, path]: what the best known policies of one split cost on their paths."""
    with np.load(DATA / path_costs_file(version_of(names[0])), allow_pickle=False) as stored:
        return np.array([stored[name] for name in names], np.float64)


def rung_from(entry: Entry, instance: Instance | None = None) -> Rung:
    """Return the rung of a stored entry. Without an instance, it is the ladder's of that name."""
    name, fields = entry["name"], (item.name for item in dataclasses.fields(Rung))
    values = {field: entry[field] for field in fields if field in entry}
    if instance is None and name in MEMBERS:
        values["split"] = MEMBERS[name].split
    values["instance"] = instance or named_instance(name)
    return Rung(**values)


def rung_of(instance: Instance) -> Rung | None:
    """Return the rung of this instance's name, if the instance really is that."""
    entry = stored_references().get(instance.name)
    return rung if entry and same_problem((rung := rung_from(entry)).instance, instance) else None


def load_ladder(version: int = 1) -> dict[str, Rung]:
    """Return a version's rungs by name: those of every earlier version, and then its own."""
    return {name: rung_from(entry) for name, entry in stored_references(version).items()}
