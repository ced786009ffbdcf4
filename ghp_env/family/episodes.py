"""The engines of the family's envs. Each offers what `spaces.episodes.Episodes` offers an env."""

import functools
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.compiling.jit import kernel
from ghp_env.compiling.lanes import LANES, prefetch
from ghp_env.compiling.threads import Part, in_parts
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, advance
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.engine.episodes import Episodes
from ghp_env.errors import InputError
from ghp_env.family import layout
from ghp_env.family.batch import FIRST_WEATHER, Singles, Stack, model_in
from ghp_env.family.generator import (
    HORIZONS,
    MOST_STATES,
    draw,
    drawn_instance,
    family_stack,
    make_recipe,
)
from ghp_env.family.layout import LONGEST
from ghp_env.family.observation import View, Viewer, checked_actions, observe, read_actions
from ghp_env.instance import Instance
from ghp_env.paths import pick, uniform
from ghp_env.states import States

Mask = NDArray[np.bool_]
Generators = Sequence[np.random.Generator | None]

_KEY, _EPISODE = range(2)
_ROWS_A_THREAD = 512  # fewer would not repay waking it
_PASSED_ON = ("instance", "rows", "seed", "redraw", "seeded", "ended", "states", "periods_left")


@kernel
def _pass_period(
    arrays: Any, part: Part, sources: Longs, rows: Ints, holds: Ints, rewards: Floats
) -> None:
    stack = Stack(*arrays)
    for row in range(*part):
        model, state, period = model_in(stack, row), rows[row], rows[row, PERIOD]
        later = min(row + 3, len(rows) - 1)
        prefetch(stack.scheduled[later], (period + 1) * LONGEST)
        prefetch(stack.scheduled[later], (period + 2) * LONGEST - 1)
        prefetch(stack.transition[later], period * LANES)
        prefetch(stack.exempt[later], period + 1 + LONGEST)
        prefetch(stack.capacity[later], (period + 1) * MOST_STATES)
        if period < model.horizon:
            chance, held = uniform(sources[row, _KEY], sources[row, _EPISODE], period), holds[row]
            advance(model, state, held, pick(model.transition[period, state[WEATHER]], chance))
            rewards[row] = 0.0 - (ground_bill(model, period, held) + air_bill(model, state[AIR]))


@kernel
def _step(arrays: Any, part: Part, by_row: Any, scratch: Any) -> None:
    """One call, so that threads do not wait for Python in between."""
    sources, rows, forecasts, actions, holds, rewards, shown = by_row
    read_actions(arrays, part, rows, forecasts, actions, holds)
    _pass_period(arrays, part, sources, rows, holds, rewards)
    observe(arrays, part, rows, scratch, forecasts, shown)


@kernel
def _start(arrays: Any, recipe: Any, slots: Longs, numbers: Longs, rows: Ints) -> None:
    stack = Stack(*arrays)
    for slot in slots:
        draw(arrays, slot, recipe, numbers[slot])
        state = rows[slot]
        state[PERIOD], state[WEATHER], state[AIR] = 0, stack.sizes[slot, FIRST_WEATHER], 0
        for group in range(LONGEST):
            state[READY + group] = stack.scheduled[slot, 0, group]
            state[READY + LONGEST + group] = stack.exempt[slot, 1 + group]


def _no_masks(rows: Ints) -> Mask:
    return np.ones((len(rows), LONGEST), bool)


class _Engine:
    periods_left: int  # until some episode ends

    def __init__(self) -> None:
        self.actions = SimpleNamespace(space=layout.action_space(), masks=_no_masks)
        self.observations = SimpleNamespace(space=layout.observation_space(), size=layout.SIZE)


class DrawnEpisodes(_Engine):
    """Each episode is on an instance of its own."""

    def __init__(self, family: str, rules: str, split: str, instances: int, count: int) -> None:
        super().__init__()
        self._kind, self._instances = (family, rules, split), instances
        self.horizon = HORIZONS[family]
        self.viewer = Viewer(family_stack(family, count))
        self.rows = np.zeros((count, READY + 2 * LONGEST), np.int32)
        self.holds = np.zeros((count, LONGEST), np.int32)  # the latest
        self.numbers = np.zeros(count, np.int64)
        self._sources = np.zeros((count, 2), np.int64)
        self.periods_left, self.seeded = 0, False

    def seed(self, generators: Generators) -> None:
        for source, generator in zip(self._sources, generators, strict=True):
            if generator is not None:
                source[_KEY], source[_EPISODE] = generator.integers(2**63), -1
        self.seeded = True

    redraw = seed

    @property
    def ended(self) -> Mask:
        return np.asarray(self.rows[:, PERIOD] == self.horizon)

    def reset(self, options: dict[str, Any] | None = None, only: Mask | None = None) -> Singles:
        chosen = self._chosen(options) if options else None
        some = np.arange(len(self.rows)) if only is None else np.flatnonzero(only)
        self._sources[some, _EPISODE] += 1
        for row, (key, episode) in zip(some.tolist(), self._sources[some].tolist(), strict=True):
            drawn = int(uniform(key, episode, self.horizon) * self._instances)
            self.numbers[row] = chosen[row] if chosen else drawn

        def start(part: Part) -> None:
            recipe = tuple(make_recipe(*self._kind))
            _start(tuple(self.viewer.stack), recipe, some[slice(*part)], self.numbers, self.rows)

        in_parts(start, len(some), _ROWS_A_THREAD)
        self.periods_left = self.horizon - int(self.rows[:, PERIOD].max())
        shown, self._forecasts = self.viewer.look(self.rows)
        return shown

    def _chosen(self, options: dict[str, Any]) -> list[int]:
        given = np.ravel(checks.record(options, "options", ("instance",))["instance"]).tolist()
        if len(given) not in (1, len(self.rows)):
            raise InputError("options['instance'] numbers an instance. Give one, or one an env.")
        numbers = [checks.whole_number(n, "instance", 0, self._instances - 1) for n in given]
        return numbers * (len(self.rows) // len(numbers))

    def _pass(self, actions: Any, observations: Singles, rewards: Floats) -> None:
        viewer, entries = self.viewer, checked_actions(actions, len(rewards))
        arrays, written = tuple(viewer.stack), (self.holds, rewards, observations)
        by_row = self._sources, self.rows, self._forecasts, entries, *written

        def step(part: Part) -> None:
            _step(arrays, part, by_row, viewer.scratch())

        in_parts(step, len(rewards), _ROWS_A_THREAD)

    def step(self, actions: Any, observations: Singles, rewards: Floats) -> None:
        if not self.periods_left:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        self._pass(actions, observations, rewards)
        self.periods_left -= 1

    def step_or_restart(self, actions: Any, rewards: Floats) -> Singles:
        ended = self.ended
        if not ended.all():
            self._pass(actions, np.empty((len(rewards), layout.SIZE), np.float32), rewards)
        return self.reset(only=ended)

    def instance_of(self, row: int) -> Instance:
        if not self.seeded:
            raise ResetNeeded("No instance is drawn yet. Call reset() first.")
        return _instance(*self._kind, int(self.numbers[row]))

    @property
    def instance(self) -> Instance:
        if len(self.rows) > 1:
            raise _SeveralInstances(
                "the copies play different instances. Use call('instance') or call('states')."
            )
        return self.instance_of(0)

    def states_of(self, row: int) -> States:
        instance, state = self.instance_of(row), self.rows[row]
        ready, inbound = state[READY:][instance.model.durations - 1], state[READY + LONGEST :]
        # The instance's own state lists exempt flights only within its own reach.
        own = np.r_[state[:READY], ready, np.pad(inbound, (0, LONGEST))[: instance.model.reach]]
        return States(instance, own[None].astype(np.int32), np.zeros((1, 0)))

    def states(self) -> States:
        _ = self.instance
        return self.states_of(0)


class _SeveralInstances(InputError, AttributeError):
    pass


_instance = functools.lru_cache(maxsize=16)(drawn_instance)


class GivenEpisodes(_Engine):
    """Every episode is on one instance, which `inner` plays."""

    def __init__(self, instance: Instance, count: int) -> None:
        super().__init__()
        self.inner, self._view = Episodes(instance, "groups", None, count), View(instance)

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON:
            raise AttributeError(name)
        return getattr(self.inner, name)

    def _observe(self) -> Singles:
        self._sight = self._view.look(self.inner.rows)
        return self._view.cropped(self._sight)

    def _holds(self, actions: Any, count: int) -> Ints:
        return self._view.holds(self._sight, checked_actions(actions, count))

    def reset(self, options: dict[str, Any] | None = None, only: Mask | None = None) -> Singles:
        checks.record(options or {}, "options", ())
        self.inner.reset(None, only)
        return self._observe()

    def step(self, actions: Any, observations: Singles, rewards: Floats) -> None:
        if not self.inner.periods_left:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        unused = np.empty((len(rewards), self.inner.observations.size), np.float32)
        self.inner.step(self._holds(actions, len(rewards)), unused, rewards)
        observations[:] = self._observe()

    def step_or_restart(self, actions: Any, rewards: Floats) -> Singles:
        holds = None if self.inner.ended.all() else self._holds(actions, len(rewards))
        self.inner.step_or_restart(holds, rewards)
        return self._observe()
