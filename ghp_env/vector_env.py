"""The native Gymnasium vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.core.model import Floats
from ghp_env.engine.episodes import Episodes
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.engine.measurable import Measurable
from ghp_env.engine.observations import Observations
from ghp_env.engine.rendering import RENDER_METADATA, check_render_mode, render
from ghp_env.engine.specs import WithJsonSpec
from ghp_env.errors import InputError
from ghp_env.frozen.shaping import with_reward
from ghp_env.instance_file import InstanceLike
from ghp_env.states import States

MAX_ENVS = 1_000_000
_NO_SEED = -1  # as in Gymnasium
_SHARED = ("instance", "render_mode", "metadata", "action_space", "observation_space")


class _ByCopy(tuple[Any, ...]):
    """An attribute that has a value for each copy."""


def check_time_limit(steps: int | None, horizon: int) -> None:
    """Refuse a `max_episode_steps` below the horizon. `make_vec` hands it to the env itself."""
    if steps is not None and checks.whole_number(steps, "max_episode_steps", 1, 2**63) < horizon:
        raise InputError(
            f"max_episode_steps is {steps}, but an episode lasts {horizon} periods, and one that "
            "is cut short has no cost. Leave it out. To cut episodes short all the same, "
            'add vectorization_mode="sync".'
        )


def _info(name: str, values: NDArray[Any] | None, copies: NDArray[np.bool_]) -> dict[str, Any]:
    """Return an `info` entry that only some copies have, in Gymnasium's form."""
    if values is None or not copies.any():
        return {}
    return {name: np.where(copies, values, 0), f"_{name}": copies.copy()}


class GroundHoldingVectorEnv(Measurable, WithJsonSpec, VectorEnv[Observations, Any, Any]):
    """Many copies of `GroundHoldingEnv`, stepped by one compiled call.

    It gives what `SyncVectorEnv` over the scalar env gives: `reset(seed=s)` seeds copy `i` with
    `s + i`, `options["reset_mask"]` resets some copies only, and `autoreset_mode` has Gymnasium's
    three meanings. By default, the step after an episode's last ignores its action and starts
    the next.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "sfo",
        action: str = "groups",
        paths: Any = None,
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        reward: str = "cost",
        max_episode_steps: int | None = None,
    ) -> None:
        count = checks.whole_number(num_envs, "num_envs", 1, MAX_ENVS)
        episodes = with_reward(FixedEpisodes(instance, action, paths, count), reward, paths is None)
        check_time_limit(max_episode_steps, episodes.horizon)
        self._start(episodes, render_mode, autoreset_mode)

    def _start(
        self, episodes: Episodes, render_mode: str | None, autoreset_mode: str | AutoresetMode
    ) -> None:
        self._episodes, self.num_envs = episodes, len(episodes.rows)
        self.single_action_space = episodes.action_space
        self.single_observation_space = episodes.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._shape = self.num_envs, *episodes.observation_space.shape
        self.render_mode = check_render_mode(render_mode)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [each.value for each in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.one_of(mode, "autoreset_mode", modes))
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._seeded_by: np.random.Generator | None = None
        self._seeds = np.full(self.num_envs, _NO_SEED, object)
        self._generators: dict[int, np.random.Generator] = {}  # by copy, if the user has seen it
        self._unused: set[int] = set()  # copies whose generator was set, and has not drawn yet

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        options = dict(options or {})
        only = self._checked_mask(options.pop("reset_mask")) if "reset_mask" in options else None
        if seed is None and self._np_random is None:
            first: Any = super().np_random_seed  # a random one, so that each copy's can be reported
            seed = [None if copy in self._unused else first + copy for copy in range(self.num_envs)]
            self._seeded_by = self.np_random
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise InputError(f"seed has {len(seeds)} entries. Give one, or {self.num_envs}.")
        if seed is not None or self._unused or self.np_random is not self._seeded_by:
            self._episodes.seed(self._new_generators(seeds, only))
        observations = self._episodes.reset(options, only)
        fresh = np.ones(self.num_envs, bool) if only is None else only
        return observations, _info("instance", self._episodes.numbers, fresh)

    def _new_generators(
        self, seeds: Sequence[int | None], only: NDArray[np.bool_] | None = None
    ) -> list[np.random.Generator | None]:
        """Return each copy's new generator: from its seed, from `set_attr`, or the env's own."""
        own = None if self.np_random is self._seeded_by else self.np_random
        self._seeded_by, found = self.np_random, list[np.random.Generator | None]()
        for copy, seed in enumerate(seeds):
            generator = None
            if only is None or only[copy]:
                if seed is not None:
                    generator, self._seeds[copy] = seeding.np_random(seed)
                    self._generators.pop(copy, None)
                elif copy in self._unused:
                    generator = self._generators[copy]
                elif own:
                    generator = self._generators[copy] = own
                    self._seeds[copy] = _NO_SEED
                self._unused.discard(copy)
            found.append(generator)
        return found

    def _generator_of(self, copy: int) -> np.random.Generator:
        if copy not in self._generators and self._seeds[copy] != _NO_SEED:
            self._generators[copy] = seeding.np_random(self._seeds[copy])[0]
            self._generators[copy].integers(2**63)  # the one draw that its seeding took
        return self._generators.get(copy) or self.np_random

    @property
    def np_random_seed(self) -> Any:
        """Each copy's seed, or -1 if it has none yet or was given a generator."""
        return _ByCopy(self._seeds)

    def _checked_mask(self, mask: Any) -> NDArray[np.bool_] | None:
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, at least one true.")
        if not (self._episodes.seeded or mask.all()):
            raise ResetNeeded("Reset every copy once before resetting some.")
        return None if mask.all() else mask

    def step(
        self, actions: Any
    ) -> tuple[Observations, Floats, NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]:
        episodes, rewards, mode = self._episodes, np.zeros(self.num_envs), self.autoreset_mode
        if (self._unused or self._np_random is not self._seeded_by) and episodes.seeded:
            episodes.redraw(self._new_generators([None] * self.num_envs))
        info: dict[str, Any] = {}
        if not episodes.periods_left and episodes.seeded and mode is AutoresetMode.NEXT_STEP:
            fresh = episodes.ended
            observations = episodes.step_or_restart(actions, rewards)
            info = _info("instance", episodes.numbers, fresh) | _info(
                "cost", episodes.costs, ~fresh
            )
        else:
            observations = np.empty(self._shape, np.float32)
            episodes.step(actions, observations, rewards)
            if episodes.costs is not None:
                info = _info("cost", episodes.costs, np.ones(self.num_envs, bool))
        ended = np.zeros(self.num_envs, bool) if episodes.periods_left else episodes.ended
        if not episodes.periods_left and mode is AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None)
            for copy in np.flatnonzero(ended):
                last[copy] = observations[copy]
            info = {"final_obs": last, "_final_obs": ended.copy()}
            info |= {
                "final_info": _info("cost", episodes.costs, ended),
                "_final_info": ended.copy(),
            }
            observations = episodes.reset(only=ended)
            info |= _info("cost", episodes.costs, ~ended) | _info(
                "instance", episodes.numbers, ended
            )
        return observations, rewards, ended, np.zeros(self.num_envs, bool), info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return what the scalar env's method or attribute of this name gives, for each copy."""
        if name in ("reset", "step"):
            raise InputError(f"the copies share one {name}(). Call it on the vector env itself.")
        of_copy: dict[str, Callable[[int], Any]] = {
            "np_random": self._generator_of,
            "instance": self._episodes.instance_of,
            "states": self._episodes.states_of,
        }
        if name in of_copy:
            return tuple(map(of_copy[name], range(self.num_envs)))
        found = getattr(self, f"single_{name}" if hasattr(self, f"single_{name}") else name)
        answer = found(*args, **kwargs) if callable(found) else found
        if isinstance(answer, _ByCopy) or (
            name in ("action_masks", "render") and answer is not None
        ):
            return tuple(answer)
        return (answer,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute, by copy if given a list or tuple. The env's own are shared by all."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"values has {len(values)} entries. Give one, or {self.num_envs}.")
        if name == "np_random":
            self._generators, self._unused = dict(enumerate(values)), set(range(self.num_envs))
            self._seeds[:] = _NO_SEED
        elif all(value is values[0] for value in values):
            setattr(self, name, values[0])
        elif name not in _SHARED:
            setattr(self, name, _ByCopy(values))
        else:
            raise InputError(f"the copies share their {name}. Give one value for all.")

    def action_masks(self) -> NDArray[np.bool_]:
        """Return each copy's flat action mask, one a row."""
        return self._episodes.masks()

    def states(self) -> States:
        """Return a copy of the present states."""
        return self._episodes.states()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(render(states, 0, self.render_mode) for states in self.call("states"))
