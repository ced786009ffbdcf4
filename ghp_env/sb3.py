"""The native vector env, as Stable-Baselines3 wants it."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from ghp_env import GroundHoldingVectorEnv, InputError, checks


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec("ghp_env:GroundHolding-v0", ...)` for Stable-Baselines3.

    An episode's last step returns the next episode's first observation, as SB3 expects. Its
    `info` has `terminal_observation`, and `episode` with the unscaled return `r` and length `l`.

    Args:
        envs: The native vector env.
        reward_scale: Rewards are multiplied by it.
        siblings: So many neighbouring copies share a seed, and thus their weather.
    """

    def __init__(
        self, envs: GroundHoldingVectorEnv, reward_scale: float = 1.0, siblings: int = 1
    ) -> None:
        if not isinstance(envs, GroundHoldingVectorEnv):
            raise InputError(
                f"envs is a {type(envs).__name__}. "
                'Give what gymnasium.make_vec("ghp_env:GroundHolding-v0", ...) returns.'
            )
        self.envs = envs
        self._reward_scale = checks.positive_number(reward_scale, "reward_scale")
        self._siblings = checks.whole_number(siblings, "siblings", 1, envs.num_envs)
        self._returns = np.zeros(envs.num_envs)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.seed(int(np.random.default_rng().integers(2**31)))

    def reset(self) -> Any:
        seeds = [self._seeds[copy // self._siblings] for copy in range(self.num_envs)]
        rows = [options.get("path") for options in self._options]
        options = {"path": rows} if any(self._options) else None
        observations, _ = self.envs.reset(seed=seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, ended, _, _ = self.envs.step(self._actions)
        self._returns += rewards
        if ended[0]:
            length = self.envs.instance.horizon
            infos = [
                {
                    "terminal_observation": last,
                    "TimeLimit.truncated": False,
                    "episode": {"r": total, "l": length},
                }
                for last, total in zip(observations, self._returns.tolist(), strict=True)
            ]
            observations, _ = self.envs.reset()
            self._returns[:] = 0
        else:
            infos = [{} for _ in range(self.num_envs)]
        return observations, (rewards * self._reward_scale).astype(np.float32), ended, infos

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call a method that answers for each copy, such as `action_masks`."""
        answers = getattr(self.envs, method_name)(*args, **kwargs)
        return answers if indices is None else [answers[i] for i in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if indices is not None:
            raise InputError("the copies share their attributes. Leave out `indices`.")
        setattr(self.envs, attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Any:
        return self.envs.render()

    def close(self) -> None:
        self.envs.close()
