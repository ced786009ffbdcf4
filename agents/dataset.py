"""A policy's rollouts as a Minari dataset, for offline RL. This needs no torch."""

import dataclasses
import importlib.metadata
import warnings
from pathlib import Path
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
from agents.track_dataset import export_track
from ghp_env import (
    GroundHoldingVectorEnv,
    InputError,
    Instance,
    Policy,
    States,
    as_policy,
    files,
    load_instance,
)
from ghp_env.core.model import Ints
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace
from ghp_env.instance_file import BUILT_IN, InstanceLike, to_document
from ghp_env.instances.catalogue import TRACKS
from ghp_env.ladder.references import rung_of
from ghp_env.policy import decide
from oracle.budget import Budget, Progress
from oracle.measuring.in_env import TIME_LIMIT, reference
from oracle.solution import Solution


def check_export(instance: Instance, out: files.FilePath, episodes: int, action: str) -> None:
    """Refuse a bad request before its policy is solved."""
    ActionSpace(instance, action)
    check_request(out, episodes, _episode_cells(instance))


def _episode_cells(instance: Instance) -> int:
    return (instance.horizon + 1) * ObservationSpace(instance).size


def export_dataset(
    instance: InstanceLike,
    policy: Any,
    out: files.FilePath,
    *,
    episodes: int = 1000,
    seed: int = 0,
    action: str = "groups",
    name: str = "policy",
    against: str | Solution | None = "optimal",
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
    noise: float = 0.0,
) -> minari.MinariDataset:
    """Write rollouts to the new folder `out`, whose name is the dataset's id, and open it.

    Args:
        instance: An `Instance`, a built-in name or a file. Or the name of a track, for episodes on
            training instances like its own, in the env in which the policy acts. Then `action`,
            `against` and `time_limit` do not apply.
        policy: Anything that `ghp_env.as_policy` accepts. For a track: a baseline's name, an agent
            for many days, or a model with the spaces of the compact or the shaped env.
        out: Named like `sfo-optimal-v0`. Folders between Minari's root and it are its namespace.
        episodes: How many to write. Their paths are never those that `compare` draws.
        seed: Of the paths. Each episode keeps the seed with which the recovered env repeats it.
        action: The action space in which the policy's holds are written.
        name: The policy's name, for the dataset's metadata.
        against: The method, or its `Solution`, whose cost is the normalised score 1. Holding
            nobody is 0. On a ladder instance, `optimal` means the stored best known cost.
            With None, nothing is solved and there are no scores.
        time_limit: In seconds, for solving that.
        progress: Called with a line of text about once a second.
        noise: For a track: the standard deviation of normal noise on each entry of the action.

    Raises:
        KeyboardInterrupt: On Ctrl-C, once the finished episodes are a dataset, with a warning.
    """
    if track := exported_track(instance, action, noise):
        return export_track(track, policy, out, episodes, seed, noise, name, progress)
    instance = load_instance(instance)
    check_export(instance, out, episodes, action)
    policy, seeds = as_policy(policy, instance), episode_seeds(seed, episodes)
    if (rung := rung_of(instance)) and rung.track:
        warnings.warn(
            f"{instance.name} is an instance on which the track {rung.track} is scored, so an "
            f"agent that learns from these episodes has seen its test. Export {rung.track} itself, "
            "for episodes on training instances.",
            stacklevel=2,
        )
    built_in = instance.name in BUILT_IN and instance == load_instance(instance.name)
    # The instance itself, not its file, so that exports can be combined and moved.
    source = instance.name if built_in else to_document(instance)
    spec = dataclasses.replace(
        gymnasium.spec("GroundHolding-v0"),
        kwargs={"instance": source, "action": action},
        max_episode_steps=instance.horizon,  # which d3rlpy needs; every episode ends just there
    )
    scores = _reference_scores(instance, against, Budget(time_limit, progress=progress))
    actions, budget = ActionSpace(instance, action), Budget(progress=progress)
    origin = {"version": VERSION, "release": importlib.metadata.version("ghp"), "seed": seed}
    about = f"Ground holding on {instance.name}. Returns are minus the costs."
    metadata = {"algorithm_name": name, "description": about, "ghp": origin} | scores
    played = (
        _rollouts(instance, policy, actions, seeds[some.start : some.stop])
        for some in batches(int(episodes), _episode_cells(instance), budget)
    )
    with policy._around_a_run():
        env = ObservationSpace(instance).space, actions.space, spec
        return write_dataset(out, env, metadata, played, episodes, instance)


def exported_track(source: InstanceLike, action: str, noise: float) -> str | None:
    """Return the track that an export names, or None, and refuse the other kind's arguments."""
    track = (
        source
        if isinstance(source, str) and source in TRACKS and not Path(source).is_file()
        else None
    )
    if track and action != "groups":
        raise InputError("a track is exported in the policy's own actions. Leave out --action.")
    if noise and not track:
        raise InputError(f"--noise is for a track. Leave it out, or name one: {', '.join(TRACKS)}.")
    return track


def _reference_scores(instance: Instance, against: Any, budget: Budget) -> dict[str, float]:
    rung = rung_of(instance) if against == "optimal" else None
    if rung:  # the very figures that `ghp score` uses
        worst = None if rung.no_hold else reference(instance, "no-hold", budget)
        no_hold = worst.cost if worst else rung.no_hold
        return {"ref_min_score": -no_hold, "ref_max_score": -rung.cost} if no_hold else {}
    best = reference(instance, against, budget)
    worst = best and reference(instance, "no-hold", budget)
    if not worst or not best or best.cost >= worst.cost:
        return {}  # nothing to normalise by
    return {"ref_min_score": -worst.cost, "ref_max_score": -best.cost}


def _weather_of(envs: GroundHoldingVectorEnv, seeds: range) -> Ints:
    """Return the paths that these seeds give, which no action changes."""
    envs.reset(seed=seeds)
    states = [envs.states().weather]
    for _ in range(envs.instance.horizon):
        envs.step(np.zeros(envs.action_space.shape or ()))
        states.append(envs.states().weather)
    return np.column_stack(states)


def _rollouts(
    instance: Instance, policy: Policy, actions: ActionSpace, seeds: range
) -> list[EpisodeBuffer]:
    envs = GroundHoldingVectorEnv(len(seeds), instance, actions.name)
    policy, seen = policy._along(_weather_of(envs, seeds)), [envs.reset(seed=seeds)[0]]
    memory, taken, rewards = np.zeros((len(seeds), policy.memory_size)), [], []
    for _ in range(instance.horizon):
        rows = envs.states().rows
        taken.append(actions.express(rows, decide(policy, States(instance, rows, memory))))
        observations, reward, *_ = envs.step(taken[-1])
        seen.append(observations)
        rewards.append(reward)
    return episode_buffers(seen, taken, rewards, seeds)
