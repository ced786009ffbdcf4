"""An agent in its own env, as a policy."""

import contextlib
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from ghp_env.adapters.drivers import Flags, driver_of, one_batch
from ghp_env.adapters.pinning import PinnedEnvs, pinned
from ghp_env.adapters.predicting import ModelCaller, lone_action
from ghp_env.core.model import Ints
from ghp_env.engine.fixed import other_problem
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import same_problem
from ghp_env.paths import Paths, path_states
from ghp_env.policy import Policy, Tick
from ghp_env.states import States

_MAX_STEPS_A_PERIOD = 10_000  # a wrapper may split a period's decision into many steps

# From observations, which copies start an episode, and the envs: a batch of actions.
Actor = Callable[[Any, Flags, PinnedEnvs], Any]


class EnvPolicy(Policy):
    """An agent that plays whole paths in its env. The simulator then prices the holds it made."""

    deterministic = False

    def __init__(self, agent: Any, env: Any, instance: Instance, deterministic: bool = True):
        super().__init__(instance)
        self._agent, self._driver, self._likeliest = agent, driver_of(env), deterministic
        self.note = getattr(agent, "note", None) if isinstance(agent, Policy) else None
        self._envs: PinnedEnvs | None = None
        self._actor()  # so that an agent that does not fit the env is refused at once

    @contextlib.contextmanager
    def _around_a_run(self) -> Iterator[PinnedEnvs]:
        """Pin the env for a whole run: wrappers restored after each batch would repeat draws."""
        with contextlib.ExitStack() as stack:
            stack.callback(setattr, self, "_envs", self._envs)
            self._envs = self._envs or stack.enter_context(pinned(self._driver.env, self.instance))
            yield self._envs

    def _along(self, paths: Paths, tick: Tick | None = None) -> "RecordedHolds":
        copies, act, holds = self._driver.copies, self._actor(), []
        with self._around_a_run() as envs:
            for first in range(0, len(paths), copies):
                if tick:
                    tick(0)
                # Spare copies repeat paths, and are left out of the result.
                envs.play(paths[np.arange(first, first + copies) % len(paths)])
                # The seed is for wrappers that draw: the same paths give the same result.
                seed = None if first else zlib.crc32(path_states(paths).tobytes()) // 2
                self._run_episodes(act, envs, seed)
                played = envs.played()
                if not all(part.whole.all() for part in played):
                    raise InputError(
                        f"an episode left its path before the horizon of {self.instance.horizon} "
                        "periods, so it has no cost. Remove the wrapper that cuts episodes short "
                        "(such as TimeLimit) or that sets the env's np_random in mid-episode."
                    )
                holds += [part.holds for part in played]
        return RecordedHolds(self.instance, np.concatenate(holds)[: len(paths)])

    def _run_episodes(self, act: Actor, envs: PinnedEnvs, seed: int | None) -> None:
        """Reset the env, and step it until every copy has ended an episode."""
        observations, copies = self._driver.reset(seed), self._driver.copies
        starting, done = np.ones(copies, bool), np.zeros(copies, bool)
        for _ in range(_MAX_STEPS_A_PERIOD * self.instance.horizon):
            actions = act(observations, starting, envs)
            envs.check_actions(actions)
            observations, starting = self._driver.step(actions)
            done |= starting
            if done.all():
                return
        raise InputError("the env's episodes never end. Remove the wrapper that hides their end.")

    def _actor(self) -> Actor:
        agent, env = self._agent, self._driver
        if not (hasattr(agent, "predict") or callable(agent)):
            raise InputError(
                f"{agent!r} is not a model. "
                "Give an object with predict(), or a function of one observation."
            )
        # An agent that plays its own episodes may keep a history, as a function may.
        alone = isinstance(agent, Policy) and type(agent)._along is not Policy._along
        if env.copies > 1 and (alone or not hasattr(agent, "predict")):
            raise InputError(
                "a function of one observation plays one episode at a time. "
                "Give it a single env, or give a model whose predict() takes a batch."
            )
        if not hasattr(agent, "predict"):
            taken = env.action_space
            return lambda seen, *_: one_batch(lone_action(agent(env.as_one(seen)), taken), taken)
        model = ModelCaller(agent, self._likeliest)
        if isinstance(agent, Policy):
            encode = agent._observations.encode
            return lambda _, starting, envs: np.asarray(
                model.actions(encode(envs.rows()), starting, env.masks)
            )
        for name in ("observation_space", "action_space"):
            own, given = getattr(agent, name, None), getattr(env, name)
            if isinstance(own, spaces.Space) and own.shape != given.shape:
                raise InputError(
                    f"the model's {name} has the shape {own.shape}, but the env's has "
                    f"{given.shape}. Give the env under the wrappers that it was trained with."
                )
        return lambda seen, starting, _: model.actions(env.as_batch(seen), starting, env.masks)

    def _for_a_run_on(self, instance: Instance) -> Policy:
        if not same_problem(self.instance, instance):
            raise other_problem(self.instance, instance)
        return self

    def holds(self, states: States) -> Any:
        raise InputError(
            "a pair (model, env) plays whole episodes, and cannot be asked about one state. "
            "Use oracle.measure, ghp_env.simulate, ghp_env.replay or experiments.compare."
        )


class RecordedHolds(Policy):
    """A policy that repeats `made[episode, period]`, on the paths where those holds were made."""

    deterministic = False

    def __init__(self, instance: Instance, made: Ints) -> None:
        super().__init__(instance)
        self.made = made

    def holds(self, states: States) -> Ints:
        return self.made[:, states.period[0]]
