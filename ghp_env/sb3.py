"""The native vector env, as Stable-Baselines3 wants it. Importing this loads torch."""

import functools
import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from ghp_env import checks
from ghp_env.engine.measurable import Measurable
from ghp_env.errors import InputError
from ghp_env.vector_env import MAX_ENVS


class SB3VecEnv(VecEnv):
    """A Stable-Baselines3 wrapper of `gymnasium.make_vec("ghp_env:GroundHolding-v0", ...)`.

    It acts as a `DummyVecEnv` of envs under `Monitor`. An episode's last step returns the next
    episode's first observation. Its `info` has `terminal_observation`, and `episode` with the
    unscaled return `r`, the length `l` and the time `t`.

    Args:
        envs: The native vector env.
        reward_scale: Rewards are multiplied by it.
        siblings: So many neighbouring copies share a seed, and thus their weather.
        spread_seeds: Gives each seed episodes of its own. Without it, as in `DummyVecEnv`, the
            seed `s` gives copy `i` the seed `s + i`, so runs with the seeds 0, 1 and 2 meet nearly
            the same instances and weather.
    """

    def __init__(
        self, envs: Any, reward_scale: float = 1.0, siblings: int = 1, spread_seeds: bool = False
    ) -> None:
        if not (isinstance(envs, Measurable) and isinstance(envs, VectorEnv)):
            raise InputError(
                f"envs is a {type(envs).__name__}. Give what "
                'gymnasium.make_vec("ghp_env:GroundHolding-v0", ...) returns, and wrap the result.'
            )
        if envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv does its own resetting. Leave out `autoreset_mode`.")
        self.envs: Any = envs
        self._reward_scale = checks.positive_number(reward_scale, "reward_scale")
        self._siblings = checks.whole_number(siblings, "siblings", 1, envs.num_envs)
        self._seeds_apart = MAX_ENVS if spread_seeds else 1
        self._returns = np.zeros(envs.num_envs)
        self._lengths = np.zeros(envs.num_envs, int)
        self._began = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = {name: envs.metadata[name] for name in ("render_modes", "render_fps")}
        self.seed(int(np.random.default_rng().integers(2**31)))

    def seed(self, seed: int | None = None) -> Any:
        return super().seed(None if seed is None else int(seed) * self._seeds_apart)

    def reset(self) -> Any:
        seeds = [self._seeds[copy // self._siblings] for copy in range(self.num_envs)]
        names = {name for options in self._options for name in options}
        options = {name: [each.get(name) for each in self._options] for name in names}
        observations = self._restart(np.ones(self.num_envs, bool), seeds, options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _restart(self, copies: Any, seeds: Any = None, options: Any = None) -> Any:
        self._returns[copies] = self._lengths[copies] = 0
        options = (options or {}) | ({} if copies.all() else {"reset_mask": copies})
        observations, info = self.envs.reset(seed=seeds, options=options or None)
        if "instance" in info:
            for copy in np.flatnonzero(copies).tolist():
                self.reset_infos[copy] = {"instance": int(info["instance"][copy])}
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, ended, _, info = self.envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]]
        if "cost" in info:
            infos = [{"TimeLimit.truncated": False, "cost": cost} for cost in info["cost"].tolist()]
        else:
            infos = [{"TimeLimit.truncated": False} for _ in range(len(ended))]
        if ended.any():
            seconds = round(time.time() - self._began, 6)
            returns, lengths = self._returns.round(6).tolist(), self._lengths.tolist()
            for copy in np.flatnonzero(ended).tolist():
                infos[copy]["terminal_observation"] = observations[copy]
                infos[copy]["episode"] = {"r": returns[copy], "l": lengths[copy], "t": seconds}
            observations = self._restart(ended)
        return observations, (rewards * self._reward_scale).astype(np.float32), ended, infos

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        copies = list(self._get_indices(indices))
        if method_name == "reset":
            chosen = np.zeros(self.num_envs, bool)
            chosen[copies] = True
            seeds = [kwargs.get("seed")] * self.num_envs
            observations = self._restart(chosen, seeds, kwargs.get("options"))
            return [(observations[copy], dict(self.reset_infos[copy])) for copy in copies]
        answers = self.envs.call(method_name, *args, **kwargs)
        return [answers[copy] for copy in copies]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if not callable(getattr(type(self.envs), attr_name, None)):
            return list(self.env_method(attr_name, indices=indices))
        copies = self._get_indices(indices)
        return [functools.partial(self._call_one, attr_name, copy) for copy in copies]

    def _call_one(self, name: str, copy: int, *args: Any, **kwargs: Any) -> Any:
        return self.env_method(name, *args, indices=[copy], **kwargs)[0]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        kept = attr_name != "np_random" and hasattr(self.envs, attr_name)
        values = self.get_attr(attr_name) if kept else [None] * self.num_envs
        for copy in self._get_indices(indices):
            values[copy] = value
        self.envs.set_attr(attr_name, values)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def get_images(self) -> Any:
        return (
            list(self.envs.render()) if self.render_mode == "rgb_array" else [None] * self.num_envs
        )

    def close(self) -> None:
        self.envs.close()
