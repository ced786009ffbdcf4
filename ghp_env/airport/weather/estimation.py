"""Estimate transition matrices from a sampled history."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ghp_env.core.model import Floats, Longs

FOLDS = 5
_SMOOTHINGS = (10_000.0, 3_000.0, 1_000.0, 300.0, 100.0, 30.0, 10.0)


@dataclass(frozen=True)
class Series:
    """The airport's state at the start of consecutive periods."""

    states: int
    period_minutes: int
    state: Longs  # negative where unknown
    linked: NDArray[np.bool_]  # whether the step to the next period was observed
    day: Longs  # local, as an ordinal
    season: Longs
    hour: Longs

    @property
    def steps(self) -> Longs:
        return np.flatnonzero(self.linked)

    @property
    def folds(self) -> Longs:
        """The cross-validation fold of each step. The days are dealt out in turn."""
        return np.unique(self.day[self.steps], return_inverse=True)[1] % FOLDS

    def chances(self, matrices: Floats, at: Longs, old: Longs | int, new: Longs | int) -> Floats:
        seasons, hours = matrices.shape[:2]
        return matrices[self.season[at] % seasons, self.hour[at] % hours, old, new]


def count_steps(series: Series) -> Floats:
    """Count the transitions by fold, season, hour, state and next state."""
    steps, counts = series.steps, np.zeros((FOLDS, 4, 24, series.states, series.states))
    where = series.season[steps], series.hour[steps], series.state[steps], series.state[steps + 1]
    np.add.at(counts, (series.folds, *where), 1)
    return counts


def independent(counts: Floats) -> Floats:
    """Return the chain without memory, in which every row is the states' shares."""
    arrivals = counts.sum(axis=(0, 1, 2))
    return np.tile(arrivals / arrivals.sum(), (1, 1, len(arrivals), 1))


def estimate(counts: Floats, by_season: bool, by_hour: bool, smoothing: float) -> Floats:
    """Fit by maximum likelihood; shrink each season toward the whole, each hour to its season.

    Each row of a season's matrix gets `smoothing` extra transitions, shared out as in the whole.
    An hour's gets as many from its season, and counts the neighbouring hours at half weight.
    """
    matrices = _shrunk(counts.sum(axis=(0, 1), keepdims=True), independent(counts), 0)
    if by_season:
        matrices = _shrunk(counts.sum(axis=1, keepdims=True), matrices, smoothing)
    if by_hour:
        hourly = counts if by_season else counts.sum(axis=0, keepdims=True)
        if smoothing:
            hourly = hourly + (np.roll(hourly, 1, axis=1) + np.roll(hourly, -1, axis=1)) / 2
        matrices = _shrunk(hourly, matrices, smoothing)
    return matrices


def best_smoothing(folds: Floats, by_season: bool, by_hour: bool) -> float:
    """Return the smoothing under which each fold's counts are likeliest, given the other folds."""

    def score(smoothing: float) -> float:
        total = 0.0
        for tested in folds:
            if (others := folds.sum(axis=0) - tested).any():
                chances = estimate(others, by_season, by_hour, smoothing)
                total += (tested * np.log(np.where(chances > 0, chances, 1))).sum()
        return total

    return max(_SMOOTHINGS, key=score)


def _shrunk(counts: Floats, prior: Floats, weight: float) -> Floats:
    """Add `weight` prior transitions to each row, and normalise. An empty row is the prior's."""
    mixed = counts + np.where(counts.any(axis=-1, keepdims=True), weight, 1) * prior
    return mixed / mixed.sum(axis=-1, keepdims=True)
