"""What `advise` returns."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from experiments.advice.forecast import ForecastRow
from experiments.advice.programme import Hour
from experiments.display.clock import clock_times
from ghp_env import Instance, Situation
from ghp_env.airport.tables.reading import Reading
from ghp_env.core.model import Floats
from oracle.proof import CostAndBound


class LikelyDeparture(NamedTuple):
    """Percentiles of the period in which a flight leaves. From the horizon on, it is too late."""

    place: int  # in the day's flights
    p10: int
    p50: int
    p90: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Advice(CostAndBound):
    """Who should leave, and what the rest of the day is expected to cost.

    Attributes:
        situation: The present, as understood. `situation.rest` is the rest of the day's instance.
        policy: The name of the policy that was asked.
        release: The places of the flights that should leave in `situation.next_departures`.
        hold: The places of those that are due by then, and should stay.
        cost: The expected cost of holds from now on, and of air queues from the next period on.
        kind: Whether `cost` is `exact`, or an `estimate` with the 95% half-width `ci95`.
        lower_bound: Proven to be at most that cost under any policy, or None.
        no_hold_cost: The exact cost if every flight leaves as soon as it can; None if out of reach.
        flights: The likely departure of each flight that has neither left nor been cancelled.
        arrivals: [periods from now]: the mean number of flights that arrive under the policy.
        episodes: How many sampled paths `flights` and `arrivals` are estimated from.
        note: Anything that limits the policy here.
        programme: The arrivals in each clock hour ahead.
        forecast: The rows of the forecast that apply, as understood. `situation` has them built in.
        unforecast: The whole day without the forecast.
        reading: How a status file was read.
    """

    situation: Situation
    policy: str
    release: list[int]
    hold: list[int]
    cost: float
    kind: str
    ci95: float
    lower_bound: float | None
    no_hold_cost: float | None
    flights: list[LikelyDeparture]
    arrivals: Floats
    episodes: int
    note: str | None
    programme: list[Hour]
    forecast: list[ForecastRow]
    unforecast: Instance
    reading: Reading | None

    def summary(self) -> dict[str, Any]:
        """Return the advice as a dict that is ready for JSON."""
        now, keys = self.situation, ("index", *LikelyDeparture._fields[1:])
        return {
            "instance": now.day.name,
            "period": now.period,
            "time": clock_times(now.day, now.period)[0] or None,
            "state": now.state,
            "air_queue": now.air_queue,
            **{name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON},
            "flights": [dict(zip(keys, flight, strict=True)) for flight in self.flights],
            "programme": [hour._asdict() for hour in self.programme],
            "forecast": [
                {"from": row.first, "until": row.until, "rate": row.rate, "chance": row.chance}
                for row in self.forecast
            ],
            "reading": self.reading and asdict(self.reading),
        }


_NOT_IN_JSON = ("situation", "arrivals", "unforecast")
