"""A sweep plays a few sampled paths forward, and adds cuts backward along them.

The paths move together, a period at a time, so that the period's cuts stay in the cache.
"""

from typing import NamedTuple

from ghp_env.compiling.jit import kernel
from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart
from ghp_env.core.model import Floats, Model
from ghp_env.paths import pick, uniform
from oracle.optimal.cuts import Cuts, first_extra, refine, relax
from oracle.optimal.minimax import Simplex
from oracle.rate.rule import RateRule, Tape, plan


class Sweep(NamedTuple):
    """Play the periods from `start` up to `end`, then make cuts from `last` - 1 back to `first`."""

    start: int
    end: int
    last: int
    first: int  # before this period, the guide plays alone
    paths: int
    key: int
    trust: float
    detour: float  # the chance that a period's weather is drawn evenly
    slack: float  # what a cut may fall short by


class Trail(NamedTuple):
    """One thread's work space."""

    states: Floats  # [period, path, field]
    holds: Floats  # [period, path, group]
    after: Floats  # [field]
    outcomes: Floats  # [next airport state, term]


@kernel
def run_sweep(
    model: Model,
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
    """
    bound = 0.0
    for period in range(sweep.start, sweep.end):
        for path in range(sweep.paths):
            state, following = trail.states[period, path], trail.states[period + 1, path]
            held = trail.holds[period, path]
            trust = sweep.trust * (0.5 + uniform(sweep.key, 3 * path, model.horizon))
            if guide is not None:
                plan(model, guide, state, held[:0], held, tape)
            if period >= sweep.first:
                bound = relax(model, cuts, state, sweep.slack, work)
                for group in range(len(held)):
                    best = work.point[first_extra(model) + group]
                    held[group] = trust * held[group] + (1 - trust) * best
            depart(model, state, held, following)
            chances = model.transition[period, int(state[WEATHER])]
            weather = pick(chances, uniform(sweep.key, 3 * path, period))
            # Rare turns of the weather need good cuts too, so take them more often than the chain.
            if uniform(sweep.key, 3 * path + 1, period) < sweep.detour:
                other = int(uniform(sweep.key, 3 * path + 2, period) * len(chances))
                weather = other if chances[other] > 0 else weather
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
