"""What `score` returns."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import InputError, checks
from ghp_env.core.model import Floats
from ghp_env.instances.catalogue import MEMBERS
from ghp_env.ladder import references
from ghp_env.ladder.references import Rung
from oracle.evaluation.statistics import half_width
from oracle.proof import CostAndBound


@dataclass(frozen=True)
class RungScore(CostAndBound):
    """A policy on one instance. `cost` is `exact`, or an `estimate` with its 95% half-width."""

    name: str
    cost: float
    kind: str
    ci95: float
    lower_bound: float
    best_known: float
    no_hold: float

    @property
    def score(self) -> float:
        return 100 * (self.no_hold - self.cost) / (self.no_hold - self.best_known)

    def summary(self) -> dict[str, Any]:
        figures = ("percent_above", "percent_ci95", "score")
        return dataclasses.asdict(self) | {name: getattr(self, name) for name in figures}


@dataclass(frozen=True)
class Provenance:
    """What the protocol asks a result to report, as in `save_score`. None means not stated."""

    agent: str
    env_id: str | None = None
    steps: int | None = None
    seed: int | None = None
    uses_model: bool | None = None
    notes: str | None = None

    def __post_init__(self) -> None:
        checks.text(self.agent, "agent")
        for name in ("env_id", "notes"):
            if (words := getattr(self, name)) is not None:
                checks.text(words, name)
        for name in ("steps", "seed"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.whole_number(count, name, 0, 2**64 - 1))
        if not isinstance(self.uses_model, bool | None):
            raise InputError(f"uses_model is {self.uses_model!r}. Use true or false.")


@dataclass(frozen=True)
class Score:
    """Means over a track's instances, each with the half-width of Student's 95% interval.

    Those intervals are over instances and paths: they are for another draw of such instances.

    Attributes:
        percent_above: The distance from the proven bound.
        paths_ci95: The half-width of `percent_above` on just these instances, over paths alone.
        score: 0 is `no-hold` and 100 the best known policy. It may lie outside those.
        worst: The instance that is farthest from its bound.
        provenance: Of a result from `load_score`: what was saved with it.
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
    deterministic: bool = True
    provenance: Provenance | None = None

    def summary(self) -> dict[str, Any]:
        """Ready for JSON. Its `version` is the ladder's."""
        parts = {"worst": self.worst.summary(), "instances": [i.summary() for i in self.instances]}
        return {"version": references.VERSION, **dataclasses.asdict(self), **parts}

    def __str__(self) -> str:
        return (
            f"{self.track}, {self.split} split: {self.percent_above:.2f} ± "
            f"{self.percent_ci95:.2f}% above the proven bound "
            f"(95% interval over instances and paths); score {self.score:.1f}"
        )


def against(rung: Rung, cost: float, kind: str, ci95: float) -> RungScore:
    found = RungScore(rung.name, cost, kind, ci95, rung.lower_bound, rung.cost, rung.no_hold or 0.0)
    found.is_optimal()  # refuses a cost below the bound
    return found


def summarised(
    scores: Sequence[RungScore], episodes: int, paths_ci95: float, deterministic: bool = True
) -> Score:
    distances, points = np.array([(each.percent_above, each.score) for each in scores]).T
    member = MEMBERS[scores[0].name]
    return Score(
        member.track,
        episodes,
        float(distances.mean()),
        half_width(distances) or 0.0,
        paths_ci95,
        float(points.mean()),
        half_width(points) or 0.0,
        scores[int(distances.argmax())],
        tuple(scores),
        member.split,
        deterministic,
    )


def paths_half_width(scores: Sequence[RungScore], errors: Sequence[Floats]) -> float:
    """Of the mean percent. `errors[instance][path]` is that path's part in that cost's error.

    Path `k` of every instance is made from the same random numbers, so it tends to be bad in all.
    Summing the errors path by path shows how much wider that makes the interval than that of
    independent instances. The best known costs share their draws too, and get the same factor.
    """
    independent = np.linalg.norm(np.array([each.percent_ci95 for each in scores])) / len(scores)
    shares = np.array([e / each.lower_bound for e, each in zip(errors, scores, strict=True)])
    factor = np.linalg.norm(shares.sum(axis=0)) / np.linalg.norm(shares) if shares.any() else 1.0
    return float(factor * independent)
