"""Sharing a batch between cores."""

import contextlib
import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

Part = tuple[int, int]  # the start and end of a range

_ROOT = Path("/")
_HEAD_START = 0.1  # of a part: the caller does more, while the other threads wake


def usable_cores() -> int:
    """Return how many cores this process may run on, within its container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota(_ROOT)))


@functools.cache
def _quota(root: Path) -> float:
    """Return the least CPU quota, in cores, of this process's control group and those above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return math.inf
    least = math.inf
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers:  # version 2
            mount, names = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, names = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group at the top, whatever the path says.
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / mount / group
            with contextlib.suppress(OSError, ValueError):  # no limit is "max" or -1
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                least = min(least, quota / period) if quota > 0 else least
    return least


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the thread pool of a process. Each needs its own, since a fork copies no threads."""
    return ThreadPoolExecutor(usable_cores())


def in_parts(work: Callable[[Part], None], count: int, least: int) -> None:
    """Call `work` on parts of `range(count)` of about `least` or more, each in its own thread."""
    others = 0 if count < 2 * least else min(count // least, usable_cores()) - 1
    size = int(count / (others + 1 + _HEAD_START))
    jobs = [_pool(os.getpid()).submit(work, (size * n, size * (n + 1))) for n in range(others)]
    try:
        work((size * others, count))
    finally:
        for job in jobs:
            job.result()
