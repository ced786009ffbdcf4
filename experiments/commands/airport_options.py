"""Arguments and output that fit, import and paths share."""

import argparse
from collections.abc import Iterable
from typing import Any

from ghp_env.airport import FileHints
from ghp_env.airport.tables.cells import DATE_ORDERS
from ghp_env.airport.tables.tally import Tally
from ghp_env.airport.weather import history, rows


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
        help=f"name a column; may be repeated. Roles: {', '.join(roles)}",
    )
    group.add_argument(
        "--sheet", metavar="NAME", help="the sheet, or the file in an archive, to read"
    )
    group.add_argument("--date-order", choices=DATE_ORDERS, help="how to read 3/4/2021")
    group.add_argument(
        "--time-zone",
        type=_pair,
        action="append",
        default=[],
        metavar="CODE=ZONE",
        help="an airport's zone, such as PFN=America/Chicago; may be repeated",
    )
    return group


def file_hints(arguments: argparse.Namespace) -> FileHints:
    return FileHints(
        columns={role.lower(): name for role, name in arguments.column},
        sheet=arguments.sheet,
        date_order=arguments.date_order,
        time_zones=dict(arguments.time_zone),
    )


def add_history(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "history", metavar="WEATHER", help="METAR reports, or a table of times and arrival rates"
    )
    parser.add_argument(
        "--max-gap",
        type=float,
        default=history.DEFAULT_MAX_GAP,
        metavar="HOURS",
        help="nothing is known between rows further apart (default %(default)g)",
    )
    group = add_file_hints(parser, rows.ROLES)
    group.add_argument("--clock", metavar="ZONE", help="of its times: utc, local or an IANA name")
    group.add_argument(
        "--first-month", metavar="YYYY-MM", help="of the earliest report, if they have no dates"
    )


def history_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in ("max_gap", "clock", "first_month")}
    return given | {"hints": file_hints(arguments)}


def tally_document(tally: Tally) -> dict[str, Any]:
    return {"read": tally.read, "kept": tally.kept, "skipped": tally.skipped, "notes": tally.notes}


def tally_lines(tally: Tally) -> list[str]:
    return [
        f"Read {tally.read:,} rows of {tally.file} and kept {tally.kept:,}.",
        *(f"  Skipped {count:,} {reason}." for reason, count in tally.skipped.items()),
        *tally.notes,
    ]
