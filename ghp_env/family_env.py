"""An environment that draws a new instance for each episode."""

import dataclasses
import itertools
import zlib
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.adapters.direct import Predictor
from ghp_env.adapters.wrapper_checks import check_memory
from ghp_env.core.costs import allowed_holds
from ghp_env.core.dynamics import PERIOD
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace, checked_actions
from ghp_env.engine.episodes import Episodes
from ghp_env.engine.given_paths import Measurable
from ghp_env.engine.observations import Observations, ObservationSpace
from ghp_env.engine.rendering import RENDER_METADATA, check_render_mode
from ghp_env.env import GroundHoldingEnv
from ghp_env.errors import InputError
from ghp_env.generator import generate_instance
from ghp_env.instance import Instance
from ghp_env.instances.catalogue import TIERS, env_split
from ghp_env.policy import Policy
from ghp_env.states import States

SPLITS = ("train", "test")
MAX_INSTANCES = 2**31
_DEFAULT_INSTANCES = {"train": MAX_INSTANCES, "test": 100}


def family_instance(family: str, split: str, number: int) -> Instance:
    """The first of a run of generated instances that belongs to the split and has every group."""
    recipe, side = TIERS[family], SPLITS.index(split)
    groups = len(recipe["durations"])
    seeds = itertools.count(((1 + side) * MAX_INSTANCES + number) * 2**16)
    # The schedule itself decides the split, so chance cannot put one in both.
    chosen = next(
        instance
        for instance in (generate_instance(seed, **recipe) for seed in seeds)
        if len(instance.durations) == groups
        and zlib.crc32(str(instance.model.scheduled.tolist()).encode()) % 2 == side
    )
    return dataclasses.replace(chosen, name=f"{family}-{split}-{number}")


class _View:
    """One instance, seen through the spaces that its whole family shares."""

    def __init__(self, instance: Instance, action: str, periods: int) -> None:
        self._own_actions, self._own = ActionSpace(instance, action), ObservationSpace(instance)
        self._model = instance.model
        flights, groups = len(instance.flights), len(instance.durations)
        scheduled = np.pad(instance.model.scheduled, ((0, periods), (0, 0))) / self._own.unit
        self._scheduled, self._ahead = scheduled.astype(np.float32), np.arange(1, periods)
        high = np.full(self._own.size + groups * len(self._ahead), flights / self._own.unit)
        high[: 1 + instance.capacity.states] = 1
        self.observation_space = spaces.Box(0, high.astype(np.float32), dtype=np.float32)
        self._by_group, self._flights = action == "groups", flights
        self.action_space = self._own_actions.space
        if self._by_group:
            self.action_space = spaces.MultiDiscrete([flights + 1] * groups)

    def observations(self, rows: Ints) -> Observations:
        to_come = self._scheduled[rows[:, PERIOD, None] + self._ahead].reshape(len(rows), -1)
        return np.hstack((self._own.encode(rows), to_come))

    def own_actions(self, actions: Any, count: int) -> Any:
        """As actions of the instance's own space, whose groups are smaller."""
        if not self._by_group:
            return actions
        asked = checked_actions(actions, count, self.action_space)
        return np.minimum(asked, self._own_actions.highest)

    def holds(self, rows: Ints, actions: Any) -> Ints:
        return self._own_actions.holds(rows, self.own_actions(actions, len(rows)))

    def masks(self, rows: Ints) -> NDArray[np.bool_]:
        if not self._by_group:
            return self._own_actions.masks(rows)
        most = allowed_holds(self._model, rows)
        return (np.arange(self._flights + 1) <= most[:, :, None]).reshape(len(rows), -1)


class GroundHoldingFamilyEnv(Measurable, gymnasium.Env[Observations, Any]):
    """`GroundHoldingEnv` on a new instance each episode, to measure how an agent generalises.

    A family's instances share their chain, horizon, durations and number of flights. They differ
    in the schedule and the first airport state. No schedule is in both splits.

    ## Actions

    As in `GroundHoldingEnv`. Under `groups`, each entry goes up to the number of flights.

    ## Observations

    Those of `GroundHoldingEnv`, and then the schedule to come: the departures by group 1, 2, ...
    periods from now, as far as the family's last period of departures. Counts are in multiples of
    `unit`, from 0 to flights / `unit`.

    ## Rewards and end

    As in `GroundHoldingEnv`.

    ## Start

    On one of the split's instances, drawn at random or named by
    `reset(options={"instance": number})`. `info["instance"]` is its number.

    ## Arguments

    - `family`: `tiny`, `morning` or `day`, the tiers of the ladder.
    - `split`: `train` or `test`.
    - `instances`: how many of the split's instances to use. By default, 2**31 and 100.
    - `action`, `render_mode`: as in `GroundHoldingEnv`.

    ## Versions

    - v0: the tiers of ladder version 1.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        family: str = "morning",
        split: str = "train",
        instances: int | None = None,
        action: str = "groups",
        render_mode: str | None = None,
    ) -> None:
        self._family = checks.one_of(family, "family", TIERS)
        self._split, self._action = env_split(split), action
        count = _DEFAULT_INSTANCES[split] if instances is None else instances
        self.instances = checks.whole_number(count, "instances", 1, MAX_INSTANCES)
        self.render_mode = check_render_mode(render_mode)
        self.instance, self._view = self._member(0)
        self.observation_space = self._view.observation_space
        self.action_space = self._view.action_space
        self._env: GroundHoldingEnv | None = None
        self._pinned = False
        self._seeded_by: np.random.Generator | None = None

    def _pin(self, instance: Instance | None) -> Episodes:
        if instance is None:
            raise InputError("a family env plays many instances. Name one with `instance=`.")
        view = _View(instance, self._action, TIERS[self._family]["periods"])
        if (view.observation_space, view.action_space) != (
            self.observation_space,
            self.action_space,
        ):
            raise InputError(
                f"{instance.name!r} does not fit the spaces of the family {self._family!r}. "
                "Give one of its instances, such as `env.unwrapped.instance` after a reset."
            )
        self.instance, self._view, self._pinned = instance, view, True
        self._env = GroundHoldingEnv(instance, self._action, render_mode=self.render_mode)
        return self._env._pin(instance)

    def _member(self, number: Any) -> tuple[Instance, _View]:
        number = checks.whole_number(number, "instance", 0, self.instances - 1)
        instance = family_instance(self._family, self._split, number)
        return instance, _View(instance, self._action, TIERS[self._family]["periods"])

    @property
    def _running(self) -> GroundHoldingEnv:
        if self._env is None:
            raise ResetNeeded("No episode is running. Call reset() first.")
        return self._env

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        drawn, weather_seed = self.np_random.integers([self.instances, 2**63 - 1]).tolist()
        number = checks.record(options or {}, "options", (), ("instance",)).get("instance", drawn)
        if not self._pinned:
            self.instance, self._view = self._member(number)
            self._env = GroundHoldingEnv(self.instance, self._action, render_mode=self.render_mode)
        self._running.reset(seed=weather_seed)
        self._seeded_by = self.np_random
        return self._view.observations(self.states().rows)[0], {"instance": int(number)}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if self._np_random is not self._seeded_by:
            self._running.np_random = self._seeded_by = self.np_random
        _, reward, ended, _, info = self._running.step(self._view.own_actions(action, 1))
        return self._view.observations(self.states().rows)[0], reward, ended, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """One flat mask, as sb3-contrib expects it."""
        return self._view.masks(self.states().rows)[0]

    def states(self) -> States:
        """A copy of the present state, as a batch of one."""
        return self._running.states()

    def render(self) -> Any:
        return self._running.render()

    def as_policy(self, model: Any, number: int) -> Policy:
        """A model with `predict()` as a policy on one instance, `policy.instance`."""
        instance, view = self._member(number)
        if not hasattr(model, "predict"):
            raise InputError(f"{model!r} has no predict(). Give a model trained on this family.")
        for name in ("observation_space", "action_space"):
            if getattr(model, name, getattr(view, name)) != getattr(view, name):
                raise InputError(
                    f"the model's {name} is not this env's. "
                    "Use the family and the action that it was trained with."
                )
        note = check_memory(model, instance, view.observation_space)
        return Predictor(instance, model, view.observations, view, note)
