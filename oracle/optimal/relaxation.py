"""The problem with fractional flights, bounded from below by cuts that threads add together.

`Relaxation` owns the cuts and their memory. Each thread has a `Sweeper`, which adds to them.
"""

from collections.abc import Callable

import numpy as np

from ghp_env.compiling.lanes import LANES
from ghp_env.core.costs import air_bills
from ghp_env.core.dynamics import AIR, PERIOD, state_width
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.core.unheld import backlog, scheduled_arrivals
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from oracle.evaluation.costing import SMALL_BYTES
from oracle.optimal.cohorts import Cohorts, building_bytes, finest_cohorts
from oracle.optimal.heights import BLOCK
from oracle.optimal.minimax import Simplex, new_simplex
from oracle.optimal.refining import new_batch
from oracle.optimal.store import MADE, ROOM, bytes_per_cut, first_cuts, term_count, with_rooms
from oracle.optimal.sweeps import Sweep, Trail, run_sweep
from oracle.rate.frozen.rule import RateRule, new_tape

_MAX_ROOM = 4096  # cuts a stage
_ALL_KEPT = 48  # cuts a stage; past so many, its room grows as the root of the cuts made
_ROOM_PER_ROOT, _LEAST_PER_ROOT = 10.5, 4.5  # the first, over the root of the airport states
_FOR_A_SEARCH = 128  # the same, while there is no guide
_COPIES = 1.8  # growing holds the old cuts and the new ones for a moment

_PATHS = 48  # in a sweep
_TRUST = 0.45
_UNGUIDED = 0.6  # of the sweeps, at most
_DETOURS = 1.0  # on a path, or in 100 periods of it
_LEAD_IN = 128  # periods that the guide plays before a window, at most
_SWEEP_WORK = 2**21  # terms of all the cuts that one sweep makes
_CALL_WORK = 2**23  # so that a kernel returns within a few hundredths of a second


def _blocks_within(model: Model, cohorts: Cohorts, memory: float) -> int:
    """Return how many blocks of cuts fit beyond each stage's first; negative if those do not."""
    block = _COPIES * BLOCK * bytes_per_cut(term_count(model, cohorts))
    return int(min(max(memory, SMALL_BYTES) / block, 2**40)) - model.capacity[1:].size


def _cohorts_within(model: Model, memory: float) -> Cohorts | None:
    """Return the finest cohorts, or None if they and the first cuts would not fit the memory."""
    memory = max(memory, SMALL_BYTES)
    if building_bytes(model) > memory:
        return None
    cohorts = finest_cohorts(model, memory)
    return cohorts if _blocks_within(model, cohorts, memory) >= 0 else None


def has_room(model: Model, memory: float) -> bool:
    return _cohorts_within(model, memory) is not None


def _longest_late_queues(model: Model) -> Floats:
    """Return the longest queue of each period after the last scheduled arrival, and 0 before it.

    Few paths still have a queue so late, but those few may hold much of the cost.
    """
    arrivals = scheduled_arrivals(model)
    longest = backlog(arrivals - model.capacity.min(axis=1)).astype(np.float64)
    longest[: 1 + np.flatnonzero(arrivals).max(initial=0)] = 0
    return longest


class Relaxation:
    """The cuts and the settings of their sweeps. Only `sweep` may run in threads at once."""

    def __init__(
        self,
        instance: Instance,
        memory: float,
        seed: int = 0,
        threads: int = 1,
        max_room: int = _MAX_ROOM,
    ) -> None:
        model, cohorts = instance.model, _cohorts_within(instance.model, memory)
        if cohorts is None:
            raise BudgetExceeded("has no room for its cuts within --memory-limit")
        self._max_room, self._spare_blocks = max_room, _blocks_within(model, cohorts, memory)
        self.model, self.terms = model, term_count(model, cohorts)
        self.cuts = first_cuts(model, cohorts, min(BLOCK, max_room))
        self._made_before = self.cuts.marks[..., MADE].copy()

        # How sweeps are made. Any settings give valid cuts.
        self.guide: RateRule | None = None  # a good policy, for the paths to stay near
        self.chain = model.transition.copy()  # that the paths are drawn from
        self.late_queues = _longest_late_queues(
            model
        )  # the longest queue that a period is given on purpose
        self.slack = 0.0  # what a cut may fall short by
        self.stopped: Callable[[], bool] = bool  # ends a sweep early

        # What they have done.
        self.paths = 0.0  # how many have passed through an average period
        self.gains = np.zeros(model.horizon)  # what a period's latest cuts have added

        key = stream_key(seed, Stream.TUNING)
        paths = int(np.clip(_SWEEP_WORK // (model.horizon * self.terms), 1, _PATHS))
        self._sweepers = [Sweeper(self, [key, thread], paths) for thread in range(threads)]
        self._bounder = Sweeper(self, [key, threads], 1)

    @property
    def nbytes(self) -> int:
        return len(self.cuts.terms) * bytes_per_cut(self.terms)

    def new_work(self) -> Simplex:
        return new_simplex(self.terms, self.cuts.cohorts.table.shape[1], _MAX_ROOM)

    def bound(self, state: Ints) -> float:
        """Return a lower bound on the optimal cost from a state."""
        later = self._bounder.bound(state) - self.model.horizon * self.cuts.rounding
        return float(air_bills(self.model, state[AIR]) + max(0.0, later))

    def sweep(
        self, state: Ints, thread: int = 0, paths: int = _PATHS, window: range | None = None
    ) -> None:
        """Add cuts along a few sampled paths from a state, in all later periods or in a window."""
        whole = range(int(state[PERIOD]), self.model.horizon)
        self._sweepers[thread].sweep(state, window or whole, paths)

    def make_room(self, growth: float = 0.0) -> None:
        """Make room for `growth` times the cuts that each stage was given since the last call.

        Few cuts are quick to search and many are tight. The stages of a quiet night need few.
        """
        had, made = self.cuts.marks[..., ROOM], self.cuts.marks[..., MADE].copy()
        expected, self._made_before = made + growth * (made - self._made_before), made
        if self.guide is None:  # a search may ask for cuts anywhere
            expected = np.maximum(expected, min(_FOR_A_SEARCH, self.paths))
        kept = _ALL_KEPT if self.guide else _FOR_A_SEARCH
        per_root = max(_LEAST_PER_ROOT, _ROOM_PER_ROOT / np.sqrt(had.shape[1]))
        wanted = np.minimum(expected, np.maximum(kept, per_root * np.sqrt(expected)))
        more = np.ceil((np.minimum(wanted, self._max_room) - had).clip(min=0) / BLOCK)
        more = np.floor(more * min(1.0, self._spare_blocks / max(1, more.sum()))).astype(np.int64)
        if more.sum() * BLOCK >= 0.2 * had.sum():
            self._spare_blocks -= int(more.sum())
            self.cuts = with_rooms(self.cuts, np.minimum(had + more * BLOCK, self._max_room))


class Sweeper:
    """One thread's sweeps, each made in kernel calls short enough to be stopped between."""

    def __init__(self, relaxation: Relaxation, seed: list[int], paths: int) -> None:
        model, self._shared = relaxation.model, relaxation
        width, groups, states = state_width(model), len(model.durations), model.capacity.shape[1]
        self._paths, self._random = paths, np.random.default_rng(seed)
        self._path_work = states * relaxation.terms * (1 + groups)  # in a period
        self._work, self._tape = relaxation.new_work(), new_tape(model)
        self._trail = Trail(
            np.zeros((model.horizon + 1, paths, width)),
            np.zeros((model.horizon, paths, groups)),
            np.zeros((groups, LANES)),
            relaxation.late_queues,
            np.zeros(paths * states),
            new_batch(model, relaxation.cuts.cohorts, paths),
        )

    def run(self, sweep: Sweep, guide: RateRule | None = None) -> float:
        shared, space = self._shared, (self._trail, self._work)
        known = shared.model, shared.chain, shared.cuts, guide, self._tape
        return run_sweep(*known, sweep, *space, shared.gains)

    def bound(self, state: Ints) -> float:
        period = int(state[PERIOD])
        self._trail.states[period] = state
        return self.run(Sweep(period, period + 1, period, period, 1, 0, 0.0, 0.0, 0.0))

    def sweep(self, state: Ints, window: range, paths: int) -> None:
        shared, start, states = self._shared, int(state[PERIOD]), self._trail.states
        guide, horizon, paths = shared.guide, shared.model.horizon, min(paths, self._paths)
        first, last, periods_left = window.start, window.stop, horizon - start
        states[start] = state
        if first - _LEAD_IN > start and states[first - _LEAD_IN, :paths, PERIOD].all():
            start = first - _LEAD_IN  # from the states that earlier sweeps left there
        # Guided sweeps are quicker, but the bound converges only along the cuts' own decisions.
        unguided = self._random.random() < min(_UNGUIDED, 2 * shared.paths / horizon**2)
        trust = 0.0 if guide is None or unguided else _TRUST
        detour = min(0.3, _DETOURS * (1 if guide else 3) / min(100, periods_left))
        settings = paths, int(self._random.integers(2**63)), trust, detour, shared.slack
        stride = 1 + _CALL_WORK // (paths * self._path_work)
        forward = [(t, min(last, t + stride), first, first) for t in range(start, last, stride)]
        backward = [(0, 0, t, max(first, t - stride)) for t in range(last, first, -stride)]
        for periods in forward + backward:
            if shared.stopped():
                return
            self.run(Sweep._make(periods + settings), guide)
        shared.paths += paths * len(window) / periods_left
