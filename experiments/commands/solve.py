import argparse

from experiments.commands.options import Output, add_instance, add_solver_options, solver_options
from experiments.display.terminal import labelled_cost, labelled_lines, number, rounded_down
from ghp_env import load_instance
from ghp_env.files import check_writable
from oracle import Solution, save_solution, solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    parser.add_argument("--method", required=True, metavar="M", help="one of the methods below")
    parser.add_argument("--out", metavar="FILE", help="save the solution, to use as a POLICY")
    add_solver_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    instance = load_instance(arguments.instance)
    if arguments.out is not None:
        check_writable(arguments.out)
    solution = solve(instance, arguments.method, **solver_options(arguments))
    lines = {"instance": instance.name, **_describe(solution)}
    if arguments.out is not None:
        save_solution(solution, arguments.out)
        lines["saved to"] = arguments.out
    return {"instance": instance.name, **solution.summary()}, labelled_lines(lines)


def _describe(solution: Solution) -> dict[str, str]:
    cost = labelled_cost(solution.cost, solution.kind, solution.ci95, 9)
    lines = {"method": solution.method, "cost": cost}
    if (bound := solution.lower_bound) is not None:
        shown = number(bound, 9) if bound == solution.cost else rounded_down(bound, 3)
        lines["lower bound"] = f"{shown} (proven, for every policy)"
    if bound:
        kind = "exact" if solution.kind == "exact" else f"± {100 * solution.ci95 / bound:.2f}%"
        lines["gap"] = f"{100 * (solution.cost / bound - 1):z.2f}% ({kind})"
    for name, value in solution.details.items():
        lines[name.replace("_", " ")] = number(value) if isinstance(value, float) else str(value)
    return lines | {"states": f"{solution.states:,}", "seconds": number(solution.seconds)}
