import argparse

from experiments.commands import options
from experiments.comparison.contenders import prepare
from experiments.display.terminal import number, table
from experiments.report.controller_table import check_clock, save_controller_table
from ghp_env import Instance, files, load_instance, load_paths, replay
from oracle.budget import Budget

_LISTED = 6  # held flights named on a path's line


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
    instance = load_instance(arguments.instance)
    paths = load_paths(instance, arguments.paths)
    if arguments.table is not None:
        files.check_output(arguments.table, arguments.instance, arguments.paths, arguments.policy)
        check_clock(instance)
    budget = Budget(**options.solver_options(arguments))
    contender = prepare(instance, arguments.policy, budget)()
    trace = replay(instance, contender.policy, paths)
    if arguments.table is not None:
        save_controller_table(instance, trace.departures, arguments.table)
    results = [
        {"cost": cost, "departures": [None if period < 0 else period for period in departures]}
        for cost, departures in zip(trace.cost.tolist(), trace.departures.tolist(), strict=True)
    ]
    ground, air = trace.ground_queue.sum(axis=1), trace.air_queue.sum(axis=1)
    rows = [
        (row + 1, _held(instance, path["departures"]), ground[row], air[row], number(path["cost"]))
        for row, path in enumerate(results)
    ]
    headers = ("path", "held flights (periods late)", "ground delay", "air delay", "cost")
    title = f"{arguments.policy} on {instance.name}. Each figure is exact for its path."
    text = f"{title}\n\n{table(headers, rows, 2)}"
    return {"instance": instance.name, "policy": arguments.policy, "paths": results}, text


def _held(instance: Instance, departures: list[int | None]) -> str:
    held = [
        f"{flight.id or f'#{index}'} "
        + ("(never left)" if period is None else f"(+{period - flight.departure})")
        for index, (flight, period) in enumerate(zip(instance.flights, departures, strict=True))
        if period != flight.departure
    ]
    more = f" and {len(held) - _LISTED} more" if len(held) > _LISTED else ""
    return ", ".join(held[:_LISTED]) + more or "none"
