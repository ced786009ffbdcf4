"""A Stable-Baselines3 policy for the family env's full observation and action."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from agents.frozen import generalist_features as features
from agents.frozen.specialist_features import Choices
from agents.generalist.network import OffsetActor, even_out_steps
from agents.specialist.networks import ChoiceActorCritic, two_layers
from ghp_env import InputError, checks
from ghp_env.frozen import compact, layout

_CRITIC_WIDTH = 64


class _EntryActor(OffsetActor):
    def forward(self, choices: Any) -> Tensor:
        """Return each choice's mean entry, which is `rate_entry` of its offset."""
        spans = super().forward(torch.from_numpy(choices.features))
        return 2 * spans / (1 + torch.sqrt(1 + 4 * spans**2))


class SharedPolicy(ChoiceActorCritic):
    """A policy in which one small network sets every duration's entry, so all train its weights.

    Use it as `PPO(agents.SharedPolicy, env)` on `GroundHoldingShaped-v0`, with no wrapper that
    changes observations. It runs on the processor. Only durations at which flights wait count in
    an action's probability, since the other entries change nothing.

    It gets only the observation. From that it works out 88 features for each such duration, chiefly
    the air queues that several sets of arrivals would build under several capacities. So the
    features know how a queue grows and drains, but no cost of any decision. The critic reads the
    compact observation.

    Args:
        observation_space, action_space, lr_schedule, use_sde: From the algorithm.
        width: Of the three hidden layers.
        initial_std: Of the noise on each entry, which is then learned.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Callable[[float], float],
        width: int = 48,
        initial_std: float = 0.2,
        use_sde: bool = False,
    ) -> None:
        if (observation_space, action_space) != (layout.observation_space(), layout.action_space()):
            raise InputError(
                "SharedPolicy reads the full observation and gives the full action. Use "
                "GroundHoldingShaped-v0, with no wrapper that changes its spaces."
            )
        if use_sde:
            raise InputError("SharedPolicy has noise of its own. Leave out use_sde.")
        super().__init__(observation_space, action_space)
        self._width = checks.whole_number(width, "width", 1, 2048)
        self.actor = actor = _EntryActor(self._width)
        self.critic = two_layers(compact.SIZE, _CRITIC_WIDTH, 1)
        spread = checks.positive_number(initial_std, "initial_std")
        self.log_std = nn.Parameter(torch.tensor(math.log(spread)))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)
        even_out_steps(self.optimizer, actor.hidden_weights)

    def _read(self, obs: Tensor) -> tuple[Choices, Callable[[], Tensor]]:
        if obs.device.type != "cpu":
            raise InputError('SharedPolicy runs on the processor. Give PPO device="cpu".')
        shown = np.ascontiguousarray(obs.numpy(), np.float32)
        if not 0 <= shown.min() <= shown.max() <= layout.MOST:  # the kernels check no indices
            raise InputError(
                "these are no observations of GroundHoldingShaped-v0. SharedPolicy scales them "
                "itself, so remove any normaliser, as with VecNormalize(norm_obs=False)."
            )
        choices = features.read(shown)
        if (choices.group >= layout.LONGEST).any():  # longer flights follow the last entry
            choices = Choices._make(part[choices.group < layout.LONGEST] for part in choices)
        return choices, lambda: torch.from_numpy(compact.summarise(shown)[0])

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "width": self._width,
        }
