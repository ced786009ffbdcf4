"""Running a policy on a track."""

import contextlib
import inspect
import time
import warnings
from collections.abc import Iterator
from typing import Any

from ghp_env import GhpError, InputError, checks, simulate
from ghp_env.adapters.drivers import driver_of, layers_of
from ghp_env.adapters.resolver import is_pair, own_policy
from ghp_env.engine.measurable import Measurable
from ghp_env.family.env import FamilyEnv, FamilyVectorEnv
from ghp_env.ladder.track import Track, TrackLike, load_track, usual_paths
from oracle.baselines import BASELINES, Baseline, in_env
from oracle.budget import (
    DEFAULT_MEMORY_LIMIT,
    DEFAULT_TIME_LIMIT,
    Budget,
    Progress,
    occasional_progress,
)
from oracle.resolving import opened, resolve
from oracle.scoring.estimating import (
    RungResult,
    estimated_result,
    exact_result,
    rung_controls,
    track_score,
)
from oracle.scoring.results import Score

_FEWEST_EPISODES = 30  # fewer could not fit the controls
_FAMILY = 'gymnasium.make("ghp_env:GroundHoldingFamily-v1")'
_SHOWN_WARNINGS, _SLOW_SECONDS = 3, 2.0
_QUICKER = "; a batched predict() in an env from gymnasium.make_vec is many times quicker"


class DefaultEpisodes(int):
    """A default number of episodes, which gives way to the 32 of a large track."""


EPISODES = DefaultEpisodes(500)


def episodes_on(track: Track, episodes: int) -> int:
    """Return the checked number of paths for each instance."""
    if isinstance(episodes, DefaultEpisodes):
        return min(int(episodes), usual_paths(len(track.rungs)))
    return checks.whole_number(episodes, "episodes", _FEWEST_EPISODES, track.path_costs.shape[1])


def score(
    policy: Any,
    track: TrackLike,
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
        policy: A method's name; `constant`, `untrained` or `random`; an agent for many days from
            `agents.load_agent`; a function of `States`; or, with `env`, any model or function that
            `measure` takes.
        track: `mornings`, `mornings-2h`, `days`, `days-2h` or `days-rules`; a file from
            `ghp track`; or what `load_track` returned.
        env: The `GroundHoldingFamily-v1` or `GroundHoldingCompact-v0` that the model acts in,
            under its wrappers. It is quickest with as many copies as `episodes`.
        split: For a track's name. Report on `large-test`, and tune on `large-validation`. `test`
            and `validation` have only ten instances each.
        episodes: Paths for each instance. With 64 instances or more, from 30 to 256, and by
            default 32. Otherwise from 30 to 1,000, and by default 500.
        deterministic: Passed to the model's `predict()`.
        time_limit, memory_limit, gap: For a method, on each instance, as in `solve`.
        progress: Called with a line of text now and then. By default, a long call writes to
            standard error.

    Raises:
        BudgetExceeded: If a method runs out of budget. This error, any other of ours, and
            `KeyboardInterrupt` keep the finished instances' results in their attribute `instances`.
    """
    track = load_track(track, split)
    episodes, budget = episodes_on(track, episodes), Budget(time_limit, memory_limit, progress, gap)
    progress = progress or occasional_progress()
    if isinstance(policy, str) and policy in BASELINES:
        policy = Baseline(policy)
    likeliest = _takes_likeliest(policy[0] if is_pair(policy) else policy, deterministic)
    if isinstance(policy, Baseline) and env is not None:
        policy = in_env(policy, env)  # once, so that its random actions go on between instances
    source = _for_any_instance(policy if env is None else (policy, env), budget)
    results: list[RungResult] = []
    one_at_a_time, began = is_pair(source) and driver_of(source[1]).copies == 1, time.monotonic()
    try:
        with _few_warnings():
            for place, rung in enumerate(track.rungs):
                line = f"scoring {rung.name}, {place + 1} of {len(track.rungs)}"
                slow = one_at_a_time and time.monotonic() > began + _SLOW_SECONDS
                progress(line + _QUICKER * slow)
                own = budget.labelled(rung.name)
                results.append(_on_rung(source, track, place, episodes, deterministic, own))
        result = track_score(track, results, episodes, likeliest)
    except (GhpError, MemoryError, KeyboardInterrupt) as stop:
        vars(stop)["instances"] = tuple(each.score for each in results)
        raise
    if result.warning:
        warnings.warn(result.warning, stacklevel=2)
    return result


def _takes_likeliest(agent: Any, asked: bool) -> bool | None:
    """Return whether the agent acts deterministically, or None if nothing says so."""
    if isinstance(agent, Baseline | str):
        return getattr(agent, "name", None) != "random"
    obeys = hasattr(agent, "predict") and inspect.signature(agent.predict).parameters
    return bool(asked) if obeys and "deterministic" in obeys else None


@contextlib.contextmanager
def _few_warnings() -> Iterator[None]:
    """Show only the first few warnings, since hundreds of instances may each give one."""
    show, count = warnings.showwarning, 0

    def show_first(*warning: Any, **named: Any) -> None:
        nonlocal count
        if (count := count + 1) <= _SHOWN_WARNINGS:
            show(*warning, **named)

    warnings.showwarning = show_first
    try:
        yield
    finally:
        warnings.showwarning = show
    if count > _SHOWN_WARNINGS:
        warnings.warn(f"and {count - _SHOWN_WARNINGS} more on other instances", stacklevel=4)


def _for_any_instance(source: Any, budget: Budget) -> Any:
    """Return the source, unless it can play only one instance."""
    agent = source[0] if is_pair(source) else source
    if own := own_policy(opened(agent, budget)):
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
    source: Any, track: Track, place: int, episodes: int, deterministic: bool, budget: Budget
) -> RungResult:
    rung = track.rungs[place]
    with checks.located(f"{rung.name}: "):
        resolved = resolve(rung.instance, source, budget, deterministic)
    if resolved.solution and resolved.solution.kind == "exact":
        return exact_result(rung, resolved.solution.cost)
    costs = simulate(rung.instance, resolved.policy, episodes=episodes, seed=rung.paths_seed).cost
    return estimated_result(track, rung, costs, rung_controls(track, place))
