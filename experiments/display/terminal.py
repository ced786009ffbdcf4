"""Text for people: tables for standard output, progress and warnings for standard error."""

import contextlib
import math
import re
import shutil
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

import wcwidth
from tabulate import tabulate

WIDTH = 100  # columns, of everything that a command prints as its result
LONGEST_WORD = 24  # that a heading keeps whole
_GUTTER = 4  # tabulate's room around a heading
_LEAST_TEXT = 24  # columns, below which a name is not wrapped
_LOG_EVERY = 5.0  # seconds, where a line cannot be rewritten


def say(message: str = "") -> None:
    """Write a lasting line to standard error, in place of any progress line."""
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    message = "\n".join(map(printable, message.split("\n")))  # it may quote a user's file
    with contextlib.suppress(OSError):  # a full log is no reason to lose the work
        print(clear + message, end="\n" if message else "", file=sys.stderr, flush=True)


class ProgressLine:
    """A progress callback that rewrites one line on a terminal, or logs a line now and then."""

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
    """Format a lower bound, rounded down so that what is printed is still a bound."""
    return number(math.floor(bound * 10**digits) / 10**digits, digits)


def labelled_cost(cost: float, kind: str, ci95: float, digits: int = 6) -> str:
    if kind == "exact":
        return f"{number(cost, digits)} (exact)"
    return f"{interval(cost, ci95)} (estimate on fresh paths, 95% interval)"


def labelled_lines(lines: dict[str, str]) -> str:
    width = max(map(len, lines)) + 2
    return "\n".join(f"{label:{width}}{value}" for label, value in lines.items())


def fitted(text: str) -> str:
    """Wrap the lines that are wider than `WIDTH`. A labelled line wraps under its value."""

    def wrapped(line: str) -> str:
        if wcwidth.width(line) <= WIDTH:
            return line
        label = re.match(r" *(\S.{0,30}?  +)?", line)
        assert label
        indent = label[0][: WIDTH // 2]
        rest = _wrapped(line[len(indent) :], WIDTH - len(indent))
        return indent + rest.replace("\n", "\n" + " " * len(indent))

    return "\n".join(map(wrapped, text.split("\n")))


def _wrapped(text: str, width: int) -> str:
    if wcwidth.width(text) <= width:
        return text
    return "\n".join(wcwidth.wrap(text, width, break_on_hyphens=False))


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1) -> str:
    """Return a table as text, with the first `text_columns` aligned left and the rest right.

    To fit `WIDTH`, headings are wrapped first and then the text columns. Figures are never cut:
    those that still do not fit go into a further table below.
    """
    body = [[printable("" if cell is None else str(cell)) for cell in row] for row in rows]
    headers = [printable(header) for header in headers]
    widths = [max(map(wcwidth.width, column)) for column in zip(headers, *body, strict=True)]
    whole = _drawn(headers, body, widths, text_columns, range(len(headers)))
    if max(map(wcwidth.width, whole.split("\n"))) <= WIDTH:
        return whole
    for column, header in enumerate(headers):
        word = min(LONGEST_WORD, max(map(wcwidth.width, header.split()), default=1))
        widths[column] = max([word, *(wcwidth.width(row[column]) for row in body)])

    def room(columns: Iterable[int]) -> int:
        return sum(
            max(widths[c] + 2, min(widths[c], wcwidth.width(headers[c])) + _GUTTER) for c in columns
        )

    texts = range(text_columns)
    while room(range(len(headers))) > WIDTH + 2 and text_columns:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _LEAST_TEXT:
            break
        widths[widest] -= 1
    parts = [[*texts]]
    for column in range(text_columns, len(headers)):
        if len(parts[-1]) > text_columns and room([*parts[-1], column]) > WIDTH + 2:
            parts.append([*texts])
        parts[-1].append(column)
    return "\n\n".join(_drawn(headers, body, widths, text_columns, part) for part in parts)


def table_of(rows: Iterable[dict[str, str]], text_columns: int = 1) -> str:
    """Return a table as text, from rows that are keyed by column heading."""
    listed = list(rows)
    return table(list(listed[0]), [list(row.values()) for row in listed], text_columns)


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _drawn(
    headers: Sequence[str],
    body: Sequence[Sequence[str]],
    widths: Sequence[int],
    text_columns: int,
    columns: Sequence[int],
) -> str:
    heads, *rows = ([_wrapped(row[c], widths[c]) for c in columns] for row in (headers, *body))
    align = ["left" if column < text_columns else "right" for column in columns]
    return tabulate(rows, heads, disable_numparse=True, colalign=align if rows else None)
