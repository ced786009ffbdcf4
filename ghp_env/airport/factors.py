"""Flights' ground factors, from a schedule's column of numbers or from a table of the user's."""

import re
import reprlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints, find_table, first_line
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.tally import Tally
from ghp_env.airport.weather.rate_groups import group_rates, nearest_state
from ghp_env.errors import InputError
from ghp_env.instance import FACTORS, MAX_CLASSES

DEFAULT_CLASSES = 3
_LARGEST = 1e12  # of a number that factors are made from


class FactorSource(NamedTuple):
    """Where factors come from: the schedule's `column`, looked up in a `table` if there is one."""

    column: str
    classes: int | None
    table: Mapping[str, float] | None = None  # by `_key`
    file: str = ""

    def factors(self, texts: list[tuple[int, str]]) -> list[float]:
        """Return the factor for each flight's line and cell."""
        values = np.array([self._value(line, text) for line, text in texts])
        if self.classes is not None:
            percent = 100 * values / values.mean()
            member = nearest_state(percent, group_rates(percent, self.classes))
            means = np.bincount(member, values)[member] / np.bincount(member)[member]
            values = means if self.table else means / values.mean()
        if (count := len(set(values))) > MAX_CLASSES:
            raise InputError(
                f"{self.file} gives its flights {count:,} different factors, over the limit of "
                f"{MAX_CLASSES}. Add --classes {DEFAULT_CLASSES} to group them."
            )
        return [float(f"{value:.12g}") for value in values]  # so that one class is just 1

    def _value(self, line: int, text: str) -> float:
        with checks.located(f"line {line}: column {self.column}: "):
            if self.table is None:
                return _positive(text, _LARGEST)
            if _key(text) not in self.table:
                remedy = f"Add a row for it to {self.file}" if text else "Fill that cell"
                raise InputError(f"{reprlib.repr(text)} has no factor. {remedy}.")
            return self.table[_key(text)]


def factor_source(
    column: str | None, table: files.FilePath | None, classes: int | None
) -> FactorSource | None:
    """Return what `--factor-column`, `--factors` and `--classes` ask for, if anything."""
    if classes is not None:
        classes = checks.whole_number(classes, "--classes", 1, MAX_CLASSES)
    if column is not None and table is not None:
        raise InputError("--factor-column and --factors both give the factors. Keep one of them.")
    if column is not None:
        return FactorSource(checks.text(column, "--factor-column"), classes or DEFAULT_CLASSES)
    if table is not None:
        with checks.located(f"{table}: "):
            heading, factors = _read_table(table)
        return FactorSource(heading, classes, factors, str(table))
    if classes is not None:
        raise InputError("--classes groups factors. Add --factor-column NAME, or leave it out.")
    return None


def _read_table(path: files.FilePath) -> tuple[str, dict[str, float]]:
    """Return the first column's heading, and the factor for each of its cells."""
    files.note_input(path)
    with open_sheets(path) as sheets:
        table = find_table(sheets, {"factor": ["factor", "groundfactor"]}, FileHints(), least=1)
        keys = [at for at in table.spare() if table.header[at]] if table else []
        if table is None or len(keys) != 1:
            raise InputError(
                f"it needs two columns; {first_line(sheets)}. Head the first like a column of the "
                "schedule, and the second factor, as in the line carrier,factor."
            )
        table.watched = keys
        records = list(table.records(Tally(str(path))))
    factors: dict[str, float] = {}
    for record in records:
        with checks.located(f"line {record.line}: "):
            name, factor = record[keys[0]], _positive(record["factor"], FACTORS[1])
            if not name:
                raise InputError(f"its {table.header[keys[0]]} is empty. Fill it, or drop the row.")
            if factors.setdefault(_key(name), factor) != factor:
                raise InputError(f"{reprlib.repr(name)} has another factor above. Keep one row.")
    return table.header[keys[0]], factors


def _key(text: str) -> str:
    """Return a cell so that `b738` finds `B738`, and a spreadsheet's `738.0` finds `738`."""
    return re.sub(r"(?<=\d)\.0$", "", " ".join(text.casefold().split()))


def _positive(text: str, most: float) -> float:
    if not text:
        raise InputError("the number for its factor is missing. Give one above 0.")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{text!r} could have a decimal comma, or none. Write it without a comma.")
    value = cells.number(text)
    if value <= 0:
        raise InputError(f"{reprlib.repr(text)} is not above 0. Give a number above 0.")
    return checks.real_number(value, "the number", FACTORS[0], most)
