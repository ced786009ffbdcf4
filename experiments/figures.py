"""What all plots share. Figures are built without pyplot, so they need no screen."""

from pathlib import Path

from matplotlib.figure import Figure

from ghp_env import checks
from ghp_env.files import FilePath, atomic_write

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#f0e442")
FORMATS = ("png", "pdf", "svg")


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def save_figure(figure: Figure, path: FilePath) -> None:
    ending = checks.one_of(Path(path).suffix[1:].lower(), f"{path}: the file's ending", FORMATS)
    with atomic_write(path) as file:
        figure.savefig(file, format=ending)
