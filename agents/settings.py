"""What a training run is asked to do: checked, and completed from `defaults.toml`."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ghp_env import InputError, Instance, checks, load_instance
from ghp_env.engine.actions import ACTIONS
from ghp_env.instance_file import InstanceLike
from ghp_env.instances.catalogue import TRACKS

DEFAULTS = tomllib.loads((Path(__file__).parent / "defaults.toml").read_text("utf-8"))
GENERALIST, TRACK, SHAPED = "generalist", "track", "shaped"
ALGORITHMS = tuple(name for name in DEFAULTS if name not in (GENERALIST, TRACK, SHAPED))
ENVS = {"compact": (TRACK, "profile"), "shaped": (SHAPED, "rate")}  # their defaults, and action
FEATURES = 2  # version 1 does not look ahead to the rules
MAX_STEPS = 10**12
SELECTION_EPISODES = 64  # after each round for a track, on each validation instance

# A setting whose limits are whole numbers must be whole itself.
_RANGES: dict[str, tuple[Any, Any]] = {
    "gamma": (0.0, 1.0),
    "width": (1, 2048),
    "learning_rate": (1e-9, 1.0),
    "batch_size": (2, 65_536),
    "rollout_steps": (2, 1_000_000),
    "n_steps": (2, 65_536),
    "siblings": (1, 1024),
    "n_epochs": (1, 1000),
    "gae_lambda": (0.0, 1.0),
    "clip_range": (1e-3, 1.0),
    "ent_coef": (0.0, 10.0),
    "initial_std": (1e-3, 1.0),
    "final_std": (1e-3, 1.0),
    "copies": (1, 4096),
    "buffer_size": (1000, 10_000_000),
    "target_update_interval": (1, 10**9),
    "initial_epsilon": (0.0, 1.0),
    "cloning_rate": (1e-9, 1.0),
    "cloning_updates": (1, 10**7),
}


@dataclass(frozen=True)
class Plan:
    """A run's choices. With the instance and the libraries' versions, they determine the agent."""

    algo: str
    action: str
    seed: int
    steps: int
    fine_tune: int  # steps of PPO after imitation
    settings: Mapping[str, Any]
    features: int = FEATURES


def default_settings(algo: str) -> dict[str, Any]:
    inherited = DEFAULTS["ppo"]["settings"] if algo == "imitation" else {}
    return dict(inherited | DEFAULTS[algo]["settings"])


def subject_of(source: InstanceLike) -> tuple[Instance | None, str | None]:
    """Return the instance or the track to train on. Both are None for the generalist."""
    if isinstance(source, str) and source in TRACKS and not Path(source).is_file():
        return None, source
    return None if source == GENERALIST else load_instance(source), None


def make_plan(
    instance: Instance | None,
    algo: str,
    action: str | None = None,
    seed: int = 0,
    steps: int | None = None,
    fine_tune: int = 0,
    settings: Mapping[str, Any] | None = None,
    features: int = FEATURES,
    track: str | None = None,
    env: str | None = None,
) -> Plan:
    """Return the checked plan. Without an instance it is for a track, or else the generalist's."""
    if env is not None and not track:
        raise InputError(f"--env is for a track. Leave it out, or name one: {', '.join(TRACKS)}.")
    env = checks.one_of("compact" if env is None else env, "env", ENVS)
    family, only_action = ENVS[env] if track else (GENERALIST, "rate")
    if instance is None and (algo != "ppo" or action not in (None, only_action)):
        raise InputError(
            f"the {TRACK if track else GENERALIST} has one algorithm, on `{only_action}`. "
            "Leave out --algo and --action."
        )
    defaults = DEFAULTS[checks.one_of(algo, "algo", ALGORITHMS)]
    if instance is None:
        action = only_action
    elif action is None:
        action = defaults["actions"][0]
    elif checks.one_of(action, "action", ACTIONS) not in defaults["actions"]:
        others = [name for name in ALGORITHMS if action in DEFAULTS[name]["actions"]]
        raise InputError(
            f"{algo} does not suit the action {action!r}. Use --action "
            f"{' or '.join(defaults['actions'])}, or keep it with --algo {' or '.join(others)}."
        )
    if steps is None and instance is None:
        steps = DEFAULTS[family]["steps"]
    elif steps is None and instance is not None:
        least, most = defaults["steps_between"]
        flights = int(instance.model.scheduled.sum())
        steps = min(most, max(least, defaults["steps_per_flight"] * flights))
    fine_tune = checks.whole_number(fine_tune, "fine_tune", 0, MAX_STEPS)
    if fine_tune and algo != "imitation":
        raise InputError("--fine-tune follows imitation. Leave it out, or use --algo imitation.")
    chosen = default_settings(family if instance is None else algo)
    chosen |= checks.record({} if settings is None else settings, "settings", (), chosen)
    seed, steps = checks.seed_number(seed), checks.whole_number(steps, "steps", 1, MAX_STEPS)
    for name, value in chosen.items():
        check = checks.whole_number if isinstance(_RANGES[name][0], int) else checks.real_number
        chosen[name] = check(value, name, *_RANGES[name])
    if family == SHAPED and chosen["copies"] % chosen["siblings"]:
        raise InputError("copies is not a multiple of siblings. Change one of them with --set.")
    return Plan(
        algo, action, seed, steps, fine_tune, chosen, checks.format_version(features, FEATURES)
    )
