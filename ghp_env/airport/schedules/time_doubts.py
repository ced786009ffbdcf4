"""Whether flights' times, as they were read, could be those of real flights."""

import contextlib
import dataclasses
import re
import statistics
from datetime import UTC, tzinfo

from ghp_env.airport.clocks import instant, local
from ghp_env.airport.codes import kilometres, likely_minutes
from ghp_env.airport.schedules.flight_times import TIMES, Timer, Timing, origin_of
from ghp_env.airport.schedules.legs import ANY_DAY, Leg
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import UTC_WORD, Record
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.errors import InputError

# The shortest and the longest flight over a distance: fixed minutes, and km an hour.
_USUAL, _POSSIBLE = ((15, 900), (70, 680)), ((5, 1250), (90, 550))
_STRAY_SHARE = 0.02  # of flights, that a public file may have wrong
_NIGHT, _NIGHT_SHARE, _NIGHT_FLIGHTS = range(1, 5), 0.1, 5  # few airliners leave in these hours
_ODD_SHARE_IN_BTS = 0.1  # its times are local unless someone has changed them
_SAMPLE = 150  # rows on which other clocks are tried
_LONGEST_IN_HOURS = 18
_HALF_A_YEAR = 182 * cells.DAY
_ZONE_NAME = re.compile(r"(?<![A-Z])([ECMP][SD]?T|[CEW]ES?T|[BIJ]ST)(?![A-Z])")


def check_times(
    timer: Timer, timing: Timing, records: list[Record], given: tzinfo | None, tally: Tally
) -> None:
    """Warn if the times look misread. A wrong clock shows in several ways, but gets one warning.

    Other clocks are tried on `records`. `given` is the zone of `--clock`.
    """
    with contextlib.suppress(InputError):  # from a row that is not used
        if records and (
            doubt := _named_zone(timer, records[0])
            or _better_clock(timer, records, told=given is UTC or timer.layout.ignore_offsets)
            or _overruled_clock(timer, records, given)
        ):
            tally.warn(doubt)
            return
    _warn_of_durations(timer, timing.legs, tally)
    if timing.conflicts:
        tally.warn(
            "the departure time disagrees with the arrival minus the elapsed time, "
            f"which was used (line {listed(sorted(timing.conflicts), 5)})."
        )
    if timing.other_day and timer.day is not ANY_DAY:
        tally.warn(
            f"the date is taken to be on the clock of the times, so {len(timing.other_day):,} of "
            f"its flights leave on another local day than {timer.day} (line "
            f"{listed(sorted(timing.other_day), 5)}). If it is the local date, add "
            "--date-clock local; if it is in UTC, --date-clock utc."
        )


def _distance(origin: str | None, airport: str) -> float | None:
    """Return the km flown, or None if unknown or for a round trip, which may take any time."""
    return round(kilometres((origin or "").upper(), airport) or 0) or None


def _fits(leg: Leg, airport: str, limits: tuple[tuple[int, int], ...]) -> bool:
    if (distance := _distance(leg.origin, airport)) is None:
        return True
    least, most = (fixed + 60 * distance / speed for fixed, speed in limits)
    return least <= leg.arrival - leg.departure <= most


def _example(leg: Leg, airport: str) -> str:
    distance = _distance(leg.origin, airport) or 0
    return (
        f"line {leg.line} takes {leg.arrival - leg.departure:,} minutes for {distance:,} km from "
        f"{leg.origin}, where about {likely_minutes(distance):,} are usual"
    )


class _Trial:
    """Some rows, read on one choice of clocks. Sets are of lines."""

    def __init__(self, timer: Timer, records: list[Record]) -> None:
        timing, zones = timer.time(records), timer.clocks.zones
        self.durations = {leg.line: leg.arrival - leg.departure for leg in timing.legs}
        self.unusual = [leg for leg in timing.legs if not _fits(leg, timer.airport, _USUAL)]
        self.odd = {leg.line for leg in self.unusual} | timing.conflicts | set(timing.lost)
        self.at_night = sum(
            local(leg.departure, zones.of(leg.origin or "") or UTC).hour in _NIGHT
            for leg in timing.legs
        )

    def duration_fault(self, other: "_Trial", airport: str) -> str | None:
        """Return what is wrong with this trial's durations and right with the other's, or None."""
        moved = {line for line, _ in self.durations.items() ^ other.durations.items()}
        moved |= self.odd ^ other.odd
        ours, theirs = len(self.odd & moved), len(other.odd & moved)
        if moved and 2 * ours >= len(moved) and 4 * theirs <= ours:
            leg = next((leg for leg in self.unusual if leg.line in moved), None)
            if leg is None:
                return "its flights' departures, arrivals and durations do not fit each other"
            return f"its durations do not fit the distances: {_example(leg, airport)}"
        return None

    def night_fault(self, other: "_Trial") -> str | None:
        many = max(_NIGHT_FLIGHTS, _NIGHT_SHARE * len(self.durations), 4 * other.at_night)
        if self.at_night < many or len(other.odd) > len(self.odd):
            return None
        share = self.at_night / len(self.durations)
        return f"{share:.0%} of its flights would leave between 01:00 and 05:00 local time"


def _better_clock(timer: Timer, records: list[Record], told: bool) -> str | None:
    """Return a warning if the flights make more sense all on local clocks, or all on one.

    Freighters do leave at night, so that is no fault once the user has `told` us the clock.
    """
    layout, clocks = timer.layout, timer.clocks
    placed = [record for record in records if _distance(origin_of(record), timer.airport)]
    sample = placed[:: len(placed) // _SAMPLE + 1]
    if not sample:
        return None
    ours = _Trial(timer, sample)
    if layout.surely_bts and len(ours.odd) <= _ODD_SHARE_IN_BTS * len(sample):
        return None
    if not ours.odd and ours.at_night < _NIGHT_FLIGHTS:
        return None
    on_local = dataclasses.replace(
        timer,
        layout=dataclasses.replace(layout, ignore_offsets=True),
        clocks=clocks._replace(columns={}),
        one_clock=False,
    )
    in_utc = dataclasses.replace(timer, clocks=clocks._replace(columns=dict.fromkeys(TIMES, UTC)))
    if any(layout.clock(role) or layout.own_clock(sample[0], role) for role in layout.timed_roles):
        as_local = (
            "They look like local times that are wrongly marked as UTC or with an offset. "
            "If so, add --ignore-offsets, and no --clock"
        )
    else:
        as_local = "They look like local times. If so, leave out --clock and --departure-clock"
    as_one = (
        "Its times look as if all are on one clock. If so, add --clock utc, --clock ZONE, or "
        f"--departure-clock destination for that of {timer.airport}"
    )
    for reading, remedy, denial in (
        (on_local, as_local, "if they are in UTC, --clock utc"),
        (in_utc, as_one, "if they are local, --ignore-offsets"),
    ):
        theirs = _Trial(reading, sample)
        if fault := ours.duration_fault(theirs, timer.airport):
            return f"{fault}. {remedy}."
        if not told and (fault := ours.night_fault(theirs)):
            return f"{fault}. {remedy}; {denial}."
    return None


def _overruled_clock(timer: Timer, records: list[Record], given: tzinfo | None) -> str | None:
    if given in (None, UTC):
        return None
    roles = list(filter(timer.layout.has, timer.layout.timed_roles))
    if not all(timer.layout.own_clock(row, role) == UTC for row in records for role in roles):
        return None
    return (
        "--clock changes nothing, as every time is marked as UTC. If those marks are wrong, add "
        "--ignore-offsets; if not, leave out --clock."
    )


def _named_zone(timer: Timer, record: Record) -> str | None:
    layout, table = timer.layout, timer.layout.table
    roles = [layout.timing(end) for end in ("departure", "arrival") if layout.gives(end)]
    hinted = any(table.stated_clock(role) for role in ("date", *roles))
    hinted |= bool(UTC_WORD.search(table.title) or table.unread(UTC_WORD.fullmatch))
    names = [
        name
        for role in roles
        if "local" not in (name := table.name(role)).lower()
        and (hinted or (_ZONE_NAME.search(name) and not timer.one_clock))
        and not (role in timer.clocks.columns or layout.own_clock(record, role))
    ]
    if not names or layout.ignore_offsets:
        return None
    return (
        f"the column {names[0]} is read on its airport's own clock, though the file names a zone. "
        "If all times are on one clock, add --clock utc or --clock ZONE; if they are local, "
        "--ignore-offsets."
    )


def _warn_of_durations(timer: Timer, legs: list[Leg], tally: Tally) -> None:
    table, name = timer.layout.table, timer.layout.table.name("elapsed")
    odd = [leg for leg in legs if not _fits(leg, timer.airport, _POSSIBLE)]
    padded = name and table.holds(table.columns["elapsed"], re.compile(r"0\d[0-5]\d").fullmatch)
    median = statistics.median([leg.arrival - leg.departure for leg in legs] or [cells.DAY])
    if name and median <= _LONGEST_IN_HOURS:
        tally.warn(
            f"most flights last {_LONGEST_IN_HOURS} minutes or less, going by the column {name}. "
            f"If it is in hours, head it '{name} (hours)'."
        )
    elif padded and not re.search("mm|min", name.lower()):
        tally.warn(
            f"the column {name} is read as minutes. If 0130 means 1:30, head it '{name} (hhmm)'."
        )
    elif len(odd) > _STRAY_SHARE * len(legs):
        unit = f"If {name} is not in minutes, end its heading in (hhmm) or (hours). " * bool(name)
        tally.warn(
            f"the durations of {len(odd):,} of its {len(legs):,} flights do not fit the distances: "
            f"{_example(odd[0], timer.airport)}. {unit}Check that the origins and times are those "
            "of the last leg (--column), and their clocks (--clock, --time-zone)."
        )
    elif odd:
        tally.notes.append(
            f"Flights whose duration does not fit the distance: {len(odd):,}; "
            f"{_example(odd[0], timer.airport)}."
        )


def warn_if_season_matters(timer: Timer, legs: list[Leg], tally: Tally) -> None:
    """Warn if the flights of a schedule with no date would have other times in another season."""
    zones, home = timer.clocks.zones, timer.clocks.home or UTC

    def differences(code: str) -> set[int]:
        zone, seasons = zones.of(code) or home, (0, _HALF_A_YEAR)
        return {instant(ANY_DAY, at, zone) - instant(ANY_DAY, at, home) for at in seasons}

    origins = sorted({leg.origin for leg in legs if leg.origin and not timer.one_clock})
    if set(timer.clocks.columns.values()) - {home}:
        tally.warn("it has no date, so its times go onto January's local clock. Give --date.")
    elif shifting := [code for code in origins if len(differences(code)) > 1]:
        tally.warn(
            f"the time difference to {listed(shifting)} depends on the date, and January's was "
            "used. Give --date."
        )
