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
from oracle.optimal.cuts import blend_holds, refine, relax
from oracle.optimal.minimax import Simplex
from oracle.optimal.store import Cuts
from oracle.rate.rule import Columns, RateRule, Tape, plan_rows

_FORKING = 0.15  # the chance in a period that a side path starts afresh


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
    odds: Floats  # [path x airport state]
    after: Floats  # [field]
    outcomes: Floats  # [next airport state, term]


@inline_kernel
def _turn(chain: Floats, states: Floats, draw: float, odds: Floats) -> int:
    """One of the states with another airport state to follow, as its place in `odds`; or -1."""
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
    """Returns the last state's bound. `gains[period]` follows what the latest cuts have added.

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
            if period >= sweep.first:
                trust = min(1.0, sweep.trust * (0.5 + uniform(key, 4 * path, model.horizon)))
                bound = relax(model, cuts, states[path], sweep.slack, work)
                blend_holds(model, cuts, period, work.point, 1 - trust, holds[path])
            source, chances = path, chain[period, int(states[path, WEATHER])]
            weather = pick(chances, uniform(key, 4 * path, period))
            # Rare turns of the weather need good cuts too, so take them more often than the chain.
            if uniform(key, 4 * path + 1, period) < sweep.detour:
                other = int(uniform(key, 4 * path + 2, period) * len(chances))
                weather = other if chances[other] > 0 else weather
            if guide is not None:
                main, draw = (sweep.paths + 1) // 2, uniform(key, 4 * path + 3, period) / _FORKING
                if path >= main and draw < 1:
                    turn = _turn(chain[period], states[:main], draw, trail.odds)
                    source, weather = divmod(turn, len(chances)) if turn >= 0 else (path, weather)
            following = trail.states[period + 1, path]
            depart(model, states[source], holds[source], following)
            following[WEATHER] = weather
            following[AIR] = air_queue(model, period + 1, weather, following[AIR])

    share = guide is None  # as when a search asks
    for period in range(sweep.last - 1, sweep.first - 1, -1):
        gain = 0.0
        for path in range(sweep.paths):
            state, held = trail.states[period, path], trail.holds[period, path]
            gain += refine(
                model, cuts, state, held, sweep.slack, share, trail.after, trail.outcomes, work
            )
        gains[period] += 0.2 * (gain / sweep.paths - gains[period])
    return bound
