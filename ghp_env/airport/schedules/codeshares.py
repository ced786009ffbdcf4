"""One aircraft that a schedule lists several times, under each airline that sells its seats.

*Twins* are rows with the same origin, departure and arrival. A row is merged only into a twin, or
into the row of the flight that it names as its operator.
"""

import re
from collections.abc import Mapping

from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.schedules.legs import Leg
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, simplified
from ghp_env.airport.tables.tally import Tally, listed

CODESHARE_HEADING = re.compile(
    "^(?!.*day).*(codeshar|operat(ing|or|ed)|operad|marketing|(main|master)flight)"
    "|^(cs(flight|airline)|op(flight|flt)|mkt)"
)
_FLIGHT = re.compile(r"(?:[A-Z]{2,3}|[A-Z]\d|\d[A-Z])? ?0*(\d+)(?:\.0)?")
_NEAR_MINUTES = 30
# Rivals do fly the same route at the same times, and BTS lists each flight only once.
_CHANCE_SHARE, _CHANCE_SHARE_IN_BTS = 0.02, 0.2


def without_codeshares(
    layout: Layout, legs: list[Leg], records: Mapping[int, Record], merge: bool | None, tally: Tally
) -> list[Leg]:
    """If `merge` is None, twins are merged only where a column shows them to be one flight."""
    together: dict[object, list[Leg]] = {}
    for leg in legs:
        together.setdefault((leg.origin, leg.departure, leg.arrival), []).append(leg)
    groups = [group for group in together.values() if len(group) > 1]
    if merge is False:
        return legs
    table, extra = layout.table, set[int]()
    spare = [] if layout.surely_bts else table.spare_read()
    found = {
        at: {line for group in groups for line in _shared(layout, at, group, records)}
        | _naming_operators(layout, at, legs, records)
        for at in ([table.columns["codeshare"]] if table.has("codeshare") else spare)
    }
    if any(found.values()):
        at = max(found, key=lambda at: len(found[at]))
        table.assign("codeshare", at)
        extra = found[at]
        tally.skip(f"codeshares of another row, going by {table.header[at]}", len(extra))
        groups = [[leg for leg in group if leg.line not in extra] for group in groups]
        groups = [g for g in groups if merge or any(_sells(layout, at, records, leg) for leg in g)]
    twins = [leg.line for group in groups for leg in group[1:]]
    if merge:
        tally.skip("with the origin and times of an earlier row", len(twins))
        extra.update(twins)
    else:
        _tell_of_twins(layout, [g for g in groups if g[0].origin], len(legs) - len(extra), tally)
    return [leg for leg in legs if leg.line not in extra]


def _numbers(text: str | None) -> set[str]:
    """Flight numbers without their airlines, which files spell now by IATA and now by ICAO."""
    return set(_FLIGHT.findall((text or "").upper()))


def _sells(layout: Layout, at: int, records: Mapping[int, Record], leg: Leg) -> bool:
    """Whether a row's cell says that another airline flies it."""
    text = records[leg.line][at]
    name, answer = simplified(layout.table.header[at]), cells.yes_or_no(text)
    if text and answer is not None:
        return answer != bool(re.search("^(is)?operat", name))
    is_own = text.upper() == leg.carrier or _numbers(leg.id) & _numbers(text)
    return bool(text) and not is_own and not re.fullmatch("(is)?operat(or|ing)", simplified(text))


def _is_headed(layout: Layout, at: int) -> bool:
    name = simplified(layout.table.header[at])
    return layout.has("codeshare") or bool(CODESHARE_HEADING.search(name))


def _naming_operators(
    layout: Layout, at: int, legs: list[Leg], records: Mapping[int, Record]
) -> set[int]:
    """The lines that name an operator's row, whose times may differ a little from theirs."""
    if not _is_headed(layout, at):
        return set()
    sold = {leg.line for leg in legs if _sells(layout, at, records, leg)}
    flown = {(simplified(g.id), g.origin): g.departure for g in legs if g.id and g.line not in sold}
    named = (
        (leg, flown.get((simplified(records[leg.line][at]), leg.origin)))
        for leg in legs
        if leg.line in sold
    )
    return {leg.line for leg, left in named if left and abs(left - leg.departure) <= _NEAR_MINUTES}


def _shared(layout: Layout, at: int, twins: list[Leg], records: Mapping[int, Record]) -> set[int]:
    """The lines that one column shows to repeat a twin. The operator's row is the one kept."""
    headed = _is_headed(layout, at)
    ids = {simplified(leg.id or "") for leg in twins if leg.id and not leg.id.isdigit()}
    sells = {leg.line: _sells(layout, at, records, leg) for leg in twins}
    seen, lines = set[str](), set()  # `seen` has the flights, or airlines, of the rows so far
    for place, leg in enumerate(sorted(twins, key=lambda leg: sells[leg.line])):
        text = records[leg.line][at].upper()
        is_mark = cells.yes_or_no(text) is not None or ("SHARE" in text and not _numbers(text))
        if not headed:  # under any heading, a cell that ends in a twin's name leaves no doubt
            endings = {simplified(text)[-length:] for length in range(3, 12)}
            own = ids & {simplified(leg.id or "")}
            named = (ids & endings) - own
        else:
            own = _numbers(leg.id) | ({leg.carrier or (leg.id or "")[:2]} if is_mark else set())
            named = set() if is_mark else _numbers(text) or set(text.split()[-1:]) - {"UNKNOWN"}
        repeats = (headed and is_mark) or (seen & (own | named) and (headed or named))
        if place and sells[leg.line] and repeats:
            lines.add(leg.line)
        seen |= own | named
    return lines


def _tell_of_twins(layout: Layout, groups: list[list[Leg]], flights: int, tally: Tally) -> None:
    # A flight that is simply listed twice has a warning of its own.
    twins = []
    for group in groups:
        names = {leg.id or (None if layout.surely_bts else leg.line): leg for leg in group}
        twins += [leg.line for leg in list(names.values())[1:]]
    twins.sort()
    chance = _CHANCE_SHARE_IN_BTS if layout.surely_bts else _CHANCE_SHARE
    if len(twins) > max(chance * flights, layout.surely_bts):
        tally.warn(
            f"{len(twins):,} of its {flights:,} flights have the origin and times of an earlier "
            f"row (line {listed(twins, 5)}). If they are codeshares, which are one aircraft, add "
            "--merge-codeshares; if not, --no-merge-codeshares."
        )
    elif twins:
        tally.notes.append(
            f"Flights with the origin and times of another, too few to look like codeshares: "
            f"{len(twins):,}. See --merge-codeshares."
        )
