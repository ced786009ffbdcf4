"""An agent's results over several seeds, and its paired difference from another agent."""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import InputError, files
from ghp_env.core.model import Floats
from ghp_env.ladder import references
from oracle.scoring.bootstrap import bootstrap_half_width
from oracle.scoring.results import Score
from oracle.scoring.score_file import load_score

Results = Score | files.FilePath | Iterable[Score | files.FilePath]

MAX_SEEDS = 200
_OF_THE_AGENT = ("agent", "env_id", "steps", "uses_model")


@dataclass(frozen=True)
class Aggregate:
    """Means over seeds and instances, each with the half-width of a 95% interval over both.

    With one result, an interval is over instances alone.

    Attributes:
        percent_above: The distance from the proven bound.
        by_seed: Each result's own `percent_above`.
        against: The other agent's figures, if there is one.
        difference: `percent_above` less the other agent's, paired by instance; below 0 is better.
    """

    track: str
    split: str
    percent_above: float
    percent_ci95: float
    score: float
    by_seed: tuple[float, ...]
    results: tuple[Score, ...] = dataclasses.field(repr=False)
    against: "Aggregate | None" = None
    difference: float | None = None
    difference_ci95: float | None = None

    def summary(self) -> dict[str, Any]:
        """Ready for JSON, with what the results state of the agent."""
        figures = {key: value for key, value in vars(self).items() if key != "results"}
        return {
            "ladder_version": references.VERSION,
            **{key: _stated(self.results[0], key) for key in _OF_THE_AGENT},
            "seeds": [_stated(result, "seed") for result in self.results],
            "episodes": min(result.episodes for result in self.results),
            **figures,
            "against": self.against and self.against.summary(),
        }


def aggregate(results: Results, against: Results | None = None) -> Aggregate:
    """Average one agent's results, one for each seed, and compare them with another agent's.

    Each is a `Score` or a file from `save_score`, and all must be of one track and split. One
    result is enough for an agent that has no seed, such as a method or the untrained agent.
    """
    own = _of_one_agent(results)
    if against is None:
        return own
    other = _of_one_agent(against)
    if (own.track, own.split) != (other.track, other.split):
        raise InputError(
            f"one agent was scored on {own.track} ({own.split}), and the other on {other.track} "
            f"({other.split}). Score both on one track and split."
        )
    return dataclasses.replace(
        own,
        against=other,
        difference=own.percent_above - other.percent_above,
        difference_ci95=bootstrap_half_width([_table(own.results), -_table(other.results)]),
    )


def _of_one_agent(given: Results) -> Aggregate:
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)
    items: list[Any] = list(given) if many else [given]  # type: ignore[arg-type]
    if not 1 <= len(items) <= MAX_SEEDS:
        raise InputError(f"there are {len(items):,} results. Give from 1 to {MAX_SEEDS} seeds.")
    results: list[Score] = []
    labels = [f"result {n}" if isinstance(x, Score) else str(x) for n, x in enumerate(items, 1)]
    for item, label in zip(items, labels, strict=True):
        if not isinstance(item, Score | str | os.PathLike):
            raise InputError(f"a result is a {type(item).__name__}. Give a Score, or its file.")
        result = item if isinstance(item, Score) else load_score(item)
        for earlier, its_label in zip(results, labels, strict=False):
            _check_another_seed(earlier, result, f"{its_label} and {label}")
        results.append(result)
    table = _table(results)
    return Aggregate(
        results[0].track,
        results[0].split,
        float(table.mean()),
        bootstrap_half_width([table]),
        float(np.mean([result.score for result in results])),
        tuple(result.percent_above for result in results),
        tuple(results),
    )


def _check_another_seed(one: Score, other: Score, both: str) -> None:
    for key in ("track", "split", "deterministic", *_OF_THE_AGENT):
        first, second = (_stated(result, key) for result in (one, other))
        if first != second:
            raise InputError(
                f"{both} differ in {key}: {first!r} and {second!r}. Give only the seeds of one "
                "agent on one track and split, and any other agent's as `against`."
            )
    seed = _stated(one, "seed")
    if seed == _stated(other, "seed") and (seed is not None or one.instances == other.instances):
        raise InputError(f"{both} are of the same run. Give each seed once.")


def _stated(result: Score, key: str) -> Any:
    return getattr(result, key, getattr(result.provenance, key, None))


def _table(results: Iterable[Score]) -> Floats:
    """[seed, instance]"""
    return np.array([[each.percent_above for each in result.instances] for result in results])
