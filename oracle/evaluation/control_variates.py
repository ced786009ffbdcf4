"""The one estimator of an expected cost: a mean over paths, with control variates.

A *control* is a number on each path that moves with the path's cost, and whose mean `m` is known.
For any weights `w`,

    cost - sum(w * (control - m))

has the cost's own mean, and with good weights it varies far less. Every narrow interval in this
project comes from such controls:

- another policy's cost on the same path, which makes a paired estimate;
- the cost less what its decisions lose against the optimum, whose mean is the optimum;
- the path's capacities, and the queue that they would build if nobody were held;
- a martingale control variate, built from the cuts of `optimal`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import off_the_clock
from ghp_env.core.model import Floats, Ints
from ghp_env.core.unheld import backlog, excess_in_reach, scheduled_arrivals
from ghp_env.instance import Instance

_SPANS = 8  # parts of the horizon, each with its own controls
_UNSEEN = 3  # what n paths never showed has, with 95% confidence, a chance below 3 / n


class Control(NamedTuple):
    """A control variate. `ci95` is the half-width of `mean`, if other paths estimated that."""

    values: Floats
    mean: float = 0.0
    ci95: float = 0.0


class Estimate(NamedTuple):
    cost: float
    ci95: float  # the half-width of its 95% interval
    errors: Floats  # each path's part in the sampling error: their norm is the standard error
    degrees: int  # of freedom
    inherited: float  # the part of `ci95` that comes from the controls' own means


def controlled_mean(
    costs: Floats,
    controls: Sequence[Control] = (),
    *,
    fit: bool = False,
    prior_weights: Floats | None = None,
    leave_one_out: bool = False,
    rare_size: float | None = None,
) -> Estimate:
    """Estimate the mean cost with control variates, on the first paths that all of them cover.

    Args:
        costs: One for each path. It takes two more paths than weights.
        fit: Find the weights by least squares on these paths. Otherwise each is 1.
        prior_weights: Weights that count in the fit as one more path, spread as all the controls'
            values are. Where the weather seldom changes, a few paths may be all alike and fix no
            weights.
        leave_one_out: Fit each path's weights on the other paths alone, so that there is no bias.
        rare_size: Widen the interval by rare values that the paths may have missed. They are taken
            to be as large as those seen, and at least this. A good agent errs seldom, and
            Student's interval alone is far too narrow for a sample with few errors.
    """
    with off_the_clock():
        from scipy.special import stdtrit

    count = min([len(costs), *(len(control.values) for control in controls)])
    values = np.reshape([control.values[:count] for control in controls], (-1, count)).T
    means = np.array([control.mean for control in controls])
    costs, degrees = costs[:count], count - 1 - fit * len(controls)
    plain = 1 / math.sqrt(count * max(1, count - 1))
    if fit:
        design, targets = np.column_stack((np.ones(count), values - means)), costs
        if prior_weights is not None:
            spread = np.column_stack([control.values - control.mean for control in controls])
            root = np.linalg.qr(spread / math.sqrt(len(spread)), mode="r")
            design = np.vstack((design, np.pad(root, ((0, 0), (1, 0)))))
            targets = np.concatenate((costs, root @ prior_weights))
        solver = np.linalg.pinv(design)
        coefficients = solver @ targets
        weights = coefficients[1:]
        # Costly paths also scatter most, so each path estimates its own variance (HC3).
        unexplained = np.maximum(1 - np.einsum("ij,ji->i", design, solver), 1e-6)
        influence = (solver[0] / unexplained)[:count]
    else:
        weights, influence = np.ones(len(controls)), plain
    adjusted = costs - values @ weights
    if fit and leave_one_out:
        # Without a path, the weights change by its column of `solver` times its own residual.
        changes = (solver[1:] * (targets - design @ coefficients) / unexplained).T[:count]
        adjusted, influence = adjusted + (changes * (values - means)).sum(axis=1), plain
    errors = influence * (adjusted - adjusted.mean())
    width = float(stdtrit(max(1, degrees), 0.975) * np.linalg.norm(errors))
    if rare_size is not None:
        sizes = abs(adjusted - np.median(adjusted))
        width += _UNSEEN * max(float(sizes @ sizes / (sizes.sum() or 1)), rare_size) / count
    inherited = float(np.linalg.norm(weights * [control.ci95 for control in controls]))
    cost, ci95 = float(adjusted.mean() + means @ weights), math.hypot(width, inherited)
    return Estimate(cost, ci95, errors, degrees, inherited)


def narrowest(costs: Floats, controls: Mapping[str, Control]) -> tuple[str, Estimate]:
    """Return the plain `mean`, or else the one control that gives a narrower interval, by name.

    The plain mean has Student's interval, as it has wherever else it is shown.
    """
    size = float(costs.std()) or max((control.mean for control in controls.values()), default=0.0)
    choices = {"mean": [], **{name: [c] for name, c in controls.items() if len(c.values) > 1}}
    found = {name: controlled_mean(costs, used, rare_size=size) for name, used in choices.items()}
    name = min(found, key=lambda name: found[name].ci95)
    return name, found[name] if choices[name] else controlled_mean(costs)


class Controls:
    """Control variates from a path's capacity, and from its air queue if nobody were held."""

    def __init__(self, instance: Instance) -> None:
        model, initial = instance.model, instance.capacity.initial_state
        self._capacity, self._arrivals = model.capacity, scheduled_arrivals(model)
        # A queue passes the mark -K by its own length plus the capacity K.
        marks = model.capacity[..., None] * np.array([-1, 0, 0, 2]) + [0, 0, 1, 0]
        self._means = excess_in_reach(model, self._arrivals, initial, marks)
        spans = np.arange(model.horizon) * _SPANS // model.horizon
        self._starts = 1 + np.unique(spans, return_index=True)[1]

    def centred(self, paths: Ints) -> Floats:
        """Return the controls as [path, control], each with the mean 0 under the chain."""
        if self._means is None:
            return np.zeros((len(paths), 0))
        capacity = self._capacity[np.arange(paths.shape[1]), paths]
        queue = backlog(self._arrivals - capacity)
        seen = (capacity, queue, np.minimum(queue, 1), np.minimum(queue, 2 * capacity))
        with_capacity, whole, past_one, past_two_periods = self._means.T
        means = (with_capacity - whole, whole, whole - past_one, whole - past_two_periods)
        return np.hstack(
            [np.add.reduceat(a - b, self._starts, 1) for a, b in zip(seen, means, strict=True)]
        )
