"""Equations (1a) to (1i), flight by flight, in plain Python. It imports nothing of the product."""

import functools
import itertools
import random

CANCELLED = -(10**6)  # in place of a departure: so long ago that it never arrives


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


def random_start(document, seed):
    """Some period of a day on which flights left early, late or not at all.

    Its `left` has each flight's period, None if it is waiting, or CANCELLED.
    """
    rng, notice = random.Random(f"start {seed}"), document.get("notice", 0)
    period = min(rng.choice([0, 1, 1, 2, 2, 3, 4]), document["horizon"] - 1)

    def status(flight):
        on_time = flight["departure"] if flight["departure"] < period + notice else None
        any_time = rng.randrange(period + notice) if period + notice else None
        return rng.choices([None, on_time, any_time, CANCELLED], [12, 3, 4, 1])[0]

    return {
        "period": period,
        "state": rng.randrange(len(chances_at(document, 0, 0))),
        "queue": rng.choice([0, 0, 1, 2]),
        "left": tuple(map(status, document["flights"])),
    }


def first_start(document):
    notice = document.get("notice", 0)
    left = tuple(f["departure"] if f["departure"] < notice else None for f in document["flights"])
    return {"period": 0, "state": document["capacity"]["initial_state"], "queue": 0, "left": left}


def price(document, place, index):
    """Of a flight's period number `index` on the ground, or of that place in the air queue."""
    prices = document["costs"][place]
    return prices[min(index, len(prices) - 1)] if isinstance(prices, list) else prices


def factor(flight):
    return flight.get("ground_factor", 1)


def with_random_factors(document, seed):
    rng = random.Random(f"factors {seed}")
    flights = [f | {"ground_factor": rng.choice([0.2, 1, 2.5, 9])} for f in document["flights"]]
    return document | {"version": 5, "flights": flights}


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


def all_paths(document, start=None):
    """Every possible path from the start on, with its probability."""
    start = start or first_start(document)
    paths = [([start["state"]], 1.0)]
    for period in range(start["period"], document["horizon"]):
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
        factor(flight)
        * bill(document, "ground", (horizon if left is None else left) - flight["departure"])
        for flight, left in pairs
    )
    arrivals = [left + flight["duration"] for flight, left in pairs if left is not None]
    queue = air = 0
    for period in range(1, horizon + 1):
        queue = max(0, queue + arrivals.count(period) - capacity_at(document, period, path[period]))
        air += bill(document, "air", queue)
    unlanded = len(flights) - sum(arrival <= horizon for arrival in arrivals) + queue
    return ground + air, unlanded


def cost_from(document, start, path, departures):
    """What is still to pay on a path from the start on. Waiting flights must keep the rules."""
    horizon, flights = document["horizon"], document["flights"]
    first, total = start["period"] + document.get("notice", 0), 0
    for flight, before, left in zip(flights, start["left"], departures, strict=True):
        if before is None:
            due = flight["departure"]
            earliest, limit = max(due, first), document.get("max_hold", horizon)
            until = max(horizon, earliest) if left is None else left
            assert earliest <= until <= max(earliest, due + limit * (not flight.get("exempt")))
            total += factor(flight) * sum(
                price(document, "ground", t - due) for t in range(earliest, until)
            )
    pairs = zip(flights, departures, strict=True)
    arrivals, queue = [t + f["duration"] for f, t in pairs if t is not None], start["queue"]
    for period, state in enumerate(path[1:], start["period"] + 1):
        queue = max(0, queue + arrivals.count(period) - capacity_at(document, period, state))
        total += bill(document, "air", queue)
    return total


def expected_cost(document, method="exact", weight=0, start=None):
    """From a `start` as `random_start` gives, whose own air queue is not billed."""
    flights, horizon = document["flights"], document["horizon"]
    notice, max_hold = document.get("notice", 0), document.get("max_hold", horizon)
    order, _, walk = method.partition("-")

    def priority(index):
        departure, duration = flights[index]["departure"], flights[index]["duration"]
        if order == "lgf":
            return -duration, departure, -factor(flights[index])
        return departure + duration - weight * duration, duration, -factor(flights[index])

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
            total = sum(factor(flights[i]) * price(document, "ground", waited[i]) for i in held)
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

    start = start or first_start(document)
    return value(**start) - bill(document, "air", start["queue"])


def _walk(costs, walk):
    if not walk:
        return min(costs)
    if walk == "h1" and costs[0] > costs[-1] + 1e-9:
        costs = costs[::-1]
    rises = (before for before, after in itertools.pairwise(costs) if after > before + 1e-9)
    return next(rises, costs[-1])
