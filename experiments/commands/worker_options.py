"""The arguments with which `study`, `track` and `ladder` share their work out."""

import argparse

from experiments.study.local import MAX_WORKERS
from ghp_env import InputError, checks
from ghp_env.compiling.threads import usable_cores


def add_worker_options(parser: argparse.ArgumentParser, default: str = "one a core") -> None:
    about = f"local processes (default: {default})"
    parser.add_argument("--workers", type=int, metavar="N", help=about)
    about = "run on Dask instead, like tcp://127.0.0.1:8786"
    parser.add_argument("--scheduler", metavar="ADDRESS", help=about)


def worker_count(arguments: argparse.Namespace) -> int:
    if arguments.scheduler is not None and arguments.workers is not None:
        raise InputError("a scheduler has its own workers. Leave out --workers or --scheduler.")
    if arguments.workers is None:
        return usable_cores()
    return checks.whole_number(arguments.workers, "--workers", 1, MAX_WORKERS)
