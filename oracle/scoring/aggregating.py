"""An agent's results over several seeds, and its paired difference from another agent."""

import dataclasses
import math
import os
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env import InputError, files
from ghp_env.core.model import Floats
from ghp_env.ladder import references
from oracle.scoring.intervals import errors_half_width, track_half_width
from oracle.scoring.results import Score, shares_paths, title
from oracle.scoring.score_file import load_score

Results = Score | files.FilePath | Iterable[Score | files.FilePath]
Labelled = tuple[str, Score]  # a result, with its file or its place for messages

MAX_SEEDS = 200
OF_THE_TRACK = ("track", "split", "track_sha256")
OF_THE_AGENT = ("agent", "env_id", "steps", "uses_model", "env_gives", "deterministic", "notes")


@dataclass(frozen=True)
class Aggregate:
    """Means over seeds and instances, with the half-width of a 95% interval over both and paths.

    With one result, the figures are that result's own.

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
    score: float | None
    by_seed: tuple[float, ...]
    results: tuple[Score, ...] = dataclasses.field(repr=False)
    against: "Aggregate | None" = None
    difference: float | None = None
    difference_ci95: float | None = None

    @property
    def told_apart(self) -> bool | None:
        """Whether the interval of `difference` excludes 0. None if there is no other agent."""
        if self.difference is None or self.difference_ci95 is None:
            return None
        return abs(self.difference) > self.difference_ci95 + 1e-9

    def summary(self) -> dict[str, Any]:
        """Return the figures, ready for JSON, with what the results state of the agent."""
        figures = {key: value for key, value in vars(self).items() if key != "results"}
        return {
            "ladder_version": references.VERSION,
            **{key: stated(self.results[0], key) for key in (*OF_THE_AGENT, "track_sha256")},
            "seeds": [stated(result, "seed") for result in self.results],
            "episodes": min(result.episodes for result in self.results),
            **figures,
            "against": self.against and self.against.summary(),
            "told_apart": self.told_apart,
        }


def aggregate(results: Results, against: Results | None = None) -> Aggregate:
    """Average one agent's results, one for each seed, and compare them with another agent's.

    Each is a `Score` or a file from `save_score`, and all must be of one track and split. An
    agent's files must differ in their `seed`, and in nothing else that they state. One result is
    enough for an agent that has no seed, such as a method or a baseline.
    """
    own = of_one_agent(labelled(results))
    return own if against is None else paired(own, of_one_agent(labelled(against)))


def labelled(given: Results) -> list[Labelled]:
    """Return the results, with those that are files read."""
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)
    items: list[Any] = list(given) if many else [given]  # type: ignore[arg-type]
    for item in items:
        if not isinstance(item, Score | str | os.PathLike):
            raise InputError(f"a result is a {type(item).__name__}. Give a Score, or its file.")
    return [
        (f"result {place}", item) if isinstance(item, Score) else (str(item), load_score(item))
        for place, item in enumerate(items, 1)
    ]


def of_one_agent(given: Sequence[Labelled]) -> Aggregate:
    if not 1 <= len(given) <= MAX_SEEDS:
        raise InputError(f"there are {len(given):,} results. Give from 1 to {MAX_SEEDS} seeds.")
    for place, (label, result) in enumerate(given):
        for its_label, earlier in given[:place]:
            _check_another_seed(earlier, result, f"{its_label} and {label}")
    results = tuple(result for _, result in given)
    first, table = results[0], percent_table(results)
    # All seeds meet the same paths, so the sampling noise does not average out.
    paths_ci95 = statistics.fmean(result.paths_ci95 for result in results)
    points = [result.score for result in results if result.score is not None]
    return Aggregate(
        first.track,
        first.split,
        float(table.mean()),
        track_half_width([table], paths_ci95, shares_paths(first.split, first.track_sha256)),
        statistics.fmean(points) if points else None,
        tuple(result.percent_above for result in results),
        results,
    )


def paired(own: Aggregate, other: Aggregate) -> Aggregate:
    """Return the first agent's figures, with its difference from the other's."""
    first, second = own.results[0], other.results[0]
    places = [[stated(result, key) for key in OF_THE_TRACK] for result in (first, second)]
    if places[0] != places[1]:
        raise InputError(
            f"one agent was scored on {title(*places[0])}, and the other on {title(*places[1])}. "
            "Score both on one track and split."
        )
    _check_same_bounds(first, second, "the two agents' results")
    shared = shares_paths(first.split, first.track_sha256)
    tables = [percent_table(own.results), -percent_table(other.results)]
    paths_ci95 = _paired_over_paths(own.results, other.results) if shared else 0.0
    return dataclasses.replace(
        own,
        against=other,
        difference=own.percent_above - other.percent_above,
        difference_ci95=track_half_width(tables, paths_ci95, shared),
    )


def _paired_over_paths(own: Sequence[Score], others: Sequence[Score]) -> float:
    """Return the difference's half-width over shared paths, of which one may have run more."""
    results = [*own, *others]
    if any(result.path_errors is None for result in results):  # files of version 1
        return math.hypot(*(statistics.fmean(r.paths_ci95 for r in rs) for rs in (own, others)))
    errors = np.zeros(max(result.episodes for result in results))
    for sign, seeds in ((1, own), (-1, others)):
        for result in seeds:
            errors[: result.episodes] += sign / len(seeds) * np.array(result.path_errors)
    return errors_half_width(errors, min(result.episodes for result in results))


def _check_another_seed(one: Score, other: Score, both: str) -> None:
    for key in (*OF_THE_TRACK, *OF_THE_AGENT):
        first, second = (stated(result, key) for result in (one, other))
        if first != second:
            raise InputError(
                f"{both} differ in {key}: {first!r} and {second!r}. Give only the seeds of one "
                "agent, with one set of settings, on one track and split. Give another agent's as "
                "`against`, or rank many with `ghp aggregate --table`."
            )
    _check_same_bounds(one, other, both)
    seeds = [stated(result, "seed") for result in (one, other)]
    if (one.instances == other.instances and None in seeds) or seeds[0] == seeds[1] is not None:
        raise InputError(f"{both} are of the same run. Give each seed once.")
    # Results that were never saved cannot state a seed. They pass if they were scored alike.
    if None in seeds and (one.provenance or one.episodes != other.episodes):
        raise InputError(
            f"{both} do not both state a seed, so they may be one agent scored twice. Give one "
            "of them, or save each run with its own `seed`."
        )


def _check_same_bounds(one: Score, other: Score, both: str) -> None:
    first, second = ([(i.name, i.lower_bound) for i in each.instances] for each in (one, other))
    if first != second:
        raise InputError(f"{both} list other instances or bounds. Score them again on one track.")


def stated(result: Score, key: str) -> Any:
    """Return a field of a result or of its provenance, or None."""
    return getattr(result, key, getattr(result.provenance, key, None))


def percent_table(results: Iterable[Score]) -> Floats:
    """Return the percents above the bound, as [seed, instance]."""
    return np.array([[each.percent_above for each in result.instances] for result in results])
