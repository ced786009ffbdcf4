import numpy as np
import pytest
from scipy import stats

from oracle.evaluation.control_variates import Control, controlled_mean, narrowest


def test_with_no_control_it_is_students_interval():
    costs = np.random.default_rng(0).exponential(size=12)
    found = controlled_mean(costs)
    expected = stats.ttest_1samp(costs, 0).confidence_interval()
    assert (found.cost - found.ci95, found.cost + found.ci95) == pytest.approx(expected)


@pytest.mark.parametrize(("fit", "slope"), [(False, 1), (True, 3)])
def test_intervals_are_narrow_and_cover_though_the_controls_mean_is_an_estimate(fit, slope):
    rng, covered = np.random.default_rng(1), []
    for _ in range(400):
        luck = rng.exponential(10, 60)
        costs = slope * luck + rng.normal(5, 1, 60)
        control = Control(luck, rng.normal(10, 0.1), 0.196)
        found = controlled_mean(costs, [control], fit=fit)
        assert found.ci95 < controlled_mean(costs).ci95 / 2
        covered.append(abs(found.cost - 10 * slope - 5) <= found.ci95)
    assert 0.92 < np.mean(covered) < 0.985


def test_a_useless_control_is_left_out():
    costs, noise = np.random.default_rng(2).normal(size=(2, 100))
    controls = {"noise": Control(noise), "short": Control(costs[:1])}
    assert narrowest(costs, controls)[0] == "mean"
    assert narrowest(costs, controls | {"twin": Control(costs[:80] + 1, 1)})[0] == "twin"


def test_leaving_each_path_out_equals_fitting_without_it_and_removes_the_bias():
    rng = np.random.default_rng(3)
    luck = rng.exponential(size=(1500, 12))
    costs = luck**2  # whose mean is 2
    fitted, left_out = (
        [
            controlled_mean(own, [Control(each, 1.0)], fit=True, leave_one_out=leave).cost
            for own, each in zip(costs, luck, strict=True)
        ]
        for leave in (False, True)
    )
    slopes = [np.polyfit(np.delete(luck[0], k), np.delete(costs[0], k), 1)[0] for k in range(12)]
    assert left_out[0] == pytest.approx(np.mean(costs[0] - slopes * (luck[0] - 1)))
    assert np.mean(fitted) < 1.8 and np.mean(left_out) == pytest.approx(2, abs=0.08)
