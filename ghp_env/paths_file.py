"""Paths files: CSV with one path a row. A file with no version line is version 1."""

import re
from typing import Any

import numpy as np

from ghp_env import checks, files
from ghp_env.core.model import Ints
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.paths import check_paths

VERSION = 1
_VERSION_LINE = re.compile(r"#\s*ghp paths version (\d{1,9})")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's error is no comment
_SEPARATOR = re.compile(r"[;\t|]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf", re.IGNORECASE)
_MAX_HEADING_LINES = 10


def save_paths(instance: Instance, paths: Any, path: files.FilePath) -> None:
    """Write paths as bare CSV, which any tool reads."""
    checked = check_paths(instance, paths)
    with files.atomic_write(path) as file:
        np.savetxt(file, checked, fmt="%d", delimiter=",")


def load_paths(instance: Instance, path: files.FilePath) -> Ints:
    """Read a paths file, passing over empty rows, `#` comments, and headings above the paths."""
    lines = files.read_text(path).splitlines()
    indices = {str(state): state for state in range(instance.capacity.states)}
    rows: list[bytes] = []
    headings = 0
    for number, line in enumerate(lines, 1):
        with checks.located(f"{path}: line {number}: "):
            if version := _VERSION_LINE.match(line):
                checks.format_version(int(version[1]), VERSION)
            cells = _cells(line)
            if not cells:
                continue
            may_be_heading = not rows and headings < _MAX_HEADING_LINES
            if may_be_heading and not any(map(_NUMBER.fullmatch, cells)):
                headings += 1
                continue
            rows.append(_path(cells, instance.horizon + 1, indices))
    if not rows:
        raise InputError(
            f"{path}: no paths found. Give rows of {instance.horizon + 1} state indices."
        )
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1).astype(np.int32)


def _cells(line: str) -> list[str]:
    line = _COMMENT.sub("", line).replace('"', "")
    if separator := _SEPARATOR.search(line):
        cells = line.split(separator[0])
    else:
        cells = line.split("," if "," in line else None)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _path(cells: list[str], length: int, indices: dict[str, int]) -> bytes:
    if len(cells) != length:
        raise InputError(
            f"the path has {len(cells)} entries. It needs horizon + 1 = {length} state indices."
        )
    for period, cell in enumerate(cells):
        if cell not in indices:
            value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else cell
            field = f"the state index in column {period + 1}"
            indices[cell] = checks.whole_number(value, field, 0, max(indices.values()))
    return bytes(map(indices.__getitem__, cells))
