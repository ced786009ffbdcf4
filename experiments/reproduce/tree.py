"""The toy example's decision tree."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.display.figures import COLOURS, panels
from ghp_env import States, load_instance
from ghp_env.core.dynamics import advance
from oracle.paper.method import RecursionPolicy

Point = tuple[float, float]


def tree_figure() -> Figure:
    toy = load_instance("toy")
    figure, (axes,) = panels(7.5, width=11)
    axes.set_axis_off()
    axes.set_title(
        "Toy example. Boxes are states: capacity K, ready G, circling W, exact cost-to-go f.\n"
        "Rounded boxes are decisions, with their cost-to-go V. The best ones are blue.",
        fontsize=10,
    )
    _state(axes, RecursionPolicy(toy, "every", 0.0), States.initial(toy), itertools.count(0, -1))
    axes.margins(0.07, 0.04)
    return figure


def _box(axes: Axes, point: Point, text: str, style: str, colour: str) -> None:
    frame = {"boxstyle": style, "facecolor": "white", "edgecolor": colour}
    axes.text(*point, text, ha="center", va="center", fontsize=9, bbox=frame)


def _line(axes: Axes, start: Point, end: Point, **style: Any) -> None:
    axes.plot(*zip(start, end, strict=True), **style)


def _state(axes: Axes, policy: RecursionPolicy, state: States, leaves: Iterator[int]) -> Point:
    """Draw a state with all that follows it, and return its position in the plot."""
    model, period, ready = state.instance.model, int(state.period[0]), int(state.ready[0, 0])
    counts = range(ready + 1) if period < model.horizon else ()
    decisions = [_decision(axes, policy, state, held, leaves) for held in counts]
    height = float(np.mean([point[1] for point, _ in decisions])) if decisions else next(leaves)
    for point, colour in decisions:
        _line(axes, (period, height), point, color=colour)
    label = (
        f"t={period}  K={model.capacity[period, state.weather[0]]}\n"
        f"G={ready}  W={state.air_queue[0]}  f={policy.cost_to_go(state)[0]:.4g}"
    )
    _box(axes, (period, height), label, "square", "black")
    return period, height


def _decision(
    axes: Axes, policy: RecursionPolicy, state: States, held: int, leaves: Iterator[int]
) -> tuple[Point, str]:
    model, holds = state.instance.model, np.array([held], np.int32)
    chances = model.transition[state.period[0], state.weather[0]]
    children = []
    for weather in range(len(chances)):
        child = States.from_rows(state.instance, state.rows)
        advance(model, child.rows[0], holds, weather)
        children.append(_state(axes, policy, child, leaves))
    point = (state.period[0] + 0.45, float(np.mean([height for _, height in children])))
    for end, chance in zip(children, chances, strict=True):
        _line(axes, point, end, color="gray", linestyle=":")
        axes.annotate(
            f"{chance:g}", tuple(np.add(point, end) / 2), fontsize=8, ha="right", va="bottom"
        )
    colour = COLOURS[0] if policy.holds(state)[0, 0] == held else "darkgray"
    label = f"hold {held}\nV={policy.action_cost(state, [holds])[0]:.4g}"
    _box(axes, point, label, "round,pad=0.5", colour)
    return point, colour
