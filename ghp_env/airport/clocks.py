"""Airports' codes and time zones. An *instant* is a count of minutes since 1970 in UTC."""

import functools
import re
import reprlib
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any

import airportsdata

from ghp_env.errors import InputError
from ghp_env.instance import named_zone

# `airportsdata` lists only today's codes, but old schedules and reports keep theirs.
_FORMER_CODES = {"ISN": "America/Chicago", "PBI": "America/New_York", "PFN": "America/Chicago"}


@functools.cache
def _airports() -> dict[str, Any]:
    former = [{"lid": c, "icao": f"K{c}", "iata": c, "tz": tz} for c, tz in _FORMER_CODES.items()]
    known: list[Any] = [*airportsdata.load().values(), *former]
    return {airport[kind]: airport for kind in ("lid", "icao", "iata") for airport in known}


def airport_code(value: str) -> str:
    """The IATA code, if there is one."""
    code = str(value).strip().upper()
    if not re.fullmatch("[A-Z0-9]{2,8}", code):
        raise InputError(f"--airport is {reprlib.repr(value)}. Give a code such as EWR or KEWR.")
    return (_airports()[code]["iata"] or code) if code in _airports() else code


def aliases(code: str) -> set[str]:
    """The codes that files use for one airport."""
    if airport := _airports().get(code):
        return {code, airport["iata"], airport["icao"], airport["lid"]} - {""}
    return {code, f"K{code}"} if len(code) == 3 else {code}


class Zones:
    """The time zones that a user gave, and then those of `airportsdata`."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = {
            alias: named_zone(name, f"the time zone of {code}")
            for code, name in given.items()
            for alias in aliases(code.strip().upper())
        }

    def of(self, code: str) -> tzinfo | None:
        if code in self._given or not code or code not in _airports():
            return self._given.get(code)
        return named_zone(_airports()[code]["tz"], f"the time zone of {code}")


def zone_remedy(code: str) -> str:
    return f"Give its zone, as in --time-zone {code}=America/Chicago."


def instant(day: date, minutes: int, zone: tzinfo, fold: int = 0) -> int:
    """When a zone's clocks show `minutes` past a midnight; the second time, if `fold` is 1."""
    shown = datetime.combine(day, time(), zone) + timedelta(minutes=minutes)
    return int(shown.replace(fold=fold).timestamp() // 60)


def local(moment: int, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(60 * moment, zone)
