"""Airports' time zones. An *instant* is a count of minutes since 1970 in UTC."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from ghp_env.airport.codes import aliases, find
from ghp_env.airport.tables.cells import EPOCH
from ghp_env.errors import InputError
from ghp_env.instance import named_zone


class Zones:
    """The time zones that a user gave, and then those of `airportsdata`."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = {
            alias: named_zone(name, f"the time zone of {code}")
            for code, name in given.items()
            for alias in aliases(code.strip().upper())
        }

    def given(self, code: str) -> tzinfo | None:
        return self._given.get(code)

    def of(self, code: str) -> tzinfo | None:
        if code in self._given:
            return self._given[code]
        airport = find(code)
        name = airport["tz"] if airport else None
        return named_zone(name, f"the time zone of {code}") if name else None


def given_clock(clock: str | None, home: tzinfo | None, airport: str) -> tzinfo | None:
    """Return the time zone that `--clock` names, or None if the flag is not given."""
    if clock is None or clock.lower() == "utc":
        return UTC if clock else None
    if clock.lower() != "local":
        return named_zone(clock, "--clock")
    if home is None:
        raise InputError(f"the time zone of {airport} is unknown. {zone_remedy(airport)}")
    return home


def zone_remedy(code: str) -> str:
    return f"Give its zone, as in --time-zone {code}=America/Chicago."


def instant(day: date, minutes: int, zone: tzinfo, fold: int = 0) -> int:
    """Return the instant when clocks show `minutes` past midnight; the second if `fold` is 1."""
    shown = datetime.combine(day, time(), zone) + timedelta(minutes=minutes)
    return int(shown.replace(fold=fold).timestamp() // 60)


def local(moment: int, zone: tzinfo) -> datetime:
    # On Windows, `fromtimestamp` fails before 1970.
    return (EPOCH + timedelta(minutes=moment)).astimezone(zone)
