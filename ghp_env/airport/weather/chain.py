"""A capacity chain apart from any schedule: rates an hour, and transitions by local time."""

import math
import reprlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from fractions import Fraction
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.airport.weather.state_table import FLIGHT_CATEGORIES, WeatherStates
from ghp_env.capacity import MAX_STATES, Capacity
from ghp_env.core.model import Floats, Longs, read_only
from ghp_env.errors import InputError

WEATHER_STATES = FLIGHT_CATEGORIES.names
SEASONS = ("winter", "spring", "summer", "autumn")  # winter is December to February
BASES = ("weather", "rates")
MAX_RATE = 10_000
HIGHEST_REAL_RATE = 170  # landings an hour; the busiest airports declare about 130
DEFAULT_PERIOD_MINUTES = 15
_DEFAULT_TRANSITION = [[0.990, 0.009, 0.001], [0.075, 0.890, 0.035], [0.005, 0.055, 0.940]]
_ABBREVIATIONS = {"vmc": 0, "vfr": 0, "mvmc": 1, "mvfr": 1, "imc": 2, "ifr": 2}


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain:
    """Each airport state's landings an hour, and the chances of moving between the states.

    `transition` is indexed by season (1 or 4), local hour (1 or 24), state and next state.
    `basis` says whether the states are kinds of `weather`, or groups of recorded `rates`. The kinds
    are visual, marginal and instrument, unless `conditions` has the user's own.
    """

    rates: tuple[float, ...]
    transition: Floats
    period_minutes: int
    basis: str = "weather"
    airport: str | None = None
    first_day: date | None = None  # of the history that it was fitted to
    last_day: date | None = None
    conditions: WeatherStates | None = None
    left_out: str | None = None  # what the fit took as not recorded, in words

    def __post_init__(self) -> None:
        checks.one_of(self.basis, "basis", BASES)
        own = self.conditions
        rates = check_rates(self.rates, "rates" if own else self.basis, "rates")
        if own and (self.basis != "weather" or len(own.rows) != len(rates)):
            raise InputError("conditions need the basis weather, and one row for each rate.")
        object.__setattr__(self, "rates", rates)
        object.__setattr__(self, "period_minutes", check_period(self.period_minutes))
        object.__setattr__(self, "transition", _matrices(self.transition, len(self.rates)))
        for name in ("airport", "left_out"):
            if getattr(self, name) is not None:
                checks.text(getattr(self, name), name)

    @property
    def states(self) -> tuple[str, ...]:
        if self.basis == "weather":
            return (self.conditions or FLIGHT_CATEGORIES).names
        return tuple(f"rate-{rate:g}" for rate in self.rates)

    @property
    def source(self) -> str:
        """How the chain was fitted, in words."""
        seasons, hours = self.transition.shape[:2]
        by = " and ".join(["season"] * (seasons > 1) + ["hour"] * (hours > 1))
        history = "arrival rates" if self.basis == "rates" else "weather reports"
        days = f" of {self.first_day} to {self.last_day}" if self.first_day else ""
        less = f", less {self.left_out}" if self.left_out else ""
        return f"a chain fitted{f' by {by}' * bool(by)} to the {history}{days}{less}"


def _matrices(value: Any, states: int) -> Floats:
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        array = np.empty(0)
    if array.shape not in [(s, h, states, states) for s in (1, 4) for h in (1, 24)]:
        raise InputError(
            f"transition has the shape {array.shape}. Give 1 or 4 seasons, each of 1 or 24 hours, "
            f"each a {states} by {states} matrix."
        )
    checked = []
    for season, hours in enumerate(array):
        try:
            checked.append(Capacity([0] * states, hours.tolist()).transition)
        except InputError as error:
            message = str(error).replace("capacity.transition", f"transition[{season}]")
            raise InputError(message) from None
    return read_only(np.array(checked))


def check_rates(rates: Any, basis: str, field: str = "--rates") -> tuple[float, ...]:
    counts = [len(WEATHER_STATES)] if basis == "weather" else range(1, MAX_STATES + 1)
    if not isinstance(rates, list | tuple | np.ndarray) or len(rates) not in counts:
        wanted = "visual, marginal and instrument weather" if basis == "weather" else "each state"
        raise InputError(
            f"{field} is {reprlib.repr(rates)}. Give landings an hour in {wanted}, like 48,40,32."
        )
    checked = tuple(checks.real_number(rate, f"a rate in {field}", 0, MAX_RATE) for rate in rates)
    if not any(checked):
        raise InputError(f"{field} are all 0, so nothing could land. Give landings an hour.")
    return checked


def warn_if_rising(rates: Sequence[float]) -> None:
    if list(rates) != sorted(rates, reverse=True):
        warnings.warn(
            "--rates gives worse weather a higher rate. The order is visual, marginal, instrument.",
            stacklevel=2,
        )


def too_high(rate: float) -> str:
    return (
        f"no airport lands {rate:g} flights an hour. Such a rate may count departures too, or a "
        "longer time."
    )


def check_period(minutes: Any) -> int:
    period = checks.whole_number(minutes, "the period in minutes", 1, 1440)
    if 1440 % period:
        raise InputError(
            f"periods of {period} minutes do not line up with the clock. "
            "Use a length that divides a day, such as 5, 15 or 60."
        )
    return period


def default_chain(rates: Sequence[float], period_minutes: int) -> Chain:
    """Return the default chain. Its matrix has round figures like Newark's, for a quarter hour.

    Other periods get the matching power of that matrix.
    """
    matrix = np.array(_DEFAULT_TRANSITION)
    if period_minutes != DEFAULT_PERIOD_MINUTES:
        from scipy.linalg import fractional_matrix_power

        matrix = fractional_matrix_power(matrix, period_minutes / DEFAULT_PERIOD_MINUTES).real
    checked = check_rates(rates, "weather")
    warn_if_rising(checked)
    return Chain(rates=checked, transition=matrix[None, None], period_minutes=period_minutes)


def state_index(chain: Chain, state: int | str) -> int:
    names = {name.lower(): index for index, name in enumerate(chain.states)}
    names |= {str(index): index for index in range(len(chain.states))}
    names |= _ABBREVIATIONS if chain.states == WEATHER_STATES else {}
    return names[checks.one_of(str(state).lower(), "--initial-state", names)]


def season_of(month: Any) -> Any:
    return month % 12 // 3


def matrices_at(chain: Chain, times: Sequence[datetime]) -> Floats:
    """Return the transition matrix out of the period that starts at each local time."""
    seasons, hours = chain.transition.shape[:2]
    return chain.transition[
        [season_of(time.month) % seasons for time in times], [time.hour % hours for time in times]
    ]


def spread_rates(rates: Sequence[float], period_minutes: int, first: int, count: int) -> Longs:
    """Return whole landings by period and state, for `count` periods from the day's `first`.

    The running total is rounded down, and not each period, so 30 an hour is 7, 8, 7, 8.
    """
    shares = [Fraction(rate).limit_denominator(10_000) * period_minutes / 60 for rate in rates]
    totals = [[math.floor(share * n) for share in shares] for n in range(first, first + count + 1)]
    return np.diff(totals, axis=0).astype(np.int64)
