"""What a method returns."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.policy import CheckedPolicy
from oracle.proof import CostAndBound

Arrays = Mapping[str, NDArray[Any]]


class StoredPolicy(CheckedPolicy):
    """A policy that is data: JSON settings and plain arrays."""

    kind: ClassVar[str]

    @abc.abstractmethod
    def stored(self) -> tuple[dict[str, Any], Arrays]: ...

    @classmethod
    @abc.abstractmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "StoredPolicy":
        """Rebuild from a file that may be damaged, so check all that a kernel will index by."""


def stored_array(
    arrays: Arrays,
    name: str,
    dtype: Any,
    shape: tuple[int | None, ...],
    low: float = -np.inf,
    high: float = np.inf,
) -> NDArray[Any]:
    """Return one of a file's arrays, checked. None in `shape` allows any length."""
    array = arrays.get(name)
    if (
        array is None
        or array.dtype.newbyteorder("=") != dtype
        or array.ndim != len(shape)
        or any(
            wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        or not (np.isfinite(array) & (array >= low) & (array <= high)).all()
    ):
        raise InputError(f"the array {name!r} is missing or damaged. Solve and save again.")
    return np.ascontiguousarray(array, dtype)


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(CostAndBound):
    """A policy and what is known of its cost.

    Attributes:
        cost: The policy's expected cost.
        kind: Whether `cost` is `exact` or an `estimate`.
        ci95: The half-width of an estimate's 95% interval; 0 if exact.
        lower_bound: Proven to be at most every policy's cost, or None.
        states: How many states the method solved or evaluated.
        seconds: Time spent solving, without loading compiled code.
        details: Further figures, by method. Each name says what kind of figure it is.
            `history` lists how `lower_bound`, `cost` and `ci95` moved over the `seconds`.
    """

    method: str = ""
    policy: StoredPolicy
    cost: float
    kind: Literal["exact", "estimate"] = "exact"
    ci95: float = 0.0
    lower_bound: float | None = None
    states: int = 0
    seconds: float = 0.0
    details: Mapping[str, Any] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """Return everything but the policy, ready for JSON."""
        return {name: value for name, value in vars(self).items() if name != "policy"}


@dataclass(frozen=True)
class Method:
    summary: str
    run: Callable[..., Solution]  # (instance, budget, **options)
    options: tuple[str, ...] = ()  # that a user may set
    instead: str = "optimal"  # what to try if this one runs out of budget
