"""Running a policy on a track of the ladder."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ghp_env import GhpError, InputError, checks, sample_paths, simulate
from ghp_env.adapters.layers import layers_of
from ghp_env.adapters.resolver import is_pair, own_policy
from ghp_env.core.costs import air_bills
from ghp_env.core.model import Floats
from ghp_env.core.unheld import air_queues, scheduled_arrivals
from ghp_env.engine.given_paths import Measurable
from ghp_env.family.env import FamilyEnv, FamilyVectorEnv
from ghp_env.ladder import references
from ghp_env.ladder.references import TRACK_PATHS, Rung, track_rungs
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.control_variates import Control, Estimate, controlled_mean
from oracle.resolving import opened, resolve
from oracle.scoring.baselines import BASELINES, baseline
from oracle.scoring.results import RungScore, Score, against, paths_half_width, summarised

EPISODES = 500
FEWEST_EPISODES = 30  # fewer could not fit the controls
_FAMILY = 'gymnasium.make("ghp_env:GroundHoldingFamily-v1")'


def score(
    policy: Any,
    track: str,
    *,
    env: Any = None,
    split: str = "test",
    episodes: int = EPISODES,
    deterministic: bool = True,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Score:
    """Run a policy on each instance of a track, against the stored reference values.

    Args:
        policy: A method's name; `random` or `untrained`; a generalist from `agents.load_agent`; a
            function of `States`; or, with `env`, any model or function that `measure` takes.
        track: `mornings`, `mornings-2h`, `days`, `days-2h` or `days-rules`.
        env: The `GroundHoldingFamily-v1` or `GroundHoldingCompact-v0` that the model acts in,
            under its wrappers.
        split: `test`, to report on, or `validation`: ten other instances, to tune on.
        episodes: For each instance, from 30 to 1,000. They are `sample_paths(instance, episodes)`.
        deterministic: Passed to the model's `predict()`.
        time_limit, memory_limit, gap: For a method, on each instance, as in `solve`.
        progress: Called with a line of text now and then.

    Raises:
        BudgetExceeded: If a method runs out of budget. This error, any other of ours, and
            `KeyboardInterrupt` keep the finished instances' results in their attribute `instances`.
    """
    rungs = track_rungs(track, split)
    episodes = checks.whole_number(episodes, "episodes", FEWEST_EPISODES, TRACK_PATHS)
    budget = Budget(time_limit, memory_limit, progress, gap)
    if isinstance(policy, str) and policy in BASELINES:
        policy, env = baseline(policy, env, episodes)
    source = _for_any_instance(policy if env is None else (policy, env), budget)
    scores, errors = [], []
    try:
        for rung in rungs:
            if progress:
                progress(f"scoring {rung.name}")
            found = _on_rung(source, rung, episodes, deterministic, budget.labelled(rung.name))
            scores.append(found[0])
            errors.append(found[1])
    except (GhpError, MemoryError, KeyboardInterrupt) as stop:
        vars(stop)["instances"] = tuple(scores)
        raise
    return summarised(scores, episodes, paths_half_width(scores, errors), bool(deterministic))


def _for_any_instance(source: Any, budget: Budget) -> Any:
    """The source, unless it can play only one instance."""
    agent = source[0] if is_pair(source) else source
    if own := own_policy(opened(agent, budget, BASELINES)):
        raise InputError(
            f"the policy was made for {own.instance.name!r} alone, and a track has other "
            "instances. Give a method's name, or an agent from `ghp train generalist`."
        )
    if is_pair(source):
        # Envs in worker processes cannot be seen from here, and refuse for themselves.
        inner = [layer for layer in layers_of(source[1]) if isinstance(layer, Measurable)]
        if not all(isinstance(layer, FamilyEnv | FamilyVectorEnv) for layer in inner):
            raise InputError(
                f"the env is not {_FAMILY} or its compact form, whose spaces suit any instance. "
                "Train it there, and give that env, under its wrappers, as `env`."
            )
    elif hasattr(agent, "predict") and not hasattr(agent, "for_instance"):
        raise InputError(
            f"give the env that the model acts in, under its wrappers: env={_FAMILY}. "
            "A model that learned on one instance cannot play a track. Train it there."
        )
    return source


def _on_rung(
    source: Any, rung: Rung, episodes: int, deterministic: bool, budget: Budget
) -> tuple[RungScore, Floats]:
    """With each path's part in the cost's error."""
    instance = rung.instance
    with checks.located(f"{rung.name}: "):
        resolved = resolve(instance, source, budget, deterministic)
    if resolved.solution and resolved.solution.kind == "exact":
        return against(rung, resolved.solution.cost, "exact", 0.0), np.zeros(episodes)
    costs = simulate(instance, resolved.policy, episodes=episodes).cost
    estimate = estimated(costs, rung_controls(rung.name))
    return against(rung, estimate.cost, "estimate", estimate.ci95), estimate.errors


def estimated(costs: Floats, controls: Sequence[Control]) -> Estimate:
    """Where the paths cannot tell, the policy is taken to move with the control nearest to it."""
    nearest = np.argmin([np.linalg.norm(costs - each.values[: len(costs)]) for each in controls])
    return controlled_mean(costs, controls, fit=True, leaning=np.eye(len(controls))[nearest])


@functools.cache
def rung_controls(name: str) -> tuple[Control, Control]:
    """Two policies show the paths' luck, as their costs are known: the best one, and `no-hold`."""
    rung = references.rung_from(references.stored_references()[name])
    model, paths = rung.instance.model, sample_paths(rung.instance, TRACK_PATHS)
    unheld = air_bills(model, air_queues(model, paths, scheduled_arrivals(model))).sum(axis=1)
    best = Control(references.stored_path_costs(name), rung.cost, rung.ci95)
    return best, Control(unheld, rung.no_hold or 0.0)
