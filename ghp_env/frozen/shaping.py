"""The shaped reward: what a step saves, as far as can be foreseen, against the untrained agent.

Beside each copy runs a *twin* in the same weather, which always takes the `rate` action 0. Let `c`
be a step's cost and `V` the estimate of `cost_ahead.py`, each as the twin's less the copy's. Then

    reward = scale * (E[c + V(next state)] - V(state)),

where `E` is over the next airport state. `V` is 0 at the start and at the horizon, so an episode's
rewards sum, in expectation, to `scale * (the twin's cost - the copy's)`. The twin and `E` reduce
sampling noise, and `V` brings the bill for a release forward to the step that makes it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ghp_env import checks
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.threads import Part
from ghp_env.core.costs import RISE, air_bill, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, air_queue, depart, land
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.engine.rate_action import capacity_forecast, fill_to_targets
from ghp_env.errors import InputError
from ghp_env.frozen.cost_ahead import fill_costs_ahead, fill_outlooks, new_workspace
from ghp_env.frozen.stack import FIRST_WEATHER, Singles, Stack, model_in
from ghp_env.frozen.window import InstanceWindow
from ghp_env.instance import Instance, has_factors
from ghp_env.paths import pick, uniform

REWARDS = ("cost", "shaped")
_SIZE = 30  # the return for saving what an instance costs without holding, roughly
_PATHS = 16  # on which that cost is taken; they are the same for every episode
_LEAST_DELAY = 0.1  # periods a flight, which are added so that no calm day has huge rewards
_STEEP = 5  # the first prices give the scale, unless the price lists cost so many times more


class Step(NamedTuple):
    """A period that has passed. The first index is the copy, and the layout is the stack's."""

    before: Ints
    forecasts: Singles
    holds: Ints
    chances: Floats  # of each next airport state
    weathers: Ints  # the one that came
    costs: Floats


@functools.lru_cache(maxsize=4)
def _draws(periods: int) -> Floats:
    return np.array([[uniform(0, path, t) for path in range(_PATHS)] for t in range(periods)])


@kernel
def _fill_scales(arrays: Any, slots: Longs, draws: Floats, scratch: Any, scales: Floats) -> None:
    """Fill each slot's reward scale. Scores are percentages, so costly days must not dominate."""
    stack, (arrivals, queues, weathers) = Stack(*arrays), scratch
    for slot in slots:
        model = model_in(stack, slot)
        for period in range(model.horizon):
            arrivals[period] = model.exempt[period + 1]
        for period in range(model.horizon):
            for group in range(min(len(model.durations), model.horizon - period)):
                arrivals[period + group] += model.scheduled[period, group]
        delay = _LEAST_DELAY * max(1.0, arrivals[: model.horizon].sum())
        ground, air = stack.ground[slot, :, RISE], stack.air[slot, :, RISE]
        listed = delay * max(ground.sum(), air.sum())  # the cost, by the whole price lists
        queues[:], weathers[:] = 0, stack.sizes[slot, FIRST_WEATHER]
        for period in range(model.horizon):
            for path, weather in enumerate(weathers):
                weathers[path] = pick(model.transition[period, weather], draws[period, path])
                load = queues[path] + int(arrivals[period])
                queues[path] = air_queue(model, period + 1, weathers[path], load)
                listed += air_bill(model, queues[path]) / len(queues)
            delay += queues.sum() / len(queues)
        cost = delay * max(ground[0], air[0])
        cost = listed if listed > _STEEP * cost else cost
        scales[slot] = _SIZE / (max(cost, 1e-300) if cost else delay)


@inline_kernel
def _are_alike(one: Ints, other: Ints) -> bool:
    differences = 0
    for entry in range(len(one)):
        differences |= one[entry] ^ other[entry]
    return differences == 0


@kernel
def _shape(arrays: Any, part: Part, step: Any, kept: Any, scratch: Any, work: Any) -> None:
    before, forecasts, holds, chances, weathers, costs, rewards = step
    (twins, potentials, scales), (departed, twin_holds, zeros, own, twins_own) = kept, scratch
    stack, seen = Stack(*arrays), (-1, -1)
    for row in range(*part):
        slot, twin, period = min(row, len(stack.sizes) - 1), twins[row], int(before[row, PERIOD])
        model, weather = model_in(stack, slot), weathers[row]
        if period == model.horizon:
            continue
        if period == 0:
            potentials[row] = 0.0
            for entry in range(len(twin)):
                twin[entry] = before[row, entry]
        fill_to_targets(model, forecasts[row], 1.0, twin, zeros, twin_holds)
        depart(model, twin, twin_holds, twin)
        depart(model, before[row], holds[row], departed)
        if _are_alike(departed, twin):  # as in the quiet hours; only the difference counts
            own[:] = twins_own[:] = 0
        else:
            if seen != (slot, period):  # copies of one instance share them
                fill_outlooks(arrays, slot, period + 1, work)
                seen = slot, period
            fill_costs_ahead(arrays, slot, departed, work, own)
            fill_costs_ahead(arrays, slot, twin, work, twins_own)
        # The true cost also has flights that the stack leaves out, and recorded shortfalls.
        saved = ground_bill(model, period, twin_holds) - costs[row] - potentials[row]
        for state in range(len(own)):
            bill = air_bill(model, air_queue(model, period + 1, state, departed[AIR]))
            twins_bill = air_bill(model, air_queue(model, period + 1, state, twin[AIR]))
            saved += chances[row, state] * (twins_bill - bill + (twins_own[state] - own[state]))
            saved += bill * (state == weather)
        land(model, twin, weather)
        potentials[row], rewards[row] = twins_own[weather] - own[weather], scales[slot] * saved


class Shaper:
    """The shaped reward of `count` copies, and their twins. States are in the stack's layout."""

    def __init__(self, stack: Stack, count: int) -> None:
        self._stack, self.scales = stack, np.zeros(len(stack.sizes))
        self._twins = np.zeros((count, READY + 2 * len(stack.durations)), np.int32)
        self._potentials = np.zeros(count)
        self._scratch: dict[Part, tuple[Any, Any]] = {}

    def compute_scales(self, slots: Longs) -> None:
        """Compute the reward scales of these slots, which have new instances."""
        draws = _draws(self._stack.transition.shape[1])
        scratch = np.empty(len(draws)), *np.empty((2, _PATHS), np.int64)
        _fill_scales(tuple(self._stack), slots, draws, scratch, self.scales)

    def shape(self, part: Part, step: Step, rewards: Floats) -> None:
        """Fill in these copies' rewards, and move their twins on."""
        if part not in self._scratch:  # each part has a thread to itself
            groups, states = len(self._stack.durations), self._stack.capacity.shape[2]
            rows = np.empty_like(self._twins[0]), np.empty(groups, np.int32)
            own = *rows, np.zeros(groups, np.float32), *np.empty((2, states))
            self._scratch[part] = own, tuple(new_workspace(self._stack))
        kept = self._twins, self._potentials, self.scales
        _shape(tuple(self._stack), part, (*step, rewards), kept, *self._scratch[part])


class InstanceShaper:
    """The shaped reward for `FixedEpisodes`. The twin takes the action 0 of the env that it is in.

    The family's action aims at a capacity that is cut off at the top of its observation.
    """

    def __init__(self, instance: Instance, count: int, on_chain: bool, in_family: bool) -> None:
        if has_factors(instance):
            raise InputError(
                f"{instance.name} has ground factors, which the estimate behind the shaped "
                'reward does not know. Use reward="cost".'
            )
        self._model, self._on_chain, self._window = (
            instance.model,
            on_chain,
            InstanceWindow(instance),
        )
        self._forecast = None if in_family else capacity_forecast(instance.model)
        self._shaper = Shaper(self._window.stack_window.stack, count)
        self._shaper.compute_scales(np.zeros(1, np.int64))

    def __call__(
        self, before: Ints, after: Ints, holds: Ints, costs: Floats, rewards: Floats
    ) -> None:
        window, model, observed = self._window, self._model, self._window.look(before)
        periods, weathers = after[:, PERIOD], after[:, WEATHER]
        if self._on_chain:
            own = model.transition[periods - 1, before[:, WEATHER]]
        else:  # an expectation by the chain would be biased, so the weather's noise stays in
            own = np.eye(model.capacity.shape[1])[weathers]
        chances = np.zeros((len(before), window.stack_window.stack.capacity.shape[2]))
        np.put_along_axis(chances, window.rank[periods], own, axis=1)
        if self._forecast is not None:
            observed.forecasts[:, : model.reach] = self._forecast[periods - 1, before[:, WEATHER]]
        known = observed.rows, observed.forecasts, window.by_duration(holds), chances
        step = Step(*known, window.rank[periods, weathers], costs)
        self._shaper.shape((0, len(before)), step, rewards)


def with_reward(
    episodes: FixedEpisodes, reward: str, on_chain: bool = True, in_family: bool = False
) -> FixedEpisodes:
    """Return the episodes, set to give one of `REWARDS`."""
    if checks.one_of(reward, "reward", REWARDS) == "shaped":
        count = len(episodes.rows)
        episodes.shape_rewards = InstanceShaper(episodes.instance, count, on_chain, in_family)
        episodes.costs = np.zeros(count)
    return episodes
