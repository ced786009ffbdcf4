"""Paths files: CSV with one path a row. A file with no version line is version 1.

In version 2, each row's states are followed by the capacities that were recorded. In both,
recorded days have their clock in a comment at the top, and their date in one above each row.
"""

import array
import contextlib
import datetime
import os
import re
import warnings
from typing import Any

import numpy as np

from ghp_env import checks, files
from ghp_env.capacity import MAX_LEVEL
from ghp_env.core.model import Ints
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.paths import (
    Days,
    Paths,
    RecordedPaths,
    check_clock,
    check_paths,
    path_days,
    path_states,
    with_days,
)

VERSION = 2
_HEADING = "ghp paths version 2\nA day a row: the airport states; then the recorded capacities"
_VERSION_LINE = re.compile(r'[\s"]*#\s*ghp paths version (\d{1,9})')
_DAYS_LINE = re.compile(r'[\s"]*#\s*(ghp clock|ghp day|ghp left out):(.*?)[\s",;|]*')
_CLOCK = re.compile(r"(\d\d?:\d\d) with periods of (\d{1,4}) minutes")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's error is no comment
_SEPARATOR = re.compile(r"[;\t|]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf", re.IGNORECASE)
_MAX_HEADING_LINES = 10


def save_paths(instance: InstanceLike, paths: Any, path: files.FilePath) -> None:
    """Write paths as CSV, which any tool reads. Only `RecordedPaths` need version 2."""
    checked = check_paths(load_instance(instance), paths)
    table, days, comments = path_states(checked), path_days(checked), []
    if isinstance(checked, RecordedPaths):
        table, comments = np.hstack((table, checked.capacities)), _HEADING.splitlines()
    if days:
        comments += [f"ghp clock: {days.start:%H:%M} with periods of {days.period_minutes} minutes"]
        comments += [f"ghp left out: {' '.join(days.left_out.split())}"] if days.left_out else []
    with files.atomic_write(path) as file:
        file.write("".join(f"# {comment}\n" for comment in comments).encode())
        if not days:
            np.savetxt(file, table, fmt="%d", delimiter=",")
        for row, date in zip(table, days.dates if days else (), strict=False):
            np.savetxt(file, row[None], fmt="%d", delimiter=",", header=f"ghp day: {date}")


def load_paths(instance: InstanceLike, path: files.FilePath) -> Paths:
    """Read a paths file, passing over empty rows, `#` comments, and headings above the paths.

    The result is an array, or `RecordedPaths` if the file has recorded capacities. Recorded days
    keep their dates, as `days`, and are refused if they were cut for another clock.
    """
    instance, lines = load_instance(instance), files.read_text(path).splitlines()
    length = instance.horizon + 1
    states = _Numbers("state index", 1, instance.capacity.states - 1, "B")
    capacities = _Numbers("capacity", length + 1, MAX_LEVEL, "i")
    version, headings, calendar = 1, 0, _Calendar(instance)
    for number, line in enumerate(lines, 1):
        with checks.located(f"{path}: line {number}: "):
            if stated := _VERSION_LINE.match(line):
                earlier, version = version, checks.format_version(int(stated[1]), VERSION)
                if states.values and version != earlier:
                    raise InputError("the version changes here. Keep one version in a file.")
            if told := _DAYS_LINE.fullmatch(line[:1000]):
                calendar.read(told[1], told[2].strip())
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
            calendar.add_row(number)
    if not states.values:
        raise InputError(f"{path}: no paths found. Give rows of {length} state indices.")
    table = states.table(length)
    paths = table if version == 1 else RecordedPaths(table, capacities.table(length))
    return with_days(paths, calendar.days(path))


def given_paths(instance: Instance, paths: Any) -> Paths:
    """Return the paths in a file, or a checked copy of those given."""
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


class _Calendar:
    """What a file's comments say of its days."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._clock: tuple[datetime.time, int] | None = None
        self._left_out: str | None = None
        self._next: datetime.date | None = None
        self._dates: list[datetime.date] = []
        self._undated = 0  # the first line of a row with no date

    def read(self, kind: str, text: str) -> None:
        if kind == "ghp left out":
            self._left_out = text
            return
        with contextlib.suppress(ValueError):
            if kind == "ghp day":
                self._next = datetime.date.fromisoformat(text)
                return
            if clock := _CLOCK.fullmatch(text):
                self._clock = datetime.time.fromisoformat(clock[1].zfill(5)), int(clock[2])
        if kind == "ghp day" or not clock or not self._clock:
            raise InputError(
                f"the comment '{kind}' is damaged. Make the file again with ghp paths."
            )
        check_clock(self._instance, *self._clock)

    def add_row(self, line: int) -> None:
        if self._next:
            self._dates.append(self._next)
        self._next, self._undated = None, self._undated or (0 if self._next else line)

    def days(self, path: files.FilePath) -> Days | None:
        if self._dates and (self._undated or not self._clock):
            lacking = f"line {self._undated} has no date" if self._undated else "its clock is gone"
            warnings.warn(
                f"{path}: {lacking}, so no date is used. Keep the comments in their places, or "
                "choose the days with ghp paths --first-day, --last-day and --exclude.",
                stacklevel=3,
            )
        elif self._dates and self._clock:
            return Days(tuple(self._dates), *self._clock, self._left_out)
        return None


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
