"""No policy sees the future, and no cost is measured on paths that shaped the policy."""

import collections
import itertools
import sys

import numpy as np
import pytest

import agents
import oracle
from experiments import compare
from ghp_env import load_instance, paths, replay
from oracle.evaluation.importance_sampling import ImportanceSampler

CASE4 = load_instance("case4")
PURPOSES = {
    "oracle.evaluation.simulating": "comparing",
    "oracle.evaluation.rare_events": "comparing",
    "oracle.evaluation.costing": "costing",
    "oracle.evaluation.selection": "selecting",
    "oracle.rivals.costing": "costing",
    "oracle.rivals.trials": "selecting",
    "agents.specialist.selection": "selecting",
}


@pytest.mark.parametrize("method", oracle.METHODS)
def test_paths_with_one_past_get_the_same_departures(method):
    policy = oracle.solve(CASE4, method, **{"steps": 30} if method == "rate" else {}).policy
    weather = np.random.default_rng(0).integers(3, size=(60, CASE4.horizon + 1))
    left = replay(CASE4, policy, weather).departures
    for period in range(CASE4.horizon):
        other = np.hstack((weather[:, : period + 1], (weather[:, period + 1 :] + 1) % 3))
        assert np.array_equal(left == period, replay(CASE4, policy, other).departures == period)


@pytest.fixture
def keys_by_purpose(monkeypatch):
    """The key of every draw of paths. A module that `PURPOSES` does not name is tuning."""
    keys, sample, draw = collections.defaultdict(set), paths._sample, ImportanceSampler.__init__

    def note(key):
        frame = sys._getframe(2)
        while frame.f_globals["__name__"].startswith("ghp_env"):
            frame = frame.f_back
        keys[PURPOSES.get(frame.f_globals["__name__"], "tuning")].add(key)

    def plain(transition, key, *rest):
        note(key)
        sample(transition, key, *rest)

    def tilted(self, instance, key, *rest):
        note(key)
        draw(self, instance, key, *rest)

    monkeypatch.setattr(paths, "_sample", plain)
    monkeypatch.setattr(ImportanceSampler, "__init__", tilted)
    return keys


def assert_apart(keys, purposes):
    assert set(keys) == purposes
    for one, other in itertools.combinations(keys, 2):
        assert not keys[one] & keys[other], (one, other)


@pytest.mark.parametrize("method", ["rate:steps=5", "mukherjee-hansen:scenarios=5"])
def test_a_method_tunes_selects_and_is_costed_on_separate_paths(
    method, keys_by_purpose, monkeypatch
):
    monkeypatch.setattr("oracle.evaluation.costing.MAX_EXACT_STATES", 0)
    compare(CASE4, [method], episodes=10)
    assert_apart(keys_by_purpose, {"tuning", "selecting", "costing", "comparing"})


def test_a_model_that_solves_again_plans_and_is_costed_on_separate_paths(keys_by_purpose):
    compare(CASE4, ["static:scenarios=5:replan=3:episodes=20"], episodes=10)
    assert_apart(keys_by_purpose, {"tuning", "costing", "comparing"})


def test_an_agent_learns_is_selected_and_is_compared_on_separate_paths(keys_by_purpose, tmp_path):
    pytest.importorskip("stable_baselines3")
    brief = {"steps": 1, "fine_tune": 1, "teacher": "exact", "settings": {"cloning_updates": 1}}
    compare(CASE4, [agents.train(CASE4, "imitation", tmp_path, **brief)], episodes=10)
    assert_apart(keys_by_purpose, {"tuning", "selecting", "comparing"})
