"""The rivals by enumeration, flight by flight. It imports nothing of the product."""

import itertools

from reference import capacity_at, path_cost


def _choices(document, flight):
    if flight.get("exempt"):
        return [flight["departure"]]
    return [*range(flight["departure"], document["horizon"]), None]


def best_static(document, scenarios):
    """The least mean cost of one list of departures, over (path, chance) pairs."""
    plans = itertools.product(*(_choices(document, flight) for flight in document["flights"]))
    return min(
        sum(chance * path_cost(document, path, plan)[0] for path, chance in scenarios)
        for plan in plans
    )


def best_on_tree(document, scenarios, revise, known=None):
    """The least mean cost if scenario `i` may act in period `t` only on `known[i][t]`.

    By default that is its path so far. Without `revise`, a flight's time is set when it is due.
    """
    flights, horizon = document["flights"], document["horizon"]
    known = known or [[tuple(path[: t + 1]) for t in range(horizon + 1)] for path, _ in scenarios]

    def options(flight, left, period):
        if left is not None or flight["departure"] > period:
            return [left]
        if revise:
            return [period] if flight.get("exempt") else [period, None]
        return _choices(document, flight) if flight["departure"] == period else [None]

    def value(period, members, plan):
        if period == horizon:
            return sum(
                scenarios[i][1] * path_cost(document, scenarios[i][0], plan)[0] for i in members
            )
        plans = list(itertools.product(*map(options, flights, plan, [period] * len(plan))))
        return sum(
            min(
                value(period + 1, [i for i in members if known[i][period] == seen], p)
                for p in plans
            )
            for seen in {known[i][period] for i in members}
        )

    return value(0, range(len(scenarios)), (None,) * len(flights))


def practice_departures(document, path, scope=10**9, buffer=0):
    """Each period, write out every slot to the horizon and hand them out one flight at a time."""
    flights, horizon = document["flights"], document["horizon"]
    left = [f["departure"] if f.get("exempt") or f["duration"] > scope else None for f in flights]
    for now in range(horizon):
        arrivals = [t + f["duration"] for t, f in zip(left, flights, strict=True) if t is not None]
        circling = 0
        for t in range(1, now + 1):
            circling = max(0, circling + arrivals.count(t) - capacity_at(document, t, path[t]))
        slots = [now + 1] * buffer
        for t in range(now + 1, horizon + 1):
            slots += [t] * capacity_at(document, t, path[now])

        def take(earliest, slots=slots):
            slot = next((slot for slot in slots if slot >= earliest), None)
            if slot is None:
                return max(earliest, horizon + 1)
            slots.remove(slot)
            return slot

        for arrival in [now + 1] * circling + [t for t in arrivals if t > now]:
            take(arrival)
        waiting = [
            (f["departure"] + f["duration"], f["duration"], i)
            for i, f in enumerate(flights)
            if left[i] is None
        ]
        for due, duration, index in sorted(waiting):
            if take(max(due, now + duration)) == now + duration:
                left[index] = now
    return left
