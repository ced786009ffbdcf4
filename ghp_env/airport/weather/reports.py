"""Flying conditions from METAR reports, or from the columns that Iowa Mesonet decodes from them."""

import math
import re
from typing import NamedTuple

from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record
from ghp_env.airport.weather.state_table import FLIGHT_CATEGORIES, WEATHER_GROUP, WeatherStates

LAYERS = (1, 2, 3, 4)
_CEILINGS = ("BKN", "OVC", "VV")
_LONGEST_REPORT = 500  # characters before the remarks
_HEADING = re.compile(
    r"(?:\b(?P<kind>METAR|SPECI|TAF)\s+)?(?:(?:COR|AMD|CC[A-Z])\s+)?"
    r"(?:\b|(?<=MET\d{3}))(?P<station>[A-Z][A-Z0-9]{2,3})\s+"  # NOAA puts MET and a length first
    r"(?:(?:COR|RTD|CC[A-Z])\s+)?"
    r"(?P<day>0[1-9]|[12]\d|3[01])(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)"
    r"(?:Z\b|(?= (?:AUTO )?\w{5,9}(?:KT|MPS)))"  # without the Z, only the wind shows what it is
)
_FORECAST = re.compile(r"\s*\d{4}/\d{4}\b")
_END = re.compile(r"\b(RMKS?|TEMPO|BECMG|NOSIG|INTER|FCST|FM\d{4}|PROB\d\d)\b|[=<\",;|]")
_PRESSURE = re.compile(r"\s(?:[AQ]|QNH)[\d/]{4}")
_TEMPERATURE = re.compile(r"\s(?:M?\d\d|//)/(?:M?\d\d|//)?(?!\S)")
_VISIBILITY = re.compile(
    r"""(?<!\S) (?P<beyond>[MP])? (?:
        (?: (?:(?P<whole>\d)\s*)? (?P<over>\d) / (?P<under>[1-9]\d?)
          | (?P<plain>\d{1,4}(?:\.\d+)?) )
        \ ? (?P<unit>SM|KM|M)
      | (?P<metres>\d{4})
    ) (?: NDV | [NSEW]{1,2} | [-+]? (?:BR|FG|HZ|FU|DU|SA|[A-Z]{0,2}(?:RA|SN|DZ)) )? (?!\S)""",
    re.VERBOSE,
)
_MILES = {"SM": 1, "KM": 1 / 1.609344, "M": 1 / 1609.344}
_LAYER = re.compile(
    r"(?P<cover>VV|CLR|SKC|SCK|NSC|NCD|FEW|SCT|BKN|[O0]VC|///)"
    r"(?:(?P<height>[\dO]{2,4})|///)?(?:[A-Z]{2,}|/+)?"
)
_LOST_SPACE = re.compile(r"(?<=\dKT|\dSM)|(?<=\dMPS)|(?<=\d)(?=FEW|SCT|BKN|OVC)")
_STRAY_SPACE = re.compile(r"\b(FEW|SCT|BKN|OVC|VV) (?=\d{3}\b)")
_CORRECTION = re.compile(r"\b(?:COR|CC([A-Z]))\b")
_LIKE_A_VISIBILITY = re.compile(r"(?<!\S)[\d./]{0,3}\d(?!KT|KMH|MPS)[KSMN][A-Z]*(?!\S)")
_LIKE_A_LAYER = re.compile(r"(?<!\S)([A-Z0]{2,4}?)(?=\d{3}(?:CB|TCU|/*)(?!\S))")
_FOG, _FOG_MILES = {"FG", "FZFG"}, 0.6  # reported only if the visibility is under 1 km
_WIND = re.compile(
    r"(?<!\S)(?:\d{3}|VRB|///)P?(?P<speed>\d{2,3})(?:GP?(?P<gust>\d{2,3}))? ?(?P<unit>KT|MPS|KMH)"
)
_KNOTS = {"KT": 1, "MPS": 3600 / 1852, "KMH": 1000 / 1852}
_CLEAR = ("CLR", "SKC", "SCK", "NSC", "NCD")

Layer = tuple[str, float | None]  # its cover, and its height in feet


class Conditions(NamedTuple):
    """The state that each element would give alone. None if it is not reported."""

    visibility: int | None
    sky: int | None

    @property
    def state(self) -> int | None:
        return max((state for state in self if state is not None), default=None)


class Hazards(NamedTuple):
    knots: float | None  # the gust, or else the wind's speed; None if neither is reported
    weather: tuple[str, ...]  # groups such as +TSRA


class Report(NamedTuple):
    before: str  # what precedes the report in its line
    station: str
    day: int  # of the month, in UTC
    minutes: int
    body: str  # without remarks and forecasts
    correction: int  # 0 for the first report of its time, 1 for COR or CCA, 2 for CCB, ...


def find_report(text: str) -> Report | None:
    text = text.upper()
    found = _HEADING.search(text)
    if not found or found["kind"] == "TAF" or _FORECAST.match(text, found.end()):
        return None
    body = _END.split(text[found.end() :][:_LONGEST_REPORT], maxsplit=1)[0]
    minutes = 60 * int(found["hour"]) + int(found["minute"])
    marked = _CORRECTION.search(f"{found[0]} {body[:10]}")
    correction = ord(marked[1] or "A") - ord("A") + 1 if marked else 0
    before = text[: found.start()]
    return Report(before, found["station"], int(found["day"]), minutes, body, correction)


def is_misspelt(report: Report, found: Conditions, states: WeatherStates) -> bool:
    """Return whether an unread group, such as `BNK008` or `3KLM`, may give a worse state."""
    main, state = _PRESSURE.split(report.body, maxsplit=1)[0], found.state or 0
    may_be_worse = found.visibility is None and state < states.by_visibility(0)
    if may_be_worse and _LIKE_A_VISIBILITY.search(main):
        return True
    return any(
        any(len(set(cover[1].replace("0", "O")) & set(real)) > 1 for real in ("BKN", "OVC"))
        and states.by_ceiling(100 * int(main[cover.end() :][:3])) > state
        for cover in _LIKE_A_LAYER.finditer(main)
    )


def report_conditions(report: Report, states: WeatherStates = FLIGHT_CATEGORIES) -> Conditions:
    """Return a report's conditions. Each group is read alone, so a garbled one hides no other."""
    # What follows the pressure is usually an unmarked remark or trend.
    main, *after = _PRESSURE.split(report.body, maxsplit=1)
    found = _conditions_in(main, states)
    if after and None in found:
        late = _conditions_in(f" 00/00 {after[0]}", states)
        return Conditions(*(a if a is not None else b for a, b in zip(found, late, strict=True)))
    return found


def report_hazards(report: Report) -> Hazards:
    main = _LOST_SPACE.sub(" ", _PRESSURE.split(report.body, maxsplit=1)[0])
    wind = _WIND.search(main)
    knots = round(int(wind["gust"] or wind["speed"]) * _KNOTS[wind["unit"]]) if wind else None
    return Hazards(knots, _weather_groups(main))


def _weather_groups(text: str) -> tuple[str, ...]:
    return tuple(filter(WEATHER_GROUP.fullmatch, text.split()))


def _conditions_in(text: str, states: WeatherStates) -> Conditions:
    text = _STRAY_SPACE.sub(r"\1", _LOST_SPACE.sub(" ", text))
    words = text.split()
    layers = [
        (layer["cover"].replace("0", "O"), _feet(layer["height"]))
        for word in words
        if (layer := _LAYER.fullmatch(word)) and word.strip("/")
    ]
    miles = _miles(text)
    if miles is None and _FOG.intersection(words):
        miles = _FOG_MILES
    visibility, sky = _by_visibility(miles, states), _by_sky(layers, states)
    return (
        Conditions(visibility or 0, sky or 0) if "CAVOK" in words else Conditions(visibility, sky)
    )


def _feet(hundreds: str | None) -> float | None:
    return None if hundreds is None else 100 * int(hundreds.replace("O", "0"))


def _miles(text: str) -> float | None:
    found, temperature = _VISIBILITY.search(text), _TEMPERATURE.search(text)
    if found is None or (found["metres"] and temperature and temperature.end() <= found.start()):
        return None  # four digits after the temperature are a pressure
    length = float(found["plain"] or found["metres"] or found["whole"] or 0)
    if found["over"]:
        length += int(found["over"]) / int(found["under"])
    if found["metres"] == "9999" or (
        found["beyond"] == "P" and length >= 6 and found["unit"] == "SM"
    ):
        return math.inf  # the top of the scale
    length *= 0.999 if found["beyond"] == "M" else 1  # less than
    return length * _MILES[found["unit"] or "M"]


def decoded_conditions(record: Record, states: WeatherStates) -> Conditions:
    visibility = _by_visibility(_value(record, "visibility"), states)
    return Conditions(visibility, _by_sky(_decoded_layers(record), states))


def decoded_hazards(record: Record) -> Hazards:
    knots = _value(record, "gust") or _value(record, "wind")
    return Hazards(knots, _weather_groups(record["weather"].upper()))


def _decoded_layers(record: Record) -> list[Layer]:
    covers = ((record[f"cover{layer}"].upper(), f"height{layer}") for layer in LAYERS)
    return [(cover, _value(record, height)) for cover, height in covers if cover]


def _value(record: Record, role: str) -> float | None:
    """Return a cell's number, or None if it is missing, which some archives write as -99."""
    text = record[role]
    if not cells.has_digit(text):
        return None
    value = (role.startswith("height") and cells.whole(text)) or cells.number(text)
    return value if value >= 0 else None


def _by_visibility(miles: float | None, states: WeatherStates) -> int | None:
    return None if miles is None else states.by_visibility(miles)


def _by_sky(layers: list[Layer], states: WeatherStates) -> int | None:
    """Return the sky's state, or None if no layer is given or a low ceiling may be incomplete."""
    ceilings = [
        feet or 0  # an obscured sky of unknown height
        for cover, feet in layers
        if cover in _CEILINGS and (feet is not None or cover == "VV")
    ]
    if ceilings and (state := states.by_ceiling(min(ceilings))):
        return state
    below = 0.0  # layers are listed from the lowest up
    for cover, feet in layers:
        below = feet or below
        if cover not in ("FEW", "SCT", *_CLEAR) and states.by_ceiling(below):
            return None
    return 0 if layers else None


def may_hide_a_ceiling(record: Record, columns: int, states: WeatherStates) -> bool:
    """Return whether a low ceiling could lie above the last layer that has both its columns."""
    layers = _decoded_layers(record)[:columns]
    if len(layers) < columns or any(cover in _CEILINGS for cover, _ in layers):
        return False
    return states.by_ceiling(layers[-1][1] or math.inf) > 0
