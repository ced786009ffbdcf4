"""Sections as one HTML file that needs no network, and as picture files."""

import base64
import importlib.metadata
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.comparison.results import Comparison
from experiments.display.figures import FORMATS, narrowed, save_figure, write_figure
from experiments.report.exhibits import build_exhibit
from ghp_env import InputError, checks, files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from experiments.report.sections import Section


@dataclass(frozen=True)
class Destination:
    """Where a report goes. It is checked when made, so that a mistake shows before a long run."""

    page: files.FilePath | None
    figures: files.FilePath | None = None
    format: str = "png"

    def __post_init__(self) -> None:
        checks.one_of(self.format, "format", FORMATS)
        if self.figures is not None:
            files.make_folder(self.figures)
        if self.page is not None:
            if Path(self.page).suffix.lower() not in (".html", ".htm"):
                raise InputError(f"{self.page}: a report is a web page. End its name in .html.")
            files.check_writable(self.page)

    def __bool__(self) -> bool:
        return self.page is not None or self.figures is not None

    def write(self, sections: Sequence["Section"]) -> None:
        """Write the page and plots. Sections after the first are folded, their plots numbered."""
        if self.page is not None:
            files.write_text(self.page, _html(sections))
        if self.figures is not None:
            for index, section in enumerate(sections):
                for plot in section.plots:
                    name = f"{index:02}-{plot.name}" if index else plot.name
                    save_figure(plot.figure, Path(self.figures) / f"{name}.{self.format}")


def _embedded(figure: "Figure") -> str:
    content = io.BytesIO()
    write_figure(figure, content, "svg", live_text=True)
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def _html(sections: Sequence["Section"]) -> str:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return templates.get_template("page.html").render(
        sections=sections,
        embedded=_embedded,
        narrowed=narrowed,
        version=importlib.metadata.version("ghp"),
    )


def write_report(
    comparison: Comparison,
    path: files.FilePath | None,
    *,
    figures: files.FilePath | None = None,
    format: str = "png",
) -> None:
    """Write what `compare` returned as one self-contained HTML file.

    Args:
        comparison: Its policies run again on the first paths, to see who waits.
        path: The page, ending in `.html`, or None for the plots alone.
        figures: A folder to put each plot in as well.
        format: The format of those plots: `png`, `pdf` or `svg`.
    """
    from experiments.report.sections import comparison_section

    destination = Destination(path, figures, format)
    exhibits = [build_exhibit(comparison, result) for result in comparison.ran]
    destination.write([comparison_section(comparison.instance.name, comparison, exhibits)])
