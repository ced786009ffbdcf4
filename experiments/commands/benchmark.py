import argparse
import dataclasses
import importlib
from pathlib import Path

from experiments.benchmarks.measure import Benchmark
from experiments.commands.options import Output
from experiments.display.figures import FORMATS
from experiments.display.terminal import number, say, table
from ghp_env import checks, files

SUITES = {
    "speed": "the paper's solvers, the envs and the simulator (under a minute)",
    "optimal": "gaps and times on days with and without rules, or on the given instances (minutes)",
    "sddp": "optimal's bound against a textbook stochastic dual dynamic program's (minutes)",
    "advice": "the time and the gap of advice at noon (a minute)",
    "scaling": "how optimal's time to a gap grows with flights and horizon",
    "training": "the env's share of training time",
    "importing": "a month of national data against pandas.read_csv",
    "workers": "a study's throughput with two workers against one",
    "coverage": "how often the intervals of scores hold their 95% (a few minutes)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("suite", nargs="?", default="speed", choices=SUITES, help="default: speed")
    parser.add_argument(
        "instances", nargs="*", metavar="INSTANCE", help="for optimal, sddp and advice"
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="for optimal and sddp; default: 60",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="for the suite optimal: bound and cost in time"
    )
    parser.epilog = "suites:\n" + "\n".join(
        f"  {name:10} {about}" for name, about in SUITES.items()
    )


def run(arguments: argparse.Namespace) -> Output:
    if arguments.plot:
        files.check_output(arguments.plot)
        checks.one_of(Path(arguments.plot).suffix[1:].lower(), "--plot's ending", FORMATS)
    measurements: list[Benchmark] = []
    for item in importlib.import_module(f"experiments.benchmarks.{arguments.suite}").run(arguments):
        say(f"{item.name}: {number(item.value, 2)} ({item.detail})")
        measurements.append(item)
    rows = [(item.name, item.detail, number(item.value, 2), _target(item)) for item in measurements]
    document = [dataclasses.asdict(item) | {"met": item.met} for item in measurements]
    return {"measurements": document}, table(("measure", "from", "value", "target"), rows, 2)


def _target(item: Benchmark) -> str:
    if item.met is None:
        return ""
    limit = f">= {item.at_least:g}" if item.at_least is not None else f"<= {item.at_most:g}"
    return f"{limit}: {'met' if item.met else 'MISSED'}"
