"""A Stable-Baselines3 callback that logs the gap. Importing this loads torch."""

import copy
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from ghp_env import InputError, checks
from ghp_env.adapters.drivers import layers_of
from ghp_env.instance_file import InstanceLike
from ghp_env.instances.catalogue import TRACKS
from ghp_env.ladder.track import TrackLike, load_track
from ghp_env.simulator.running import MAX_EPISODES
from oracle.budget import Budget, occasional_progress
from oracle.measurement import Measurement
from oracle.measuring.in_env import (
    TIME_LIMIT,
    instance_of,
    measure,
    reference,
)
from oracle.scoring.results import Score
from oracle.scoring.tracks import DefaultEpisodes, episodes_on, score
from oracle.solution import Solution

_LOGGED = ("cost", "ci95", "gap", "percent_above", "percent_ci95", "lower_bound")
_LOGGED_ON_A_TRACK = ("percent_above", "percent_ci95", "paths_ci95", "score")
_SEED, _EPISODES = 1, DefaultEpisodes(200)


class GapCallback(BaseCallback):
    """A callback that measures the agent during and after `learn()`, and logs under `ghp/`.

    Training goes exactly as it would without. `history` has each (env steps, result). The result
    is a `Measurement` from `oracle.measure`, or with `track` a `Score` from `oracle.score`.

    Args:
        env: The env to measure in. By default the training env. Another one is given the
            training env's `VecNormalize` statistics.
        track: Follow a track, from the first step on, in any form of the family env: the `split`
            of one that is named, or all of a file from `ghp track`. Nothing is solved, so `seed`,
            `instance`, `against` and `time_limit` do not apply.
        split: For a track's name: `validation` or `large-validation`.
        every: Env steps between measurements. A track takes longer than one instance, so raise it
            there: 500,000 suits a track of mornings, and a million one of days.
        episodes: For each instance. On a track the limits are those of `oracle.score`, and a large
            one has 32 by default. All the env's copies play at once, so up to that many cost no
            more than one.
        seed, instance, against, time_limit: As for `oracle.measure`. The instance is solved once.
            The default seed is not that of `measure`, so a model chosen by these figures can
            still be reported on fresh paths.
    """

    def __init__(
        self,
        env: Any = None,
        *,
        track: TrackLike | None = None,
        split: str = "validation",
        every: int = 10_000,
        episodes: int = _EPISODES,
        seed: int = _SEED,
        instance: InstanceLike | None = None,
        against: str | Solution | None = "optimal",
        time_limit: float = TIME_LIMIT,
        verbose: int = 0,
    ) -> None:
        super().__init__(verbose)
        self._env, self._instance, self._against = env, instance, against
        named = isinstance(track, str) and track in TRACKS
        if split != "validation" and not named:
            raise InputError("split goes with the name of a track. Name one, or leave split out.")
        checks.one_of(split, "split", ("validation", "large-validation"))  # never tune on a test
        self._track = None if track is None else load_track(track, split if named else "test")
        if track and (seed, instance, against, time_limit) != (_SEED, None, "optimal", TIME_LIMIT):
            raise InputError(
                "a track has its own instances, paths and bounds. "
                "Leave out seed, instance, against and time_limit, or leave out track."
            )
        self._every = checks.whole_number(every, "every", 1, 2**62)
        self._episodes = (
            episodes_on(self._track, episodes)
            if self._track
            else checks.whole_number(episodes, "episodes", 1, MAX_EPISODES)
        )
        self._seed = checks.seed_number(seed)
        self._budget = Budget(time_limit, progress=occasional_progress())
        self.history: list[tuple[int, Any]] = []

    @property
    def _measured_env(self) -> Any:
        return self.training_env if self._env is None else self._env

    def _on_training_start(self) -> None:
        self._last = self.model.num_timesteps
        if self._track:
            self._measure()
            self.logger.dump(self._last)
        else:
            self._instance = instance_of(self._measured_env, self._instance)
            self._against = reference(self._instance, self._against, self._budget)

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._last + self._every:
            self._measure()
        return True

    def _on_training_end(self) -> None:
        self._measure()
        self.logger.dump(self.model.num_timesteps)

    def _measure(self) -> None:
        self._share_statistics()
        self._last = self.model.num_timesteps
        result = self._result()
        if self.history and self.history[-1][0] == self._last:
            self.history.pop()  # the same steps, but before the last update
        self.history.append((self._last, result))
        for name in _LOGGED_ON_A_TRACK if self._track else _LOGGED:
            if (value := getattr(result, name)) is not None:
                self.logger.record(f"ghp/{name}", value)
        if self.verbose:
            print(f"{self._last:,} steps: {result}")

    def _result(self) -> Measurement | Score:
        model, env, episodes = self.model, self._measured_env, self._episodes
        if self._track:
            return score(model, self._track, env=env, episodes=episodes)
        return measure(
            model,
            env,
            episodes=episodes,
            seed=self._seed,
            instance=self._instance,
            against=self._against,
            time_limit=self._budget.time_limit,
        )

    def _share_statistics(self) -> None:
        trained, measured = (
            [
                layer
                for layer in layers_of(env)
                if isinstance(layer, VecNormalize) and layer.norm_obs
            ]
            for env in (self.training_env, self._measured_env)
        )
        if len(trained) != len(measured):
            raise InputError(
                "only one of the training env and the callback's env normalises observations. "
                "Wrap both in VecNormalize, or give the callback no env."
            )
        for source, target in zip(trained, measured, strict=True):
            if target is not source:
                target.obs_rms = copy.deepcopy(source.obs_rms)
