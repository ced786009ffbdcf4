"""Stable-Baselines3's own `MlpPolicy`, with nothing of ours in the network or the algorithm."""

from typing import Any

import gymnasium
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from agents.training import training_conditions
from ghp_env.sb3 import SB3VecEnv

# For the family env. All that is not named is SB3's default.
SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {
        "n_steps": 32,
        "batch_size": 2048,
        "n_epochs": 3,
        "gae_lambda": 0.9,
        "learning_rate": lambda share_left: 5e-4 * share_left,
        "policy_kwargs": {"log_std_init": -1.5},
    },
    "sac": {"buffer_size": 100_000, "learning_starts": 6400},
}
_COPIES = {"ppo": 256, "sac": 32}  # SAC makes one update for each step of all copies


def train_stock(algo: str, env_id: str, steps: int, seed: int, **options: Any) -> tuple[Any, Any]:
    """The model and its env, under `VecNormalize`, for `oracle.measure` or `oracle.score`."""
    envs = gymnasium.make_vec(f"ghp_env:{env_id}", _COPIES[algo], action="rate", **options)
    env = VecNormalize(SB3VecEnv(envs), gamma=1, norm_obs=algo == "sac")
    with training_conditions():
        kind: Any = {"ppo": PPO, "sac": SAC}[algo]
        model = kind("MlpPolicy", env, gamma=1, seed=seed, device="cpu", **SETTINGS[algo])
        model.set_logger(Logger(None, []))  # the default one leaves folders behind
        return model.learn(steps), env
