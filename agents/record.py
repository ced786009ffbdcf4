"""An agent's folder, and its `agent.json`. Reading this needs no torch."""

import dataclasses
import importlib.metadata
import json
import os
import platform
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.settings import MAX_STEPS, Plan, make_plan
from ghp_env import InputError, Instance, checks, files, load_instance, save_instance
from ghp_env.instance_file import same_problem
from ghp_env.spaces.observations import ObservationSpace
from ghp_env.spaces.rate_action import rate_span

VERSION = 1
RECORD, INSTANCE = "agent.json", "instance.json"
WEIGHTS, CHECKPOINT = "weights.safetensors", "checkpoint.safetensors"
_LIBRARIES = ("ghp", "gymnasium", "numpy", "sb3-contrib", "stable-baselines3", "torch")
_PLAN_KEYS = tuple(item.name for item in dataclasses.fields(Plan))


@dataclass(frozen=True)
class Point:
    """After one round: the mean cost on the selection paths, and its 95% half-width."""

    steps: int
    seconds: float
    mean: float
    ci95: float


@dataclass
class Record:
    instance: Instance
    plan: Plan
    teacher: str | None = None
    finished: bool = False
    curve: list[Point] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def kept(self) -> Point:
        """The round whose weights the agent has: the cheapest, and of equals the latest."""
        return min(reversed(self.curve), key=lambda point: point.mean)

    def asked(self) -> dict[str, Any]:
        """All that the user chose, by name."""
        plan = dataclasses.asdict(self.plan)
        return plan | plan.pop("settings") | {"teacher": self.teacher}

    def summary(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            **dataclasses.asdict(self.plan),
            "teacher": self.teacher,
            "scaling": _scaling(self.instance),
            "versions": self.versions,
            "finished": self.finished,
            "curve": [dataclasses.asdict(point) for point in self.curve],
        }


def _scaling(instance: Instance) -> dict[str, float]:
    return {"unit": ObservationSpace(instance).unit, "rate_span": rate_span(instance.model)}


def installed_versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return versions | {"python": platform.python_version()}


def write_record(folder: Path, record: Record) -> None:
    files.write_text(folder / RECORD, json.dumps(record.summary(), indent=1) + "\n")


def read_record(folder: Path) -> Record:
    for name in (RECORD, INSTANCE):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder}: not a saved agent, as it has no {name}. "
                "Name a folder that `ghp train --out` wrote."
            )
    document, instance = files.read_json(folder / RECORD), load_instance(folder / INSTANCE)
    with checks.located(f"{folder / RECORD}: "):
        if isinstance(document, dict):
            checks.format_version(document.get("version"), VERSION)
        others = ("version", "teacher", "scaling", "versions", "finished", "curve")
        checks.record(document, "the agent", (*_PLAN_KEYS, *others))
        if document["scaling"] != _scaling(instance):
            raise InputError(f"scaling does not fit {INSTANCE}. Restore both files as written.")
        if not isinstance(document["finished"], bool):
            raise InputError("finished is neither true nor false. Restore the file as written.")
        curve = read_curve(document["curve"])
        if document["finished"] and not curve:
            raise InputError("curve is empty. Restore the file as written.")
        teacher = document["teacher"]
        return Record(
            instance,
            make_plan(instance, **{key: document[key] for key in _PLAN_KEYS}),
            None if teacher is None else checks.text(teacher, "teacher"),
            document["finished"],
            curve,
            dict(checks.record(document["versions"], "versions", (*_LIBRARIES, "python"))),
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


def earlier_run(folder: Path, wanted: Record) -> Record | None:
    """The same run if the folder holds it, or None if it is free. Anything else is refused."""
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
    if not same_problem(found.instance, wanted.instance):
        differences.insert(0, "another instance")
    if differences:
        raise InputError(
            f"{folder}: it holds a run with {'; '.join(differences[:3])}. "
            "Repeat that run's arguments to resume it, or name another folder."
        )
    return found


def start_folder(folder: Path, record: Record) -> None:
    files.make_folder(folder)
    if not (folder / INSTANCE).exists():
        save_instance(record.instance, folder / INSTANCE)
    write_record(folder, record)
