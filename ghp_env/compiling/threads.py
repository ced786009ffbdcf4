"""Sharing a batch between cores."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

Part = tuple[int, int]  # the start and end of a range

_HEAD_START = 0.1  # of a part: the caller does more, while the other threads wake


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork does not copy threads."""
    return ThreadPoolExecutor(usable_cores())


def in_parts(work: Callable[[Part], None], count: int, least: int) -> None:
    """Cover `range(count)` with parts of about `least` or more, each in its own thread."""
    others = 0 if count < 2 * least else min(count // least, usable_cores()) - 1
    size = int(count / (others + 1 + _HEAD_START))
    jobs = [_pool(os.getpid()).submit(work, (size * n, size * (n + 1))) for n in range(others)]
    try:
        work((size * others, count))
    finally:
        for job in jobs:
            job.result()
