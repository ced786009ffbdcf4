"""A run's learning curve, with the optimum or the lower bound drawn on it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.specialist.selection import selection_costs
from agents.storage.record import AgentRecord
from experiments.comparison.agent_gap import AgentGap
from experiments.display.figures import COLOURS, panels
from oracle import Solution

_MARKS = COLOURS[1], COLOURS[4], COLOURS[2]


def curve_figure(
    record: AgentRecord,
    result: AgentGap | None,
    best: Solution | None,
    marks: Mapping[str, float] | None = None,
) -> Figure:
    """Return the curve, with a level line for each of the `marks`: other policies, by label."""
    figure, (axes,) = panels(5, width=8)
    steps, means, spreads = np.array([(p.steps, p.mean, p.ci95) for p in record.curve]).T
    axes.fill_between(steps, means - spreads, means + spreads, color=COLOURS[0], alpha=0.15, lw=0)
    where = f"{record.validation} instances" if record.track else "selection paths"
    axes.plot(steps, means, ".-", color=COLOURS[0], label=f"agent on the {where} (95% band)")
    for colour, (name, level) in zip(_MARKS, (marks or {}).items(), strict=False):
        axes.axhline(level, color=colour, ls="--", label=name)
    if result:
        _draw_gap(axes, record, result, best)
    plan, name = record.plan, record.subject
    title = f"{plan.algo} ({plan.action}) on {name}, seed {plan.seed}"
    axes.set_title(title, parse_math=False)
    shown = "expected cost" if result else "cost, % of the untrained agent's"
    axes.set(xlabel="env steps", ylabel=shown, xlim=(0, None))
    if record.track:
        axes.set(ylabel="% above the proven bound", ylim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure


def _draw_gap(axes: Axes, record: AgentRecord, result: AgentGap, best: Solution | None) -> None:
    figures = result.lines()
    if best and result.optimum is not None:
        axes.axhline(result.optimum, color=COLOURS[2], label=f"optimum: {figures['optimum']}")
        # This line shows the sampling noise of the selection paths.
        same_paths = selection_costs(best.policy, record.plan.seed).mean()
        axes.axhline(
            same_paths, color=COLOURS[2], ls=":", label="optimal policy on the selection paths"
        )
    elif result.lower_bound is not None:
        label = f"lower bound: {figures['lower bound']}"
        axes.axhline(result.lower_bound, color=COLOURS[2], ls="--", label=label)
    point, label = (record.kept.steps, result.cost), f"saved agent: {figures['cost']}"
    axes.errorbar(*point, result.ci95 or None, fmt="D", color=COLOURS[3], label=label)
