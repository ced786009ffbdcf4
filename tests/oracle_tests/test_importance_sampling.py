"""Paths that are drawn for their cost, against the enumeration and against exact costs."""

import dataclasses

import numpy as np
import pytest

import oracle
from ghp_env import Capacity, generate_instance
from oracle.budget import Budget
from oracle.evaluation.costing import costs_of, estimate
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.rate.policy import RatePolicy, starting_rule
from reference import all_paths
from support import ruled_instance


@pytest.mark.parametrize("seed", range(25))
def test_weights_give_each_path_its_own_chance(seed):
    document, instance = ruled_instance(seed, max_horizon=3)
    paths, weights = ImportanceSampler(instance, seed).draw(0, 20_000)
    for path, chance in all_paths(document):
        shares = weights * (paths == path).all(axis=1)
        assert abs(shares.mean() - chance) <= 4.5 * shares.std() / len(paths) ** 0.5 + 1e-9
    assert weights.max() < 8


@pytest.mark.parametrize(("chance", "air", "width"), [(1e-3, 500, 0.04), (2e-5, 5e4, 0.4)])
def test_a_rare_closure_gets_an_interval_that_covers(chance, air, width, monkeypatch):
    """Closures are most of the cost, and 1,024 plain paths would meet few of them, or none."""
    monkeypatch.setattr("oracle.evaluation.costing._PILOT_PATHS", 512)
    monkeypatch.setattr("oracle.evaluation.costing._LEAST_PATHS", 1024)
    day = generate_instance(0, flights=24, periods=6, durations=[1, 2, 4], horizon=11)
    chain = [[0.8, 0.2, 0], [chance, 0.8 - chance, 0.2], [chance, 0.1, 0.9 - chance]]
    instance = dataclasses.replace(day, capacity=Capacity([0, 6, 8], chain, 2), air_cost=air)
    policy = RatePolicy(instance, starting_rule(instance.model))
    exact = oracle.evaluate(instance, policy).cost
    runs = [estimate(instance, costs_of(policy), Budget(600), seed, 1) for seed in range(100)]
    costs, widths, _ = np.array(runs).T
    assert (abs(costs - exact) <= widths).sum() >= 89
    assert widths.mean() < width * exact
