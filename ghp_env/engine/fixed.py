"""Episodes that all play one instance, in its own observations and actions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.compiling.jit import for_types_of, kernel
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER, advance, initial_state
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.core.orders import Order
from ghp_env.engine.actions import ActionSpace, Rule, first_outside, outside, read_action
from ghp_env.engine.episodes import EPISODE, KEY, RECORDED_ROW, Episodes, Generators, Mask
from ghp_env.engine.observations import Observations, ObservationSpace, observe
from ghp_env.engine.rate_action import Targets
from ghp_env.engine.specs import instance_argument, paths_argument
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, same_problem
from ghp_env.paths import Paths, path_states, paths_digest, pick, shortfalls, uniform
from ghp_env.paths_file import given_paths
from ghp_env.states import States

_FROM_THE_CHAIN = -1  # in place of a recorded row
_MANY_STEPS = 1000  # fixing the kernel's types costs what it saves in so many; copies live shorter


@kernel
def _step(fixed: Any, actions: Floats, observations: Observations, rewards: Floats) -> int:
    """Pass a period in every running episode. Return -1, or a row with a forbidden action."""
    model, (kind, order, targets), (highest, unit, recorded, short, sources, rows, holds) = fixed
    model, rule = Model(*model), Rule(kind, Order(*order), Targets(*targets))
    wrong = first_outside(kind, highest, actions)
    if wrong >= 0:
        return wrong
    for row in range(len(rows)):
        state, period = rows[row], rows[row, PERIOD]
        if period == model.horizon:
            continue
        held = holds[row]
        read_action(model, rule, state, actions[row], held)
        if sources[row, RECORDED_ROW] != _FROM_THE_CHAIN:
            weather = recorded[sources[row, RECORDED_ROW], period + 1]
            if len(short):
                state[AIR] += short[sources[row, RECORDED_ROW], period + 1]
        else:
            draw = uniform(sources[row, KEY], sources[row, EPISODE], period)
            weather = pick(model.transition[period, state[WEATHER]], draw)
        advance(model, state, held, weather)
        rewards[row] = 0.0 - (ground_bill(model, period, held) + air_bill(model, state[AIR]))
        observe(state, model.horizon, unit, observations[row])
    return -1


@kernel
def _choose_recorded(sources: Longs, count: int) -> None:
    for row in range(len(sources)):
        draw = uniform(sources[row, KEY], sources[row, EPISODE], 0)
        sources[row, RECORDED_ROW] = int(draw * count)


class Played:
    """The holds made in each copy's first whole episode on a given path."""

    def __init__(self, instance: Instance, count: int) -> None:
        self.holds = np.zeros((count, instance.horizon, len(instance.durations)), np.int32)
        self.whole = np.zeros(count, bool)

    def note(self, rows: Ints, holds: Ints, on_path: NDArray[np.bool_]) -> None:
        noted = np.flatnonzero(on_path & ~self.whole)
        periods = rows[noted, PERIOD]
        self.holds[noted, periods - 1] = holds[noted]
        self.whole[noted] = periods == self.holds.shape[1]


def other_problem(own: Instance, asked: Instance) -> InputError:
    return InputError(
        f"the env plays {own.name!r}, which is another problem than {asked.name!r}. "
        "Make the env with that instance, under the same wrappers."
    )


class FixedEpisodes(Episodes):
    """Episodes of one instance, whose weather comes from its chain or from given `paths`."""

    # From a step's states before and after, its holds and its costs, this fills in its rewards.
    shape_rewards: Callable[[Ints, Ints, Ints, Floats, Floats], None] | None = None

    def __init__(self, instance: InstanceLike, action: str, paths: Any, count: int) -> None:
        self.instance = instance_argument(instance)
        super().__init__(States.initial(self.instance, count).rows, self.instance.horizon)
        self.actions = ActionSpace(self.instance, action)
        self.observations = ObservationSpace(self.instance)
        self.action_space, self.observation_space = self.actions.space, self.observations.space
        no_paths = np.empty((0, 0), np.int32)
        self._take(no_paths if paths is None else given_paths(self.instance, paths_argument(paths)))
        self._holds = np.zeros((count, len(self.instance.durations)), np.int32)
        self._played: Played | None = None
        self._bind()

    def _take(self, paths: Paths) -> None:
        self._recorded, self._short = path_states(paths), shortfalls(self.instance.model, paths)

    def _bind(self) -> None:
        # Plain tuples cross into compiled code faster than named ones.
        model, rule = self.instance.model, self.actions.rule
        own = (
            self.actions.highest,
            self.observations.unit,
            self._recorded,
            self._short,
            self.sources,
            self.rows,
            self._holds,
        )
        self._fixed = (tuple(model), (rule.kind, tuple(rule.order), tuple(rule.targets)), own)
        self._step, self._steps = _step, 0
        self._first = initial_state(model, self.instance.capacity.initial_state)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_fixed": None, "_step": None}
        if self._played:  # a planner's copy must not know the paths on which it is measured
            sources, no_paths = self.sources.copy(), np.empty((0, 0), np.int32)
            sources[:, KEY] = self._keys_for_copies.integers(2**63, size=len(sources))
            sources[:, RECORDED_ROW] = _FROM_THE_CHAIN
            state |= {"sources": sources, "_played": None}
            state |= {"_recorded": no_paths, "_short": no_paths}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def redraw(self, generators: Generators) -> None:
        self.seed(generators)
        self.sources[[g is not None for g in generators], RECORDED_ROW] = _FROM_THE_CHAIN

    def play(self, paths: Paths) -> Played:
        """Make copy `i` play `paths[i]` from the next reset. The result fills in as they run."""
        self._take(paths)
        self._played = Played(self.instance, len(paths))
        self._keys_for_copies = np.random.default_rng(int(paths_digest(paths), 16))
        self.sources[:, RECORDED_ROW] = _FROM_THE_CHAIN
        self._bind()
        return self._played

    @property
    def is_being_measured(self) -> bool:
        """Whether an agent is being measured on given paths. `reset` then ignores its options."""
        return self._played is not None

    def reset(
        self, options: dict[str, Any] | None = None, only: NDArray[np.bool_] | None = None
    ) -> Observations:
        chosen = self._chosen_rows(options) if options and not self.is_being_measured else None
        some = slice(None) if only is None else only
        self.sources[some, EPISODE] += 1
        self.rows[some] = self._first
        self.sources[some, RECORDED_ROW] = _FROM_THE_CHAIN
        if len(self._recorded):
            sources = self.sources.copy()
            _choose_recorded(sources, len(self._recorded))
            if self._played:
                sources[:, RECORDED_ROW] = np.arange(len(sources))
            elif chosen is not None:
                sources[:, RECORDED_ROW] = np.where(chosen < 0, sources[:, RECORDED_ROW], chosen)
            self.sources[some] = sources[some]
            self.rows[some, WEATHER] = self._recorded[sources[some, RECORDED_ROW], 0]
        latest = 0 if only is None else int(self.rows[:, PERIOD].max())
        self.periods_left = self.instance.horizon - latest
        return self._observe()

    def _observe(self) -> Observations:
        return self.observations.encode(self.rows)

    def _chosen_rows(self, options: dict[str, Any]) -> Longs:
        """Return each copy's row of `paths`, or -1 if it is given None and so draws its row."""
        chosen = np.ravel(checks.record(options, "options", ("path",))["path"]).tolist()
        if not len(self._recorded) or len(chosen) not in (1, len(self.rows)):
            raise InputError("options['path'] picks a row of `paths` for each env. Pass both.")
        last = len(self._recorded) - 1
        return np.array(
            [-1 if r is None else checks.whole_number(r, "path", 0, last) for r in chosen]
        )

    def _pass(
        self, actions: Any, observations: Observations, rewards: Floats, ended: Mask | None
    ) -> None:
        batch, shape_rewards = self.actions.as_rows(actions, len(rewards)), self.shape_rewards
        if ended is not None:
            batch[ended] = 0
        if shape_rewards:
            before = self.rows.copy()
        self._steps += 1
        if self._steps == _MANY_STEPS:  # the envs make the last three arrays, always alike in type
            self._step = for_types_of(_step, self._fixed, batch, observations, rewards)
        if (wrong := self._step(self._fixed, batch, observations, rewards)) >= 0:
            raise outside(batch[wrong], self.actions.space, self.actions.quoted)
        if self._played:
            on_path = self.sources[:, RECORDED_ROW] != _FROM_THE_CHAIN
            self._played.note(self.rows, self._holds, on_path)
        if shape_rewards:
            self.costs = 0.0 - rewards
            shape_rewards(before, self.rows, self._holds, self.costs, rewards)

    def masks(self) -> Mask:
        return self.actions.masks(self.rows)

    def instance_of(self, copy: int) -> Instance:
        return self.instance

    def states_of(self, copy: int) -> States:
        return States(self.instance, self.rows[copy : copy + 1].copy(), np.zeros((1, 0)))

    def states(self) -> States:
        return States(self.instance, self.rows.copy(), np.zeros((len(self.rows), 0)))

    def pinned(self, instance: Instance | None) -> "FixedEpisodes":
        if instance is not None and not same_problem(self.instance, instance):
            raise other_problem(self.instance, instance)
        return self
