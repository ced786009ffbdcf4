"""PPO for one track of the ladder: plain on the compact env, or `SharedPolicy` on the shaped."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium
from stable_baselines3 import PPO

from agents.plain_ppo import AS_IN_SB3, plain_model, ppo_arguments
from agents.settings import SELECTION_EPISODES
from agents.shared_policy import SharedPolicy
from agents.storage.record import AgentRecord
from agents.storage.tensor_file import Tensors
from agents.track_agent import family_of, track_agent
from agents.training.learner import Tick
from agents.training.reinforcement import MAX_ROLLOUT_CELLS, ModelLearner, SiblingBuffer
from ghp_env import InputError
from ghp_env.frozen import compact, layout
from ghp_env.frozen.family_generator import HORIZONS
from ghp_env.instances.catalogue import LARGE_SPLITS
from ghp_env.sb3 import SB3VecEnv
from oracle.baselines import COMPACT_ID
from oracle.evaluation.rare_events import MISSED
from oracle.scoring.results import Score
from oracle.scoring.tracks import EPISODES, score


class TrackLearner(ModelLearner):
    def __init__(self, record: AgentRecord) -> None:
        self._settings = settings = record.plan.settings
        family, copies = family_of(str(record.track)), settings["copies"]
        size = compact.SIZE if record.family == COMPACT_ID else layout.SIZE
        if (cells := copies * settings["n_steps"] * size) > MAX_ROLLOUT_CELLS:
            raise InputError(
                f"one rollout would hold {cells:,} numbers, over the limit of "
                f"{MAX_ROLLOUT_CELLS:,}. Lower copies or n_steps."
            )
        envs = gymnasium.make_vec(str(record.family), copies, **family)
        if record.family == COMPACT_ID:
            model = plain_model("ppo", envs, **ppo_arguments(settings))
        else:
            model = _shared_model(envs, settings)
        # Each piece starts new episodes, so it should be long enough to finish them.
        rollouts = math.ceil(HORIZONS[family["family"]] / settings["n_steps"])
        self._adopt(model, record.plan.steps, copies * settings["n_steps"] * rollouts)

    def learn(self, index: int, steps: int, seed: int, tick: Tick) -> None:
        if "final_std" in self._settings:
            first, last = self._settings["initial_std"], self._settings["final_std"]
            done = index / max(1, len(self.rounds) - 1)
            self.model.policy.log_std.fill_(math.log(first) + done * math.log(last / first))
        self._run(index, steps, seed, tick, self._settings["learning_rate"])

    def selection_cost(self, record: AgentRecord, weights: Tensors) -> tuple[float, float]:
        """Return the percent above the bound on the validation split, and its half-width."""
        agent = track_agent(record, {name: tensor.numpy() for name, tensor in weights.items()})
        result = on_validation(agent, record)
        return result.percent_above, result.percent_ci95


def _shared_model(envs: Any, settings: Mapping[str, Any]) -> PPO:
    """Return PPO with `SharedPolicy`, whose noise follows a schedule and is not learned."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model = PPO(
            SharedPolicy,  # type: ignore[arg-type]  # PPO needs no more than it has
            SB3VecEnv(envs, siblings=settings["siblings"], spread_seeds=True),
            rollout_buffer_class=SiblingBuffer,
            rollout_buffer_kwargs={"siblings": settings["siblings"]},
            policy_kwargs={"width": settings["width"]},
            device="cpu",
            **{name: settings[name] for name in AS_IN_SB3},
        )
    model.policy.log_std.requires_grad_(False)
    return model


def on_validation(policy: Any, record: AgentRecord) -> Score:
    """Score a policy on the instances and paths by which a run's best round is chosen."""
    episodes = EPISODES if record.validation in LARGE_SPLITS else SELECTION_EPISODES
    with warnings.catch_warnings():  # it would repeat every round, about an interim figure
        warnings.filterwarnings("ignore", f".*{MISSED}")
        return score(policy, str(record.track), split=record.validation, episodes=episodes)
