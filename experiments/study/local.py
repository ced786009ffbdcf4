"""Worker processes on this machine. Each has its own pipe, so losing one loses only its job."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from experiments.study.work import Outcome, failure, run_cell

Job = Any  # a study's cell, or an instance of a track with its limits
Work = Callable[[Job], Outcome]  # a function of a module, so that a worker can import it
Events = Generator[tuple[Job, Outcome] | str, None, None]  # finished jobs, and news between them
MAX_WORKERS = 1024
_ATTEMPTS = 2
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _serve(pipe: Connection, work: Work) -> None:
    def leave_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, that is not inherited
    # A study that is killed cannot stop its workers, so they watch for its end.
    threading.Thread(
        target=leave_with, args=[multiprocessing.parent_process()], daemon=True
    ).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


@contextlib.contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """Make workers started here use one thread, and ignore Ctrl-C, which the study handles."""
    added = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        for name in added:
            del os.environ[name]


class _Worker:
    def __init__(self, work: Work) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=[far_end, work], daemon=True)
        with _inherited_by_workers():
            self.process.start()
        far_end.close()
        self.job: Job | None = None

    def give(self, job: Job) -> None:
        self.job = job
        with contextlib.suppress(OSError):  # a dead worker shows when its answer is read
            self.pipe.send(job)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_locally(jobs: Sequence[Job], count: int, work: Work = run_cell) -> Events:
    waiting, workers = deque(jobs), list[_Worker]()
    losses = Counter[Job]()
    try:
        while waiting or any(worker.job for worker in workers):
            while len(workers) < min(count, len(waiting) + sum(bool(w.job) for w in workers)):
                workers.append(_Worker(work))
            for worker in workers:
                if waiting and not worker.job:
                    worker.give(waiting.popleft())
            busy = {worker.pipe: (worker, worker.job) for worker in workers if worker.job}
            yield f"{len(busy)} running"
            ready = wait(list(busy), timeout=1.0)
            for worker, job in (busy[pipe] for pipe in busy if pipe in ready):
                try:
                    outcome, worker.job = worker.pipe.recv(), None
                except (EOFError, OSError):
                    worker.stop()
                    workers.remove(worker)
                    losses[job] += 1
                    if losses[job] < _ATTEMPTS:
                        waiting.append(job)
                        continue
                    outcome = failure(
                        f"its worker died {_ATTEMPTS} times (exit code {worker.process.exitcode}). "
                        "If memory ran out, lower --workers or memory_limit."
                    )
                yield job, outcome
    finally:
        for worker in workers:
            worker.stop()
