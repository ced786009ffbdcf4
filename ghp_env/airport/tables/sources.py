"""The sheets of rows in a file: a text file is one, and a zip or a workbook may hold several.

A zip, a workbook or a Parquet file is judged by the size that it declares, before it is expanded.
"""

import bz2
import contextlib
import csv
import gzip
import io
import itertools
import os
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import IO, Any

from ghp_env import files
from ghp_env.airport.tables.text_lines import HEAD_LINES, Line, Row, Wanted, read_blocks
from ghp_env.airport.tables.typed_sheets import (
    ParquetSheet,
    TypedSheet,
    WorkbookSheet,
    library_errors,
)
from ghp_env.errors import InputError

MAX_BYTES = 2 * 2**30
MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_SHEETS = 100
_MAX_TAR_MEMBERS = 10_000
_CONTINUED_LINES = 20  # of a row, inside quotation marks
_PACKED = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"BZh9")
_SEPARATORS = ",;\t|"
_OTHER_FORMATS = {
    b"\xfd7zX": "an xz file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
    b"\x1f\x9d": "a .Z file",
    b"7z\xbc\xaf": "a 7-Zip file",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
}

KeepOpen = Callable[[Any], Any]  # keeps a file open until the reading is over


class TextSheet:
    separators = _SEPARATORS + " "

    def __init__(self, name: str, stream: IO[bytes], keep_open: KeepOpen) -> None:
        self.name = name
        self.passed_over = 0
        buffered: Any = stream
        mark = buffered.peek(4)[:4]
        if mark.startswith((*_PACKED, *_OTHER_FORMATS)):
            raise InputError("it holds another packed file. Unpack the outer one first.")
        encoding = files.marked_encoding(mark) or "utf-8"
        # Bytes that are not UTF-8 are kept, and mended only in the cells that are used.
        self._blocks = read_blocks(
            keep_open(io.TextIOWrapper(buffered, encoding, "surrogateescape"))
        )
        self._first = list(itertools.islice(self._blocks, 1))

    def head(self, separator: str) -> list[Row]:
        lines = (line for block in self._first for line in block.lines())
        first = itertools.islice(lines, HEAD_LINES)
        return [(at, next(_split([line], separator))) for at, line in first]

    def lines(self, wanted: Wanted | None = None, separator: str = ",") -> Iterator[Line]:
        """Yield the lines that may be wanted, and the whole first block as a sample for errors."""
        for block in self._first:
            yield from block.lines()
        for block in self._blocks:
            filled = block.filled()
            chosen = block.candidates(wanted, separator) if wanted else filled
            self.passed_over += len(filled) - len(chosen)
            yield from block.lines(chosen)

    def rows(
        self, separator: str, after: int, wanted: Wanted | None, needed: Collection[int] = ()
    ) -> Iterator[Row]:
        lines = itertools.islice(self.lines(wanted, separator), after, None)
        taken: list[Line] = []  # the lines of the row being read
        for cells in _split(_taking(lines, taken), separator):
            number, line = taken[0]
            taken.clear()
            if not line.endswith("\n") and 2 < len(cells) < self._width(separator, after):
                warnings.warn(
                    f"line {number} ends in mid-row, so the file may be cut short.", stacklevel=2
                )
            yield number, cells

    def _width(self, separator: str, line: int) -> int:
        return sum(map(bool, self.head(separator)[line - 1][1]))


def _taking(lines: Iterator[Line], taken: list[Line]) -> Iterator[str]:
    for line in lines:
        if len(taken) > _CONTINUED_LINES:
            break
        taken.append(line)
        yield line[1]
    if taken:
        raise InputError(
            f"line {taken[0][0]}: a quotation mark is never closed. Close or remove it."
        )


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


Sheet = TextSheet | TypedSheet


class _Expanding(io.RawIOBase):
    """A gzip or bzip2 stream. Neither declares a size to be trusted, so its bytes are counted."""

    def __init__(self, stream: io.BufferedIOBase, kind: str) -> None:
        self._stream, self._kind = stream, kind

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        _check_size(self._stream.tell(), MAX_BYTES, "it expands to more than")
        return self._expand(self._stream.readinto, buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        _check_size(offset, MAX_BYTES, "it expands to more than")
        return self._expand(self._stream.seek, offset, whence)

    def _expand(self, step: Callable[..., int], *arguments: Any) -> int:
        try:
            return step(*arguments)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"a damaged {self._kind} file ({error}). Download it again.") from None


@contextlib.contextmanager
def open_sheets(path: files.FilePath) -> Iterator[list[Sheet]]:
    """Open a file and yield its sheets. Its kind is told by its content, whatever its name."""
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(open(path, "rb"))
            _check_size(os.fstat(file.fileno()).st_size, MAX_BYTES, "it holds")
            yield _sheets(file, stack.enter_context)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror or error}). Check the path.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"a damaged zip file ({error}). Download it again.") from None
    except tarfile.TarError as error:
        raise InputError(f"a damaged tar file ({error}). Download it again.") from None
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"not a readable table ({error}). Save it as CSV in UTF-8.") from None


def _sheets(file: io.BufferedReader, keep_open: KeepOpen) -> list[Sheet]:
    mark = file.peek(4)[:4]
    for start, kind in _OTHER_FORMATS.items():
        if mark.startswith(start):
            raise InputError(f"this is {kind}. Unpack or save it as CSV, zip or xlsx.")
    if mark in (b"PK\x03\x04", b"PK\x05\x06"):
        return _unpack(file, keep_open)
    if mark == b"PAR1":
        sheet = ParquetSheet(file)
        _check_size(sheet.size, MAX_BYTES, "it expands to")
        return [sheet]
    if mark.startswith(b"\x1f\x8b"):
        file = io.BufferedReader(_Expanding(keep_open(gzip.GzipFile(fileobj=file)), "gzip"), 2**16)
    elif mark.startswith(b"BZh") and mark[3:].isdigit():
        file = io.BufferedReader(_Expanding(keep_open(bz2.BZ2File(file)), "bzip2"), 2**16)
    if file.peek(512)[257:263] in (b"ustar\0", b"ustar "):
        return _untar(file, keep_open)
    return [TextSheet("", file, keep_open)]


def _check_size(size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise InputError(
            f"{verb} {size >> 20:,} MB, over the limit of {limit >> 20:,} MB. "
            "Use a CSV file of fewer months or columns."
        )


def _unpack(file: IO[bytes], keep_open: KeepOpen) -> list[Sheet]:
    archive: zipfile.ZipFile = keep_open(zipfile.ZipFile(file))
    members, is_workbook = archive.infolist(), "xl/workbook.xml" in archive.namelist()
    # zipfile stops at a member's declared size, so a false one cannot get past this.
    size = sum(member.file_size for member in members)
    _check_size(size, MAX_WORKBOOK_BYTES if is_workbook else MAX_BYTES, "it expands to")
    for member in members:
        if member.flag_bits & 1 or member.compress_type > zipfile.ZIP_DEFLATED:
            raise InputError("the zip has a password or an unusual compression. Unpack it first.")
    if is_workbook:
        import openpyxl

        with library_errors("workbook"), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        return [WorkbookSheet(sheet) for sheet in _counted(book.worksheets)]
    return _text_sheets([m.filename for m in members if not m.is_dir()], archive.open, keep_open)


def _untar(file: IO[bytes], keep_open: KeepOpen) -> list[Sheet]:
    archive: tarfile.TarFile = keep_open(tarfile.TarFile(fileobj=file))
    members = list(itertools.islice(archive, _MAX_TAR_MEMBERS + 1))
    if len(members) > _MAX_TAR_MEMBERS:
        raise InputError(f"it holds over {_MAX_TAR_MEMBERS:,} files. Unpack it and name one.")
    return _text_sheets([m.name for m in members if m.isfile()], archive.extractfile, keep_open)


def _text_sheets(
    names: list[str], open_member: Callable[[str], Any], keep_open: KeepOpen
) -> list[Sheet]:
    names = [name for name in names if "/._" not in f"/{name}"]
    if len(names) > 1:
        names = [name for name in names if name.lower().endswith((".csv", ".tsv", ".txt"))]
    return [TextSheet(name, keep_open(open_member(name)), keep_open) for name in _counted(names)]


def _counted(sheets: list[Any]) -> list[Any]:
    if not 1 <= len(sheets) <= MAX_SHEETS:
        raise InputError(
            f"it holds {len(sheets):,} sheets or CSV files, and 1 to {MAX_SHEETS} can be read. "
            "Unpack it and name the table's own file."
        )
    return sheets
