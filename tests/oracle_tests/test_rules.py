"""Every solver and bound under the operating rules, against the flight-by-flight enumeration."""

import dataclasses
import itertools

import numpy as np
import pytest

import oracle
from ghp_env import States, load_instance, replay
from ghp_env.instance_file import from_document
from oracle.foresight import foresight_bound, no_hold_cost
from oracle.optimal.cohorts import build_cohorts
from oracle.optimal.relaxation import Relaxation
from oracle.rate.policy import starting_rule
from reference import all_paths, broken_rules, expected_cost, path_cost, random_document
from support import ruled_instance

GROUND, AIR = {"ground_cost": [1, 2, 4]}, {"air_cost": [2, 5]}
RULES = [{"max_hold": 1}, {"notice": 1}, GROUND, AIR, GROUND | AIR | {"max_hold": 2, "notice": 1}]
OPTIMA = {
    "case1": [15.446400, 14.738560, 13.986496, 11.217344, 17.817792],
    "case4": [6.911168, 6.507968, 6.838976, 5.229952, 6.423424],
}


def variant(name, **rules):
    return dataclasses.replace(load_instance(name), **rules)


@pytest.mark.parametrize("method", ["exact", "optimal"])
@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima(name, method):
    solutions = [oracle.solve(variant(name, **rules), method) for rules in RULES]
    assert [s.cost for s in solutions] == pytest.approx(OPTIMA[name], abs=1e-6)
    assert all(s.lower_bound == s.cost for s in solutions)


@pytest.mark.parametrize(("name", "cost"), [("case1", 31.619392), ("case4", 8.495680)])
def test_holding_nobody_under_a_growing_air_cost(name, cost):
    assert oracle.solve(variant(name, **AIR), "no-hold").cost == pytest.approx(cost)


@pytest.mark.parametrize(("max_hold", "cost"), [(1, 19.888914957), (2, 19.833127629)])
def test_sfo_is_proven_under_a_longest_hold(max_hold, cost):
    solution = oracle.solve(variant("sfo", max_hold=max_hold), "optimal", time_limit=600)
    assert solution.lower_bound == solution.cost == pytest.approx(cost, abs=1e-8)


@pytest.mark.parametrize("seed", range(7, 250))  # 6 takes long to enumerate
def test_optima_equal_the_enumeration_and_no_bound_exceeds_it(seed):
    document, instance = ruled_instance(seed, max_horizon=7)
    optimum = expected_cost(document)
    for method in ("exact", "optimal"):
        solution = oracle.solve(instance, method)
        exact = oracle.evaluate(instance, solution.policy).cost
        assert (solution.cost, solution.lower_bound, exact) == pytest.approx(
            [optimum] * 3, abs=1e-8
        )
    relaxation, start = Relaxation(instance, 1e8), States.initial(instance).rows[0]
    for _ in range(30):
        relaxation.sweep(start, paths=2)
    assert max(relaxation.bound(start), foresight_bound(instance)) <= optimum + 1e-9
    assert no_hold_cost(instance) == pytest.approx(expected_cost(document, "no-hold"))


@pytest.mark.parametrize("seed", range(90))
def test_cuts_hold_and_converge_however_the_groups_are_split(seed, monkeypatch):
    """Large instances get coarser cohorts: by the prices alone, or whole groups."""
    document = random_document(seed, max_flights=7, max_horizon=7)
    rules = {"max_hold": 2 + seed % 2, "notice": min(seed % 4 // 2, document["horizon"])}
    document |= {"version": 2, "costs": {"ground": [0.5, 1], "air": [2, 2, 5]}} | rules
    instance, waits = from_document(document), (0, 1, rules["max_hold"])[seed % 3]
    monkeypatch.setattr(
        "oracle.optimal.relaxation.finest_cohorts", lambda model, *_: build_cohorts(model, waits)
    )
    relaxation, start = Relaxation(instance, 1e8), States.initial(instance).rows[0]
    relaxation.guide = starting_rule(instance.model)
    for _ in range(40):
        relaxation.sweep(start, paths=4)
    optimum = expected_cost(document)
    assert 0.97 * optimum - 1e-9 <= relaxation.bound(start) <= optimum + 1e-9
    assert oracle.solve(instance, "optimal").cost == pytest.approx(optimum, abs=1e-8)


@pytest.mark.parametrize("seed", range(120))
def test_the_papers_walks_equal_the_enumeration_with_and_without_cuts(seed, monkeypatch):
    monkeypatch.setattr("oracle.paper.method.STEPS_BEFORE_CUTS", 0)
    document, instance = ruled_instance(seed)
    method = ["lgf", "rbs", "lgf-h1", "rbs-h1", "lgf-h2", "rbs-h2"][seed % 6]
    costs = [oracle.solve(instance, method, prune=prune).cost for prune in (True, False)]
    assert costs == pytest.approx([expected_cost(document, method)] * 2, abs=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_foresight_is_exact_or_left_out(seed):
    document, instance = ruled_instance(seed, max_flights=3, max_horizon=4)
    plans = itertools.product([*range(instance.horizon), None], repeat=len(instance.flights))
    allowed = [plan for plan in plans if not broken_rules(document, plan)]
    cost = sum(
        chance * min(path_cost(document, path, plan)[0] for plan in allowed)
        for path, chance in all_paths(document)
    )
    given = oracle.perfect_foresight(instance)
    assert given is None if set(instance.rules) - {"notice"} else given == pytest.approx(cost)


@pytest.mark.parametrize("method", oracle.METHODS)
def test_departures_keep_the_rules_and_need_no_weather_after_their_notice(method):
    held = 0
    for seed in range(25):
        document, instance = ruled_instance(seed, max_flights=9, max_horizon=5)
        solution = oracle.solve(instance, method, **({"steps": 20} if method == "rate" else {}))
        paths, chances = zip(*all_paths(document), strict=True)
        trace, told = replay(instance, solution.policy, paths), {}
        for path, cost, row in zip(paths, trace.cost, trace.departures.tolist(), strict=True):
            left = [None if period < 0 else period for period in row]
            assert broken_rules(document, left) == []
            assert cost == pytest.approx(path_cost(document, path, left)[0])
            for period in range(instance.horizon):
                seen = tuple(path[: max(0, period - instance.notice + 1)])
                leaving = [flight for flight, time in enumerate(left) if time == period]
                assert told.setdefault((period, seen), leaving) == leaving
        assert np.dot(chances, trace.cost) == pytest.approx(solution.cost)
        assert trace.period_cost.sum(axis=1) == pytest.approx(trace.cost)
        held += trace.ground_queue.sum() * bool(instance.notice)
    assert (held > 0) == (method != "no-hold")
