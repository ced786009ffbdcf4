"""Where an instance lies far outside what `GroundHoldingFamily-v1` generates."""

from collections.abc import Iterator

import numpy as np

from ghp_env import Instance
from ghp_env.core.costs import air_tiers, cheapest_wait, dearest_prices, holding_never_pays
from ghp_env.core.unheld import scheduled_arrivals
from ghp_env.frozen.layout import CEILING


def _ratio(one: float, other: float) -> float:
    if other == 0:
        return np.inf if one else 1.0
    return one / other


def unfamiliar(instance: Instance) -> Iterator[str]:
    """Yield a phrase for each figure outside a range somewhat wider than the generator's."""
    model = instance.model
    flights, arrivals = model.scheduled.sum(axis=0), scheduled_arrivals(model)
    if not (flights.any() and arrivals.any()) or holding_never_pays(model):
        return
    chances = [np.eye(instance.capacity.states)[instance.capacity.initial_state]]
    for matrix in model.transition:
        chances.append(chances[-1] @ matrix)

    def as_flights_meet_it(by_period: np.ndarray) -> float:
        return float(np.average(by_period, weights=arrivals))

    busy = as_flights_meet_it(arrivals)
    expected = as_flights_meet_it((np.array(chances) * model.capacity).sum(axis=1))
    lowest = as_flights_meet_it(model.capacity.min(axis=1))
    ground, air = cheapest_wait(model), air_tiers(model)[1][0]
    last_ground, last_air = dearest_prices(model)
    figures = {
        "the arrivals in a busy period are": (busy, 2.0, 45.0),
        "the mean duration in periods, with notice, is": (
            np.average(model.durations, weights=flights),
            3.0,
            20.0,
        ),
        "the busiest period's arrivals over a busy one's are": (arrivals.max() / busy, 0, CEILING),
        "the air cost over the ground cost is": (_ratio(air, ground), 1.25, 12.0),
        "the last ground price over the first is": (_ratio(last_ground, ground), 0.0, 5.0),
        "the last air price over the first is": (_ratio(last_air, air), 0.0, 5.0),
        "demand over expected capacity is": (_ratio(busy, expected), 0.0, 2.2),
        "the lowest capacity over the expected is": (_ratio(lowest, expected), 0.3, np.inf),
    }
    for name, (value, low, high) in figures.items():
        if not low <= value <= high:
            yield f"{name} {value:.3g}, {f'below {low:g}' if value < low else f'above {high:g}'}"
