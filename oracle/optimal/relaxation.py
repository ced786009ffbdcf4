"""The problem with fractional flights, bounded from below by cuts that threads add together."""

import functools
import math

import numpy as np

from ghp_env.core.costs import air_bills, cheapest_wait, cost_scale
from ghp_env.core.dynamics import AIR, PERIOD, state_width
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from oracle.optimal.cuts import Cuts, Work, relax
from oracle.optimal.minimax import new_simplex
from oracle.optimal.sweeps import sweep
from oracle.rate.policy import starting_rule
from oracle.rate.rule import RateRule, new_tape

_RELATIVE_TOLERANCE = 1e-10  # of the larger unit cost
_FIRST_ROOM, _MAX_ROOM, _SWEEPS_PER_CUT = 64, 4096, 16
_LONG_HORIZON, _LEAST_WINDOW = 200, 24  # periods
_UNGUIDED_SHARE = 0.25  # at most


def _terms(model: Model) -> int:
    return 1 + model.reach + len(model.durations)


def bytes_per_cut(model: Model) -> int:
    """For one more cut in every period and airport state."""
    return 8 * model.horizon * model.capacity.shape[1] * (_terms(model) + 1)


def new_work(model: Model, room: int = _MAX_ROOM) -> Work:
    groups, terms = len(model.durations), _terms(model)
    shapes = (room, groups, groups, state_width(model), terms, (model.capacity.shape[1], terms))
    return Work._make((*(np.zeros(shape) for shape in shapes), new_simplex(groups, room)))


def cuts_from(model: Model, terms: Floats, counts: Ints) -> Cuts:
    tolerance = _RELATIVE_TOLERANCE * cost_scale(model)
    last_used = np.zeros((*counts.shape, terms.shape[-1]), np.int64)
    clock, locks = np.zeros((2, model.horizon), np.int64)
    return Cuts(terms, counts.astype(np.int64), last_used, clock, locks, tolerance)


def no_cuts() -> Cuts:
    counts, last_used, flat = (np.zeros((0,) * rank, np.int64) for rank in (2, 3, 1))
    return Cuts(np.zeros((0,) * 4), counts, last_used, flat, flat, 0.0)


class Relaxation:
    """Only `sweep` may run in several threads at once."""

    def __init__(
        self,
        instance: Instance,
        memory: float,
        seed: int = 0,
        threads: int = 1,
        max_room: int = _MAX_ROOM,
    ) -> None:
        model = self.model = instance.model
        # Growing holds the old cuts and the new ones for a moment.
        self._max_room = int(np.clip(memory / (1.8 * bytes_per_cut(model)), 2, max_room))
        stages = (model.horizon, instance.capacity.states)
        terms = np.zeros((*stages, _terms(model), min(_FIRST_ROOM, self._max_room)))
        terms[:, :, 1 + model.reach :, 0] = cheapest_wait(model)  # holding costs at least this
        self.cuts = cuts_from(model, terms, np.ones(stages, np.int32))
        self.guide: RateRule | None = None
        self.sweeps = 0.0
        self.window = max(_LEAST_WINDOW, model.reach)
        self.needs_windows = model.horizon > max(_LONG_HORIZON, 4 * self.window)
        self.key = stream_key(seed, Stream.TUNING)
        self._sweepers = [Sweeper(self, thread) for thread in range(threads)]

    @property
    def nbytes(self) -> int:
        return self.cuts.terms.nbytes + self.cuts.last_used.nbytes

    @functools.cached_property
    def any_rule(self) -> RateRule:
        return starting_rule(self.model)

    def sweep(self, state: Ints, thread: int = 0) -> None:
        """Add cuts along one sampled path from a state."""
        self._sweepers[thread].sweep(state, int(state[PERIOD]), self.model.horizon)
        self.sweeps += 1

    def sweep_window(self, state: Ints, done: float, thread: int = 0) -> None:
        """Add cuts in a window that slides from the horizon to period 0 as `done` goes from 0 to 1.

        Each gain in a late period makes all earlier cuts stale. On a long horizon, that wastes
        most of a whole sweep's work, so the late periods are finished first.
        """
        horizon = self.model.horizon
        edge = math.ceil((1 - done) * (horizon + self.window - 1))
        first, last = min(max(edge - self.window, 0), horizon - 1), min(max(edge, 1), horizon)
        self._sweepers[thread].sweep(state, first, last)
        self.sweeps += (last == horizon) * (last - first) / self.window  # what one period will see

    def make_room(self) -> None:
        """Few cuts are quick to search and many are tight, so their number grows with the work."""
        old = self.cuts.terms.shape[-1]
        wanted = int(max(old, self.sweeps / _SWEEPS_PER_CUT, min(256, self.sweeps)))
        room = min(self._max_room, wanted)
        if room >= min(1.25 * old, self._max_room) > old:
            wider = [(0, 0), (0, 0), (0, 0), (0, room - old)]
            self.cuts = self.cuts._replace(
                terms=np.pad(self.cuts.terms, wider),
                last_used=np.pad(self.cuts.last_used, wider[1:]),
            )

    def bound(self, state: Ints) -> float:
        """At most the optimal cost from a state."""
        later, _ = relax(self.model, self.cuts, state.astype(np.float64), self._sweepers[0].work)
        return float(air_bills(self.model, state[AIR]) + max(0.0, later))


class Sweeper:
    """One thread's work space."""

    def __init__(self, relaxation: Relaxation, thread: int) -> None:
        model, self._shared = relaxation.model, relaxation
        self.work, self._tape = new_work(model), new_tape(model)
        self._trail = np.zeros((model.horizon + 1, state_width(model)))
        self._holds = np.zeros((model.horizon, len(model.durations)))
        self._random = np.random.default_rng([relaxation.key, thread])

    def sweep(self, state: Ints, first: int, last: int) -> None:
        shared, start, model = self._shared, int(state[PERIOD]), self._shared.model
        draw, key = self._random.random(), int(self._random.integers(2**63))
        # Guided sweeps are quicker at first, but the bound converges only along the cuts' own
        # decisions. Those pay off later, and the later the longer the horizon.
        unguided = draw < min(_UNGUIDED_SHARE, shared.sweeps / (8 * model.horizon**2))
        trust = 0.0 if shared.guide is None or unguided else 0.45 + 0.2 * draw
        guide, space = shared.guide or shared.any_rule, (self._trail, self._holds, self.work)
        self._trail[start] = state
        lead_in = first - 3 * shared.window
        if lead_in > start and self._trail[lead_in, PERIOD]:  # an earlier sweep left a state there
            start = lead_in
        sweep(model, shared.cuts, guide, trust, key, (start, first, last), *space, self._tape)
