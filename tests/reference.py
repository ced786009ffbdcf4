"""Equations (1a) to (1i), flight by flight, in plain Python. It imports nothing of the product."""

import functools
import itertools
import random


def random_document(seed, max_flights=6, max_horizon=6):
    """A small instance that may use everything an instance can say."""
    rng = random.Random(seed)
    horizon, states = rng.randint(1, max_horizon), rng.randint(1, 3)

    def row():
        weights = [rng.choice([0, 1, 2, 5]) for _ in range(states)]
        weights[rng.randrange(states)] += 1
        return [weight / sum(weights) for weight in weights]

    def levels():
        return [rng.choice([0, 1, 1, 2]) for _ in range(states)]

    def matrix():
        return [row() for _ in range(states)]

    return {
        "version": 1,
        "name": f"random-{seed}",
        "horizon": horizon,
        "costs": {
            "ground": rng.choice([1, 1, 1, 0.5, 2, 0]),
            "air": rng.choice([3, 3, 3, 7.5, 1, 0.5]),
        },
        "capacity": {
            "levels": [levels() for _ in range(horizon + 1)] if rng.random() < 0.3 else levels(),
            "transition": [matrix() for _ in range(horizon)] if rng.random() < 0.3 else matrix(),
            "initial_state": rng.randrange(states),
        },
        "flights": [
            {
                "departure": rng.randrange((horizon + 1) // 2),
                "duration": rng.choice([1, 1, 2, 2, 3, 4]),
                "exempt": rng.random() < 0.15,
            }
            for _ in range(rng.randint(1, max_flights))
        ],
    }


def with_random_rules(document, seed):
    """Any mix of the four rules."""
    rng = random.Random(f"rules {seed}")

    def rising(first):
        rises = [rng.choice([0, 0.5, 1, 4]) for _ in range(rng.randint(1, 3))]
        return list(itertools.accumulate(rises, initial=first)) if rng.random() < 0.5 else first

    rules = {"max_hold": rng.choice([0, 1, 1, 2, 2, 3])} if rng.random() < 0.6 else {}
    rules["notice"] = min(rng.choice([0, 0, 1, 1, 2]), document["horizon"])
    costs = {place: rising(price) for place, price in document["costs"].items()}
    last = document["horizon"] - 1
    flights = [
        flight | {"departure": min(last, flight["departure"] + rng.randint(0, rules["notice"]))}
        for flight in document["flights"]
    ]
    return document | rules | {"version": 2, "costs": costs, "flights": flights}


def price(document, place, index):
    """Of a flight's period number `index` on the ground, or of that place in the air queue."""
    prices = document["costs"][place]
    return prices[min(index, len(prices) - 1)] if isinstance(prices, list) else prices


def bill(document, place, count):
    return sum(price(document, place, index) for index in range(count))


def broken_rules(document, departures):
    """The flights that leave too early, too late, or without their notice."""

    def keeps(flight, left):
        delay = (document["horizon"] if left is None else left) - flight["departure"]
        fixed = flight.get("exempt") or flight["departure"] < document.get("notice", 0)
        return 0 <= delay <= (0 if fixed else document.get("max_hold", delay))

    return [pair for pair in zip(document["flights"], departures, strict=True) if not keeps(*pair)]


def capacity_at(document, period, state):
    levels = document["capacity"]["levels"]
    return (levels[period] if isinstance(levels[0], list) else levels)[state]


def chances_at(document, period, state):
    matrices = document["capacity"]["transition"]
    return (matrices[period] if isinstance(matrices[0][0], list) else matrices)[state]


def all_paths(document):
    """Every possible path with its probability."""
    paths = [([document["capacity"]["initial_state"]], 1.0)]
    for period in range(document["horizon"]):
        paths = [
            ([*path, state], chance * step)
            for path, chance in paths
            for state, step in enumerate(chances_at(document, period, path[-1]))
            if step
        ]
    return paths


def path_cost(document, path, departures):
    """The cost of leaving in the given periods (None for never), and how many do not land."""
    horizon, flights = document["horizon"], document["flights"]
    pairs = list(zip(flights, departures, strict=True))
    ground = sum(
        bill(document, "ground", (horizon if left is None else left) - flight["departure"])
        for flight, left in pairs
    )
    arrivals = [left + flight["duration"] for flight, left in pairs if left is not None]
    queue = air = 0
    for period in range(1, horizon + 1):
        queue = max(0, queue + arrivals.count(period) - capacity_at(document, period, path[period]))
        air += bill(document, "air", queue)
    unlanded = len(flights) - sum(arrival <= horizon for arrival in arrivals) + queue
    return ground + air, unlanded


def expected_cost(document, method="exact", weight=0):
    flights, horizon = document["flights"], document["horizon"]
    notice, max_hold = document.get("notice", 0), document.get("max_hold", horizon)
    order, _, walk = method.partition("-")

    def priority(index):
        departure, duration = flights[index]["departure"], flights[index]["duration"]
        if order == "lgf":
            return -duration, departure
        return departure + duration - weight * duration, duration

    @functools.cache
    def value(period, state, queue, left):
        if period == horizon:
            return bill(document, "air", queue)
        then = period + notice
        waited = {i: then - f["departure"] for i, f in enumerate(flights) if left[i] is None}
        due = [i for i in waited if waited[i] >= 0 and then < horizon]
        free = (i for i in due if not flights[i].get("exempt") and waited[i] < max_hold)
        ready = sorted(free, key=priority)

        def holding(held):
            now = tuple(then if i in due and i not in held else t for i, t in enumerate(left))
            arriving = sum(
                t == period + 1 - f["duration"] for t, f in zip(now, flights, strict=True)
            )
            total = sum(price(document, "ground", waited[i]) for i in held)
            for following, chance in enumerate(chances_at(document, period, state)):
                if chance:
                    circling = max(
                        0, queue + arriving - capacity_at(document, period + 1, following)
                    )
                    total += chance * value(period + 1, following, circling, now)
            return total

        if method == "exact":
            sizes = range(len(ready) + 1)
            best = min(holding(held) for n in sizes for held in itertools.combinations(ready, n))
        elif method == "no-hold":
            best = holding([])
        else:
            best = _walk([holding(ready[len(ready) - x :]) for x in range(len(ready) + 1)], walk)
        return bill(document, "air", queue) + best

    too_soon = tuple(f["departure"] if f["departure"] < notice else None for f in flights)
    return value(0, document["capacity"]["initial_state"], 0, too_soon)


def _walk(costs, walk):
    if not walk:
        return min(costs)
    if walk == "h1" and costs[0] > costs[-1] + 1e-9:
        costs = costs[::-1]
    rises = (before for before, after in itertools.pairwise(costs) if after > before + 1e-9)
    return next(rises, costs[-1])
