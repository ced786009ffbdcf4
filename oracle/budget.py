"""Limits on time and memory, and progress reports."""

import sys
import time
from collections.abc import Callable
from types import SimpleNamespace

from ghp_env import checks
from ghp_env.compiling.jit import work_clock
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance

DEFAULT_TIME_LIMIT = 60.0  # seconds
DEFAULT_MEMORY_LIMIT = 4.0  # GB
_ALWAYS_ALLOWED = 50e6  # bytes: less than Python itself takes
_MAX_GAP = 1e6  # percent
_REPORT_EVERY = 1.0  # seconds
_FIRST_WORD, _WORD_EVERY = 3.0, 10.0  # seconds

Progress = Callable[[str], None]


def occasional_progress() -> Progress:
    """Return a reporter that prints now and then in a long call, and never in a quick one."""
    due = time.monotonic() + _FIRST_WORD

    def write(message: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _WORD_EVERY
            print(f"ghp: {message}", file=sys.stderr, flush=True)

    return write


class Budget:
    """Limits on time and memory. They count a solver's own tables, but not Python or compiling.

    The argument `gap` is in percent, as users give it. The attribute `gap` is the fraction.
    """

    def __init__(
        self,
        time_limit: float = DEFAULT_TIME_LIMIT,
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        progress: Progress | None = None,
        gap: float | None = None,
    ) -> None:
        self.time_limit = checks.positive_number(time_limit, "the time limit")
        self.memory_limit = checks.positive_number(memory_limit, "the memory limit")
        self.progress = progress
        self.gap_percent = None if gap is None else checks.real_number(gap, "the gap", 0, _MAX_GAP)
        self._shared = SimpleNamespace(interrupted=False)
        self._whole: Budget | None = None
        self._start = work_clock()
        self._next_report = _REPORT_EVERY

    def renewed(self, seconds: float | None = None) -> "Budget":
        budget = Budget(
            seconds or self.time_limit, self.memory_limit, self.progress, self.gap_percent
        )
        budget._shared = self._shared
        return budget

    def part(self, seconds: float, memory_share: float = 1.0) -> "Budget":
        """Return a budget for one step of the work. Its reports show this budget's clock."""
        part = Budget(max(seconds, 1e-3), memory_share * self.memory_limit)
        part._whole, part._shared = self, self._shared
        return part

    def labelled(self, label: str) -> "Budget":
        """Return a renewed budget whose reports begin with `label`."""
        budget, progress = self.renewed(), self.progress
        if progress:
            budget.progress = lambda message: progress(f"{label}: {message}")
        return budget

    @property
    def gap(self) -> float | None:
        """The target gap. A method may stop once (cost + ci95) / bound - 1 is this small."""
        return None if self.gap_percent is None else self.gap_percent / 100

    @property
    def interrupted(self) -> bool:
        """Whether a method caught Ctrl-C and returned its best so far, so callers stop too.

        A budget shares it with all its parts and renewals.
        """
        return bool(self._shared.interrupted)

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._shared.interrupted = value

    @property
    def elapsed(self) -> float:
        return work_clock() - self._start

    @property
    def remaining(self) -> float:
        return self.time_limit - self.elapsed

    @property
    def bytes(self) -> float:
        return self.memory_limit * 1e9

    def report(self, message: str) -> None:
        """Pass on a message, unless the last one was only a moment ago."""
        if self._whole:
            self._whole.report(message)
        elif self.progress and (elapsed := self.elapsed) >= self._next_report:
            self._next_report = elapsed + _REPORT_EVERY
            self.progress(f"{elapsed:.0f} s, {message}")

    def check_time(self, states: int) -> None:
        self.report(f"{states:,} states")
        if self.remaining <= 0:
            raise BudgetExceeded(
                f"reached the time limit of {self.time_limit:g} s (--time-limit) "
                f"at {states:,} states"
            )

    def check_room(self, instance: Instance, more: float = 0, what: str = "") -> None:
        """Raise `BudgetExceeded` unless the instance's arrays and `more` bytes for `what` fit."""
        states, groups = instance.capacity.states, len(instance.durations)
        arrays = instance.horizon * (8 * states**2 + 24 * groups)
        if (needed := arrays + more) > max(self.bytes, _ALWAYS_ALLOWED):
            cause = what if more > arrays else f"{instance.horizon:,} periods of {states} states"
            raise BudgetExceeded(
                f"{instance.name} needs {needed / 1e9:.2f} GB for {cause}, over the memory limit "
                f"of {self.memory_limit:g} GB (--memory-limit). Raise the limit, or use fewer of "
                "those."
            )

    def check_memory(self, needed: float, states: int) -> None:
        if needed > self.bytes:
            raise BudgetExceeded(
                f"reached the memory limit of {self.memory_limit:g} GB (--memory-limit) "
                f"at {states:,} states"
            )
