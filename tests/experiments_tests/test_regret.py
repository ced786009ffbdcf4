import dataclasses
import json

import numpy as np
import pytest

import oracle
from experiments.decision_regret.by_decision import RegretTally
from experiments.decision_regret.running import regret
from ghp_env import BudgetExceeded, GhpError, Policy, load_instance, load_ladder
from oracle.solution import Method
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


@pytest.mark.parametrize(("stop", "code"), [(KeyboardInterrupt, 130), (BudgetExceeded, 2)])
def test_a_stopped_split_shows_its_finished_periods(ghp, monkeypatch, stop, code):
    words, add = ("regret", "case4", "--policy", "no-hold"), RegretTally.add
    whole = ghp(*words, "--json").json

    def add_until_period_3(tally, visit, *rest):
        add(tally, visit, *rest)
        if visit.states.period[0] == 3:
            raise stop

    monkeypatch.setattr(RegretTally, "add", add_until_period_3)
    result = ghp(*words, "--json")
    part = json.loads(result.out)
    assert result.code == code and part["cost"] is None and part["gap"] is None
    assert part["optimum"] == whole["optimum"] and part["by_period"] == whole["by_period"][:3]
    assert 0 < part["gap_at_least"] == pytest.approx(sum(whole["by_period"][:3]))
    assert {item["period"] for item in part["worst"]} <= {0, 1, 2}
    assert "at least" in ghp(*words).out


def test_ctrl_c_before_the_proof_shows_the_bound(ghp, monkeypatch):
    unproven = dataclasses.replace(oracle.solve("case4", "rbs"), lower_bound=5.0)

    def stopped(_, budget):
        budget.interrupted = True
        return unproven

    monkeypatch.setitem(oracle.METHODS, "optimal", Method("", stopped))
    words = "regret", "case4", "--policy", "no-hold"
    result, part = ghp(*words), json.loads(ghp(*words, "--json").out)
    assert result.code == 130 and "at least 5.000" in result.out
    assert (part["optimum"], part["lower_bound"], part["by_period"]) == (None, 5, [])
