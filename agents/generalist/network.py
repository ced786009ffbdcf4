"""The one small network that serves every duration, and the optimizer's step that suits it."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from agents.frozen import generalist_features as features
from agents.specialist.networks import two_layers


class OffsetActor(nn.Module):
    """The network from a choice's features to its offset in spans. Saved weights use its names."""

    def __init__(self, width: int) -> None:
        super().__init__()
        first = nn.Linear(features.CHOICE_SIZE, width), nn.ReLU()
        self.layers = nn.Sequential(*first, *two_layers(width, width, 1))
        *hidden, last = (part for part in self.layers if isinstance(part, nn.Linear))
        self.hidden_weights = [layer.weight for layer in hidden]
        for weights in last.parameters():  # so that it begins by aiming at the forecast
            nn.init.zeros_(weights)

    def forward(self, seen: Tensor) -> Tensor:
        return self.layers(seen)[:, 0]


def _evened(step: Tensor) -> Tensor:
    """Return the step with singular values near 1, by Newton-Schulz: an SVD takes far longer."""
    step = step / step.norm()
    for _ in range(5):
        gram = step.T @ step
        step = 3.4445 * step + step @ torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
    return step


def even_out_steps(optimizer: torch.optim.Optimizer, matrices: list[Any]) -> None:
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
