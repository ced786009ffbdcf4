"""A cell is one policy in one setting. Its key is a hash of all that its result depends on."""

import functools
import hashlib
import importlib.metadata
import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ghp_env import InputError, Instance, files
from ghp_env.instance_file import to_document
from ghp_env.paths import Paths, path_days, paths_digest
from oracle.methods import METHODS

_PACKAGES = ("ghp_env", "oracle", "agents", "experiments")
_LIBRARIES = ("ghp", "numpy", "numba", "scipy", "highspy", "torch", "stable-baselines3")


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:32]


@functools.lru_cache(maxsize=4)  # neighbouring settings differ only in their seeds
def _instance_digest(instance: Instance) -> str:
    return digest(to_document(instance))


def file_digest(path: Path) -> str:
    """Return a hash of a file's content, or of all the files in a folder."""
    contents = {}
    try:
        for item in filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path]:
            files.note_input(item)
            with open(item, "rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
            contents[item.relative_to(path).as_posix()] = content
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    return digest(contents)


@functools.cache
def code_digest(root: Path = Path(__file__).parents[2]) -> str:
    """Return a hash of ghp's source and data, since a version does not change with every edit."""
    paths = (path for package in _PACKAGES for path in (root / package).rglob("*.*"))
    own = [path for path in paths if path.suffix in (".py", ".json", ".toml", ".safetensors")]
    return digest({path.relative_to(root).as_posix(): file_digest(path) for path in own})


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in _LIBRARIES:
        for package in importlib.metadata.distributions(name=library):
            found.setdefault(library, package.version)
    return found


@dataclass(frozen=True, eq=False)
class Setting:
    """Everything that the policies of one comparison have in common."""

    instance: Instance
    planned: Instance  # the instance that methods plan on
    parameters: Mapping[str, Any]
    seed: int
    episodes: int
    paths: Paths | None
    time_limit: float
    memory_limit: float
    gap: float | None = None  # in percent

    @functools.cached_property
    def inputs(self) -> dict[str, Any]:
        return (
            {
                "instance": _instance_digest(self.instance),
                "planned_instance": _instance_digest(self.planned),
                "seed": self.seed,
                "episodes": self.episodes,
                "paths": None if self.paths is None else paths_digest(self.paths),
                # As text, since JSON has no infinity.
                "limits": f"{self.time_limit!r} s, {self.memory_limit!r} GB",
            }
            | ({} if self.gap is None else {"gap": self.gap})
            | self._dates
        )

    @property
    def _dates(self) -> dict[str, str]:
        days = path_days(self.paths)  # dates widen the intervals
        return {"days": days.span} if days else {}


@dataclass(frozen=True, eq=False)
class Entrant:
    """A policy in a study: a method with options, a saved `file`, a `baseline` or `generalist`."""

    name: str
    method: str | None
    options: Mapping[str, Any]
    file: Path | None = None  # for a method, its recorded paths
    file_digest: str | None = None
    baseline: str | None = None


@dataclass(frozen=True, eq=False)
class Cell:
    setting: Setting
    entrant: Entrant

    @property
    def options(self) -> dict[str, Any]:
        """The method's options. The setting's seed and one thread are the defaults."""
        accepted = METHODS[self.entrant.method].options if self.entrant.method else ()
        defaults = {"seed": self.setting.seed, "threads": 1}
        given = {key: value for key, value in self.entrant.options.items() if key != "paths"}
        return {key: value for key, value in defaults.items() if key in accepted} | given

    @functools.cached_property
    def inputs(self) -> dict[str, Any]:
        entrant = self.entrant
        policy = {"method": entrant.method, "options": self.options, "file": entrant.file_digest}
        policy |= {"baseline": entrant.baseline} if entrant.baseline else {}
        return self.setting.inputs | policy | {"ghp": versions()["ghp"], "code": code_digest()}

    @functools.cached_property
    def key(self) -> str:
        return digest(self.inputs)
