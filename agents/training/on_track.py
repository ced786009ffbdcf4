"""Plain PPO on the compact env, for one track of the ladder."""

import math

import gymnasium
import numpy as np

from agents.settings import SELECTION_EPISODES, Plan
from agents.stock import ppo_arguments, stock_model
from agents.storage.record import COMPACT, AgentRecord
from agents.storage.tensor_file import Tensors
from agents.track_agent import TrackAgent, family_of
from agents.training.learner import Tick
from agents.training.reinforcement import MAX_ROLLOUT_CELLS, ModelLearner
from ghp_env import InputError
from ghp_env.core.model import Floats
from ghp_env.family.generator import HORIZONS
from ghp_env.window import compact
from oracle.scoring.tracks import score


class TrackLearner(ModelLearner):
    def __init__(self, track: str, plan: Plan) -> None:
        self._track, self._settings, family = track, plan.settings, family_of(track)
        copies, rollout = plan.settings["copies"], plan.settings["n_steps"]
        if (cells := copies * rollout * compact.SIZE) > MAX_ROLLOUT_CELLS:
            raise InputError(
                f"one rollout would hold {cells:,} numbers, over the limit of "
                f"{MAX_ROLLOUT_CELLS:,}. Lower copies or n_steps."
            )
        envs = gymnasium.make_vec(COMPACT, copies, **family)
        model = stock_model("ppo", envs, **ppo_arguments(plan.settings))
        # Each piece starts new episodes, so it should be long enough to finish them.
        rollouts = math.ceil(HORIZONS[family["family"]] / rollout)
        self._adopt(model, plan.steps, copies * rollout * rollouts)

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        self._run(index, steps, seed, tick, self._settings["learning_rate"])

    def selection_costs(self, record: AgentRecord, weights: Tensors) -> Floats:
        """The percent above the bound, on each of the track's validation instances."""
        agent = TrackAgent(record, {name: tensor.numpy() for name, tensor in weights.items()})
        result = score(agent, self._track, split="validation", episodes=SELECTION_EPISODES)
        return np.array([each.percent_above for each in result.instances])
