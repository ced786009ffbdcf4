"""Calling a user's model or function for actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ghp_env.errors import InputError

_OFFERS = ("deterministic", "state", "episode_start", "action_masks")


class ModelCaller:
    """A caller that gives `predict()` the keywords it accepts, and keeps its recurrent state."""

    def __init__(self, model: Any, deterministic: bool = True) -> None:
        self._model, self._deterministic = model, deterministic
        self.state: Any = None
        parameters = inspect.signature(model.predict).parameters
        self._named = set(parameters)
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        self._accepted = [name for name in _OFFERS if takes_any or name in parameters]

    def actions(
        self, observations: Any, starting: NDArray[np.bool_], masks: Callable[[], Any]
    ) -> Any:
        offers = {
            "deterministic": self._deterministic,
            "state": None if starting.all() else self.state,
            "episode_start": starting,
            "action_masks": masks() if "action_masks" in self._accepted else None,
        }
        try:
            answer = self._model.predict(observations, **{n: offers[n] for n in self._accepted})
        except TypeError as error:
            # `**kwargs` may be handed on to a method that takes only some of them.
            unnamed = (name for name in self._accepted if name not in self._named)
            refused = [name for name in unnamed if f"argument {name!r}" in str(error)]
            if not refused:
                raise
            self._accepted.remove(refused[0])
            return self.actions(observations, starting, masks)
        if isinstance(answer, tuple) and len(answer) != 2:
            raise InputError(
                f"predict() returned a tuple of {len(answer)}. "
                "Return the actions, or the pair of the actions and a recurrent state."
            )
        actions, self.state = answer if isinstance(answer, tuple) else (answer, None)
        return actions


def lone_action(answer: Any, space: spaces.Space[Any]) -> Any:
    """Return a function's answer as an action. Refuse a tuple unless it has one number an entry."""
    if isinstance(answer, tuple) and not isinstance(space, spaces.Tuple):
        numbers = all(entry is not None and np.shape(entry) == () for entry in answer)
        if not (numbers and len(answer) == np.prod(space.shape or ())):
            raise InputError(
                f"the function returned the tuple {answer!r}. Return the action alone, with no "
                "state: of a model's predict(), that is the first entry."
            )
    return answer
