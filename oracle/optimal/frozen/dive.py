"""Whole holds that are good under stored cuts, as kernels.

Many holds are equally good under the cuts, and a stored policy's cost rests on which of them it
takes. This code is therefore part of the file format, and must go on taking the same ones. That is
why it has a plain dual simplex of its own, while `minimax` is free to change.

Ties are broken alike on every CPU. Each step is one operation of IEEE double precision, in the
order written, and the compiler may neither reorder nor fuse any. Of equal candidates the first
wins, and a fraction is rounded up unless rounding it down is strictly cheaper.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import kernel
from ghp_env.compiling.lanes import multiply_add
from ghp_env.core.costs import worth_holding
from ghp_env.core.dynamics import AIR, PERIOD, READY
from ghp_env.core.model import Floats, Ints, Longs, Model
from oracle.optimal.cohorts import GROUP, Cohorts, held_in
from oracle.optimal.cuts import most_fractional
from oracle.optimal.store import CONSTANT, PRICES

_PIVOT = 1e-9
_BOUND = -1


class DiveSimplex(NamedTuple):
    """Work space, and the answer. Variable 0 is the maximum; variable `i + 1` is `free[i]`."""

    free: Longs  # the coordinates whose box has width
    point: Floats  # [coordinate]: the minimiser
    active: Longs  # [constraint]: a function's number, or _BOUND
    weights: Floats  # [constraint]: that function's share in the mixture
    edges: Floats  # [constraint, variable]: the basis inverse
    entering: Floats  # [constraint]
    heights: Floats  # [function]


def new_simplex(coordinates: int, functions: int) -> DiveSimplex:
    size = coordinates + 1
    return DiveSimplex(
        np.zeros(coordinates, np.int64),
        np.zeros(coordinates),
        np.zeros(size, np.int64),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros(functions),
    )


@kernel
def _add_scaled(target: Floats, source: Floats, factor: float, count: int) -> None:
    for index in range(count):
        target[index] = multiply_add(factor, source[index], target[index])


@kernel
def _highest(
    offsets: Floats, slopes: Floats, count: int, point: NDArray[Any], heights: Floats
) -> int:
    """Fill in each function's height at a point, and return which is highest."""
    for function in range(count):
        heights[function] = offsets[function]
    for coordinate in range(len(point)):
        if point[coordinate] != 0:
            _add_scaled(heights, slopes[coordinate], float(point[coordinate]), count)
    top, height = 0, heights[0]
    for function in range(count):
        if heights[function] > height:
            top, height = function, heights[function]
    return top


@kernel
def _start(
    offsets: Floats, slopes: Floats, count: int, low: Floats, high: Floats, work: DiveSimplex
) -> tuple[int, float]:
    """Begin at the best corner for one function. Returns the basis size and the height there."""
    size = 1
    for coordinate in range(len(low)):
        work.point[coordinate] = low[coordinate]
        if high[coordinate] > low[coordinate]:
            work.free[size - 1] = coordinate
            size += 1
    first = _highest(offsets, slopes, count, work.point, work.heights)
    level = work.heights[first]
    work.edges[:size, :size] = 0.0
    work.active[0], work.edges[0, 0] = first, 1.0
    for row in range(1, size):
        coordinate = work.free[row - 1]
        slope = slopes[coordinate, first]
        work.active[row], work.edges[row, 0] = _BOUND, abs(slope)
        work.edges[row, row] = 1.0 if slope >= 0 else -1.0
        if slope < 0:
            work.point[coordinate] = high[coordinate]
            level += slope * (high[coordinate] - low[coordinate])
    return size, level


@kernel
def _pivot(work: DiveSimplex, size: int) -> int:
    """Let in the constraint described by `work.entering`. Returns the one that left, or -1."""
    leaving, ratio = -1, np.inf
    for row in range(size):
        if work.entering[row] > _PIVOT:
            # The small term breaks ties toward large pivots.
            candidate = (max(0.0, work.edges[row, 0]) + 1e-13) / work.entering[row]
            if candidate < ratio:
                leaving, ratio = row, candidate
    if leaving >= 0:
        for variable in range(size):
            work.edges[leaving, variable] /= work.entering[leaving]
        for row in range(size):
            if row != leaving and work.entering[row] != 0:
                _add_scaled(work.edges[row], work.edges[leaving], -work.entering[row], size)
    return leaving


@kernel
def _minimise(
    offsets: Floats,
    slopes: Floats,
    count: int,
    low: Floats,
    high: Floats,
    tolerance: float,
    work: DiveSimplex,
) -> float:
    """Minimise the largest `offsets[f] + slopes[:, f] @ point` over the box, for `f` < `count`.

    Returns a lower bound on the minimum. `work.point` is the minimiser, inside the box.
    """
    size, level = _start(offsets, slopes, count, low, high, work)
    point, edges = work.point, work.edges
    for _ in range(20 * size + 20):
        outside, side, violation = 0, 0.0, 1e-9
        for variable in range(1, size):
            at = work.free[variable - 1]
            if max(low[at] - point[at], point[at] - high[at]) > violation:
                outside, violation = variable, max(low[at] - point[at], point[at] - high[at])
                side = 1.0 if point[at] < low[at] else -1.0
        function = _BOUND
        if outside:
            for row in range(size):
                work.entering[row] = side * edges[row, outside]
        else:
            function = _highest(offsets, slopes, count, point, work.heights)
            violation = work.heights[function] - level
            if violation <= tolerance:
                break
            for row in range(size):
                work.entering[row] = edges[row, 0]
            for variable in range(1, size):
                slope = slopes[work.free[variable - 1], function]
                for row in range(size):
                    work.entering[row] -= slope * edges[row, variable]
        leaving = _pivot(work, size)
        if leaving < 0:
            break
        work.active[leaving] = function
        level += violation * edges[leaving, 0]
        for variable in range(1, size):
            point[work.free[variable - 1]] += violation * edges[leaving, variable]
    return _certify(offsets, slopes, low, high, size, work)


@kernel
def _certify(
    offsets: Floats, slopes: Floats, low: Floats, high: Floats, size: int, work: DiveSimplex
) -> float:
    """Return the mixture's minimum over the box, which is a bound whatever rounding has done."""
    parts, total = 0, 0.0
    for row in range(size):
        if work.active[row] != _BOUND and 0 < work.edges[row, 0] < np.inf:
            work.active[parts], work.weights[parts] = work.active[row], work.edges[row, 0]
            total += work.weights[parts]
            parts += 1
    if parts == 0:
        parts, total, work.active[0], work.weights[0] = 1, 1.0, 0, 1.0
    bound = 0.0
    for part in range(parts):
        work.weights[part] /= total
        bound += work.weights[part] * offsets[work.active[part]]
    for coordinate in range(len(low)):
        if not work.point[coordinate] >= low[coordinate]:
            work.point[coordinate] = low[coordinate]
        work.point[coordinate] = min(work.point[coordinate], high[coordinate])
        if high[coordinate] > 0:
            slope = 0.0
            for part in range(parts):
                slope += work.weights[part] * slopes[coordinate, work.active[part]]
            bound += min(slope * low[coordinate], slope * high[coordinate])
    return bound


@kernel
def _release_all(model: Model, terms: Floats, count: int, state: Ints, offsets: Floats) -> None:
    """Fill `offsets` with each cut's value if nothing is held."""
    groups, group = len(model.durations), 0
    for cut in range(count):
        offsets[cut] = multiply_add(terms[PRICES, cut], state[AIR], terms[CONSTANT, cut])
    for ahead in range(min(model.reach, model.horizon - state[PERIOD])):
        arriving = float(state[READY + groups + ahead])
        while group < groups and model.durations[group] == ahead + 1:
            arriving += state[READY + group]
            group += 1
        if arriving != 0:
            _add_scaled(offsets, terms[PRICES + ahead], arriving, count)


@kernel
def dive(
    model: Model,
    cohorts: Cohorts,
    terms: Floats,
    tolerance: float,
    rows: Ints,
    ranges: Ints,
    holds: Ints,
    whole: Ints,
    box: Floats,
    offsets: Floats,
    work: DiveSimplex,
) -> None:
    """Round one cohort at a time, the cheaper way, within `ranges[row, fewest or most, group]`.

    The rows are of one stage, whose cuts are `terms[term, cut]`.
    """
    low, high, slopes, count = box[0], box[1], terms[PRICES + model.reach :], terms.shape[1]
    for row in range(len(rows)):
        state, period = rows[row], rows[row, PERIOD]
        _release_all(model, terms, count, state, offsets)
        for cohort in range(len(low)):
            table, group = cohorts.table[period], cohorts.table[period, cohort, GROUP]
            most = min(worth_holding(model, state, group), ranges[row, 1, group])
            low[cohort] = held_in(table, cohort, min(most, ranges[row, 0, group]))
            high[cohort] = held_in(table, cohort, most)
        _minimise(offsets, slopes, count, low, high, tolerance, work)
        while True:
            cohort = most_fractional(work.point, whole)
            if cohort < 0:
                break
            below, was_low, was_high = np.floor(work.point[cohort]), low[cohort], high[cohort]
            high[cohort] = below
            fewer = _minimise(offsets, slopes, count, low, high, tolerance, work)
            low[cohort], high[cohort] = below + 1, was_high
            if fewer < _minimise(offsets, slopes, count, low, high, tolerance, work):
                low[cohort], high[cohort] = was_low, below
                _minimise(offsets, slopes, count, low, high, tolerance, work)
        for cohort in range(cohorts.counts[period]):
            holds[row, cohorts.table[period, cohort, GROUP]] += whole[cohort]
