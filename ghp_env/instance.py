"""A problem instance: immutable, and valid from the moment that it exists."""

import contextlib
import functools
import reprlib
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.capacity import Capacity
from ghp_env.core.model import Floats, Ints, Model, read_only
from ghp_env.errors import InputError

MAX_HORIZON = 100_000
MAX_FLIGHTS = 500_000
MAX_COST = 1e9
MAX_PRICES = 10_000
MAX_CLASSES = 20  # of flights with one ground factor
FACTORS = 1e-6, 1e6  # the least and the most
MAX_TABLE_CELLS = 50_000_000
UNDATED_YEAR = 1000  # of a start that is only a time of day
LABELS = ("id", "carrier", "origin")

Prices = float | Sequence[float]


@dataclass(frozen=True, slots=True)
class Flight:
    """A flight's scheduled departure period and its duration in periods.

    An exempt flight leaves on schedule and only uses capacity. In the rest of a day, a flight may
    already have `waited` some periods by its `departure`. Those count towards its longest hold and
    its price, but are not billed. An exempt flight that is in the air at the start has `flown` some
    periods before period 0, and its `duration` is what is left. Its `ground_factor` multiplies
    each of its ground prices.
    """

    departure: int
    duration: int
    exempt: bool = False
    id: str | None = None
    carrier: str | None = None
    origin: str | None = None
    waited: int = 0
    flown: int = 0
    ground_factor: float = 1.0

    def __post_init__(self) -> None:
        keep = functools.partial(object.__setattr__, self)
        keep("departure", checks.whole_number(self.departure, "departure", 0, MAX_HORIZON - 1))
        keep("duration", checks.whole_number(self.duration, "duration", 1, MAX_HORIZON))
        if not isinstance(self.exempt, bool | np.bool_):
            raise InputError(f"exempt is {reprlib.repr(self.exempt)}. Use true or false.")
        keep("exempt", bool(self.exempt))
        keep("waited", checks.whole_number(self.waited, "waited", 0, MAX_HORIZON))
        keep("flown", checks.whole_number(self.flown, "flown", 0, MAX_HORIZON))
        keep("ground_factor", checks.real_number(self.ground_factor, "ground_factor", *FACTORS))
        if self.flown and (self.departure or not self.exempt):
            raise InputError("flown is for an exempt flight whose departure is 0. Remove it.")
        for name in LABELS:
            if (label := getattr(self, name)) is not None:
                keep(name, str(label) if type(label) is int else checks.text(label, name))

    def __setstate__(self, values: Sequence[Any]) -> None:
        Flight.__init__(self, *values)  # older pickles have fewer


@dataclass(frozen=True, kw_only=True)
class Instance:
    """A schedule, a capacity chain and the two delay costs, over the periods 0 to `horizon`.

    `start` is the local time of period 0, in ISO 8601, and `time_zone` is the IANA name of that
    clock. Use `dataclasses.replace` for a variant.

    Four optional *rules* bring the model closer to practice. No flight leaves more than `max_hold`
    periods late. The decision in period `t` settles who leaves in `t + notice`. As a list,
    `ground_cost` prices a flight's first, second, ... period on the ground, and `air_cost` the
    first, second, ... flight in the air queue. Lists never fall, and their last entry repeats.
    """

    name: str = "instance"
    horizon: int
    capacity: Capacity
    flights: Sequence[Flight] = field(repr=False)
    ground_cost: Prices = 1.0
    air_cost: Prices = 3.0
    max_hold: int | None = None
    notice: int = 0
    start: str | None = None
    period_minutes: int | None = None
    airport: str | None = None
    time_zone: str | None = None

    def __post_init__(self) -> None:
        keep = functools.partial(object.__setattr__, self)
        checks.text(self.name, "name")
        keep("horizon", checks.whole_number(self.horizon, "horizon", 1, MAX_HORIZON))
        keep("ground_cost", checked_prices(self.ground_cost, "costs.ground"))
        keep("air_cost", checked_prices(self.air_cost, "costs.air"))
        keep("notice", checks.whole_number(self.notice, "notice", 0, self.horizon))
        if self.max_hold is not None:
            keep("max_hold", checks.whole_number(self.max_hold, "max_hold", 0, MAX_HORIZON))
        if self.period_minutes is not None:
            keep(
                "period_minutes",
                checks.whole_number(self.period_minutes, "period_minutes", 1, 1440),
            )
        if self.start is not None:
            _parse_start(checks.text(self.start, "start"))
        if self.airport is not None:
            checks.text(self.airport, "airport")
        if self.time_zone is not None:
            named_zone(self.time_zone, "time_zone")
        if not isinstance(self.capacity, Capacity):
            raise InputError(
                "capacity is not a Capacity. Use ghp_env.Capacity(levels, transition)."
            )
        self.capacity.check_horizon(self.horizon)
        keep("flights", tuple(self.flights))
        self._check_flights()
        self._check_size()

    def _check_flights(self) -> None:
        check_flight_count(len(self.flights))
        for index, flight in enumerate(self.flights):
            if not isinstance(flight, Flight):
                raise InputError(f"flights[{index}] is not a Flight. Use ghp_env.Flight(...).")
            if flight.departure >= self.horizon:
                raise InputError(
                    f"flights[{index}].departure is {flight.departure}, but the last period for "
                    f"leaving is horizon - 1 = {self.horizon - 1}. Move it or raise the horizon."
                )
            if flight.waited and (flight.exempt or flight.departure != self.notice):
                raise InputError(
                    f"flights[{index}] has waited, so the first decision settles whether it waits "
                    f"on. Make its departure the notice, {self.notice}, and do not exempt it."
                )

        if (classes := len(set(self.ground_factors))) > MAX_CLASSES:
            raise InputError(
                f"the flights have {classes:,} different ground factors, over the limit of "
                f"{MAX_CLASSES}. Round them to fewer; three classes are usually enough."
            )

    def _check_size(self) -> None:
        states = self.capacity.states
        reach = min(self.durations[-1] + self.notice, self.horizon)
        width = max(states, len(self.durations), reach)
        check_table_size((self.horizon + longest_wait(self)) * states * width)

    @property
    def rules(self) -> dict[str, Any]:
        """The rules in force, by the name of their field. Empty in the paper's model."""
        lists = {name: getattr(self, name) for name in ("ground_cost", "air_cost")}
        rules: dict[str, Any] = {"max_hold": self.max_hold, "notice": self.notice or None}
        rules |= {name: prices for name, prices in lists.items() if isinstance(prices, tuple)}
        return {name: value for name, value in rules.items() if value is not None}

    def can_hold(self, flight: Flight) -> bool:
        """Return whether a flight can be held: it is not exempt, and notice can still reach it."""
        return not flight.exempt and flight.departure >= self.notice

    @functools.cached_property
    def durations(self) -> tuple[int, ...]:
        """Each group's duration, ascending. With ground factors, a duration may repeat."""
        return tuple(duration for duration, _ in groups_of(self))

    @functools.cached_property
    def ground_factors(self) -> tuple[float, ...]:
        """Each group's ground factor, ascending within a duration."""
        return tuple(factor for _, factor in groups_of(self))

    @functools.cached_property
    def model(self) -> Model:
        """The instance as read-only arrays for compiled code. Internal: its fields may change."""
        return _build_model(self)

    def __getstate__(self) -> dict[str, Any]:
        # Unpickled arrays would be writable, so the model is built again instead.
        return {item.name: getattr(self, item.name) for item in fields(self)}


def groups_of(instance: Instance) -> list[tuple[int, float]]:
    """Return each group's duration and factor. If no flight can be held, one group is empty."""
    free = {(f.duration, f.ground_factor) for f in instance.flights if not f.exempt}
    return sorted(free) or [(1, 1.0)]


def has_factors(instance: Instance) -> bool:
    """Return whether any flight that is not exempt has a ground factor other than 1."""
    return set(instance.ground_factors) != {1.0}


def group_labels(instance: Instance) -> list[str]:
    """Return each group's duration, with any factor as in `3@1.5`."""
    shown = has_factors(instance)
    return [f"{duration}{f'@{factor:.3g}' * shown}" for duration, factor in groups_of(instance)]


def checked_prices(value: Any, field: str) -> float | tuple[float, ...]:
    """Return checked prices: one number, or a tuple that rises. A flat list becomes one number."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return checks.real_number(value, field, 0, MAX_COST)
    if not 0 < len(value) <= MAX_PRICES:
        raise InputError(f"{field} has {len(value):,} prices. Give from 1 to {MAX_PRICES:,}.")
    prices = [checks.real_number(v, f"{field}[{i}]", 0, MAX_COST) for i, v in enumerate(value)]
    for index in 1 + np.flatnonzero(np.diff(prices) < 0):
        raise InputError(
            f"{field}[{index}] is {prices[index]:g}, below the {prices[index - 1]:g} before it. "
            "Give prices that never fall."
        )
    return tuple(prices) if prices[-1] > prices[0] else prices[0]


def _steps(prices: Floats) -> Floats:
    after = np.flatnonzero(rises := np.diff(prices))
    return read_only(np.column_stack((after + 1.0, rises[after])))


def longest_wait(instance: Instance) -> int:
    """Return the most periods that a flight has waited before the start."""
    return max((flight.waited for flight in instance.flights), default=0)


def _build_model(instance: Instance) -> Model:
    horizon, states, notice = instance.horizon, instance.capacity.states, instance.notice
    groups = {kind: group for group, kind in enumerate(groups_of(instance))}
    reach = min(instance.durations[-1] + notice, horizon)
    past = longest_wait(instance)
    due = np.zeros((past + horizon + 1, len(groups)), np.int32)
    exempt = np.zeros(horizon + reach + 1, np.int32)
    for flight in instance.flights:
        if instance.can_hold(flight):
            group = groups[flight.duration, flight.ground_factor]
            due[past + flight.departure - flight.waited - notice, group] += 1
        elif flight.departure + flight.duration <= horizon:
            exempt[flight.departure + flight.duration] += 1
    due_before = np.pad(due.cumsum(axis=0, dtype=np.int32), ((1, 0), (0, 0)))
    scheduled = np.vstack((due_before[past + 1], due[past + 1 :]))
    no_limit = past + horizon
    # Capacity beyond the number of flights changes nothing, and would spoil every scale.
    levels = np.minimum(instance.capacity.levels, max(1, len(instance.flights)))
    ground, air = np.atleast_1d(instance.ground_cost, instance.air_cost)
    return Model(
        horizon,
        reach,
        notice,
        no_limit if instance.max_hold is None else min(instance.max_hold, no_limit),
        float(ground[0]),
        float(air[0]),
        _steps(ground),
        _steps(air),
        read_only(np.array(instance.ground_factors if has_factors(instance) else (), np.float64)),
        read_only(np.array(instance.durations, np.int32) + notice),
        read_only(scheduled),
        read_only(due_before),
        read_only(exempt),
        read_only(np.broadcast_to(levels, (horizon + 1, states))),
        read_only(np.broadcast_to(instance.capacity.transition, (horizon, states, states))),
        past,
    )


def queue_order(instance: Instance) -> Ints:
    """Return, for each place in queue order, the flight's index in `Instance.flights`."""
    flights = enumerate(instance.flights)
    free = ((i, f) for i, f in flights if instance.can_hold(f))
    rows = [(f.duration, f.ground_factor, f.departure - f.waited, i) for i, f in free]
    return np.array([row[-1] for row in sorted(rows)], np.int32)


def check_flight_count(count: int) -> None:
    if count > MAX_FLIGHTS:
        raise InputError(f"flights has {count:,} entries. Keep at most {MAX_FLIGHTS:,}.")


def check_table_size(cells: int) -> None:
    if cells > MAX_TABLE_CELLS:
        raise InputError(
            f"horizon x states x max(states, groups, longest duration) is {cells:,}, over the "
            f"limit of {MAX_TABLE_CELLS:,}. Use longer periods or fewer airport states."
        )


def named_zone(name: Any, field: str) -> zoneinfo.ZoneInfo:
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        return zoneinfo.ZoneInfo(name)
    raise InputError(f"{field} is {reprlib.repr(name)}. Use an IANA name like America/New_York.")


def start_time(instance: Instance) -> datetime | None:
    """Return the local time of period 0, or None. It has a zone if given a date and a zone."""
    if instance.start is None:
        return None
    start = _parse_start(instance.start)
    if start.year == UNDATED_YEAR or instance.time_zone is None:
        return start
    zone = named_zone(instance.time_zone, "time_zone")
    return start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)


def _parse_start(start: str) -> datetime:
    for spelling in (start, f"{UNDATED_YEAR}-01-01T{start}"):
        with contextlib.suppress(ValueError):
            if 1 < (parsed := datetime.fromisoformat(spelling)).year < 9000:
                return parsed
    raise InputError(f"start is {reprlib.repr(start)}. Write it like 2006-03-02T07:00, or 07:00.")
