"""The family's scalar and native vector envs."""

from gymnasium.vector import AutoresetMode

from ghp_env import checks
from ghp_env.engine.episodes import Episodes
from ghp_env.engine.specs import instance_argument
from ghp_env.env import GroundHoldingEnv
from ghp_env.errors import InputError
from ghp_env.family.episodes import DrawnEpisodes, Form, GivenEpisodes
from ghp_env.frozen.family_generator import HORIZONS, MAX_INSTANCES, RULES, TWO_HOURS
from ghp_env.frozen.shaping import REWARDS
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike
from ghp_env.instances.catalogue import env_split
from ghp_env.vector_env import GroundHoldingVectorEnv, check_time_limit

MAX_FAMILY_ENVS = 16_384  # each holds an instance, in 70 kB


def follows(instance: Instance, rules: str) -> bool:
    """Return whether an instance has the rules that this value of the argument `rules` asks for."""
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
    form: Form,
) -> Episodes:
    checks.one_of(family, "family", HORIZONS)
    checks.one_of(rules, "rules", RULES)
    env_split(split)
    checks.one_of(form.reward, "reward", REWARDS)
    checks.one_of(form.observation, "observation", ("full", "compact"))
    if form.action not in ("rate", "profile"):
        raise InputError(
            f"action is {form.action!r}, but GroundHoldingFamily-v1 has only 'rate' and 'profile', "
            "which mean the same on every instance. Leave it out, or use GroundHoldingFamily-v0."
        )
    if instance is not None:
        given = instance_argument(instance)
        if not follows(given, rules):
            raise InputError(
                f"rules is {rules!r}, but {given.name} has its own: {given.rules or 'none'}. "
                "Leave `rules` out, and give an instance that has the rules you want."
            )
        return GivenEpisodes(given, count, form)
    instances = MAX_INSTANCES if instances is None else instances
    instances = checks.whole_number(instances, "instances", 1, MAX_INSTANCES)
    return DrawnEpisodes(family, rules, split, instances, count, form)


class FamilyEnv(GroundHoldingEnv):
    """Ground holding on a new day each episode: another schedule, capacity chain and set of rules.

    The spaces are the same for every instance, so an agent that learns here can act on any.
    Periods are quarter hours. Counts are in *units*: one unit is the number of arrivals scheduled
    for the average flight's arrival period. A duration includes the instance's notice.

    ## Actions

    `Box(-1, 1, (32,))`. Entry `d - 1` is the target arrival rate for flights of duration `d`, as
    under `GroundHoldingEnv`'s `rate`, with a `span` of half a unit. So 0 aims at the expected
    capacity, -1 holds all that may stay, and 1 releases all. Longer flights follow the last entry.

    With `action="profile"`, `Box(-1, 1, (5,))`, and 0 means the same. The first four entries belong
    to the *knots*, the durations 1, 6, 13 and 25. Joined by straight lines, they move each
    duration's target from the expected capacity, by up to 0.4, 0.25, 0.35 and 0.5 units at the
    knots. The fifth is the share of the *room* that is taken off every target. An arrival
    period's room is by how much its excess under `forced` passes that under `sure`, as defined
    below. Without a longest hold it is 0.

    ## Observations

    383 `float32` entries from 0 to 100. Capacities above 4 units are shown as 4.
    `ghp_env.OBSERVATION_LAYOUT` gives the slice for each name below, as in
    `observations[..., OBSERVATION_LAYOUT["may_stay"]]`.

    | Entries | Name | Meaning |
    |---|---|---|
    | 0 | `periods_left` | Periods left, over 100 |
    | 1 | `one_flight` | One flight, in units |
    | 2 | `air_queue` | The air queue |
    | 3, 4, 5 | `capacity_now`, `capacity_worst`, `capacity_best` | This period's capacity: in the present airport state, the worst and the best |
    | 6 | `max_hold` | `4 / (4 + max_hold)`, or 0 without a limit |
    | 7 | `notice` | The notice, over 4 |
    | 8, 9 | `persistence` | The chance that the airport's state has the same rank 2 and 12 periods from now |
    | 10 to 13 | `ground_prices` | `g / (g + a)`, for the ground price after 0, 2, 6 and 12 periods of waiting and the first air price |
    | 14 to 16 | `air_prices` | The same, for the first ground price and the air price behind 0.5, 1 and 2 units |
    | 17 to 22 | `later_demand` | The mean scheduled arrivals in six blocks of 8 periods, from 41 periods ahead |

    Nine lines of 40 entries follow. Entry `i` of a line concerns the period `i + 1` from now, in
    which flights of duration `i + 1` would arrive.

    | Line | Name | Meaning |
    |---|---|---|
    | 0 | `may_stay` | Ready flights that may stay |
    | 1 | `must_leave` | Ready flights that must leave |
    | 2 | `waited` | How long the oldest that may stay has waited, over 16 periods; at most 1 |
    | 3 | `certain` | Arrivals that are certain, exempt ones included |
    | 4 | `not_ready` | Scheduled arrivals of flights that are not ready yet |
    | 5 | `forced` | Flights of lines 0 and 4 for which `max_hold` allows no later arrival |
    | 6, 7, 8 | `capacity_low`, `capacity_middle`, `capacity_high` | The capacity, given the present state: the mean of the lowest, middle and highest third of its distribution |

    The observation summarises the instance, so it is not the whole Markov state.

    With `observation="compact"`, 78 entries from -10 to 10, which follow from those above. They
    show a period's *excess*: its arrivals and the queue projected into it, less its capacity. The
    arrivals are `sure` (lines 1 and 3, and what the action 0 releases for earlier periods),
    `forced` (lines 1, 3 and 5; as `sure` without a longest hold) or `all` (lines 0, 1, 3 and 4).
    The capacity is low (line 6), expected, or high (line 8). `observation[:64].reshape(4, 16)` has
    a row for each knot, with means over the arrival periods in proportion to the knot's effect:

    | Column | Meaning |
    |---|---|
    | 0 | The excess of `sure` and line 0, at the expected capacity; times 2 |
    | 1, 2, 3 | The excess of `all`, at the low, the expected and the high capacity |
    | 4, 5, 6 | The *overflow*: the same, less the flights that `max_hold` lets wait; at least -3 |
    | 7, 8 | The excess of `forced`, at the low and the expected capacity |
    | 9, 10 | How far the low and the high capacity are from the expected one; times 6 |
    | 11 | Line 0, times 4 |
    | 12, 13 | For how many more periods the queues of columns 2 and 3 last, over 8 |
    | 14, 15 | The highest overflow to come in columns 4 and 5, less 0.1 for each period until then |

    The last 14 entries are the full observation's 0 to 10, 12, 15 and 17, spread around 0.
    Each figure `x` is shown as `x / sqrt(1 + |x|)`.

    ## Rewards and end

    As in `GroundHoldingEnv`, over the instance's horizon: unscaled, or `shaped`.

    ## Start

    On one of the split's instances, drawn at random or named by
    `reset(options={"instance": number})`. `info["instance"]` is its number, or -1 if it was given,
    and `env.unwrapped.instance` is the `Instance`. No split holds an instance of the ladder's tracks.

    ## Arguments

    - `family`: `morning` (48 periods), `day` (128), or `any`: 128 periods, with a morning's traffic
      in a quarter of the episodes.
    - `rules`: `mixed` (any of the four rules, and other cost ratios), `all` (the same, but always a
      longest hold, notice and both price lists), `none`, or `2h` (`max_hold` is 8).
      Under the last two, the air costs three times as much as the ground.
    - `split`: `train` or `test`: two series of instances with no bounds. `test` is not a track's
      test split, which `oracle.score` plays in an env of either.
    - `instances`: how many of the split's instances to use. By default, 2**53.
    - `instance`: play only this one, under its own rules: as `GroundHoldingEnv` takes it.
    - `action`: `rate` or `profile`.
    - `render_mode`, `reward`: as in `GroundHoldingEnv`.
    - `observation`: `full` or `compact`.

    `GroundHoldingShaped-v0` is this env with `shaped`. `GroundHoldingCompact-v0` adds `compact` and
    `profile` to that.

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
        reward: str = "cost",
        observation: str = "full",
    ) -> None:
        form = Form(reward, observation, action)
        self._start(_engine(1, family, rules, split, instances, instance, form), render_mode)


class FamilyVectorEnv(GroundHoldingVectorEnv):
    """Many copies of `FamilyEnv`, each on an instance of its own, as `GroundHoldingVectorEnv`.

    `call("instance")` and `call("states")` give each copy's. It uses a core for every 512 copies,
    if it has them.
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
        reward: str = "cost",
        observation: str = "full",
        max_episode_steps: int | None = None,
    ) -> None:
        count = checks.whole_number(num_envs, "num_envs", 1, MAX_FAMILY_ENVS)
        form = Form(reward, observation, action)
        engine = _engine(count, family, rules, split, instances, instance, form)
        check_time_limit(max_episode_steps, engine.horizon)
        self._start(engine, render_mode, autoreset_mode)
