"""A model in its own env, as a policy."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate
from numpy.typing import NDArray

from ghp_env.asking import Asker
from ghp_env.core.model import Ints
from ghp_env.engine.given_paths import layers_of, other_problem, trial_of
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import same_problem
from ghp_env.paths import Paths, path_states
from ghp_env.policy import Policy
from ghp_env.states import States

_MAX_STEPS_A_PERIOD = 10_000  # a wrapper may split a period's decision into many steps


class _Single:
    """The three kinds of env, behind one interface: batches in, batches out."""

    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, 1
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def _batch(self, observation: Any) -> Any:
        if isinstance(observation, np.ndarray):
            return observation[None]
        space = self.observation_space
        batch: Any = create_empty_array(space)
        return concatenate(space, [observation], batch)

    def reset(self, seed: int | None) -> Any:
        return self._batch(self.env.reset(seed=seed)[0])

    def step(self, actions: Any) -> tuple[Any, NDArray[np.bool_]]:
        space = self.action_space
        if space.shape is None:
            action = next(iterate(batch_space(space, 1), actions))
        else:
            fits = np.size(actions) == np.prod(space.shape)
            action = np.reshape(actions, space.shape)[()] if fits else actions
        observation, _, terminated, truncated, _ = self.env.step(action)
        return self._batch(observation), np.array([terminated or truncated], bool)

    def masks(self) -> Any:
        return np.asarray(self.env.get_wrapper_attr("action_masks")())[None]


class _GymnasiumVector(_Single):
    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, env.num_envs
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        self._restarts = env.metadata.get("autoreset_mode") != AutoresetMode.DISABLED

    def reset(self, seed: int | None) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, actions: Any) -> tuple[Any, NDArray[np.bool_]]:
        observations, _, terminated, truncated, _ = self.env.step(actions)
        ended = np.asarray(terminated | truncated)
        if not self._restarts and ended.any() and not ended.all():
            observations = self.env.reset(options={"reset_mask": ended.copy()})[0]
        return observations, ended

    def masks(self) -> Any:
        for layer in layers_of(self.env):
            if hasattr(layer, "action_masks"):
                return layer.action_masks()
            if hasattr(layer, "call"):
                return np.stack(layer.call("action_masks"))


class _Baselines(_Single):
    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.copies = env.num_envs

    def reset(self, seed: int | None) -> Any:
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Any) -> tuple[Any, NDArray[np.bool_]]:
        observations, _, ended, _ = self.env.step(actions)
        return observations, ended

    def masks(self) -> Any:
        return np.stack(self.env.env_method("action_masks"))


def driver(env: Any) -> _Single:
    if isinstance(env, VectorEnv):
        return _GymnasiumVector(env)
    return _Baselines(env) if hasattr(env, "env_method") else _Single(env)


class _Function:
    """A function of one observation, as a model on a batch of one."""

    def __init__(self, function: Callable[[Any], Any], space: spaces.Space[Any]) -> None:
        self._function, self._batch_space = function, batch_space(space, 1)

    def predict(self, observations: Any) -> Any:
        action = self._function(next(iterate(self._batch_space, observations)))
        try:
            return np.asanyarray(action)[None]
        except ValueError:
            raise InputError(
                f"the function returned {action!r}. Return the action alone, with no state."
            ) from None


class Script(Policy):
    """Repeats `holds[episode, period]`, on the paths where they were made."""

    deterministic = False

    def __init__(self, instance: Instance, holds: Ints) -> None:
        super().__init__(instance)
        self.script = holds

    def holds(self, states: States) -> Ints:
        return self.script[:, states.period[0]]


class EnvPolicy(Policy):
    """Its env plays whole paths, and the simulator then prices the holds that were really made."""

    deterministic = False

    def __init__(
        self,
        model: Any,
        env: Any,
        instance: Instance | None = None,
        deterministic: bool = True,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        with trial_of(env, instance) as trial:
            super().__init__(instance or trial.instances[0])
            self.action = trial.action
        self._env, self._tick = driver(env), tick
        self.copies, self.observation_space = self._env.copies, self._env.observation_space
        self._asker = Asker(self._checked(model), deterministic)

    def _checked(self, model: Any) -> Any:
        if not hasattr(model, "predict"):
            if not callable(model):
                raise InputError(
                    f"{model!r} is no model. "
                    "Give an object with predict(), or a function of one observation."
                )
            if self.copies > 1:
                raise InputError(
                    "a function of one observation plays one episode at a time. "
                    "Give it a single env, or give a model whose predict() takes a batch."
                )
            return _Function(model, self.observation_space)
        for name in ("observation_space", "action_space"):
            own, given = getattr(model, name, None), getattr(self._env, name)
            if isinstance(own, spaces.Space) and own.shape != given.shape:
                raise InputError(
                    f"the model's {name} has the shape {own.shape}, but the env's has "
                    f"{given.shape}. Give the env under the wrappers that it was trained with."
                )
        return model

    def on(self, instance: Instance) -> Policy:
        if not same_problem(self.instance, instance):
            raise other_problem(self.instance, instance)
        return self

    def holds(self, states: States) -> Any:
        raise InputError(
            "a pair (model, env) plays whole episodes, and cannot be asked about one state. "
            "Use oracle.measure, ghp_env.simulate, ghp_env.replay or experiments.compare."
        )

    def _along(self, paths: Paths) -> Script:
        holds = []
        with trial_of(self._env.env, self.instance) as trial:
            for first in range(0, len(paths), self.copies):
                self._tick()
                # Spare copies repeat paths, and are left out of the result.
                trial.play(paths[np.arange(first, first + self.copies) % len(paths)])
                # The seed is for wrappers that draw: the same paths give the same result.
                self._run_episodes(None if first else zlib.crc32(path_states(paths).tobytes()) // 2)
                played = trial.played()
                if not all(part.whole.all() for part in played):
                    raise InputError(
                        f"an episode left its path before the horizon of {self.instance.horizon} "
                        "periods, so it has no cost. Remove the wrapper that cuts episodes short "
                        "(such as TimeLimit) or that sets the env's np_random in mid-episode."
                    )
                holds += [part.holds for part in played]
        return Script(self.instance, np.concatenate(holds)[: len(paths)])

    def _run_episodes(self, seed: int | None) -> None:
        env = self._env
        observations = env.reset(seed)
        starting, done = np.ones(self.copies, bool), np.zeros(self.copies, bool)
        for _ in range(_MAX_STEPS_A_PERIOD * self.instance.horizon):
            observations, starting = env.step(self._asker.ask(observations, starting, env.masks))
            done |= starting
            if done.all():
                return
        raise InputError("the env's episodes never end. Remove the wrapper that hides their end.")
