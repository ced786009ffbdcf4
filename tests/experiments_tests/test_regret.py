import numpy as np
import pytest

import oracle
from experiments.decision_regret import regret
from ghp_env import BudgetExceeded, GhpError, Policy, load_instance, load_ladder
from support import certain_weather, hold_in_bad_weather, hold_nothing, random_instance


class HoldsEveryOtherPeriod(Policy):
    memory_size = 1

    def holds(self, states):
        states.memory[:] = 1 - states.memory
        return states.ready * (states.memory == 1)


@pytest.mark.parametrize("seed", range(6))
def test_the_parts_add_up_to_the_gap(seed):
    _, instance = random_instance(seed)
    optimum = oracle.solve(instance, "exact").cost
    for policy in (hold_in_bad_weather, HoldsEveryOtherPeriod(instance)):
        found = regret(instance, policy, worst=100_000).summary()
        gap = pytest.approx(oracle.evaluate(instance, policy).cost - optimum, abs=1e-6)
        assert found["gap"] == gap and sum(found["by_period"]) == gap
        assert sum(found["by_weather"]) == gap and sum(found["by_mistake"].values()) == gap
        assert sum(item["regret"] for item in found["worst"]) == gap
        assert min(found["by_period"]) >= 0


def test_a_loss_is_charged_to_the_decision_not_to_the_period_that_pays():
    # The flight circles in period 3 for 3, and should have waited in period 1 for 1.
    found = regret(certain_weather(5, [1, 1, 1, 0, 1, 1], (1, 2)), hold_nothing).summary()
    assert found["by_period"] == [0, 2, 0, 0, 0] and found["by_mistake"]["too_few_held"] == 2
    (worst,) = found["worst"]
    assert (worst["holds"], worst["optimal_holds"], worst["chance"]) == ([0], [1], 1)


def test_the_command_lists_the_costliest_first(ghp):
    found = ghp("regret", "case4", "--policy", "rbs-h2", "--worst", 2, "--json").json
    listed = [item["regret"] for item in found["worst"]]
    assert listed == sorted(listed, reverse=True) and len(listed) <= 2
    assert sum(listed) + found["other_states"] == pytest.approx(8.728512 - 6.047168)
    assert "too few held" in ghp("regret", "case4", "--policy", "no-hold").out
    assert "optimal in all" in ghp("regret", "case4", "--policy", "exact").out


def test_a_random_policy_and_an_unproven_optimum_are_refused():
    random = np.random.default_rng(0)
    with pytest.raises(GhpError, match="no exact cost"):
        regret(load_instance("case4"), lambda states: random.integers(0, states.ready + 1))
    with pytest.raises(BudgetExceeded, match="needs the exact optimum"):
        regret(load_ladder()["day-medium"].instance, hold_nothing, time_limit=0.2)
