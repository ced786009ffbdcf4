"""The training runs behind docs/learning.md. Each keeps its result in a file of its own."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

import agents
import oracle
from agents.plain_ppo import plain_model, ppo_arguments
from agents.settings import DEFAULTS, SHAPED, TRACK, default_settings
from agents.track_agent import family_of
from agents.training import training_conditions
from experiments.display.terminal import ProgressLine
from ghp_env import as_policy, files
from ghp_env.instances.catalogue import LARGE_TRACKS
from oracle.baselines import FAMILY_ID
from oracle.sb3 import GapCallback

REPORTED, TUNING = "large-test", "large-validation"
ON_SHAPED = "-shaped"  # ends the name of a track's row for that env
_EPISODES = 32
SHORT_TRACK = "mornings-2h"
_POINTS = 6  # of a short run's curve

# All that is not named is as in `ghp train TRACK`.
_MASKABLE = {
    "n_steps": 32,
    "learning_rate": 3e-3,
    "gae_lambda": 0.8,
    "n_epochs": 4,
    "batch_size": 512,
    "initial_std": None,
}


class Row(NamedTuple):
    train: Callable[[str, int, int, Path], None]  # takes the row's name, steps, seed and file
    steps: int


def _on_track(name: str, steps: int, seed: int, path: Path) -> None:
    folder, track = path.with_suffix(""), name.removesuffix(ON_SHAPED)
    options: dict[str, Any] = {"steps": steps, "seed": seed, "validation": TUNING}
    options["env"] = None if track == name else "shaped"
    agent = agents.train(track, "ppo", folder, progress=ProgressLine(), **options)
    result = oracle.score(agent, track, split=REPORTED)
    oracle.save_score(result, path, **agent.record.provenance())


def _maskable(_: str, steps: int, seed: int, path: Path) -> None:
    envs = gymnasium.make_vec("GroundHolding-v0", 64, instance="sfo", reward="shaped")
    with training_conditions():
        arguments = ppo_arguments(default_settings(TRACK) | _MASKABLE)
        arguments["ent_coef"] = 0.02
        model = plain_model("maskable-ppo", envs, seed=seed, **arguments).learn(steps)
        cost = oracle.evaluate("sfo", as_policy(model, "sfo")).cost
    files.write_text(path, json.dumps({"cost": cost, "steps": model.num_timesteps}))


def _with_changes(name: str, steps: int, seed: int, path: Path) -> None:
    """Train in the family env with the changes that `name` lists. Score on validation instances."""
    changes = {"reward": "shaped", "observation": "compact", "action": "profile"}
    made: dict[str, Any] = {key: value for key, value in changes.items() if value in name}
    settings = default_settings(TRACK)
    settings |= {} if "action" in made else {"initial_std": 0.2}
    envs = gymnasium.make_vec(FAMILY_ID, settings["copies"], **family_of(SHORT_TRACK), **made)
    few = gymnasium.make_vec(FAMILY_ID, _EPISODES, **made)
    curve = GapCallback(few, track=SHORT_TRACK, split=TUNING, every=steps // _POINTS)
    with training_conditions():
        model = plain_model("ppo", envs, "reward" not in made, seed=seed, **ppo_arguments(settings))
        model.learn(steps, None if made else curve)
        result = oracle.score(model, SHORT_TRACK, env=few, split=TUNING)
    if points := [(at, each.percent_above) for at, each in curve.history]:
        files.write_text(path.with_suffix(".curve"), json.dumps(points))
    stated = {"steps": model.num_timesteps, "seed": seed, "notes": json.dumps(made | settings)}
    gives = ["forecasts", *["projected queues"] * ("observation" in made or "action" in made)]
    stated["env_gives"] = ", ".join(gives + ["shaped reward"] * ("reward" in made))
    oracle.save_score(result, path, agent=name, env_id=FAMILY_ID, uses_model=False, **stated)


CHANGES = ("raw", "compact+profile", "shaped+profile", "shaped+compact", "shaped+compact+profile")
ROWS = {
    **{track: Row(_on_track, DEFAULTS[TRACK]["steps"]) for track in LARGE_TRACKS},
    **{track + ON_SHAPED: Row(_on_track, DEFAULTS[SHAPED]["steps"]) for track in LARGE_TRACKS},
    "maskable-ppo": Row(_maskable, 500_000),
    **{name: Row(_with_changes, 1_000_000) for name in CHANGES},
    "raw-long": Row(_with_changes, 2_000_000),
}
