"""The rate rule and its gradient, as kernels.

Groups are taken from short to long. Each releases a weighted sum of a few features, kept between
none and all of its ready flights. With the starting weights, that fills its arrival period up to
the planned capacity, less the queue projected into it. With fractional flights a path's cost is
piecewise linear in the weights, so one backward pass gives its gradient in all of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel, vector_kernel
from ghp_env.core.costs import add_forced, air_bill, air_line, ground_bill, ground_line, most_held
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, air_queue, depart
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.paths import uniform

# Features, for a group whose flights would arrive in period a:
#   EXCESS, PREVIOUS  arrivals committed to a, and to a - 1, beyond the planned capacity
#   NEXT              arrivals committed to a + 1
#   HELD_SHORTER, OWN, READY_LONGER  flights on the ground
#   QUEUE (three)     the queue projected into a, at low, planned and high capacity
# A flight on the ground or still to leave counts as committed to its latest allowed arrival.
ONE, EXCESS, NEXT, PREVIOUS, HELD_SHORTER, OWN, READY_LONGER, QUEUE = range(8)
OUTLOOKS = 3
FEATURES = QUEUE + OUTLOOKS

Outlooks = tuple[float, ...]  # standard deviations of capacity from its mean: low, planned, high


class RateRule(NamedTuple):
    weights: Floats  # [period // stride, airport state, group, feature]
    stride: int
    ceiling: int  # the forecasts count no capacity beyond this
    outlooks: Outlooks
    drains: NDArray[np.float32]  # [period, airport state, periods ahead - 1, outlook]
    lateness: float  # the share of the flights still to leave that is taken to be forced out
    forced: Floats  # that share of `forced_later`
    dearest: float  # the highest prices on the ground and in the air, together


class Tape(NamedTuple):
    """What one period's decision leaves behind for its gradient."""

    groups: Longs  # those that had a choice, in order
    features: Floats  # [choice, feature]
    wanted: Floats  # [choice]: the release before it is kept in range
    queues: Floats  # [periods ahead - 1, outlook]
    committed: Floats  # [periods ahead - 1]; in the backward pass, the cost's slopes in those
    oldest: Longs  # [choice]: where its longest-held flight is committed, or -1


def new_tape(model: Model, *periods: int) -> Tape:
    """For one decision, or with a first axis for so many periods."""
    groups, ahead = (*periods, len(model.durations)), (*periods, model.reach)
    return Tape(
        np.zeros(groups, np.int64),
        np.zeros((*groups, FEATURES)),
        np.zeros(groups),
        np.zeros((*ahead, OUTLOOKS)),
        np.zeros(ahead),
        np.full(groups, -1),
    )


@vector_kernel
def plan(
    model: Model, rule: RateRule, state: Counts, jitter: Floats, holds: Counts, tape: Tape
) -> int:
    """Fill in holds: fractional if each group has a `jitter`, whole if it is empty.

    Returns how many groups had a choice.
    """
    period, weather, groups = int(state[PERIOD]), int(state[WEATHER]), len(holds)
    weights, drains = rule.weights[period // rule.stride, weather], rule.drains[period, weather]
    ready, inbound = state[READY:], tape.committed
    for ahead in range(model.reach):
        inbound[ahead] = state[READY + groups + ahead] + rule.forced[period, ahead]
    low = mean = high = float(state[AIR])
    longer, held, ahead, choices = 0.0, 0.0, 0, 0
    for group in range(groups):
        longer += ready[group]
        holds[group] = 0
    for group in range(groups):
        slot = model.durations[group] - 1
        if period + slot >= model.horizon:
            break
        if ready[group] <= 0:
            continue
        while ahead < slot:
            low = tape.queues[ahead, 0] = max(0.0, low + inbound[ahead] - drains[ahead, 0])
            mean = tape.queues[ahead, 1] = max(0.0, mean + inbound[ahead] - drains[ahead, 1])
            high = tape.queues[ahead, 2] = max(0.0, high + inbound[ahead] - drains[ahead, 2])
            ahead += 1
        longer -= ready[group]
        seen = tape.features[choices]
        seen[ONE], seen[EXCESS] = 1.0, inbound[slot] - drains[slot, 1]
        seen[NEXT] = inbound[slot + 1] if slot + 1 < model.reach else 0.0
        seen[PREVIOUS] = inbound[slot - 1] - drains[slot - 1, 1] if slot else 0.0
        seen[HELD_SHORTER], seen[OWN], seen[READY_LONGER] = held, ready[group], longer
        seen[QUEUE], seen[QUEUE + 1], seen[QUEUE + 2] = low, mean, high
        wanted = 0.0
        for feature in range(FEATURES):
            wanted += weights[group, feature] * seen[feature]
        wanted = wanted + jitter[group] if len(jitter) else np.floor(wanted + 0.5)
        forced = float(ready[group] - most_held(model, state, group))
        leaving = min(float(ready[group]), max(forced, wanted))
        holds[group] = ready[group] - leaving
        tape.oldest[choices] = add_forced(model, period, group, float(holds[group]), inbound)
        tape.groups[choices], tape.wanted[choices] = group, wanted
        low, mean, high, held = low + leaving, mean + leaving, high + leaving, held + holds[group]
        choices += 1
    return choices


@kernel
def plan_all(
    model: Model, rule: RateRule, rows: Ints, no_jitter: Floats, holds: Ints, tape: Tape
) -> None:
    for row in range(len(rows)):
        plan(model, rule, rows[row], no_jitter, holds[row], tape)


@inline_kernel
def _through_plan(
    model: Model,
    weights: Floats,
    state: Floats,
    choices: int,
    tape: Tape,
    by_release: Floats,
    by_state: Floats,
    gradient: Floats,
) -> None:
    """Carry the cost's slopes in the releases back to the state and the weights."""
    by_ready, by_inbound = by_state[READY:], tape.committed
    by_inbound[:] = 0.0
    low = mean = high = by_held = 0.0
    for choice in range(choices - 1, -1, -1):
        group = tape.groups[choice]
        by_own = by_held + (by_inbound[tape.oldest[choice]] if tape.oldest[choice] >= 0 else 0.0)
        slot, slope = model.durations[group] - 1, by_release[group] + low + mean + high - by_own
        forced = state[READY + group] - most_held(model, state, group)
        by_ready[group] += by_own
        if tape.wanted[choice] >= state[READY + group] or (
            forced > 0 and tape.wanted[choice] <= forced
        ):
            by_ready[group] += slope
        elif tape.wanted[choice] > 0:
            own = weights[group]
            for feature in range(FEATURES):
                gradient[group, feature] += slope * tape.features[choice, feature]
            by_inbound[slot] += slope * own[EXCESS]
            if slot + 1 < model.reach:
                by_inbound[slot + 1] += slope * own[NEXT]
            if slot:
                by_inbound[slot - 1] += slope * own[PREVIOUS]
            by_held += slope * own[HELD_SHORTER]
            by_ready[group] += slope * own[OWN]
            for other in range(group + 1, len(by_release)):
                by_ready[other] += slope * own[READY_LONGER]
            low += slope * own[QUEUE]
            mean += slope * own[QUEUE + 1]
            high += slope * own[QUEUE + 2]
        earlier = model.durations[tape.groups[choice - 1]] - 1 if choice else 0
        for ahead in range(slot - 1, earlier - 1, -1):
            low *= tape.queues[ahead, 0] > 0
            mean *= tape.queues[ahead, 1] > 0
            high *= tape.queues[ahead, 2] > 0
            by_inbound[ahead] += low + mean + high
    by_state[AIR] += low + mean + high
    for ahead in range(model.reach):
        by_state[READY + len(by_release) + ahead] += by_inbound[ahead]


@inline_kernel
def _through_period(
    model: Model,
    dearest: float,
    period: int,
    holds: Floats,
    circling: float,
    by_release: Floats,
    by_state: Floats,
) -> None:
    """Turn slopes in the next state into slopes in this one and in its releases."""
    by_ready, by_inbound = by_state[READY:], by_state[READY + len(by_release) :]
    by_state[AIR] = (by_state[AIR] + air_line(model, circling)[0]) * (circling > 0)
    # Feedback can blow a slope up, though no flight can really matter by more than this.
    most = dearest * (model.horizon - period)
    for ahead in range(model.reach - 1, 0, -1):
        by_inbound[ahead] = min(most, max(-most, by_inbound[ahead - 1]))
    by_inbound[0] = by_state[AIR] = min(most, max(-most, by_state[AIR]))
    for group, duration in enumerate(model.durations):
        if period + duration <= model.horizon:
            waiting = ground_line(model, period, group, holds[group])[0]
            by_ready[group] = min(most, max(-most, by_ready[group] + waiting))
            by_release[group] = by_inbound[duration - 1] - by_ready[group]
        else:
            by_ready[group] = 0.0


@kernel
def add_gradient(
    model: Model,
    rule: RateRule,
    paths: Ints,
    key: int,
    noise: float,
    trail: Floats,
    holds: Floats,
    choices: Longs,
    tapes: Tape,
    work: Floats,
    gradient: Floats,
) -> float:
    """Add the gradient of the paths' total fluid cost, from `trail[0]`, and return that cost.

    Releases are jittered by up to `noise`, so that a rule stuck at none or all still learns.
    """
    groups, horizon, total = len(model.durations), model.horizon, 0.0
    jitter, by_release, by_state = work[0, :groups], work[1, :groups], work[2]
    for row in range(len(paths)):
        for group in range(groups):
            jitter[group] = noise * (2 * uniform(key, row, group) - 1)
        by_state[:] = 0.0
        for step in range(2 * horizon):  # there and back
            t = min(step, 2 * horizon - 1 - step)
            state, after, held = trail[t], trail[t + 1], holds[t]
            tape = Tape(
                tapes[0][t], tapes[1][t], tapes[2][t], tapes[3][t], tapes[4][t], tapes[5][t]
            )
            if step < horizon:
                choices[t], weather = (
                    plan(model, rule, state, jitter, held, tape),
                    paths[row, t + 1],
                )
                depart(model, state, held, after)
                after[WEATHER], after[AIR] = weather, air_queue(model, t + 1, weather, after[AIR])
                total += ground_bill(model, t, held) + air_bill(model, after[AIR])
            else:
                _through_period(model, rule.dearest, t, held, after[AIR], by_release, by_state)
                stage = t // rule.stride, paths[row, t]
                weights, slopes = rule.weights[stage], gradient[stage]
                _through_plan(model, weights, state, choices[t], tape, by_release, by_state, slopes)
    return total


def gradient_space(model: Model, first: Ints) -> tuple[Floats, Floats, Longs, Tape, Floats]:
    """The arguments of `add_gradient` from `trail` to `work`."""
    trail, horizon = np.tile(first.astype(np.float64), (model.horizon + 1, 1)), model.horizon
    holds, choices = np.zeros((horizon, len(model.durations))), np.zeros(horizon, np.int64)
    return trail, holds, choices, new_tape(model, horizon), np.zeros((3, len(first)))
