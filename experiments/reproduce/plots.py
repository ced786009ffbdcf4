"""The six cases as bar charts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.display.figures import COLOURS, add_legend, panels
from experiments.reproduce.tables import CASES, METHODS, Grid

_BAR = 0.8 / len(METHODS)


def _position(case: str, method: str) -> float:
    return CASES.index(case) + (METHODS.index(method) - (len(METHODS) - 1) / 2) * _BAR


def _bars(axes: Axes, grid: Grid, measure: str, label: str, scale: float = 1.0) -> None:
    for method, colour in zip(METHODS, COLOURS, strict=False):
        heights = [scale * grid[case][method][measure] for case in CASES]
        places = [_position(case, method) for case in CASES]
        axes.bar(places, heights, _BAR, color=colour, label=method)
    axes.set_xticks(np.arange(len(CASES)), CASES)
    axes.set_ylabel(label)


def cost_figure(grid: Grid) -> Figure:
    figure, (cost, excess) = panels(6, 2, width=9)
    _bars(cost, grid, "cost", "expected cost (exact)")
    _bars(excess, grid, "excess_percent", "% above the optimum (exact)")
    printed = [
        (_position(case, method), cell["paper_excess_percent"])
        for case, cells in grid.items()
        for method, cell in cells.items()
        if cell["paper_excess_percent"] is not None
    ]
    excess.plot(
        *zip(*printed, strict=True), "kD", markerfacecolor="white", markersize=4, label="the paper"
    )
    add_legend(figure, *excess.get_legend_handles_labels())
    return figure


def time_figure(grid: Grid) -> Figure:
    figure, (seconds, states) = panels(6, 2, width=9)
    _bars(seconds, grid, "seconds", "milliseconds, with set-up", 1e3)
    _bars(states, grid, "states", "states solved")
    for axes in (seconds, states):
        axes.set_yscale("log")
    add_legend(figure, *states.get_legend_handles_labels())
    return figure
