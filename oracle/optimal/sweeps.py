"""A sweep plays a few sampled paths forward, and adds cuts backward along them.

The paths move together, a period at a time, so that the period's cuts stay in the cache. How they
are drawn and played decides where the cuts are tight, never whether they hold.
"""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart
from ghp_env.core.model import Floats, Model
from ghp_env.paths import pick, uniform
from oracle.optimal.cuts import blend_holds, relax
from oracle.optimal.minimax import Simplex
from oracle.optimal.refining import Batch, refine
from oracle.optimal.store import Cuts
from oracle.rate.frozen.rule import Columns, RateRule, Tape, plan_rows

_FLOODING = 0.05  # the chance in a period that an empty queue is replaced by a long one
_FORKING, _FORKS_BEFORE = 0.15, 4  # a side path's chance a period; periods before the window
_WEATHER, _DETOUR, _TURN, _FORK, _FLOOD, _TRUST, _DRAWS = range(7)  # each path's random draws


class Sweep(NamedTuple):
    """Play the periods from `start` up to `end`, then make cuts from `last` - 1 back to `first`."""

    start: int
    end: int
    last: int
    first: int  # before this period, the guide plays alone
    paths: int
    key: int
    trust: float  # the guide's mean share in the holds
    detour: float  # the chance that a period's weather is drawn evenly
    slack: float  # what a cut may fall short by


class Trail(NamedTuple):
    """One thread's work space."""

    states: Floats  # [period, path, field]
    holds: Floats  # [period, path, group]
    no_jitter: Columns  # zeros, for which the guide's holds are fractional
    late_queues: Floats  # [period]: the longest queue that is put in on purpose
    odds: Floats  # [path x airport state]
    batch: Batch


@inline_kernel
def _turn(chain: Floats, states: Floats, draw: float, odds: Floats) -> int:
    """Draw a path and another airport state for it. Return their place in `odds`, or -1."""
    total = 0.0
    for path in range(len(states)):
        for weather in range(len(chain)):
            own = int(states[path, WEATHER])
            chance = chain[own, weather] * (weather != own)
            odds[path * len(chain) + weather] = np.sqrt(chance * np.sqrt(chance))
            total += odds[path * len(chain) + weather]
    return pick(odds[: len(states) * len(chain)], draw * total) if total else -1


@kernel
def run_sweep(
    model: Model,
    chain: Floats,
    cuts: Cuts,
    guide: RateRule | None,
    tape: Tape,
    sweep: Sweep,
    trail: Trail,
    work: Simplex,
    gains: Floats,
) -> float:
    """Make one sweep, and return the bound at the last state that it played.

    `gains[period]` follows what the latest cuts have added.

    The holds that look best under the cuts jump between extremes, and cuts made there teach little.
    Moving them about the share `trust` of the way to a good policy's holds is several times faster.

    Cuts are loosest just after the weather has turned. So with a guide, half of the paths are side
    paths, which keep forking off from the others at a turn.
    """
    bound, key = 0.0, sweep.key
    for period in range(sweep.start, sweep.end):
        states, holds = trail.states[period, : sweep.paths], trail.holds[period]
        if guide is not None:
            plan_rows(model, guide, states, trail.no_jitter, holds, tape)
        for path in range(sweep.paths):
            draws = _DRAWS * path
            if period >= sweep.first:
                trust = min(1.0, sweep.trust * (0.5 + uniform(key, draws + _TRUST, 0)))
                bound = relax(model, cuts, states[path], sweep.slack, work)
                blend_holds(model, cuts, period, work.problem.point, 1 - trust, holds[path])
            chances = chain[period, int(states[path, WEATHER])]
            weather = pick(chances, uniform(key, draws + _WEATHER, period))
            # Rare turns of the weather need good cuts too, so take them more often than the chain.
            if uniform(key, draws + _DETOUR, period) < sweep.detour:
                other = int(uniform(key, draws + _TURN, period) * len(chances))
                weather = other if chances[other] > 0 else weather
            source, main = path, (sweep.paths + 1) // 2
            if guide is not None:
                draw = uniform(key, draws + _FORK, period) / _FORKING
                if path >= main and draw < 1 and period >= sweep.first - _FORKS_BEFORE:
                    turn = _turn(chain[period], states[:main], draw, trail.odds)
                    if turn >= 0:
                        source, weather = turn // len(chances), turn % len(chances)
            following = trail.states[period + 1, path]
            depart(model, states[source], holds[source], following)
            following[WEATHER] = weather
            following[AIR] = air_queue(model, period + 1, weather, following[AIR])
            if following[AIR] == 0 and period >= sweep.first - 1:
                draw = uniform(key, draws + _FLOOD, period) / _FLOODING
                following[AIR] = trail.late_queues[period + 1] * draw * draw if draw < 1 else 0.0

    for period in range(sweep.last - 1, sweep.first - 1, -1):
        states, holds = trail.states[period, : sweep.paths], trail.holds[period]
        gain = refine(model, cuts, states, holds, sweep.slack, True, trail.batch, work)
        gains[period] = (gains[period] + gain) / 2
    return bound
