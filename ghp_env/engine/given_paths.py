"""Make our envs play given paths, under any wrappers and in any process."""

import contextlib
import gc
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np

from ghp_env.engine.episodes import Episodes, Played
from ghp_env.engine.restoring import borrowed, has_workers
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import same_problem
from ghp_env.paths import Paths


class Measurable:
    """An env that a trial can run. Write `_pin`."""

    _is_measurable = True  # for a vector env to ask its workers about

    def _pin(self, instance: Instance | None) -> Episodes:
        """Start `instance` at every reset from now on, and return the `Episodes` that will run it.

        None means the env's own. The trial restores the env's attributes afterwards.
        """
        raise NotImplementedError

    def _serve_trial(self, request: str, argument: Any) -> Any:
        """Runs in a worker process, which an exception would end, so that is returned."""
        try:
            if request == "open":
                _IN_WORKERS[id(self)] = _WorkerTrial(self, argument)
            trial = _IN_WORKERS.get(id(self))
            return trial.serve(request, argument) if trial else None
        except Exception as error:
            return error


def other_problem(own: Instance, asked: Instance) -> InputError:
    return InputError(
        f"the env plays {own.name!r}, which is another problem than {asked.name!r}. "
        "Make the env with that instance, under the same wrappers."
    )


class OneInstance(Measurable):
    _episodes: Episodes

    @property
    def instance(self) -> Instance:
        return self._episodes.instance

    def _pin(self, instance: Instance | None) -> Episodes:
        own = self._episodes.instance
        if instance is not None and not same_problem(own, instance):
            raise other_problem(own, instance)
        return self._episodes


class Trial:
    """Envs in this process, pinned to one instance."""

    def __init__(self, envs: Sequence[Measurable], instance: Instance | None) -> None:
        self._engines = [env._pin(instance) for env in envs]
        self.instances = [engine.instance for engine in self._engines]
        self.action = self._engines[0].actions.name
        self._played: list[Played] = []

    def play(self, paths: Paths) -> None:
        """From its next reset, copy `i` plays `paths[i]`."""
        parts = [paths[rows] for rows in np.split(np.arange(len(paths)), len(self._engines))]
        self._played = [e.play(part) for e, part in zip(self._engines, parts, strict=True)]

    def played(self) -> list[Played]:
        return self._played


class _WorkerTrial:
    def __init__(self, env: Any, instance: Instance | None) -> None:
        # No vector env hands a worker's wrappers to the env inside them, so it looks for them.
        wrappers = (item for item in gc.get_objects() if issubclass(type(item), gymnasium.Wrapper))
        around = [item for item in wrappers if "env" in vars(item) and item.unwrapped is env]
        self._key, self._name, self._ended = id(env), uuid.uuid4().hex, False
        with contextlib.suppress(gymnasium.error.ResetNeeded):
            self._ended = env.states().period[0] == env.instance.horizon
        with contextlib.ExitStack() as stack:
            stack.enter_context(borrowed([*around, env]))
            self._trial = Trial([env], instance)
            self._restore = stack.pop_all()

    def serve(self, request: str, argument: Any) -> Any:
        if request == "open":
            return self._name, self._trial.instances[0], self._trial.action, self._ended
        if request == "play":
            return self._trial.play(argument[self._name])
        if request == "played":
            return self._trial.played()[0]
        del _IN_WORKERS[self._key]
        return self._restore.close()


_IN_WORKERS: dict[int, _WorkerTrial] = {}


class RemoteTrial:
    """As `Trial`, for envs in worker processes."""

    def __init__(self, workers: Any) -> None:
        self._workers, self._is_gymnasium = workers, not hasattr(workers, "env_method")
        if not (
            all(workers.call("has_wrapper_attr", "_is_measurable"))
            if self._is_gymnasium
            else workers.has_attr("_is_measurable")
        ):
            raise _not_ours(workers)
        self._ended: Sequence[bool] = [True]

    def _ask(self, request: str, argument: Any = None) -> list[Any]:
        call = self._workers.call if self._is_gymnasium else self._workers.env_method
        answers = list(call("_serve_trial", request, argument))
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return answers

    def open(self, instance: Instance | None) -> None:
        answers = self._ask("open", instance)
        self._names, self.instances, (self.action, *_), self._ended = zip(*answers, strict=True)

    def play(self, paths: Paths) -> None:
        self._ask("play", {name: paths[row : row + 1] for row, name in enumerate(self._names)})

    def played(self) -> list[Played]:
        return self._ask("played")

    def close(self) -> None:
        if self._is_gymnasium and not all(self._ended):
            self._workers.reset()  # else each worker would take its next step for a reset
        self._ask("close")


def layers_of(env: Any) -> list[Any]:
    """The env and all within it, in this process, outermost first."""
    own = getattr(env, "__dict__", {})
    inner: Any = next((own[name] for name in ("venv", "env", "envs") if name in own), [])
    inner = inner if isinstance(inner, list | tuple) else [inner]
    below = [] if isinstance(env, Measurable) else inner
    return [env, *(layer for item in below for layer in layers_of(item))]


def _not_ours(env: Any) -> InputError:
    return InputError(
        f"env is a {type(env).__name__} with no ground holding env inside. Give the env that the "
        'model acts in: gymnasium.make("ghp_env:GroundHolding-v0", ...) under its wrappers.'
    )


@contextlib.contextmanager
def trial_of(env: Any, instance: Instance | None) -> Iterator[Trial | RemoteTrial]:
    """Borrow a user's env, with our envs inside it all pinned to one instance."""
    layers = layers_of(env)
    ours = [layer for layer in layers if isinstance(layer, Measurable)]
    if not ours and not (hasattr(layers[-1], "__dict__") and has_workers(layers[-1])):
        raise _not_ours(env)
    if any(vars(layer).get("closed") for layer in layers if has_workers(layer)):
        raise InputError("the env's workers are closed. Make the env again.")
    with borrowed(layers), contextlib.ExitStack() as stack:
        trial: Trial | RemoteTrial
        if ours:
            trial = Trial(ours, instance)
        else:
            trial = RemoteTrial(layers[-1])
            stack.callback(trial.close)
            trial.open(instance)
        if not all(same_problem(trial.instances[0], other) for other in trial.instances):
            raise InputError("the env's copies play different instances. Give an env of one.")
        yield trial
