"""Minimise the largest of many linear functions over a box, by the dual simplex method.

A run solves millions of these, each in a few variables. A general LP solver spends a hundred times
longer on the call alone. No bound rests on this code being accurate: callers use only the weights
that it returns, and any convex mixture of the functions is a valid lower estimate.

Function `f` is `exact[f] @ point`. The point's first coordinates are fixed, and the rest lie in the
box. Most of the work is finding the highest function, so that is done on a second copy of them,
`quick`, in single precision and laid out as [block of functions, coordinate, place in the block].
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import (
    LANES,
    aligned_zeros,
    first_reaching,
    larger,
    largest,
    load,
    over,
    plus,
    store,
    times,
    total,
)
from ghp_env.core.model import Floats, Longs

Singles = NDArray[np.float32]

unsigned: Any = np.uint64  # a signed index costs a test for being negative

BLOCK = 2 * LANES
ABSENT = -1e30  # the first coefficient of a place in `quick` that holds no function
_PIVOT = 1e-9
_SINGLE_NOISE = 1e-5  # of a height's size


class Simplex(NamedTuple):
    """Work space, and the answer. Variable 0 is the maximum, and `v` is coordinate `free[v]`."""

    point: Floats  # [coordinate]
    box: Floats  # [low or high, coordinate]
    size: Longs  # one number: how many variables
    free: Longs  # [variable]: the coordinates whose box is more than 0
    active: Longs  # [constraint]: a function's number, or -v for a bound on variable v
    edges: Floats  # [variable, constraint]: the basis inverse; and then three rows to work in
    mixture: Floats  # [coordinate]: the function that proves the minimum
    heights: Singles  # [zeros, with the box's coordinates at 0, or at the point; function]
    nonzero: Longs
    factors: Singles


def padded(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def new_simplex(coordinates: int, boxed: int, functions: int) -> Simplex:
    width, size = padded(coordinates), boxed + 1
    return Simplex(
        aligned_zeros((width,)),
        np.zeros((2, width)),
        np.ones(1, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        aligned_zeros((size + 3, padded(size))),
        aligned_zeros((width,)),
        aligned_zeros((3, padded(functions, BLOCK)), np.float32),
        np.zeros(width, np.int64),
        np.zeros(width, np.float32),
    )


@inline_kernel
def clear(row: Floats) -> None:
    """Its length is padded. Assigning to a slice would take much longer to compile."""
    for place in range(0, len(row), LANES):
        store(row, place, 0.0)


@inline_kernel
def dot(rows: Floats, row: int, point: Floats) -> float:
    width = len(point)
    sums = times(load(rows, row * width), load(point, 0))
    for place in range(LANES, width, LANES):
        sums = plus(sums, times(load(rows, row * width + place), load(point, place)))
    return total(sums)


@inline_kernel
def add_scaled(
    target: Floats, start: int, source: Floats, first: int, factor: float, count: int
) -> None:
    for lane in range(0, count, LANES):
        added = times(load(source, first + lane), factor)
        store(target, start + lane, plus(load(target, start + lane), added))


@inline_kernel
def list_variables(fixed: int, last: int, work: Simplex) -> None:
    """After a change of the box, whose sides are never negative. All other coordinates become 0."""
    size = 1
    for at in range(unsigned(fixed), unsigned(last)):
        if work.box[1, at] > 0:
            work.free[unsigned(size)], size = at, size + 1
        else:
            work.point[at] = 0.0
    work.size[0] = size


@inline_kernel
def _note(coordinate: int, used: int, work: Simplex) -> int:
    work.nonzero[unsigned(used)] = coordinate * BLOCK
    work.factors[unsigned(used)] = work.point[unsigned(coordinate)]
    return used + int(work.point[unsigned(coordinate)] != 0)


@kernel
def scan(quick: Singles, count: int, last: int, work: Simplex) -> int:
    """Fill row 1 of the heights, from the coordinates before `last`. Returns the highest."""
    used = 0
    for coordinate in range(last):
        used = _note(coordinate, used, work)
    return _add_heights(quick, count, used, 0, work)


@kernel
def _scan_variables(quick: Singles, count: int, work: Simplex) -> int:
    """Fill row 2, by adding the variables to row 1."""
    used = 0
    for variable in range(1, work.size[0]):
        used = _note(work.free[unsigned(variable)], used, work)
    return _add_heights(quick, count, used, 1, work)


@inline_kernel
def _add_heights(quick: Singles, count: int, used: int, base: int, work: Simplex) -> int:
    heights, nonzero, factors = work.heights, work.nonzero, work.factors
    source, target = base * heights.shape[1], (base + 1) * heights.shape[1]
    top = plus(times(load(heights, 0), 0.0), ABSENT)
    for start in range(0, count, BLOCK):
        one, other = load(heights, source + start), load(heights, source + start + LANES)
        for index in range(unsigned(used)):
            place = start * quick.shape[1] + nonzero[index]
            one = plus(one, times(load(quick, place), factors[index]))
            other = plus(other, times(load(quick, place + LANES), factors[index]))
        store(heights, target + start, one)
        store(heights, target + start + LANES, other)
        top = larger(top, larger(one, other))
    height = largest(top)
    for start in range(0, count, LANES):
        lane = first_reaching(load(heights, target + start), height)
        if lane < LANES:
            return min(start + lane, count - 1)
    return 0


@inline_kernel
def highest_exactly(exact: Floats, count: int, top: int, row: int, work: Simplex) -> int:
    """Look again, in double precision, at all that a row of heights cannot tell from `top`."""
    height = dot(exact, top, work.point)
    near = work.heights[row, top] - _SINGLE_NOISE * (abs(height) + 2 * abs(exact[top, 0]))
    for function in range(count):
        if work.heights[row, function] >= near and dot(exact, function, work.point) > height:
            top, height = function, dot(exact, function, work.point)
    return top


@inline_kernel
def _leaving(edges: Floats, size: int) -> int:
    """The ratio test, on the entering constraint in row `size`. -1 if none can leave."""
    leaving, best = -1, 0.0
    for start in range(0, size, LANES):
        # The small term breaks ties toward large pivots.
        slack = plus(larger(load(edges, start), 0.0), 1e-13)
        ratios = over(plus(load(edges, size * edges.shape[1] + start), -_PIVOT), slack)
        if largest(ratios) > best:
            best = largest(ratios)
            leaving = start + first_reaching(ratios, best)
    return leaving


@kernel
def minimise(
    exact: Floats,
    quick: Singles,
    count: int,
    tolerance: float,
    thorough: bool,
    work: Simplex,
) -> int:
    """Minimise over the variables. Their values in `work.point` are a hint.

    The caller has listed them, and scanned the fixed coordinates. Returns the number of entries of
    `work.active` that `work.edges[0]` mixes. `work.point` is the minimiser, in the box.
    """
    point, box, edges, free, active = work.point, work.box, work.edges, work.free, work.active
    stride, size = edges.shape[1], work.size[0]
    for variable in range(1, size):
        at = unsigned(free[variable])
        point[at] = min(box[1, at], max(box[0, at], point[at]))
    function = _scan_variables(quick, count, work)

    # Begin at the best corner for that function.
    for place in range(0, size * stride, LANES):
        store(edges, place, 0.0)
    active[0], edges[0, 0] = function, 1.0
    for row in range(1, size):
        at = unsigned(free[row])
        slope = exact[unsigned(function), at]
        active[row], edges[0, row], edges[row, row] = -row, abs(slope), 1.0 - 2.0 * (slope < 0)
        point[at] = box[unsigned(slope < 0), at]
    level, entering = dot(exact, function, point), size * stride

    for _ in range(20 * size + 20):
        outside, violation = 0, 1e-9
        for variable in range(1, size):
            at = unsigned(free[variable])
            beyond = max(box[0, at] - point[at], point[at] - box[1, at])
            outside, violation = (variable, beyond) if beyond > violation else (outside, violation)
        for start in range(0, size, LANES):
            store(edges, entering + start, 0.0)
        if outside:
            function = -outside
            side = 1.0 if point[free[outside]] < box[0, free[outside]] else -1.0
            add_scaled(edges, entering, edges, outside * stride, side, size)
        else:
            function = _scan_variables(quick, count, work)
            violation = dot(exact, function, point) - level
            if violation <= tolerance and thorough:
                function = highest_exactly(exact, count, function, 2, work)
                violation = dot(exact, function, point) - level
            if not violation > tolerance:
                break
            for start in range(0, size, LANES):
                column = load(edges, start)
                for variable in range(1, size):
                    slope = exact[unsigned(function), unsigned(free[variable])]
                    column = plus(column, times(load(edges, variable * stride + start), -slope))
                store(edges, entering + start, column)

        while True:
            leaving = _leaving(edges, size)
            if leaving < 0:
                break
            pivot, at = edges[size, leaving], unsigned(free[max(0, -active[leaving])])
            step = violation / pivot
            # A variable that would cross its whole box just goes to the other side.
            flips = active[leaving] < 0 and step > box[1, at] - box[0, at]
            if flips:
                step = box[1, at] - box[0, at]
                violation -= step * pivot
                edges[size, leaving] = -pivot
            row = unsigned(leaving)
            level += step * edges[0, row]
            for variable in range(unsigned(size)):
                along = edges[variable, row]
                if along != 0:
                    point[unsigned(free[variable])] += step * along * (variable > 0)
                    if not flips:
                        add_scaled(edges, variable * stride, edges, entering, -along / pivot, size)
                    edges[variable, row] = -along if flips else along / pivot
            if not flips:
                break
        if leaving < 0:
            break
        active[leaving] = function
        if outside:  # so that rounding leaves no trace in a variable that is now at its bound
            for start in range(0, size, LANES):
                store(edges, outside * stride + start, 0.0)
            edges[outside, leaving], point[free[outside]] = side, box[int(side < 0), free[outside]]

    parts, weight = 0, 0.0
    for row in range(size):
        if active[row] >= 0 and 0 < edges[0, row] < np.inf:
            active[parts], edges[0, parts] = active[row], edges[0, row]
            parts, weight = parts + 1, weight + edges[0, row]
    if parts == 0:
        parts, weight, active[0], edges[0, 0] = 1, 1.0, 0, 1.0
    for part in range(parts):
        edges[0, part] /= weight
    for variable in range(1, size):
        at = unsigned(free[variable])
        point[at] = min(box[1, at], point[at]) if point[at] > box[0, at] + 1e-9 else box[0, at]
    return parts


@inline_kernel
def mix(exact: Floats, parts: int, work: Simplex) -> None:
    width = len(work.mixture)
    clear(work.mixture)
    for part in range(parts):
        add_scaled(work.mixture, 0, exact, work.active[part] * width, work.edges[0, part], width)


@inline_kernel
def proven_minimum(work: Simplex) -> float:
    """The mixture's own minimum over the box, which is a bound whatever rounding has done."""
    bound = dot(work.mixture, 0, work.point)
    for variable in range(1, work.size[0]):
        at = unsigned(work.free[variable])
        best = work.box[int(work.mixture[at] < 0), at]
        bound += work.mixture[at] * (best - work.point[at])
    return bound
