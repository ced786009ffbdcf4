"""Rows of a timetable that are no landing of their own: trains, buses and through flights."""

import re

from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import Tally, ignore_flag, listed

# IATA's equipment codes for vehicles that stay on the surface, and the plain words.
_SURFACE = re.compile(
    "bus|trn|trs|ths|tht|tsl|tgv|ice|lch|lmo|rfs|hov|coach|ferry|rail|truck|(highspeed)?train"
)
_NO_STOP = re.compile("0*|nonstop|direct|0stops?|no(ne)?|n|false")


def landings(table: Table, records: list[Record], tally: Tally) -> list[Record]:
    """Return the rows that are landings, going by the columns of equipment and stops."""
    flown = [r for r in records if not _SURFACE.fullmatch(simplified(r["equipment"]))]
    tally.skip(f"on the surface, going by {table.name('equipment')}", len(records) - len(flown))
    through = [r for r in flown if not _NO_STOP.fullmatch(simplified(r["stops"]))]
    lines = {record.line for record in through}
    last_legs = {_landing(r) for r in flown if r.line not in lines and r["flight"]}
    repeats = {record.line for record in through if _landing(record) in last_legs}
    name = table.name("stops")
    tally.skip(f"through flights whose last leg has a row, going by {name}", len(repeats))
    if alone := sorted(lines - repeats):
        tally.warn(
            f"by the column {name}, some flights stop on the way (line {listed(alone, 5)}). Each "
            "is taken to fly without a stop from its first origin, so it cannot be held later. "
            f"List only last legs, or accept this with {ignore_flag(name)}."
        )
    return [record for record in flown if record.line not in repeats]


def _landing(record: Record) -> tuple[str, ...]:
    return tuple(record[role] for role in ("carrier", "flight", "arrival", "actual-arrival"))
