"""What the networks read: the state, seen against the schedule and the capacity forecast.

Everything here follows from the instance and the present state. No solver has a part in it.
Saved weights depend on every detail, so a change needs a new version of the agent folder.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env import Instance
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER
from ghp_env.core.jit import inline_kernel, kernel
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.spaces.rate_action import capacity_forecast, rate_span

Singles = NDArray[np.float32]

_BEFORE, _AFTER = 2, 3  # periods around a group's arrival that it sees one by one
_LATER = 10  # periods after its arrival that it sees in sum
_SUMMARIES = 12
_SURPLUS, _TO_COME, _SURE_QUEUE, _FULL_QUEUE = range(4)


class Choices(NamedTuple):
    """One entry for each group that has a choice: a ready flight that can arrive by the horizon."""

    row: Longs
    group: Longs
    arrival: Longs  # period
    features: Singles


class Known(NamedTuple):
    forecast: Singles
    unborn: Singles
    span: float


@inline_kernel
def _squash(value: float) -> float:
    return value / np.sqrt(1.0 + abs(value))


@inline_kernel
def _project(model: Model, known: Known, state: Ints, lines: Floats) -> None:
    """Fill `lines[kind, periods ahead - 1]`. Queues are those that each period starts with."""
    period, groups = state[PERIOD], len(model.durations)
    for ahead in range(lines.shape[1]):
        lines[_TO_COME, ahead] = known.unborn[period, ahead]
    for group in range(groups):
        if period + model.durations[group] <= model.horizon:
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


@kernel
def _outlook(model: Model, known: Known, rows: Ints, lines: Floats, out: Singles) -> None:
    for row in range(len(rows)):
        _project(model, known, rows[row], lines)
        for ahead in range(lines.shape[1]):
            out[row, ahead] = _squash(lines[_FULL_QUEUE, ahead] / known.span) / 2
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


def _not_yet_ready(model: Model) -> Singles:
    """[t, i]: arrivals scheduled for period `t + 1 + i` that are due to leave after `t`."""
    arrivals = np.zeros((model.horizon + 1, model.reach), np.float32)
    for period in reversed(range(model.horizon)):
        lands = period + 1 + model.durations <= model.horizon
        arrivals[period, 1:] = arrivals[period + 1, :-1]
        arrivals[period, model.durations[lands]] += model.scheduled[period + 1, lands]
    return arrivals


class Features:
    def __init__(self, instance: Instance) -> None:
        self._model = model = instance.model
        farther = model._replace(reach=model.reach + _LATER)
        self._ahead = farther.reach
        self._fixed = (
            model,
            Known(capacity_forecast(farther), _not_yet_ready(farther), rate_span(model)),
        )
        self.outlook_size = self._ahead + 2
        self.choice_size = _SUMMARIES + 2 * (_BEFORE + 1 + _AFTER) + instance.capacity.states

    def outlook(self, rows: Ints) -> Singles:
        """The air queues to come, if nothing more were held and capacity were as forecast."""
        out = np.empty((len(rows), self.outlook_size), np.float32)
        _outlook(*self._fixed, rows, np.empty((4, self._ahead)), out)
        return out

    def choices(self, rows: Ints) -> Choices:
        """Each choice, described by the demand and capacity around its arrival period."""
        durations = self._model.durations
        arrival = rows[:, PERIOD, None] + durations
        has_choice = (rows[:, READY : READY + len(durations)] > 0) & (
            arrival <= self._model.horizon
        )
        row, group = np.divmod(np.flatnonzero(has_choice), len(durations))
        features = np.zeros((len(row), self.choice_size), np.float32)
        choices = Choices(row, group, arrival[has_choice].astype(np.int64), features)
        _describe(*self._fixed, rows, np.empty((4, self._ahead)), choices)
        return choices
