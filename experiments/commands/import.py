import argparse
import dataclasses
from typing import TYPE_CHECKING

from experiments.commands import airport_options as shared
from ghp_env import Instance, files, save_instance
from ghp_env.airport import import_schedule
from ghp_env.airport.schedules.flight_dates import DATE_CLOCKS
from ghp_env.airport.schedules.layouts import ROLES
from ghp_env.airport.schedules.schedule import DEPARTURE_CLOCKS

if TYPE_CHECKING:  # it loads every solver, which would slow the start
    from experiments.commands.options import Output

_PASSED_ON = (
    "date",
    "window",
    "period_minutes",
    "horizon",
    "initial_state",
    "other_traffic",
    "drop_cancelled",
    "exempt_longer_than",
    "exempt_origins",
    "exempt_foreign",
    "ground_cost",
    "air_cost",
    "max_hold",
    "notice",
    "departure_clock",
    "clock",
    "date_clock",
    "merge_codeshares",
    "factor_column",
    "classes",
    "factors",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The JSON has the rows `read`, `kept` and `skipped` (by reason; each flight of an hourly "
        "count is a row), `notes`, `warnings`, `reading`, `flights`, `exempt`, `before_notice`, "
        "`horizon`, `start` and `period_minutes`."
    )
    add = parser.add_argument
    add(
        "schedule",
        metavar="SCHEDULE",
        help="a BTS, ASPM, Eurocontrol or OpenSky file, or a typed table",
    )
    add("--airport", required=True, metavar="CODE", help="the destination, such as EWR")
    add("--out", required=True, metavar="FILE", help="the instance file to write")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--capacity", metavar="CHAIN", help="a chain file from ghp fit")
    source.add_argument(
        "--rates",
        type=shared.numbers,
        metavar="N,N,N",
        help="landings an hour in visual, marginal and instrument weather, for the default chain",
    )
    add("--date", metavar="YYYY-MM-DD", help="the flight date, if the file has several or none")
    add(
        "--window",
        metavar="07:00-12:00",
        help="the departures to keep, on the airport's clock; its end is excluded, "
        "and may be past midnight",
    )
    add("--period-minutes", type=int, metavar="N", help="default: the chain's, or 15")
    add("--horizon", type=int, metavar="PERIODS", help="default: until the queues have cleared")
    add(
        "--initial-state",
        default="0",
        metavar="STATE",
        help="visual, marginal, instrument or an index (default 0, which is visual)",
    )
    add(
        "--other-traffic",
        type=float,
        default=0.0,
        metavar="N",
        help="landings an hour that the file does not list; taken off every rate",
    )
    add(
        "--drop-cancelled",
        action="store_true",
        help="leave out cancelled flights, or failing such a column, those with no actual times",
    )
    add("--exempt-longer-than", type=float, metavar="MINUTES", help="never hold longer flights")
    add(
        "--exempt-origins",
        type=shared.words,
        default=(),
        metavar="CODE,CODE",
        help="never hold flights from these airports",
    )
    add(
        "--exempt-foreign",
        action="store_true",
        help="never hold flights from other countries; US territories count as the United States",
    )
    add("--max-hold", type=float, metavar="MINUTES", help="the longest hold (default: no limit)")
    add(
        "--notice",
        type=float,
        default=0,
        metavar="MINUTES",
        help="how long before a departure it is settled (default 0)",
    )
    for name, default, steps in (
        ("ground", Instance.ground_cost, "a flight's first, second, ... period"),
        ("air", Instance.air_cost, "the first, second, ... flight in the queue"),
    ):
        about = f"of a flight's period of {name} delay (default {default}); a list prices {steps}"
        about += ", may not fall, and repeats its last price"
        add(
            f"--{name}-cost",
            type=shared.numbers,
            default=default,
            metavar="COST[,COST]",
            help=about,
        )
    add(
        "--factor-column",
        metavar="NAME",
        help="make ground prices follow this column's numbers, such as seats; the mean factor is 1",
    )
    add(
        "--factors",
        metavar="FILE.csv",
        help="take the factors of ground prices from a table with columns like carrier,factor",
    )
    add("--classes", type=int, metavar="N", help="how many factors (for a column, by default 3)")
    shared.add_report(parser, "its arrivals by hour against capacity")
    group = shared.add_file_hints(parser, ROLES)
    shared.add_cancelled_values(group)
    group.add_argument(
        "--merge-codeshares",
        action=argparse.BooleanOptionalAction,
        help="rows with the same origin and times are one flight (default: where a column says so)",
    )
    group.add_argument(
        "--date-clock", choices=DATE_CLOCKS, help="of its dates (default: that of its departures)"
    )
    group.add_argument(
        "--clock", metavar="ZONE", help="of all its times that have no offset: utc or an IANA name"
    )
    group.add_argument(
        "--departure-clock",
        choices=DEPARTURE_CLOCKS,
        default="origin",
        help="whose clock departures are on (default: the origin's, if origins are listed)",
    )


def run(arguments: argparse.Namespace) -> "Output":
    files.check_output(arguments.out, arguments.schedule, arguments.capacity, arguments.factors)
    page = shared.report_page(arguments)
    with shared.noting_warnings() as doubts:
        imported = import_schedule(
            arguments.schedule,
            arguments.airport,
            arguments.rates or arguments.capacity,
            hints=shared.file_hints(arguments, cancelled_values=arguments.cancelled_values),
            **{name: getattr(arguments, name) for name in _PASSED_ON},
        )
    instance = imported.instance
    save_instance(instance, arguments.out)
    flights, exempt = len(instance.flights), sum(flight.exempt for flight in instance.flights)
    document = shared.tally_document(imported.tally) | {"flights": flights, "exempt": exempt}
    document |= {key: getattr(instance, key) for key in ("horizon", "start", "period_minutes")}
    document["before_notice"] = flights - exempt - sum(map(instance.can_hold, instance.flights))
    wrote = (
        f"Wrote {arguments.out}: {flights:,} flights ({exempt:,} exempt), {instance.horizon:,} "
        f"periods of {instance.period_minutes} minutes from {instance.start} at {instance.airport}."
    )
    document |= {"reading": dataclasses.asdict(imported.reading), "warnings": doubts}
    lines = shared.tally_lines(imported.tally)
    if page:
        from experiments.report.readings import schedule_section

        page.write([schedule_section(imported, lines, doubts)])
    return document, "\n\n".join(
        [shared.reading_text(imported.reading), "\n".join([*lines, wrote])]
    )
