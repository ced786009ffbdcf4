"""The generalist's training: PPO on the family, with advantages from hindsight."""

import math
import warnings
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor, nn

from agents.generalist import features
from agents.generalist.acting import Generalist
from agents.settings import Plan
from agents.specialist.features import Choices
from agents.specialist.networks import ChoicePolicy, two_layers
from agents.storage.record import AgentRecord
from agents.storage.tensor_file import Tensors
from agents.training.hindsight import TapedEpisodes, instance_weights
from agents.training.learner import Tick
from agents.training.reinforcement import ModelLearner
from ghp_env.core.model import Floats
from ghp_env.family import layout
from ghp_env.family.env import FamilyVectorEnv
from ghp_env.sb3 import SB3VecEnv

_SELECTION_EPISODES = 2048


class _Actor(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        first = nn.Linear(features.CHOICE_SIZE, width), nn.ReLU()
        self.layers = nn.Sequential(*first, *two_layers(width, width, 1))
        for weights in self.layers[-1].parameters():
            nn.init.zeros_(weights)

    def forward(self, choices: Choices) -> Tensor:
        self.latest = choices, self.layers(torch.from_numpy(choices.features))[:, 0]
        return self.latest[1]


def _evened(step: Tensor) -> Tensor:
    """Brings the singular values near 1, by Newton-Schulz iterations. An SVD takes far longer."""
    step = step / step.norm()
    for _ in range(5):
        gram = step.T @ step
        step = 3.4445 * step + step @ torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
    return step


def _even_out_steps(optimizer: torch.optim.Optimizer, matrices: list[Any]) -> None:
    """Give each of Adam's steps equal singular values, as the optimizer Muon does.

    The features are nearly collinear, and Adam alone learns their differences very slowly.
    """
    before: list[Tensor] = []

    def remember(*_: Any) -> None:
        before[:] = [matrix.detach().clone() for matrix in matrices]

    def replace(*_: Any) -> None:
        for matrix, old in zip(matrices, before, strict=True):
            if (step := matrix.detach() - old).any() and step.isfinite().all():
                size = 0.2 * optimizer.param_groups[0]["lr"] * math.sqrt(max(step.shape))
                matrix.detach().copy_(old + size * _evened(step))

    optimizer.register_step_pre_hook(remember)
    optimizer.register_step_post_hook(replace)


class FamilyPolicy(ChoicePolicy):
    """One network, shared by all durations. Its noise follows a schedule, and it has no critic."""

    actor: _Actor

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        lr_schedule: Any,
        width: int,
        use_sde: bool = False,  # PPO passes it to every policy
    ) -> None:
        super().__init__(observation_space, action_space)
        self.actor, self.critic = _Actor(width), nn.Identity()
        self._finish(1.0, lr_schedule(1))
        self.log_std.requires_grad_(False)
        _even_out_steps(self.optimizer, [layer.weight for layer in [*self.actor.layers][:-1:2]])

    def _read(self, obs: Tensor) -> tuple[Choices, Callable[[], Tensor]]:
        return features.read(obs.numpy()), lambda: torch.zeros(len(obs), 1)

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Of the samples that `HindsightBuffer` gives."""
        return torch.zeros(len(obs)), -0.5 * (actions - self.actor.layers(obs)[:, 0]) ** 2, None


class HindsightBuffer(RolloutBuffer):
    """Holds one whole episode of each copy. A sample is one choice, with its features.

    Its action is one span above its mean, under a Gaussian one span wide. PPO's update then follows
    the cost's own slope, with none of the exploration's noise.
    """

    def __init__(
        self, *args: Any, episodes: TapedEpisodes, latest: Callable[[], Any], **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._episodes, self._latest = episodes, latest

    def reset(self) -> None:
        self._steps: list[tuple[Choices, Tensor]] = []

    def add(self, *_: Any, **__: Any) -> None:
        self._steps.append(self._latest())

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        """Leaves out the choices that have no slope."""
        kept = []
        for slopes, (choices, means) in zip(self._episodes.advantages, self._steps, strict=True):
            own = slopes[choices.row, choices.group]
            some = np.flatnonzero(own)
            kept.append((choices.features[some], means.numpy()[some] + 1, own[some]))
        self.observations, self.actions, slopes = map(np.concatenate, zip(*kept, strict=True))
        self.advantages = slopes / np.sqrt(np.square(slopes).sum() / max(1, len(slopes)))
        self.values = self.returns = np.zeros(max(1, len(slopes)), np.float32)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        steps, count = self.buffer_size * self.n_envs, len(self.advantages)
        batches = max(1, min(count, steps // (batch_size or steps)))
        for batch in np.array_split(np.random.permutation(count), batches):
            arrays = self.observations, self.actions, self.advantages
            seen, actions, advantages = (torch.from_numpy(array[batch]) for array in arrays)
            zeros = torch.zeros(len(batch))
            yield RolloutBufferSamples(seen, actions, zeros, zeros - 0.5, advantages, zeros)


class FamilyLearner(ModelLearner):
    def __init__(self, plan: Plan) -> None:
        self._settings = settings = plan.settings
        episodes = TapedEpisodes(settings["copies"])
        envs = FamilyVectorEnv()
        envs._start(episodes, None, AutoresetMode.NEXT_STEP)  # type: ignore[arg-type]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model = PPO(
                FamilyPolicy,  # type: ignore[arg-type]
                SB3VecEnv(envs),
                n_steps=episodes.horizon,
                n_epochs=1,
                batch_size=settings["batch_size"],
                clip_range=1.0,  # no ratio reaches it
                normalize_advantage=False,
                max_grad_norm=5.0,
                rollout_buffer_class=HindsightBuffer,
                rollout_buffer_kwargs={
                    "episodes": episodes,
                    "latest": lambda: self.model.policy.actor.latest,
                },
                policy_kwargs={"width": settings["width"]},
                device="cpu",
            )
        self._adopt(model, plan.steps, settings["copies"] * episodes.horizon)
        self._untrained: Floats | None = None

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        first, last = self._settings["initial_std"], self._settings["final_std"]
        narrowed = min(1.0, 2 * index / len(self.rounds))  # by half time
        self.model.policy.log_std.fill_(math.log(first) + narrowed * math.log(last / first))
        self._run(index, steps, seed, tick, self._settings["learning_rate"])

    def selection_costs(self, record: AgentRecord, weights: Tensors) -> Floats:
        """On training instances, in percent of the untrained agent's. Costly ones count less."""
        agent = Generalist(record, {name: tensor.numpy() for name, tensor in weights.items()})
        if self._untrained is None:
            self._untrained = _costs(lambda shown: np.zeros((len(shown), layout.LONGEST)), record)
        savings = self._untrained - _costs(lambda shown: agent.predict(shown)[0], record)
        return 100 - 100 * savings / self._untrained.mean()


def _costs(act: Callable[[Any], Any], record: AgentRecord) -> Floats:
    """Weighted as in training, whose seeds are all lower."""
    envs: Any = FamilyVectorEnv(_SELECTION_EPISODES)
    shown, _ = envs.reset(seed=2**32 + record.plan.seed % 2**32)
    costs, ended = np.zeros(envs.num_envs), [False]
    while not ended[0]:
        shown, rewards, ended, _, _ = envs.step(act(shown))
        costs -= rewards
    return costs * instance_weights(envs._episodes.viewer.stack, 0)
