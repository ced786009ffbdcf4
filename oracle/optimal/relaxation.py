"""The problem with fractional flights, bounded from below by cuts that threads add together."""

import math
from collections.abc import Callable

import numpy as np

from ghp_env.core.costs import air_bills, cheapest_wait, cost_scale, cost_unit
from ghp_env.core.dynamics import AIR, PERIOD, state_width
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from oracle.evaluation.costing import SMALL_BYTES
from oracle.optimal.cuts import CONSTANT, COUNT, PRICES, Cuts, term_count
from oracle.optimal.minimax import ABSENT, BLOCK, Simplex, aligned_zeros, new_simplex, padded
from oracle.optimal.spinlock import LINE
from oracle.optimal.sweeps import Sweep, Trail, run_sweep
from oracle.rate.rule import RateRule, new_tape

_TRUST = 0.4  # the guide's mean share in a sweep's holds
_ROOM_PER_ROOT_PATH = 3.5  # cuts a stage, over the square root of the paths through it
_PATHS = 12  # in a sweep
_DETOURS = 1.0  # on a path, or in 100 periods of it
_LEAST_WINDOW = 16  # periods
_MAX_ROOM = 4096  # cuts for one period and airport state
_SWEEP_WORK = 2**20  # terms of all the cuts that one sweep makes
_CALL_WORK = 2**23  # so that a kernel returns within a few hundredths of a second


def bytes_per_cut(model: Model) -> int:
    """For one more cut in every period and airport state."""
    terms = term_count(model)
    return model.horizon * model.capacity.shape[1] * (8 * padded(terms) + 4 * terms + 1)


def _room_within(model: Model, memory: float) -> int:
    # Growing holds the old cuts and the new ones for a moment, and so does making a policy.
    memory = max(memory, SMALL_BYTES)
    return int(min(memory / (1.8 * bytes_per_cut(model)), _MAX_ROOM)) // BLOCK * BLOCK


def has_room(model: Model, memory: float) -> bool:
    return _room_within(model, memory) > 0


def new_work(model: Model) -> Simplex:
    return new_simplex(term_count(model), len(model.durations), _MAX_ROOM)


def new_outcomes(model: Model) -> Floats:
    return aligned_zeros((model.capacity.shape[1], padded(term_count(model))))


def _empty_cuts(model: Model, room: int) -> Cuts:
    stages, terms = (model.horizon, model.capacity.shape[1]), term_count(model)
    quick = aligned_zeros((*stages, -(-room // BLOCK), terms, BLOCK), np.float32)
    quick[..., CONSTANT, :] = ABSENT
    # No cut's value, nor any sum on the way to it, is much larger than this.
    largest = cost_scale(model) * model.horizon * float(model.scheduled.sum() + model.exempt.sum())
    return Cuts(
        aligned_zeros((*stages, room, padded(terms))),
        quick,
        np.zeros((*stages, 2), np.int64),
        np.zeros((*stages, room), np.uint8),
        np.zeros(LINE * model.horizon, np.int64),
        1e-10 * min(cost_scale(model), 100 * cost_unit(model)),
        2.0**-50 * largest,
    )


class Relaxation:
    """Only `sweep` and `sweep_window` may run in several threads at once."""

    def __init__(
        self,
        instance: Instance,
        memory: float,
        seed: int = 0,
        threads: int = 1,
        max_room: int = _MAX_ROOM,
    ) -> None:
        model = self.model = instance.model
        self._max_room = min(max_room, _room_within(model, memory))
        if not self._max_room:
            raise BudgetExceeded("has no room for its cuts within --memory-limit")
        cuts = self.cuts = _empty_cuts(model, min(BLOCK, max_room))
        # The first cut says only that holding costs something.
        cuts.terms[:, :, 0, PRICES + model.reach : term_count(model)] = cheapest_wait(model)
        cuts.quick[:, :, 0, :, 0] = cuts.terms[:, :, 0, : term_count(model)]
        cuts.marks[..., COUNT] = 1
        self.guide: RateRule | None = None
        self.slack = 0.0
        self.stopped: Callable[[], bool] = bool  # ends a sweep early
        self.paths = 0.0  # how many have passed through an average period
        self.window = max(_LEAST_WINDOW, 3 * model.reach // 4)
        self.gains = np.zeros(model.horizon)
        self._pace = np.linspace(0, 1, model.horizon + 1)
        self.key = stream_key(seed, Stream.TUNING)
        self._bounder = Sweeper(self, threads, 1)
        self._sweepers = [Sweeper(self, thread, _PATHS) for thread in range(threads)]

    @property
    def nbytes(self) -> int:
        return self.cuts.terms.shape[2] * bytes_per_cut(self.model)

    def sweep(self, state: Ints, thread: int = 0, paths: int = 0) -> None:
        """Add cuts along a few sampled paths from a state."""
        self._sweepers[thread].sweep(state, int(state[PERIOD]), self.model.horizon, paths)

    def sweep_window(self, state: Ints, done: float, thread: int = 0) -> None:
        """Add cuts in a window that slides from the horizon to period 0 as `done` goes from 0 to 1.

        Each gain in a late period makes all earlier cuts stale, which wastes much of a whole
        sweep's work. So the late periods are finished first.
        """
        horizon, width = self.model.horizon, min(self.window, self.model.horizon)
        first = int(np.searchsorted(self._pace, 1 - done)) - 1 - width // 2
        last = min(first + width + 1, horizon)
        self._sweepers[thread].sweep(state, min(max(first, 0), horizon - 1), max(last, 1))

    def set_pace(self) -> None:
        """Let the window linger where cuts still add much, and hurry through quiet hours."""
        width = min(self.window // 2, self.model.horizon)
        need = np.convolve(self.gains, np.ones(width), "same") ** 0.4
        need = np.cumsum(need + 0.2 * need.mean() + 1e-300)
        self._pace = np.r_[0, need / need[-1]]

    def make_room(self, paths: float = 0.0) -> None:
        """For so many more paths. Few cuts are quick to search and many are tight."""
        old, paths = self.cuts, self.paths + paths
        wanted = max(min(128, paths), _ROOM_PER_ROOT_PATH * math.sqrt(paths))
        had, room = old.terms.shape[2], min(self._max_room, padded(int(wanted), BLOCK))
        if room >= min(1.25 * had, self._max_room) > had:
            new = _empty_cuts(self.model, room)
            for name in ("terms", "quick", "marks", "credit"):
                kept = getattr(old, name)
                getattr(new, name)[:, :, : kept.shape[2]] = kept
            self.cuts = new

    def bound(self, state: Ints) -> float:
        """At most the optimal cost from a state."""
        model, cuts = self.model, self.cuts
        later = self._bounder.bound(state)
        return float(air_bills(model, state[AIR]) + max(0.0, later - model.horizon * cuts.rounding))


class Sweeper:
    """Sweeps for one thread."""

    def __init__(self, relaxation: Relaxation, thread: int, most_paths: int) -> None:
        model, self._shared = relaxation.model, relaxation
        terms, width, groups = term_count(model), state_width(model), len(model.durations)
        self._paths = paths = int(np.clip(_SWEEP_WORK // (model.horizon * terms), 1, most_paths))
        self._stride = 1 + _CALL_WORK // (paths * model.capacity.shape[1] * terms * (1 + groups))
        self._work, self._tape = new_work(model), new_tape(model)
        self._trail = Trail(
            np.zeros((model.horizon + 1, paths, width)),
            np.zeros((model.horizon, paths, groups)),
            np.zeros(width),
            new_outcomes(model),
        )
        self._random = np.random.default_rng([relaxation.key, thread])

    def run(self, sweep: Sweep, guide: RateRule | None = None) -> float:
        shared, space = self._shared, (self._trail, self._work)
        return run_sweep(shared.model, shared.cuts, guide, self._tape, sweep, *space, shared.gains)

    def bound(self, state: Ints) -> float:
        period = int(state[PERIOD])
        self._trail.states[period] = state
        return self.run(Sweep(period, period + 1, period, period, 1, 0, 0.0, 0.0, 0.0))

    def sweep(self, state: Ints, first: int, last: int, paths: int = 0) -> None:
        shared, start, states = self._shared, int(state[PERIOD]), self._trail.states
        guide, horizon = shared.guide, shared.model.horizon
        paths = min(paths or self._paths, self._paths)
        states[start], periods_left = state, horizon - start
        lead_in = first - shared.window
        if lead_in > start and states[lead_in, -1, PERIOD]:  # earlier sweeps left states there
            start = lead_in
        # Guided sweeps are quicker, but the bound converges only along the cuts' own decisions.
        unguided = self._random.random() < min(0.25, 2 * shared.paths / horizon**2)
        trust = 0.0 if guide is None or unguided else _TRUST
        key = int(self._random.integers(2**63))
        detour = min(0.3, _DETOURS * (1 if guide else 3) / min(100, periods_left))
        stride = self._stride
        forward = [(t, min(last, t + stride), first, first) for t in range(start, last, stride)]
        backward = [(0, 0, t, max(first, t - stride)) for t in range(last, first, -stride)]
        settings = paths, key, trust, detour, shared.slack
        for periods in forward + backward:
            if shared.stopped():
                return
            self.run(Sweep._make(periods + settings), guide)
        shared.paths += paths * (last - first) / periods_left
