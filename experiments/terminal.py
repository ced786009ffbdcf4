"""Text for people: tables for standard output, progress and warnings for standard error."""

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


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1) -> str:
    """The first `text_columns` are aligned left, and the rest right."""
    body = list(rows)
    align = ["left" if column < text_columns else "right" for column in range(len(headers))]
    return tabulate(body, headers, disable_numparse=True, colalign=align if body else None)
