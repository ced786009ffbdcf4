"""Jobs on a Dask distributed scheduler, which hands a lost worker's jobs to another."""

import contextlib
import itertools
import logging
import queue
from collections.abc import Iterator, Sequence
from typing import Any

from experiments.study.local import Events, Job, Work
from experiments.study.work import failure, run_cell
from ghp_env import GhpError, InputError

_CONNECT_SECONDS = 10
_MAX_SUBMITTED = 5000


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """Mute Dask's traceback for each try at a lost scheduler. The study reports that in a line."""

    def critical(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.CRITICAL

    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed.client", "distributed.utils")):
            logger.addFilter(critical)
            stack.callback(logger.removeFilter, critical)
        yield


def _stopped(what: str, work: Work) -> GhpError:
    again = "the study" if work is run_cell else "the command"
    return GhpError(f"{what}. What is finished is kept: run {again} again to go on.")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise GhpError(
            '--scheduler needs Dask. In the clone of ghp, run: pip install ".[dask]"'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address, like tcp://127.0.0.1:8786.")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Check that `dask scheduler` runs "
            "there, and write the address like tcp://127.0.0.1:8786."
        ) from None


def run_on_cluster(jobs: Sequence[Job], address: str, work: Work = run_cell) -> Events:
    lost = _stopped(f"lost the scheduler at {address}", work)
    waiting, finished = iter(jobs), queue.SimpleQueue[Any]()
    submitted: dict[Any, Job] = {}
    with _dask_silenced(), contextlib.closing(_connect(address)) as client:
        while True:
            for job in itertools.islice(waiting, _MAX_SUBMITTED - len(submitted)):
                future = client.submit(work, job, pure=False)
                submitted[future] = job
                future.add_done_callback(finished.put)
            if not submitted:
                return
            try:
                future = finished.get(timeout=1.0)
            except queue.Empty:
                if client.status != "running":
                    raise lost from None
                try:
                    workers = len(client.nthreads())
                except OSError:
                    raise lost from None
                yield f"{workers} workers" if workers else "waiting for a worker to join"
                continue
            try:
                outcome = future.result()
            except Exception as error:
                reason = getattr(error, "reason", None)
                if client.status != "running" or reason == "scheduler-connection-lost":
                    raise lost from None
                if future.cancelled():
                    news = "was restarted" if reason == "scheduler-restart" else "cancelled a job"
                    raise _stopped(f"the cluster at {address} {news}", work) from None
                outcome = failure(f"Dask could not run it: {error}")
            yield submitted.pop(future), outcome
            future.release()
