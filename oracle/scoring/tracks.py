"""A policy's score on a track of the ladder."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import GhpError, InputError, checks, sample_paths, simulate
from ghp_env.adapters.layers import layers_of
from ghp_env.adapters.resolver import is_pair, own_policy
from ghp_env.core.costs import air_bills
from ghp_env.core.model import Floats, Ints
from ghp_env.core.unheld import air_queues, scheduled_arrivals
from ghp_env.engine.given_paths import Measurable
from ghp_env.family.env import FamilyEnv, FamilyVectorEnv
from ghp_env.instances.catalogue import MEMBERS
from ghp_env.ladder import references
from ghp_env.ladder.references import TRACK_PATHS, Rung, track_rungs
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.statistics import half_width
from oracle.proof import is_proven
from oracle.resolving import opened, resolve

EPISODES = 500
_FEWEST_EPISODES = 30  # fewer could not fit the controls
_FAMILY = 'gymnasium.make("ghp_env:GroundHoldingFamily-v1")'


@dataclass(frozen=True)
class RungScore:
    """A policy on one instance. `cost` is `exact`, or an `estimate` with its 95% half-width."""

    name: str
    cost: float
    kind: str
    ci95: float
    lower_bound: float
    best_known: float
    no_hold: float

    @property
    def percent_above(self) -> float:
        """The distance from the bound."""
        return 100 * (self.cost / self.lower_bound - 1)

    @property
    def percent_ci95(self) -> float:
        return 100 * self.ci95 / self.lower_bound

    @property
    def score(self) -> float:
        return 100 * (self.no_hold - self.cost) / (self.no_hold - self.best_known)

    def summary(self) -> dict[str, Any]:
        figures = ("percent_above", "percent_ci95", "score")
        return dataclasses.asdict(self) | {name: getattr(self, name) for name in figures}


@dataclass(frozen=True)
class Score:
    """Means over a track's instances, each with the half-width of Student's 95% interval.

    Those intervals are over instances and paths: they are for another draw of such instances.

    Attributes:
        percent_above: The distance from the proven bound.
        paths_ci95: The half-width of `percent_above` on just these instances, over paths alone.
        score: 0 is `no-hold` and 100 the best known policy. It may lie outside those.
        worst: The instance that is farthest from its bound.
    """

    track: str
    episodes: int
    percent_above: float
    percent_ci95: float
    paths_ci95: float
    score: float
    score_ci95: float
    worst: RungScore
    instances: tuple[RungScore, ...] = dataclasses.field(repr=False)
    split: str = "test"

    def summary(self) -> dict[str, Any]:
        """Ready for JSON."""
        parts = {"worst": self.worst.summary(), "instances": [i.summary() for i in self.instances]}
        return {"version": references.VERSION, **vars(self), **parts}


def score(
    policy: Any,
    track: str,
    *,
    env: Any = None,
    split: str = "test",
    episodes: int = EPISODES,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Score:
    """Run a policy on each instance of a track, against the stored reference values.

    Args:
        policy: A method's name; a generalist from `agents.load_agent`; a function of `States`;
            or, with `env`, any model or function that `measure` takes.
        track: `mornings`, `mornings-2h`, `days`, `days-2h` or `days-rules`.
        env: The `GroundHoldingFamily-v1` that the model acts in, under its wrappers.
        split: `test`, to report on, or `validation`: ten other instances, to tune on.
        episodes: For each instance, from 30 to 1,000. They are `sample_paths(instance, episodes)`.
        time_limit, memory_limit, gap: For a method, on each instance, as in `solve`.
        progress: Called with a line of text now and then.

    Raises:
        BudgetExceeded: If a method runs out of budget. This error, any other of ours, and
            `KeyboardInterrupt` keep the finished instances' results in their attribute `instances`.
    """
    rungs = track_rungs(track, split)
    episodes = checks.whole_number(episodes, "episodes", _FEWEST_EPISODES, TRACK_PATHS)
    budget = Budget(time_limit, memory_limit, progress, gap)
    source = _for_any_instance(policy if env is None else (policy, env), budget)
    scores = []
    try:
        for rung in rungs:
            if progress:
                progress(f"scoring {rung.name}")
            scores.append(_on_rung(source, rung, episodes, budget.labelled(rung.name)))
    except (GhpError, MemoryError, KeyboardInterrupt) as stop:
        vars(stop)["instances"] = tuple(scores)
        raise
    return summarised(track, episodes, scores)


def summarised(track: str, episodes: int, scores: list[RungScore]) -> Score:
    distances, points = np.array([(each.percent_above, each.score) for each in scores]).T
    return Score(
        track,
        episodes,
        float(distances.mean()),
        half_width(distances) or 0.0,
        float(np.linalg.norm([each.percent_ci95 for each in scores]) / len(scores)),
        float(points.mean()),
        half_width(points) or 0.0,
        scores[int(distances.argmax())],
        tuple(scores),
        MEMBERS[scores[0].name].split,
    )


def against(rung: Rung, cost: float, kind: str, ci95: float) -> RungScore:
    is_proven(cost, rung.lower_bound, None if kind == "exact" else ci95)  # or a contradiction
    return RungScore(rung.name, cost, kind, ci95, rung.lower_bound, rung.cost, rung.no_hold or 0.0)


def _for_any_instance(source: Any, budget: Budget) -> Any:
    """The source, unless it can play only one instance."""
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


def _on_rung(source: Any, rung: Rung, episodes: int, budget: Budget) -> RungScore:
    instance = rung.instance
    with checks.located(f"{rung.name}: "):
        resolved = resolve(instance, source, budget)
    if resolved.solution and resolved.solution.kind == "exact":
        return against(rung, resolved.solution.cost, "exact", 0.0)
    costs = simulate(instance, resolved.policy, episodes=episodes).cost
    cost, ci95 = controlled_mean(rung, costs, sample_paths(instance, episodes))
    return against(rung, cost, "estimate", ci95)


def controlled_mean(rung: Rung, costs: Floats, paths: Ints) -> tuple[float, float]:
    """The expected cost and its 95% half-width, with the luck of the paths regressed out.

    Two policies show that luck, as their true costs are known: the best known one, and `no-hold`.
    """
    from scipy.special import stdtrit

    model = rung.instance.model
    unheld = air_bills(model, air_queues(model, paths, scheduled_arrivals(model))).sum(axis=1)
    best = references.stored_path_costs(rung.name)[: len(costs)]
    design = np.column_stack((np.ones(len(costs)), best - rung.cost, unheld - rung.no_hold))
    solver = np.linalg.pinv(design)
    fit, leverage = solver @ costs, np.einsum("ij,ji->i", design, solver)
    # Costly paths also scatter most, so each path speaks for its own variance (HC3).
    error = np.linalg.norm(solver[0] * (costs - design @ fit) / np.maximum(1 - leverage, 1e-6))
    return float(fit[0]), float(
        np.hypot(stdtrit(len(costs) - 3, 0.975) * error, fit[1] * rung.ci95)
    )
