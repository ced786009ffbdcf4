"""Plain PPO on the compact env, for one track of the ladder."""

import math
import warnings
from typing import Any

import gymnasium

from agents.settings import SELECTION_EPISODES, Plan
from agents.stock import ppo_arguments, stock_model
from agents.storage.record import COMPACT, AgentRecord
from agents.storage.tensor_file import Tensors
from agents.track_agent import TrackAgent, family_of
from agents.training.learner import Tick
from agents.training.reinforcement import MAX_ROLLOUT_CELLS, ModelLearner
from ghp_env import InputError
from ghp_env.family.generator import HORIZONS
from ghp_env.instances.catalogue import LARGE_SPLITS
from ghp_env.window import compact
from oracle.evaluation.rare_events import MISSED
from oracle.scoring.results import Score
from oracle.scoring.tracks import EPISODES, score


class TrackLearner(ModelLearner):
    def __init__(self, track: str, plan: Plan) -> None:
        self._settings, family = plan.settings, family_of(track)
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

    def selection_cost(self, record: AgentRecord, weights: Tensors) -> tuple[float, float]:
        """Return the percent above the bound on the validation split, and its half-width."""
        agent = TrackAgent(record, {name: tensor.numpy() for name, tensor in weights.items()})
        result = on_validation(agent, record)
        return result.percent_above, result.percent_ci95


def on_validation(policy: Any, record: AgentRecord) -> Score:
    """Score a policy on the instances and paths by which a run's best round is chosen."""
    episodes = EPISODES if record.validation in LARGE_SPLITS else SELECTION_EPISODES
    with warnings.catch_warnings():  # it would come after every round, about a passing figure
        warnings.filterwarnings("ignore", f".*{MISSED}")
        return score(policy, str(record.track), split=record.validation, episodes=episodes)
