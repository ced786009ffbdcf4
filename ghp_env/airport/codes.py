"""Airports by their IATA, ICAO and FAA codes, from the `airportsdata` package."""

import functools
import math
import re
import reprlib
from typing import Any

import airportsdata

from ghp_env.errors import InputError

Airport = dict[str, Any]

# `airportsdata` lists only today's codes, but old schedules and reports keep theirs.
_CLOSED = {"ISN": (48.18, -103.64), "PFN": (30.21, -85.68)}
_RENAMED = (
    {"PBI", "KPBI", "DJT", "KDJT"},
    {"LIM", "SPIM", "SPJC"},
    {"FRU", "UAFM", "BSZ", "UCFM"},
    {"KIV", "RMO", "LUKK"},
    {"SXF", "BER", "EDDB"},
    {"TSE", "NQZ", "UACC"},
)
_US_TERRITORIES = {"AS", "GU", "MP", "PR", "VI"}
_EARTH_RADIUS = 6371  # km
FIXED_MINUTES, KM_AN_HOUR = 40, 800  # of a flight, gate to gate


@functools.cache
def _listed() -> list[Airport]:
    both = {"tz": "America/Chicago", "country": "US"}
    closed = [
        both | {"lid": code, "icao": f"K{code}", "iata": code, "name": code, "lat": lat, "lon": lon}
        for code, (lat, lon) in _CLOSED.items()
    ]
    known: list[Any] = [*airportsdata.load().values(), *closed]
    return known


@functools.cache
def _by_code() -> dict[str, Airport]:
    found = {airport[kind]: airport for kind in ("lid", "icao", "iata") for airport in _listed()}
    for codes in _RENAMED:
        found |= dict.fromkeys(codes, next(found[c] for c in sorted(codes) if c in found))
    del found[""]
    return found


@functools.cache
def _by_faa_code() -> dict[str, Airport]:
    return {airport["lid"]: airport for airport in _listed() if airport["lid"]}


def find(code: str) -> Airport | None:
    """Return a code's airport. Three letters are IATA's code if they can be, else the FAA's."""
    return _by_code().get(code)


@functools.cache
def _cities() -> set[str]:
    return {airport.get("city", "").casefold() for airport in _listed() if airport["iata"]} - {""}


def names_airports(cell: str) -> bool:
    """Return whether a cell names an airport, as `Chicago (ORD)` or `Chicago, IL`, or a route."""
    names = re.split(r" ?[-/>] ?", re.sub(r".*\((\w+)\)$", r"\1", cell).partition(",")[0])
    return all((name.isalpha() and find(name)) or name.casefold() in _cities() for name in names)


def airport_code(value: str) -> str:
    """Return the airport's IATA code if it has one, and otherwise the given code in capitals."""
    code = str(value).strip().upper()
    if not re.fullmatch("[A-Z0-9]{2,8}", code):
        raise InputError(f"--airport is {reprlib.repr(value)}. Give a code such as EWR or KEWR.")
    airport = find(code)
    return (airport and airport["iata"]) or code


def aliases(code: str) -> set[str]:
    """Return all the codes that files use for one airport."""
    if airport := find(code):
        own = {code, airport["iata"], airport["icao"], airport["lid"]} - {""}
        return own.union(*(codes for codes in _RENAMED if code in codes))
    return {code, f"K{code}"} if len(code) == 3 else {code}


def as_faa_means_it(code: str) -> str:
    """Return the code, or if the FAA means another airport by it, that airport's ICAO code."""
    theirs = _by_faa_code().get(code)
    return theirs["icao"] if theirs and theirs is not find(code) else code


def namesake_note(code: str, meant: str) -> list[str]:
    """Return a note on which of two airports a code was taken for; none if it names only one."""
    both = [find(code), find(as_faa_means_it(code))]
    taken, other = both if find(meant) is both[0] else both[::-1]
    if taken is None or other is None or taken is other:
        return []
    return [
        f"{code} is taken to be {taken['name']} ({taken['icao']}, {taken['tz']}). "
        f"For {other['name']}, give --airport {other['icao']}."
    ]


@functools.cache
def _countries_by_prefix() -> dict[str, str]:
    """Return the country of each two-letter ICAO prefix that belongs to only one."""
    countries: dict[str, set[str]] = {}
    for airport in _listed():
        if airport["iata"] and airport["icao"].isalpha():
            countries.setdefault(airport["icao"][:2], set()).add(airport["country"])
    return {prefix: found.pop() for prefix, found in countries.items() if len(found) == 1}


def country(code: str) -> str | None:
    """Return an airport's country, if known. US territories count as the United States."""
    if airport := find(code):
        found = airport["country"]
    else:
        found = _countries_by_prefix().get(code[:2]) if re.fullmatch("[A-Z]{4}", code) else None
    return "US" if found in _US_TERRITORIES else found


def kilometres(one: str, other: str) -> float | None:
    """Return the great-circle distance between two airports, or None if either is unknown."""
    start, end = find(one), find(other)
    if start is None or end is None:
        return None
    a, b, across = map(math.radians, (start["lat"], end["lat"], start["lon"] - end["lon"]))
    cosine = math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(across)
    return _EARTH_RADIUS * math.acos(max(-1, min(1, cosine)))


def likely_minutes(distance: float) -> int:
    return round(FIXED_MINUTES + 60 * distance / KM_AN_HOUR)
