import argparse
from collections import Counter

from experiments.commands.options import Output, finished
from experiments.commands.report_options import add_report_options, report_destination
from experiments.commands.worker_options import add_worker_options, worker_count
from experiments.display.terminal import ProgressLine
from experiments.study.grid import Study, load_study
from experiments.study.presentation import describe, report_sections, study_warning
from experiments.study.runner import run_missing
from experiments.study.store import Store
from experiments.study.table import NOT_RUN, Row, table_rows, write_table
from experiments.study.work import CONTRADICTED, FAILED, OK, OVER_BUDGET
from ghp_env import GhpError
from oracle.proof import Contradiction

JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the grid to run")
    parser.add_argument(
        "--out", required=True, metavar="FOLDER", help="for the results; give it again to resume"
    )
    add_worker_options(parser)
    parser.add_argument("--full", action="store_true", help="also print the tables of who pays")
    add_report_options(parser)
    parser.epilog = """a study file:
  version = 1
  instances = ["case4", "sfo"]
  policies = ["rate", "practice", {method = "static", scenarios = [10, 100]}]
  seeds = [0, 1]
  [parameters]
  cost_ratio = [2, 3]"""


def run(arguments: argparse.Namespace) -> Output:
    workers = worker_count(arguments)
    study = load_study(arguments.study)
    store, report = Store(arguments.out), report_destination(arguments)
    stop = None
    try:
        run_missing(study, store, workers, arguments.scheduler, ProgressLine())
    except (GhpError, KeyboardInterrupt) as error:
        stop = error
    rows = table_rows(study, store)
    if stop and not any(row["status"] == OK for row in rows):
        write_table(store, rows)
        raise stop
    output = _output(study, store, rows, arguments.full)
    with finished(output):
        write_table(store, rows)
        if stop:
            raise stop
        if report:
            report.write(report_sections(study, store, rows))
        for row in (row for row in rows if row["status"] == CONTRADICTED):
            raise Contradiction(f"setting {row['setting']}, on {row['instance']}: {row['error']}")
    return output


def _output(study: Study, store: Store, rows: list[Row], full: bool) -> Output:
    statuses = Counter({row["cell"]: row["status"] for row in rows}.values())
    counts = {
        "cells": statuses.total(),
        "ran": store.written,
        "reused": statuses.total() - statuses[NOT_RUN] - store.written,
        "failed": statuses[FAILED] + statuses[CONTRADICTED],
        "over_budget": statuses[OVER_BUDGET],
    }
    tally = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items())
    document = {"version": JSON_VERSION, "name": study.name, "table": str(store.table), **counts}
    text = f"{describe(rows, full)}\n\n{study.name}: {tally}. The full table is {store.table}"
    return document | {"warning": study_warning(rows), "rows": rows}, text
