"""The `ghp` command, comparisons, studies, reports and benchmarks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.advice.running import advise
    from experiments.comparison.running import compare
    from experiments.decision_regret.running import regret
    from experiments.report.page import write_report

__all__ = ["advise", "compare", "regret", "write_report"]

# Imported on first use, so that `ghp --help` does not wait for numba.
_HOMES = {
    "advise": "experiments.advice.running",
    "compare": "experiments.comparison.running",
    "regret": "experiments.decision_regret.running",
    "write_report": "experiments.report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
