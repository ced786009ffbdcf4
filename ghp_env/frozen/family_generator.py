"""The generator: airports and days shaped, in round figures, after large airports of the USA.

Periods are quarter hours. An instance follows from its key alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ghp_env.capacity import Capacity
from ghp_env.compiling.jit import kernel
from ghp_env.compiling.lanes import LANES, store
from ghp_env.core.model import Floats, Ints
from ghp_env.frozen.layout import LONGEST
from ghp_env.frozen.stack import (
    AIR_TIERS,
    FIRST_WEATHER,
    GROUND_TIERS,
    HORIZON,
    MAX_HOLD,
    NOTICE,
    Stack,
    complete,
    empty_stack,
)
from ghp_env.instance import Flight, Instance
from ghp_env.paths import uniform

HORIZONS = {"any": 128, "morning": 48, "day": 128}
RULES = ("mixed", "none", "2h", "all")
SPLITS = ("train", "test", "tracks")  # no env draws from the last
MAX_INSTANCES = 2**53
TWO_HOURS = 8
MOST_STATES = 4
_ANY, _MORNING, _DAY = range(3)
_MIXED, _NO_RULES, _LIMITED, _ALL_RULES = range(4)
_TIERS, _MOST_NOTICE, _MOST_FLIGHTS, _QUANTILES = 4, 4, 6000, 256
_DAY_LENGTH, _MORNING_RISE = 96.0, 8.0  # periods

# Each parameter has a draw of its own, named by a row and an entry. A number may never change.
_RULE, _SIZE, _PROFILE, _MIX, _CHAIN, _COUNT, _FLIGHT = range(7)
_HAS_LIMIT, _OTHER_LIMIT, _IS_TWO_HOURS, _HAS_NOTICE, _NOTICE_LENGTH = range(5)  # in _RULE
_HAS_OTHER_AIR, _AIR_PRICE, _GROUND_GROWS, _GROUND_STEPS, _STEP_EVERY = range(5, 10)
_GROUND_RISE, _AIR_GROWS, _AIR_STEP_AT, _AIR_RISE = range(10, 14)
_IS_MORNING, _TRAFFIC, _OPENING, _LENGTH, _IS_CUT_OFF = range(5)  # in _SIZE
_CUT_AT = 5
_RISING, _FALLING, _NIGHT_TRAFFIC, _BANK_LENGTH, _SWELL_LENGTH = range(5)  # in _PROFILE
_BANK_HEIGHT, _BANK_PHASE, _SWELL_HEIGHT, _SWELL_PHASE, _SCATTER = range(5, 10)
_EXEMPT_SHARE, _EXEMPT_BEYOND, _LISTS_AIRBORNE = range(10, 13)
_MEDIAN, _SPREAD, _FAR_HUMP, _FAR_SHARE, _RAGGED = range(5)  # in _MIX
_STATE_COUNT, _LOAD, _SWING, _BEND, _IS_HOURLY = range(5)  # in _CHAIN
_IS_FICKLE, _CHANGE, _CLEARING, _JUMP, _CYCLE_HEIGHT = range(5, 10)
_CYCLE_PHASE, _CYCLE_LENGTH, _FIRST_STATE, _STATE_CHANGE, _ = range(10, 15)
_, _, _WORST_LIFT, _IS_NIGHTLY, _NIGHT_CHANGE = range(15, 20)
_DUSK, _DAWN = range(20, 22)


class Recipe(NamedTuple):
    family: int
    rules: int
    split: int
    flights: Ints  # the last instance's: [flight, departure or duration or exempt]
    weights: Floats  # scratch
    quantiles: Ints  # scratch


def make_recipe(family: str, rules: str, split: str) -> Recipe:
    choices = list(HORIZONS).index(family), RULES.index(rules), SPLITS.index(split)
    flights, weights = np.zeros((_MOST_FLIGHTS, 3), np.int32), np.zeros(LONGEST - _MOST_NOTICE + 1)
    return Recipe(*choices, flights, weights, np.zeros(_QUANTILES, np.int32))


def family_stack(family: str, slots: int) -> Stack:
    stack = empty_stack(slots, HORIZONS[family], LONGEST, MOST_STATES, _TIERS)
    stack.sizes[:, HORIZON] = HORIZONS[family]
    return stack


@kernel
def _between(key: int, row: int, entry: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(key, row, entry)


@kernel
def _scaled(key: int, row: int, entry: int, low: float, high: float) -> float:
    """Return a draw from `low` to `high` that is uniform in the logarithm."""
    return low * (high / low) ** uniform(key, row, entry)


@kernel
def _chance(key: int, row: int, entry: int, chance: float) -> bool:
    return uniform(key, row, entry) < chance


@kernel
def _draw_rules(stack: Stack, slot: int, key: int, rules: int, rate: float) -> None:
    sizes, ground, air = stack.sizes[slot], stack.ground[slot], stack.air[slot]
    sizes[MAX_HOLD] = TWO_HOURS if rules == _LIMITED else sizes[HORIZON]
    sizes[NOTICE], sizes[GROUND_TIERS], sizes[AIR_TIERS] = 0, 1, 1
    ground[0, 1], air[0, 1] = 1.0, 3.0
    if rules in (_NO_RULES, _LIMITED):
        return
    every_rule = rules == _ALL_RULES
    if every_rule or _chance(key, _RULE, _HAS_LIMIT, 0.55):
        other = int(_scaled(key, _RULE, _OTHER_LIMIT, 2.0, 21.0))
        sizes[MAX_HOLD] = TWO_HOURS if _chance(key, _RULE, _IS_TWO_HOURS, 0.5) else other
    if every_rule or _chance(key, _RULE, _HAS_NOTICE, 0.25):
        sizes[NOTICE] = int(_between(key, _RULE, _NOTICE_LENGTH, 1.0, _MOST_NOTICE + 1.0))
    if _chance(key, _RULE, _HAS_OTHER_AIR, 0.4):
        air[0, 1] = round(4 * _scaled(key, _RULE, _AIR_PRICE, 1.5, 8.0)) / 4
    if every_rule or _chance(key, _RULE, _GROUND_GROWS, 0.2):
        sizes[GROUND_TIERS] = int(_between(key, _RULE, _GROUND_STEPS, 2.0, _TIERS + 1.0))
        every = int(_scaled(key, _RULE, _STEP_EVERY, 1.0, 7.0))
        if every_rule:  # so that the price rises before the longest hold
            every = min(every, sizes[MAX_HOLD] - 1)
        rise = round(4 * _between(key, _RULE, _GROUND_RISE, 0.25, 1.0)) / 4
        for tier in range(1, sizes[GROUND_TIERS]):
            ground[tier, 0], ground[tier, 1] = tier * every, rise
    if every_rule or _chance(key, _RULE, _AIR_GROWS, 0.2):
        sizes[AIR_TIERS] = 2
        air[1, 0] = math.ceil(rate * _scaled(key, _RULE, _AIR_STEP_AT, 0.2, 2.0))
        air[1, 1] = round(air[0, 1] * _between(key, _RULE, _AIR_RISE, 0.5, 2.0))


@kernel
def _draw_durations(key: int, recipe: Recipe) -> None:
    """Fill `recipe.quantiles` with durations: mostly 1 to 3 hours, and maybe a long-haul hump."""
    median, spread = _between(key, _MIX, _MEDIAN, 4.5, 9.5), _between(key, _MIX, _SPREAD, 0.3, 0.55)
    far, far_share = (
        _between(key, _MIX, _FAR_HUMP, 15.0, 26.0),
        max(0, _between(key, _MIX, _FAR_SHARE, -0.1, 0.45)),
    )
    weights, total = recipe.weights, 0.0
    for duration in range(2, len(weights)):
        near = math.exp(-0.5 * (math.log(duration / median) / spread) ** 2) / (duration * spread)
        distant = math.exp(-0.5 * ((duration - far) / 3) ** 2) / 3
        ragged = _between(key, _MIX, _RAGGED + duration, 0.4, 1.6)
        total += ((1 - far_share) * near + far_share * distant) * ragged
        weights[duration] = total
    duration = 2
    for place in range(_QUANTILES):
        while weights[duration] < (place + 0.5) / _QUANTILES * total:
            duration += 1
        recipe.quantiles[place] = duration


@kernel
def _wave(key: int, row: int, entry: int, shortest: float, longest: float) -> complex:
    """Draw a wavelength, and return the complex factor that advances such a wave by one period."""
    angle = 2 * math.pi / _between(key, row, entry, shortest, longest)
    return complex(math.cos(angle), math.sin(angle))


@kernel
def _draw_flights(
    stack: Stack, slot: int, key: int, recipe: Recipe, morning: bool, rate: float
) -> int:
    """Draw the schedule, and return how many flights it has. A period's mean arrivals are

    rate * (a trapezoid over the busy hours) * (1 + short banks) * (1 + a long swell).
    """
    horizon, notice = stack.sizes[slot, HORIZON], stack.sizes[slot, NOTICE]
    scheduled, exempt = stack.scheduled[slot], stack.exempt[slot]
    for entry in range(0, scheduled.size, LANES):
        store(scheduled, entry, 0)
    exempt[:] = 0
    opens, length = (
        _between(key, _SIZE, _OPENING, 10.0, 40.0),
        _between(key, _SIZE, _LENGTH, 60.0, 78.0),
    )
    if morning:
        opens, length = (
            _between(key, _SIZE, _OPENING, 0.0, 8.0),
            _between(key, _SIZE, _LENGTH, 16.0, 32.0),
        )
    if recipe.family != _DAY and _chance(key, _SIZE, _IS_CUT_OFF, 0.15):  # by the horizon
        opens = horizon - length + _between(key, _SIZE, _CUT_AT, -4.0, 4.0)
    rising, falling = (
        _between(key, _PROFILE, _RISING, 1.0, 8.0),
        _between(key, _PROFILE, _FALLING, 1.0, 12.0),
    )
    quiet = 0.0 if morning else max(0.0, _between(key, _PROFILE, _NIGHT_TRAFFIC, -0.04, 0.06))
    bank_turn, swell_turn = (
        _wave(key, _PROFILE, _BANK_LENGTH, 4.0, 12.0),
        _wave(key, _PROFILE, _SWELL_LENGTH, 20.0, 70.0),
    )
    banks = max(0.0, _between(key, _PROFILE, _BANK_HEIGHT, -0.2, 0.7)) * _wave(
        key, _PROFILE, _BANK_PHASE, 0.5, 1.0
    )
    swell = _between(key, _PROFILE, _SWELL_HEIGHT, 0.05, 0.35) * _wave(
        key, _PROFILE, _SWELL_PHASE, 0.5, 1.0
    )
    scatter = _between(key, _PROFILE, _SCATTER, 0.0, 2.0)  # 1.7 is as ragged as Poisson counts
    exempt_share = max(0.0, _between(key, _PROFILE, _EXEMPT_SHARE, -0.25, 0.25))
    exempt_beyond = _between(key, _PROFILE, _EXEMPT_BEYOND, 12.0, 80.0)
    airborne = _chance(key, _PROFILE, _LISTS_AIRBORNE, 0.5)  # list flights that left earlier
    count, owed = 0, 0.5
    for arrival in range(1, horizon + 1):
        banks, swell = banks * bank_turn, swell * swell_turn
        busy = min(1.0, (arrival - opens) / rising, (opens + length - arrival) / falling)
        mean = rate * max(quiet, busy) * (1 + banks.real) * (1 + swell.real)
        owed += max(0.0, mean + scatter * math.sqrt(mean) * (2 * uniform(key, _COUNT, arrival) - 1))
        for number in range(min(int(owed), _MOST_FLIGHTS - count)):
            place = uniform(key, _FLIGHT + arrival, number) * _QUANTILES
            duration = recipe.quantiles[int(place)]
            free = place - int(place) < exempt_share or duration > exempt_beyond
            if duration > arrival:
                if not airborne:
                    continue
                duration, free = arrival, True
            departure = arrival - duration
            flight = recipe.flights[count]
            flight[0], flight[1], flight[2] = departure, duration, free
            count += 1
            if free or departure < notice:
                exempt[arrival] += 1
            else:
                scheduled[departure - notice, duration + notice - 1] += 1
        owed -= int(owed)
    return count


@kernel
def _draw_chain(stack: Stack, slot: int, key: int, rate: float) -> int:
    """Draw the capacities and transitions, and return how many airport states are used.

    Capacities run from the worst to the best along a bent line. State k moves to j with the chance

        change[k] / 2 * jump ** (|j - k| - 1) * (clearing * (1 + c) ** 2 if j > k, else
        (1 - c) / clearing),

    where c is a daily cycle. Unused states repeat the best, and are never entered.
    """
    capacity, transition = stack.capacity[slot], stack.transition[slot]
    states = min(MOST_STATES, int(_between(key, _CHAIN, _STATE_COUNT, 2.6, 4.7)))
    middle, swing = (
        rate / _between(key, _CHAIN, _LOAD, 0.83, 1.08),
        _between(key, _CHAIN, _SWING, 0.12, 0.35),
    )
    worst = min(middle * (1 - swing), 0.92 * rate) * max(
        1.0, _between(key, _CHAIN, _WORST_LIFT, -0.5, 1.3)
    )
    best = max(worst * (1 + swing) / (1 - swing), worst + 1)
    bend, hourly = _scaled(key, _CHAIN, _BEND, 0.6, 1.6), _chance(key, _CHAIN, _IS_HOURLY, 0.5)
    fickle = _chance(key, _CHAIN, _IS_FICKLE, 0.15)
    change = (
        _scaled(key, _CHAIN, _CHANGE, 0.15, 0.6)
        if fickle
        else _scaled(key, _CHAIN, _CHANGE, 0.015, 0.15)
    )
    clearing, jump = (
        _scaled(key, _CHAIN, _CLEARING, 0.8, 2.2),
        _between(key, _CHAIN, _JUMP, 0.05, 0.7),
    )
    cycle = max(0.0, _between(key, _CHAIN, _CYCLE_HEIGHT, -0.6, 0.9)) * _wave(
        key, _CHAIN, _CYCLE_PHASE, 0.5, 1.0
    )
    turn = _wave(key, _CHAIN, _CYCLE_LENGTH, _DAY_LENGTH, _DAY_LENGTH)
    stack.sizes[slot, FIRST_WEATHER] = int(uniform(key, _CHAIN, _FIRST_STATE) * states)
    for state in range(MOST_STATES):
        level = worst + (best - worst) * min(1.0, state / (states - 1)) ** bend
        # An hourly rate that four does not divide makes the periods of an hour differ.
        level = round(4 * level) / 4 if hourly else float(round(level))
        for period in range(len(capacity)):
            capacity[period, state] = int(level * (period + 1)) - int(level * period)
            if state:
                capacity[period, state] = max(capacity[period, state], capacity[period, state - 1])
    usual = transition[-1]  # is overwritten last
    for state in range(MOST_STATES):
        own = change * _scaled(key, _CHAIN, _STATE_CHANGE + state, 0.6, 1.6)
        for other in range(MOST_STATES):
            way = clearing if other > state else 1 / clearing
            possible = other != state and other < states
            usual[state, other] = possible * own / 2 * way * jump ** (abs(other - state) - 1.0)
    # Some airports declare their lowest rate each night, and leave it in the morning.
    nightly = _chance(key, _CHAIN, _IS_NIGHTLY, 0.25) * _between(
        key, _CHAIN, _NIGHT_CHANGE, 0.06, 0.2
    )
    dusk, dawn = _between(key, _CHAIN, _DUSK, -24.0, 12.0), _between(key, _CHAIN, _DAWN, 18.0, 36.0)
    for period, matrix in enumerate(transition):
        cycle *= turn
        since_dusk = period - dusk
        since_dusk -= _DAY_LENGTH * math.floor(since_dusk / _DAY_LENGTH)
        better, worse = (1 + cycle.real) ** 2, 1 - cycle.real
        for state in range(MOST_STATES):
            leaving = 0.0
            for other in range(MOST_STATES):
                matrix[state, other] = usual[state, other] * (better if other > state else worse)
                if nightly and since_dusk < dawn:
                    matrix[state, other] = nightly * (other == 0 < state)
                elif since_dusk < dawn + _MORNING_RISE and state == 0 < other < states:
                    matrix[state, other] += nightly / (states - 1)
                leaving += matrix[state, other]
            if leaving > 0.8:
                for other in range(MOST_STATES):
                    matrix[state, other] *= 0.8 / leaving
            matrix[state, state] = 1 - min(leaving, 0.8)
    return states


@kernel
def draw(arrays: Any, slot: int, parts: Any, number: int) -> tuple[int, int]:
    """Generate an instance into a slot. Return how many flights and airport states it has."""
    stack, recipe = Stack(*arrays), Recipe(*parts)
    key = recipe.split * MAX_INSTANCES + number
    morning = recipe.family == _MORNING or (
        recipe.family == _ANY and _chance(key, _SIZE, _IS_MORNING, 0.25)
    )
    rate = _scaled(key, _SIZE, _TRAFFIC, 4.0, 24.0)  # arrivals a period, while the airport is busy
    _draw_rules(stack, slot, key, recipe.rules, rate)
    _draw_durations(key, recipe)
    flights = _draw_flights(stack, slot, key, recipe, morning, rate)
    states = _draw_chain(stack, slot, key, 0.9 * rate if morning else rate)
    complete(arrays, slot)
    return flights, states


def drawn_instance(family: str, rules: str, split: str, number: int) -> Instance:
    stack, recipe = family_stack(family, 1), make_recipe(family, rules, split)
    flights, states = draw(tuple(stack), 0, tuple(recipe), number)
    sizes = stack.sizes[0].tolist()
    levels, matrices = stack.capacity[0, :, :states], stack.transition[0, :, :states, :states]

    def prices(tiers: Floats) -> Any:
        return [tiers[tiers[:, 0] <= place, 1].sum() for place in range(int(tiers[-1, 0]) + 1)]

    def once_if_constant(array: Any) -> Any:
        return array[0] if (array == array[0]).all() else array

    return Instance(
        name=f"{family}-{split}-{number}",
        horizon=sizes[HORIZON],
        capacity=Capacity(
            once_if_constant(levels), once_if_constant(matrices), sizes[FIRST_WEATHER]
        ),
        flights=[Flight(a, b, bool(c)) for a, b, c in sorted(recipe.flights[:flights].tolist())],
        ground_cost=prices(stack.ground[0, : sizes[GROUND_TIERS]]),
        air_cost=prices(stack.air[0, : sizes[AIR_TIERS]]),
        max_hold=sizes[MAX_HOLD] if sizes[MAX_HOLD] < sizes[HORIZON] else None,
        notice=sizes[NOTICE],
        period_minutes=15,
    )
