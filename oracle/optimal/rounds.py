"""Rounds of work on all threads, each of which tunes the policy and slides a window of cuts."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from ghp_env.compiling.jit import work_clock
from ghp_env.core.model import Ints
from oracle.optimal.relaxation import Relaxation

_WINDOW, _LEAST_WINDOW = 0.4, 12  # of the reach; periods
_LINGER = 0.4  # the power of the gains that gives the time spent
_LEAST_PATHS, _PATHS_A_SECOND = 8, 6  # in a sweep; a short round needs many small ones
_WHOLE_SWEEPS = 0.04  # of the time
_WATCH_EVERY = 0.5  # seconds
_FIRST_ROUND = 0.3  # seconds, at least
_GROWTH = 10.0  # from one round's length to the next one's
_LEAST_GROWTH, _AIMED_GROWTH = 1.5, 5.0  # its range while aiming at a gap, or with no time limit


def next_round(previous: float, left: float, shortfall: float | None) -> float:
    """Its seconds. One long slide beats many short ones, but gives no answer on the way.

    `shortfall` is the present gap over the one asked for, if any.
    """
    if shortfall is not None or left == math.inf:
        # The gap falls about as the root of the time. A round that just misses is nearly wasted.
        needed = math.inf if shortfall is None else 1.3 * shortfall**2
        growth = min(_AIMED_GROWTH, max(_LEAST_GROWTH, needed))
        seconds = max(_FIRST_ROUND, growth * previous)
        return seconds if left > 1.5 * seconds else left
    # As many rounds as fit, so that the last one ends with the time.
    least = max(_FIRST_ROUND, _GROWTH / 2 * previous)
    rounds = max(1, int(math.log(1 + left / least * (_GROWTH - 1), _GROWTH)))
    return left if rounds == 1 else left * (_GROWTH - 1) / (_GROWTH**rounds - 1)


class Slide:
    """A window of periods that slides from the horizon back to period 0.

    Each gain in a late period makes all earlier cuts stale, which wastes much of a whole sweep's
    work. So the late periods are finished first. The window lingers where the latest cuts have
    added much, and hurries through quiet hours.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        self._horizon = relaxation.model.horizon
        self.width = min(max(_LEAST_WINDOW, int(_WINDOW * relaxation.model.reach)), self._horizon)
        need = np.convolve(relaxation.gains, np.ones(max(1, self.width // 2)), "same") ** _LINGER
        need = np.cumsum(need + 0.2 * need.mean() + 1e-300)
        self._pace, self._reached = np.r_[0, need / need[-1]], self._horizon

    def window(self, done: float) -> range:
        """When so much of the slide is done, from 0 to 1. It stretches, so as to skip no period."""
        first = int(np.searchsorted(self._pace, 1 - done)) - 1 - self.width // 2
        last = min(max(first + self.width, self._reached) + 1, self._horizon)
        self._reached = min(self._reached, first)
        return range(min(max(first, 0), self._horizon - 1), max(last, 1))


def work_round(
    relaxation: Relaxation,
    start: Ints,
    threads: int,
    seconds: float,
    tuning_seconds: float,
    tune: Callable[[Callable[[int], float]], None],
    watch: Callable[[], None],
) -> None:
    """The first thread begins with `tune`, which is told what share of its time is gone."""
    began, stop = work_clock(), threading.Event()
    slide = Slide(relaxation)
    sweeping = max(1e-9, threads * seconds - tuning_seconds)
    paths = int(_LEAST_PATHS + _PATHS_A_SECOND * seconds)
    in_windows, in_whole = [0.0] * threads, [0.0] * threads  # seconds, by thread
    relaxation.stopped = lambda: stop.is_set() or work_clock() > began + 1.05 * seconds + 0.05

    def work(thread: int) -> None:
        if thread == 0 and tuning_seconds > 0:
            tune(lambda _: 1.0 if stop.is_set() else (work_clock() - began) / tuning_seconds)
        while (now := work_clock()) < began + seconds and not stop.is_set():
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
            jobs = [pool.submit(work, thread) for thread in range(threads)]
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
