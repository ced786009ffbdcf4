"""Airport states defined by the weather: ceiling, visibility, wind and weather codes.

A report belongs to the first row of which it meets any one condition, and the last row takes the
rest. States are numbered from the last row up, so that state 0 is the usual weather. A report's
state is then the highest that any of its elements gives alone.
"""

import dataclasses
import math
import re
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ghp_env import checks
from ghp_env.errors import InputError

MAX_ROWS = 20
LIMITS = {"ceiling_below_ft": 60_000, "visibility_below_mi": 100, "wind_at_least_kt": 250}
_LONGEST_NAME = 40
_CODES = (
    "VC MI PR BC DR BL SH TS FZ DZ RA SN SG IC PL GR GS UP BR FG FU VA DU SA HZ PY PO SQ FC SS DS"
)
WEATHER_GROUP = re.compile(rf"([-+]?)((?:{'|'.join(_CODES.split())}){{1,5}})")


@dataclass(frozen=True)
class StateRow:
    """A state's name and conditions. A limit is None where the row has none."""

    name: str
    ceiling_below_ft: float | None = None
    visibility_below_mi: float | None = None
    wind_at_least_kt: float | None = None
    weather: str = ""  # codes, with spaces between

    @property
    def conditions(self) -> dict[str, Any]:
        given = dataclasses.asdict(self).items()
        return {key: value for key, value in given if key != "name" and value not in (None, "")}


@dataclass(frozen=True)
class WeatherStates:
    """A table of states. Each `by_` method returns the state that one report element gives."""

    rows: tuple[StateRow, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The states' names, from state 0 up."""
        return tuple(row.name for row in reversed(self.rows))

    def _first(self, is_met: Callable[[StateRow], bool]) -> int:
        for place, row in enumerate(self.rows):
            if is_met(row):
                return len(self.rows) - 1 - place
        return 0

    def by_ceiling(self, feet: float) -> int:
        return self._first(lambda row: feet < (row.ceiling_below_ft or 0))

    def by_visibility(self, miles: float) -> int:
        return self._first(lambda row: miles < (row.visibility_below_mi or 0))

    def by_wind(self, knots: float) -> int:
        return self._first(lambda row: knots >= (row.wind_at_least_kt or math.inf))

    def by_weather(self, groups: Collection[str]) -> int:
        if not groups:
            return 0
        return self._first(lambda row: any(has_code(groups, code) for code in row.weather.split()))

    @property
    def worst(self) -> tuple[int, int, int]:
        """The highest state that the visibility, the sky and the wind can each give."""
        return self.by_visibility(0), self.by_ceiling(0), self.by_wind(1e9)


FLIGHT_CATEGORIES = WeatherStates(
    (
        StateRow("instrument", 1000, 3),
        StateRow("marginal", math.nextafter(3000, math.inf), math.nextafter(5, math.inf)),
        StateRow("visual"),
    )
)


def has_code(groups: Collection[str], code: str) -> bool:
    """Return whether a report's weather group has all parts of a code, and its sign if any.

    So `+TSRA` has `TS`, `RA` and `+RA`, but not `-RA`.
    """
    sign, parts = _parts(code)
    return any(sign in ("", own) and parts <= found for own, found in map(_parts, groups))


def _parts(group: str) -> tuple[str, set[str]]:
    letters = group.lstrip("+-")
    return group.removesuffix(letters), set(re.findall("..", letters))


def checked_table(rows: Sequence[Any], places: Sequence[str]) -> WeatherStates:
    """Return the table of these rows, each a mapping. An error begins with its row's place."""
    if not 1 <= len(rows) <= MAX_ROWS:
        raise InputError(f"it defines {len(rows):,} states. Give from 1 to {MAX_ROWS}.")
    checked: list[StateRow] = []
    for given, place in zip(rows, places, strict=True):
        with checks.located(f"{place}: "):
            row = _checked_row(checks.record(given, "the row", ("name",), (*LIMITS, "weather")))
            if row.name.lower() in (other.name.lower() for other in checked):
                raise InputError(f"the name {row.name!r} is used twice. Rename one of the states.")
            checked.append(row)
            if len(checked) == len(rows) and row.conditions:
                raise InputError(
                    f"the last row, {row.name!r}, has a condition. End with a row that has only a "
                    "name and a rate, to take all other reports."
                )
            if len(checked) < len(rows) and not row.conditions:
                raise InputError(
                    f"{row.name!r} has no condition, which only the last row may. Give it one, or "
                    "move it to the end."
                )
    return WeatherStates(tuple(checked))


def _checked_row(given: Mapping[str, Any]) -> StateRow:
    name = checks.text(given["name"], "the name")
    if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable() or name.isdigit():
        raise InputError(
            f"the name is {reprlib.repr(name)}. Use up to {_LONGEST_NAME} characters, and not a "
            "number alone, such as thunder."
        )
    limits = {
        key: checks.real_number(given[key], key, 0.01, most)
        for key, most in LIMITS.items()
        if key in given
    }
    codes = re.findall(r"[^\s,;]+", checks.text(given.get("weather", ""), "weather").upper())
    for code in codes:
        if not WEATHER_GROUP.fullmatch(code):
            raise InputError(
                f"{reprlib.repr(code)} is not a weather code. Use those of METAR reports, with "
                "spaces between, such as TS SN +RA FZRA."
            )
    return StateRow(name, weather=" ".join(codes), **limits)
