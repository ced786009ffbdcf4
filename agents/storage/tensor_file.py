"""Weights and checkpoints are safetensors files: plain numbers, with no code to run."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from ghp_env import InputError, files

Tensors = dict[str, Any]  # torch's, which is imported only where they are made


def write_tensors(path: Path, tensors: Tensors) -> str:
    """Write the tensors atomically, and return the file's checksum."""
    content = safetensors.numpy.save({name: t.numpy().copy() for name, t in tensors.items()})
    with files.atomic_write(path) as file:
        file.write(content)
    return hashlib.sha256(content).hexdigest()


@contextlib.contextmanager
def reading_arrays(path: Path, content: bytes, remedy: str) -> Iterator[dict[str, Any]]:
    """Yield a file's arrays. An error while the block uses them is reported as a damaged file."""
    try:
        arrays = safetensors.numpy.load(content)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds a number that is not finite")
        yield arrays
    except (safetensors.SafetensorError, LookupError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: damaged, or of another agent ({cause}). {remedy}") from None


def as_tensors(arrays: dict[str, Any]) -> Tensors:
    import torch

    return {name: torch.tensor(array) for name, array in arrays.items()}


def with_prefix(prefix: str, tensors: Tensors) -> Tensors:
    return {f"{prefix}.{name}": tensor for name, tensor in tensors.items()}


def under_prefix(prefix: str, tensors: Tensors) -> Tensors:
    start = f"{prefix}."
    return {k.removeprefix(start): tensor for k, tensor in tensors.items() if k.startswith(start)}
