import argparse
import contextlib
from typing import Any

from experiments.commands.options import (
    Output,
    add_instance,
    add_solver_options,
    finished,
    solver_options,
)
from experiments.comparison.who_pays import columns, long_hold_warning, who_pays
from experiments.display.terminal import labelled_cost, labelled_lines, number, rounded_down
from ghp_env import BudgetExceeded, load_instance
from ghp_env.files import check_output
from ghp_env.simulator.flight_log import FlightLog
from ghp_env.simulator.running import Simulation, path_batches
from oracle import Solution, save_solution, solve
from oracle.budget import Budget
from oracle.evaluation.simulating import run_within
from oracle.methods import parse_method

_ROUGH_EPISODES, _ROUGH_SECONDS = 1000, 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument("--method", required=True, metavar="M", help="one of the methods below")
    parser.add_argument("--out", metavar="FILE", help="save the solution, to use as a POLICY")
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    instance = load_instance(arguments.instance)
    if arguments.out is not None:
        recorded = parse_method(arguments.method)[1].get("paths")
        check_output(arguments.out, recorded if isinstance(recorded, str) else None)
    solution = solve(instance, arguments.method, **solver_options(arguments))
    lines = {"instance": instance.name, **_describe(solution)}
    document = {"instance": instance.name, **solution.summary(), "who_pays": None, "warning": None}
    with finished((document, labelled_lines(lines))):
        if arguments.out is not None:
            save_solution(solution, arguments.out)
        if figures := _sampled_figures(solution):
            document["who_pays"] = figures
            document["warning"] = long_hold_warning([(solution.method, figures)])
            lines |= {"who pays": f"on {figures['episodes']:,} sampled paths"}
            lines |= {f"  {heading}": text for heading, text in columns(figures).items()}
    if arguments.out is not None:
        lines["saved to"] = arguments.out
    return document, labelled_lines(lines)


def _sampled_figures(solution: Solution) -> dict[str, Any] | None:
    """Return a rough estimate of `who_pays` from `compare`'s first paths, or None if none ran."""
    instance = solution.policy.instance
    simulation = Simulation(instance, solution.policy, log=FlightLog(instance))
    batches = path_batches(instance, _ROUGH_EPISODES)
    with contextlib.suppress(BudgetExceeded):
        run_within(simulation, batches, _ROUGH_EPISODES, Budget(), _ROUGH_SECONDS)
    if not simulation.episodes:
        return None
    return {
        "episodes": simulation.episodes,
        **who_pays(instance, simulation.outcomes(), simulation.log),
    }


def _describe(solution: Solution) -> dict[str, str]:
    cost = labelled_cost(solution.cost, solution.kind, solution.ci95, 9)
    lines = {"method": solution.method, "cost": cost}
    if (bound := solution.lower_bound) is not None:
        shown = number(bound, 9) if solution.is_optimal() else rounded_down(bound, 3)
        lines["lower bound"] = f"{shown} (proven, for every policy)"
    if (above := solution.percent_above) is not None:
        kind = "exact" if solution.kind == "exact" else f"± {solution.percent_ci95:.2f}%"
        lines["gap"] = f"{above:z.2f}% ({kind})"
    for name, value in solution.details.items():
        if name != "history":
            lines[name.replace("_", " ")] = (
                number(value) if isinstance(value, float) else str(value)
            )
    return lines | {"states": f"{solution.states:,}", "seconds": number(solution.seconds)}
