"""PPO, maskable PPO and DQN on the native vector env."""

import math
import warnings
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger

from agents.settings import Plan
from agents.specialist.networks import network_recipe
from agents.storage.tensor_file import Tensors
from agents.training.learner import Learner, Tick, split_steps
from ghp_env import GroundHoldingVectorEnv, InputError, Instance, as_policy
from ghp_env.core.costs import cheapest_wait
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace
from ghp_env.paths import Stream
from ghp_env.sb3 import SB3VecEnv
from ghp_env.simulator.running import path_batches, run_batches

MAX_ROLLOUT_CELLS = 200_000_000
_MIN_ENVS, _MAX_ENVS = 128, 1024  # fewer, and Python's overhead would dominate a step
_DQN_ENVS = 64
_MAX_REPLAY_CELLS = 10_000_000
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones")


class SiblingBuffer(RolloutBuffer):
    """A buffer that centres advantages among *siblings*: episodes under the same weather.

    That cancels the weather's sampling noise. It adds no bias, as no action changes the weather.
    """

    def __init__(self, *args: Any, siblings: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._siblings = siblings

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        if self._siblings > 1:
            families = self.advantages.reshape(self.buffer_size, -1, self._siblings)
            families -= families.mean(axis=2, keepdims=True)


class MaskableSiblingBuffer(SiblingBuffer, MaskableRolloutBuffer):
    pass


def _reward_scale(instance: Instance) -> float:
    """Return a factor on rewards that brings returns near 1, whatever the unit of cost."""
    no_hold = as_policy(lambda states: 0 * states.ready, instance)
    paths = path_batches(instance, 256, stream=Stream.TUNING)
    typical = run_batches(instance, no_hold, paths).cost.mean()
    return float(3 / (max(typical, cheapest_wait(instance.model)) or 1))


class ModelLearner(Learner):
    model: Any

    def _adopt(self, model: Any, steps: int, at_once: int) -> None:
        self.model, self.rounds, self.at_once = model, split_steps(steps, at_once), at_once
        self.network, self.optimizer = model.policy, model.policy.optimizer
        model.set_logger(Logger(None, []))  # the default one leaves folders behind

    def _run(self, index: int, steps: int, seed: int, tick: Tick, learning_rate: float) -> None:
        def go_on(*_: Any) -> bool:
            tick(self.model.n_envs)
            return True

        self.model.set_random_seed(seed)
        self.model.lr_schedule = lambda _: learning_rate * self.share_left(index)
        self.model.learn(steps, go_on, log_interval=None)


class PpoLearner(ModelLearner):
    """A PPO learner whose every rollout is one whole episode in each copy of the env."""

    def __init__(self, instance: Instance, plan: Plan, steps: int) -> None:
        self._plan, settings = plan, plan.settings
        siblings, horizon = settings["siblings"], instance.horizon
        copies = min(_MAX_ENVS, max(_MIN_ENVS, settings["rollout_steps"] / horizon))
        copies = siblings * math.ceil(min(copies, max(2, steps / horizon)) / siblings)
        entries = ObservationSpace(instance).size + ActionSpace(instance, plan.action).highest.sum()
        if (cells := int(copies * horizon * entries)) > MAX_ROLLOUT_CELLS:
            raise InputError(
                f"one rollout on {instance.name} would hold {cells:,} numbers, over the limit of "
                f"{MAX_ROLLOUT_CELLS:,}. Use longer periods or a shorter window."
            )
        envs = GroundHoldingVectorEnv(copies, instance, plan.action)
        kind, options = network_recipe(instance, plan)
        masked = plan.algo == "maskable-ppo"
        batches = max(1, copies * horizon // settings["batch_size"])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model = (MaskablePPO if masked else PPO)(
                kind,
                SB3VecEnv(envs, _reward_scale(instance), siblings),
                n_steps=horizon,
                batch_size=math.ceil(copies * horizon / batches),
                rollout_buffer_class=MaskableSiblingBuffer if masked else SiblingBuffer,
                rollout_buffer_kwargs={"siblings": siblings},
                policy_kwargs=options,
                device="cpu",
                **{k: settings[k] for k in ("gamma", "n_epochs", "gae_lambda", "clip_range")},
            )
        self._adopt(model, steps, copies * horizon)

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        if self._plan.action != "rate":
            self.model.ent_coef = self._plan.settings["ent_coef"] * self.share_left(index + 1)
        self._run(index, steps, seed, tick, self._plan.settings["learning_rate"])


class DqnLearner(ModelLearner):
    def __init__(self, instance: Instance, plan: Plan) -> None:
        self._settings = settings = plan.settings
        envs = GroundHoldingVectorEnv(_DQN_ENVS, instance, plan.action)
        kind, options = network_recipe(instance, plan)
        room = _MAX_REPLAY_CELLS // ObservationSpace(instance).size
        model = DQN(
            kind,
            SB3VecEnv(envs, _reward_scale(instance)),
            buffer_size=min(settings["buffer_size"], room),
            learning_starts=0,
            train_freq=1,
            policy_kwargs=options,
            device="cpu",
            **{k: settings[k] for k in ("gamma", "batch_size", "target_update_interval")},
        )
        self._adopt(model, plan.steps, _DQN_ENVS * instance.horizon)

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        epsilon = self._settings["initial_epsilon"] * self.share_left(index)
        self.model.exploration_schedule = lambda _: epsilon
        self.model.exploration_rate = epsilon
        self._run(index, steps, seed, tick, self._settings["learning_rate"])

    def state(self) -> Tensors:
        replay = self.model.replay_buffer
        arrays = {name: torch.from_numpy(getattr(replay, name)) for name in _REPLAY_ARRAYS}
        return (
            super().state()
            | arrays
            | {"place": torch.tensor([replay.pos, replay.full, self.model._n_calls])}
        )

    def restore(self, tensors: Tensors) -> None:
        super().restore(tensors)
        replay = self.model.replay_buffer
        for name in _REPLAY_ARRAYS:
            getattr(replay, name)[:] = tensors[name].numpy()
        for name in _REPLAY_ARRAYS[:2]:
            stored = getattr(replay, name)
            if not ((stored >= 0) & (stored <= self.model.observation_space.high)).all():
                raise ValueError("the replay buffer holds impossible observations")
        replay.pos, replay.full = int(tensors["place"][0]), bool(tensors["place"][1])
        # This count schedules the target network's updates. A version 1 checkpoint lacks it.
        self.model._n_calls = int(tensors["place"][2:].sum())


def model_learner(instance: Instance, plan: Plan) -> ModelLearner:
    if plan.algo == "dqn":
        return DqnLearner(instance, plan)
    return PpoLearner(instance, plan, plan.steps)
