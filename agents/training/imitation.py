"""DAgger: the student acts, the teacher labels the states that it meets, and it learns them all."""

from typing import Any

import numpy as np
import torch
from torch.nn.functional import softplus

from agents.frozen.specialist_features import Choices
from agents.settings import Plan
from agents.specialist.networks import build_network
from agents.storage.tensor_file import Tensors
from agents.training.learner import Learner, Tick, split_steps
from agents.training.reinforcement import PpoLearner
from ghp_env import InputError, Instance, Policy, States, as_policy
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace
from ghp_env.paths import Stream
from ghp_env.policy import decide
from ghp_env.simulator.running import path_batches, run_batches
from ghp_env.states import check_rows, distinct_rows

_SOFTNESS = 0.1  # in flights: how far inside its range an entry stops being pushed
_MAX_LABEL_CELLS = 50_000_000


class Imitator(Learner):
    """A learner that clones a teacher in `rate` actions, and then runs PPO if the plan says so."""

    network: Any

    def __init__(self, instance: Instance, plan: Plan, teacher: Policy) -> None:
        if teacher.memory_size:
            raise InputError(
                "the teacher remembers the past, which an agent cannot see. "
                "Use a teacher that acts on the state alone."
            )
        self._instance, self._settings, self._teacher = instance, plan.settings, teacher
        self._actions = ActionSpace(instance, "rate")
        self._ppo = PpoLearner(instance, plan, plan.fine_tune) if plan.fine_tune else None
        self.network = self._ppo.model.policy if self._ppo else build_network(instance, plan)
        self.optimizer = self.network.optimizer
        self._cloning = split_steps(plan.steps, instance.horizon)
        self.rounds = self._cloning + (self._ppo.rounds if self._ppo else [])
        start = States.initial(instance, 0)
        self._rows, self._holds = start.rows, start.ready.copy()
        self._visits: Any = np.zeros(0)

    def pieces(self, index: int) -> list[int]:
        later = index - len(self._cloning)
        return self._ppo.pieces(later) if self._ppo and later >= 0 else [self.rounds[index]]

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        cloning = len(self._cloning)
        if self._ppo and index >= cloning:
            self._ppo.learn(index - cloning, steps, seed, tick)
            return
        actor = as_policy(self.network, self._instance, "rate") if index else self._teacher
        self._add_labels(actor, steps // self._instance.horizon, seed, tick)
        self._fit(self._settings["cloning_rate"] * (1 - index / cloning), seed)
        if index + 1 == cloning:
            self.optimizer.state.clear()  # its moments are those of another loss than PPO's

    def _add_labels(self, actor: Policy, episodes: int, seed: int, tick: Tick) -> None:
        rows, holds, visits = [self._rows], [self._holds], [self._visits]

        def act(states: States) -> Ints:
            met, where, counts = distinct_rows(states.rows)
            distinct = States.from_rows(self._instance, states.rows[met])
            rows.append(distinct.rows)
            holds.append(decide(self._teacher, distinct))
            visits.append(counts)
            tick(len(states))
            return decide(actor, distinct)[where]

        paths = path_batches(self._instance, episodes, seed, stream=Stream.TUNING)
        run_batches(self._instance, as_policy(act, self._instance), paths)
        every = np.concatenate(rows)
        met, where, _ = distinct_rows(every)
        totals = np.bincount(where, np.concatenate(visits))
        kept = np.argsort(-totals, kind="stable")[: _MAX_LABEL_CELLS // every.shape[1]]
        self._rows, self._holds = every[met[kept]], np.concatenate(holds)[met[kept]]
        self._visits = totals[kept]

    def _fit(self, learning_rate: float, seed: int) -> None:
        """Move each entry into the range that gives the teacher's holds."""
        updates, size = self._settings["cloning_updates"], self._settings["batch_size"] // 4
        # The root lets rare states count for more than their share, as they are harder to learn.
        chances = np.sqrt(self._visits)
        draws = np.random.default_rng(seed).choice(
            len(chances), (updates, max(1, size)), p=chances / chances.sum()
        )
        for update, drawn in enumerate(draws):
            rows = self._rows[drawn]
            choices = self.network.reader.features.choices(rows)
            if len(choices.row):
                self.optimizer.param_groups[0]["lr"] = learning_rate * (1 - update / updates)
                self.optimizer.zero_grad()
                self._loss(rows, self._holds[drawn], choices).backward()
                self.optimizer.step()

    def _loss(self, rows: Ints, holds: Ints, choices: Choices) -> torch.Tensor:
        ranges = self._actions.rate_ranges(rows, holds)[:, choices.row, choices.group]
        ends = torch.from_numpy(ranges).float()
        flights_per_unit = self._actions.rule.targets.span * (1 + ends**2) / (1 - ends**2) ** 2
        steepness = flights_per_unit.clamp(max=1e3) / _SOFTNESS
        outside = (self.network.actor(choices) - ends) * torch.tensor([[-1.0], [1.0]])
        return (softplus(outside * steepness) * (ends.abs() < 1)).mean()

    def state(self) -> Tensors:
        lessons = {"rows": self._rows, "holds": self._holds, "visits": self._visits}
        return super().state() | {name: torch.from_numpy(array) for name, array in lessons.items()}

    def restore(self, tensors: Tensors) -> None:
        super().restore(tensors)
        self._rows, self._visits = tensors["rows"].int().numpy(), tensors["visits"].numpy()
        check_rows(self._instance, self._rows)
        self._holds = ActionSpace(self._instance, "groups").holds(
            self._rows, tensors["holds"].numpy()
        )
        if self._visits.shape != (len(self._rows),) or (self._visits <= 0).any():
            raise ValueError("the visits do not fit the states")
