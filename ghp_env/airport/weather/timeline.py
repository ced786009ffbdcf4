"""A history once it is read: which of its days count, and which row holds at each instant."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, date, tzinfo

import numpy as np
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.airport.clocks import instant, local, zone_remedy
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.reading import Reading
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather.chain import MAX_RATE
from ghp_env.core.model import Floats, Longs
from ghp_env.errors import InputError

DEFAULT_MAX_GAP = 2.0  # hours
UNKNOWN = -1

Dates = Collection[date | str] | date | str


@dataclass(frozen=True)
class History:
    basis: str  # `weather` or `rates`
    times: Longs  # instants, ascending
    values: Floats  # weather states, or landings an hour
    hazards: Floats  # for each row: the gust or wind in knots, and whether it has thunder
    zone: tzinfo | None  # the airport's
    dated: bool  # False if the months are unknown
    tally: Tally
    airport: str
    reading: Reading
    rate_doubt: str | None  # to be warned of by those who use the rates
    blanks: tuple[int, ...] = ()  # the instants at which excluded days begin and end, in turn
    left_out: str | None = None  # what `without` took out, in words

    def day(self, index: int) -> date:
        return local(int(self.times[index]), self.zone or UTC).date()

    def between(self, first: date | None, last: date | None) -> "History":
        """Return the history of only the local days from `first` to `last`, both included."""
        if first is None and last is None:
            return self
        zone = self.require_calendar("--first-day or --last-day", self.airport)
        start, end = (
            instant(first or self.day(0), 0, zone),
            instant(last or self.day(-1), cells.DAY, zone),
        )
        chosen = (start <= self.times) & (self.times < end)
        if not chosen.any():
            raise InputError(
                f"{self.tally.file}: it runs from {self.day(0)} to {self.day(-1)}, and has no row "
                "on the chosen days. Check --first-day and --last-day."
            )
        return self._only(chosen, "outside the chosen days")

    def _only(self, chosen: NDArray[np.bool_], reason: str) -> "History":
        if not chosen.any():
            raise InputError(f"{self.tally.file}: every row is {reason}. Leave out less.")
        self.tally.skip(reason, int((~chosen).sum()))
        kept = {name: getattr(self, name)[chosen] for name in ("times", "values", "hazards")}
        return dataclasses.replace(self, **kept)

    def without(self, exclude: Dates, missing_rate: float | None) -> "History":
        """Return the history as if some local days, and the rows of one rate, were not recorded."""
        named = exclude.split(",") if isinstance(exclude, str) else exclude
        named = [named] if isinstance(named, date) else named
        days = sorted({cells.iso_date(str(day).strip(), "a day in --exclude") for day in named})
        left, words = self, []
        if days:
            zone = self.require_calendar("--exclude", self.airport)
            if outside := [day for day in days if not self.day(0) <= day <= self.day(-1)]:
                self.tally.warn(
                    f"it runs from {self.day(0)} to {self.day(-1)}, so --exclude "
                    f"{listed(outside, 3)} leaves nothing out. Check the dates."
                )
            edges = [instant(day, minutes, zone) for day in days for minutes in (0, cells.DAY)]
            left = dataclasses.replace(self, blanks=tuple(edges))
            left = left._only(~left._is_blank(self.times), "on an excluded day")
            words.append(listed(days, 20))
        if missing_rate is not None:
            rate = checks.real_number(missing_rate, "--missing-rate", 0, MAX_RATE)
            if self.basis != "rates":
                raise InputError(
                    f"{self.tally.file}: it gives weather, and --missing-rate is for recorded "
                    "rates. Leave that out."
                )
            if rate not in self.values:
                self.tally.warn(f"no row has the rate {rate:g}. Check --missing-rate.")
            left = left._only(left.values != rate, "with the missing rate")
            words.append(f"every rate of {rate:g}")
        return dataclasses.replace(left, left_out=" and ".join(words) or None)

    def _is_blank(self, instants: Longs) -> NDArray[np.bool_]:
        return np.searchsorted(self.blanks, instants, side="right") % 2 == 1

    def latest(self, instants: Longs, period: int, max_gap: float) -> tuple[Longs, Longs]:
        """Return the latest row at each instant, and the number of its stretch between gaps.

        Inside a gap, outside the history and on excluded days, the row is UNKNOWN.
        """
        limit = 60 * checks.positive_number(max_gap, "--max-gap")
        ends_stretch = np.append(np.diff(self.times) > limit, True)
        rows = np.searchsorted(self.times, instants, side="right") - 1
        stale = ends_stretch[rows] & (instants - self.times[rows] >= period)
        stretches = np.cumsum(ends_stretch) - ends_stretch
        stale |= self._is_blank(instants)  # even if `max_gap` would bridge the day
        return np.where(stale, UNKNOWN, rows), stretches[rows]

    def require_calendar(self, purpose: str, airport: str) -> tzinfo:
        if not self.dated:
            raise InputError(
                f"{self.tally.file}: bare reports do not say their month, which {purpose} needs. "
                "Give that of the earliest one as --first-month YYYY-MM."
            )
        if self.zone is None:
            raise InputError(f"{purpose} needs the time zone of {airport}. {zone_remedy(airport)}")
        return self.zone
