"""The family's scalar and native vector envs."""

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from ghp_env import checks
from ghp_env.core.dynamics import PERIOD
from ghp_env.engine.episodes import Episodes
from ghp_env.engine.rendering import render
from ghp_env.env import GroundHoldingEnv
from ghp_env.errors import InputError
from ghp_env.family.batch import Singles
from ghp_env.family.episodes import DrawnEpisodes, GivenEpisodes
from ghp_env.family.generator import HORIZONS, MAX_INSTANCES, RULES, TWO_HOURS
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.vector_env import GroundHoldingVectorEnv

MAX_FAMILY_ENVS = 16_384  # each holds an instance, in 70 kB


def _follows(instance: Instance, rules: str) -> bool:
    if rules == "all":
        return len(instance.rules) == 4
    return rules == "mixed" or instance.rules == ({"max_hold": TWO_HOURS} if rules == "2h" else {})


def _engine(
    count: int,
    family: str,
    rules: str,
    split: str,
    instances: int | None,
    instance: InstanceLike | None,
    action: str,
) -> Any:
    checks.one_of(family, "family", HORIZONS)
    checks.one_of(rules, "rules", RULES)
    checks.one_of(split, "split", ("train", "test"))
    if action != "rate":
        raise InputError(
            f"action is {action!r}, but GroundHoldingFamily-v1 has only 'rate', which means the "
            "same on every instance. Leave it out, or use GroundHoldingFamily-v0."
        )
    if instance is not None:
        given = load_instance(instance)
        if not _follows(given, rules):
            raise InputError(
                f"rules is {rules!r}, but {given.name} has its own: {given.rules or 'none'}. "
                "Leave `rules` out, and give an instance that has the rules you want."
            )
        return GivenEpisodes(given, count)
    instances = MAX_INSTANCES if instances is None else instances
    return DrawnEpisodes(
        family, rules, split, checks.whole_number(instances, "instances", 1, MAX_INSTANCES), count
    )


class _Pinnable:
    _episodes: Any

    def _pin(self, instance: Instance | None) -> Episodes:
        if instance is not None:
            self._episodes = GivenEpisodes(instance, len(self._episodes.rows))
            self._seeded_by: Any = None
        if not isinstance(self._episodes, GivenEpisodes):
            raise InputError(
                "the family env draws a new instance for each episode. Name one with `instance=`, "
                "or use oracle.score for a whole track."
            )
        return self._episodes.inner


class FamilyEnv(_Pinnable, GroundHoldingEnv):  # type: ignore[misc]
    """Ground holding on a new day each episode: another schedule, capacity chain and set of rules.

    The spaces are the same for every instance, so an agent that learns here can act on any.
    Periods are quarter hours. Counts are in *units*: one unit is the number of arrivals scheduled
    for the average flight's arrival period. A duration includes the instance's notice.

    ## Actions

    `Box(-1, 1, (32,))`. Entry `d - 1` is the target arrival rate for flights of duration `d`, as
    under `GroundHoldingEnv`'s `rate`, with a `span` of half a unit. So 0 aims at the expected
    capacity, -1 holds all that may stay, and 1 releases all. Longer flights follow the last entry.

    ## Observations

    383 `float32` entries from 0 to 100. Capacities above 4 units are shown as 4.

    | Entries | Meaning |
    |---|---|
    | 0 | Periods left, over 100 |
    | 1 | One flight, in units |
    | 2 | The air queue |
    | 3, 4, 5 | This period's capacity: in the present airport state, the worst and the best |
    | 6 | `4 / (4 + max_hold)`, or 0 without a limit |
    | 7 | The notice, over 4 |
    | 8, 9 | The chance that the airport's state has the same rank 2 and 12 periods from now |
    | 10 to 13 | `g / (g + a)`, for the ground price after 0, 2, 6 and 12 periods of waiting and the first air price |
    | 14 to 16 | The same, for the first ground price and the air price behind 0.5, 1 and 2 units |
    | 17 to 22 | The mean scheduled arrivals in six blocks of 8 periods, from 41 periods ahead |

    Nine lines of 40 entries follow, `observation[23:].reshape(9, 40)`. Entry `i` of a line concerns
    the period `i + 1` from now, in which flights of duration `i + 1` would arrive.

    | Line | Meaning |
    |---|---|
    | 0 | Ready flights that may stay |
    | 1 | Ready flights that must leave |
    | 2 | How long the oldest that may stay has waited, over 16 periods; at most 1 |
    | 3 | Arrivals that are certain, exempt ones included |
    | 4 | Scheduled arrivals of flights that are not ready yet |
    | 5 | Flights of lines 0 and 4 for which `max_hold` allows no later arrival |
    | 6, 7, 8 | The capacity, given the present state: the mean of the lowest, middle and highest third of its distribution |

    The observation summarises the instance, so it is not the whole Markov state.

    ## Rewards and end

    As in `GroundHoldingEnv`: unscaled, and over the instance's horizon.

    ## Start

    On one of the split's instances, drawn at random or named by
    `reset(options={"instance": number})`. `info["instance"]` is its number, and
    `env.unwrapped.instance` is the `Instance`. No split holds an instance of the ladder's tracks.

    ## Arguments

    - `family`: `morning` (48 periods), `day` (128), or `any`: 128 periods, with a morning's traffic
      in a quarter of the episodes.
    - `rules`: `mixed` (any of the four rules, and other cost ratios), `all` (the same, but always a
      longest hold, notice and both price lists), `none`, or `2h` (`max_hold` is 8).
      Under the last two, the air costs three times as much as the ground.
    - `split`: `train` or `test`.
    - `instances`: how many of the split's instances to use. By default, 2**53.
    - `instance`: play only this one, under its own rules: an `Instance`, a name or a file.
    - `action`: `rate`.
    - `render_mode`: as in `GroundHoldingEnv`.

    ## Versions

    - v1: schedules, chains and rules all vary. Version 0 is `GroundHoldingFamilyEnv`.
    """  # noqa: E501

    def __init__(
        self,
        family: str = "any",
        rules: str = "mixed",
        split: str = "train",
        instances: int | None = None,
        instance: InstanceLike | None = None,
        action: str = "rate",
        render_mode: str | None = None,
    ) -> None:
        self._start(_engine(1, family, rules, split, instances, instance, action), render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        if isinstance(self._episodes, DrawnEpisodes):
            info["instance"] = int(self._episodes.numbers[0])
        return observation, info


class FamilyVectorEnv(_Pinnable, GroundHoldingVectorEnv):  # type: ignore[misc]
    """Many copies of `FamilyEnv`, each on an instance of its own, as `GroundHoldingVectorEnv`.

    `call("instance")` and `call("states")` give each copy's. Only `reset` fills `info`. It uses
    a core for every 512 copies, if it has them.
    """

    def __init__(
        self,
        num_envs: int = 1,
        family: str = "any",
        rules: str = "mixed",
        split: str = "train",
        instances: int | None = None,
        instance: InstanceLike | None = None,
        action: str = "rate",
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
    ) -> None:
        count = checks.whole_number(num_envs, "num_envs", 1, MAX_FAMILY_ENVS)
        engine = _engine(count, family, rules, split, instances, instance, action)
        self._start(engine, render_mode, autoreset_mode)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Singles, dict[str, Any]]:
        observations, info = super().reset(seed=seed, options=options)
        if isinstance(self._episodes, DrawnEpisodes):
            fresh = self._episodes.rows[:, PERIOD] == 0
            info = {"instance": self._episodes.numbers * fresh, "_instance": fresh}
        return observations, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        if name in ("instance", "states") and isinstance(self._episodes, DrawnEpisodes):
            return tuple(map(getattr(self._episodes, f"{name}_of"), range(self.num_envs)))
        return super().call(name, *args, **kwargs)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(render(states, 0, self.render_mode) for states in self.call("states"))
