"""Capacity paths: plain arrays of airport states, one path a row and one period a column."""

import dataclasses
import datetime
import enum
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.capacity import MAX_LEVEL
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.errors import InputError
from ghp_env.instance import Instance, start_time
from ghp_env.instance_file import InstanceLike, load_instance

MAX_PATH_CELLS = 500_000_000


@dataclass(frozen=True)
class Days:
    """Which recorded days some paths are, and the clock by which they were cut."""

    dates: tuple[datetime.date, ...]  # of each path's period 0
    start: datetime.time  # the local time of period 0
    period_minutes: int
    left_out: str | None = None  # what was treated as not recorded, in words

    def __getitem__(self, rows: Any) -> "Days":
        dates = np.atleast_1d(np.array(self.dates, object)[rows])
        return dataclasses.replace(self, dates=tuple(dates))

    @property
    def span(self) -> str:
        return " to ".join(dict.fromkeys(map(str, (min(self.dates), max(self.dates)))))


class DatedStates(np.ndarray[Any, Any]):
    """An array of airport states that knows its `days`. Only a choice of rows keeps them."""

    days: Days | None = None

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        is_rows = self.days and not isinstance(key, tuple) and part.shape[1:] == self.shape[1:]
        return with_days(part, self.days[key]) if self.days and is_rows else part

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> Any:
        return with_days, (np.asarray(self), self.days)


@dataclass(frozen=True, eq=False)
class RecordedPaths:
    """Days in order of time. Flights land at `capacities`, while a policy sees only `states`.

    Both are [path, period]. It is no array, so that nothing can drop the capacities unnoticed.
    """

    states: Ints
    capacities: Ints
    days: Days | None = None

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Any) -> "RecordedPaths":
        states, capacities = np.atleast_2d(self.states[rows], self.capacities[rows])
        days = self.days[rows[0] if isinstance(rows, tuple) else rows] if self.days else None
        return RecordedPaths(states, capacities, days)

    @property
    def nbytes(self) -> int:
        return self.states.nbytes + self.capacities.nbytes

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "these paths have recorded capacities, which an array of states would lose. "
            "Take their .states, or make them without --as-recorded."
        )


Paths = Ints | RecordedPaths


def path_states(paths: Paths) -> Ints:
    return np.asarray(paths.states if isinstance(paths, RecordedPaths) else paths)


def path_days(paths: Any) -> Days | None:
    """Return the days that paths stand for, if they say."""
    return paths.days if isinstance(paths, RecordedPaths | DatedStates) else None


def with_days(paths: Paths, days: Days | None) -> Paths:
    if isinstance(paths, RecordedPaths):
        return dataclasses.replace(paths, days=days)
    if days is None:
        return paths
    dated = paths.view(DatedStates)
    dated.days = days
    return dated


def without_days(paths: Paths) -> Paths:
    return with_days(paths, None) if isinstance(paths, RecordedPaths) else np.asarray(paths)


def are_days(paths: Paths | None) -> bool:
    """Return whether paths are known to be recorded days, with or without their capacities."""
    return isinstance(paths, RecordedPaths) or path_days(paths) is not None


def check_clock(instance: Instance, start: datetime.time, period_minutes: int) -> None:
    """Refuse days that were cut for another time of day, or into other periods."""
    own = start_time(instance)
    own_start, own_minutes = own.time() if own else start, instance.period_minutes or period_minutes
    if (own_start.hour, own_start.minute, own_minutes) != (
        start.hour,
        start.minute,
        period_minutes,
    ):
        raise InputError(
            f"these days begin at {start:%H:%M} and have periods of {period_minutes} minutes, but "
            f"{instance.name} begins at {own_start:%H:%M} with periods of {own_minutes}. Make "
            "them again for this instance, with ghp paths."
        )


def path_capacities(model: Model, paths: Paths) -> Ints:
    """Return [path, period]: how many flights can land. The paths end at the horizon."""
    if isinstance(paths, RecordedPaths):
        return paths.capacities
    return model.capacity[np.arange(-paths.shape[1], 0), np.asarray(paths)]


def paths_digest(paths: Paths) -> str:
    """Return a hash that is equal for equal paths, wherever they were read from."""
    content = path_states(paths).astype("u1").tobytes()
    if isinstance(paths, RecordedPaths):
        content += paths.capacities.astype("<i4").tobytes()
    return hashlib.sha256(content).hexdigest()[:16]


def shortfalls(model: Model, paths: Paths) -> Ints:
    """Return [path, period]: a state's capacity less the recorded one, or empty without one.

    Added to the air queue just before a period passes, it makes flights land at the recorded one.
    """
    if not isinstance(paths, RecordedPaths):
        return np.empty((0, 0), np.int32)
    return path_capacities(model, paths.states) - paths.capacities


class Stream(enum.IntEnum):
    """A random stream for each purpose, so that one seed gives each purpose other paths."""

    EVALUATION = 0
    TUNING = 1
    SELECTION = 2
    ESTIMATION = 3
    RARE_EVENTS = 4


def stream_key(seed: int, stream: Stream) -> int:
    sequence = np.random.SeedSequence(checks.seed_number(seed), spawn_key=(int(stream),))
    return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))


@inline_kernel
def _split_mix(seed: Any, position: int) -> Any:
    """Return output number `position` of the SplitMix64 generator."""
    bits = np.uint64(seed) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_kernel
def uniform(key: int, path: int, period: int) -> float:
    """Return a draw from [0, 1) that depends on its three arguments alone."""
    return (_split_mix(_split_mix(key, path), period) >> np.uint64(11)) * 2.0**-53


@inline_kernel
def pick(chances: Floats, draw: float) -> int:
    """Return the outcome that a uniform draw selects, which is never one with a chance of zero."""
    outcome, total = 0, 0.0
    for candidate in range(len(chances)):
        outcome = candidate if (total <= draw) & (chances[candidate] > 0) else outcome
        total += chances[candidate]
    return outcome


@kernel
def _sample(transition: Floats, key: int, first: int, paths: Ints) -> None:
    for period in range(len(transition)):
        chances, now, then = transition[period], paths[:, period], paths[:, period + 1]
        for row in range(len(paths)):
            then[row] = pick(chances[np.uint32(now[row])], uniform(key, first + row, period))


def draw_onward(model: Model, period: int, state: int, key: int, first: int, count: int) -> Ints:
    """Draw paths as `draw_paths` does, from an airport state in some period to the horizon."""
    paths = np.full((count, model.horizon + 1 - period), state, np.int32)
    for start in range(0, count, 256):  # blocks that stay in the cache
        _sample(model.transition[period:], key, first + start, paths[start : start + 256])
    return paths


def draw_paths(instance: Instance, key: int, first: int, count: int) -> Ints:
    """Return the paths numbered from `first` in the stream with this key."""
    return draw_onward(instance.model, 0, instance.capacity.initial_state, key, first, count)


def sample_paths(instance: InstanceLike, count: int, seed: int = 0, *, first: int = 0) -> Ints:
    """Return paths `first` to `first + count - 1` of a seed, as `compare` draws them.

    Path `i` depends on the chain, the seed and `i` alone.
    """
    instance = load_instance(instance)
    count = checks.whole_number(count, "count", 1, MAX_PATH_CELLS // (instance.horizon + 1))
    first = checks.whole_number(first, "first", 0, 2**62)
    return draw_paths(instance, stream_key(seed, Stream.EVALUATION), first, count)


def check_paths(instance: Instance, paths: Any) -> Paths:
    """Return a checked copy. A path may start anywhere and take steps that the chain rules out."""
    length, last = instance.horizon + 1, instance.capacity.states - 1
    if days := path_days(paths):
        check_clock(instance, days.start, days.period_minutes)
    if not isinstance(paths, RecordedPaths):
        return with_days(_checked(paths, "paths", "state indices", length, last), days)
    states = _checked(paths.states, "paths.states", "state indices", length, last)
    capacities = _checked(paths.capacities, "paths.capacities", "capacities", length, MAX_LEVEL)
    if len(states) != len(capacities):
        raise InputError(
            f"paths has {len(states):,} rows of states and {len(capacities):,} of capacities. "
            "Give both for every path."
        )
    if days and len(days.dates) != len(states):
        raise InputError(
            f"paths has {len(days.dates):,} dates for {len(states):,} rows. Drop days."
        )
    return RecordedPaths(states, capacities, days)


def _checked(rows: Any, field: str, entries: str, length: int, most: int) -> Ints:
    try:
        array = np.atleast_2d(np.asarray(rows))
    except ValueError:
        array = np.empty(0)
    if (
        array.ndim != 2
        or array.shape[1] != length
        or not len(array)
        or array.dtype.kind not in "iuf"
    ):
        raise InputError(
            f"{field} has the shape {array.shape}. Give rows of horizon + 1 = {length} {entries}."
        )
    allowed = (array >= 0) & (array <= most)
    if array.dtype.kind == "f":
        allowed &= array == np.floor(array)
    for row, period in np.argwhere(~allowed):
        checks.whole_number(array[row, period].item(), f"{field}[{row}][{period}]", 0, most)
    return array.astype(np.int32, order="C")
