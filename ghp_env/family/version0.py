"""Version 0 of the family env, which draws a new schedule within one of the ladder's tiers."""

import dataclasses
import itertools
import zlib
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ghp_env import checks
from ghp_env.adapters.direct import Predictor
from ghp_env.adapters.wrapper_checks import check_memory
from ghp_env.core.costs import allowed_holds
from ghp_env.core.dynamics import PERIOD
from ghp_env.core.model import Floats, Ints
from ghp_env.engine.actions import checked_actions
from ghp_env.engine.episodes import Mask
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.engine.observations import Observations
from ghp_env.env import GroundHoldingEnv
from ghp_env.errors import InputError
from ghp_env.generator import generate_instance
from ghp_env.instance import Instance
from ghp_env.instances.catalogue import TIERS, env_split
from ghp_env.policy import Policy

SPLITS = ("train", "test")
MAX_INSTANCES = 2**31
_DEFAULT_INSTANCES = {"train": MAX_INSTANCES, "test": 100}


def family_instance(family: str, split: str, number: int) -> Instance:
    """Generate instances in turn, and return the first that is in the split and has every group."""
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


class TierEpisodes(FixedEpisodes):
    """Episodes of one instance, observed and played in the spaces that its whole tier shares."""

    def __init__(self, instance: Instance, action: str, tier: str) -> None:
        super().__init__(instance, action, None, count=1)
        self._tier, own, periods = tier, self.observations, TIERS[tier]["periods"]
        flights, groups = len(instance.flights), len(instance.durations)
        scheduled = np.pad(instance.model.scheduled, ((0, periods), (0, 0))) / own.unit
        self._scheduled, self._ahead = scheduled.astype(np.float32), np.arange(1, periods)
        high = np.full(own.size + groups * len(self._ahead), flights / own.unit)
        high[: 1 + instance.capacity.states] = 1
        self.observation_space = spaces.Box(0, high.astype(np.float32), dtype=np.float32)
        if action == "groups":
            self.action_space = spaces.MultiDiscrete([flights + 1] * groups)

    def encode(self, rows: Ints) -> Observations:
        """Return the instance's own observations, followed by the schedule to come."""
        to_come = self._scheduled[rows[:, PERIOD, None] + self._ahead].reshape(len(rows), -1)
        return np.hstack((self.observations.encode(rows), to_come))

    def _observe(self) -> Observations:
        return self.encode(self.rows)

    def _own_actions(self, actions: Any, count: int) -> Any:
        """Return actions as those of the instance's own space, whose groups are smaller."""
        if self.actions.name != "groups":
            return actions
        rows = checked_actions(actions, count, self.action_space, self.actions.quoted)
        return np.minimum(rows, self.actions.highest)

    def _pass(
        self, actions: Any, observations: Observations, rewards: Floats, ended: Mask | None
    ) -> None:
        unused = np.empty((1, self.observations.size), np.float32)
        super()._pass(self._own_actions(actions, 1), unused, rewards, ended)
        observations[:] = self._observe()

    def holds(self, rows: Ints, actions: Any) -> Ints:
        return self.actions.holds(rows, self._own_actions(actions, len(rows)))

    def masks(self, rows: Ints | None = None) -> Mask:
        rows = self.rows if rows is None else rows
        if self.actions.name != "groups":
            return self.actions.masks(rows)
        most, flights = allowed_holds(self.instance.model, rows), len(self.instance.flights)
        return (np.arange(flights + 1) <= most[:, :, None]).reshape(len(rows), -1)

    def pinned(self, instance: Instance | None) -> "TierEpisodes":
        if instance is None:
            raise InputError("a family env plays many instances. Name one with `instance=`.")
        given = TierEpisodes(instance, self.actions.name, self._tier)
        if [given.observation_space, given.action_space] != [
            self.observation_space,
            self.action_space,
        ]:
            raise InputError(
                f"{instance.name!r} does not fit the spaces of the family {self._tier!r}. "
                "Give one of its instances, such as `env.unwrapped.instance` after a reset."
            )
        return given


class GroundHoldingFamilyEnv(GroundHoldingEnv):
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

    _is_pinned = False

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
        self._start(self._member(0), render_mode)

    def _pin(self, instance: Instance | None) -> FixedEpisodes:
        episodes, self._is_pinned = super()._pin(instance), True
        return episodes

    def _member(self, number: Any) -> TierEpisodes:
        number = checks.whole_number(number, "instance", 0, self.instances - 1)
        instance = family_instance(self._family, self._split, number)
        return TierEpisodes(instance, self._action, self._family)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        gymnasium.Env.reset(self, seed=seed)
        drawn, weather_seed = self.np_random.integers([self.instances, 2**63 - 1]).tolist()
        number = checks.record(options or {}, "options", (), ("instance",)).get("instance", drawn)
        if not self._is_pinned:
            self._episodes = self._member(number)
        self._episodes.seed([np.random.default_rng(weather_seed)])
        self._seeded_by = self.np_random
        return self._episodes.reset()[0], {"instance": int(number)}

    def as_policy(self, model: Any, number: int) -> Policy:
        """Return a model with `predict()` as a policy on one instance, `policy.instance`."""
        member = self._member(number)
        if not hasattr(model, "predict"):
            raise InputError(f"{model!r} has no predict(). Give a model trained on this family.")
        for name in ("observation_space", "action_space"):
            if getattr(model, name, getattr(member, name)) != getattr(member, name):
                raise InputError(
                    f"the model's {name} is not this env's. "
                    "Use the family and the action that it was trained with."
                )
        note = check_memory(model, member.instance, member.observation_space)
        return Predictor(member.instance, model, member.encode, member, note)
