"""The airport's capacity: a validated Markov chain that may vary in time."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.core.model import read_only
from ghp_env.errors import InputError

MAX_STATES = 100
MAX_LEVEL = 1_000_000
ROW_SUM_TOLERANCE = 1e-3 + 1e-9  # lets thirds be written as 0.333


def _place(field: str, index: Any) -> str:
    return field + "".join(f"[{position}]" for position in index)


def _numbers(
    value: Any, field: str, depths: tuple[int, int], high: float, form: str
) -> NDArray[Any]:
    """Return `value` as a rectangular array of numbers from 0 to `high`, or refuse it."""
    try:
        array = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
    except ValueError:
        array = np.empty(0)
    if array.ndim not in depths or array.size == 0:
        raise InputError(f"{field} is {reprlib.repr(value)}. Use {form}, with rows of one length.")
    cells = array.ravel()
    plain = array.dtype.kind in "iuf" or set(map(type, cells)) <= {int, float}
    with np.errstate(invalid="ignore"):
        suspects = np.flatnonzero(~((cells >= 0) & (cells <= high))) if plain else range(len(cells))
    for cell in suspects:
        place = _place(field, np.unravel_index(cell, array.shape))
        checks.real_number(cells[cell : cell + 1].tolist()[0], place, 0, high)
    return array.astype(np.float64)


def _levels(value: Any) -> NDArray[np.int32]:
    field = "capacity.levels"
    levels = _numbers(value, field, (1, 2), MAX_LEVEL, "a list of capacities, or a list of those")
    for index in np.argwhere(levels != np.floor(levels)):
        checks.whole_number(float(levels[tuple(index)]), _place(field, index), 0, MAX_LEVEL)
    if levels.shape[-1] > MAX_STATES:
        raise InputError(
            f"{field} has {levels.shape[-1]:,} states. Merge them into at most {MAX_STATES}."
        )
    return levels.astype(np.int32)


def _transition(value: Any, states: int) -> NDArray[np.float64]:
    field = "capacity.transition"
    matrices = _numbers(
        value, field, (2, 3), 1 + ROW_SUM_TOLERANCE, "a matrix, or a list of matrices"
    )
    if matrices.shape[-2:] != (states, states):
        rows, columns = matrices.shape[-2:]
        raise InputError(
            f"{field} is {rows} by {columns}, but capacity.levels has {states} states. "
            f"Make it {states} by {states}."
        )
    sums = matrices.sum(axis=-1)
    for index in np.argwhere(abs(sums - 1) > ROW_SUM_TOLERANCE):
        raise InputError(
            f"{_place(field, index)} sums to {sums[tuple(index)]:.6g}. Make it sum to 1."
        )
    # Rows that are right to the last bits stay as they are, so saving and loading changes nothing.
    return matrices / np.where(abs(sums - 1) < 1e-13, 1.0, sums)[..., None]


@dataclass(frozen=True)
class Declared:
    """What the states of an imported instance stand for. No cost depends on it."""

    states: tuple[str, ...]  # their names
    rates: tuple[float, ...]  # landings an hour at the whole airport
    other_traffic: float  # landings an hour that were taken off each rate
    source: str  # where the chain comes from, in words


def _declared(value: Any, states: int) -> Declared | None:
    if value is None:
        return None
    field = "capacity.declared"
    given = vars(value) if isinstance(value, Declared) else value
    given = checks.record(given, field, ("states", "rates", "other_traffic", "source"))
    for key in ("states", "rates"):
        if not isinstance(given[key], list | tuple) or len(given[key]) != states:
            raise InputError(
                f"{field}.{key} is {reprlib.repr(given[key])}. Give one for each of the {states} "
                f"states, or remove {field}."
            )
    return Declared(
        tuple(checks.text(name, f"a name in {field}.states") for name in given["states"]),
        tuple(checks.real_number(r, f"a rate in {field}", 0, MAX_LEVEL) for r in given["rates"]),
        checks.real_number(given["other_traffic"], f"{field}.other_traffic", 0, MAX_LEVEL),
        checks.text(given["source"], f"{field}.source"),
    )


@dataclass(frozen=True, eq=False, init=False)
class Capacity:
    """Each airport state's landings a period, and the chain that moves between the states.

    `levels` is one list, or `horizon + 1` of them. `transition` is one matrix, or `horizon` of
    them, where matrix `t` leads from period `t` to `t + 1`. Both become read-only arrays.
    `ghp import` adds `declared`: the states' names and declared rates, and the other traffic.
    """

    levels: NDArray[np.int32]
    transition: NDArray[np.float64]
    initial_state: int
    declared: Declared | None

    def __init__(
        self, levels: Any, transition: Any, initial_state: int = 0, declared: Any = None
    ) -> None:
        object.__setattr__(self, "levels", read_only(_levels(levels)))
        object.__setattr__(self, "transition", read_only(_transition(transition, self.states)))
        initial = checks.whole_number(initial_state, "capacity.initial_state", 0, self.states - 1)
        object.__setattr__(self, "initial_state", initial)
        object.__setattr__(self, "declared", _declared(declared, self.states))

    @property
    def states(self) -> int:
        return int(self.levels.shape[-1])

    def check_horizon(self, horizon: int) -> None:
        if self.levels.ndim == 2 and len(self.levels) != horizon + 1:
            raise InputError(
                f"capacity.levels has {len(self.levels)} lists. "
                f"Give one list, or horizon + 1 = {horizon + 1} of them."
            )
        if self.transition.ndim == 3 and len(self.transition) != horizon:
            raise InputError(
                f"capacity.transition has {len(self.transition)} matrices. "
                f"Give one matrix, or horizon = {horizon} of them."
            )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Capacity)
            and self.initial_state == other.initial_state
            and np.array_equal(self.levels, other.levels)
            and np.array_equal(self.transition, other.transition)
        )

    def __hash__(self) -> int:
        return hash((self.levels.tobytes(), self.initial_state))

    def __reduce__(self) -> tuple[Any, ...]:
        return Capacity, (self.levels, self.transition, self.initial_state, self.declared)
