"""What the networks read: the state, seen against the schedule and the capacity forecast.

Everything here follows from the instance and the present state. No solver has a part in it.
A *span* is the `rate` action's unit of flights (`rate_span`), and a *slot* is a duration less one.
Saved weights depend on every detail, so a change needs a new version of the features.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env import Instance
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import (
    add_forced,
    air_line,
    allowed_holds,
    cost_scale,
    forced_later,
    ground_line,
    most_held,
)
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, arrives_in_time
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.engine.rate_action import capacity_forecast, rate_span
from ghp_env.instance import has_factors

Singles = NDArray[np.float32]

_BEFORE, _AFTER = 2, 3  # periods around a group's arrival that it sees one by one
_LATER = 10  # periods after its arrival that it sees in sum
_SUMMARIES = 12
_SURPLUS, _TO_COME, _SURE_QUEUE, _FULL_QUEUE, _FORCED, _FORCED_QUEUE = _LINES = range(6)
_RULE_ENTRIES = 12


class Choices(NamedTuple):
    """One entry for each group with a flight that may stay, or leave and arrive by the horizon."""

    row: Longs
    group: Longs
    arrival: Longs  # period
    features: Singles


class Known(NamedTuple):
    forecast: Singles
    not_yet_ready: Singles
    span: float
    forced: Floats  # `forced_later`; empty if the network does not read the rules
    dearest: float


@inline_kernel
def _squash(value: float) -> float:
    return value / np.sqrt(1.0 + abs(value))


@kernel
def _project_forced(model: Model, known: Known, state: Ints, lines: Floats) -> None:
    """Fill in the least arrivals and queue that the rules allow: all stay as long as they may."""
    period, forced, queue = state[PERIOD], lines[_FORCED], float(state[AIR])
    for ahead in range(len(forced)):
        forced[ahead] = known.forced[period, ahead]
    for group in range(len(model.durations)):
        if arrives_in_time(model, period, group):
            may_stay = most_held(model, state, group)
            forced[model.durations[group] - 1] += state[READY + group] - may_stay
            if may_stay:
                add_forced(model, period, group, float(may_stay), forced)
    for ahead in range(len(forced)):
        if period + ahead >= model.horizon:
            forced[ahead] = queue = 0.0
        lines[_FORCED_QUEUE, ahead] = queue
        queue = max(0.0, queue + lines[_SURPLUS, ahead] + forced[ahead])


@kernel
def _describe_rules(
    model: Model, known: Known, state: Ints, group: int, lines: Floats, out: Singles
) -> None:
    slot, may_stay = model.durations[group] - 1, most_held(model, state, group)
    for entry, later in enumerate((0, 1, 2, _AFTER + 2, _LATER)):
        out[entry] = _squash(lines[_FORCED_QUEUE, slot + later] / known.span)
    for later in range(_AFTER + 1):
        out[5 + later] = _squash(lines[_FORCED, slot + later] / known.span)
    out[9] = _squash((state[READY + group] - may_stay) / known.span)
    out[10] = ground_line(model, state[PERIOD], group, float(may_stay))[0] / known.dearest
    out[11] = air_line(model, lines[_SURE_QUEUE, slot] + 1)[0] / known.dearest


@inline_kernel
def _project(model: Model, known: Known, state: Ints, lines: Floats) -> None:
    """Fill `lines[kind, periods ahead - 1]`. Queues are those that each period starts with."""
    period, groups = state[PERIOD], len(model.durations)
    for ahead in range(lines.shape[1]):
        lines[_TO_COME, ahead] = known.not_yet_ready[period, ahead]
    for group in range(groups):
        if arrives_in_time(model, period, group):
            lines[_TO_COME, model.durations[group] - 1] += state[READY + group]
    sure = full = float(state[AIR])
    for ahead in range(lines.shape[1]):
        if period + ahead >= model.horizon:
            sure = full = 0.0
        inbound = state[READY + groups + ahead] if ahead < model.reach else 0
        surplus = inbound - known.forecast[period, state[WEATHER], ahead]
        lines[_SURPLUS, ahead] = surplus
        lines[_SURE_QUEUE, ahead], lines[_FULL_QUEUE, ahead] = sure, full
        sure = max(0.0, sure + surplus)
        full = max(0.0, full + surplus + lines[_TO_COME, ahead])
    if len(known.forced):
        _project_forced(model, known, state, lines)


@kernel
def _outlook(model: Model, known: Known, rows: Ints, lines: Floats, out: Singles) -> None:
    for row in range(len(rows)):
        _project(model, known, rows[row], lines)
        for ahead in range(lines.shape[1]):
            out[row, ahead] = _squash(lines[_FULL_QUEUE, ahead] / known.span) / 2
        if len(known.forced):
            out[row, -3] = _squash(lines[_FORCED_QUEUE].sum() / known.span) / 4
        out[row, -2] = _squash(lines[_SURE_QUEUE].sum() / known.span) / 4
        out[row, -1] = _squash(lines[_FULL_QUEUE].sum() / known.span) / 4


@kernel
def _describe(model: Model, known: Known, rows: Ints, lines: Floats, choices: Choices) -> None:
    for choice in range(len(choices.row)):
        state, group = rows[choices.row[choice]], choices.group[choice]
        if choice == 0 or choices.row[choice] != choices.row[choice - 1]:
            _project(model, known, state, lines)
        out, duration = choices.features[choice], model.durations[group]
        slot, ready = duration - 1, state[READY + group]
        out[0] = 2 / duration
        out[1] = np.log(duration) - 1.5
        out[2] = 1 / (1 + model.horizon - choices.arrival[choice])
        out[3] = _squash(ready / known.span)
        out[4] = _squash(state[AIR] / known.span)
        out[5] = _squash(state[READY : READY + group].sum() / known.span)
        out[6] = _squash(lines[_SURE_QUEUE, slot] / known.span)
        out[7] = _squash(lines[_FULL_QUEUE, slot] / known.span)
        out[8] = _squash(lines[_FULL_QUEUE, slot + 1] / known.span)
        out[9] = _squash(lines[_FULL_QUEUE, slot + _AFTER] / known.span)
        out[10] = _squash(lines[_FULL_QUEUE, slot + _LATER] / known.span)
        out[11] = _squash(lines[_SURE_QUEUE, :duration].sum() / known.span / duration)
        entry = _SUMMARIES
        for ahead in range(slot - _BEFORE, slot + _AFTER + 1):
            if ahead >= 0:
                to_come = lines[_TO_COME, ahead] - (ready if ahead == slot else 0)
                out[entry] = _squash((lines[_SURPLUS, ahead] + to_come) / known.span)
                out[entry + 1] = _squash(to_come / known.span)
            entry += 2
        out[entry + state[WEATHER]] = 1.0
        if len(known.forced):
            _describe_rules(model, known, state, group, lines, out[-_RULE_ENTRIES:])


def _not_yet_ready(model: Model) -> Singles:
    """Return, at [t, i], the arrivals scheduled for period `t + 1 + i` that leave after `t`."""
    arrivals = np.zeros((model.horizon + 1, model.reach), np.float32)
    for period in reversed(range(model.horizon)):
        lands = period + 1 + model.durations <= model.horizon
        arrivals[period, 1:] = arrivals[period + 1, :-1]
        np.add.at(arrivals[period], model.durations[lands], model.scheduled[period + 1, lands])
    return arrivals


class Features:
    def __init__(self, instance: Instance, version: int) -> None:
        self._model = model = instance.model
        farther = model._replace(reach=model.reach + _LATER)
        self._ahead, ruled = (
            farther.reach,
            version > 1 and bool(instance.rules or has_factors(instance)),
        )
        forced = forced_later(farther) if ruled else np.zeros((0, 0))
        forecasts = capacity_forecast(farther), _not_yet_ready(farther)
        self._fixed = model, Known(*forecasts, rate_span(model), forced, cost_scale(model))
        self.outlook_size = self._ahead + 2 + ruled
        self.choice_size = _SUMMARIES + 2 * (_BEFORE + 1 + _AFTER) + instance.capacity.states
        self.choice_size += _RULE_ENTRIES * ruled

    def outlook(self, rows: Ints) -> Singles:
        """Return the air queues to come, with no more holds and with capacity as forecast."""
        out = np.empty((len(rows), self.outlook_size), np.float32)
        _outlook(*self._fixed, rows, np.empty((len(_LINES), self._ahead)), out)
        return out

    def choices(self, rows: Ints) -> Choices:
        """Return each choice, described by the demand and capacity around its arrival period."""
        durations = self._model.durations
        arrival = rows[:, PERIOD, None] + durations
        has_choice = (allowed_holds(self._model, rows) > 0) & (arrival <= self._model.horizon)
        row, group = np.divmod(np.flatnonzero(has_choice), len(durations))
        features = np.zeros((len(row), self.choice_size), np.float32)
        choices = Choices(row, group, arrival[has_choice].astype(np.int64), features)
        _describe(*self._fixed, rows, np.empty((len(_LINES), self._ahead)), choices)
        return choices
