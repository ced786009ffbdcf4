"""What the training loop asks of an algorithm."""

import abc
import math
from collections.abc import Callable

import torch

from agents.specialist.acting import Agent
from agents.specialist.selection import selection_costs
from agents.storage.record import AgentRecord
from agents.storage.tensor_file import Tensors, under_prefix, with_prefix
from ghp_env.core.model import Floats
from oracle.evaluation.statistics import half_width

Tick = Callable[[int], None]  # called with the number of steps in each batch

MAX_ROUNDS = 20
_PIECE = 65_536  # steps: a few seconds


def split_steps(steps: int, at_once: int, most: int = MAX_ROUNDS) -> list[int]:
    """Return each round's steps: whole multiples of `at_once` that add up to at least `steps`."""
    batches = math.ceil(steps / at_once)
    rounds = min(most, batches)
    return [at_once * ((batches + index) // rounds) for index in range(rounds)]


class Learner(abc.ABC):
    """An algorithm that learns in rounds of short pieces, each fixed by its seed and `state()`."""

    network: torch.nn.Module
    optimizer: torch.optim.Optimizer
    rounds: list[int]  # the steps of each round
    at_once: int  # steps that cannot be split

    @abc.abstractmethod
    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        """Train for one piece of round `index`."""

    def pieces(self, index: int) -> list[int]:
        """Return the steps of each piece of round `index`."""
        steps = self.rounds[index]
        return split_steps(steps, self.at_once, math.ceil(steps / _PIECE))

    def selection_costs(self, record: AgentRecord, weights: Tensors) -> Floats:
        return selection_costs(Agent(record, weights), record.plan.seed)

    def selection_cost(self, record: AgentRecord, weights: Tensors) -> tuple[float, float]:
        """Return the figure by which the best round is chosen, and its 95% half-width."""
        costs = self.selection_costs(record, weights)
        return float(costs.mean()), half_width(costs) or 0.0

    def share_left(self, index: int) -> float:
        """Return the share of the rounds that is left. Learning rates and exploration follow it."""
        return 1 - index / len(self.rounds)

    def state(self) -> Tensors:
        tensors = with_prefix("network", self.network.state_dict())
        for index, moments in self.optimizer.state_dict()["state"].items():
            tensors |= with_prefix(f"optimizer.{index}", moments)
        return tensors

    def restore(self, tensors: Tensors) -> None:
        self.network.load_state_dict(under_prefix("network", tensors))
        whole = self.optimizer.state_dict()
        for index, weights in enumerate(self.optimizer.param_groups[0]["params"]):
            if moments := under_prefix(f"optimizer.{index}", tensors):
                shapes = {name: tensor.shape for name, tensor in moments.items()}
                # The fused optimizer does not check shapes.
                if shapes != {"step": (), "exp_avg": weights.shape, "exp_avg_sq": weights.shape}:
                    raise ValueError("the optimizer's state does not fit the network")
                whole["state"][index] = moments
        self.optimizer.load_state_dict(whole)
