import argparse

from experiments.commands import options
from experiments.comparison.contenders import prepare
from experiments.comparison.who_pays import (
    columns,
    fairness_columns,
    long_hold_warning,
    time_text,
    who_pays,
)
from experiments.display.terminal import labelled_lines, number, table
from experiments.report.controller_table import check_clock, save_controller_table
from ghp_env import GhpError, Instance, files, load_instance
from ghp_env.paths import Paths, path_days
from ghp_env.simulator.flight_log import FlightLog
from ghp_env.simulator.running import Simulation, path_batches
from oracle.budget import Budget
from oracle.evaluation.simulating import run_within
from oracle.evaluation.statistics import are_serial

_LISTED = 6  # held flights named on a path's line
_BYTES_A_FLIGHT, _BYTES_A_PERIOD, _BYTES_A_ROW = 64, 48, 2000  # of a path, its output included


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_instance(parser)
    options.add_policy(parser)
    parser.add_argument("--paths", required=True, metavar="FILE", help="CSV, one path a row")
    parser.add_argument(
        "--table",
        metavar="FILE.csv",
        help="write each flight's scheduled and controlled departure, in local clock time",
    )
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> options.Output:
    instance, budget = (
        load_instance(arguments.instance),
        Budget(**options.solver_options(arguments)),
    )
    paths = options.paths_within(instance, arguments.paths, budget)
    each = _BYTES_A_FLIGHT * len(instance.flights) + _BYTES_A_PERIOD * instance.horizon
    budget.check_room(instance, len(paths) * (each + _BYTES_A_ROW), f"{len(paths):,} paths")
    get_contender = prepare(instance, arguments.policy, budget)
    if arguments.table is not None:
        files.check_writable(arguments.table)
        check_clock(instance)
    contender = get_contender()
    simulation = Simulation(instance, contender.policy, True, FlightLog(instance, len(paths)))
    batches = path_batches(instance, 0, paths=paths)
    stop: BaseException | None = None
    try:
        run_within(simulation, batches, len(paths), budget.labelled(arguments.policy))
    except GhpError as error:
        stop = error
    stop = KeyboardInterrupt() if budget.interrupted else stop
    if stop and not simulation.episodes:
        raise stop
    notes = [contender.note] if contender.note else []
    if stop:
        notes.append(f"stopped early, with {simulation.episodes:,} of {len(paths):,} paths done")
    output = _output(arguments.policy, simulation, paths, "; ".join(notes) or None)
    with options.finished(output):
        if stop:
            raise stop
        if arguments.table is not None:
            save_controller_table(
                instance, simulation.trace().departures, arguments.table, path_days(paths)
            )
    return output


def _output(policy: str, simulation: Simulation, paths: Paths, note: str | None) -> options.Output:
    instance, trace, outcomes = simulation.instance, simulation.trace(), simulation.outcomes()
    results = [
        {"cost": cost, "departures": [None if period < 0 else period for period in departures]}
        for cost, departures in zip(trace.cost.tolist(), trace.departures.tolist(), strict=True)
    ]
    days = path_days(paths)
    for row, result in enumerate(results):
        result |= {"date": str(days.dates[row])} if days else {}
    figures = who_pays(instance, outcomes, simulation.log, are_serial(instance, paths))
    rows = [
        (
            *(path.get("date", row + 1), _held(instance, path["departures"])),
            *(outcomes.ground_delay[row], outcomes.air_delay[row]),
            time_text(outcomes.longest_hold[row], instance.period_minutes),
            *(outcomes.longest_air_queue[row], number(path["cost"])),
        )
        for row, path in enumerate(results)
    ]
    headers = (
        *("day" if days else "path", "held flights (periods late)", "ground delay", "air delay"),
        *("longest hold", "longest air queue", "cost"),
    )
    parts = [
        f"{policy} on {instance.name}. Each figure is exact for its path.",
        table(headers, rows, 2),
        "Who pays, over all these paths:\n"
        + labelled_lines(columns(figures) | fairness_columns(figures)),
        *([f"{policy}: {note}"] if note else []),
    ]
    document = {
        "instance": instance.name,
        "policy": policy,
        "paths": results,
        "who_pays": {"episodes": simulation.episodes, **figures},
        "note": note,
        "warning": long_hold_warning([(policy, figures)]),
    }
    return document, "\n\n".join(parts)


def _held(instance: Instance, departures: list[int | None]) -> str:
    held = [
        f"{flight.id or f'#{index}'} "
        + ("(never left)" if period is None else f"(+{period - flight.departure})")
        for index, (flight, period) in enumerate(zip(instance.flights, departures, strict=True))
        if period != flight.departure
    ]
    more = f" and {len(held) - _LISTED} more" if len(held) > _LISTED else ""
    return ", ".join(held[:_LISTED]) + more or "none"
