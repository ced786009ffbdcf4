"""A policy's rollouts as a Minari dataset, for offline RL. This needs no torch."""

import dataclasses
import importlib.metadata
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage
from minari.namespace import create_namespace, list_local_namespaces

from ghp_env import (
    GroundHoldingVectorEnv,
    InputError,
    Instance,
    Policy,
    States,
    as_policy,
    checks,
    files,
    load_instance,
    save_instance,
)
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace
from ghp_env.instance_file import BUILT_IN, InstanceLike, to_document
from ghp_env.ladder.references import rung_of
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.policy import decide
from oracle.budget import Budget, Progress
from oracle.measuring.in_env import TIME_LIMIT, reference
from oracle.solution import Solution

VERSION = 2  # 1 named a file in the env's spec, and had no reference scores
MAX_DATASET_CELLS = 2_000_000_000
MAX_DATASET_EPISODES = 1_000_000
_BATCH_CELLS, _BATCH_EPISODES = 2**22, 500


def check_export(instance: Instance, out: files.FilePath, episodes: int, action: str) -> None:
    """Refuse a bad request before its policy is solved."""
    folder = Path(out)
    ActionSpace(instance, action)
    most = min(MAX_DATASET_EPISODES, MAX_DATASET_CELLS // _episode_cells(instance))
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


def _episode_cells(instance: Instance) -> int:
    return (instance.horizon + 1) * ObservationSpace(instance).size


def export_dataset(
    instance: InstanceLike,
    policy: Any,
    out: files.FilePath,
    *,
    episodes: int = 1000,
    seed: int = 0,
    action: str = "groups",
    name: str = "policy",
    against: str | Solution | None = "optimal",
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
) -> minari.MinariDataset:
    """Write rollouts to the new folder `out`, whose name is the dataset's id, and open it.

    Args:
        instance: An `Instance`, a built-in name or a file.
        policy: Anything that `ghp_env.as_policy` accepts.
        out: Named like `sfo-optimal-v0`. Folders between Minari's root and it are its namespace.
        episodes: How many to write. Their paths are never those that `compare` draws.
        seed: Of the paths.
        action: The action space in which the policy's holds are written.
        name: The policy's name, for the dataset's metadata.
        against: The method, or its `Solution`, whose cost is the normalised score 1. Holding
            nobody is 0. On a ladder instance, `optimal` means the stored best known cost.
            With None, nothing is solved and there are no scores.
        time_limit: In seconds, for solving that.
        progress: Called with a line of text about once a second.

    Raises:
        KeyboardInterrupt: On Ctrl-C, once the finished episodes are a dataset, with a warning.
    """
    instance, folder = load_instance(instance), Path(out).resolve()
    check_export(instance, out, episodes, action)
    policy, key = as_policy(policy, instance), stream_key(seed, Stream.TUNING)
    built_in = instance.name in BUILT_IN and instance == load_instance(instance.name)
    # The instance itself, not its file, so that exports can be combined and moved.
    source = instance.name if built_in else to_document(instance)
    spec = dataclasses.replace(
        gymnasium.spec("GroundHolding-v0"), kwargs={"instance": source, "action": action}
    )
    scores = _reference_scores(instance, against, Budget(time_limit, progress=progress))
    actions, budget = ActionSpace(instance, action), Budget(progress=progress)
    size = max(1, min(_BATCH_EPISODES, _BATCH_CELLS // _episode_cells(instance)))
    origin = {"version": VERSION, "release": importlib.metadata.version("ghp"), "seed": seed}
    draft = files.make_folder(files.make_folder(folder.parent) / f".{uuid.uuid4().hex}.tmp")
    try:
        save_instance(instance, draft / "instance.json")
        storage = MinariStorage.new(
            draft / "data", ObservationSpace(instance).space, actions.space, spec
        )
        storage.update_metadata(
            {
                "dataset_id": _dataset_id(folder),
                "algorithm_name": name,
                "description": f"Ground holding on {instance.name}. Returns are minus the costs.",
                "minari_version": minari.__version__,
                "ghp": origin,
            }
            | scores
        )
        try:
            # Ctrl-C reaches only this thread, so it cannot leave a batch half written.
            with ThreadPoolExecutor(1) as writer, policy._around_a_run():
                for first in range(0, int(episodes), size):
                    budget.report(f"{first:,} of {episodes:,} episodes")
                    paths = draw_paths(instance, key, first, min(size, int(episodes) - first))
                    batch = list(_rollouts(instance, policy, actions, paths))
                    writer.submit(storage.update_episodes, batch).result()
        except KeyboardInterrupt:
            if not storage.total_episodes:
                raise
            budget.interrupted = True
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
    if budget.interrupted:
        kept = f"{dataset.total_episodes:,} of {episodes:,}"
        warnings.warn(f"{out} has only the first {kept} episodes.", stacklevel=2)
        raise KeyboardInterrupt
    return dataset


def _dataset_id(folder: Path) -> str:
    """Minari lists a dataset only if its id is its place below the root."""
    root = Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")
    root = root.resolve()
    return folder.relative_to(root).as_posix() if root in folder.parents else folder.name


def _reference_scores(instance: Instance, against: Any, budget: Budget) -> dict[str, float]:
    rung = rung_of(instance) if against == "optimal" else None
    if rung:  # the very figures that `ghp score` uses
        worst = None if rung.no_hold else reference(instance, "no-hold", budget)
        no_hold = worst.cost if worst else rung.no_hold
        return {"ref_min_score": -no_hold, "ref_max_score": -rung.cost} if no_hold else {}
    best = reference(instance, against, budget)
    worst = best and reference(instance, "no-hold", budget)
    if not worst or not best or best.cost >= worst.cost:
        return {}  # nothing to normalise by
    return {"ref_min_score": -worst.cost, "ref_max_score": -best.cost}


def _rollouts(
    instance: Instance, policy: Policy, actions: ActionSpace, paths: Ints
) -> Iterator[EpisodeBuffer]:
    policy = policy._along(paths)
    envs = GroundHoldingVectorEnv(len(paths), instance, actions.name, paths)
    seen = [envs.reset(seed=0, options={"path": np.arange(len(paths))})[0]]
    memory, taken, rewards = np.zeros((len(paths), policy.memory_size)), [], []
    for _ in range(instance.horizon):
        rows = envs.states().rows
        taken.append(actions.express(rows, decide(policy, States(instance, rows, memory))))
        observations, reward, *_ = envs.step(taken[-1])
        seen.append(observations)
        rewards.append(reward)
    ended = (np.arange(instance.horizon) == instance.horizon - 1).tolist()
    by_episode: list[Any] = [np.stack(steps, axis=1) for steps in (seen, taken, rewards)]
    for own_observations, own_actions, own_rewards in zip(*by_episode, strict=True):
        yield EpisodeBuffer(
            observations=own_observations,
            actions=own_actions,
            rewards=own_rewards,
            terminations=ended,
            truncations=[False] * instance.horizon,
            infos={},
        )
