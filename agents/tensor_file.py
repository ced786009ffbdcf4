"""Weights and checkpoints are safetensors files: plain numbers, with no code to run."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import safetensors.torch
import torch

from ghp_env import InputError, files

Tensors = dict[str, torch.Tensor]

MAX_TENSOR_BYTES = 2 * 2**30


def write_tensors(path: Path, tensors: Tensors) -> None:
    # Copied, since the format refuses tensors that share memory.
    content = safetensors.torch.save({name: tensor.clone() for name, tensor in tensors.items()})
    with files.atomic_write(path) as file:
        file.write(content)


@contextlib.contextmanager
def reading_tensors(path: Path, remedy: str) -> Iterator[Tensors]:
    """A file's tensors. If they do not fit what the block does with them, the file is blamed."""
    content = files.read_bytes(path, MAX_TENSOR_BYTES)
    try:
        tensors = safetensors.torch.load(content)
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise ValueError("it holds a number that is not finite")
        yield tensors
    except (safetensors.SafetensorError, LookupError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: damaged, or of another agent ({cause}). {remedy}") from None


def with_prefix(prefix: str, tensors: Tensors) -> Tensors:
    return {f"{prefix}.{name}": tensor for name, tensor in tensors.items()}


def under_prefix(prefix: str, tensors: Tensors) -> Tensors:
    start = f"{prefix}."
    return {k.removeprefix(start): tensor for k, tensor in tensors.items() if k.startswith(start)}
