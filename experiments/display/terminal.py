"""Text for people: tables for standard output, progress and warnings for standard error."""

import contextlib
import math
import shutil
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

from tabulate import tabulate

_LOG_EVERY = 5.0  # seconds, where a line cannot be rewritten


def say(message: str = "") -> None:
    """Write a line that stays, in place of any progress line."""
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    with contextlib.suppress(OSError):  # a full log is no reason to lose the work
        print(clear + message, end="\n" if message else "", file=sys.stderr, flush=True)


class ProgressLine:
    """Rewrites one line on a terminal. In a log, it adds a line now and then."""

    def __init__(self) -> None:
        self._next_log = 0.0

    def __call__(self, message: str) -> None:
        if sys.stderr.isatty():
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{message[:width]}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= self._next_log:
            self._next_log = time.monotonic() + _LOG_EVERY
            say(message)


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:z,.{digits}f}"


def interval(mean: float | None, half_width: float | None, digits: int = 3) -> str:
    return number(mean, digits) + ("" if half_width is None else f" ± {number(half_width, digits)}")


def rounded_down(bound: float, digits: int = 2) -> str:
    """So that what is printed is still a lower bound."""
    return number(math.floor(bound * 10**digits) / 10**digits, digits)


def labelled_cost(cost: float, kind: str, ci95: float, digits: int = 6) -> str:
    if kind == "exact":
        return f"{number(cost, digits)} (exact)"
    return f"{interval(cost, ci95)} (estimate on fresh paths, 95% interval)"


def labelled_lines(lines: dict[str, str]) -> str:
    width = max(map(len, lines)) + 2
    return "\n".join(f"{label:{width}}{value}" for label, value in lines.items())


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1) -> str:
    """The first `text_columns` are aligned left, and the rest right."""
    body = list(rows)
    align = ["left" if column < text_columns else "right" for column in range(len(headers))]
    return tabulate(body, headers, disable_numparse=True, colalign=align if body else None)
