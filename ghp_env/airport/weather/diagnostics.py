"""How well a chain describes its history: held-out likelihood, and spell lengths."""

from dataclasses import dataclass

import numpy as np

from ghp_env.airport.weather.estimation import (
    Series,
    best_smoothing,
    count_steps,
    estimate,
    independent,
)
from ghp_env.core.model import Floats, Longs

SPELL_HOURS = (1, 3, 6, 12, 24)


@dataclass(frozen=True)
class ChainScore:
    """A chain's log-likelihood per transition, in nats, and its gain over the constant chain."""

    model: str
    log_likelihood: float
    gain: float
    gain_ci95: float


@dataclass(frozen=True)
class HeldOut:
    days: int
    transitions: int
    impossible: int  # never seen on the other days, and so left out of every score
    scores: list[ChainScore]


@dataclass(frozen=True)
class Spells:
    """The lengths of one state's spells (unbroken stays) that were seen to begin and to end."""

    count: int
    observed_mean_hours: float
    modelled_mean_hours: float
    observed_longer: dict[int, float]  # the share that lasts over so many hours
    modelled_longer: dict[int, float]


def held_out(
    series: Series, by_season: bool, by_hour: bool, smoothing: float | None
) -> HeldOut | None:
    """Cross-validate chains: score each day by a fit without every fifth day, itself included.

    A smoothing that is not given is chosen without those days too.
    """
    steps, folds, by_fold = series.steps, series.folds, count_steps(series)
    day = np.unique(series.day[steps], return_inverse=True)[1]
    if not day.any():
        return None
    varying = " and ".join(["season"] * by_season + ["hour"] * by_hour)
    names = ["no memory", "constant", *([f"by {varying}"] if varying else [])]
    chances = np.zeros((len(names), len(steps)))
    for fold in range(len(by_fold)):
        tested, others = folds == fold, np.delete(by_fold, fold, axis=0)
        counts, at = others.sum(axis=0), steps[tested]
        weight = best_smoothing(others, by_season, by_hour) if smoothing is None else smoothing
        models = [independent(counts), estimate(counts, False, False, 0)]
        models.append(estimate(counts, by_season, by_hour, weight))
        for row, matrices in zip(chances, models, strict=False):
            row[tested] = series.chances(matrices, at, series.state[at], series.state[at + 1])
    possible = (chances > 0).all(axis=0)
    day = np.unique(day[possible], return_inverse=True)[1]
    if not day.any():
        return None
    logs = np.log(chances[:, possible])
    scores = [
        ChainScore(name, float(row.mean()), *_mean_by_day(row - logs[1], day))
        for name, row in zip(names, logs, strict=True)
    ]
    return HeldOut(int(day.max()) + 1, len(day), int((~possible).sum()), scores)


def _mean_by_day(values: Floats, day: Longs) -> tuple[float, float]:
    """Return the mean and its 95% half-width, taking days, not transitions, as independent."""
    from scipy.special import stdtrit

    residuals = np.bincount(day, values - values.mean())
    error = residuals.std(ddof=1) * np.sqrt(len(residuals)) / len(values)
    return float(values.mean()), float(stdtrit(len(residuals) - 1, 0.975) * error)


def spells(series: Series, matrices: Floats) -> list[Spells | None]:
    """Return each state's spell lengths: observed, and the chain's from the same start times."""
    last = np.flatnonzero(~series.linked | (series.state != np.roll(series.state, -1)))
    whole = series.linked[last[:-1]] & series.linked[last[1:]]
    starts, lengths = last[:-1][whole] + 1, np.diff(last)[whole]
    return [
        _spells(series, matrices, state, starts[chosen], lengths[chosen])
        if (chosen := series.state[starts] == state).any()
        else None
        for state in range(series.states)
    ]


def _spells(series: Series, matrices: Floats, state: int, starts: Longs, lengths: Longs) -> Spells:
    hours = series.period_minutes / 60
    marks = {mark: mark * 60 // series.period_minutes for mark in SPELL_HOURS}
    stay = series.chances(matrices, np.arange(len(series.state)), state, state)
    usual = float(matrices[..., state, state].mean())  # stands in past the history's end
    stay = np.append(stay, np.full(max(marks.values()), usual))
    remaining = [1 / (1 - usual)]
    for chance in stay[::-1].tolist():
        remaining.append(1 + chance * remaining[-1])
    logs = np.append(0, np.log(np.maximum(stay, 1e-300)).cumsum())
    return Spells(
        len(starts),
        float(lengths.mean() * hours),
        float(np.array(remaining[::-1])[starts].mean() * hours),
        {mark: float((lengths > n).mean()) for mark, n in marks.items()},
        {mark: float(np.exp(logs[starts + n] - logs[starts]).mean()) for mark, n in marks.items()},
    )
