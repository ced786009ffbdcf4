"""How a file was understood, so that its user can see a misreading."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ghp_env.airport.tables.table import Record, Table

SHOWN_ROWS = 3

Meaning = dict[str, str | float | None]


@dataclass(frozen=True)
class ColumnUse:
    role: str
    name: str
    clock: str | None  # of a column of times


@dataclass(frozen=True)
class ShownRow:
    line: int
    cells: list[str]  # as written: one for each column that is used, or else the whole line
    understood: Meaning  # times are on the airport's clock

    def texts(self) -> dict[str, str]:
        return {
            key: f"{value:g}" if isinstance(value, float) else value or ""
            for key, value in self.understood.items()
        }


@dataclass(frozen=True)
class Reading:
    columns: list[ColumnUse]
    unused: list[str]
    rows: list[ShownRow]  # the first few that could be used


def table_reading(
    table: Table,
    clocks: Mapping[str, str],
    rows: list[tuple[Record, Meaning]],
    idle: Collection[str] = (),
) -> Reading:
    """Return how a table was read. `clocks` is by role; `idle` roles' columns went unused."""
    used = sorted((at, role) for role, at in table.columns.items() if role not in idle)
    taken = {at for at, _ in used}
    return Reading(
        [ColumnUse(role, table.label(at), clocks.get(role)) for at, role in used],
        [name for at, name in enumerate(table.header) if name and at not in taken],
        [
            ShownRow(row.line, [row.as_written(at) for at, _ in used], meaning)
            for row, meaning in rows
        ],
    )
