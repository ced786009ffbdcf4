"""What `score` returns."""

import dataclasses
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import InputError, checks
from ghp_env.instances.catalogue import SMALL_SPLITS
from ghp_env.ladder import references
from oracle.baselines import COMPACT_ID, FAMILY_ID, SHAPED_ID
from oracle.evaluation.rare_events import MISSED
from oracle.proof import CostAndBound
from oracle.scoring.intervals import track_half_width

_LEAST_SAVING = 0.01  # of the cost of holding nobody: a smaller one is no scale for a score
_ENVS_GIVE = {
    COMPACT_ID: "forecasts, projected queues, shaped reward",
    SHAPED_ID: "forecasts, shaped reward",
    FAMILY_ID: "forecasts",
}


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
    sha256: str = dataclasses.field(default="", repr=False)  # of the instance

    @property
    def score(self) -> float | None:
        """0 for `no-hold` and 100 for the best known policy. None if those cost nearly the same."""
        saving = self.no_hold - self.best_known
        scaled = saving > _LEAST_SAVING * self.no_hold
        return 100 * (self.no_hold - self.cost) / saving if scaled else None

    def summary(self) -> dict[str, Any]:
        figures = ("percent_above", "percent_ci95", "score")
        own = {key: value for key, value in vars(self).items() if key != "sha256"}
        return own | {name: getattr(self, name) for name in figures}


@dataclass(frozen=True)
class Provenance:
    """What the protocol asks a result to report, as in `save_score`. None means not stated."""

    agent: str
    env_id: str | None = None
    steps: int | None = None
    seed: int | None = None
    uses_model: bool | None = None
    notes: str | None = None
    env_gives: str | None = None

    def __post_init__(self) -> None:
        checks.text(self.agent, "agent")
        for name in ("env_id", "notes", "env_gives"):
            if (words := getattr(self, name)) is not None:
                checks.text(words, name)
        for name in ("steps", "seed"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.whole_number(count, name, 0, 2**64 - 1))
        if not isinstance(self.uses_model, bool | None):
            raise InputError(f"uses_model is {self.uses_model!r}. Use true or false.")
        if self.env_gives is None and self.env_id:
            known = (gives for name, gives in _ENVS_GIVE.items() if name in self.env_id)
            object.__setattr__(self, "env_gives", next(known, None))


@dataclass(frozen=True)
class Score:
    """Means over a track's instances, each with the half-width of a 95% interval.

    Those intervals are over instances and paths: they are for another draw of such instances.

    Attributes:
        percent_above: The distance from the proven bound.
        paths_ci95: The half-width of `percent_above` on just these instances, over paths alone.
        score: 0 is `no-hold` and 100 the best known policy. It may lie outside those. It leaves
            out instances on which the two cost within 1% of each other, and is None if all do.
        worst: The instance that is farthest from its bound.
        deterministic: Whether the policy took its likeliest actions. None if that is not known,
            as for a function, or a `predict()` that has no such keyword.
        provenance: Of a result from `load_score`: what was saved with it.
        track_sha256: The hash of a user's track. None on a track of the ladder.
        warning: Why the intervals may not hold, or None.
        path_errors: If the instances share sampling noise, each path's part in the error of
            `percent_above`. `aggregate` pairs two results by these.
    """

    track: str
    episodes: int
    percent_above: float
    percent_ci95: float
    paths_ci95: float
    score: float | None
    score_ci95: float | None
    worst: RungScore
    instances: tuple[RungScore, ...] = dataclasses.field(repr=False)
    split: str = "test"
    deterministic: bool | None = True
    provenance: Provenance | None = None
    track_sha256: str | None = None
    warning: str | None = None
    path_errors: tuple[float, ...] | None = dataclasses.field(default=None, repr=False)

    @property
    def best_known_percent(self) -> float:
        """How far the best known policies lie above the bounds. The optimum is no farther."""
        return statistics.fmean(100 * (i.best_known / i.lower_bound - 1) for i in self.instances)

    def summary(self) -> dict[str, Any]:
        """Return the figures, ready for JSON. Its `version` is the ladder's."""
        figures = {key: value for key, value in vars(self).items() if key != "path_errors"}
        return {"version": references.VERSION, **figures} | {
            "worst": self.worst.summary(),
            "instances": [each.summary() for each in self.instances],
            "provenance": self.provenance and dataclasses.asdict(self.provenance),
        }

    def __str__(self) -> str:
        return (
            f"{title(self.track, self.split, self.track_sha256)}: {self.percent_above:.2f} ± "
            f"{self.percent_ci95:.2f}% above the proven bound "
            "(95% interval over instances and paths)"
            + ("" if self.score is None else f"; score {self.score:.1f}")
        )


def title(track: str, split: str, track_sha256: str | None) -> str:
    """Return the words that tell a track's split from all others."""
    return f"{track} (own, {track_sha256[:8]})" if track_sha256 else f"{track}, {split} split"


def shares_paths(split: str, track_sha256: str | None) -> bool:
    """Return whether path `k` of every instance is made from the same random numbers."""
    return track_sha256 is None and split in SMALL_SPLITS


def summarised(
    scores: Sequence[RungScore],
    track: str,
    split: str,
    episodes: int,
    paths_ci95: float,
    track_sha256: str | None = None,
    **others: Any,
) -> Score:
    """Return the `Score` of these instances' results. `others` are its remaining fields."""
    shared = shares_paths(split, track_sha256)
    distances = np.array([each.percent_above for each in scores])
    mean, ci95 = float(distances.mean()), track_half_width([distances[None]], paths_ci95, shared)
    score = score_ci95 = None
    if scaled := [each for each in scores if each.score is not None]:
        points = np.array([each.score for each in scaled])
        score = float(points.mean())
        per_percent = statistics.fmean(i.lower_bound / (i.no_hold - i.best_known) for i in scaled)
        if len(points) > 1:
            score_ci95 = track_half_width([points[None]], per_percent * paths_ci95, shared)
    if mean + ci95 < -1e-6:
        others["warning"] = (
            f"the mean lies below the proven bounds, so {MISSED}, or else the policy sees the "
            "weather to come. Score it on more paths."
        )
    worst = scores[int(distances.argmax())]
    figures = mean, ci95, paths_ci95, score, score_ci95, worst, tuple(scores)
    return Score(track, episodes, *figures, split, track_sha256=track_sha256, **others)
