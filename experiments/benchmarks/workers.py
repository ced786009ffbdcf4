"""A study's throughput with two local workers against one."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.measure import Benchmark
from experiments.study.grid import load_study
from experiments.study.runner import run_missing
from experiments.study.store import Store
from experiments.study.table import table_rows, write_table
from experiments.study.work import OK
from ghp_env import GhpError
from ghp_env.compiling.threads import usable_cores

_CELLS, _FLIGHTS = 24, 200
# Each cell solves a program, evaluates its policy exactly and simulates it, on one thread.
_STUDY = """version = 1
instances = [{{generate = 0, flights = {flights}, periods = 32, load = 1.1}}]
policies = ["static:scenarios=500"]
seeds = {seeds}
"""


def _seconds(cells: int, workers: int) -> float:
    """Time a study from reading its file to writing its table, with the workers' start-up."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(_STUDY.format(flights=_FLIGHTS, seeds=list(range(cells))))
        start = time.perf_counter()
        study, store = load_study(path), Store(folder)
        run_missing(study, store, workers)
        write_table(store, rows := table_rows(study, store))
        for row in rows:
            if row["status"] != OK:
                raise GhpError(f"a cell did not finish, so there is no timing: {row['error']}")
        return time.perf_counter() - start


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    if usable_cores() < 2:
        raise GhpError("this process may use only one core. Run it where it has two.")
    _seconds(1, 1)  # fills the cache of compiled code
    one, two = _seconds(_CELLS, 1), _seconds(_CELLS, 2)
    detail = f"{_CELLS} cells in {one:.1f} s and {two:.1f} s, with start-up"
    yield Benchmark("throughput of two workers over one", one / two, detail, at_least=1.7)
