"""An agent's episodes on a track's training instances, as a dataset for offline RL."""

import dataclasses
import importlib.metadata
from collections.abc import Iterator
from typing import Any

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from agents.dataset_folder import (
    VERSION,
    batches,
    check_request,
    episode_buffers,
    episode_seeds,
    write_dataset,
)
from agents.track_agent import family_of
from ghp_env import InputError, checks, files
from ghp_env.adapters.predicting import ModelCaller
from ghp_env.frozen import compact, layout
from ghp_env.frozen.family_generator import HORIZONS
from oracle.baselines import BASELINES, COMPACT_ID, SHAPED_ID, Baseline, on_track
from oracle.budget import Budget, Progress

_MOST_NOISE = 100


def _model_and_env(policy: Any, track: str) -> tuple[Any, str]:
    """Return something with `predict()`, and the id of the env in which it acts."""
    name = policy.name if isinstance(policy, Baseline) else policy
    if isinstance(name, str) and name in BASELINES:
        return on_track(name, track), BASELINES[name]
    if env_id := getattr(getattr(policy, "record", None), "family", None):
        return policy, env_id
    spaces = [getattr(policy, name, None) for name in ("observation_space", "action_space")]
    for env_id, form in ((COMPACT_ID, compact), (SHAPED_ID, layout)):
        if spaces == [form.observation_space(), form.action_space()]:
            return policy, env_id
    raise InputError(
        "each episode of a track's dataset is on a new instance, so it needs an agent that acts in "
        f"the family env. Give generalist, {', '.join(BASELINES)}, an agent from `ghp train "
        f"TRACK`, or a model alone with the spaces of {COMPACT_ID} or {SHAPED_ID}. For a method "
        "or a solution, export one instance."
    )


def export_track(
    track: str,
    policy: Any,
    out: files.FilePath,
    episodes: int,
    seed: int,
    noise: float,
    name: str,
    progress: Progress | None,
) -> minari.MinariDataset:
    """Write the dataset that `export_dataset` describes for a track, with each episode's seed."""
    (model, env_id), family = _model_and_env(policy, track), family_of(track)
    env, horizon = gymnasium.make(env_id, **family), HORIZONS[family["family"]]
    cells = (horizon + 1) * gymnasium.spaces.flatdim(env.observation_space)
    check_request(out, episodes, cells)
    noise = checks.real_number(noise, "noise", 0, _MOST_NOISE)
    every_seed = episode_seeds(seed, episodes)
    random = np.random.default_rng(every_seed[0])

    def played() -> Iterator[list[EpisodeBuffer]]:
        for some in batches(int(episodes), cells, Budget(progress=progress)):
            seeds = every_seed[some.start : some.stop]
            envs: Any = gymnasium.make_vec(env_id, len(seeds), **family)
            seen, taken, rewards, caller = [envs.reset(seed=seeds)[0]], [], [], ModelCaller(model)
            for period in range(horizon):
                starting = np.full(len(seeds), period == 0)
                actions = np.asarray(caller.actions(seen[-1], starting, envs.action_masks))
                noisy = actions + noise * random.standard_normal(actions.shape)
                taken.append(noisy.clip(-1, 1).astype(np.float32))
                observations, reward, *_ = envs.step(taken[-1])
                seen.append(observations)
                rewards.append(reward)
            yield episode_buffers(seen, taken, rewards, seeds)

    spec = gymnasium.spec(env_id)
    # d3rlpy needs a limit on steps. Every episode ends just there.
    spec = dataclasses.replace(spec, kwargs=spec.kwargs | family, max_episode_steps=horizon)
    origin = {"version": VERSION, "release": importlib.metadata.version("ghp"), "seed": seed}
    about = f"Ground holding in {env_id}, on training instances for the track {track}."
    metadata: dict[str, Any] = {"algorithm_name": name, "description": about}
    metadata["ghp"] = origin | {"track": track, "noise": noise}
    spaces = env.observation_space, env.action_space
    return write_dataset(out, (*spaces, spec), metadata, played(), episodes)
