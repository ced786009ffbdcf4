"""Worker processes on this machine. Each has its own pipe, so losing one loses only its cell."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from experiments.study.cells import Cell
from experiments.study.work import Outcome, failure, run_cell

Events = Generator[tuple[Cell, Outcome] | str, None, None]  # finished cells, and news between them
MAX_WORKERS = 1024
_ATTEMPTS = 2
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _serve(pipe: Connection) -> None:
    def leave_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    # A study that is killed cannot stop its workers, so they watch for its end.
    threading.Thread(
        target=leave_with, args=[multiprocessing.parent_process()], daemon=True
    ).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(run_cell(pipe.recv()))


@contextlib.contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """One thread each, and deafness to Ctrl-C, which the study handles."""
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
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=[far_end], daemon=True)
        with _inherited_by_workers():
            self.process.start()
        far_end.close()
        self.cell: Cell | None = None

    def give(self, cell: Cell) -> None:
        self.cell = cell
        with contextlib.suppress(OSError):  # a dead worker shows when its answer is read
            self.pipe.send(cell)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_locally(cells: Sequence[Cell], count: int) -> Events:
    waiting, workers = deque(cells), list[_Worker]()
    losses = Counter[Cell]()
    try:
        while waiting or any(worker.cell for worker in workers):
            while len(workers) < min(count, len(waiting) + sum(bool(w.cell) for w in workers)):
                workers.append(_Worker())
            for worker in workers:
                if waiting and not worker.cell:
                    worker.give(waiting.popleft())
            busy = {worker.pipe: (worker, worker.cell) for worker in workers if worker.cell}
            yield f"{len(busy)} running"
            ready = wait(list(busy), timeout=1.0)
            for worker, cell in (busy[pipe] for pipe in busy if pipe in ready):
                try:
                    outcome, worker.cell = worker.pipe.recv(), None
                except (EOFError, OSError):
                    worker.stop()
                    workers.remove(worker)
                    losses[cell] += 1
                    if losses[cell] < _ATTEMPTS:
                        waiting.append(cell)
                        continue
                    outcome = failure(
                        f"its worker died {_ATTEMPTS} times (exit code {worker.process.exitcode}). "
                        "If memory ran out, lower --workers or memory_limit."
                    )
                yield cell, outcome
    finally:
        for worker in workers:
            worker.stop()
