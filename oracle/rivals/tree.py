"""Scenario trees: which scenarios a plan can tell apart in each period."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ghp_env.capacity import MAX_LEVEL
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.instance import Instance
from oracle.budget import Budget
from oracle.rivals.program import check_room
from oracle.rivals.scenarios import Scenarios

_TELLS_APART = 1e-3  # in landings: states of equal capacity may have different futures
_BYTES_A_NODE = 100
_BYTES_A_SHARE = 80  # of one bundle in one state, while bundles are split


@dataclass(frozen=True, eq=False)
class Tree:
    """A scenario tree. Nodes are numbered period by period, from the scenarios' first."""

    period: Ints  # [node]
    parent: Ints  # [node]; -1 in period 0
    state: Ints  # [node] of median capacity, among its scenarios
    chance: Floats  # [node]
    scenario: Longs  # [node] one that passes through it
    node: Longs  # [scenario, period]

    def __len__(self) -> int:
        return len(self.period)

    @property
    def leaves(self) -> int:
        return int((self.period == self.period[-1]).sum())


class Forecast(NamedTuple):
    scenarios: Scenarios
    tree: Tree  # what decisions may depend on
    pasts: Tree  # scenarios share an air queue for as long as they have been the same


def forecast(instance: Instance, scenarios: Scenarios, branches: int, budget: Budget) -> Forecast:
    tree = grow_tree(instance, scenarios, branches, budget)
    return Forecast(scenarios, tree, grow_tree(instance, scenarios, None, budget))


def state_positions(instance: Instance) -> Floats:
    """[period, state]: the capacity, moved a little so that no two states coincide."""
    states = instance.capacity.states
    return np.asarray(instance.model.capacity + _TELLS_APART * np.arange(states) / states)


def grow_tree(
    instance: Instance, scenarios: Scenarios, branches: int | None, budget: Budget
) -> Tree:
    """Bundle the scenarios, and split bundles by the state that they have just shown.

    The number of bundles grows evenly to `branches` while flights are still due to leave. Each
    split is the one that most lowers the variance of capacity within bundles, and none looks at a
    later period. With a branch for every scenario, they part as soon as their states differ. With
    None, they also part where only their recorded capacities differ, which no policy sees.
    """
    now = instance.horizon + 1 - scenarios.paths.shape[1]
    positions = state_positions(instance)[now:]
    node = np.empty(scenarios.paths.shape, np.int64)
    bundle, layers, first = np.zeros(len(scenarios), np.int64), [], 0
    last_departure = np.flatnonzero(instance.model.scheduled.any(axis=1)).max(initial=0)
    growing = max(1, min(instance.horizon, last_departure + instance.durations[0]) - now)
    most = min(branches or len(scenarios), len(scenarios))
    for period in range(len(positions)):
        check_room(budget, _BYTES_A_NODE * first + _BYTES_A_SHARE * most * positions.shape[1])
        order = np.argsort(positions[period])
        rank = np.argsort(order)[scenarios.paths[:, period]]
        if branches is None or branches >= len(scenarios):
            seen = bundle * len(order) + rank
            if branches is None:
                seen = seen * (MAX_LEVEL + 1) + scenarios.capacities[:, period]
            bundle = np.unique(seen, return_inverse=True)[1]
        else:
            allowed = 1 + (branches - 1) * min(period + 1, growing) // growing
            bundle = _split(bundle, rank, scenarios.chances, positions[period, order], allowed)
        below = _shares(bundle, rank, scenarios.chances, len(order)).cumsum(axis=1)
        median = order[((below > 0) & (below >= below[:, -1:] / 2)).argmax(axis=1)]
        member = np.unique(bundle, return_index=True)[1]
        parent = node[member, period - 1] if period else np.full(len(member), -1)
        layers.append((np.full(len(member), period), parent, median, below[:, -1].copy(), member))
        node[:, period], first = first + bundle, first + len(member)
    periods, parents, states, chances, members = map(np.concatenate, zip(*layers, strict=True))
    periods, parents, states = (array.astype(np.int32) for array in (periods, parents, states))
    return Tree(periods, parents, states, chances, members, node)


def _shares(bundle: Longs, rank: Longs, chances: Floats, states: int) -> Any:
    """Return the joint chance of each bundle and state, as [bundle, state by rank]."""
    count = int(bundle.max()) + 1
    return np.bincount(bundle * states + rank, chances, count * states).reshape(count, states)


def _split(bundle: Longs, rank: Longs, chances: Floats, levels: Floats, allowed: int) -> Longs:
    while (count := int(bundle.max()) + 1) < allowed and len(levels) > 1:
        shares = _shares(bundle, rank, chances, len(levels))
        # [bundle, cut]: the chance, and the capacity weighted by it, on each side of the cut
        low, low_sum = (part.cumsum(axis=1)[:, :-1] for part in (shares, shares * levels))
        high, high_sum = (
            part[:, ::-1].cumsum(axis=1)[:, -2::-1] for part in (shares, shares * levels)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.nan_to_num(low * high / (low + high) * (high_sum / high - low_sum / low) ** 2)
        best = gain.max(axis=1)
        chosen = np.argsort(-best, kind="stable")[: min(allowed - count, np.count_nonzero(best))]
        if not len(chosen):
            break
        new = np.arange(count)
        new[chosen] = count + np.arange(len(chosen))
        bundle = np.where(rank > gain.argmax(axis=1)[bundle], new[bundle], bundle)
    return bundle
