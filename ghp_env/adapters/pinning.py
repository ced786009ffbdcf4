"""*Pin* our envs: make them play given paths of one instance, in any wrappers and process."""

import contextlib
import gc
import math
import threading
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces

from ghp_env.adapters.drivers import has_workers, layers_of, leave_actions
from ghp_env.adapters.restoring import is_running_statistic, restored
from ghp_env.core.model import Ints
from ghp_env.engine.actions import checked_actions
from ghp_env.engine.fixed import Played
from ghp_env.engine.measurable import Measurable
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import same_problem
from ghp_env.paths import Paths

_borrowers: dict[int, int] = {}  # by the id of a layer that is pinned: the thread that has it
_lending = threading.Lock()


class EnvSetup(NamedTuple):
    """What our env inside the wrappers plays, and what the wrappers do to it."""

    instance: Instance
    action: str
    observation_space: spaces.Box
    action_space: spaces.Space[Any]
    leaves_actions: bool  # whether the wrappers are certain to pass actions on unchanged
    normalised_on: float  # the fewest observations that a normaliser has learned from


class PinnedEnvs:
    """Our envs among the layers of a user's env, pinned in this process."""

    def __init__(self, layers: Sequence[Any], instance: Instance | None) -> None:
        ours: list[Any] = [layer for layer in layers if isinstance(layer, Measurable)]
        self._engines = [env._pin(instance) for env in ours]
        self._played: list[Played] = []
        own = (
            getattr(ours[0], f"single_{name}", None) or getattr(ours[0], name)
            for name in ("observation_space", "action_space")
        )
        instance, action = _only([e.instance for e in self._engines]), self._engines[0].actions.name
        wrappers = leave_actions(layers), _normalised_on(layers)
        self.setup = EnvSetup(instance, action, next(own), next(own), *wrappers)

    def play(self, paths: Paths) -> None:
        """Make copy `i` play `paths[i]` from its next reset on."""
        parts = [paths[rows] for rows in np.split(np.arange(len(paths)), len(self._engines))]
        self._played = [e.play(part) for e, part in zip(self._engines, parts, strict=True)]

    def played(self) -> list[Played]:
        return self._played

    def rows(self) -> Ints:
        """Return each copy's present state."""
        return np.concatenate([engine.rows for engine in self._engines])

    def check_actions(self, actions: Any) -> None:
        """Do nothing: in this process, our envs refuse bad actions themselves."""


class _PinnedWorkers(PinnedEnvs):
    """Our envs in worker processes. Each worker has a `PinnedEnvs` of its own."""

    def __init__(self, layers: Sequence[Any], instance: Instance | None, stack: Any) -> None:
        self._workers = workers = layers[-1]
        self._is_gymnasium = not hasattr(workers, "env_method")
        if vars(workers).get("closed"):
            raise InputError("the env's workers are closed. Make the env again.")
        if not (
            all(workers.call("has_wrapper_attr", "_apply"))
            if self._is_gymnasium
            else workers.has_attr("_apply")
        ):
            raise _not_ours(workers)
        self._ended: Sequence[bool] = [True]
        for name in {"_seeds", "_options", "reset_infos"} & set(vars(workers)):  # SB3's
            stack.callback(setattr, workers, name, getattr(workers, name))
        stack.callback(self._close)
        self._names, setups, self._ended = zip(*self._ask(_open, instance), strict=True)
        self.setup = setups[0]._replace(
            instance=_only([setup.instance for setup in setups]),
            leaves_actions=leave_actions(layers) and all(each.leaves_actions for each in setups),
            normalised_on=min(_normalised_on(layers), *(each.normalised_on for each in setups)),
        )

    def _ask(self, *request: Any) -> list[Any]:
        call = self._workers.call if self._is_gymnasium else self._workers.env_method
        answers = list(call("_apply", *request))
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return answers

    def play(self, paths: Paths) -> None:
        self._ask(_play, {name: paths[row : row + 1] for row, name in enumerate(self._names)})

    def played(self) -> list[Played]:
        return [part for parts in self._ask(_call, "played") for part in parts]

    def rows(self) -> Ints:
        return np.concatenate(self._ask(_call, "rows"))

    def check_actions(self, actions: Any) -> None:
        """Refuse bad actions here, since the error would kill a worker and the user's env."""
        if self.setup.leaves_actions:
            checked_actions(actions, len(self._names), self.setup.action_space, "env's")

    def _close(self) -> None:
        if self._is_gymnasium and not all(self._ended):
            self._workers.reset()  # else each worker would take its next step for a reset
        self._ask(_close)


_IN_WORKERS: dict[int, tuple[str, PinnedEnvs, contextlib.ExitStack]] = {}


def _open(env: Any, instance: Instance | None) -> tuple[str, EnvSetup, bool]:
    # A worker can only be asked to call a method, which its wrappers pass on to our env. An env
    # has no link to the wrappers around it, so only the garbage collector can list them.
    wrappers = (item for item in gc.get_objects() if issubclass(type(item), gymnasium.Wrapper))
    layers = [*(item for item in wrappers if "env" in vars(item) and item.unwrapped is env), env]
    name, ended = uuid.uuid4().hex, False
    with contextlib.suppress(gymnasium.error.ResetNeeded):
        ended = env.states().period[0] == env.instance.horizon
    with contextlib.ExitStack() as stack:
        stack.enter_context(restored(layers))
        envs = PinnedEnvs(layers, instance)
        _IN_WORKERS[id(env)] = name, envs, stack.pop_all()
    return name, envs.setup, ended


def _play(env: Any, paths: dict[str, Paths]) -> None:
    name, envs, _ = _IN_WORKERS[id(env)]
    envs.play(paths[name])


def _call(env: Any, method: str) -> Any:
    return getattr(_IN_WORKERS[id(env)][1], method)()


def _close(env: Any) -> None:
    if id(env) in _IN_WORKERS:
        _IN_WORKERS.pop(id(env))[2].close()


def _normalised_on(layers: Sequence[Any]) -> float:
    """Return the fewest observations that a normaliser saw: 0 if none varied, inf without one."""
    found: list[Any] = [vars(layer).get("obs_rms") for layer in layers]
    counts = (
        s.count * (np.max(getattr(s, "var", 1)) > 1e-3) for s in found if is_running_statistic(s)
    )
    return float(min(counts, default=math.inf))


def _only(instances: Sequence[Instance]) -> Instance:
    if not all(same_problem(instances[0], other) for other in instances):
        raise InputError("the env's copies play different instances. Give an env of one.")
    return instances[0]


def _not_ours(env: Any) -> InputError:
    if hasattr(env, "env_num"):  # Tianshou's
        return InputError(
            f"env is a {type(env).__name__}, a kind of vector env that cannot be measured. Give "
            "one of its envs, under the same wrappers, or a Gymnasium vector env of them."
        )
    return InputError(
        f"env is a {type(env).__name__} with no ground holding env inside. Give the env that the "
        'model acts in: gymnasium.make("ghp_env:GroundHolding-v0", ...) under its wrappers.'
    )


@contextlib.contextmanager
def _for_this_thread(layers: Sequence[Any]) -> Iterator[None]:
    thread = threading.get_ident()
    with _lending:
        if any(_borrowers.get(id(layer), thread) != thread for layer in layers):
            raise InputError(
                "another thread is running episodes in this env. Give each thread its own env."
            )
        taken = {id(layer) for layer in layers} - set(_borrowers)
        _borrowers.update(dict.fromkeys(taken, thread))
    try:
        yield
    finally:
        for layer in taken:
            del _borrowers[layer]


@contextlib.contextmanager
def pinned(env: Any, instance: Instance | None) -> Iterator[PinnedEnvs]:
    """Borrow a user's env, with our envs inside it all on `instance`, or else on their own."""
    layers = layers_of(env)
    in_here = any(isinstance(layer, Measurable) for layer in layers)
    if hasattr(env, "env_num") or not (in_here or has_workers(layers[-1])):
        raise _not_ours(env)
    with _for_this_thread(layers), restored(layers), contextlib.ExitStack() as stack:
        yield PinnedEnvs(layers, instance) if in_here else _PinnedWorkers(layers, instance, stack)
