"""The agents of `ghp train TRACK`, as policies. They run in NumPy, so they need no torch."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.generalist.acting import Generalist
from agents.storage.record import AgentRecord
from ghp_env import InputError, Policy, load_instance
from ghp_env.family.env import follows
from ghp_env.frozen import compact
from ghp_env.frozen.stack import Singles
from ghp_env.frozen.window import WindowPolicy
from ghp_env.instance_file import InstanceLike
from ghp_env.instances.catalogue import TRACKS
from oracle.baselines import COMPACT_ID

_LAYERS = ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net")  # SB3's names


def family_of(track: str) -> dict[str, Any]:
    """Return the family env's arguments for training instances like those of a track."""
    kind = TRACKS[track]
    rules = "all" if kind.days.endswith("rules") else "2h" if kind.max_hold else "none"
    return {"family": kind.tier, "rules": rules}


class TrackAgent:
    """Plain PPO's network for the compact env.

    Trained for one track, it acts on any instance, and is accepted wherever a policy is.
    """

    def __init__(self, record: AgentRecord, weights: dict[str, NDArray[Any]]) -> None:
        self.record, width = record, record.plan.settings["width"]
        self.observation_space = compact.observation_space()
        self.action_space = compact.action_space()
        shapes = (width, compact.SIZE), (width, width), (compact.ACTION_SIZE, width)
        # In single precision, a near tie could fall either way with the size of the batch.
        self._layers = [
            (
                weights[f"{name}.weight"].reshape(shape).T.astype(np.float64),
                weights[f"{name}.bias"].reshape(shape[0]).astype(np.float64),
            )
            for name, shape in zip(_LAYERS, shapes, strict=True)
        ]

    def predict(
        self, observation: Any, *_: Any, deterministic: bool = True, **__: Any
    ) -> tuple[Singles, None]:
        """Act in `GroundHoldingCompact-v0`, with Stable-Baselines3's signature."""
        hidden = np.asarray(observation, np.float64)
        if hidden.shape[-1:] != (compact.SIZE,) or not np.isfinite(hidden).all():
            raise InputError(
                f"these are no observations of {COMPACT_ID}. Use that env without wrappers, or "
                "this agent's for_instance(instance)."
            )
        for weights, biases in self._layers[:-1]:
            hidden = np.tanh(hidden @ weights + biases)
        weights, biases = self._layers[-1]
        return (hidden @ weights + biases).clip(-1, 1).astype(np.float32), None

    def actions(self, observations: Singles) -> Singles:
        """Return `rate` actions, for full observations with a window of any width."""
        shown, rooms = compact.summarise(observations)
        return compact.rate_actions(self.predict(shown)[0], rooms)

    def for_instance(self, instance: InstanceLike) -> Policy:
        """Return the agent as a policy. Warn if the instance has other rules than its track."""
        return _on_instance(self, instance)


class ShapedAgent(Generalist):
    """`SharedPolicy`'s actor, which has the generalist's form, trained for one track."""

    def for_instance(self, instance: InstanceLike) -> Policy:
        """Return the agent as a policy. Warn if the instance has other rules than its track."""
        return _on_instance(self, instance)


def track_agent(record: AgentRecord, weights: dict[str, NDArray[Any]]) -> TrackAgent | ShapedAgent:
    return (TrackAgent if record.family == COMPACT_ID else ShapedAgent)(record, weights)


def _on_instance(agent: TrackAgent | ShapedAgent, instance: InstanceLike) -> Policy:
    instance, track, note = load_instance(instance), str(agent.record.track), None
    if not follows(instance, family_of(track)["rules"]):
        note = f"trained under other rules, those of the track {track}"
        warnings.warn(f"on {instance.name}, the agent was {note}", stacklevel=3)
    return WindowPolicy(instance, agent.actions, note)
