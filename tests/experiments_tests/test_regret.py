import dataclasses
import json
import types

import gymnasium
import numpy as np
import pytest

import agents
import oracle
from experiments.decision_regret import sampling
from experiments.decision_regret.by_decision import RegretTally
from experiments.decision_regret.running import regret
from ghp_env import BudgetExceeded, Policy, as_policy, load_instance, simulate
from oracle.solution import Method
from support import (
    ENV,
    certain_weather,
    hold_in_bad_weather,
    hold_nothing,
    random_instance,
    ruled_instance,
)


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


class Inexact(Policy):
    """Acts as another policy does, but says that it is random, so it gets an estimate."""

    deterministic = False

    def __init__(self, policy):
        super().__init__(policy.instance)
        self.memory_size, self._policy = policy.memory_size, policy

    def holds(self, states):
        return self._policy.holds(states)


@pytest.mark.parametrize("priced", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_both_estimates_agree_with_the_exact_regret(seed, priced, monkeypatch):
    instance = ruled_instance(seed)[1] if seed else load_instance("case4")
    monkeypatch.setattr(sampling, "knows_losses", lambda _: priced)
    for policy in (as_policy(hold_in_bad_weather, instance), HoldsEveryOtherPeriod(instance)):
        exact, found = (regret(instance, p).summary() for p in (policy, Inexact(policy)))
        assert (found["kind"], found["against"], found["episodes"]) == ("estimate", "optimum", 2000)
        assert exact.keys() <= found.keys()
        for key in ("gap", "by_period", "by_weather", "by_mistake"):
            true, mean, ci95 = (
                np.array([*value.values()] if key == "by_mistake" else value)
                for value in (exact[key], found[key], found[f"{key}_ci95"])
            )
            assert (abs(mean - true) <= 2 * ci95 + 0.002 * exact["cost"]).all(), key
            assert mean.sum() == pytest.approx(found["gap"])


def test_a_model_in_its_env_gets_the_gap_that_measure_gives():
    env = gymnasium.make_vec(ENV, 50, instance="case4", action="rate")
    model = types.SimpleNamespace(predict=lambda seen: np.full((len(seen), 3), 0.5, "f"))
    found, measured = (
        regret("case4", (model, env), episodes=300),
        oracle.measure(model, env, episodes=300),
    )
    assert (found.gap, found.gap_ci95) == pytest.approx((measured.gap, measured.gap_ci95))
    assert found.gap > 0.1 and "above the optimum" in str(found)


@pytest.mark.parametrize("mistake, share, state", [("too_many_held", 1, 2), ("too_few_held", 0, 0)])
def test_a_mistake_planted_in_one_period_is_found_there(ghp, monkeypatch, mistake, share, state):
    instance, period = load_instance("mornings-2h-01"), 12
    good = agents.load_agent("generalist").for_instance(instance)
    best = oracle.Solution(policy=good, cost=440.0, kind="estimate", ci95=1.0, lower_bound=435.0)
    monkeypatch.setitem(oracle.METHODS, "optimal", Method("", lambda *_: best))

    def flawed(states):
        wrong = (states.period == period) & (states.weather == state)
        return np.where(wrong[:, None], share * states.ready, best.policy.holds(states))

    found = regret(instance, flawed, episodes=1000).summary()
    assert found["against"] == "best known" and found["gap"] > 2 * found["by_period_ci95"][period]
    assert np.flatnonzero(found["by_period"]).tolist() == [period]
    assert found["by_weather"][state] == found["by_mistake"][mistake] == pytest.approx(found["gap"])
    costs = [simulate(instance, policy, episodes=1000).cost.mean() for policy in (flawed, best)]
    assert found["gap"] == pytest.approx(costs[0] - costs[1])
    shown = ghp("regret", instance.name, "--policy", "constant", "--episodes", 50).out
    assert "above the best known policy" in " ".join(shown.split()) and "too few held" in shown


def test_a_split_with_too_many_states_is_estimated_and_ctrl_c_keeps_its_episodes(ghp, monkeypatch):
    def too_many(*_):
        raise BudgetExceeded

    def stopped_in_the_second_batch(policy, best, paths, budget):
        if len(paths) > 8:
            raise KeyboardInterrupt
        return played(policy, best, paths, budget)

    played, words = sampling._played, ("regret", "case4", "--policy", "no-hold", "--json")
    monkeypatch.setattr(RegretTally, "add", too_many)
    assert ghp(*words).json["gap"] == pytest.approx(8.728512 - 6.047168, abs=0.3)
    monkeypatch.setattr(sampling, "_played", stopped_in_the_second_batch)
    stopped = ghp(*words)
    assert stopped.code == 130 and json.loads(stopped.out)["episodes"] == 8


@pytest.mark.parametrize(("stop", "code"), [(KeyboardInterrupt, 130), (BudgetExceeded, 2)])
def test_a_stopped_split_shows_its_finished_periods(ghp, monkeypatch, stop, code):
    words, add = ("regret", "case4", "--policy", "no-hold"), RegretTally.add
    whole = ghp(*words, "--json").json

    def add_until_period_3(tally, visit, *rest):
        add(tally, visit, *rest)
        if visit.states.period[0] == 3:
            raise stop

    monkeypatch.setattr(RegretTally, "add", add_until_period_3)
    monkeypatch.setattr("experiments.decision_regret.running.sampled_decisions", lambda *_: None)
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
