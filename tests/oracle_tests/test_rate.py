import dataclasses

import numpy as np
import pytest

import oracle
from ghp_env import (
    BudgetExceeded,
    Capacity,
    generate_instance,
    load_instance,
    replay,
    sample_paths,
    simulate,
)
from oracle.budget import Budget
from oracle.evaluation.costing import costs_of, estimate
from oracle.evaluation.statistics import half_width
from oracle.rate.policy import RatePolicy, starting_rule
from oracle.rate.rollouts import add_gradient, new_rollouts, roll
from oracle.rate.tuning import choose_lateness, tune
from reference import path_cost
from support import midday, random_instance, ruled_instance


def test_rate_comes_close_to_the_optimum_and_repeats():
    first, second = (oracle.solve("sfo", "rate", steps=400, time_limit=600) for _ in range(2))
    assert first.kind == "exact" and 19.7933 < first.cost == second.cost < 20.2


@pytest.mark.parametrize("seed", range(30))
def test_rate_is_never_much_worse_than_holding_nobody(seed):
    instance = random_instance(seed)[1]
    cost = oracle.solve(instance, "rate", steps=30).cost
    assert (
        oracle.solve(instance, "exact").cost - 1e-9
        <= cost
        <= 1.03 * oracle.solve(instance, "no-hold").cost + 1e-9
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"max_hold": 2},
        {"max_hold": 3, "notice": 1, "ground_cost": [1, 2], "air_cost": [3, 3, 6]},
    ],
)
def test_the_gradient_against_finite_differences(seed, rules):
    instance = generate_instance(
        seed,
        flights=60,
        periods=8,
        durations=[1, 2, 3, 5],
        load=1.2,
        horizon=11,
        exempt_share=0.1,
        **rules,
    )
    model, rng, paths = instance.model, np.random.default_rng(seed), sample_paths(instance, 5)
    rule = starting_rule(model)
    weights = rule.weights + 0.05 * rng.standard_normal(rule.weights.shape)
    space, costs = new_rollouts(instance, np.float64), np.zeros(len(paths))
    jitter, shares = rng.uniform(-0.1, 0.1, (4, 16)), np.zeros((2, 16))
    shares[0, : len(paths)], shares[1] = rng.random(len(paths)), 1e6

    def cost(at):
        roll(model, rule._replace(weights=at), paths, jitter, costs, space)
        return shares[0, : len(paths)] @ costs

    gradient, step = np.zeros_like(weights), 1e-8 * rng.standard_normal(weights.shape)
    rise = cost(weights + step) - cost(weights)
    add_gradient(model, rule._replace(weights=weights), jitter, shares, gradient, space)
    assert rise != 0 and rise == pytest.approx((gradient * step).sum(), rel=1e-3)


@pytest.mark.parametrize("seed", range(60))
def test_rollouts_cost_what_the_simulator_and_the_enumeration_find(seed):
    document, instance = ruled_instance(seed, max_flights=9, max_horizon=7)
    instance = midday(seed, max_flights=9, max_horizon=7)[2].rest if seed % 3 == 0 else instance
    rule, paths = starting_rule(instance.model), sample_paths(instance, 21, seed)
    noise = np.random.default_rng(seed).standard_normal(rule.weights.shape)
    policy = RatePolicy(instance, rule._replace(weights=rule.weights + 0.3 * noise))
    trace = replay(instance, policy, paths)
    assert costs_of(policy)(paths) == pytest.approx(trace.cost)
    if seed % 3:
        plan = [None if period < 0 else period for period in trace.departures[0].tolist()]
        assert path_cost(document, paths[0].tolist(), plan)[0] == pytest.approx(trace.cost[0])


def test_more_capacity_never_costs_more():
    day = generate_instance(0, flights=200, periods=30, load=1, persistence=0.9)
    costs = []
    for top in (12, 30, 1_000_000):
        levels, chain = [*day.capacity.levels[:2], top], day.capacity
        wider = dataclasses.replace(
            day, capacity=Capacity(levels, chain.transition, chain.initial_state)
        )
        rule = tune(wider, starting_rule(wider.model), 0, lambda step: step / 150)
        costs.append(simulate(wider, RatePolicy(wider, rule), episodes=2000).cost.mean())
    assert costs[2] <= 1.005 * costs[1] <= 1.01 * costs[0]


def test_a_longest_hold_that_hardly_binds_costs_hardly_more(tmp_path):
    quiet = generate_instance(
        2, flights=150, periods=30, load=0.7, persistence=0.95, durations=[2, 4, 6, 20]
    )
    limited = dataclasses.replace(quiet, max_hold=8)
    rule = choose_lateness(limited, starting_rule(limited.model), 0)
    policy = RatePolicy(limited, rule)
    oracle.save_solution(oracle.Solution(policy=policy, cost=0.0), tmp_path / "a")
    policies = (
        oracle.load_solution(tmp_path / "a").policy,
        RatePolicy(limited, starting_rule(limited.model)),
    )
    chosen, gloomy = (simulate(limited, each, episodes=2000).cost.mean() for each in policies)
    assert rule.lateness < 1 and chosen < 0.9 * gloomy


def test_intervals_from_few_paths_allow_for_rare_costly_ones():
    instance, rng = load_instance("case4"), np.random.default_rng(0)

    def path_costs(paths):
        return 10 + 30.0 * (rng.random(len(paths)) < 0.02)

    runs = [estimate(instance, path_costs, Budget(1e-9), seed) for seed in range(100)]
    assert {paths for _, _, paths in runs} == {16}
    assert sum(abs(cost - 10.6) <= ci95 for cost, ci95, _ in runs) >= 95


def test_a_rule_too_large_for_the_memory_is_refused():
    instance = generate_instance(0, flights=50, periods=3000, durations=[300], states=9)
    with pytest.raises(BudgetExceeded, match="--memory-limit"):
        oracle.solve(instance, "rate", memory_limit=0.1)


def test_estimates_are_tight_and_their_intervals_honest(monkeypatch):
    monkeypatch.setattr("oracle.evaluation.costing._LEAST_PATHS", 1)
    sfo, solution = load_instance("sfo"), oracle.solve("sfo", "rbs-h2")
    path_costs = costs_of(solution.policy)
    runs = [estimate(sfo, path_costs, Budget(600), seed, relative_ci95=1) for seed in range(100)]
    assert sum(abs(cost - solution.cost) <= ci95 for cost, ci95, _ in runs) >= 89
    costs, widths, _ = np.array(runs).T
    assert widths.mean() == pytest.approx(1.96 * costs.std(), rel=0.15)
    assert runs[0][1] < half_width(path_costs(sample_paths(sfo, runs[0][2]))) / 3
    cost, ci95, _ = estimate(sfo, path_costs, Budget(600))
    assert ci95 < 0.003 * cost


@pytest.mark.parametrize("threads", [1, 3])
def test_an_estimate_counts_no_path_twice_and_none_of_its_pilot(threads):
    instance, seen = generate_instance(0, flights=20, periods=60, persistence=0.4), []

    def path_costs(paths):
        seen.extend(path.tobytes() for path in paths)
        return np.ones(len(paths))

    _, _, counted = estimate(instance, path_costs, Budget(600), threads=threads)
    assert len(set(seen)) == len(seen) > counted
