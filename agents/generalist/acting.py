"""The generalist's network as a policy. It runs in NumPy, so acting needs no torch."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.frozen import generalist_features as features
from agents.generalist.limits import unfamiliar
from agents.storage.record import AgentRecord
from ghp_env import InputError, Policy, load_instance
from ghp_env.core.costs import holding_never_pays
from ghp_env.engine.rate_action import rate_entries
from ghp_env.frozen import layout
from ghp_env.frozen.stack import Singles
from ghp_env.frozen.window import WindowPolicy
from ghp_env.instance_file import InstanceLike
from ghp_env.price_blind import without_factors

SHIPPED = Path(__file__).parent / "shipped"


class Generalist:
    """An agent for any instance. It is accepted wherever a policy is."""

    def __init__(self, record: AgentRecord, weights: dict[str, NDArray[Any]]) -> None:
        self.record, width = record, record.plan.settings["width"]
        self.observation_space, self.action_space = (
            layout.observation_space(),
            layout.action_space(),
        )
        shapes = (width, features.CHOICE_SIZE), (width, width), (width, width), (1, width)
        # In single precision, a near tie could fall either way with the size of the batch.
        self._layers = [
            (
                weights[f"actor.layers.{place}.weight"].reshape(shape).T.astype(np.float64),
                weights[f"actor.layers.{place}.bias"].reshape(shape[0]).astype(np.float64),
            )
            for place, shape in zip(range(0, 8, 2), shapes, strict=True)
        ]

    def actions(self, observations: Singles) -> Singles:
        """Return `rate` actions, for full observations with a window of any width."""
        choices = features.read(observations)
        hidden: Any = choices.features
        for weights, biases in self._layers[:-1]:
            hidden = hidden @ weights
            hidden += biases
            np.maximum(hidden, 0, out=hidden)
        weights, bias = self._layers[-1]
        window = (observations.shape[1] - layout.HEAD) // layout.LINES
        actions = np.zeros((len(observations), window), np.float32)
        offsets = (hidden @ weights + bias)[:, 0]  # from the forecast, in spans
        actions[choices.row, choices.group] = rate_entries(offsets)
        return actions

    def predict(
        self, observation: Any, *_: Any, deterministic: bool = True, **__: Any
    ) -> tuple[Singles, None]:
        """Act in `GroundHoldingFamily-v1`, with Stable-Baselines3's signature."""
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        if batch.shape[1:] != (layout.SIZE,) or not ((batch >= 0) & (batch <= layout.MOST)).all():
            raise InputError(
                "these are no observations of GroundHoldingFamily-v1. Use that env without "
                "wrappers, or this agent's for_instance(instance)."
            )
        actions = self.actions(batch)[:, : layout.LONGEST]
        return actions if np.ndim(observation) > 1 else actions[0], None

    def for_instance(self, instance: InstanceLike) -> Policy:
        """Return the agent as a policy. Warn if the instance lies far outside its training."""
        instance = load_instance(instance)
        note = None
        if reasons := "; ".join(unfamiliar(without_factors(instance))):
            note = f"far outside the generalist's training ({reasons}). Compare it with `optimal`."
            warnings.warn(f"{instance.name} is {note}", stacklevel=2)
        act = _release_all if holding_never_pays(instance.model) else self.actions
        return WindowPolicy(instance, act, note)


def _release_all(observations: Singles) -> Singles:
    return np.ones((len(observations), 1), np.float32)
