"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.core.model import Floats
from ghp_env.errors import InputError
from ghp_env.instance_file import InstanceLike
from ghp_env.spaces.episodes import Episodes
from ghp_env.spaces.observations import Observations
from ghp_env.spaces.rendering import RENDER_METADATA, check_render_mode, render
from ghp_env.states import States

MAX_ENVS = 1_000_000


class GroundHoldingVectorEnv(VectorEnv[Observations, Any, Any]):
    """Many copies of `GroundHoldingEnv`, stepped by one compiled call.

    It gives what `SyncVectorEnv` over the scalar env gives: `reset(seed=s)` seeds copy `i` with
    `s + i`, and the step after an episode's last ignores its actions and starts the next. All
    episodes have one length, so the copies always end and start together.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "sfo",
        action: str = "groups",
        paths: Any = None,
        render_mode: str | None = None,
    ) -> None:
        self.num_envs = checks.whole_number(num_envs, "num_envs", 1, MAX_ENVS)
        self._episodes = Episodes(instance, action, paths, self.num_envs)
        self.instance = self._episodes.instance
        self.single_action_space = self._episodes.actions.space
        self.single_observation_space = self._episodes.observations.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.render_mode = check_render_mode(render_mode)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise InputError(f"seed has {len(seeds)} entries. Give one, or {self.num_envs}.")
        unseeded = None if self._episodes.seeded else self.np_random
        self._episodes.seed([unseeded if s is None else seeding.np_random(s)[0] for s in seeds])
        return self._episodes.reset(options), {}

    def step(
        self, actions: Any
    ) -> tuple[Observations, Floats, NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]:
        episodes, rewards = self._episodes, np.zeros(self.num_envs)
        if episodes.seeded and not episodes.periods_left:
            observations = episodes.reset()
        else:
            observations = np.empty((self.num_envs, episodes.observations.size), np.float32)
            episodes.step(actions, observations, rewards)
        terminated = np.full(self.num_envs, not episodes.periods_left)
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), {}

    def action_masks(self) -> NDArray[np.bool_]:
        """Each copy's flat mask, one a row."""
        return self._episodes.actions.masks(self._episodes.rows)

    def states(self) -> States:
        """A copy of the present states."""
        return self._episodes.states()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        states = self.states()
        return tuple(render(states, row, self.render_mode) for row in range(self.num_envs))
