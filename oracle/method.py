"""An entry in the table of methods."""

import dataclasses
from collections.abc import Callable

from oracle.solution import Solution


@dataclasses.dataclass(frozen=True)
class Method:
    summary: str
    run: Callable[..., Solution]  # (instance, budget, **options)
    options: tuple[str, ...] = ()  # that a user may set
    instead: str = "optimal"  # what to try if this one runs out of budget
    load_code: Callable[[], object] | None = None  # by default, a run on the toy instance
