"""The Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from ghp_env.engine.episodes import Episodes
from ghp_env.engine.fixed import FixedEpisodes
from ghp_env.engine.measurable import Measurable
from ghp_env.engine.observations import Observations
from ghp_env.engine.rendering import RENDER_METADATA, check_render_mode, render
from ghp_env.engine.specs import WithJsonSpec
from ghp_env.frozen.shaping import with_reward
from ghp_env.instance_file import InstanceLike
from ghp_env.states import States


class GroundHoldingEnv(Measurable, WithJsonSpec, gymnasium.Env[Observations, Any]):
    """Decide, period by period, which flights wait on the ground so that fewer circle in the air.

    Flights of one duration and ground factor form a group; `instance.durations` lists the `G`
    groups, shortest first, and then cheapest first. A group's *ready* flights are those held so
    far and those scheduled for this period. Those not held leave, earliest scheduled first, and
    arrive one duration later. Exempt flights leave on schedule and belong to no group.

    ## Actions

    | `action` | Space | Meaning |
    |---|---|---|
    | `groups` | `MultiDiscrete(group sizes + 1)` | How many flights of each group to hold |
    | `lgf` | `Discrete(flights + 1)` | Hold the last `x`, ordered longest first, then by departure |
    | `rbs` | `Discrete(flights + 1)` | Hold the last `x`, by scheduled arrival, then shorter first |
    | `rate` | `Box(-1, 1, (G,))` | Each group's target arrival rate |

    A flight that has waited the instance's `max_hold` leaves, whatever the action, and the orders
    pass over it. Asking to hold more flights than may stay holds all of those. `action_masks()` is
    false for such redundant actions. An action outside the space raises `InputError`, but a `rate`
    entry that rounding put within 0.0001 of it is clipped.

    With `notice`, each action settles who leaves that many periods later. The ready flights are
    those of that later period, and flights whose departure is settled count as arrivals to come.

    Under `rate`, an entry `a` sets the target `F + span * a / (1 - a**2)`. `F` is the capacity
    expected in the group's arrival period, given the airport's present state, and `span` is the
    largest of 1, the range of the capacities, and a quarter of the highest. So 0 aims at the
    forecast, -1 holds all and 1 releases all. Groups are taken from short to long. Each releases
    the number of flights that brings its arrival period nearest to the target, counting the
    arrivals committed to it and the queue projected into it at the expected capacities. Flights
    that would arrive after the horizon always leave.

    ## Observations

    A `float32` vector that holds the whole Markov state. Counts are in multiples of `unit`, the
    smallest power of two not below the highest capacity (or the number of flights, if smaller).

    | Entries | Meaning | Range |
    |---|---|---|
    | 1 | The period over the horizon | 0 to 1 |
    | one an airport state | 1 for the present state | 0 or 1 |
    | 1 | The air queue | 0 to flights / `unit` |
    | `G` | Ready flights by group | 0 to the group's size / `unit` |
    | min(longest duration + notice, horizon) | Arrivals certain to come 1, 2, ... periods from now and by the horizon, exempt ones included | 0 to the most possible / `unit` |

    ## Rewards

    Minus the ground cost of the flights held now, minus the air cost of the queue in the next
    period. An episode's rewards sum to minus its cost, unscaled.

    With `reward="shaped"`, a step earns what it can be foreseen to save against the `rate` action
    0, and `info["cost"]` is its true cost. The expected return is `scale * (C0 - C)`, where `C` is
    the policy's expected cost and `C0` that action's. So the best policy is the same. The `scale`
    is about 30 over the instance's cost without holding. No reward depends on later weather.

    ## Start

    Period 0, in the chain's initial state, with no queue. A seed fixes the weather of all the
    episodes that follow it, whatever the actions. These are never the paths that `compare` or
    `sample_paths` draw from the same seed, so training does not see the evaluation's weather.
    Setting `np_random` to a new generator draws the weather from then on afresh, from the chain,
    even in mid-episode. A planner must do that to its copies, or they share the real future.

    ## End

    The episode terminates after `horizon` steps. It is never truncated.
    `states()` gives the state in whole flights.

    ## Arguments

    - `instance`: an `Instance`, a built-in name, a file, or a file's content as a `dict`.
    - `action`: the action space, as above.
    - `paths`: capacity paths, or their file, to play instead of sampling the chain. Each episode
      draws one row at random, or plays the one named by `reset(options={"path": row})`. On
      `RecordedPaths`, flights land at the recorded capacity, which is not observed or rendered.
    - `render_mode`: `ansi` or `rgb_array`.
    - `reward`: `cost` or `shaped`.

    ## Versions

    - v0: the model of Liu and Hansen, equations (2a) to (2h), with the instance's rules.
    """  # noqa: E501

    metadata = RENDER_METADATA

    def __init__(
        self,
        instance: InstanceLike = "sfo",
        action: str = "groups",
        paths: Any = None,
        render_mode: str | None = None,
        reward: str = "cost",
    ) -> None:
        episodes = FixedEpisodes(instance, action, paths, count=1)
        self._start(with_reward(episodes, reward, paths is None), render_mode)

    def _start(self, episodes: Episodes, render_mode: str | None) -> None:
        self._episodes = episodes
        self.action_space = episodes.action_space
        self.observation_space = episodes.observation_space
        self._shape = 1, *episodes.observation_space.shape
        self.render_mode = check_render_mode(render_mode)
        self._reward = np.zeros(1)
        self._seeded_by: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        if self.np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            self._episodes.seed([self.np_random])
        observation, numbers = self._episodes.reset(options)[0], self._episodes.numbers
        return observation, {} if numbers is None else {"instance": int(numbers[0])}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        if self._np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            episodes.redraw([self.np_random])
        observation = np.empty(self._shape, np.float32)
        episodes.step(action, observation, self._reward)
        info = {} if episodes.costs is None else {"cost": episodes.costs.item()}
        return observation[0], self._reward.item(), not episodes.periods_left, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return one flat action mask, as sb3-contrib expects it. Under `rate`, it is all true."""
        return self._episodes.masks()[0]

    def states(self) -> States:
        """Return a copy of the present state, as a batch of one."""
        return self._episodes.states()

    def render(self) -> Any:
        return render(self.states(), 0, self.render_mode)
