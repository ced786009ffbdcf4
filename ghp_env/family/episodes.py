"""The episodes of the family's envs: on generated instances, or on a given one."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from ghp_env import checks
from ghp_env.compiling.jit import kernel
from ghp_env.compiling.lanes import LANES, prefetch
from ghp_env.compiling.threads import Part, in_parts
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, advance
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.engine.actions import checked_actions
from ghp_env.engine.episodes import EPISODE, KEY, Episodes, Mask
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.errors import InputError
from ghp_env.frozen import compact, layout
from ghp_env.frozen.family_generator import (
    HORIZONS,
    MOST_STATES,
    draw,
    drawn_instance,
    family_stack,
    make_recipe,
)
from ghp_env.frozen.layout import LONGEST
from ghp_env.frozen.observation import StackWindow, observe, read_actions
from ghp_env.frozen.shaping import Shaper, Step, with_reward
from ghp_env.frozen.stack import FIRST_WEATHER, Singles, Stack, model_in
from ghp_env.frozen.window import InstanceWindow
from ghp_env.instance import Instance, has_factors
from ghp_env.paths import pick, uniform
from ghp_env.price_blind import BLIND
from ghp_env.states import States

_NO_NUMBER = -1  # of an instance that was given
_ROWS_A_THREAD = 512  # fewer would not repay waking it


class Form(NamedTuple):
    """The env's arguments that change what an agent sees and does, but not the problem."""

    reward: str = "cost"
    observation: str = "full"
    action: str = "rate"


class _Translator:
    """A converter of full observations to a `Form`'s, and of its actions to `rate` actions."""

    def __init__(self, form: Form) -> None:
        self.is_compact, self._takes_profile = (
            form.observation == "compact",
            form.action == "profile",
        )
        self.observation_space = (compact if self.is_compact else layout).observation_space()
        self.action_space = (compact if self._takes_profile else layout).action_space()

    def shown(self, full: Singles) -> Singles:
        """Return the observations to show, and keep the rooms for the next `profile` action."""
        if not (self.is_compact or self._takes_profile):
            return full
        summary, self._rooms = compact.summarise(full)
        return summary if self.is_compact else full

    def rate_actions(self, actions: Any, count: int, ended: Mask | None) -> Singles:
        rows = checked_actions(actions, count, self.action_space, "family's", ended)
        return compact.rate_actions(rows, self._rooms) if self._takes_profile else rows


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
            chance, held = uniform(sources[row, KEY], sources[row, EPISODE], period), holds[row]
            advance(model, state, held, pick(model.transition[period, state[WEATHER]], chance))
            rewards[row] = 0.0 - (ground_bill(model, period, held) + air_bill(model, state[AIR]))


@kernel
def _step(arrays: Any, part: Part, by_row: Any, scratch: Any) -> None:
    """Read actions, pass a period and observe in one call, so threads do not wait for Python."""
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


class DrawnEpisodes(Episodes):
    """Episodes that each play a generated instance of their own, kept in one slot of a stack."""

    numbers: Longs
    _shaper: Shaper | None = None

    def __init__(
        self, family: str, rules: str, split: str, instances: int, count: int, form: Form
    ) -> None:
        super().__init__(np.zeros((count, READY + 2 * LONGEST), np.int32), HORIZONS[family])
        self._kind, self._instances = (family, rules, split), instances
        self._form, self._translator = form, _Translator(form)
        self.action_space = self._translator.action_space
        self.observation_space = self._translator.observation_space
        self.stack_window = StackWindow(family_stack(family, count))
        self.holds = np.zeros((count, LONGEST), np.int32)  # the latest
        self.numbers = np.zeros(count, np.int64)
        if form.reward == "shaped":
            self.costs, self._shaper = np.zeros(count), Shaper(self.stack_window.stack, count)

    def reset(self, options: dict[str, Any] | None = None, only: Mask | None = None) -> Singles:
        chosen = self._chosen(options) if options else [None] * len(self.rows)
        some = np.arange(len(self.rows)) if only is None else np.flatnonzero(only)
        self.sources[some, EPISODE] += 1
        for row, (key, episode, _) in zip(some.tolist(), self.sources[some].tolist(), strict=True):
            drawn = int(uniform(key, episode, self.horizon) * self._instances)
            self.numbers[row] = drawn if (named := chosen[row]) is None else named

        def start(part: Part) -> None:
            recipe, slots = tuple(make_recipe(*self._kind)), some[slice(*part)]
            _start(tuple(self.stack_window.stack), recipe, slots, self.numbers, self.rows)
            if self._shaper:
                self._shaper.compute_scales(slots)

        in_parts(start, len(some), _ROWS_A_THREAD)
        self.periods_left = self.horizon - int(self.rows[:, PERIOD].max())
        whole, self._forecasts = self.stack_window.look(self.rows)
        return self._translator.shown(whole)

    def _chosen(self, options: dict[str, Any]) -> list[int | None]:
        """Return each copy's instance number, or None for a copy that draws its own."""
        given = np.ravel(checks.record(options, "options", ("instance",))["instance"]).tolist()
        if len(given) not in (1, len(self.rows)):
            raise InputError("options['instance'] numbers an instance. Give one, or one an env.")
        last = self._instances - 1
        numbers = [
            None if n is None else checks.whole_number(n, "instance", 0, last) for n in given
        ]
        return numbers * (len(self.rows) // len(numbers))

    def _pass(
        self, actions: Any, observations: Singles, rewards: Floats, ended: Mask | None
    ) -> None:
        stack_window, count, whole = self.stack_window, len(rewards), observations
        entries = self._translator.rate_actions(actions, count, ended)
        if self._translator.is_compact:
            whole = np.empty((count, layout.SIZE), np.float32)
        before = (self.rows.copy(), self._forecasts.copy()) if self._shaper else None
        arrays, written = tuple(stack_window.stack), (self.holds, rewards, whole)
        by_row = self.sources, self.rows, self._forecasts, entries, *written

        def step(part: Part) -> None:
            _step(arrays, part, by_row, stack_window.scratch())

        in_parts(step, count, _ROWS_A_THREAD)
        if (shown := self._translator.shown(whole)) is not whole:
            observations[:] = shown
        if self._shaper and before:
            self._shape(self._shaper, *before, rewards)

    def _shape(self, shaper: Shaper, before: Ints, forecasts: Singles, rewards: Floats) -> None:
        self.costs = costs = 0.0 - rewards
        places = np.arange(len(before)), self.rows[:, PERIOD] - 1, before[:, WEATHER]
        chances = self.stack_window.stack.transition[places].astype(np.float64)
        step = Step(before, forecasts, self.holds, chances, self.rows[:, WEATHER].copy(), costs)
        in_parts(lambda part: shaper.shape(part, step, rewards), len(before), _ROWS_A_THREAD)

    def instance_of(self, copy: int) -> Instance:
        if not self.seeded:
            raise ResetNeeded("No instance is drawn yet. Call reset() first.")
        return _instance(*self._kind, int(self.numbers[copy]))

    def only_instance(self) -> Instance:
        if len(self.rows) > 1:
            raise _SeveralInstances(
                "the copies play different instances. Use call('instance') or call('states')."
            )
        return self.instance_of(0)

    def states_of(self, copy: int) -> States:
        instance, state = self.instance_of(copy), self.rows[copy]
        ready, inbound = state[READY:][instance.model.durations - 1], state[READY + LONGEST :]
        # The instance's own state lists exempt flights only within its own reach.
        own = np.r_[state[:READY], ready, np.pad(inbound, (0, LONGEST))[: instance.model.reach]]
        return States(instance, own[None].astype(np.int32), np.zeros((1, 0)))

    def states(self) -> States:
        self.only_instance()
        return self.states_of(0)

    def pinned(self, instance: Instance | None) -> "GivenEpisodes":
        if instance is None:
            raise InputError(
                "the family env draws a new instance for each episode. Name one with `instance=`, "
                "or use oracle.score for a whole track."
            )
        return _for_measuring(instance, len(self.rows), self._form)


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


class GivenEpisodes(FixedEpisodes):
    """Episodes of one instance, observed and played in the family's spaces."""

    def __init__(self, instance: Instance, count: int, form: Form) -> None:
        super().__init__(instance, "groups", None, count)
        with_reward(self, form.reward, in_family=True)
        _warn_of_unseen(instance, form)
        self._form, self._translator, self._window = (
            form,
            _Translator(form),
            InstanceWindow(instance),
        )
        self.action_space = self._translator.action_space
        self.observation_space = self._translator.observation_space
        self.numbers = np.full(count, _NO_NUMBER)

    def reset(self, options: dict[str, Any] | None = None, only: Mask | None = None) -> Singles:
        if not self.is_being_measured:
            checks.record(options or {}, "options", ())
        return super().reset(None, only)

    def _observe(self) -> Singles:
        self._observed = self._window.look(self.rows)
        shown = self._translator.shown(self._observed.shown)
        return shown if self._translator.is_compact else self._window.cropped(self._observed)

    def _pass(
        self, actions: Any, observations: Singles, rewards: Floats, ended: Mask | None
    ) -> None:
        entries = self._translator.rate_actions(actions, len(rewards), ended)
        unused = np.empty((len(rewards), self.observations.size), np.float32)
        super()._pass(self._window.holds(self._observed, entries), unused, rewards, ended)
        observations[:] = self._observe()

    masks = Episodes.masks

    def pinned(self, instance: Instance | None) -> "GivenEpisodes":
        return self if instance is None else _for_measuring(instance, len(self.rows), self._form)


def _for_measuring(instance: Instance, count: int, form: Form) -> GivenEpisodes:
    """Return episodes on an instance, unshaped if it has factors: measuring uses true costs."""
    form = form._replace(reward="cost") if has_factors(instance) else form
    return GivenEpisodes(instance, count, form)
