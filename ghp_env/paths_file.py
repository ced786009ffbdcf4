"""Paths files: CSV with one path a row. A file with no version line is version 1.

In version 2, each row's states are followed by the capacities that were recorded.
"""

import array
import os
import re
from typing import Any

import numpy as np

from ghp_env import checks, files
from ghp_env.capacity import MAX_LEVEL
from ghp_env.core.model import Ints
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import Paths, RecordedPaths, check_paths

VERSION = 2
_HEADING = "ghp paths version 2\nA day a row: the airport states; then the recorded capacities"
_VERSION_LINE = re.compile(r'[\s"]*#\s*ghp paths version (\d{1,9})')
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's error is no comment
_SEPARATOR = re.compile(r"[;\t|]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf", re.IGNORECASE)
_MAX_HEADING_LINES = 10


def save_paths(instance: InstanceLike, paths: Any, path: files.FilePath) -> None:
    """Write paths as CSV, which any tool reads. Only `RecordedPaths` need version 2."""
    table, heading = check_paths(load_instance(instance), paths), ""
    if isinstance(table, RecordedPaths):
        table, heading = np.hstack((table.states, table.capacities)), _HEADING
    with files.atomic_write(path) as file:
        np.savetxt(file, table, fmt="%d", delimiter=",", header=heading)


def load_paths(instance: InstanceLike, path: files.FilePath) -> Paths:
    """Read a paths file, passing over empty rows, `#` comments, and headings above the paths.

    The result is an array, or `RecordedPaths` if the file has recorded capacities.
    """
    instance, lines = load_instance(instance), files.read_text(path).splitlines()
    length = instance.horizon + 1
    states = _Numbers("state index", 1, instance.capacity.states - 1, "B")
    capacities = _Numbers("capacity", length + 1, MAX_LEVEL, "i")
    version, headings = 1, 0
    for number, line in enumerate(lines, 1):
        with checks.located(f"{path}: line {number}: "):
            if stated := _VERSION_LINE.match(line):
                earlier, version = version, checks.format_version(int(stated[1]), VERSION)
                if states.values and version != earlier:
                    raise InputError("the version changes here. Keep one version in a file.")
            cells = _cells(line)
            if not cells:
                continue
            may_be_heading = not states.values and headings < _MAX_HEADING_LINES
            if may_be_heading and not any(map(_NUMBER.fullmatch, cells)):
                headings += 1
                continue
            _check_length(len(cells), length, version)
            states.extend(cells[:length])
            capacities.extend(cells[length:])
    if not states.values:
        raise InputError(f"{path}: no paths found. Give rows of {length} state indices.")
    table = states.table(length)
    return table if version == 1 else RecordedPaths(table, capacities.table(length))


def given_paths(instance: Instance, paths: Any) -> Paths:
    """The paths in a file, or a checked copy of those given."""
    read = load_paths if isinstance(paths, str | os.PathLike) else check_paths
    return read(instance, paths)


def _cells(line: str) -> list[str]:
    line = _COMMENT.sub("", line).replace('"', "")
    if separator := _SEPARATOR.search(line):
        cells = line.split(separator[0])
    else:
        cells = line.split("," if "," in line else None)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_length(entries: int, length: int, version: int) -> None:
    if entries == version * length:
        return
    needs = f"horizon + 1 = {length} state indices" + ", and as many capacities" * (version > 1)
    lost = " If it has recorded capacities, put back the first line, '# ghp paths version 2'."
    raise InputError(
        f"the path has {entries} entries. It needs {needs}." + lost * (entries == 2 * length)
    )


class _Numbers:
    """The whole numbers of one kind, from every row. Each spelling is checked once."""

    def __init__(self, name: str, first_column: int, most: int, type_code: str) -> None:
        self._name, self._first_column, self._most = name, first_column, most
        self._known: dict[str, int] = {}
        self.values: array.array[int] = array.array(type_code)

    def extend(self, cells: list[str]) -> None:
        for column, cell in enumerate(cells, self._first_column):
            if cell not in self._known:
                value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else cell
                field = f"the {self._name} in column {column}"
                self._known[cell] = checks.whole_number(value, field, 0, self._most)
        self.values.extend(map(self._known.__getitem__, cells))

    def table(self, length: int) -> Ints:
        return np.asarray(self.values).astype(np.int32).reshape(-1, length)
