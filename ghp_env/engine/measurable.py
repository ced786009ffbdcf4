"""What all our envs have in common, so that `ghp_env.adapters` can have them play given paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env.engine.episodes import Episodes
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.instance import Instance


class Measurable:
    """An env that runs `Episodes`, and so one in which an agent can be measured."""

    _episodes: Episodes
    _seeded_by: np.random.Generator | None  # the env's generator when it last seeded them

    @property
    def instance(self) -> Instance:
        return self._episodes.only_instance()

    def _pin(self, instance: Instance | None) -> FixedEpisodes:
        """Pin the env: start `instance` at every reset from now on. Return the episodes for it.

        None means the env's own. The caller restores the env's attributes afterwards.
        """
        episodes: FixedEpisodes = self._episodes.pinned(instance)
        if episodes is not self._episodes:
            self._episodes, self._seeded_by = episodes, None
        return episodes

    def _apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function in a worker process. Return any exception, which would kill it."""
        try:
            return function(self, *arguments)
        except Exception as error:
            return error
