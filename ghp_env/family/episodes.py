"""The engines of the family's envs. Each offers what `engine.episodes.Episodes` offers an env."""

import functools
import warnings
from collections.abc import Sequence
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
from ghp_env.family.forms import Form, FormedEngine
from ghp_env.family.generator import (
    HORIZONS,
    MOST_STATES,
    draw,
    drawn_instance,
    family_stack,
    make_recipe,
)
from ghp_env.instance import Instance, has_factors
from ghp_env.paths import pick, uniform
from ghp_env.price_blind import BLIND
from ghp_env.states import States
from ghp_env.window import layout
from ghp_env.window.batch import FIRST_WEATHER, Singles, Stack, model_in
from ghp_env.window.layout import LONGEST
from ghp_env.window.observation import Viewer, observe, read_actions
from ghp_env.window.shaping import ShapedEpisodes, Shaper, Step
from ghp_env.window.view import View

Mask = NDArray[np.bool_]
Generators = Sequence[np.random.Generator | None]

_KEY, _EPISODE = range(2)
_NO_NUMBER = -1  # of an instance that was given
_ROWS_A_THREAD = 512  # fewer would not repay waking it
_PASSED_ON = (
    "instance",
    "rows",
    "seed",
    "redraw",
    "seeded",
    "ended",
    "states",
    "periods_left",
    "costs",
)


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


class DrawnEpisodes(FormedEngine):
    """Each episode is on an instance of its own."""

    costs: Floats | None = None
    _shaper: Shaper | None = None

    def __init__(
        self,
        family: str,
        rules: str,
        split: str,
        instances: int,
        count: int,
        form: Form = FormedEngine.form,
    ) -> None:
        super().__init__(form)
        self._kind, self._instances = (family, rules, split), instances
        self.horizon = HORIZONS[family]
        self.viewer = Viewer(family_stack(family, count))
        self.rows = np.zeros((count, READY + 2 * LONGEST), np.int32)
        self.holds = np.zeros((count, LONGEST), np.int32)  # the latest
        self.numbers = np.zeros(count, np.int64)
        self._sources = np.zeros((count, 2), np.int64)
        self.periods_left, self.seeded = 0, False
        if form.reward == "shaped":
            self.costs, self._shaper = np.zeros(count), Shaper(self.viewer.stack, count)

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
        chosen = self._chosen(options) if options else [None] * len(self.rows)
        some = np.arange(len(self.rows)) if only is None else np.flatnonzero(only)
        self._sources[some, _EPISODE] += 1
        for row, (key, episode) in zip(some.tolist(), self._sources[some].tolist(), strict=True):
            drawn = int(uniform(key, episode, self.horizon) * self._instances)
            self.numbers[row] = drawn if (named := chosen[row]) is None else named

        def start(part: Part) -> None:
            recipe, slots = tuple(make_recipe(*self._kind)), some[slice(*part)]
            _start(tuple(self.viewer.stack), recipe, slots, self.numbers, self.rows)
            if self._shaper:
                self._shaper.size_up(slots)

        in_parts(start, len(some), _ROWS_A_THREAD)
        self.periods_left = self.horizon - int(self.rows[:, PERIOD].max())
        whole, self._forecasts = self.viewer.look(self.rows)
        return whole if (shown := self._summary(whole)) is None else shown

    def _chosen(self, options: dict[str, Any]) -> list[int | None]:
        """None for a copy that draws its instance."""
        given = np.ravel(checks.record(options, "options", ("instance",))["instance"]).tolist()
        if len(given) not in (1, len(self.rows)):
            raise InputError("options['instance'] numbers an instance. Give one, or one an env.")
        last = self._instances - 1
        numbers = [
            None if n is None else checks.whole_number(n, "instance", 0, last) for n in given
        ]
        return numbers * (len(self.rows) // len(numbers))

    def _pass(
        self, actions: Any, observations: Singles, rewards: Floats, ended: Mask | None = None
    ) -> None:
        viewer, count, whole = self.viewer, len(rewards), observations
        entries = self._entries(actions, count, ended)
        if self.form.observation == "compact":
            whole = np.empty((count, layout.SIZE), np.float32)
        before = (self.rows.copy(), self._forecasts.copy()) if self._shaper else None
        arrays, written = tuple(viewer.stack), (self.holds, rewards, whole)
        by_row = self._sources, self.rows, self._forecasts, entries, *written

        def step(part: Part) -> None:
            _step(arrays, part, by_row, viewer.scratch())

        in_parts(step, count, _ROWS_A_THREAD)
        if (shown := self._summary(whole)) is not None:
            observations[:] = shown
        if self._shaper and before:
            self._shape(self._shaper, *before, rewards)

    def _shape(self, shaper: Shaper, before: Ints, forecasts: Singles, rewards: Floats) -> None:
        self.costs = costs = 0.0 - rewards
        places = np.arange(len(before)), self.rows[:, PERIOD] - 1, before[:, WEATHER]
        chances = self.viewer.stack.transition[places].astype(np.float64)
        step = Step(before, forecasts, self.holds, chances, self.rows[:, WEATHER].copy(), costs)
        in_parts(lambda part: shaper.shape(part, step, rewards), len(before), _ROWS_A_THREAD)

    def step(self, actions: Any, observations: Singles, rewards: Floats) -> None:
        if not self.periods_left:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        self._pass(actions, observations, rewards)
        self.periods_left -= 1

    def step_or_restart(self, actions: Any, rewards: Floats) -> Singles:
        ended = self.ended
        if not ended.all():
            unused = np.empty((len(rewards), self.observations.size), np.float32)
            self._pass(actions, unused, rewards, ended)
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


def _warn_of_unseen(instance: Instance, form: Form) -> None:
    model, limit = instance.model, LONGEST if form.observation == "compact" else layout.WINDOW
    if has_factors(instance):
        warnings.warn(f"an agent in this env on {instance.name}: {BLIND}.", stacklevel=2)
    unseen = (model.durations > limit) & (model.durations <= model.horizon)
    if flights := model.scheduled[:, unseen].sum():
        minutes = instance.period_minutes
        warnings.warn(
            f"this env shows waiting flights only if they last at most {limit} periods"
            f"{f' ({limit * minutes:,} minutes)' if minutes else ''}, notice included, and "
            f"{instance.name} has {flights:,} longer ones, which an agent would hold blindly. Use "
            "longer periods, exempt those flights, or use GroundHolding-v0.",
            stacklevel=2,
        )


class GivenEpisodes(FormedEngine):
    """Every episode is on one instance, which `inner` plays."""

    def __init__(self, instance: Instance, count: int, form: Form) -> None:
        super().__init__(form)
        _warn_of_unseen(instance, form)
        given = instance, "groups", None, count
        is_shaped = form.reward == "shaped"
        self.inner = ShapedEpisodes(*given, in_family=True) if is_shaped else Episodes(*given)
        self._view = View(instance)

    @property
    def numbers(self) -> Longs:
        return np.full(len(self.inner.rows), _NO_NUMBER)

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON:
            raise AttributeError(name)
        return getattr(self.inner, name)

    def _observe(self) -> Singles:
        self._sight = self._view.look(self.inner.rows)
        shown = self._summary(self._sight.shown)
        return self._view.cropped(self._sight) if shown is None else shown

    def _holds(self, actions: Any, count: int, ended: Mask | None = None) -> Ints:
        return self._view.holds(self._sight, self._entries(actions, count, ended))

    def reset(self, options: dict[str, Any] | None = None, only: Mask | None = None) -> Singles:
        if not self.inner.is_on_trial:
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
        ended = self.inner.ended
        holds = None if ended.all() else self._holds(actions, len(rewards), ended)
        self.inner.step_or_restart(holds, rewards)
        return self._observe()
