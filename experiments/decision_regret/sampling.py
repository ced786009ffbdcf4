"""Regret by period, estimated on sampled paths against a reference policy.

Let `J(t)` be the cost if the policy acts before period `t`, and the reference from then on. So
`J(0)` is the reference's cost, `J(horizon)` is the policy's, and

    regret(t) = J(t + 1) - J(t)

sums to their gap. If the reference knows its exact cost-to-go, that gives each decision's loss.
Otherwise the reference takes over in every period of every path, in that path's weather.
"""

import contextlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from experiments.decision_regret.by_decision import JSON_VERSION, MISTAKES, mistakes_of
from ghp_env import BudgetExceeded, Instance, Policy, States, sample_paths
from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, PERIOD, advance
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.policy import decide
from ghp_env.states import distinct_rows
from oracle.budget import Budget
from oracle.evaluation.control_variates import controlled_mean
from oracle.evaluation.rare_events import RareEventCheck
from oracle.measuring.controls import LossCounter, knows_losses
from oracle.solution import Solution

_FIRST_BATCH, _BATCH_CELLS = 8, 2**15  # paths; paths x periods


class Decisions(NamedTuple):
    """The decisions in a policy's episodes. All fields but `costs` are [path, period]."""

    costs: Floats
    regrets: Floats
    weathers: Ints
    mistakes: Longs  # a place in `MISTAKES`


@kernel
def _pass_period(model: Model, rows: Ints, holds: Ints, weathers: Ints, bills: Floats) -> None:
    for row in range(len(rows)):
        bills[row] = ground_bill(model, rows[row, PERIOD], holds[row])
        advance(model, rows[row], holds[row], weathers[row])
        bills[row] += air_bill(model, rows[row, AIR])


def _bills(model: Model, rows: Ints, holds: Ints, weathers: Ints) -> Floats:
    """Move the states on by a period, and return what that costs in each."""
    _pass_period(model, rows, holds, np.ascontiguousarray(weathers), bills := np.empty(len(rows)))
    return bills


def _holds_in(policy: Policy, rows: Ints) -> Ints:
    """Return a memoryless policy's holds, asking it once about each distinct state."""
    distinct, place, _ = distinct_rows(rows)
    states = States(policy.instance, rows[distinct], np.empty((len(distinct), 0)))
    return decide(policy, states)[place]


class _Takeovers:
    """The reference's runs, one from each period of each path. Runs that meet go on as one."""

    def __init__(self, reference: Policy, paths: Ints) -> None:
        self._reference, self._paths, horizon = reference, paths, reference.instance.horizon
        self._rows = States.initial(reference.instance).rows[:0]  # of the runs
        self._path_of = np.empty(0, np.int32)
        self._run_of = np.zeros((len(paths), horizon), np.int64)  # by the period in which it began
        self.costs = np.zeros((len(paths), horizon))  # indexed likewise: each run's cost so far

    def step(self, period: int, rows: Ints) -> Ints:
        """Start runs from `rows`, advance all runs by a period, and return the holds in `rows`."""
        count, begun = len(rows), slice(period + 1)
        self._run_of[:, period] = len(self._rows) + np.arange(count)
        rows = np.vstack((self._rows, rows))
        path_of = np.r_[self._path_of, np.arange(count, dtype=np.int32)]
        distinct, place, _ = distinct_rows(np.column_stack((path_of, rows)))
        self._rows, self._path_of = rows[distinct], path_of[distinct]
        self._run_of[:, begun] = place[self._run_of[:, begun]]
        holds, weathers = _holds_in(self._reference, self._rows), self._paths[:, period + 1]
        bills = _bills(self._reference.instance.model, self._rows, holds, weathers[self._path_of])
        self.costs[:, begun] += bills[self._run_of[:, begun]]
        return holds[self._run_of[:, period]]


def _played(policy: Policy, best: Solution, paths: Ints, budget: Budget) -> Decisions:
    instance, shape = best.policy.instance, (len(paths), best.policy.instance.horizon)
    acting, states = policy._along(paths), States.initial(instance, len(paths), policy.memory_size)
    pricing = LossCounter(policy, best, budget) if knows_losses(best) else None
    takeovers = _Takeovers(best.policy, paths)
    bills, losses, mistakes = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64)
    for period in range(instance.horizon):
        holds = decide(acting, states)
        if pricing:
            losses[:, period] = pricing.losses_of(states.rows, holds, budget)
            others = _holds_in(best.policy, states.rows)
        else:
            others = takeovers.step(period, states.rows)
        mistakes[:, period] = mistakes_of(holds, others)
        bills[:, period] = _bills(instance.model, states.rows, holds, paths[:, period + 1])
    if not pricing:  # J(t) is what the policy paid before t, and the reference since
        since = np.pad(takeovers.costs, ((0, 0), (0, 1)))
        losses = bills + np.diff(since, axis=1)
    return Decisions(bills.sum(axis=1), losses, paths[:, :-1], mistakes)


def sampled_decisions(
    policy: Policy, best: Solution, episodes: int, seed: int, budget: Budget
) -> Decisions | None:
    """Return the decisions on as many paths as time allows, or None if that is fewer than two.

    Ctrl-C ends it too, and sets `budget.interrupted`.
    """
    instance, done, size = best.policy.instance, 0, _FIRST_BATCH
    parts: list[Decisions] = []
    with contextlib.suppress(BudgetExceeded), policy._around_a_run():
        try:
            while (size := min(size, episodes - done)) > 0:
                budget.report(f"{done:,} of {episodes:,} episodes")
                paths, began = sample_paths(instance, size, seed, first=done), budget.elapsed
                parts.append(_played(policy, best, paths, budget))
                done, seconds = done + size, max(1e-9, budget.elapsed - began)
                in_time = 0.8 * size * budget.remaining / seconds
                size = int(
                    min(2 * size, max(_FIRST_BATCH, _BATCH_CELLS // instance.horizon), in_time)
                )
        except KeyboardInterrupt:
            budget.interrupted = True
    return Decisions(*map(np.concatenate, zip(*parts, strict=True))) if done > 1 else None


class Shares(NamedTuple):
    """Means over the episodes, and the half-widths of their 95% intervals."""

    means: list[float]
    ci95: list[float]


def _shares(by_episode: Floats) -> Shares:
    """Return each column's mean, with an interval that allows for rare mistakes like those seen."""
    found = [controlled_mean(column, rare_size=0.0) for column in by_episode.T]
    return Shares([each.cost for each in found], [each.ci95 for each in found])


@dataclass(frozen=True, eq=False)
class EstimatedRegret:
    """An estimated split of a policy's gap, with 95% half-widths. Call `summary()` for JSON.

    Attributes:
        against: `optimum` if that is proven, or else `best known`: the policy of `optimal`.
        gap: The policy's cost less the reference's. Each of the three splits sums to it.
        by_weather: By the airport state in which a decision was taken.
        by_mistake: By whether the policy held fewer flights than the reference would in that
            state, as many, or more.
        warning: Why the intervals may not hold, or None.
    """

    instance: Instance
    policy: str
    against: str
    episodes: int
    cost: float
    ci95: float
    reference_cost: float
    lower_bound: float | None
    gap: float
    gap_ci95: float
    by_period: Shares
    by_weather: Shares
    by_mistake: Shares
    warning: str | None

    @property
    def optimum(self) -> float | None:
        return self.reference_cost if self.against == "optimum" else None

    def summary(self) -> dict[str, Any]:
        """Return a dict for JSON, with an exact result's keys too. Those on states are empty."""
        figures = {"version": JSON_VERSION, **vars(self), "instance": self.instance.name}
        for name in ("by_period", "by_weather"):
            figures[name], figures[f"{name}_ci95"] = getattr(self, name)
        figures["by_mistake"], figures["by_mistake_ci95"] = (
            dict(zip(MISTAKES, values, strict=True)) for values in self.by_mistake
        )
        empty = dict.fromkeys(("gap_at_least", "states", "other_states"))
        return figures | empty | {"kind": "estimate", "optimum": self.optimum, "worst": []}


def estimated_figures(best: Solution, found: Decisions, seed: int) -> dict[str, Any]:
    """Return the fields of `EstimatedRegret`, from `against` on."""
    instance, gaps = best.policy.instance, found.regrets.sum(axis=1)
    gap = controlled_mean(gaps, rare_size=float(found.costs.std()) or best.cost)  # as `measure`

    def split_by(kinds: Any, count: int) -> Shares:
        columns = [(found.regrets * (kinds == kind)).sum(axis=1) for kind in range(count)]
        return _shares(np.column_stack(columns))

    return {
        "against": "optimum" if best.is_optimal() else "best known",
        "episodes": len(gaps),
        "cost": best.cost + gap.cost,
        "ci95": float(np.hypot(gap.ci95, best.ci95)),
        "reference_cost": best.cost,
        "lower_bound": best.lower_bound,
        "gap": gap.cost,
        "gap_ci95": gap.ci95,
        "by_period": _shares(found.regrets),
        "by_weather": split_by(found.weathers, instance.capacity.states),
        "by_mistake": split_by(found.mistakes, len(MISTAKES)),
        "warning": RareEventCheck(instance, len(gaps), seed).warning(gap.ci95),
    }
