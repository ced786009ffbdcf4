"""The lines of a large text, read a block at a time so that most need no look from Python."""

from collections.abc import Collection, Iterator
from typing import IO, NamedTuple

import numpy as np

from ghp_env.core.model import Longs
from ghp_env.errors import InputError

MAX_LINES = 20_000_000
MAX_LINE_LENGTH = 100_000
HEAD_LINES = 200  # in which a header is looked for
BLOCK = 2**18  # characters; a block's arrays stay in the cache
_FOOTER_LINES = 5
_SMALL = 0x20  # the bit that makes a letter lower case

Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]


class Wanted(NamedTuple):
    """Rows are wanted only if the column with this index holds one of the words."""

    column: int
    words: Collection[str]


def check_line_count(count: int) -> None:
    if count > MAX_LINES:
        raise InputError(f"over the limit of {MAX_LINES:,} lines. Use a part of it.")


class Block:
    def __init__(self, text: str, first: int) -> None:
        self.text = text
        self.first = first  # the first line's number
        self._codes = np.frombuffer(text.encode("latin-1", "replace"), np.uint8)  # one a character
        self._starts = np.append(0, np.flatnonzero(self._codes[:-1] == ord("\n")) + 1)
        self._ends = np.append(self._starts[1:], len(text))

    def __len__(self) -> int:
        return len(self._starts)

    def check(self) -> None:
        if (at := self.text.find("\0")) >= 0:
            number = self.first + self.text.count("\n", 0, at)
            raise InputError(f"line {number} is not text. Save the file as CSV in UTF-8.")
        for index in np.flatnonzero(self._ends - self._starts > MAX_LINE_LENGTH):
            raise InputError(
                f"line {self.first + index} is over the limit of {MAX_LINE_LENGTH:,} characters. "
                "Save the file as CSV, one row a line."
            )
        check_line_count(self.first + len(self) - 1)

    def lines(self, chosen: Longs | None = None) -> Iterator[Line]:
        chosen = np.arange(len(self)) if chosen is None else chosen
        spans = np.column_stack([chosen + self.first, self._starts[chosen], self._ends[chosen]])
        return ((number, self.text[start:end]) for number, start, end in spans.tolist())

    def filled(self) -> Longs:
        return np.flatnonzero(self._ends - self._starts > 1)

    def candidates(self, wanted: Wanted, separator: str) -> Longs:
        """Return the lines that could be wanted rows, in any letter case. None is missed.

        The first line comes too, as a sample of what else the file holds, and so does a
        footer that may state the clock.
        """
        quotes = (self._codes == ord('"')).view(np.uint8)
        if (np.add.reduceat(quotes, self._starts, dtype=np.uint8) % 2).any():
            return self.filled()  # a row may go on in the next line
        small = self._codes | _SMALL
        places = np.concatenate([_find(small, word) for word in wanted.words])
        lines = np.searchsorted(self._starts, places, side="right") - 1
        spans = zip(self._starts[lines].tolist(), places.tolist(), strict=True)
        late_enough = [self.text.count(separator, *span) >= wanted.column for span in spans]
        counts = np.bincount(lines[np.array(late_enough, bool)], minlength=len(self))
        counts[0] = self._ends[0] > 1
        for number, line in self.lines(np.arange(len(self))[-_FOOTER_LINES:]):
            counts[number - self.first] |= any(
                word in line.upper() for word in ("UTC", "GMT", "ZULU")
            )
        return np.flatnonzero(counts)


def _find(small: np.ndarray, word: str) -> Longs:
    room = max(0, len(small) - len(word) + 1)
    found = small[:room] == ord(word[0]) | _SMALL
    for offset, letter in enumerate(word[1:], 1):
        found &= small[offset : offset + room] == ord(letter) | _SMALL
    return np.flatnonzero(found)


def read_blocks(text: IO[str]) -> Iterator[Block]:
    """Yield blocks of whole lines, each checked against the limits."""
    first = 1
    while content := text.read(BLOCK) + text.readline(MAX_LINE_LENGTH + 1):
        block = Block(content, first)
        block.check()
        yield block
        first += len(block)
