"""What our envs offer so that `ghp_env.adapters` can have them play given paths."""

from collections.abc import Callable
from typing import Any

from ghp_env.engine.episodes import Episodes
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import same_problem


class Measurable:
    """An env in which an agent can be measured. Write `_pin`."""

    def _pin(self, instance: Instance | None) -> Episodes:
        """Start `instance` at every reset from now on, and return the `Episodes` that will run it.

        None means the env's own. The caller restores the env's attributes afterwards.
        """
        raise NotImplementedError

    def _apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Runs in a worker process, which an exception would end, so that is returned."""
        try:
            return function(self, *arguments)
        except Exception as error:
            return error


def other_problem(own: Instance, asked: Instance) -> InputError:
    return InputError(
        f"the env plays {own.name!r}, which is another problem than {asked.name!r}. "
        "Make the env with that instance, under the same wrappers."
    )


class OneInstance(Measurable):
    _episodes: Episodes

    @property
    def instance(self) -> Instance:
        return self._episodes.instance

    def _pin(self, instance: Instance | None) -> Episodes:
        own = self._episodes.instance
        if instance is not None and not same_problem(own, instance):
            raise other_problem(own, instance)
        return self._episodes
