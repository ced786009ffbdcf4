"""The benchmark ladder: fixed instances of growing size, with their reference values.

A version's instances never change. Its reference values may get tighter.
"""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ghp_env import checks, files
from ghp_env.core.model import Floats
from ghp_env.instance import Instance
from ghp_env.instance_file import named_instance, same_problem, to_document
from ghp_env.instances.catalogue import MEMBERS, SPLITS, TRACKS, version_of

DATA = Path(__file__).parent / "data"
VERSION = 3
TRACK_PATHS = 1000  # of the seed 0, on which the best known policy's costs are stored

Entry = dict[str, Any]  # a rung's values, as its reference file holds them


@dataclass(frozen=True)
class Rung:
    """An instance of the ladder, and what is known of its optimum.

    Attributes:
        tier: `tiny`, `morning` or `day`.
        lower_bound: Proven to be at most every policy's cost.
        optimum: Exact, or None if it is not known.
        cost: That of the best policy found.
        kind: Whether `cost` is `exact` or an `estimate`.
        ci95: The half-width of an estimate's 95% interval; 0 if exact.
        track: None for the rungs of version 1.
        no_hold: On a track, the exact cost of holding nobody.
        split: On a track, `test` or `validation`.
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


def reference_file(version: int) -> str:
    """The name of the file that holds the values of the rungs that a version added."""
    return f"ladder-v{version}.json"


def path_costs_file(version: int) -> str:
    return f"ladder-v{version}-paths.npz"


def fingerprint(instance: Instance) -> str:
    """Ties reference values to the instance that they were computed on."""
    return hashlib.sha256(json.dumps(to_document(instance), sort_keys=True).encode()).hexdigest()


def stored_references(version: int = VERSION) -> dict[str, Entry]:
    versions = range(1, checks.format_version(version, VERSION) + 1)
    documents = (files.read_json(DATA / reference_file(v)) for v in versions)
    return {entry["name"]: entry for document in documents for entry in document["rungs"]}


def stored_path_costs(name: str) -> Floats:
    """What a track's best known policy costs on `sample_paths(instance, TRACK_PATHS)`."""
    with np.load(DATA / path_costs_file(version_of(name)), allow_pickle=False) as stored:
        return np.asarray(stored[name], np.float64)


def rung_from(entry: Entry) -> Rung:
    name, fields = entry["name"], (item.name for item in dataclasses.fields(Rung))
    values = {field: entry[field] for field in fields if field in entry}
    split = MEMBERS[name].split if name in MEMBERS else None
    return Rung(instance=named_instance(name), split=split, **values)


def track_rungs(track: str, split: str = "test") -> list[Rung]:
    place = checks.one_of(track, "track", TRACKS), checks.one_of(split, "split", SPLITS)
    stored = stored_references()
    return [rung_from(stored[name]) for name, member in MEMBERS.items() if member[:2] == place]


def rung_of(instance: Instance) -> Rung | None:
    """The rung of this name, if the instance really is that."""
    entry = stored_references().get(instance.name)
    return rung if entry and same_problem((rung := rung_from(entry)).instance, instance) else None


def load_ladder(version: int = 1) -> dict[str, Rung]:
    """A version's rungs by name. It has those of every earlier version, and then its own."""
    return {name: rung_from(entry) for name, entry in stored_references(version).items()}
