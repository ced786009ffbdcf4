"""An agent's folder, and its `agent.json`. Reading this needs no torch."""

import dataclasses
import hashlib
import importlib.metadata
import json
import os
import platform
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.settings import GENERALIST, MAX_STEPS, Plan, make_plan
from ghp_env import InputError, Instance, checks, files, load_instance, save_instance
from ghp_env.engine.observations import ObservationSpace
from ghp_env.engine.rate_action import rate_span
from ghp_env.instance_file import same_problem
from ghp_env.instances.catalogue import TRACKS
from oracle.baselines import COMPACT_ID, FAMILY_ID, SHAPED_ID

VERSION = 4  # `track` needs 3; `validation` and the shaped env 4. The lowest that fits is written.
VALIDATION_SPLITS = ("validation", "large-validation")
RECORD, INSTANCE = "agent.json", "instance.json"
WEIGHTS, CHECKPOINT = "weights.safetensors", "checkpoint.safetensors"
_LIBRARIES = ("ghp", "gymnasium", "numpy", "sb3-contrib", "stable-baselines3", "torch")
_PLAN_KEYS = tuple(item.name for item in dataclasses.fields(Plan))
_OTHER_KEYS = ("version", "teacher", "scaling", "versions", "finished", "curve")
_IN_VERSION_1: dict[str, Any] = {
    "features": 1,
    "family": None,
    "weights_sha256": None,
    "sha256": None,
}
MAX_TENSOR_BYTES = 2 * 2**30


@dataclass(frozen=True)
class Point:
    """A point of the learning curve: a round's mean selection cost, and its 95% half-width."""

    steps: int
    seconds: float
    mean: float
    ci95: float


@dataclass
class AgentRecord:
    instance: Instance | None  # a generalist has none, nor has an agent for a track
    plan: Plan
    teacher: str | None = None
    finished: bool = False
    curve: list[Point] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    weights_sha256: str | None = None  # once finished; version 1 has none
    track: str | None = None
    validation: str = VALIDATION_SPLITS[0]  # the track's split on which the round is chosen

    @property
    def family(self) -> str | None:
        """The id of the env that the agent was trained in, or None if it was on one instance."""
        if self.track:
            return COMPACT_ID if self.plan.action == "profile" else SHAPED_ID
        return None if self.instance else FAMILY_ID

    @property
    def subject(self) -> str:
        return self.instance.name if self.instance else self.track or FAMILY_ID

    @property
    def kept(self) -> Point:
        """The round whose weights the agent has: the cheapest, and of equals the latest."""
        return min(reversed(self.curve), key=lambda point: point.mean)

    def asked(self) -> dict[str, Any]:
        """Return all that the user chose for the run, by name."""
        plan = dataclasses.asdict(self.plan)
        del plan["features"]
        return (
            {"track": self.track, "env": self.family}
            | plan
            | plan.pop("settings")
            | {"teacher": self.teacher}
        )

    def provenance(self) -> dict[str, Any]:
        """Return `oracle.save_score`'s arguments. A generalist uses the model, by its gradient."""
        plan, trained_for = self.plan, self._since_version_3()
        return {
            "agent": {COMPACT_ID: "ppo", SHAPED_ID: "ppo-shared"}.get(str(self.family), GENERALIST),
            "env_id": self.family,
            "steps": self.curve[-1].steps if self.track else plan.steps,
            "seed": plan.seed,
            "uses_model": not self.track,
            "notes": json.dumps(trained_for | dict(plan.settings)),
        }

    def _since_version_3(self) -> dict[str, Any]:
        is_older = (self.validation, self.family) == (VALIDATION_SPLITS[0], COMPACT_ID)
        since_4 = {} if is_older else {"validation": self.validation}
        return {"track": self.track} | since_4 if self.track else {}

    def summary(self) -> dict[str, Any]:
        added = self._since_version_3()
        return {
            "version": 4 if "validation" in added else 3 if added else 2,
            **added,
            **dataclasses.asdict(self.plan),
            "teacher": self.teacher,
            "family": self.family,
            "scaling": _scaling(self.instance),
            "versions": self.versions,
            "finished": self.finished,
            "curve": [dataclasses.asdict(point) for point in self.curve],
            "weights_sha256": self.weights_sha256,
        }


def _scaling(instance: Instance | None) -> dict[str, float] | None:
    if instance is None:
        return None
    return {"unit": ObservationSpace(instance).unit, "rate_span": rate_span(instance.model)}


def installed_versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return versions | {"python": platform.python_version()}


def _checksum(folder: Path, document: dict[str, Any]) -> str:
    """Hash the record and its instance as parsed, so that a change of line endings does no harm."""
    instance = None if document["family"] else files.read_json(folder / INSTANCE)
    content = json.dumps([document | {"sha256": None}, instance], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


def write_record(folder: Path, record: AgentRecord) -> None:
    document = record.summary()
    document["sha256"] = _checksum(folder, document)
    files.write_text(folder / RECORD, json.dumps(document, indent=1) + "\n")


def read_weights(folder: Path, record: AgentRecord) -> bytes:
    content = files.read_bytes(folder / WEIGHTS, MAX_TENSOR_BYTES)
    if record.weights_sha256 not in (None, hashlib.sha256(content).hexdigest()):
        raise InputError(
            f"{folder / WEIGHTS}: damaged, or of another agent (its checksum is not the one in "
            f"{RECORD}). Copy the folder again, or retrain."
        )
    return content


def _part(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise InputError(
            f"{folder}: not a saved agent, as it has no {name}. "
            "Name a folder that `ghp train --out` wrote."
        )
    return folder / name


def read_record(folder: Path) -> AgentRecord:
    document = files.read_json(_part(folder, RECORD))
    with checks.located(f"{folder / RECORD}: "):
        is_table = isinstance(document, dict)
        version = checks.format_version(document.get("version"), VERSION) if is_table else 1
        is_new = version > 1
        keys = {*_PLAN_KEYS, *_OTHER_KEYS, *_IN_VERSION_1} - set(() if is_new else _IN_VERSION_1)
        keys |= {"track"} if version > 2 else set()
        keys |= {"validation"} if version > 3 else set()
        document = _IN_VERSION_1 | dict(checks.record(document, "the agent", sorted(keys)))
        track = checks.one_of(document["track"], "track", TRACKS) if version > 2 else None
        if document["family"] not in ((COMPACT_ID, SHAPED_ID) if track else (None, FAMILY_ID)):
            raise InputError(
                f"it is for {document['family']!r}, and this release knows {FAMILY_ID} and, with a "
                f"track, {COMPACT_ID} and {SHAPED_ID}. Upgrade ghp."
            )
        env = "shaped" if document["family"] == SHAPED_ID else None
    instance = None if document["family"] else load_instance(_part(folder, INSTANCE))
    if is_new and document["sha256"] != _checksum(folder, document):
        raise InputError(
            f"{folder}: {RECORD} or {INSTANCE} has changed since it was written (the checksum "
            "differs). Restore both files, or retrain."
        )
    with checks.located(f"{folder / RECORD}: "):
        if document["scaling"] != _scaling(instance):
            raise InputError(f"scaling does not fit {INSTANCE}. Restore both files as written.")
        if not isinstance(document["finished"], bool):
            raise InputError("finished is neither true nor false. Restore the file as written.")
        curve = read_curve(document["curve"])
        if document["finished"] and not curve:
            raise InputError("curve is empty. Restore the file as written.")
        teacher = document["teacher"]
        return AgentRecord(
            instance,
            make_plan(instance, **{key: document[key] for key in _PLAN_KEYS}, track=track, env=env),
            None if teacher is None else checks.text(teacher, "teacher"),
            document["finished"],
            curve,
            dict(checks.record(document["versions"], "versions", (*_LIBRARIES, "python"))),
            document["weights_sha256"],
            track,
            checks.one_of(
                document.get("validation", "validation"), "validation", VALIDATION_SPLITS
            ),
        )


def read_curve(entries: Any) -> list[Point]:
    if not isinstance(entries, list):
        raise InputError("curve is not a list. Restore the file as written.")
    figures, curve = ("seconds", "mean", "ci95"), []
    for index, entry in enumerate(entries):
        place = f"curve[{index}]"
        checks.record(entry, place, ("steps", *figures))
        steps = checks.whole_number(entry["steps"], f"{place}.steps", 0, 4 * MAX_STEPS)
        rest = (checks.real_number(entry[key], f"{place}.{key}", 0, 1e300) for key in figures)
        curve.append(Point(steps, *rest))
    return curve


def earlier_run(folder: Path, wanted: AgentRecord) -> AgentRecord | None:
    """Return the folder's record of this run, or None if the folder is free. Refuse all else."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: that is a file. Name a new or empty folder.")
    if not os.path.exists(folder / RECORD):
        files.check_writable(nearest / RECORD)
        if not os.path.exists(folder):
            return None
        for entry in folder.glob("[!.]*"):
            # A run that was killed between its first two files has left only the instance.
            if entry.name != INSTANCE or load_instance(entry) != wanted.instance:
                raise InputError(f"{folder}: it holds other files. Name a new or empty folder.")
        return None
    found = read_record(folder)
    had, asked = found.asked(), wanted.asked()
    differences = [f"{k} {had[k]!r}, not {v!r}" for k, v in asked.items() if had.get(k, v) != v]
    one, other = found.instance, wanted.instance
    if not (same_problem(one, other) if one and other else one is other):
        differences.insert(0, "another instance")
    if differences:
        raise InputError(
            f"{folder}: it holds a run with {'; '.join(differences[:3])}. "
            "Repeat that run's arguments to resume it, or name another folder."
        )
    return found


def start_folder(folder: Path, record: AgentRecord) -> None:
    files.make_folder(folder)
    if record.instance and not (folder / INSTANCE).exists():
        save_instance(record.instance, folder / INSTANCE)
    write_record(folder, record)
