"""What all plots share. Figures are built without pyplot, so they need no screen."""

import copy
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from ghp_env import checks
from ghp_env.files import FilePath, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#f0e442")
FORMATS = ("png", "pdf", "svg")
WIDTH = 7.5  # inches
_MARKERS = "osD^vPX"
_MAX_LABEL = 44  # characters
_LEGEND_CHARACTERS_AN_INCH = 14
_NARROW_INCHES, _NARROW_TICK, _NARROW_TITLE = 4.4, 16, 30  # the last two in characters
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def panels(
    height: float, rows: int = 1, columns: int = 1, width: float = WIDTH, sharey: bool = False
) -> tuple["Figure", list[Any]]:
    """Return a new figure and its axes, which have no frame at the top and the right."""
    figure = new_figure(width, height)
    for axes in figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
    return figure, figure.axes


def series_style(index: int, joined: bool = False) -> dict[str, Any]:
    colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
    line = {"linestyle": "-", "linewidth": 1, "markersize": 4} if joined else {"linestyle": "none"}
    return {"color": colour, "marker": marker, **line}


def label(text: str) -> str:
    """Return a user's text for a plot: shortened in the middle, and never read as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > _MAX_LABEL:
        text = f"{text[: _MAX_LABEL // 2 - 1]}…{text[-_MAX_LABEL // 2 :]}"
    return text.replace("$", r"\$")


def add_legend(figure: "Figure", handles: Iterable[Any], names: Iterable[str]) -> None:
    """Add a legend above the axes, in as many columns as fit."""
    _add_legend(figure, [*handles], [label(name) for name in names])


def _add_legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str]) -> None:
    room = figure.get_figwidth() * _LEGEND_CHARACTERS_AN_INCH
    widths = sorted((len(text) + 7 for text in labels), reverse=True)
    columns = max(1, sum(sum(widths[: count + 1]) <= room for count in range(len(widths))))
    # The texts are set afterwards, because a legend drops names that start with an underscore.
    legend = figure.legend(
        handles,
        ["-"] * len(labels),
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    for text, name in zip(legend.get_texts(), labels, strict=True):
        text.set_text(name)


def narrowed(figure: "Figure") -> "Figure":
    """Return a narrow copy of a figure, which a phone can show without shrinking its letters."""
    figure = copy.deepcopy(figure)
    figure.set_figwidth(_NARROW_INCHES)
    legends, figure.legends = figure.legends, []
    for legend in legends:
        labels = [text.get_text() for text in legend.get_texts()]
        _add_legend(figure, legend.legend_handles, labels)
        figure.set_figheight(figure.get_figheight() + 0.1 * len(labels))
    for axes in figure.axes:
        axes.set_xlabel(textwrap.fill(axes.get_xlabel(), _NARROW_TITLE))
        if axes.yaxis_inverted():  # a row for each name
            names = [textwrap.wrap(t.get_text(), _NARROW_TICK) for t in axes.get_yticklabels()]
            axes.set_yticks(axes.get_yticks(), ["\n".join(lines) for lines in names], fontsize=9)
            more = sum(len(lines) - 1 for lines in names)
            figure.set_figheight(figure.get_figheight() + 0.15 * (1 + more))
            axes.locator_params(axis="x", nbins=4)
    return figure


def write_figure(figure: "Figure", file: BinaryIO, ending: str, live_text: bool = False) -> None:
    """Write a figure, always as the same bytes. With `live_text`, an SVG keeps its text as text."""
    import matplotlib

    # Journals ask for TrueType (42) fonts, not Type 3.
    settings: Any = {"pdf.fonttype": 42, "svg.hashsalt": "ghp"}
    settings["svg.fonttype"] = "none" if live_text else "path"
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        if live_text:
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=ending, metadata=_NO_DATE.get(ending))


def save_figure(figure: "Figure", path: FilePath) -> None:
    ending = checks.one_of(Path(path).suffix[1:].lower(), f"{path}: the file's ending", FORMATS)
    with atomic_write(path) as file:
        write_figure(figure, file, ending)
