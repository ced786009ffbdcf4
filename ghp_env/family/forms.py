"""The forms of the family env: its reward, its observation and its action."""

import functools
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.core.model import Ints
from ghp_env.engine.actions import checked_actions
from ghp_env.window import compact, layout
from ghp_env.window.batch import Singles


class Form(NamedTuple):
    """The env's arguments that change what an agent sees and does, but not the problem."""

    reward: str = "cost"
    observation: str = "full"
    action: str = "rate"


def _no_masks(size: int, rows: Ints) -> NDArray[np.bool_]:
    return np.ones((len(rows), size), bool)


class FormedEngine:
    """What the family's engines share: the spaces of a form, and the way to and from them."""

    periods_left: int  # until some episode ends
    form = Form()

    def __init__(self, form: Form) -> None:
        self.form = form
        actions = (compact if form.action == "profile" else layout).action_space()
        shown = (compact if form.observation == "compact" else layout).observation_space()
        masks = functools.partial(_no_masks, actions.shape[0])
        self.actions = SimpleNamespace(space=actions, masks=masks)
        self.observations = SimpleNamespace(space=shown, size=shown.shape[0])

    def _summary(self, whole: Singles) -> Singles | None:
        """The compact observations, if those are shown. A `profile` is read in the latest seen."""
        if self.form.observation == "full" and self.form.action == "rate":
            return None
        shown, self._rooms = compact.summarise(whole)
        return shown if self.form.observation == "compact" else None

    def _entries(self, actions: Any, count: int, ignored: Any = None) -> Singles:
        """The actions, as `rate` ones."""
        rows = checked_actions(actions, count, self.actions.space, ignored)
        return compact.rate_actions(rows, self._rooms) if self.form.action == "profile" else rows
