"""A *tally* accounts for a file's rows: each that is read is kept, or skipped for a reason."""

import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field


def listed(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def column_flag(role: str, name: str) -> str:
    """Return the `--column` flag, quoted so that it can be pasted into a shell."""
    return f"--column {shlex.quote(f'{role}={name}')}"


def ignore_flag(name: str) -> str:
    return f"--ignore-column {shlex.quote(name)}"


@dataclass
class Tally:
    file: str
    read: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _lost: dict[tuple[str, str], list[int]] = field(default_factory=dict, repr=False)

    @property
    def kept(self) -> int:
        return self.read - sum(self.skipped.values())

    def skip(self, reason: str, count: int = 1) -> None:
        """Count as skipped some rows that the user did not ask for."""
        if count:
            self.skipped[reason] = self.skipped.get(reason, 0) + count

    def lose(self, line: int, reason: str, remedy: str = "") -> None:
        """Count as skipped a row that the user would want, and keep it for `warn_of_losses`."""
        self.skip(reason)
        self._lost.setdefault((reason, remedy), []).append(line)

    def warn_of_losses(self) -> None:
        for (reason, remedy), lines in self._lost.items():
            plural = "s" * (len(lines) > 1)
            rows = f"{len(lines):,} row{plural} {reason} (line{plural} {listed(lines, 5)})"
            self.warn(f"skipped {rows}. {remedy}".strip())
        self._lost.clear()

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.file}: {message}", stacklevel=2)

    def reasons(self) -> str:
        return "; ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
