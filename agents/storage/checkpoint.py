"""All that a resumed run needs, in one file, so that a kill cannot leave it half right."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import torch

from agents.storage.record import MAX_TENSOR_BYTES, Point, read_curve
from agents.storage.tensor_file import (
    Tensors,
    as_tensors,
    reading_arrays,
    under_prefix,
    with_prefix,
    write_tensors,
)
from ghp_env import files

VERSION = 2  # version 1 was written only between rounds, and has no checksum
_POINT_KEYS = tuple(item.name for item in dataclasses.fields(Point))


class Checkpoint(NamedTuple):
    curve: list[Point]  # of the finished rounds
    piece: int  # how many pieces of the next round are done
    seconds: float
    best: Tensors  # the weights after the cheapest round
    learner: Tensors


def _digest(tensors: Tensors) -> bytes:
    whole = hashlib.sha256()
    for name, tensor in sorted(tensors.items()):
        whole.update(f"{name}{list(tensor.shape)}".encode() + tensor.numpy().tobytes())
    return whole.digest()


def write_checkpoint(path: Path, saved: Checkpoint) -> None:
    tensors = {
        "version": torch.tensor(VERSION),
        "curve": torch.tensor([*map(dataclasses.astuple, saved.curve)], dtype=torch.double),
        "piece": torch.tensor(saved.piece),
        "seconds": torch.tensor(saved.seconds),
        **with_prefix("best", saved.best),
        **with_prefix("learner", saved.learner),
    }
    checksum = torch.tensor(list(_digest(tensors)), dtype=torch.uint8)
    write_tensors(path, tensors | {"sha256": checksum})


@contextlib.contextmanager
def reading_checkpoint(path: Path) -> Iterator[Checkpoint]:
    """Yield the checkpoint. An error while the block uses it is reported as a damaged file."""
    content = files.read_bytes(path, MAX_TENSOR_BYTES)
    with reading_arrays(path, content, "Delete it to train from the start.") as arrays:
        checksum = arrays.pop("sha256", None)
        tensors = as_tensors(arrays)
        if tensors["version"] > VERSION:
            raise ValueError("a later release wrote it")
        rows = tensors["curve"].tolist()
        if tensors["version"] == 1 and checksum is None:
            piece, seconds = 0, rows[-1][_POINT_KEYS.index("seconds")]
        elif checksum is not None and checksum.tobytes() == _digest(tensors):
            piece, seconds = int(tensors["piece"]), float(tensors["seconds"])
        else:
            raise ValueError("its checksum differs")
        curve = read_curve([dict(zip(_POINT_KEYS, row, strict=True)) for row in rows])
        yield Checkpoint(
            curve, piece, seconds, under_prefix("best", tensors), under_prefix("learner", tensors)
        )
