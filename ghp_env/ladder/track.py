"""A track: instances with their reference values, on which a policy gets one score."""

import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ghp_env import checks, files
from ghp_env.core.model import Floats
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import TRACK_FORMAT, from_document, to_document
from ghp_env.instances.catalogue import LARGE_SPLITS, LARGE_TRACKS, MEMBERS, SPLITS, TRACKS
from ghp_env.ladder import references
from ghp_env.ladder.references import Entry, Reference, Rung

VERSION = 1
LARGE = 64  # instances, from which on many instances serve better than many paths


def usual_paths(instances: int) -> int:
    """Return on how many paths each instance of a track is scored by default."""
    return 32 if instances >= LARGE else 500


def stored_paths(instances: int) -> int:
    """Return on how many paths a track stores each best known policy's cost."""
    return 256 if instances >= LARGE else 1000


@dataclass(frozen=True, eq=False)
class Track:
    """One split of a track of the ladder, or a user's own track, as `load_track` returns it.

    Attributes:
        split: That of a user's track is `test`.
        rungs: The instances, each with its proven bound and its best known cost.
        path_costs: [rung, path]: what the best known policy costs on each of the rung's paths.
        sha256: For a user's track, a hash of its instances and their values. Otherwise None.
    """

    name: str
    split: str
    rungs: tuple[Rung, ...] = dataclasses.field(repr=False)
    path_costs: Floats = dataclasses.field(repr=False)
    sha256: str | None = None


TrackLike = Track | files.FilePath


def load_track(track: TrackLike, split: str = "test") -> Track:
    """Return a split of the track of this name, or the track that `ghp track` saved in this file.

    A file or a `Track` is one split already, so `split` is then left out.
    """
    checks.one_of(split, "split", SPLITS)
    if isinstance(track, str) and track in TRACKS:
        return _shipped(track, split)
    if not isinstance(track, Track):
        if not (isinstance(track, str | os.PathLike) and os.path.exists(track)):
            hint = checks.suggestion(str(track), TRACKS)
            raise InputError(f"track is {str(track)!r}, neither a track nor a file. {hint}")
        track = _read(track)
    if split not in ("test", track.split):
        raise InputError(
            f"split is {split!r}, but {track.name} is one set of instances. Leave the split out. "
            "To tune on other instances, make another track of them."
        )
    return track


def rung_names(track: str, split: str) -> list[str]:
    """Return the names of the instances in a split of one of the ladder's tracks."""
    place = checks.one_of(track, "track", TRACKS), checks.one_of(split, "split", SPLITS)
    if split in LARGE_SPLITS and track not in LARGE_TRACKS:
        raise InputError(
            f"{track} has no split {split}. Use test or validation, or one of the tracks "
            f"{', '.join(LARGE_TRACKS)}."
        )
    return [name for name, member in MEMBERS.items() if member[:2] == place]


@functools.cache
def _shipped(track: str, split: str) -> Track:
    names, stored = rung_names(track, split), references.stored_references()
    rungs = tuple(references.rung_from(stored[name]) for name in names)
    return Track(track, split, rungs, references.stored_path_costs(names))


def _checksum(rungs: object) -> str:
    return hashlib.sha256(json.dumps(rungs, sort_keys=True).encode()).hexdigest()


def save_track(
    instances: Sequence[Instance], solved: Sequence[Reference], path: files.FilePath
) -> None:
    """Write a user's track as JSON, a rung a line. The track takes the name of the file."""
    rungs = [
        entry | {"instance": to_document(instance), "path_costs": np.asarray(costs).tolist()}
        for instance, (entry, costs) in zip(instances, solved, strict=True)
    ]
    head = {"format": TRACK_FORMAT, "version": VERSION, "name": Path(path).stem}
    head["sha256"] = _checksum(rungs)
    lines = ",\n".join(json.dumps(rung, separators=(",", ":")) for rung in rungs)
    files.write_text(path, f'{json.dumps(head)[:-1]}, "rungs": [\n{lines}\n]}}\n')


def stored_rungs(path: files.FilePath) -> tuple[str, str, list[Entry]]:
    """Return a track file's name, hash and rungs. The hash vouches for the shape of the rungs."""
    document = files.read_json(path)
    with checks.located(f"{path}: "):
        if not isinstance(document, dict) or document.get("format") != TRACK_FORMAT:
            raise InputError("not a track. Make one with `ghp track INSTANCE... --out FILE`.")
        checks.format_version(document.get("version"), VERSION)
        checks.record(document, "the track", ("format", "version", "name", "sha256", "rungs"))
        if document["sha256"] != _checksum(document["rungs"]):
            raise InputError(
                "it has changed since it was written, so its bounds may not hold. "
                "Restore it, or make it again with `ghp track`."
            )
        return checks.text(document["name"], "name"), document["sha256"], document["rungs"]


def _read(path: files.FilePath) -> Track:
    name, sha256, entries = stored_rungs(path)
    own = {"tier": "own", "track": name, "split": "test"}
    rungs = [references.rung_from(each | own, from_document(each["instance"])) for each in entries]
    costs = np.array([each["path_costs"] for each in entries], np.float64)
    return Track(name, "test", tuple(rungs), costs, sha256)
