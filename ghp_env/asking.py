"""Asking a user's model for actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_OFFERS = ("deterministic", "state", "episode_start", "action_masks")


class Asker:
    """Gives `predict()` the keywords that it accepts, and keeps its recurrent state."""

    def __init__(self, model: Any, deterministic: bool = True) -> None:
        self._model, self._deterministic = model, deterministic
        self.state: Any = None
        parameters = inspect.signature(model.predict).parameters
        self._named = set(parameters)
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        self._accepted = [name for name in _OFFERS if takes_any or name in parameters]

    def ask(self, observations: Any, starting: NDArray[np.bool_], masks: Callable[[], Any]) -> Any:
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
            return self.ask(observations, starting, masks)
        actions, self.state = answer if isinstance(answer, tuple) else (answer, None)
        return actions
