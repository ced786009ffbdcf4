"""From a policy's costs on a track's paths to its score."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghp_env import sample_paths
from ghp_env.core.model import Floats
from ghp_env.ladder.references import Rung
from ghp_env.ladder.track import Track
from oracle.evaluation.control_variates import Control, Estimate, controlled_mean
from oracle.evaluation.rare_events import (
    MATTERS,
    MISSED,
    expected_excess_cost,
    largest_sampling_error,
    unheld_costs,
)
from oracle.proof import HALF_WIDTHS, SEES_THE_FUTURE, Contradiction, is_proven
from oracle.scoring.intervals import errors_half_width
from oracle.scoring.results import RungScore, Score, shares_paths, summarised


class RungResult(NamedTuple):
    """A policy on one instance. The last two are None if its cost is exact."""

    rung: Rung
    score: RungScore
    estimate: Estimate | None = None
    unheld: Floats | None = None  # what holding nobody costs on the same paths


def _scored(rung: Rung, cost: float, kind: str, ci95: float) -> RungScore:
    values = rung.lower_bound, rung.cost, rung.no_hold or 0.0, rung.sha256
    return RungScore(rung.name, cost, kind, ci95, *values)


def exact_result(rung: Rung, cost: float) -> RungResult:
    """Return the result of an exact cost. One below the bound raises `Contradiction`."""
    is_proven(cost, rung.lower_bound)
    return RungResult(rung, _scored(rung, cost, "exact", 0.0))


def rung_controls(track: Track, place: int) -> tuple[Control, Control]:
    """Return two control variates: the path costs of the best known policy and of `no-hold`."""
    rung, best = track.rungs[place], track.path_costs[place]
    paths = sample_paths(rung.instance, len(best), rung.paths_seed)
    unheld = Control(unheld_costs(rung.instance.model, paths), rung.no_hold or 0.0)
    return Control(best, rung.cost, rung.ci95), unheld


def estimated_result(
    track: Track, rung: Rung, costs: Floats, controls: Sequence[Control]
) -> RungResult:
    """Return the result of a policy's costs on the first of a rung's paths.

    Where the paths cannot tell, the policy is taken to move with the control nearest to it. A fit
    has a bias of the order 1 / paths, which a mean over many instances keeps while its interval
    shrinks. So the fit leaves each path out in turn. On the ladder's small splits it does not: the
    bias is slight beside their intervals, and published figures should repeat.
    """
    nearest = np.argmin([np.linalg.norm(costs - each.values[: len(costs)]) for each in controls])
    found = controlled_mean(
        costs,
        controls,
        fit=True,
        prior_weights=np.eye(len(controls))[nearest],
        leave_one_out=not shares_paths(track.split, track.sha256),
        rare_size=0.0,
    )
    ci95 = max(found.ci95, rung.lower_bound - found.cost)  # the true cost is at least the bound
    unheld = controls[1].values[: len(costs)]
    return RungResult(rung, _scored(rung, found.cost, "estimate", ci95), found, unheld)


def track_score(
    track: Track, results: Sequence[RungResult], episodes: int, deterministic: bool | None
) -> Score:
    """Return the score of one result for each instance.

    Raises `Contradiction` if it lies farther below the bounds than sampling noise explains.
    """
    shared = shares_paths(track.split, track.sha256)
    errors, inherited = np.zeros((len(results), episodes)), np.zeros(len(results))
    for place, (rung, _, found, _) in enumerate(results):
        if found:
            points = 100 / (len(results) * rung.lower_bound)
            errors[place], inherited[place] = points * found.errors, points * found.inherited
    # Sampling noise that instances share adds up. So does that of the best known costs.
    pooled = errors.sum(axis=0) if shared else errors.ravel()
    from_controls = inherited.sum() if shared else np.linalg.norm(inherited)
    paths_ci95 = math.hypot(errors_half_width(pooled, len(pooled)), from_controls)
    result = summarised(
        [each.score for each in results],
        track.name,
        track.split,
        episodes,
        paths_ci95,
        track.sha256,
        deterministic=deterministic,
        warning=_rare_event_warning(results, paths_ci95),
        path_errors=tuple(pooled.tolist()) if shared else None,
    )
    if (shortfall := -result.percent_above - HALF_WIDTHS * paths_ci95) > 1e-6:
        errors_allowed = [
            100 * largest_sampling_error(r.instance, episodes) / r.lower_bound for r, *_ in results
        ]
        if shortfall > (sum(errors_allowed) if shared else max(errors_allowed)) / len(
            errors_allowed
        ):
            raise Contradiction(
                f"the policy's costs lie {-result.percent_above:.3g}% below the proven bounds of "
                f"{track.name}. {SEES_THE_FUTURE}"
            )
    return result


def _rare_event_warning(results: Sequence[RungResult], paths_ci95: float) -> str | None:
    """Return a warning if much of the witness's cost lies beyond the worst path of any instance.

    What one instance's few paths lack, another's have too much of. So a path counts as missed only
    if it is farther from its instance's mean, in percent, than every path that was run.
    """
    ran = [(each.rung, each.unheld) for each in results if each.unheld is not None]
    if not ran:
        return None
    farthest = max((unheld.max() - rung.no_hold) / rung.lower_bound for rung, unheld in ran)
    missed = {}
    for rung, _ in ran:
        (excess,) = expected_excess_cost(
            rung.instance, [rung.no_hold + farthest * rung.lower_bound]
        )
        missed[rung.name] = 100 * excess / (len(results) * rung.lower_bound)
    if sum(missed.values()) <= max(paths_ci95, 100 * MATTERS):
        return None
    return (
        f"{MISSED}, so the intervals may be far too narrow. For a policy that holds nobody, paths "
        f"worse than any that were run add {sum(missed.values()):.2g} points, most of all on "
        f"{max(missed, key=missed.__getitem__)}. Score on more paths."
    )
