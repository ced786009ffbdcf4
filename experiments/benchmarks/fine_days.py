"""Generated days with more detail than the shipped ones: many airport states, or ground factors."""

import dataclasses

import numpy as np

from ghp_env import Capacity, Instance, load_instance
from ghp_env.airport.weather.chain import spread_rates
from ghp_env.core.unheld import scheduled_arrivals

_RATES = 1.35, 0.62  # of the best and the worst state, as shares of a busy hour's arrivals
_LEAVING = 0.03, 0.25  # a period's chance that the commonest state ends, and the rarest


def fine_day(states: int, seed: int = 0) -> Instance:
    """Return a day under a two-hour limit and notice, with a dense chain that varies by hour.

    A few states are common and long, and the rest last about an hour. Moves go mostly to
    neighbouring rates, and lean to lower ones at some hours.
    """
    day, random = load_instance("day-large"), np.random.default_rng([states, seed])
    busy = 4 * np.quantile(scheduled_arrivals(day.model), 0.75)
    rates = np.linspace(*_RATES, states) * busy
    shares = random.dirichlet(np.full(states, 0.7)) + 0.01
    leaving = np.interp(np.log(shares), np.log([shares.min(), shares.max()]), _LEAVING[::-1])
    down = (np.arange(states) - np.arange(states)[:, None]) / states  # [state, next]
    lean = np.sin(2 * np.pi * (np.arange(day.horizon) // 4) / 24)[:, None, None]
    odds = np.sqrt(shares) * np.exp(2 * lean * down - 3 * abs(down)) * (down != 0)
    moves = odds / odds.sum(axis=2, keepdims=True)
    transition = leaving[:, None] * moves + np.diag(1 - leaving)
    capacity = Capacity(spread_rates(rates.round(1).tolist(), 15, 0, day.horizon + 1), transition)
    name = f"day-large with {states} states"
    return dataclasses.replace(day, name=name, capacity=capacity, max_hold=8, notice=2)


def priced_day(name: str = "day-large", seed: int = 0) -> Instance:
    """Return a day under a two-hour limit and notice, whose flights have three ground factors.

    They stand for regional jets, narrow-bodies and wide-bodies. Longer flights tend to be larger.
    """
    day, random = load_instance(name), np.random.default_rng(seed)
    sizes = np.log([f.duration for f in day.flights]) + random.normal(0, 0.6, len(day.flights))
    seats = np.array([70, 160, 290])[np.digitize(sizes, np.quantile(sizes, [0.35, 0.87]))]
    factors = (seats / seats.mean()).round(2).tolist()
    pairs = zip(day.flights, factors, strict=True)
    flights = [dataclasses.replace(flight, ground_factor=factor) for flight, factor in pairs]
    name = f"{name} with three classes"
    return dataclasses.replace(day, name=name, flights=flights, max_hold=8, notice=2)
