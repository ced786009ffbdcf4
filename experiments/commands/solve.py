import argparse

from experiments.commands.options import Output, add_instance, add_solver_options, solver_options
from experiments.terminal import interval, number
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
    width = max(map(len, lines)) + 2
    text = "\n".join(f"{label:{width}}{value}" for label, value in lines.items())
    return {"instance": instance.name, **solution.summary()}, text


def _describe(solution: Solution) -> dict[str, str]:
    lines = {"method": solution.method}
    if solution.kind == "exact":
        lines["cost"] = f"{number(solution.cost, 9)} (exact)"
    else:
        lines["cost"] = (
            f"{interval(solution.cost, solution.ci95)} (estimate on fresh paths, 95% interval)"
        )
    if solution.lower_bound is not None:
        lines["lower bound"] = f"{number(solution.lower_bound, 9)} (proven, for every policy)"
    if solution.lower_bound:
        kind = (
            "exact"
            if solution.kind == "exact"
            else f"± {100 * solution.ci95 / solution.lower_bound:.2f}%"
        )
        lines["gap"] = f"{100 * (solution.cost / solution.lower_bound - 1):z.2f}% ({kind})"
    for name, value in solution.details.items():
        lines[name.replace("_", " ")] = number(value) if isinstance(value, float) else str(value)
    return lines | {"states": f"{solution.states:,}", "seconds": number(solution.seconds)}
