import argparse
from collections import Counter

from experiments.commands.options import Output
from experiments.commands.report_options import add_report_options, report_destination
from experiments.display.terminal import ProgressLine
from experiments.study.grid import load_study
from experiments.study.local import MAX_WORKERS
from experiments.study.presentation import describe, report_sections
from experiments.study.runner import run_missing
from experiments.study.store import Store
from experiments.study.table import write_table
from experiments.study.work import FAILED, OVER_BUDGET
from ghp_env import InputError, checks
from oracle.budget import usable_cores

JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the grid to run")
    parser.add_argument(
        "--out", required=True, metavar="FOLDER", help="for the results; give it again to resume"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one a core)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on Dask instead, like tcp://127.0.0.1:8786"
    )
    add_report_options(parser)
    parser.epilog = """a study file:
  version = 1
  instances = ["case4", "sfo"]
  policies = ["rate", "practice", {method = "static", scenarios = [10, 100]}]
  seeds = [0, 1]
  [parameters]
  cost_ratio = [2, 3]"""


def run(arguments: argparse.Namespace) -> Output:
    if arguments.scheduler is not None and arguments.workers is not None:
        raise InputError("a scheduler has its own workers. Leave out --workers or --scheduler.")
    workers = usable_cores()
    if arguments.workers is not None:
        workers = checks.whole_number(arguments.workers, "--workers", 1, MAX_WORKERS)
    study = load_study(arguments.study)
    store, report = Store(arguments.out), report_destination(arguments)
    try:
        ran = run_missing(study, store, workers, arguments.scheduler, ProgressLine())
    finally:
        rows = write_table(study, store)
    if report:
        report.write(report_sections(study, store, rows))
    statuses = Counter({row["cell"]: row["status"] for row in rows}.values())
    counts = {
        "cells": statuses.total(),
        "ran": ran,
        "reused": statuses.total() - ran,
        "failed": statuses[FAILED],
        "over_budget": statuses[OVER_BUDGET],
    }
    tally = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items())
    document = {"version": JSON_VERSION, "name": study.name, "table": str(store.table), **counts}
    text = f"{describe(rows)}\n\n{study.name}: {tally}. The full table is {store.table}"
    return document | {"rows": rows}, text
