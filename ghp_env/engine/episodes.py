"""The interface behind every env: a batch of episodes that run side by side.

The scalar env has a batch of one. There are two ways to run them, and two more ways to show one:

- `engine.fixed.FixedEpisodes` all play one instance.
- `family.episodes.DrawnEpisodes` each play a generated instance of their own.
- `family.episodes.GivenEpisodes` and `family.version0.TierEpisodes` are `FixedEpisodes` that are
  observed and played in the spaces of a family env.

All take actions by one rule, that of `engine.actions.checked_actions`.
"""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from ghp_env.core.dynamics import PERIOD
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.engine.observations import Observations
from ghp_env.instance import Instance
from ghp_env.states import States

Mask = NDArray[np.bool_]
Generators = Sequence[np.random.Generator | None]
KEY, EPISODE, RECORDED_ROW = range(3)  # the columns of `Episodes.sources`


class Episodes(abc.ABC):
    """Episodes of equal length, each of which is a *copy* of the env.

    A copy's weather follows from its key and the episode's number, whatever the actions.
    """

    action_space: spaces.Space[Any]
    observation_space: Any  # a box
    costs: Floats | None = None  # of the latest step, if its rewards are shaped
    numbers: Longs | None = None  # of the copies' instances, in a family

    def __init__(self, rows: Ints, horizon: int) -> None:
        self.rows, self.horizon = rows, horizon  # each copy's state
        self.sources = np.zeros((len(rows), 3), np.int64)
        self.periods_left = 0  # until some episode ends
        self.seeded = False

    @abc.abstractmethod
    def reset(
        self, options: dict[str, Any] | None = None, only: Mask | None = None
    ) -> Observations:
        """Start the next episode in every copy, or `only` in some, and observe all."""

    @abc.abstractmethod
    def _pass(
        self, actions: Any, observations: Observations, rewards: Floats, ended: Mask | None
    ) -> None:
        """Pass one period and fill the arrays. The actions of `ended` copies are not read."""

    @abc.abstractmethod
    def instance_of(self, copy: int) -> Instance:
        """Return the instance that a copy plays."""

    @abc.abstractmethod
    def states_of(self, copy: int) -> States:
        """Return a copy's state, as a batch of one."""

    @abc.abstractmethod
    def pinned(self, instance: Instance | None) -> Any:
        """Return `FixedEpisodes` in these spaces on `instance`, or on their own if it is None."""

    def masks(self) -> Mask:
        """Return each copy's flat action mask. In a box of actions, all are allowed."""
        return np.ones((len(self.rows), *(self.action_space.shape or ())), bool)

    def only_instance(self) -> Instance:
        """Return the instance of all copies, or refuse if they play several."""
        return self.instance_of(0)

    @abc.abstractmethod
    def states(self) -> States:
        """Return the states of all copies, which must play one instance."""

    def seed(self, generators: Generators) -> None:
        """Start a new series of episodes in each copy that is given a generator."""
        for source, generator in zip(self.sources, generators, strict=True):
            if generator is not None:
                source[KEY], source[EPISODE] = generator.integers(2**63), -1
        self.seeded = True

    def redraw(self, generators: Generators) -> None:
        """Seed the copies in mid-episode, which gives the running episodes a new future."""
        self.seed(generators)

    @property
    def ended(self) -> Mask:
        return np.asarray(self.rows[:, PERIOD] == self.horizon)

    def step(self, actions: Any, observations: Observations, rewards: Floats) -> None:
        """Pass one period, and fill the caller's arrays."""
        if not self.periods_left:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        self._pass(actions, observations, rewards, None)
        self.periods_left -= 1

    def step_or_restart(self, actions: Any, rewards: Floats) -> Observations:
        """Restart the copies that have ended, step the others, and observe all."""
        ended = self.ended
        if not ended.all():
            unused = np.empty((len(rewards), *self.observation_space.shape), np.float32)
            self._pass(actions, unused, rewards, ended)
        return self.reset(only=ended)
