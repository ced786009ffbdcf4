"""Cohorts: the ready flights that a cut gives one price for being held.

Under a longest hold or a growing price, a flight's worth on the ground depends on how long it has
waited. One price for a whole group is then only a tangent, and it takes very many cuts to cover
the groups' kinks in all their combinations. So a group is split by its flights' waits: a cohort
for each wait below `waits`, and one for all longer waits. With `waits` at 0, cohorts are groups.

A group's held flights are its newest. So if `Z` of them are held, a cohort has
`min(size, max(0, Z - newer))` of those.
"""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel
from ghp_env.core.costs import NO_LIMIT, allowed_holds, ground_tiers, wait_prices
from ghp_env.core.dynamics import PERIOD, READY, state_width
from ghp_env.core.model import Floats, Ints, Model

GROUP, WAIT, NEWER, SIZE, LATER = range(5)
NONE = -1
_MOST_COHORTS = 160  # in a period; more would slow each cut by more than they tighten it
_MOST_CELLS = 2**22  # periods x groups x waits
_BYTES_A_CELL = 130  # at the peak of `build_cohorts`


class Cohorts(NamedTuple):
    waits: int
    counts: Ints  # [period]
    table: Ints  # [period, cohort]: its group, least wait, newer flights, most held, next cohort
    prices: Floats  # [period, cohort]: of a period on the ground, for its newest flight
    joining: Ints  # [period, group]: the cohort of the flights that become ready, or NONE


@inline_kernel
def held_in(table: Ints, cohort: int, held: float) -> float:
    """Return a cohort's share of its group's `held` flights. `table` is one period's."""
    return min(float(table[cohort, SIZE]), max(0.0, held - table[cohort, NEWER]))


def build_cohorts(model: Model, waits: int) -> Cohorts:
    """Build each period's cohorts. If groups are split, list only those that may hold a flight."""
    periods, groups = model.horizon + 1, len(model.durations)
    rows = np.full((periods, state_width(model)), NO_LIMIT, np.int32)
    rows[:, PERIOD], ends = np.arange(periods), model.past + 1 + np.arange(periods)
    rows[:, READY : READY + groups] = model.due_before[ends] if waits else NO_LIMIT
    starts = np.maximum(0, ends[:, None] - np.arange(waits + 1))
    newer = (model.due_before[ends, None] - model.due_before[starts]).swapaxes(1, 2)
    allowed = allowed_holds(model, rows)[..., None]
    sizes = np.diff(np.minimum(newer, allowed), append=allowed)  # [period, group, wait]
    listed = (sizes > 0) | (waits == 0)
    listed[-1] = False  # nobody is held at the horizon

    places = listed.reshape(periods, -1).cumsum(axis=1).reshape(listed.shape) - 1
    places[~listed] = NONE
    period, group, wait = listed.nonzero()
    counts = listed.sum(axis=(1, 2), dtype=np.int32)
    table = np.zeros((periods, counts.max(), 5), np.int32)
    later = places[period + 1, group, np.minimum(wait + 1, waits)]
    table[period, places[listed]] = np.column_stack(
        (group, wait, newer[listed], sizes[listed], later)
    )
    prices = wait_prices(model, table[..., GROUP], table[..., WAIT])
    return Cohorts(waits, counts, table, prices, places[..., 0].astype(np.int32))


def most_waits(model: Model) -> int:
    return _MOST_CELLS // max(1, model.scheduled.size)


def building_bytes(model: Model, waits: int = 0) -> int:
    return _BYTES_A_CELL * model.scheduled.size * (1 + waits)


def finest_cohorts(model: Model, memory: float = np.inf) -> Cohorts:
    """Return cohorts by each wait that the rules, or else the prices, tell apart, if few result."""
    priced = int(ground_tiers(model)[0][-1])
    for waits in (model.max_hold * model.has_limit, priced):
        if 0 < waits <= most_waits(model) and building_bytes(model, waits) <= memory:
            cohorts = build_cohorts(model, waits)
            if cohorts.counts.max() <= _MOST_COHORTS:
                return cohorts
    return build_cohorts(model, 0)
