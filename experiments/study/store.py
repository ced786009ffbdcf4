"""A study's folder: a file for each finished cell, named by its key, and the instances used."""

import json
import warnings
from pathlib import Path
from typing import Any

from experiments.study.cells import Cell, digest
from experiments.study.work import Outcome
from ghp_env import InputError, checks, files, save_instance

VERSION = 1


def read_cell(path: files.FilePath) -> Outcome:
    """Return a stored cell's outcome. Its checksum stands in for checks of the content."""
    document = files.read_json(path)
    with checks.located(f"{path}: "):
        checks.record(document, "the cell", ("version", "inputs", "outcome", "checksum"))
        checks.format_version(document["version"], VERSION)
        if document["checksum"] != digest([document["inputs"], document["outcome"]]):
            raise InputError("it has changed since it was written.")
    return {**document["outcome"], "key": digest(document["inputs"])}


def stored_outcome(folder: Path, key: str) -> Outcome | None:
    """Return what a folder holds under a key. A damaged file gets a warning, and counts as none."""
    if not (path := folder / f"{key}.json").exists():
        return None
    try:
        if (outcome := read_cell(path))["key"] == key:
            return outcome
        reason = f"{path}: it holds another cell."
    except InputError as error:
        reason = str(error)
    warnings.warn(f"not using a stored cell: {reason}", stacklevel=2)
    return None


def store_outcome(folder: Path, inputs: dict[str, Any], outcome: Outcome) -> None:
    """Write an outcome into a folder, under the digest of its inputs."""
    checksum = digest([inputs, outcome])
    document = {"version": VERSION, "inputs": inputs, "outcome": outcome, "checksum": checksum}
    text = json.dumps(document, separators=(",", ":")) + "\n"
    files.write_text(folder / f"{digest(inputs)}.json", text)


class Store:
    def __init__(self, folder: files.FilePath) -> None:
        self.written = 0  # cells
        self.table = Path(folder) / "results.csv"
        self.table_digest = Path(folder) / ".results.digest"  # of the table as it was written
        if self.table.exists() and not (Path(folder) / "cells").is_dir():
            raise InputError(
                f"{self.table}: no study wrote this file. Move it, or choose another folder."
            )
        self._cells = files.make_folder(Path(folder) / "cells")
        self._instances = files.make_folder(Path(folder) / "instances")
        files.check_writable(self.table)

    def read(self, cell: Cell) -> Outcome | None:
        return stored_outcome(self._cells, cell.key)

    def write(self, cell: Cell, outcome: Outcome) -> None:
        setting = cell.setting
        for name, kept in (("instance", setting.instance), ("planned_instance", setting.planned)):
            if not (path := self._instances / f"{setting.inputs[name]}.json").exists():
                save_instance(kept, path)
        store_outcome(self._cells, cell.inputs, outcome)
        self.written += 1
