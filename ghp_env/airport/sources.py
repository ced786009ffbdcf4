"""The sheets of rows in a file: a text file is one, and a zip or a workbook may hold several."""

import contextlib
import csv
import datetime
import functools
import io
import itertools
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from ghp_env import files
from ghp_env.errors import InputError

MAX_BYTES = 2 * 2**30
MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_LINES = 20_000_000
MAX_LINE_LENGTH = 100_000
MAX_SHEETS = 100
HEAD_LINES = 200
_SEPARATORS = ",;\t|"
_PARSED_IN_FULL = 20_000  # lines; enough to tell a user what else the file holds
_OTHER_FORMATS = {
    b"\x1f\x8b": "a gzip file",
    b"BZh9": "a bzip2 file",
    b"7z\xbc\xaf": "a 7-Zip file",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
}

Row = tuple[int, list[str]]  # with its line number


class TextSheet:
    separators = _SEPARATORS + " "

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        self.name = name
        self.passed_over = 0
        buffered: Any = stream
        encoding = files.marked_encoding(buffered.peek(4)[:4]) or "utf-8"
        # Bytes that are not UTF-8 are kept, and mended only in the cells that are used.
        text = io.TextIOWrapper(buffered, encoding, "surrogateescape", newline="")
        self._rest = self._numbered(text)
        self._head = list(itertools.islice(self._rest, HEAD_LINES))

    def _numbered(self, text: IO[str]) -> Iterator[tuple[int, str]]:
        lines = iter(functools.partial(text.readline, MAX_LINE_LENGTH + 1), "")
        for number, line in enumerate(lines, 1):
            if "\0" in line:
                raise InputError(f"line {number} is not text. Save the file as CSV in UTF-8.")
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"line {number} is over the limit of {MAX_LINE_LENGTH:,} characters. "
                    "Save the file as CSV, one row a line."
                )
            if number > MAX_LINES:
                raise InputError(f"over the limit of {MAX_LINES:,} lines. Use a part of it.")
            yield number, line

    def head(self, separator: str) -> list[Row]:
        return [(number, _split([line], separator)) for number, line in self._head]

    def lines(self) -> Iterator[tuple[int, str]]:
        return itertools.chain(self._head, self._rest)

    def rows(self, separator: str, after: int, words: Iterable[str]) -> Iterator[Row]:
        """Far down a file, lines with none of `words` are only counted, which is much faster."""
        lines = itertools.islice(self.lines(), after, None)
        words = tuple(words)
        for number, line in lines:
            if words and number > _PARSED_IN_FULL:
                capitals = line.upper()
                for word in words:
                    if word in capitals:
                        break
                else:
                    if line.count('"') % 2 == 0:  # or else the row goes on in the next line
                        self.passed_over += not line.isspace()
                        continue
            cells = _split(_continued(number, line, lines), separator)
            yield number, cells
            if not line.endswith(("\n", "\r")) and 2 < len(cells) < self._width(separator, after):
                warnings.warn(
                    f"line {number} ends in mid-row, so the file may be cut short.", stacklevel=2
                )

    def _width(self, separator: str, line: int) -> int:
        return sum(map(bool, self.head(separator)[line - 1][1]))


def _continued(number: int, line: str, rest: Iterator[tuple[int, str]]) -> Iterator[str]:
    yield line
    for _, line in itertools.islice(rest, 20):
        yield line
    raise InputError(f"line {number}: a quotation mark is never closed. Close or remove it.")


def _split(lines: Iterable[str], separator: str) -> list[str]:
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])


class WorkbookSheet:
    separators = ","

    def __init__(self, sheet: Any) -> None:
        self.name = str(sheet.title)
        self.passed_over = 0
        self._rest = self._numbered(sheet)
        self._head = list(itertools.islice(self._rest, HEAD_LINES))

    def _numbered(self, sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs store a wrong size
        with _workbook_errors():
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if number > 2**20:
                    raise ValueError("more rows than a sheet can hold")
                yield number, [_cell_text(value) for value in values]

    def head(self, separator: str) -> list[Row]:
        return self._head

    def lines(self) -> Iterator[tuple[int, str]]:
        return ((number, " ".join(cells).strip()) for number, cells in self.rows(",", 0, ()))

    def rows(self, separator: str, after: int, words: Iterable[str]) -> Iterator[Row]:
        return itertools.chain(self._head[after:], self._rest)


Sheet = TextSheet | WorkbookSheet


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1904:  # a time of 24:00 or later
        value = value - datetime.datetime(*((1904, 1, 1) if value.year == 1904 else (1899, 12, 31)))
    if isinstance(value, datetime.timedelta):
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    return "" if value is None else str(value)


@contextlib.contextmanager
def _workbook_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"cannot read the workbook ({error}). Save it again, or as CSV.") from None


@contextlib.contextmanager
def open_sheets(path: files.FilePath) -> Iterator[list[Sheet]]:
    """The file's kind is told by its content, whatever its name."""
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(open(path, "rb"))
            _check_size(os.fstat(file.fileno()).st_size, MAX_BYTES, "it holds")
            mark = file.peek(4)[:4]
            for start, kind in _OTHER_FORMATS.items():
                if mark.startswith(start):
                    raise InputError(f"this is {kind}. Unpack or save it as CSV, zip or xlsx.")
            is_zip = mark in (b"PK\x03\x04", b"PK\x05\x06")
            yield _unpack(file, stack.enter_context) if is_zip else [TextSheet("", file)]
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror or error}). Check the path.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"a damaged zip file ({error}). Download it again.") from None
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"not a readable table ({error}). Save it as CSV in UTF-8.") from None


def _check_size(size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise InputError(
            f"{verb} {size >> 20:,} MB, over the limit of {limit >> 20:,} MB. "
            "Use a CSV file of fewer months or columns."
        )


def _unpack(file: IO[bytes], hold: Callable[[Any], Any]) -> list[Sheet]:
    archive: zipfile.ZipFile = hold(zipfile.ZipFile(file))
    members, is_workbook = archive.infolist(), "xl/workbook.xml" in archive.namelist()
    # zipfile stops at a member's declared size, so a false one cannot get past this.
    size = sum(member.file_size for member in members)
    _check_size(size, MAX_WORKBOOK_BYTES if is_workbook else MAX_BYTES, "it expands to")
    for member in members:
        if member.flag_bits & 1 or member.compress_type > zipfile.ZIP_DEFLATED:
            raise InputError("the zip has a password or an unusual compression. Unpack it first.")
    if is_workbook:
        import openpyxl

        with _workbook_errors(), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        return [WorkbookSheet(sheet) for sheet in _counted(book.worksheets)]
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith((".csv", ".tsv", ".txt")) and "/._" not in f"/{name}"
    ]
    return [TextSheet(name, hold(archive.open(name))) for name in _counted(names)]


def _counted(sheets: list[Any]) -> list[Any]:
    if not 1 <= len(sheets) <= MAX_SHEETS:
        raise InputError(
            f"it holds {len(sheets):,} sheets or CSV files, and 1 to {MAX_SHEETS} can be read. "
            "Unpack it and name the table's own file."
        )
    return sheets
