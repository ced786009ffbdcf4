"""A state as text or as a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env import checks
from ghp_env.instance import group_labels
from ghp_env.states import States

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}
_WIDTH, _HEIGHT, _MARGIN = 640, 400, 16


def check_render_mode(mode: str | None) -> str | None:
    return (
        mode
        if mode is None
        else checks.one_of(mode, "render_mode", RENDER_METADATA["render_modes"])
    )


def render(states: States, row: int, mode: str | None) -> str | NDArray[np.uint8] | None:
    if mode is None:
        return None
    return _text(states, row) if mode == "ansi" else _picture(states, row)


def _capacity(states: States, row: int) -> int:
    levels = states.instance.capacity.levels
    return int((levels if levels.ndim == 1 else levels[states.period[row]])[states.weather[row]])


def _headline(states: States, row: int) -> str:
    return (
        f"period {states.period[row]} of {states.instance.horizon}   "
        f"airport state {states.weather[row]}   capacity {_capacity(states, row)}   "
        f"circling {states.air_queue[row]}"
    )


def _text(states: States, row: int) -> str:
    def listed(labels: Any, counts: Any) -> str:
        pairs = zip(labels, counts, strict=False)
        return "  ".join(f"{label}:{count}" for label, count in pairs if count) or "none"

    later = range(states.period[row] + 1, states.instance.horizon + 1)
    return (
        f"{_headline(states, row)}\n"
        f"ready (duration:flights)  {listed(group_labels(states.instance), states.ready[row])}\n"
        f"inbound (period:flights)  {listed(later, states.inbound[row])}\n"
    )


def _picture(states: States, row: int) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    pen.text((_MARGIN, 8), _headline(states, row), "black", font_size=16)
    capacity = _capacity(states, row)
    airborne = np.r_[states.air_queue[row], states.inbound[row]]
    ready = np.zeros(len(airborne), int)
    np.add.at(ready, np.minimum(states.instance.model.durations, len(ready) - 1), states.ready[row])
    top = max(1, int(states.instance.model.capacity.max()), capacity, (airborne + ready).max())
    floor, width = _HEIGHT - 44, (_WIDTH - 2 * _MARGIN) / len(airborne)
    scale = (floor - 70) / top
    for ahead, (flying, waiting) in enumerate(zip(airborne, ready, strict=True)):
        left = _MARGIN + ahead * width
        bars = (
            (0, flying, "#0072b2" if ahead else "#d55e00"),
            (flying, flying + waiting, "#e69f00"),
        )
        for low, high, colour in bars:
            if high > low:
                pen.rectangle(
                    (left, floor - high * scale, left + 0.85 * width, floor - low * scale), colour
                )
        if ahead % (1 + len(airborne) // 28) == 0:
            pen.text((left + 0.42 * width, floor + 4), str(ahead), "black", anchor="ma")
    for level, colour in ((0, "gray"), (capacity, "black")):
        pen.line((_MARGIN, floor - level * scale, _WIDTH - _MARGIN, floor - level * scale), colour)
    pen.text((_WIDTH / 2, floor + 20), "periods until arrival", "black", anchor="ma", font_size=13)
    legend = {"circling": "#d55e00", "inbound": "#0072b2", "ready to leave": "#e69f00"}
    for place, (label, colour) in enumerate((legend | {"line: capacity now": "black"}).items()):
        pen.text((_MARGIN + 120 * place, 36), label, colour, font_size=14)
    return np.array(image)
