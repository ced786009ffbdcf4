"""Flying conditions from METAR reports, or from the columns that Iowa Mesonet decodes from them."""

import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from metar import Metar

from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import Record

VISUAL, MARGINAL, INSTRUMENT = range(3)
LAYERS = (1, 2, 3, 4)
_CEILINGS = ("BKN", "OVC", "VV")
_LONGEST_REPORT = 500  # characters before the remarks
_HEADING = re.compile(
    r"(?:\b(?P<kind>METAR|SPECI|TAF)\s+)?(?:(?:COR|AMD)\s+)?\b(?P<station>[A-Z][A-Z0-9]{2,3})\s+"
    r"(?P<day>0[1-9]|[12]\d|3[01])(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)Z\b"
)
_FORECAST = re.compile(r"\s*\d{4}/\d{4}\b")
_END = re.compile(r"\b(RMK|TEMPO|BECMG|NOSIG)\b|[=<\",;|]")


class Report(NamedTuple):
    before: str  # what precedes the report in its line
    station: str
    day: int  # of the month, in UTC
    minutes: int
    body: str  # without remarks and forecasts


def find_report(text: str) -> Report | None:
    text = text.upper()
    found = _HEADING.search(text)
    if not found or found["kind"] == "TAF" or _FORECAST.match(text, found.end()):
        return None
    body = _END.split(text[found.end() :][:_LONGEST_REPORT], maxsplit=1)[0]
    minutes = 60 * int(found["hour"]) + int(found["minute"])
    return Report(text[: found.start()], found["station"], int(found["day"]), minutes, body)


def report_condition(report: Report) -> int | None:
    # The library would take a missing visibility for 10 km, and a bare pressure for metres.
    groups = re.sub(r"\s////(SM)?(?=\s)|(?<=/\d\d)\s+\d{4}\s*$", "", f"{report.body} ")
    with warnings.catch_warnings(action="ignore"):  # about groups that do not matter here
        parsed = Metar.Metar(f"XXXX 010000Z {' '.join(groups.split())}", 1, 2000, strict=False)
    sky = [(cover, height.value("FT") if height else None) for cover, height, _ in parsed.sky]
    return _condition(parsed.vis.value("SM") if parsed.vis else None, sky)


def decoded_condition(record: Record) -> int | None:
    def value(role: str) -> float | None:
        return cells.number(record[role]) if cells.has_digit(record[role]) else None

    sky = [(record[f"cover{layer}"].upper(), value(f"height{layer}")) for layer in LAYERS]
    return _condition(value("visibility"), sky)


def _condition(miles: float | None, sky: Iterable[tuple[str, float | None]]) -> int | None:
    """By whichever of the visibility and the sky is reported; None if neither is."""
    layers = [(cover, feet) for cover, feet in sky if cover.isalpha()]
    ceilings = [
        feet or 0  # an obscured sky of unknown height
        for cover, feet in layers
        if cover in _CEILINGS and (feet is not None or cover == "VV")
    ]
    if miles is None and not layers:
        return None
    feet, miles = min(ceilings, default=float("inf")), float("inf") if miles is None else miles
    if feet < 1000 or miles < 3:
        return INSTRUMENT
    return MARGINAL if feet <= 3000 or miles <= 5 else VISUAL
