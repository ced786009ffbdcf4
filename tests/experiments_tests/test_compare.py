import dataclasses
import itertools
import json

import numpy as np
import pytest
import scipy.stats

import oracle
from experiments import compare
from ghp_env import InputError, Policy, generate_instance, load_instance, sample_paths, simulate
from oracle.evaluation.statistics import half_width, tail
from support import certain_weather, hold_nothing


def test_intervals_cover_the_exact_values_95_times_in_100():
    solutions = [oracle.solve("case4", method) for method in ("exact", "no-hold")]
    means, gaps = [], []
    for seed in range(600):
        best, idle = compare("case4", solutions, episodes=500, seed=seed).policies
        means.append(abs(best.mean - best.expected) <= best.ci95)
        gaps.append(abs(idle.gap - (idle.expected - best.expected)) <= idle.gap_ci95)
    assert np.mean(means) == pytest.approx(0.95, abs=0.025)
    assert np.mean(gaps) == pytest.approx(0.95, abs=0.025)


def test_each_interval_is_that_of_its_own_figure():
    case4, policy = load_instance("case4"), oracle.solve("case4", "rbs").policy
    row = compare(case4, [policy], episodes=400).policies[0]
    outcomes = simulate(case4, policy, episodes=400)
    for name in ("ground_delay", "air_delay", "unlanded"):
        samples = getattr(outcomes, name)
        low, high = scipy.stats.ttest_1samp(samples, 0).confidence_interval()
        mean, ci95 = getattr(row, name), getattr(row, f"{name}_ci95")
        assert (mean - ci95, mean + ci95) == pytest.approx((low, high))


def estimated(method, ci95, **figures):
    solution = oracle.solve("case4", method)
    return dataclasses.replace(solution, kind="estimate", ci95=ci95, **figures)


def test_ranges_widen_by_the_intervals_that_they_rest_on():
    best, idle = estimated("rbs", 0.25, lower_bound=6.0), estimated("no-hold", 0.125)
    result = compare("case4", [best, idle], episodes=10)
    top = best.cost + 0.25
    assert dataclasses.astuple(result.optimum) == (6.0, top, "estimate")
    assert result["no-hold"].above_optimum == pytest.approx(
        ((idle.cost - 0.125) / top - 1, (idle.cost + 0.125) / 6 - 1)
    )
    assert result["no-hold"].above_optimum_kind == "estimate"


def test_pairing_inherits_the_known_interval_and_needs_sampled_paths():
    class Idle(Policy):
        deterministic = False  # so it gets no exact cost
        holds = staticmethod(hold_nothing)

    case4, known = load_instance("case4"), estimated("no-hold", 0.01)
    paired = compare(case4, [known, Idle(case4)], episodes=100)["Idle"]
    unseen = 3 * paired.costs.std() / 100  # the two might differ on paths that were not drawn
    assert paired.model_cost == known.cost
    assert paired.model_cost_ci95 == pytest.approx((0.01**2 + unseen**2) ** 0.5)
    recorded = compare(case4, [known, Idle(case4)], paths=sample_paths(case4, 100))["Idle"]
    assert recorded.model_cost is None


def test_a_rough_estimate_gives_way_to_a_tighter_one_from_the_paths():
    exact = oracle.solve("case4", "no-hold")
    rough, fine = (estimated("no-hold", ci95, cost=exact.cost - ci95 / 2) for ci95 in (3, 1e-4))
    result = compare("case4", {"exact": exact, "rough": rough, "fine": fine}, episodes=500)
    assert result["rough"].model_cost == exact.cost and result["rough"].model_cost_ci95 < 0.1
    assert (result["fine"].model_cost, result["fine"].model_cost_ci95) == (fine.cost, 1e-4)


def test_a_printed_bound_is_rounded_down():
    solution = dataclasses.replace(oracle.solve("case4", "rbs"), lower_bound=5.9999)
    assert "at least 5.999 (proven)" in str(compare("case4", [solution], episodes=10))


def test_all_kinds_of_policy_see_the_same_paths():
    class Model:
        def predict(self, observations):
            return np.zeros((len(observations), 3))

    result = compare("case4", ["no-hold", hold_nothing, Model()], episodes=300, seed=7)
    given = compare("case4", "no-hold", paths=sample_paths(load_instance("case4"), 300, seed=7))
    assert [row.name for row in result.policies] == ["no-hold", "hold_nothing", "Model"]
    for row in result.policies:
        assert np.array_equal(row.costs, given["no-hold"].costs)
        assert (row.gap, row.gap_ci95, row.expected) == (0, 0, pytest.approx(8.728512))


def test_a_random_function_gets_an_estimate_only():
    rng = np.random.default_rng(0)
    row = compare("case4", {"dice": lambda states: rng.integers(states.ready + 1)})["dice"]
    assert row.expected is None and row.mean > 0


def test_exact_is_dropped_if_the_policy_acted_otherwise_in_the_simulation():
    calls = itertools.count()

    def fickle(states):
        return states.ready * (next(calls) < 6)  # one batch of episodes, and never again

    assert compare("case4", [fickle], episodes=10)["fickle"].expected is None


def test_a_solution_keeps_its_cost_only_on_its_own_instance():
    solution = oracle.solve("toy", "no-hold")
    row = compare(dataclasses.replace(load_instance("toy"), air_cost=6), [solution]).policies[0]
    assert row.expected == pytest.approx(2 * 3.57) and "planned on" in row.note
    with pytest.raises(InputError, match="made for 'toy'"):
        compare("case1", [solution])


def test_statistics():
    assert tail(np.arange(1.0, 101)) == pytest.approx((95, 98))
    assert tail(np.array([0.0] * 99 + [10])) == pytest.approx((0, 2))
    assert half_width(np.array([1.0, 3])) == pytest.approx(12.7062, abs=1e-4)
    assert half_width(np.array([1.0])) is None


def test_the_default_puts_the_optimum_first_and_measures_from_it():
    result = compare("case4", episodes=100)
    assert result.policies[0].name == "optimal" and result.optimum.low == result.optimum.high
    assert result["no-hold"].above_optimum == pytest.approx((8.728512 / 6.047168 - 1,) * 2)
    assert "44.34% exact" in str(result) and 0 < result.perfect_foresight < 6.047168


def test_an_open_gap_gives_ranges():
    solution = dataclasses.replace(oracle.solve("case4", "rbs"), lower_bound=6.0)
    rng = np.random.default_rng(0)
    result = compare("case4", [solution, "no-hold", lambda states: rng.integers(states.ready + 1)])
    assert result["no-hold"].above_optimum == pytest.approx(
        (8.728512 / 8.047488 - 1, 8.728512 / 6 - 1)
    )
    assert [row.above_optimum_kind for row in result.policies] == ["bound", "bound", "estimate"]


def test_a_default_method_that_cannot_finish_gets_a_row():
    instance = generate_instance(0, flights=400, periods=60, load=1.1)
    result = compare(instance, episodes=50, time_limit=1)
    assert result["rbs-h2"].mean is None and "proven to lie between" in result["rbs-h2"].error
    assert result["no-hold"].gap is not None and "did not finish" in str(result)
    json.dumps(result.summary(), allow_nan=False)


def test_an_optimum_of_zero():
    def hold_all(states):
        return states.ready

    result = compare(certain_weather(3, 5, (0, 1)), ["optimal", hold_all], episodes=1)
    assert [row.above_optimum for row in result.policies] == [(0, 0), (None, None)]
    assert "infinite" in str(result)
