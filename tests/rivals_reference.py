"""The rivals by enumeration, flight by flight. It imports nothing of the product."""

import itertools

from reference import broken_rules, capacity_at, path_cost, price


def _choices(document, flight, earliest=0):
    times = [*range(earliest, document["horizon"]), None]
    return [t for t in times if not broken_rules(document | {"flights": [flight]}, [t])]


def settled_before(document, departures, period):
    """The departures that earlier decisions, or the rules, have fixed. None for the others."""
    told = period + document.get("notice", 0)
    return [t if t is not None and t < told else None for t in departures]


def _at_the_start(document):
    return settled_before(document, [flight["departure"] for flight in document["flights"]], 0)


def best_static(document, scenarios, now=0, settled=None):
    """The least mean cost of one list of departures, over (path, chance) pairs."""
    told = now + document.get("notice", 0)
    pairs = zip(document["flights"], settled or _at_the_start(document), strict=True)
    plans = itertools.product(
        *(_choices(document, f, told) if t is None else [t] for f, t in pairs)
    )
    return min(
        sum(chance * path_cost(document, path, plan)[0] for path, chance in scenarios)
        for plan in plans
    )


def best_on_tree(document, scenarios, revise, known=None, now=0, settled=None):
    """The least mean cost if scenario `i` may act in period `t` only on `known[i][t]`.

    By default that is its path so far. Without `revise`, a flight's time is set when it is due.
    """
    flights, horizon = document["flights"], document["horizon"]
    known = known or [[tuple(path[: t + 1]) for t in range(horizon + 1)] for path, _ in scenarios]

    def options(flight, left, period):
        told = period + document.get("notice", 0)
        if left is not None or flight["departure"] > told or told >= horizon:
            return [left]
        allowed = _choices(document, flight, told)
        if revise:
            return list({time if time == told else None for time in allowed})
        return allowed if flight["departure"] == told or period == now else [None]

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

    return value(now, range(len(scenarios)), settled or _at_the_start(document))


def practice_departures(document, path, scope=10**9, buffer=0):
    """Each period, write out every slot to the horizon and hand them out one flight at a time."""
    flights, horizon = document["flights"], document["horizon"]
    notice, max_hold = document.get("notice", 0), document.get("max_hold", horizon)
    weighs = any(isinstance(p, list) and p[0] < p[-1] for p in document["costs"].values())
    left = [
        f["departure"] if f.get("exempt") or f["duration"] > scope else fixed
        for f, fixed in zip(flights, _at_the_start(document), strict=True)
    ]
    for now in range(horizon - notice):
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

        coming = [now + 1] * circling + [t for t in arrivals if t > now]
        in_the_air = [t for arrival in coming for t in range(arrival, take(arrival))]
        waiting = [
            (f["departure"] + f["duration"], f["duration"], i)
            for i, f in enumerate(flights)
            if left[i] is None
        ]
        for due, duration, index in sorted(waiting):
            arrival = max(due, now + notice + duration)
            slot = take(arrival)
            while arrival < slot and arrival - due < max_hold:
                circle = price(document, "air", in_the_air.count(arrival))
                if weighs and circle < price(document, "ground", arrival - due):
                    break
                arrival += 1
            in_the_air += range(arrival, slot)
            if arrival == now + notice + duration:
                left[index] = now + notice
    return left
