"""Seeded random instances."""

from collections.abc import Mapping, Sequence

import numpy as np

from ghp_env import checks
from ghp_env.capacity import MAX_STATES, Capacity
from ghp_env.errors import InputError
from ghp_env.instance import MAX_FLIGHTS, MAX_HORIZON, Flight, Instance, Prices

_DOMESTIC_MIX = {3: 2, 4: 3, 5: 4, 6: 4, 7: 3, 8: 3, 10: 2, 12: 2, 16: 1, 20: 1}
_WORST_OVER_BEST_CAPACITY = 0.55


def generate_instance(
    seed: int,
    *,
    flights: int = 100,
    periods: int = 20,
    durations: Sequence[int] | Mapping[int, float] | None = None,
    load: float = 0.9,
    persistence: float = 0.8,
    states: int = 3,
    exempt_share: float = 0.0,
    horizon: int | None = None,
    max_hold: int | None = None,
    notice: int = 0,
    ground_cost: Prices = 1.0,
    air_cost: Prices = 3.0,
) -> Instance:
    """Return a random instance, the same for the same arguments.

    Args:
        seed: Chooses the schedule and the first airport state.
        flights: How many flights there are.
        periods: Departures are spread evenly at random over this many periods.
        durations: Equally likely durations, or a mapping from duration to weight.
            The default resembles a domestic schedule in quarter hours.
        load: Flights a period over the states' mean capacity, before that is rounded.
        persistence: The chance that the airport's state lasts another period.
            Otherwise it moves to a neighbouring state.
        states: How many airport states there are. The worst has 55% of the best one's capacity.
        exempt_share: The chance that a flight is exempt.
        horizon: By default, `periods` plus the longest duration.
        max_hold, notice, ground_cost, air_cost: As in `Instance`.
    """
    random = np.random.default_rng(checks.seed_number(seed))
    flights = checks.whole_number(flights, "flights", 1, MAX_FLIGHTS)
    periods = checks.whole_number(periods, "periods", 1, MAX_HORIZON)
    states = checks.whole_number(states, "states", 1, MAX_STATES)
    load = checks.real_number(load, "load", 0.01, 100)
    persistence = checks.real_number(persistence, "persistence", 0, 1)
    exempt_share = checks.real_number(exempt_share, "exempt_share", 0, 1)
    lengths, weights = _duration_mix(_DOMESTIC_MIX if durations is None else durations)

    # Only `random` is used: NumPy may change its other samplers between releases.
    first_state = int(random.random() * states)
    when, how_long, exempt = random.random((3, flights))
    picks = np.searchsorted(np.cumsum(weights)[:-1], how_long * sum(weights), side="right")
    schedule = sorted(
        (int(time * periods), lengths[pick], bool(draw < exempt_share))
        for time, pick, draw in zip(when, picks, exempt, strict=True)
    )
    shape = np.linspace(_WORST_OVER_BEST_CAPACITY, 1, states)
    levels = np.round(shape / shape.mean() * flights / periods / load)
    levels[-1] = max(1, levels[-1])
    neighbours = np.eye(states, k=1) + np.eye(states, k=-1) if states > 1 else np.ones((1, 1))
    moves = neighbours / neighbours.sum(axis=1, keepdims=True)
    return Instance(
        name=f"generated-{seed}",
        horizon=periods + max(lengths) if horizon is None else horizon,
        capacity=Capacity(
            levels, persistence * np.eye(states) + (1 - persistence) * moves, first_state
        ),
        flights=[Flight(*row) for row in schedule],
        max_hold=max_hold,
        notice=notice,
        ground_cost=ground_cost,
        air_cost=air_cost,
    )


def _duration_mix(mix: Sequence[int] | Mapping[int, float]) -> tuple[list[int], list[float]]:
    pairs = list(mix.items()) if isinstance(mix, Mapping) else [(length, 1.0) for length in mix]
    lengths = [checks.whole_number(length, "a duration", 1, MAX_HORIZON) for length, _ in pairs]
    weights = [checks.real_number(weight, "a duration's weight", 0, 1e12) for _, weight in pairs]
    if not any(weights):
        raise InputError("durations is empty or has no weight. Give at least one duration.")
    return lengths, weights
