"""How a method's bound and its policy's cost moved over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.display.figures import COLOURS, add_legend, label, panels

History = Sequence[Mapping[str, Any]]  # as in `Solution.details["history"]`
_SHOWN_GAPS = 6  # the axis's margin, in final gaps: early values are too far off to show


def history_figure(histories: Mapping[str, History]) -> Figure:
    """Return a plot of the bound and the cost against solving time, with a panel for each name."""
    figure, stacked = panels(0.7 + 2.4 * len(histories), len(histories))
    for axes, (name, history) in zip(stacked, histories.items(), strict=True):
        keys = ("seconds", "lower_bound", "cost", "ci95")
        seconds, bound, cost, ci95 = np.array([[*map(p.get, keys)] for p in history], float).T
        ci95 = np.nan_to_num(ci95)
        style: dict[str, Any] = {"drawstyle": "steps-post", "marker": ".", "markersize": 4}
        drawn = {
            "policy's cost": axes.plot(seconds, cost, color=COLOURS[0], **style)[0],
            "its 95% interval": axes.fill_between(
                seconds, cost - ci95, cost + ci95, step="post", color=COLOURS[0], alpha=0.2, lw=0
            ),
            "proven lower bound": axes.plot(seconds, bound, color=COLOURS[2], **style)[0],
        }
        if (gap := cost[-1] + ci95[-1] - bound[-1]) > 0:
            low, high = axes.get_ylim()
            reach = _SHOWN_GAPS * gap
            axes.set_ylim(max(low, bound[-1] - reach), min(high, cost[-1] + reach))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set(xlabel="seconds of solving", ylabel="expected cost", xlim=(0, None))
        axes.set_title(label(name), fontsize=10)
    add_legend(figure, drawn.values(), drawn)
    return figure
