"""Where a model's scenarios come from: every path of the chain, sampled paths, or recorded ones."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.core.model import Floats, Ints
from ghp_env.instance import Instance
from ghp_env.paths import Stream, check_paths, draw_paths, stream_key
from ghp_env.paths_file import load_paths
from oracle.budget import Budget
from oracle.rivals.program import check_room

MAX_SCENARIOS = 1_000_000
DEFAULT_SCENARIOS = 500
_FEW_PATHS = 2500  # by default, a chain with no more is enumerated
_BYTES_A_STEP = 64  # of one path, while trees are grown from it


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Distinct paths, and the chance of each."""

    paths: Ints
    chances: Floats
    source: str
    complete: bool = False  # they are the chain itself

    def __len__(self) -> int:
        return len(self.paths)


def gather(
    instance: Instance, budget: Budget, scenarios: Any = None, seed: int = 0, paths: Any = None
) -> Scenarios:
    """At most `scenarios` of them. If the chain has no more paths than that, all of its paths."""
    key, total = stream_key(seed, Stream.TUNING), _path_count(instance)
    if scenarios is None:
        scenarios = _FEW_PATHS if paths is None and total <= _FEW_PATHS else DEFAULT_SCENARIOS
    count = checks.whole_number(scenarios, "scenarios", 1, MAX_SCENARIOS)
    if paths is not None:
        read = load_paths if isinstance(paths, str | os.PathLike) else check_paths
        with checks.located("the option paths: "):
            recorded = read(instance, paths)
        everything = _distinct(recorded, f"{len(recorded):,} recorded paths")
        if len(everything) <= count:
            return everything
        chosen = np.argsort(np.random.default_rng(key).random(len(recorded)))[:count]
        return _distinct(recorded[chosen], f"{count:,} of {everything.source}")
    check_room(budget, min(count, total) * (instance.horizon + 1) * _BYTES_A_STEP)
    if total <= count:
        return _every_path(instance)
    return _distinct(draw_paths(instance, key, 0, count), f"{count:,} sampled paths")


def _distinct(paths: Ints, source: str) -> Scenarios:
    distinct, counts = np.unique(paths, axis=0, return_counts=True)
    return Scenarios(distinct, counts / len(paths), source)


def _path_count(instance: Instance) -> float:
    """Exact up to `MAX_SCENARIOS`."""
    ways = np.eye(instance.capacity.states)[instance.capacity.initial_state]
    for matrix in instance.model.transition:
        ways = np.minimum(ways @ (matrix > 0), MAX_SCENARIOS + 1)
    return float(ways.sum())


def _every_path(instance: Instance) -> Scenarios:
    paths = np.full((1, instance.horizon + 1), instance.capacity.initial_state, np.int32)
    chances = np.ones(1)
    for period, matrix in enumerate(instance.model.transition):
        steps = matrix[paths[:, period]]
        before, state = np.nonzero(steps)
        paths, chances = paths[before], chances[before] * steps[before, state]
        paths[:, period + 1] = state
    return Scenarios(paths, chances, "every path of the chain", complete=True)
