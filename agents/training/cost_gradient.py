"""The generalist's training: descent along the gradient of the cost itself.

For each choice, the network gives a target rate, as an offset from the forecast. A batch of days is
played with some noise on those offsets. `hindsight` then finds what each day would have saved if an
offset had been higher, and the chain rule carries that on to the weights:

    d cost / d weights = - sum over the choices of saving * d offset / d weights

There is no critic, and the noise only explores. Flags and stored agents call this algorithm `ppo`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor, nn

from agents.frozen import generalist_features as features
from agents.generalist.acting import Generalist
from agents.generalist.network import OffsetActor, even_out_steps
from agents.settings import Plan
from agents.storage.record import AgentRecord
from agents.storage.tensor_file import Tensors
from agents.training.hindsight import FARTHEST, TapedEpisodes, instance_weights
from agents.training.learner import Learner, Tick, split_steps
from ghp_env.core.model import Floats
from ghp_env.family.env import FamilyVectorEnv
from ghp_env.frozen import layout

_SELECTION_EPISODES = 2048
_LONGEST_GRADIENT = 5.0


class _Network(nn.Module):
    """The actor, with the size of the noise that explores."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.log_std = nn.Parameter(torch.zeros(()), requires_grad=False)
        self.actor = OffsetActor(width)

    def forward(self, seen: Tensor) -> Tensor:
        return self.actor(seen)


class CostGradientLearner(Learner):
    """A learner that plays one day in each copy of the env, then descends on those choices."""

    network: _Network

    def __init__(self, plan: Plan) -> None:
        self._settings = settings = plan.settings
        self._days, self._envs = TapedEpisodes(settings["copies"]), FamilyVectorEnv()
        self._envs._start(self._days, None, AutoresetMode.NEXT_STEP)
        self.at_once = settings["copies"] * self._days.horizon
        self.rounds = split_steps(plan.steps, self.at_once)
        self.network = _Network(settings["width"])
        self.optimizer = torch.optim.Adam(self.network.parameters(), eps=1e-5, fused=True)
        even_out_steps(self.optimizer, self.network.actor.hidden_weights)
        self._untrained: Floats | None = None

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        settings = self._settings
        first, last = settings["initial_std"], settings["final_std"]
        narrowed = min(1.0, 2 * index / len(self.rounds))  # by half time
        self.network.log_std.fill_(math.log(first) + narrowed * math.log(last / first))
        self.optimizer.param_groups[0]["lr"] = settings["learning_rate"] * self.share_left(index)
        np.random.seed(seed)
        torch.manual_seed(seed)
        for batch in range(steps // self.at_once):
            shown, _ = self._envs.reset(seed=None if batch else seed)
            self._descend(*self._play(shown, tick))

    @torch.no_grad()
    def _play(self, shown: Any, tick: Tick) -> list[Tensor]:
        """Play a batch. Return features, noiseless offsets and savings of choices with a slope."""
        made = []
        for _ in range(self._days.horizon):
            choices = features.read(shown)
            offsets = self.network(torch.from_numpy(choices.features))
            noise = torch.randn_like(offsets) * self.network.log_std.exp()
            actions = np.zeros((len(shown), layout.LONGEST), np.float32)
            actions[choices.row, choices.group] = (offsets + noise).numpy()
            shown = self._envs.step(actions.clip(-FARTHEST, FARTHEST))[0]
            made.append((choices, offsets.numpy()))
            tick(len(shown))
        kept = []
        for (choices, played), by_group in zip(made, self._days.savings, strict=True):
            savings = by_group[choices.row, choices.group]
            some = np.flatnonzero(savings)
            kept.append((choices.features[some], played[some], savings[some]))
        seen, played, savings = map(np.concatenate, zip(*kept, strict=True))
        savings /= np.sqrt(np.square(savings).sum() / max(1, len(savings)))
        return [torch.from_numpy(array) for array in (seen, played, savings)]

    def _descend(self, seen: Tensor, played: Tensor, savings: Tensor) -> None:
        """Make one pass over the choices, with an update for every `batch_size` steps played.

        A saving holds only near the offset that was played. So it counts along a bell curve, whose
        slope is 1 there and fades once the offset has moved by a span or two.
        """
        updates = max(1, min(len(savings), self.at_once // self._settings["batch_size"]))
        for batch in np.array_split(np.random.permutation(len(savings)), updates):
            bell = torch.exp(0.5 - 0.5 * (played[batch] + 1 - self.network(seen[batch])) ** 2)
            self.optimizer.zero_grad()
            (-(savings[batch] * bell).mean()).backward()
            nn.utils.clip_grad_norm_(self.network.parameters(), _LONGEST_GRADIENT)
            self.optimizer.step()

    def selection_costs(self, record: AgentRecord, weights: Tensors) -> Floats:
        """Return weighted costs on training instances, in percent of the untrained agent's."""
        agent = Generalist(record, {name: tensor.numpy() for name, tensor in weights.items()})
        if self._untrained is None:
            self._untrained = _costs(lambda shown: np.zeros((len(shown), layout.LONGEST)), record)
        savings = self._untrained - _costs(lambda shown: agent.predict(shown)[0], record)
        return 100 - 100 * savings / self._untrained.mean()


def _costs(act: Callable[[Any], Any], record: AgentRecord) -> Floats:
    """Return the selection episodes' costs, weighted as in training, whose seeds are all lower."""
    envs: Any = FamilyVectorEnv(_SELECTION_EPISODES)
    shown, _ = envs.reset(seed=2**32 + record.plan.seed % 2**32)
    costs, ended = np.zeros(envs.num_envs), [False]
    while not ended[0]:
        shown, rewards, ended, _, _ = envs.step(act(shown))
        costs -= rewards
    return costs * instance_weights(envs._episodes.stack_window.stack, 0)
