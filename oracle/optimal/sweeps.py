"""A sweep plays a few sampled paths forward, and adds cuts backward along them.

The paths move together, a period at a time, so that the period's cuts stay in the cache.
"""

from typing import NamedTuple

from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart
from ghp_env.core.jit import kernel
from ghp_env.core.model import Floats, Model
from ghp_env.paths import pick, uniform
from oracle.optimal.cuts import Cuts, first_extra, refine, relax
from oracle.optimal.minimax import Simplex
from oracle.rate.rule import RateRule, Tape, plan


class Sweep(NamedTuple):
    """Follow the guide from period `start` to `first`, and make cuts from there up to `last`."""

    start: int
    first: int
    last: int
    paths: int
    key: int
    trust: float
    detour: float  # the chance that a period's weather is drawn evenly
    slack: float  # what a cut may fall short by


@kernel
def forward(
    model: Model,
    cuts: Cuts,
    guide: RateRule | None,
    tape: Tape,
    sweep: Sweep,
    trail: Floats,
    holds: Floats,
    work: Simplex,
) -> None:
    """Fill in `trail[period, path]` and `holds[period, path]`, from the states in `trail[start]`.

    The holds that look best under the cuts jump between extremes, and cuts made there teach little.
    Moving them about the share `trust` of the way to a good policy's holds is several times faster.
    """
    for period in range(sweep.start, sweep.last):
        for path in range(sweep.paths):
            state, following, held = (
                trail[period, path],
                trail[period + 1, path],
                holds[period, path],
            )
            trust = sweep.trust * (0.5 + uniform(sweep.key, 3 * path, model.horizon))
            if guide is not None:
                plan(model, guide, state, held[:0], held, tape)
            if period >= sweep.first:
                relax(model, cuts, state, sweep.slack, work)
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


@kernel
def backward(
    model: Model,
    cuts: Cuts,
    sweep: Sweep,
    trail: Floats,
    holds: Floats,
    after: Floats,
    outcomes: Floats,
    work: Simplex,
    gains: Floats,
) -> None:
    """`gains[period]` follows what the latest cuts have added."""
    for period in range(sweep.last - 1, sweep.first - 1, -1):
        gain = 0.0
        for path in range(sweep.paths):
            state, held = trail[period, path], holds[period, path]
            gain += refine(model, cuts, state, held, sweep.slack, after, outcomes, work)
        gains[period] += 0.2 * (gain / sweep.paths - gains[period])
