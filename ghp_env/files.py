"""Reading text as people save it, and writing files atomically."""

import codecs
import contextlib
import contextvars
import json
import os
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from ghp_env.errors import InputError

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = 256 * 2**20


@dataclass(frozen=True)
class _Inputs:
    own_folder: Path | None
    by_identity: dict[tuple[int, int], Path] = field(default_factory=dict)  # device and inode


_inputs = contextvars.ContextVar[_Inputs | None]("inputs", default=None)


@contextlib.contextmanager
def guarding_inputs(own_folder: FilePath | None = None) -> Iterator[None]:
    """Refuse, within this context, to write over a file that was read, by any name or link.

    The exception is `own_folder`, from which a run reads back its own work to resume it.
    """
    token = _inputs.set(_Inputs(None if own_folder is None else Path(os.path.realpath(own_folder))))
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: FilePath) -> None:
    """Guard a file as an input, though it is read later or not through this module."""
    if inputs := _inputs.get():
        with contextlib.suppress(OSError, ValueError):
            source, status = Path(os.path.realpath(path)), os.stat(path)
            if inputs.own_folder not in source.parents:
                inputs.by_identity[status.st_dev, status.st_ino] = source


def _is_input(path: FilePath) -> bool:
    if inputs := _inputs.get():
        with contextlib.suppress(OSError, KeyError):
            status = os.stat(path)
            return inputs.by_identity[status.st_dev, status.st_ino].samefile(path)
    return False


def read_bytes(path: FilePath, limit: int) -> bytes:
    note_input(path)
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            parts, fits = [file.read(size) if size <= limit else b""], size <= limit
            while fits and (more := file.read(2**16)):  # a pipe has no size to ask for
                parts.append(more)
                fits = (size := size + len(more)) <= limit
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if not fits:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MB. Use a smaller file.")
    return b"".join(parts)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes reveal, or None."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None


def warn_of_windows_text(path: FilePath) -> None:
    advice = "If names look wrong, save it as UTF-8."
    warnings.warn(f"{path}: not UTF-8, so read as Windows-1252. {advice}", stacklevel=3)


def read_text(path: FilePath, limit: int = MAX_TEXT_BYTES) -> str:
    """Read Unicode text, or else Windows-1252."""
    content = read_bytes(path, limit)
    marked = marked_encoding(content[:4])
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        with contextlib.suppress(UnicodeDecodeError):
            text = content.decode(encoding)
            if "\0" not in text:
                if encoding == "cp1252":
                    warn_of_windows_text(path)
                return text
    raise InputError(f"{path}: not a text file in a known encoding. Save it as UTF-8.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {key!r} appears twice in one object")
            seen.add(key)
    return mapping


def read_json(path: FilePath) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: broken JSON at {place}: {error.msg}. Fix it there.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: broken JSON: {error}. Fix the file.") from None


def check_writable(path: FilePath) -> None:
    """Refuse a bad destination before a long computation rather than after it."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError(f"{path}: that is a folder. Name a file to write.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        if os.path.exists(path) and not target.is_file():
            raise InputError(f"{path}: not a regular file. Name a file to write.")
    except OSError as error:
        raise _unwritable(path, error) from None
    if _is_input(path):
        raise InputError(f"{path}: that is one of the input files. Name another to write.")
    _check_permission(path, target.parent)


def _unwritable(path: FilePath, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write it ({error.strerror}). Choose another place.")


def _check_permission(path: FilePath, folder: Path) -> None:
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: no permission to write there. Choose another folder.")


def check_output(path: FilePath, *inputs: FilePath | None) -> None:
    """Check as `check_writable` does, and also guard `inputs` that have not been read yet."""
    for source in filter(None, inputs):
        note_input(source)
    check_writable(path)


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only once it is whole."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: FilePath, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def spreadsheet_text(value: str) -> str:
    """Return a CSV cell that a spreadsheet shows as text and never runs as a formula."""
    is_formula = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@"))
    return f"'{value}" if is_formula else value


def make_folder(path: FilePath) -> Path:
    """Make a folder if need be, check that it can be written in, and return it."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot make the folder ({error.strerror}). Choose another."
        ) from None
    _check_permission(path, Path(path))
    return Path(path)
