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

DATA = Path(__file__).parent / "data"
VERSION = 2
TRACK_PATHS = 1000  # of the seed 0, on which the best known policy's costs are stored
PATH_COSTS_FILE = "ladder-v2-paths.npz"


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


def reference_file(version: int) -> str:
    """The name of the file that holds the values of the rungs that a version added."""
    return f"ladder-v{version}.json"


def fingerprint(instance: Instance) -> str:
    """Ties reference values to the instance that they were computed on."""
    return hashlib.sha256(json.dumps(to_document(instance), sort_keys=True).encode()).hexdigest()


def stored_references(version: int = VERSION) -> dict[str, dict[str, Any]]:
    versions = range(1, checks.format_version(version, VERSION) + 1)
    documents = (files.read_json(DATA / reference_file(v)) for v in versions)
    return {entry["name"]: entry for document in documents for entry in document["rungs"]}


def stored_path_costs(name: str) -> Floats:
    """What a track's best known policy costs on `sample_paths(instance, TRACK_PATHS)`."""
    with np.load(DATA / PATH_COSTS_FILE, allow_pickle=False) as stored:
        return np.asarray(stored[name], np.float64)


def rung_from(entry: dict[str, Any]) -> Rung:
    names = (item.name for item in dataclasses.fields(Rung))
    return Rung(
        instance=named_instance(entry["name"]), **{n: entry[n] for n in names if n in entry}
    )


def rung_of(instance: Instance) -> Rung | None:
    """The rung of this name, if the instance really is that."""
    entry = stored_references().get(instance.name)
    return rung if entry and same_problem((rung := rung_from(entry)).instance, instance) else None


def load_ladder(version: int = 1) -> dict[str, Rung]:
    """A version's rungs by name. Version 2 has those of version 1, and then the tracks'."""
    return {name: rung_from(entry) for name, entry in stored_references(version).items()}
