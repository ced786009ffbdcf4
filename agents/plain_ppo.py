"""Stable-Baselines3's own `MlpPolicy`, with nothing of ours in the network or the algorithm."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from ghp_env.sb3 import SB3VecEnv

_KINDS: dict[str, Any] = {"ppo": PPO, "maskable-ppo": MaskablePPO}
AS_IN_SB3 = ("gamma", "n_steps", "batch_size", "n_epochs", "gae_lambda", "clip_range")


def plain_model(algo: str, envs: Any, normalise: bool = False, **arguments: Any) -> Any:
    """Return a model on a native vector env, with episodes per seed. `normalise` scales rewards."""
    env: Any = SB3VecEnv(envs, spread_seeds=True)
    env = VecNormalize(env, norm_obs=False, gamma=1) if normalise else env
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model = _KINDS[algo]("MlpPolicy", env, device="cpu", **arguments)
    model.set_logger(Logger(None, []))  # the default one leaves folders behind
    return model


def ppo_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return PPO's arguments for settings like `[track.settings]`. The learning rate falls to 0."""
    network: dict[str, Any] = {"net_arch": [settings["width"]] * 2}
    if settings["initial_std"]:  # discrete actions have none
        network["log_std_init"] = math.log(settings["initial_std"])
    return {
        "learning_rate": lambda share_left: settings["learning_rate"] * max(0, share_left),
        "policy_kwargs": network,
        **{name: settings[name] for name in AS_IN_SB3},
    }
