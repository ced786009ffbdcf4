"""One aircraft that a schedule lists several times, under each airline that sells its seats.

*Twins* are rows with the same origin, departure and arrival. A row is merged only into a twin, or
into a row of about its time that stands for the same operating flight.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.schedules.legs import Leg
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, simplified
from ghp_env.airport.tables.tally import Tally, listed

CODESHARE_HEADING = re.compile(
    "^(?!.*(day|aircraft|equip)).*(codeshar|operat(ing|or|ed)|operad|marketing|(main|master)flight)"
    "|^(cs(flight|airline)|op(flight|flt)|mkt)"
)
_COUNTS_PARTNERS = re.compile("^has|codeshares$|count")  # so a 1 there marks the operator's row
_AIRLINE = r"[A-Z]{2,3}|[A-Z]\d|\d[A-Z]"
_FLIGHT = re.compile(rf"(?:{_AIRLINE})? ?0*(\d+)(?:\.0)?")
_NEAR_MINUTES = 30
# Rivals do fly the same route at the same times, and BTS lists each flight only once.
_CHANCE_SHARE, _CHANCE_SHARE_IN_BTS = 0.02, 0.2


class _Claim(NamedTuple):
    """What a cell says of its row."""

    sold: bool | None  # whether another airline flies it; None if the cell does not tell
    operator: set[str]  # the airline that the cell names, or the flight numbers


def without_codeshares(
    layout: Layout, legs: list[Leg], records: Mapping[int, Record], merge: bool | None, tally: Tally
) -> list[Leg]:
    """Return the legs less codeshares. If `merge` is None, merge only those a column shows."""
    if merge is False:
        return legs
    table, twins = layout.table, _twins(legs)
    spare = [] if layout.surely_bts else table.spare_read()
    columns = [table.columns["codeshare"]] if table.has("codeshare") else spare
    repeats = {at: _repeats(layout, at, legs, twins, records) for at in columns}
    if any(repeats.values()):
        at = max(repeats, key=lambda at: len(repeats[at]))
        name = table.flag_name(at)
        table.assign("codeshare", at)
        tally.skip(f"codeshares of another row, going by {name}", len(repeats[at]))
        legs = [leg for leg in legs if leg.line not in repeats[at]]
        twins = [
            group
            for group in _twins(legs)
            if merge or not all(_settles(_claim(name, records[g.line][at], g)) for g in group)
        ]
    if not merge:
        _warn_of_copies(legs, tally)
        _tell_of_twins(layout, twins, len(legs), tally)
        return legs
    later = {leg.line for group in twins for leg in group[1:]}
    tally.skip("with the origin and times of an earlier row", len(later))
    return [leg for leg in legs if leg.line not in later]


def _twins(legs: list[Leg]) -> list[list[Leg]]:
    together: dict[object, list[Leg]] = {}
    for leg in legs:
        together.setdefault((leg.origin, leg.departure, leg.arrival), []).append(leg)
    return [group for group in together.values() if len(group) > 1]


def _numbers(text: str | None) -> set[str]:
    """Return a text's flight numbers without airlines, which files spell by IATA or by ICAO."""
    return set(_FLIGHT.findall((text or "").upper()))


def _airline(leg: Leg) -> str:
    """Return the leg's airline code, or an empty string if its row does not say."""
    code = leg.carrier or (leg.id or "")[:2]
    return "" if code.isdigit() else code.upper()


def _own_names(leg: Leg) -> set[str]:
    return _numbers(leg.id) | {_airline(leg)}


def _claim(heading: str, cell: str, leg: Leg) -> _Claim:
    """Return what a cell says: it may mark its row (`Y`, `IsOperator`), or name the operator."""
    name, word = simplified(heading), simplified(cell)
    if not word or re.fullmatch("o|(is)?operat(or|ing)", word):
        return _Claim(False, set())
    answer = cells.yes_or_no(cell)
    if word == "unknown" or (
        _COUNTS_PARTNERS.search(name) and (word.isdigit() or answer is not None)
    ):
        return _Claim(None, set())
    if answer is not None:
        marks_operators = re.match("(is)?operat", name) is not None
        return _Claim(answer != marks_operators, set())
    if "share" in word and not _numbers(cell):
        return _Claim(True, set())
    last = cell.upper().split()[-1]
    operator = {last} if re.fullmatch(_AIRLINE, last) and last != "AIR" else _numbers(cell)
    operator = operator or {cell.upper()}
    return _Claim(operator.isdisjoint(_own_names(leg)), operator)


def _settles(claim: _Claim) -> bool:
    return claim.sold is False or bool(claim.operator)


def _repeats(
    layout: Layout, at: int, legs: list[Leg], twins: list[list[Leg]], records: Mapping[int, Record]
) -> set[int]:
    """Return the lines that column `at` shows to repeat another row. The operator's row stays."""
    heading = layout.table.header[at]
    if not (layout.has("codeshare") or CODESHARE_HEADING.search(simplified(heading))):
        return {line for group in twins for line in _naming_a_twin(group, at, records)}
    claims = {leg.line: _claim(heading, records[leg.line][at], leg) for leg in legs}
    lines = {line for group in twins for line in _among_twins(group, claims)}
    # Rows of one flight may differ a little in their times.
    first: dict[tuple[str, str | None], Leg] = {}
    for leg in sorted(legs, key=lambda leg: bool(claims[leg.line].sold)):
        sold = claims[leg.line].sold
        flight = simplified((records[leg.line][at] if sold else leg.id) or "")
        if re.fullmatch(r"\w{2,3}\d+", flight) and not flight.isdigit():
            other = first.setdefault((flight, leg.origin), leg)
            near = other is not leg and abs(other.departure - leg.departure) <= _NEAR_MINUTES
            if sold and near and other.line not in lines:
                lines.add(leg.line)
    return lines


def _among_twins(twins: list[Leg], claims: Mapping[int, _Claim]) -> set[int]:
    def rank(leg: Leg) -> tuple[bool, bool]:
        """Sort a row that lists its partners first, and then the operators' own rows."""
        return len(claims[leg.line].operator) < 2, bool(claims[leg.line].sold)

    has_operator = any(claims[leg.line].sold is False for leg in twins)
    named, flown, sellers = set[str](), set[str](), set[str]()  # by the rows so far
    lines = set()
    for leg in sorted(twins, key=rank):
        sold, operator = claims[leg.line]
        shared = operator & (named | flown)
        if _airline(leg) in sellers - {""}:  # two numbers of one airline may be two aircraft
            shared = set(filter(str.isdigit, shared))
        if named & _numbers(leg.id) or (sold and (shared if operator else has_operator)):
            lines.add(leg.line)
        sellers.add(_airline(leg))
        named |= operator
        flown |= _numbers(leg.id) if sold else _own_names(leg)
    return lines


def _naming_a_twin(twins: list[Leg], at: int, records: Mapping[int, Record]) -> set[int]:
    """Return the lines whose cell ends in another twin's flight, whatever the column's heading."""
    kept = {leg.line: simplified(leg.id) for leg in twins if leg.id and not leg.id.isdigit()}
    lines = set()
    for leg in reversed(twins):  # where they name each other, the first one stays
        own, text = kept.get(leg.line), simplified(records[leg.line][at])
        if text.endswith(tuple(name for name in kept.values() if name != own and name[2:])):
            lines.add(leg.line)
            kept.pop(leg.line, None)
    return lines


def _warn_of_copies(legs: list[Leg], tally: Tally) -> None:
    first: dict[tuple[object, ...], int] = {}
    copies = [
        leg.line
        for leg in legs
        if leg.id and first.setdefault((leg.id, leg.origin, leg.departure), leg.line) != leg.line
    ]
    if copies:
        tally.warn(
            f"some flights are listed twice, and count twice (line {listed(copies, 5)}). "
            "If the rows are of several days, name the dates with --column date=NAME; if they "
            "are one flight, add --merge-codeshares."
        )


def _tell_of_twins(layout: Layout, twins: list[list[Leg]], flights: int, tally: Tally) -> None:
    later: list[Leg] = []
    for group in twins:
        # A flight that is simply listed twice has a warning of its own.
        names = {leg.id or (None if layout.surely_bts else leg.line): leg for leg in group}
        later += list(names.values())[1:]
    lines = sorted(leg.line for leg in later if leg.origin)
    chance = (
        max(_CHANCE_SHARE_IN_BTS * flights, 1) if layout.surely_bts else _CHANCE_SHARE * flights
    )
    if len(lines) > chance:
        tally.warn(
            f"{len(lines):,} of its {flights:,} flights have the origin and times of an earlier "
            f"row (line {listed(lines, 5)}). If they are codeshares, which are one aircraft, add "
            "--merge-codeshares; if not, --no-merge-codeshares."
        )
    elif later:
        tally.notes.append(
            f"Flights that repeat another's times, and its origin if given: {len(later):,}. "
            "If they are codeshares, add --merge-codeshares."
        )
