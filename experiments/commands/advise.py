import argparse

from experiments.advice.results import Advice
from experiments.advice.running import DEFAULT_TIME_LIMIT, advise
from experiments.advice.status import ROLES
from experiments.advice.text import COLUMNS, advice_text, table_rows
from experiments.commands import airport_options as shared
from experiments.commands.options import (
    Output,
    add_instance,
    add_policy,
    add_solver_options,
    finished,
    solver_options,
)
from experiments.report.controller_table import save_flight_table
from experiments.report.page import Destination
from ghp_env import load_instance, save_instance
from ghp_env.files import check_output

_PASSED_ON = (
    "at",
    "period",
    "state",
    "rate",
    "air_queue",
    "status",
    "clock",
    "forecast",
    "policy",
    "seed",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    time, weather = (parser.add_mutually_exclusive_group(required=True) for _ in range(2))
    time.add_argument("--at", metavar="HH:MM", help="the local time now; it may have a date")
    time.add_argument("--period", type=int, metavar="N", help="the period now, from 0")
    weather.add_argument("--state", type=int, metavar="S", help="the airport's state, from 0")
    weather.add_argument(
        "--rate", type=float, metavar="N", help="landings an hour; the nearest state is taken"
    )
    parser.add_argument(
        "--air-queue",
        type=int,
        default=0,
        metavar="N",
        help="flights still circling after this period's landings (default 0)",
    )
    parser.add_argument(
        "--status",
        metavar="FILE.csv",
        help="the flights that have not kept their schedule, in the columns flight, departed "
        "(a time or a period; empty if waiting) and optionally carrier, ready and cancelled",
    )
    parser.add_argument(
        "--forecast",
        metavar="FILE.csv",
        help="rows with from, until, rate and optionally chance: a cap on the landings an hour, "
        "or the chance of a rate of at most that",
    )
    group = shared.add_file_hints(parser, ROLES)
    group.add_argument(
        "--clock",
        metavar="ZONE",
        help="of the status's times: origin, local (the default), utc or an IANA name",
    )
    shared.add_cancelled_values(group)
    add_policy(parser, default="optimal")
    parser.add_argument("--seed", type=int, default=0, help="of the sampled paths (default 0)")
    parser.add_argument("--table", metavar="FILE.csv", help="write every waiting flight's times")
    parser.add_argument("--report", metavar="FILE.html", help="write one self-contained web page")
    parser.add_argument(
        "--rest",
        metavar="FILE.json",
        help="save the rest of the day, as an INSTANCE for any command",
    )
    add_solver_options(parser, DEFAULT_TIME_LIMIT)


def run(arguments: argparse.Namespace) -> Output:
    day = load_instance(arguments.instance)
    for path in (arguments.table, arguments.report, arguments.rest):
        if path is not None:
            check_output(path, arguments.status, arguments.forecast, arguments.policy)
    report = Destination(arguments.report)
    given = {name: getattr(arguments, name) for name in _PASSED_ON}
    given["hints"] = shared.file_hints(arguments, cancelled_values=arguments.cancelled_values)
    try:
        with shared.noting_warnings() as doubts:
            advice = advise(day, **given, **solver_options(arguments))
    except KeyboardInterrupt as stop:
        if (so_far := getattr(stop, "advice", None)) is not None:
            vars(stop)["finished_output"] = _output(so_far, doubts)
        raise
    output = _output(advice, doubts)
    with finished(output):
        if arguments.table is not None:
            save_flight_table(day, COLUMNS, table_rows(advice), arguments.table)
        if arguments.rest is not None:
            save_instance(advice.situation.rest, arguments.rest)
        if report:
            from experiments.advice.page import advice_section

            report.write([advice_section(advice, doubts)])
    return output


def _output(advice: Advice, doubts: list[str]) -> Output:
    reading = [shared.reading_text(advice.reading)] if advice.reading else []
    return advice.summary() | {"warnings": doubts}, "\n\n".join([*reading, advice_text(advice)])
