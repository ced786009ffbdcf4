"""Find the highest of many linear functions at a point, as kernels.

Function `f` has the height `exact[f] @ point`. Nearly all of a run's arithmetic is this search, so
it is done on a second copy, `quick`, in single precision. That is laid out as [block of functions,
coordinate, place in the block], so that one vector instruction serves many functions. No bound
rests on which function is found.

Rows of coordinates are padded with zeros to a multiple of `LANES`, the numbers in one vector.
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
    store,
    total,
)
from ghp_env.core.model import Floats, Longs

Singles = NDArray[np.float32]

unsigned: Any = np.uint64  # a signed index costs a test for being negative

BLOCK = 2 * LANES
ABSENT = -1e30  # the first coefficient of a place in `quick` that holds no function
ZERO, FIXED, WHOLE = range(3)  # rows of `Heights.sums`
_SINGLE_NOISE = 1e-5  # of a height's size


class Heights(NamedTuple):
    """Work space. A height is summed in two parts, since only the second changes in a search."""

    sums: Singles  # [ZERO, FIXED or WHOLE; function]
    places: Longs  # of the coordinates that are not 0, within a block of `quick`
    factors: Singles  # those coordinates' values


def padded(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def new_heights(coordinates: int, functions: int) -> Heights:
    sums = aligned_zeros((3, padded(functions, BLOCK)), np.float32)
    return Heights(sums, np.zeros(coordinates, np.int64), np.zeros(coordinates, np.float32))


@inline_kernel
def clear(row: Floats) -> None:
    """Set a padded row to 0. Assigning to a slice would take much longer to compile."""
    for place in range(0, len(row), LANES):
        store(row, place, 0.0)


@inline_kernel
def dot(rows: Floats, row: int, point: Floats) -> float:
    """Return `rows[row] @ point`."""
    width = len(point)
    sums = load(rows, row * width) * load(point, 0)
    for place in range(LANES, width, LANES):
        sums += load(rows, row * width + place) * load(point, place)
    return total(sums)


@inline_kernel
def add_scaled(target: Floats, source: Floats, factor: float, count: int) -> None:
    """Add `factor * source` to `target`, in the first `count` places and their padding."""
    for place in range(0, count, LANES):
        store(target, place, load(target, place) + load(source, place) * factor)


@inline_kernel
def _note(point: Floats, coordinate: int, used: int, heights: Heights) -> int:
    """List a coordinate unless it is 0, and return the length of the list."""
    heights.places[unsigned(used)] = coordinate * BLOCK
    heights.factors[unsigned(used)] = point[unsigned(coordinate)]
    return used + int(point[unsigned(coordinate)] != 0)


@kernel
def scan(quick: Singles, count: int, point: Floats, last: int, heights: Heights) -> int:
    """Sum the coordinates before `last` into the row FIXED, and return the highest function."""
    used = 0
    for coordinate in range(last):
        used = _note(point, coordinate, used, heights)
    return _add_noted(quick, count, used, FIXED, heights)


@kernel
def rescan(quick: Singles, count: int, point: Floats, free: Longs, heights: Heights) -> int:
    """Add the coordinates `free` to FIXED, in the row WHOLE, and return the highest function."""
    used = 0
    for coordinate in free:
        used = _note(point, coordinate, used, heights)
    return _add_noted(quick, count, used, WHOLE, heights)


@inline_kernel
def _add_noted(quick: Singles, count: int, used: int, row: int, heights: Heights) -> int:
    """Write the row before `row` plus the listed coordinates' terms, and return its highest."""
    before, sums = heights.sums[row - 1], heights.sums[row]
    top = load(heights.sums, 0) + ABSENT
    # Two blocks at a time give the CPU enough independent sums. A last odd block is done twice.
    for first in range(0, count, 2 * BLOCK):
        second = first + BLOCK * (first + BLOCK < count)
        a, b = load(before, first), load(before, first + LANES)
        c, d = load(before, second), load(before, second + LANES)
        one, other = quick[unsigned(first) // BLOCK], quick[unsigned(second) // BLOCK]
        for index in range(unsigned(used)):
            place, factor = heights.places[index], heights.factors[index]
            a, b = a + load(one, place) * factor, b + load(one, place + LANES) * factor
            c, d = c + load(other, place) * factor, d + load(other, place + LANES) * factor
        store(sums, first, a)
        store(sums, first + LANES, b)
        store(sums, second, c)
        store(sums, second + LANES, d)
        top = larger(top, larger(larger(a, b), larger(c, d)))
    height = largest(top)
    for start in range(0, count, LANES):
        lane = first_reaching(load(sums, start), height)
        if lane < LANES:
            return min(start + lane, count - 1)
    return 0


@inline_kernel
def highest_exactly(exact: Floats, count: int, point: Floats, top: int, sums: Singles) -> int:
    """Return the highest, in double precision, of all that `sums` cannot tell from `top`."""
    height = dot(exact, top, point)
    near = sums[top] - _SINGLE_NOISE * (abs(height) + 2 * abs(exact[top, 0]))
    for function in range(count):
        if sums[function] >= near and dot(exact, function, point) > height:
            top, height = function, dot(exact, function, point)
    return top
