"""Where a model's scenarios come from: every path of the chain, sampled paths, or recorded ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.core.model import Floats, Ints
from ghp_env.instance import Instance
from ghp_env.paths import (
    Paths,
    RecordedPaths,
    Stream,
    draw_onward,
    path_capacities,
    path_states,
    stream_key,
)
from ghp_env.paths_file import given_paths
from ghp_env.states import distinct_rows
from oracle.budget import Budget
from oracle.rivals.program import check_room

MAX_SCENARIOS = 1_000_000
DEFAULT_SCENARIOS = 500
FEW_PATHS = 2500  # by default, a chain with no more is enumerated
_BYTES_A_STEP = 64  # of one path, while trees are grown from it

Start = tuple[int, int]  # a period, and the airport's state in it


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Distinct paths from some period to the horizon, and the chance of each."""

    paths: Ints
    capacities: Ints
    chances: Floats
    source: str
    complete: bool = False  # they are the chain itself

    def __len__(self) -> int:
        return len(self.paths)


def days_in(instance: Instance, paths: Any) -> Paths | None:
    """Return the paths of the option `paths`, which is a file or the paths themselves."""
    with checks.located("the option paths: "):
        return None if paths is None else given_paths(instance, paths)


def gather(
    instance: Instance,
    budget: Budget,
    scenarios: Any = None,
    seed: int = 0,
    paths: Paths | None = None,
    start: Start | None = None,
) -> Scenarios:
    """Return at most `scenarios` scenarios: all the chain's paths, if it has no more than that."""
    key, begin = stream_key(seed, Stream.TUNING), start or (0, instance.capacity.initial_state)
    total = path_count(instance, begin, budget) if paths is None else len(paths)
    if scenarios is None:
        scenarios = FEW_PATHS if paths is None and total <= FEW_PATHS else DEFAULT_SCENARIOS
    count = checks.whole_number(scenarios, "scenarios", 1, MAX_SCENARIOS)
    held = min(count, total) if paths is None else total
    check_room(budget, held * (instance.horizon + 1) * _BYTES_A_STEP)
    if paths is not None:
        days = paths if start is None else _days_like(instance, paths, start)
        everything = _distinct(instance, days, f"{len(days):,} recorded paths")
        if len(everything) <= count:
            return everything
        chosen = np.argsort(np.random.default_rng(key).random(len(days)))[:count]
        return _distinct(instance, days[chosen], f"{count:,} of {everything.source}")
    if total <= count:
        return _every_path(instance, begin, budget)
    drawn = draw_onward(instance.model, *begin, key, 0, count)
    return _distinct(instance, drawn, f"{count:,} sampled paths")


def _days_like(instance: Instance, paths: Paths, start: Start) -> RecordedPaths:
    """Return the rest of the days that were in the state `start`, or else nearest in capacity."""
    (period, state), levels = start, instance.model.capacity[start[0]]
    then = path_states(paths)[:, period]
    distance = abs(levels[then] - levels[state]) + (then != state)
    alike = paths[distance == distance.min()]
    states = path_states(alike)[:, period:].copy()
    states[:, 0] = state
    return RecordedPaths(states, path_capacities(instance.model, alike)[:, period:])


def _distinct(instance: Instance, paths: Paths, source: str) -> Scenarios:
    states, capacities = path_states(paths), path_capacities(instance.model, paths)
    rows, _, counts = distinct_rows(np.hstack((states, capacities)))
    return Scenarios(states[rows], capacities[rows], counts / len(paths), source)


def path_count(instance: Instance, start: Start, budget: Budget) -> float:
    """Return the number of the chain's paths from `start`, exactly up to `MAX_SCENARIOS`."""
    ways = np.eye(instance.capacity.states)[start[1]]
    for matrix in instance.model.transition[start[0] :]:
        check_room(budget, 0)
        if (ways := ways @ (matrix > 0)).sum() > MAX_SCENARIOS:
            break
    return float(ways.sum())


def _every_path(instance: Instance, start: Start, budget: Budget) -> Scenarios:
    state, chances, steps = np.array([start[1]]), np.ones(1), []
    for matrix in instance.model.transition[start[0] :]:
        check_room(budget, 16 * len(state) * len(matrix))
        moves = matrix[state]
        before, state = np.nonzero(moves)
        chances = chances[before] * moves[before, state]
        steps.append((before, state))
    paths, row = np.full((len(state), len(steps) + 1), start[1], np.int32), np.arange(len(state))
    for period in reversed(range(len(steps))):
        before, state = steps[period]
        paths[:, period + 1], row = state[row], before[row]
    capacities = path_capacities(instance.model, paths)
    return Scenarios(paths, capacities, chances, "every path of the chain", complete=True)
