"""Minimise the largest of many linear functions over a box, by the dual simplex method.

    minimise z  subject to  z >= exact[f] @ point for every f,  and  low <= point <= high

The point's first coordinates are fixed. The *variables* are z, numbered 0, and the coordinates
whose box is more than 0. The method keeps one *active* constraint for each variable, and stands
at the vertex where those hold with equality. If active constraint c were given a unit of slack,
variable v would move by `edges[v, c]`. So `edges[0]` has the multipliers, which are never negative:
no edge leads down, and z is at most the minimum. Each step takes in a violated constraint, and
lets go of the one whose edge mends it with the least rise in z.

A run solves millions of these, each in a few variables. A general LP solver spends a hundred times
longer on the call alone. No bound rests on this code being accurate: callers use only the weights
that it returns, and any convex mixture of the functions is a valid lower estimate.
"""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel
from ghp_env.compiling.lanes import (
    LANES,
    aligned_zeros,
    first_reaching,
    larger,
    largest,
    load,
    over,
    store,
)
from ghp_env.core.model import Floats, Longs
from oracle.optimal.heights import (
    WHOLE,
    Heights,
    Singles,
    add_scaled,
    clear,
    dot,
    highest_exactly,
    new_heights,
    padded,
    rescan,
    unsigned,
)

LOW, HIGH = range(2)
_SMALL = 1e-9  # a pivot or a distance that may be rounding alone
_NONE = -1


class Problem(NamedTuple):
    """A point and its box. With a leading axis on each array, it is a batch of problems."""

    point: Floats  # [coordinate]
    box: Floats  # [LOW or HIGH, coordinate]
    free: Longs  # the number of variables, and then the coordinate of each variable after z


class Simplex(NamedTuple):
    """One thread's work space."""

    problem: Problem  # for callers who have no batch
    heights: Heights
    active: Longs  # [constraint]: a function's number, or -v for a bound on variable v
    edges: Floats  # [variable, constraint]
    mending: Floats  # [constraint]: how fast its edge mends the entering constraint
    mixture: Floats  # [coordinate]: the function that proves the minimum


def new_problem(coordinates: int, boxed: int, *batch: int) -> Problem:
    width = padded(coordinates)
    free = np.ones((*batch, boxed + 1), np.int64)
    return Problem(aligned_zeros((*batch, width)), np.zeros((*batch, 2, width)), free)


def new_simplex(coordinates: int, boxed: int, functions: int) -> Simplex:
    size = boxed + 1
    return Simplex(
        new_problem(coordinates, boxed),
        new_heights(coordinates, functions),
        np.zeros(size, np.int64),
        aligned_zeros((size, padded(size))),
        aligned_zeros((padded(size),)),
        aligned_zeros((padded(coordinates),)),
    )


@inline_kernel
def problem_at(batch: Problem, index: int) -> Problem:
    return Problem(batch.point[index], batch.box[index], batch.free[index])


@inline_kernel
def list_variables(fixed: int, last: int, problem: Problem) -> None:
    """List the variables of a new box, whose sides are never negative. The rest become 0."""
    size = 1
    for at in range(unsigned(fixed), unsigned(last)):
        if problem.box[HIGH, at] > 0:
            problem.free[unsigned(size)], size = at, size + 1
        else:
            problem.point[at] = 0.0
    problem.free[0] = size


@inline_kernel
def _start_at_corner(slopes: Floats, function: int, problem: Problem, work: Simplex) -> None:
    """Make one function active, and the sides of the box that meet where it is lowest."""
    size, edges = problem.free[0], work.edges
    for variable in range(size):
        clear(edges[variable, :size])
    work.active[0], edges[0, 0] = function, 1.0
    for variable in range(unsigned(1), unsigned(size)):
        at = unsigned(problem.free[variable])
        falls = slopes[at] < 0
        work.active[variable] = -np.int64(variable)
        edges[0, variable], edges[variable, variable] = abs(slopes[at]), 1.0 - 2.0 * falls
        problem.point[at] = problem.box[unsigned(falls), at]


@inline_kernel
def _farthest_outside(problem: Problem) -> tuple[int, float]:
    """Return the variable that is farthest outside the box, or 0 if none is, and how far."""
    farthest, distance = 0, _SMALL
    for variable in range(1, problem.free[0]):
        at = unsigned(problem.free[unsigned(variable)])
        value = problem.point[at]
        beyond = max(problem.box[LOW, at] - value, value - problem.box[HIGH, at])
        farthest, distance = (variable, beyond) if beyond > distance else (farthest, distance)
    return farthest, distance


@inline_kernel
def _mending_of_function(slopes: Floats, problem: Problem, work: Simplex) -> None:
    """Set `mending` to how fast z - slopes @ point grows along each edge."""
    size = problem.free[0]
    for start in range(0, size, LANES):
        rates = load(work.edges, start)
        for variable in range(unsigned(1), unsigned(size)):
            rates -= load(work.edges[variable], start) * slopes[unsigned(problem.free[variable])]
        store(work.mending, start, rates)


@inline_kernel
def _cheapest_edge(size: int, work: Simplex) -> int:
    """Return the constraint whose edge mends the most for a unit of z, or _NONE if none mends."""
    cheapest, best = _NONE, 0.0
    for start in range(0, size, LANES):
        rise = larger(load(work.edges, start), 0.0) + 1e-13  # ties go to large pivots
        ratios = over(load(work.mending, start) - _SMALL, rise)
        if largest(ratios) > best:
            best = largest(ratios)
            cheapest = start + first_reaching(ratios, best)
    return cheapest


@inline_kernel
def _move(edge: int, step: float, problem: Problem, work: Simplex) -> float:
    """Move the point along an edge, and return the rise in z."""
    for variable in range(unsigned(1), unsigned(problem.free[0])):
        along = work.edges[variable, unsigned(edge)]
        problem.point[unsigned(problem.free[variable])] += step * along
    return step * work.edges[0, unsigned(edge)]


@inline_kernel
def _pivot(leaving: int, size: int, work: Simplex) -> None:
    """Rewrite the edges, so that the entering constraint stands in the place of `leaving`."""
    scale = 1 / work.mending[unsigned(leaving)]
    for variable in range(unsigned(size)):
        along = work.edges[variable, unsigned(leaving)] * scale
        if along != 0:
            add_scaled(work.edges[variable], work.mending, -along, size)
            work.edges[variable, unsigned(leaving)] = along


@inline_kernel
def _take_in(violation: float, problem: Problem, work: Simplex) -> tuple[int, float]:
    """Mend the entering constraint. Return the one that left, or _NONE, and the rise in z."""
    size, rise = problem.free[0], 0.0
    while True:
        leaving = _cheapest_edge(size, work)
        if leaving == _NONE:
            return _NONE, rise
        edge, bounded = unsigned(leaving), -work.active[unsigned(leaving)]
        step, room = violation / work.mending[edge], np.inf
        if bounded > 0:
            at = unsigned(problem.free[unsigned(bounded)])
            room = problem.box[HIGH, at] - problem.box[LOW, at]
        rise += _move(leaving, min(step, room), problem, work)
        if not step > room:
            _pivot(leaving, size, work)
            return leaving, rise
        # The variable has crossed its whole box. It stays at a bound, whose edge points back.
        violation -= room * work.mending[edge]
        work.mending[edge] *= -1
        for variable in range(unsigned(size)):
            work.edges[variable, edge] *= -1


@inline_kernel
def _keep_weights(size: int, work: Simplex) -> int:
    """Move the functions with a positive multiplier to the front, and return how many they are."""
    weights, parts, total = work.edges[0], 0, 0.0
    for constraint in range(unsigned(size)):
        weight = weights[constraint]
        if work.active[constraint] >= 0 and 0 < weight < np.inf:
            work.active[unsigned(parts)], weights[unsigned(parts)] = work.active[constraint], weight
            parts, total = parts + 1, total + weight
    if parts == 0:  # rounding has gone astray, and any function will do
        parts, total, work.active[0], weights[0] = 1, 1.0, 0, 1.0
    for part in range(unsigned(parts)):
        weights[part] /= total
    return parts


@inline_kernel
def _clip_to_box(problem: Problem) -> None:
    for variable in range(unsigned(1), unsigned(problem.free[0])):
        at = unsigned(problem.free[variable])
        low, value = problem.box[LOW, at], problem.point[at]
        problem.point[at] = min(problem.box[HIGH, at], value) if value > low + _SMALL else low


@inline_kernel
def minimise(
    exact: Floats,
    quick: Singles,
    count: int,
    tolerance: float,
    thorough: bool,
    problem: Problem,
    work: Simplex,
) -> int:
    """Move the point, which is taken as a hint, to where z is within `tolerance` of its minimum.

    The caller has listed the variables, and scanned the fixed coordinates. Returns the number of
    functions for `mix`. With `thorough`, near ties are settled in double precision.
    """
    point, size = problem.point, problem.free[0]
    free = problem.free[1:size]
    _clip_to_box(problem)
    first = rescan(quick, count, point, free, work.heights)
    _start_at_corner(exact[first], first, problem, work)
    z = dot(exact, first, point)
    for _ in range(20 * size + 20):
        outside, violation = _farthest_outside(problem)
        if outside:
            entering, at = -outside, problem.free[outside]
            side = LOW if point[at] < problem.box[LOW, at] else HIGH
            inward = 1.0 if side == LOW else -1.0
            for start in range(0, size, LANES):
                store(work.mending, start, load(work.edges[outside], start) * inward)
        else:
            entering = rescan(quick, count, point, free, work.heights)
            violation = dot(exact, entering, point) - z
            if violation <= tolerance and thorough:
                entering = highest_exactly(exact, count, point, entering, work.heights.sums[WHOLE])
                violation = dot(exact, entering, point) - z
            if not violation > tolerance:
                break
            _mending_of_function(exact[entering], problem, work)
        leaving, rise = _take_in(violation, problem, work)
        if leaving == _NONE:
            break
        work.active[leaving], z = entering, z + rise
        if outside:  # so that rounding leaves no trace in a variable that is now at its bound
            clear(work.edges[outside, :size])
            work.edges[outside, leaving], point[at] = inward, problem.box[side, at]
    _clip_to_box(problem)
    return _keep_weights(size, work)


@inline_kernel
def mix(exact: Floats, parts: int, work: Simplex) -> None:
    """Set `work.mixture` to the weighted sum of the functions that `minimise` has left."""
    clear(work.mixture)
    for part in range(unsigned(parts)):
        function = exact[unsigned(work.active[part])]
        add_scaled(work.mixture, function, work.edges[0, part], len(work.mixture))


@inline_kernel
def proven_minimum(mixture: Floats, problem: Problem) -> float:
    """Return a mixture's own minimum over the box, which is a bound whatever rounding has done."""
    bound = dot(mixture, 0, problem.point)
    for variable in range(unsigned(1), unsigned(problem.free[0])):
        at = unsigned(problem.free[variable])
        bound += mixture[at] * (problem.box[unsigned(mixture[at] < 0), at] - problem.point[at])
    return bound
