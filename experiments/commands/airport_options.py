"""Arguments and output that fit, import and paths share."""

import argparse
import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from experiments.display.terminal import printable
from ghp_env.airport import FileHints
from ghp_env.airport.tables.cells import DATE_ORDERS
from ghp_env.airport.tables.reading import Reading
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather import rows, timeline

if TYPE_CHECKING:
    from experiments.report.page import Destination

_UNUSED_SHOWN = 12
_LONGEST_CELL = 80


def words(text: str) -> list[str]:
    return [word for word in text.split(",") if word.strip()]


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between") from None


def _pair(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not two words joined by =")
    return key, value


def add_file_hints(parser: argparse.ArgumentParser, roles: Iterable[str]) -> Any:
    group = parser.add_argument_group("if the file does not say")
    group.add_argument(
        "--column",
        type=_pair,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help=f"a heading, or a place like #2; may be repeated. Roles: {', '.join(roles)}",
    )
    group.add_argument(
        "--ignore-column",
        action="append",
        default=[],
        metavar="NAME",
        help="give a column no role, and ask nothing about it; may be repeated",
    )
    group.add_argument(
        "--ignore-offsets",
        action="store_true",
        help="the times are local, though they are marked as UTC or with an offset",
    )
    group.add_argument(
        "--sheet", metavar="NAME", help="the sheet, or the file in an archive, to read"
    )
    group.add_argument(
        "--date-order",
        choices=DATE_ORDERS,
        help="how to read 3/4/2021; if nothing settles it, BTS and ASPM files are read month "
        "first, and Eurocontrol's day first, with a warning",
    )
    group.add_argument(
        "--time-format",
        metavar="PATTERN",
        help="how dates or times are spelt, as for strptime: %%d%%b%%Y for 03SEP2024",
    )
    group.add_argument(
        "--time-zone",
        type=_pair,
        action="append",
        default=[],
        metavar="CODE=ZONE",
        help="an airport's zone, such as PFN=America/Chicago; may be repeated",
    )
    return group


def add_cancelled_values(group: Any) -> None:
    group.add_argument(
        "--cancelled-values",
        type=words,
        default=(),
        metavar="WORD,WORD",
        help="the cells of the status column that mean cancelled",
    )


def file_hints(arguments: argparse.Namespace, **more: Any) -> FileHints:
    return FileHints(
        columns={role.lower(): name for role, name in arguments.column},
        sheet=arguments.sheet,
        date_order=arguments.date_order,
        time_zones=dict(arguments.time_zone),
        ignored_columns=arguments.ignore_column,
        ignore_offsets=arguments.ignore_offsets,
        time_format=arguments.time_format,
        **more,
    )


def add_history(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "history", metavar="WEATHER", help="METAR reports, or a table of times and arrival rates"
    )
    parser.add_argument(
        "--max-gap",
        type=float,
        default=timeline.DEFAULT_MAX_GAP,
        metavar="HOURS",
        help="nothing is known between rows further apart (default %(default)g)",
    )
    parser.add_argument(
        "--exclude",
        type=words,
        action="extend",
        default=[],
        metavar="DATE,DATE",
        help="treat these local days as not recorded",
    )
    parser.add_argument(
        "--missing-rate", type=float, metavar="N", help="treat this rate as not recorded"
    )
    group = add_file_hints(parser, rows.ROLES)
    group.add_argument("--clock", metavar="ZONE", help="of its times: utc, local or an IANA name")
    group.add_argument(
        "--first-month", metavar="YYYY-MM", help="of the earliest report, if they have no dates"
    )
    group.add_argument(
        "--rate-minutes",
        type=float,
        metavar="N",
        help="its rates are landings in so many minutes (default: what their heading says, or 60)",
    )


def history_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("max_gap", "clock", "first_month", "exclude", "missing_rate")
    given = {name: getattr(arguments, name) for name in names}
    return given | {"hints": file_hints(arguments, rate_minutes=arguments.rate_minutes)}


def tally_document(tally: Tally) -> dict[str, Any]:
    return {"read": tally.read, "kept": tally.kept, "skipped": tally.skipped, "notes": tally.notes}


def tally_lines(tally: Tally) -> list[str]:
    lines = [
        f"Read {tally.read:,} rows of {tally.file} and kept {tally.kept:,}.",
        *(f"  Skipped {count:,} {reason}." for reason, count in tally.skipped.items()),
        *tally.notes,
    ]
    return list(map(printable, lines))  # they quote the file


def reading_text(reading: Reading) -> str:
    lines = [
        ("Columns", ", ".join(f"{use.role}={_shortened(use.name)}" for use in reading.columns))
    ]
    clocks = [f"{use.role}: {use.clock}" for use in reading.columns if use.clock]
    if clocks:
        lines.append(("Clocks", "; ".join(clocks)))
    if reading.unused:
        lines.append(("Not used", listed(list(map(_shortened, reading.unused)), _UNUSED_SHOWN)))
    for row in reading.rows:
        lines.append((f"Line {row.line}", " | ".join(map(_shortened, row.cells))))
        meaning = (f"{key} {_shortened(text)}" for key, text in row.texts().items() if text)
        lines.append(("  means", ", ".join(meaning)))
    width = max(len(label) for label, _ in lines) + 2
    return "\n".join(f"{label:{width}}{printable(text)}" for label, text in lines)


def _shortened(cell: str) -> str:
    return cell if len(cell) <= _LONGEST_CELL else f"{cell[: _LONGEST_CELL - 3]}..."


def add_report(parser: argparse.ArgumentParser, plot: str) -> None:
    about = f"write a web page that shows how the file was read, and {plot}"
    parser.add_argument("--report", metavar="FILE.html", help=about)


def report_page(arguments: argparse.Namespace) -> "Destination | None":
    if arguments.report is None:
        return None
    from experiments.report.page import Destination  # it loads every solver

    return Destination(arguments.report)


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that collects the warnings raised in the block. They are still shown."""
    noted, show = list[str](), warnings.showwarning

    def note(message: Warning | str, *rest: Any, **named: Any) -> None:
        noted.append(str(message))
        show(message, *rest, **named)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield noted
