"""Writing episodes as a Minari dataset, into a folder that appears only once it is whole."""

import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage
from minari.namespace import create_namespace, list_local_namespaces

from ghp_env import InputError, Instance, checks, files, save_instance
from ghp_env.paths import Stream, stream_key
from oracle.budget import Budget

VERSION = 3  # in 1, the env's spec names a file; 2 has no seeds and no tracks
MAX_DATASET_CELLS = 2_000_000_000
MAX_DATASET_EPISODES = 1_000_000
_BATCH_CELLS, _BATCH_EPISODES = 2**22, 500


def check_request(out: files.FilePath, episodes: int, episode_cells: int) -> None:
    """Refuse a folder that Minari cannot use, or more episodes than a dataset may hold."""
    folder = Path(out)
    most = min(MAX_DATASET_EPISODES, MAX_DATASET_CELLS // episode_cells)
    checks.whole_number(episodes, "episodes", 1, most)
    if not re.fullmatch(r"[-\w]+-v\d+", folder.name):
        raise InputError(
            f"{out}: Minari needs a name of letters, digits, - and _ that ends in a version. "
            "Name the folder like sfo-optimal-v0."
        )
    namespace = _dataset_id(folder.resolve()).rpartition("/")[0]
    if namespace and not re.fullmatch(r"[-\w][-\w/]*[-\w]", namespace):
        raise InputError(
            f"{out}: Minari needs a namespace of two or more letters, digits, - and _, "
            f"not {namespace!r}. Rename that folder."
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{out}: it exists already. Name a new or empty folder.")


def batches(episodes: int, episode_cells: int, budget: Budget) -> Iterator[range]:
    """Yield the episodes' numbers a few at a time, and report the progress."""
    size = max(1, min(_BATCH_EPISODES, _BATCH_CELLS // episode_cells))
    for first in range(0, episodes, size):
        budget.report(f"{first:,} of {episodes:,} episodes")
        yield range(first, min(episodes, first + size))


def episode_seeds(seed: int, episodes: int) -> range:
    """Return an env seed for each episode, far from those of any other dataset's seed."""
    first = stream_key(seed, Stream.TUNING) // 2
    return range(first, first + int(episodes))


def episode_buffers(
    seen: list[Any], taken: list[Any], rewards: list[Any], seeds: range
) -> list[EpisodeBuffer]:
    """Return a vector env's whole episodes, from its observations, actions and rewards by step."""
    ended = (np.arange(len(taken)) == len(taken) - 1).tolist()
    observations, actions, earned = (np.stack(steps, axis=1) for steps in (seen, taken, rewards))
    return [
        EpisodeBuffer(
            seed=seeds[copy],
            observations=observations[copy],
            actions=actions[copy],
            rewards=earned[copy],
            terminations=ended,
            truncations=[False] * len(ended),
            infos={},
        )
        for copy in range(len(actions))
    ]


def write_dataset(
    out: files.FilePath,
    env: tuple[Any, Any, Any],
    metadata: dict[str, Any],
    played: Iterable[list[EpisodeBuffer]],
    episodes: int,
    instance: Instance | None = None,
) -> minari.MinariDataset:
    """Write the batches as they are played, and open the result. `env` is the spaces and the spec.

    On Ctrl-C the finished batches are a dataset too, and then `KeyboardInterrupt` is raised.
    """
    folder, interrupted = Path(out).resolve(), False
    draft = files.make_folder(files.make_folder(folder.parent) / f".{uuid.uuid4().hex}.tmp")
    try:
        if instance:
            save_instance(instance, draft / "instance.json")
        storage = MinariStorage.new(draft / "data", *env)
        own = {"dataset_id": _dataset_id(folder), "minari_version": minari.__version__}
        storage.update_metadata(own | metadata)
        try:
            # Ctrl-C reaches only this thread, so it cannot leave a batch half written.
            with ThreadPoolExecutor(1) as writer:
                for batch in played:
                    writer.submit(storage.update_episodes, batch).result()
        except KeyboardInterrupt:
            if not storage.total_episodes:
                raise
            interrupted = True
        if folder.is_dir():
            folder.rmdir()
        draft.rename(folder)
        namespace = _dataset_id(folder).rpartition("/")[0]
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
    except OSError as error:
        raise InputError(f"{out}: cannot write it ({error}). Choose another place.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    dataset = minari.MinariDataset(folder / "data")
    if interrupted:
        kept = f"{dataset.total_episodes:,} of {episodes:,}"
        warnings.warn(f"{out} has only the first {kept} episodes.", stacklevel=3)
        raise KeyboardInterrupt
    return dataset


def _dataset_id(folder: Path) -> str:
    """Return the folder's path below Minari's root, which Minari lists it by, or else its name."""
    root = Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")
    root = root.resolve()
    return folder.relative_to(root).as_posix() if root in folder.parents else folder.name
