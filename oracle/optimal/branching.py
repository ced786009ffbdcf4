"""Branch and bound over whole flights, with the cuts as bounds, as kernels.

At a state, a stack of boxes covers the holds not yet ruled out. A box is dropped when the cuts
show that nothing in it beats the best holds so far. Otherwise its most promising holds are costed
exactly, by solving the states that follow in the same way, and are then split off.
"""

from typing import Any, NamedTuple

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bill, ground_bill, worth_holding
from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart, land, state_width
from ghp_env.core.model import Floats, Ints, Longs, Model
from oracle.optimal.cohorts import Cohorts
from oracle.optimal.cuts import (
    best_in_box,
    blend_holds,
    first_extra,
    most_fractional,
    relax,
    set_arrivals,
    set_holds,
)
from oracle.optimal.minimax import HIGH, LOW, Simplex, list_variables
from oracle.optimal.refining import Batch, new_batch, refine
from oracle.optimal.store import Cuts
from oracle.search.state_table import (
    KeyLayout,
    TableArrays,
    Words,
    find,
    find_or_add,
    pack,
    repack_landing,
    room,
)

DONE = -1
SPARE_BOXES = 3
_CUTS_PER_STATE = 30  # so that a search ends even if the cuts replace each other
_FIRST_BOX, _CUTS_ADDED = range(2)


class Frames(NamedTuple):
    state: Ints  # [period]
    best_holds: Ints  # [period]
    best: Floats  # [period]
    marks: Longs  # [period]
    boxes: Floats  # [box, low or high, group]
    top: Longs  # one number: the boxes in use, or -1 before a search begins
    holds: Ints  # the rest is work space
    after: Ints
    key: Words
    fluid: Floats  # [1, field]
    fluid_holds: Floats  # [1, group]
    batch: Batch


def new_frames(model: Model, cohorts: Cohorts, words: int) -> Frames:
    periods, groups, width = model.horizon + 1, len(model.durations), state_width(model)
    return Frames(
        np.zeros((periods, width), np.int32),
        np.zeros((periods, groups), np.int32),
        np.zeros(periods),
        np.zeros((periods, 2), np.int64),
        np.zeros((periods + SPARE_BOXES, 2, groups)),
        np.zeros(1, np.int64),
        np.zeros(groups, np.int32),
        np.zeros(width, np.int32),
        np.zeros(words, np.uint64),
        np.zeros((1, width)),
        np.zeros((1, groups)),
        new_batch(model, cohorts, 1),
    )


@kernel
def _open_frame(model: Model, frames: Frames, period: int) -> None:
    """Begin at the state that the caller has put into `frames.state[period]`."""
    box = frames.boxes[frames.top[0]]
    for group in range(box.shape[1]):
        box[LOW, group], box[HIGH, group] = 0, worth_holding(model, frames.state[period], group)
    frames.best[period] = np.inf
    frames.marks[period, _FIRST_BOX], frames.marks[period, _CUTS_ADDED] = frames.top[0], 0
    frames.top[0] += 1


@kernel
def _split(frames: Frames, group: int, last_below: float, upper_first: bool) -> None:
    old, new = frames.boxes[frames.top[0] - 1], frames.boxes[frames.top[0]]
    for other in range(old.shape[1]):
        new[LOW, other], new[HIGH, other] = old[LOW, other], old[HIGH, other]
    lower, upper = (old, new) if upper_first else (new, old)
    lower[HIGH, group], upper[LOW, group] = last_below, last_below + 1
    frames.top[0] += 1


@kernel
def _split_off(frames: Frames) -> None:
    """Narrow the top box toward holds that are dealt with, or drop it if it has no others."""
    box, holds = frames.boxes[frames.top[0] - 1], frames.holds
    for group in range(len(holds)):
        if box[LOW, group] < box[HIGH, group]:
            above = holds[group] > box[LOW, group]
            _split(frames, group, holds[group] - (1.0 if above else 0.0), above)
            return
    frames.top[0] -= 1


@kernel
def _cost(
    model: Model,
    cuts: Cuts,
    layout: KeyLayout,
    table: TableArrays,
    frames: Frames,
    period: int,
    work: Simplex,
) -> tuple[float, int]:
    """Return the cost of `frames.holds` and -1, or a bound and the likeliest unsolved outcome."""
    state, after, fluid = frames.state[period], frames.after, frames.fluid[0]
    cost, missing = ground_bill(model, period, frames.holds), -1
    depart(model, state, frames.holds, after)
    pack(layout, after, frames.key)
    chances = model.transition[period, state[WEATHER]]
    for weather, chance in enumerate(chances):
        if chance == 0:
            continue
        air = air_queue(model, period + 1, weather, after[AIR])
        value = air_bill(model, air)
        if period + 1 < model.horizon:
            repack_landing(layout, frames.key, weather, air)
            entry = find(table, frames.key)
            if entry >= 0:
                value = table.values[entry]
            else:
                missing = weather if missing < 0 or chance > chances[missing] else missing
                if frames.best[period] < np.inf:
                    for field in range(len(fluid)):
                        fluid[field] = after[field]
                    fluid[WEATHER], fluid[AIR] = weather, air
                    value += relax(model, cuts, fluid, 0.0, work) - cuts.rounding
        cost += chance * value
    return cost, missing


@kernel
def _add_cut(model: Model, cuts: Cuts, frames: Frames, period: int, work: Simplex) -> bool:
    if frames.marks[period, _CUTS_ADDED] >= _CUTS_PER_STATE:
        return False
    state, holds = frames.fluid, frames.fluid_holds
    for field in range(state.shape[1]):
        state[0, field] = frames.state[period, field]
    for group in range(holds.shape[1]):
        holds[0, group] = frames.holds[group]
    added = refine(model, cuts, state, holds, 0.0, False, frames.batch, work) > 0
    frames.marks[period, _CUTS_ADDED] += added
    return added


@kernel
def branch(
    model: Model,
    cuts: Cuts,
    layout: KeyLayout,
    table: TableArrays,
    chosen: Ints,
    frames: Frames,
    work: Simplex,
    root: int,
    period: int,
    steps: int,
) -> int:
    """Search from the frame at `period`, until `steps` are taken or the table or boxes fill up.

    Returns the period to go on from, or DONE. `chosen[entry]` gets each solved state's holds.
    """
    groups, fixed, problem = len(frames.holds), first_extra(model), work.problem
    if frames.top[0] < 0:
        frames.top[0] = 0
        _open_frame(model, frames, root)
    while steps > 0 and room(table) > 0 and frames.top[0] + SPARE_BOXES <= len(frames.boxes):
        steps -= 1
        state, enough = frames.state[period], frames.best[period] - cuts.tolerance
        if frames.top[0] == frames.marks[period, _FIRST_BOX]:
            pack(layout, state, frames.key)
            entry = find_or_add(table, frames.key)
            table.values[entry] = air_bill(model, state[AIR]) + frames.best[period]
            for group in range(groups):
                chosen[entry, group] = frames.best_holds[period, group]
            if period == root:
                return DONE
            period -= 1
            continue

        box = frames.boxes[frames.top[0] - 1]
        set_arrivals(model, state, problem.point)
        for side in (LOW, HIGH):
            set_holds(model, cuts, period, box[side], problem.box[side])
        list_variables(fixed, cuts.quick.shape[1], problem)
        weather: Any = np.int64(state[WEATHER])  # another type would compile the simplex twice
        bound = best_in_box(cuts, period, weather, fixed, 0.0, problem, work)
        if max(0.0, bound - cuts.rounding) >= enough:
            frames.top[0] -= 1
            continue
        best = frames.fluid_holds[0]
        blend_holds(model, cuts, period, problem.point, 1.0, best)
        group = most_fractional(best, frames.holds)
        if group >= 0:
            below = np.floor(best[group])
            _split(frames, group, below, frames.holds[group] > below)
            continue

        cost, missing = _cost(model, cuts, layout, table, frames, period, work)
        if missing < 0 and cost < enough:
            frames.best[period] = cost
            for group in range(groups):
                frames.best_holds[period, group] = frames.holds[group]
        elif _add_cut(model, cuts, frames, period, work):
            pass
        elif cost >= enough:
            _split_off(frames)
        else:
            period += 1
            for field in range(len(state)):
                frames.state[period, field] = frames.after[field]
            land(model, frames.state[period], missing)
            _open_frame(model, frames, period)
    return period
