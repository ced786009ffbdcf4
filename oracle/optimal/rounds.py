"""Rounds of work on all threads, each of which tunes the policy and slides a window of cuts."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from ghp_env.compiling.jit import work_clock
from ghp_env.core.model import Ints
from oracle.optimal.relaxation import Relaxation

_WINDOW, _LEAST_WINDOW = 0.4, 12  # of the reach; periods
_LINGER = 0.5  # the power of the gains that gives the time spent
_FLOOR = 0.1  # of the mean time, for a period whose cuts have added nothing
_LEAST_PATHS, _PATHS_A_SECOND = 8, 6  # in a sweep; a short round needs many small ones
_WHOLE_SWEEPS = 0.04  # of the time
_WATCH_EVERY = 0.5  # seconds


class Slide:
    """A window of periods that slides from the horizon back to period 0.

    Each gain in a late period makes all earlier cuts stale, which wastes much of a whole sweep's
    work. So the late periods are finished first. The window lingers where the latest cuts have
    added much, and hurries through quiet hours.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        self._horizon = relaxation.model.horizon
        self.width = min(max(_LEAST_WINDOW, int(_WINDOW * relaxation.model.reach)), self._horizon)
        gains = relaxation.gains * (relaxation.late_queues[:-1] == 0)  # such queues are truly rare
        need = np.convolve(gains, np.ones(max(1, self.width // 2)), "same") ** _LINGER
        need = np.cumsum(need + _FLOOR * need.mean() + 1e-300)
        self._pace, self._reached = np.r_[0, need / need[-1]], self._horizon

    def window(self, done: float) -> range:
        """Return the periods at the share `done` of the slide, stretched so as to skip none."""
        first = int(np.searchsorted(self._pace, 1 - done)) - 1 - self.width // 2
        last = min(max(first + self.width, self._reached) + 1, self._horizon)
        self._reached = min(self._reached, first)
        return range(min(max(first, 0), self._horizon - 1), max(last, 1))


def work_round(
    relaxation: Relaxation,
    start: Ints,
    threads: int,
    seconds: float,
    growth: float,
    tuning_seconds: float,
    tune: Callable[[Callable[[int], float]], None],
    watch: Callable[[], None],
) -> None:
    """Make room for `growth` times the last round's cuts, and add them on all threads.

    One thread begins with `tune`, which is told what share of its time is gone. The caller's
    thread calls `watch` now and then.
    """
    end, stop, slide = work_clock() + seconds, threading.Event(), Slide(relaxation)
    paths = int(_LEAST_PATHS + _PATHS_A_SECOND * seconds)
    in_windows, in_whole = [0.0] * threads, [0.0] * threads  # seconds, by thread
    relaxation.stopped = lambda: stop.is_set() or work_clock() > end + 0.05 * seconds + 0.05

    def tune_on_time() -> None:
        began = work_clock()
        tune(lambda _: 1.0 if stop.is_set() else (work_clock() - began) / tuning_seconds)

    def sweep_on_time(thread: int) -> None:
        while (now := work_clock()) < end and not stop.is_set():
            # Whole sweeps bring fresh states to every period, and the gains so far to the start.
            if in_whole[thread] <= _WHOLE_SWEEPS * in_windows[thread]:
                relaxation.sweep(start, thread, paths)
                in_whole[thread] += work_clock() - now
            else:
                window = slide.window((sum(in_windows) + sum(in_whole)) / sweeping)
                relaxation.sweep(start, thread, paths, window)
                in_windows[thread] += work_clock() - now
        relaxation.sweep(start, thread, _LEAST_PATHS, slide.window(1.0))

    with ThreadPoolExecutor(threads) as pool:
        try:
            # Fresh memory is slow to get, so with two threads that happens beside the tuning.
            tuned = work_clock() + tuning_seconds
            room = pool.submit(relaxation.make_room, growth)
            jobs = [pool.submit(tune_on_time)]
            room.result()
            now = work_clock()
            tuned = tuned if threads > 1 else now + tuning_seconds
            end = max(end, now + seconds / 2)
            sweeping = max(1e-9, threads * (end - now) - max(0.0, tuned - now))
            jobs += [pool.submit(sweep_on_time, thread) for thread in range(threads)]
            while True:
                done, running = wait(jobs, _WATCH_EVERY, FIRST_EXCEPTION)
                for job in done:
                    job.result()
                watch()
                if not running:
                    break
        finally:
            stop.set()
    relaxation.stopped = bool
