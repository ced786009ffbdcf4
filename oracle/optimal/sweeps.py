"""A sweep plays one sampled path forward, and adds cuts backward along it."""

from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart
from ghp_env.core.jit import kernel
from ghp_env.core.model import Floats, Model
from ghp_env.paths import pick, uniform
from oracle.optimal.cuts import Cuts, Work, refine, relax
from oracle.rate.rule import RateRule, Tape, plan

_DETOURS = 3.0  # a path


@kernel
def sweep(
    model: Model,
    cuts: Cuts,
    guide: RateRule,
    trust: float,
    key: int,
    periods: tuple[int, int, int],
    trail: Floats,
    holds: Floats,
    work: Work,
    tape: Tape,
) -> None:
    """With `periods` as (start, first, last): follow the guide from `trail[start]` to period
    `first`, and make cuts from there up to `last`.

    The holds that look best under the cuts jump between extremes, and cuts made there teach little.
    Moving them the share `trust` of the way to a good policy's holds is several times faster.
    """
    start, first, last = periods
    detour = min(0.3, _DETOURS / max(1, last - first))
    for period in range(start, last):
        state, following, held = trail[period], trail[period + 1], holds[period]
        if trust > 0 or period < first:
            plan(model, guide, state, held[:0], held, tape)
        if period >= first:
            relax(model, cuts, state, work)
            for group in range(len(held)):
                held[group] = trust * held[group] + (1 - trust) * work.simplex.point[group]
        depart(model, state, held, following)
        chances = model.transition[period, int(state[WEATHER])]
        weather = pick(chances, uniform(key, 0, period))
        # Rare turns of the weather need good cuts too, so take them more often than the chain does.
        other = int(uniform(key, 1, period) * len(chances))
        if period >= first and chances[other] > 0 and uniform(key, 2, period) < detour:
            weather = other
        following[WEATHER] = weather
        following[AIR] = air_queue(model, period + 1, weather, following[AIR])
    for period in range(last - 1, first - 1, -1):
        refine(model, cuts, trail[period], holds[period], trail[period + 1], True, work)
