"""Any one instance in the family's observations and actions, and a policy that acts in those."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ghp_env.core.dynamics import PERIOD, READY, WEATHER
from ghp_env.core.model import Ints
from ghp_env.frozen import layout
from ghp_env.frozen.layout import BLOCK, BLOCKS, HEAD, LINES, WINDOW
from ghp_env.frozen.observation import StackWindow
from ghp_env.frozen.stack import Singles, stack_of
from ghp_env.instance import Instance, has_factors
from ghp_env.policy import CheckedPolicy
from ghp_env.price_blind import BLIND, MergedGroups
from ghp_env.states import States


class Observed(NamedTuple):
    shown: Singles  # whole observations
    forecasts: Singles
    rows: Ints  # as the stack has them
    own_rows: Ints  # as the instance has them


class InstanceWindow:
    """Any one instance, seen as the family's instances are.

    Its window is wider than theirs if its flights are longer, so that it shows them all.
    """

    def __init__(self, instance: Instance) -> None:
        self._merged = MergedGroups(instance)
        stack, self.rank = stack_of(self._merged.plain)
        self.stack_window, self._model = StackWindow(stack), self._merged.plain.model
        self._ahead = self._model.durations[self._model.durations <= self._model.horizon] - 1

    def _stacked(self, rows: Ints) -> Ints:
        model, groups, period = self._model, self.stack_window.groups, rows[:, PERIOD]
        wide = np.zeros((len(rows), READY + 2 * groups), np.int32)
        wide[:, :READY], wide[:, WEATHER] = rows[:, :READY], self.rank[period, rows[:, WEATHER]]
        ready = rows[:, READY : READY + len(self._ahead)]
        wide[:, READY + self._ahead] = ready * (period[:, None] + self._ahead < model.horizon)
        inbound, later = wide[:, READY + groups :], np.arange(model.reach, groups) + 1
        inbound[:, : model.reach] = rows[:, -model.reach :]
        inbound[:, model.reach :] = self.stack_window.stack.exempt[0, period[:, None] + later]
        return wide

    def look(self, rows: Ints) -> Observed:
        wide = self._stacked(self._merged.states(rows))
        return Observed(*self.stack_window.look(wide), wide, rows)

    def holds(self, observed: Observed, actions: Singles) -> Ints:
        """Return holds by the instance's groups. Longer flights follow the last entry."""
        entries = actions.take(np.arange(self.stack_window.groups), axis=1, mode="clip")
        by_duration = self.stack_window.holds(observed.rows, observed.forecasts, entries)
        by_group = np.zeros((len(entries), len(self._model.durations)), np.int32)
        by_group[:, : len(self._ahead)] = by_duration[:, self._ahead]
        return self._merged.holds(observed.own_rows, by_group)

    def by_duration(self, holds: Ints) -> Ints:
        """Return holds by the instance's groups as holds by duration, as the stack has them."""
        spread = np.zeros((len(holds), self.stack_window.groups), np.int32)
        spread[:, self._ahead] = holds[:, : len(self._ahead)]
        return spread

    def cropped(self, observed: Observed) -> Singles:
        """Return the observations, cut to the family's space."""
        count = len(observed.rows)
        lines = observed.shown[:, HEAD:].reshape(count, LINES, -1)[:, :, :WINDOW].reshape(count, -1)
        blocks = observed.rows[:, PERIOD, None] + 1 + WINDOW + BLOCK * np.arange(BLOCKS)
        far_demand = self.stack_window.stack.demand[0, blocks]
        return np.hstack((observed.shown[:, : layout.FAR_DEMAND], far_demand, lines))


class WindowPolicy(CheckedPolicy):
    """An agent of the family on one instance. `act` turns full observations into `rate` actions."""

    _revisits_states = True

    def __init__(
        self, instance: Instance, act: Callable[[Singles], Singles], note: str | None = None
    ) -> None:
        super().__init__(instance)
        self._act, self._window = act, InstanceWindow(instance)
        self.note = "; ".join(filter(None, [note, BLIND * has_factors(instance)])) or None

    def holds(self, states: States) -> Ints:
        observed = self._window.look(states.rows)
        return self._window.holds(observed, self._act(observed.shown))
