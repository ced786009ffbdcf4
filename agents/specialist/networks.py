"""The networks, as Stable-Baselines3 policies that read the env's plain observations."""

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from agents.frozen.specialist_features import Choices, Features
from agents.settings import Plan
from ghp_env import Instance
from ghp_env.core.dynamics import PERIOD
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace

_PERIOD_CODE = 16  # learned numbers for each period


class StateReader(BaseFeaturesExtractor):
    """A feature extractor: the observation, the queues to come, and an embedding of the period."""

    def __init__(self, observation_space: spaces.Box, instance: Instance, version: int) -> None:
        features, observations = Features(instance, version), ObservationSpace(instance)
        super().__init__(
            observation_space, observations.size + features.outlook_size + _PERIOD_CODE
        )
        self.features, self._observations = features, observations
        self.periods = nn.Embedding(instance.horizon + 1, _PERIOD_CODE)
        nn.init.normal_(self.periods.weight, std=0.3)

    def rows(self, observations: Tensor) -> Ints:
        return self._observations.decode(observations.numpy()).astype(np.int32)

    def read(self, observations: Tensor, rows: Ints) -> Tensor:
        period = self.periods(torch.from_numpy(rows[:, PERIOD]))
        return torch.cat((observations, torch.from_numpy(self.features.outlook(rows)), period), 1)

    def forward(self, observations: Tensor) -> Tensor:
        return self.read(observations, self.rows(observations))


class RateActor(nn.Module):
    """One small network that sets every group's rate, so what one group learns serves them all."""

    def __init__(self, instance: Instance, inputs: int, width: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, width)
        self.groups = nn.Parameter(torch.zeros(len(instance.durations), width))
        self.arrivals = nn.Parameter(torch.zeros(instance.horizon + 1, width))
        self.last = nn.Linear(width, 1)
        self.rest = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, choices: Choices) -> Tensor:
        hidden = (
            self.first(torch.from_numpy(choices.features).to(self.groups.dtype))
            + self.groups.index_select(0, torch.from_numpy(choices.group))
            + self.arrivals.index_select(0, torch.from_numpy(choices.arrival))
        )
        return self.last(self.rest(hidden)).squeeze(1) / 4


class ChoiceActorCritic(BasePolicy):
    """A Gaussian actor and a critic for `rate`.

    Only the groups with a choice count in an action's probability. The others' entries change
    nothing, and would only add noise to the gradient.
    """

    actor: nn.Module  # from the choices to their mean entries
    critic: nn.Module
    log_std: nn.Parameter

    @abc.abstractmethod
    def _read(self, obs: Tensor) -> tuple[Choices, Callable[[], Tensor]]:
        """Return the choices, and a function that builds the critic's input."""

    def _spread(self, choices: Choices, values: Tensor, count: int) -> Tensor:
        actions = values.new_zeros(count, *self.action_space.shape or ())
        actions[choices.row, choices.group] = values
        return actions

    def _log_prob(self, choices: Choices, deviations: Tensor, count: int) -> Tensor:
        each = -0.5 * (deviations / self.log_std.exp()) ** 2 - self.log_std
        each = each - 0.5 * math.log(2 * math.pi)
        return each.new_zeros(count).index_add(0, torch.from_numpy(choices.row), each)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        choices, summary = self._read(obs)
        means = self.actor(choices)
        noise = torch.randn_like(means) * self.log_std.exp() * (not deterministic)
        return (
            self._spread(choices, means + noise, len(obs)),
            self.critic(summary()),
            self._log_prob(choices, noise, len(obs)),
        )

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        choices, summary = self._read(obs)
        deviations = actions[choices.row, choices.group] - self.actor(choices)
        return self.critic(summary()), self._log_prob(choices, deviations, len(obs)), None

    def predict_values(self, obs: Tensor) -> Tensor:
        return self.critic(self._read(obs)[1]())

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not deterministic:
            return self(observation)[0]
        choices = self._read(observation)[0]
        return self._spread(choices, self.actor(choices), len(observation))


class RateActorCritic(ChoiceActorCritic):
    """The actor and the critic of an agent for one instance."""

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        lr_schedule: Any,
        instance: Instance,
        version: int,
        width: int,
        initial_std: float,
        use_sde: bool = False,  # PPO passes it to every policy
    ) -> None:
        super().__init__(observation_space, action_space)
        self.reader = StateReader(observation_space, instance, version)
        self.actor = RateActor(instance, self.reader.features.choice_size, width)
        self.critic = two_layers(self.reader.features_dim, width, 1)
        self.log_std = nn.Parameter(torch.tensor(math.log(initial_std)))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)

    def _read(self, obs: Tensor) -> tuple[Choices, Callable[[], Tensor]]:
        rows = self.reader.rows(obs)
        return self.reader.features.choices(rows), lambda: self.reader.read(obs, rows)


def two_layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    hidden = nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
    return nn.Sequential(*hidden, nn.Linear(width, outputs))


def network_recipe(instance: Instance, plan: Plan) -> tuple[Any, dict[str, Any]]:
    """Return the Stable-Baselines3 policy's class and its `policy_kwargs`."""
    width, reading = plan.settings["width"], {"instance": instance, "version": plan.features}
    if plan.action == "rate":
        std = plan.settings["initial_std"]
        return RateActorCritic, {**reading, "width": width, "initial_std": std}
    kinds = {"ppo": ActorCriticPolicy, "maskable-ppo": MaskableActorCriticPolicy, "dqn": DQNPolicy}
    return kinds[plan.algo], {
        "net_arch": [width, width],
        "activation_fn": nn.ReLU,
        "features_extractor_class": StateReader,
        "features_extractor_kwargs": reading,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }


def build_network(instance: Instance, plan: Plan) -> BasePolicy:
    kind, options = network_recipe(instance, plan)
    observations, actions = ObservationSpace(instance), ActionSpace(instance, plan.action)
    with torch.random.fork_rng(devices=[]):  # loading an agent leaves the user's draws alone
        return kind(observations.space, actions.space, lambda _: 0.0, **options)
