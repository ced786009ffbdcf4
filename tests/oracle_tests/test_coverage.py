"""Intervals and verdicts hold their 95%, or a warning says that they may not."""

import dataclasses
import warnings

import gymnasium
import numpy as np
import pytest

import experiments
import oracle
from experiments.benchmarks import coverage
from ghp_env import Policy, load_instance, sample_paths, save_instance
from oracle.evaluation.rare_events import (
    RareEventCheck,
    expected_excess_cost,
    unheld_costs,
    worst_cost,
)
from support import ENV, hold_nothing

MISSED = "may have missed a rare event that matters"
CLOSING = coverage.closing_airport(0.001)
QUIET_SEED = next(seed for seed in range(99) if not sample_paths(CLOSING, 200, seed).any())


class Idle(Policy):
    deterministic = False  # so it gets only an estimate
    holds = staticmethod(hold_nothing)


@pytest.mark.parametrize(
    "shape, instances, seeds, spread",
    [
        ("normal", 10, (1,), 0),
        ("skewed", 10, (1,), 0),
        ("1 in 20 far off", 256, (1,), 0),
        ("skewed", 256, (2,), 1),
        ("skewed", 256, (2, 1), 0.1),
        ("normal", 10, (2, 2), 1),
    ],
)
def test_a_tracks_interval_covers_with_skewed_figures_and_two_seeds(
    shape, instances, seeds, spread
):
    draw = coverage.SHAPES[shape]
    assert 94 <= coverage.over_instances_and_seeds(draw, instances, seeds, spread, 1500) < 99.9


def test_the_luck_of_shared_paths_is_covered_and_gives_no_false_verdict():
    stored = coverage.StoredPaths(oracle.load_track("mornings-2h"), "untrained")
    assert stored.over_paths(32, 80) >= 92 and stored.against_itself(30, 250, 50) >= 96


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize("chance", [1e-3, 5e-3])
def test_with_a_rare_closure_measure_covers_or_warns_and_never_raises(chance, solved):
    assert coverage.with_rare_closure(chance, solved, 60) >= 95


def test_the_witness_knows_the_cost_on_paths_that_it_was_not_given():
    every = sample_paths(CLOSING, 400_000)
    costs = unheld_costs(CLOSING.model, every)
    assert costs.max() == worst_cost(CLOSING)
    assert expected_excess_cost(CLOSING, [0, 40, costs.max()]) == pytest.approx(
        [oracle.solve(CLOSING, "no-hold").cost, (costs - 40).clip(0).mean(), 0], rel=0.1
    )


@pytest.mark.parametrize("name, episodes, ci95", [("sfo", 200, 0.2), ("days-2h-01", 1000, 5)])
def test_ordinary_samples_are_seldom_warned_of(name, episodes, ci95):
    witnesses = (RareEventCheck(load_instance(name), episodes, seed) for seed in range(40))
    assert sum(witness.warning(ci95) is not None for witness in witnesses) <= 1


def test_a_sample_with_no_closure_is_warned_of_by_measure_compare_and_study(ghp):
    env, sample = gymnasium.make(ENV, instance=CLOSING), {"episodes": 200, "seed": QUIET_SEED}
    with pytest.warns(UserWarning, match=MISSED):
        measured = oracle.measure(Idle(CLOSING), env, against=None, **sample)
    assert (
        measured.cost == 0 and MISSED in str(measured) and MISSED in measured.summary()["warning"]
    )
    for policies in ([Idle(CLOSING)], ["optimal", Idle(CLOSING)], ["no-hold"]):
        assert MISSED in experiments.compare(CLOSING, policies, **sample).policies[-1].warning
    known = dataclasses.replace(oracle.solve(CLOSING, "no-hold"), kind="estimate", ci95=0.01)
    (row,) = experiments.compare(CLOSING, [known], **sample).policies
    assert (row.mean, row.model_cost) == (0, known.cost) and MISSED in row.warning
    given = experiments.compare(
        CLOSING, [Idle(CLOSING)], paths=sample_paths(CLOSING, 9, QUIET_SEED)
    )
    assert given.warning is None  # such paths need not follow the chain
    save_instance(CLOSING, "day.json")
    words = "--policies", "random,no-hold", "--episodes", 200, "--seed", QUIET_SEED
    said = " ".join(ghp("compare", "day.json", *words).err.split())
    assert f"for random, the sample {MISSED}" in said  # its interval may be too narrow
    assert "for no-hold, the figures on these paths are far" in said  # its cost is exact


def test_a_track_whose_paths_miss_the_closures_is_warned_of(ghp, jobs_in_this_process):
    for flights in (8, 10, 12):
        save_instance(coverage.closing_airport(1e-5, flights), f"{flights}.json")
    assert ghp("track", "8.json", "10.json", "12.json", "--out", "t.json").code == 0
    scored = ghp("score", "constant", "--track", "t.json", "--episodes", 30, "--out", "s.json")
    for said in (scored.err, ghp("aggregate", "s.json").err):
        assert " ".join(said.split()).count(MISSED) == 1
    with pytest.warns(UserWarning, match=MISSED):
        oracle.score("untrained", "t.json", episodes=30)


@pytest.mark.parametrize("optimal_first", [True, False])
def test_compare_and_measure_give_one_estimate_on_the_same_paths(optimal_first):
    class Aiming:
        def predict(self, seen):
            return np.zeros((len(seen), 5), "f")

    env, best = gymnasium.make_vec("GroundHoldingCompact-v0", 100, instance="case4"), "optimal"
    measured = oracle.measure(Aiming(), env, episodes=300)
    policies = {"best": best, "mine": (Aiming(), env)}
    ordered = dict(sorted(policies.items(), reverse=not optimal_first))
    row = experiments.compare("case4", ordered, episodes=300)["mine"]
    assert measured.estimator == "losses"
    assert (row.model_cost, row.model_cost_ci95) == pytest.approx((measured.cost, measured.ci95))


def test_a_plain_mean_has_one_interval():
    policy, env = Idle("case4"), gymnasium.make(ENV, instance="case4")
    (row,) = experiments.compare("case4", [policy], episodes=300).policies
    vague = dataclasses.replace(oracle.solve("case4", "rate"), kind="estimate", ci95=9.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        alone, beside = (
            oracle.measure(policy, env, episodes=300, against=a) for a in (None, vague)
        )
    assert beside.estimator == "mean" and row.model_cost == pytest.approx(row.mean)
    widths = row.model_cost_ci95, alone.ci95, beside.ci95, beside.mean_ci95
    assert widths == pytest.approx([row.ci95] * 4)


def test_a_cost_that_is_an_exact_one_plus_a_gap_has_that_gaps_interval():
    class Wary(Idle):
        holds = staticmethod(lambda states: states.ready * (states.air_queue > 1)[:, None])

    exact, row = experiments.compare("sfo", ["no-hold", Wary("sfo")], episodes=300).policies
    assert row.model_cost == pytest.approx(exact.expected + row.gap)
    assert row.model_cost_ci95 == pytest.approx(row.gap_ci95)
