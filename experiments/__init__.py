"""The `ghp` command, comparisons and benchmarks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.comparison import compare

__all__ = ["compare"]

# Imported on first use, so that `ghp --help` does not wait for numba.
_HOMES = {"compare": "experiments.comparison"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
