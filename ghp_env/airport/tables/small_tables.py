"""Read a small table that a user writes for ghp, whose headings are fixed."""

import reprlib
from collections.abc import Sequence

from ghp_env import checks, files
from ghp_env.airport.tables.headers import FileHints, find_table, first_line
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.table import Record, simplified
from ghp_env.airport.tables.tally import Tally
from ghp_env.errors import InputError


def read_small_table(
    path: files.FilePath,
    required: Sequence[str],
    optional: Sequence[str],
    may_be_empty: bool = False,
) -> list[Record]:
    """Return the rows. Any other column is refused, since it may be a misspelt one."""
    files.note_input(path)
    known = (*required, *optional)
    with open_sheets(path) as sheets:
        table = find_table(sheets, {name: [simplified(name)] for name in known}, FileHints())
        if table is None or not table.has(*required):
            raise InputError(
                f"no header names all of {', '.join(required)}; {first_line(sheets)}. "
                f"Begin with the line {','.join(known)}."
            )
        for at in table.spare():
            if name := table.header[at]:
                raise InputError(
                    f"line {table.line}: the column {reprlib.repr(name)} is unknown. "
                    f"{checks.suggestion(name, known)}"
                )
        for role in table.columns:
            if any(mark in table.name(role) for mark in "(["):  # such as another unit
                name = reprlib.repr(table.name(role))
                raise InputError(f"line {table.line}: head the column {name} just {role}.")
        table.watched = table.spare()
        records = list(table.records(Tally(str(path)), may_be_empty=may_be_empty))
    for record in records:
        if stray := next(filter(None, (record[at] for at in table.watched)), None):
            raise InputError(
                f"line {record.line}: {reprlib.repr(stray)} is in a column with no heading. "
                "Head that column, or empty it."
            )
    return records
