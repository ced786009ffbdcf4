"""The operating rules in files, envs and the simulator."""

import dataclasses
import json

import gymnasium
import numpy as np
import pytest

import oracle
from ghp_env import generate_instance, load_instance, replay, sample_paths, save_instance, simulate
from ghp_env.engine.actions import ACTIONS
from ghp_env.errors import InputError
from ghp_env.instance_file import to_document
from reference import broken_rules, path_cost
from support import ENV, SAMPLES, hold_in_bad_weather, ruled_instance

CASE4 = load_instance("case4")
MAKERS = (gymnasium.make, gymnasium.make_vec)


def test_version_2_opens_and_is_written_only_for_rules(tmp_path):
    sample = SAMPLES / "instance-v2.json"
    instance = load_instance(sample)
    assert instance.rules == {
        "max_hold": 2,
        "notice": 1,
        "ground_cost": (1, 2, 4),
        "air_cost": (2, 5),
    }
    save_instance(instance, tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text() == sample.read_text()
    plain = dataclasses.replace(CASE4, ground_cost=[1, 1], air_cost=[3], notice=0)
    assert to_document(plain) == to_document(CASE4) and to_document(plain)["version"] == 1
    assert generate_instance(0, **instance.rules).rules == instance.rules


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"costs": {"ground": [2, 1], "air": 3}}, "costs.ground[1] is 1, below the 2"),
        ({"costs": {"ground": 1, "air": []}}, "costs.air has 0 prices"),
        ({"costs": {"ground": 1, "air": [1, "2"]}}, "costs.air[1] is '2'"),
        ({"max_hold": -1}, "max_hold is -1"),
        ({"max_hold": 1.5}, "max_hold is 1.5"),
        ({"notice": 7}, "notice is 7. Use a whole number from 0 to 6"),
        ({"notice": 1, "version": 1}, "notice: rules need version 2"),
    ],
)
def test_bad_rules_are_named(ghp, tmp_path, change, message):
    (tmp_path / "bad.json").write_text(json.dumps(to_document(CASE4) | {"version": 2} | change))
    result = ghp("compare", "bad.json")
    assert result.code == 2 and f"bad.json: {message}" in result.err


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("seed", range(25))
def test_any_action_keeps_the_rules_and_pays_their_prices(seed, action):
    document, instance = ruled_instance(seed, max_flights=10)
    paths = sample_paths(instance, 1, seed)
    env, envs = (make(ENV, instance=instance, action=action, paths=paths) for make in MAKERS)
    env.action_space.seed(seed), env.reset(seed=0), envs.reset(seed=0)
    holds, total = [], 0.0
    for period in range(instance.horizon):
        allowed, chosen = env.unwrapped.states().holdable[0], env.action_space.sample()
        sizes = {"groups": allowed.sum() + len(allowed), "rate": len(allowed)}
        assert env.unwrapped.action_masks().sum() == sizes.get(action, allowed.sum() + 1)
        observation, reward, *_ = env.step(chosen)
        together = envs.step(np.array([chosen]))
        assert observation in env.observation_space
        assert (together[0][0] == observation).all() and together[1][0] == reward
        holds.append(env.unwrapped.states().ready - instance.model.scheduled[period + 1])
        assert (holds[-1] <= allowed).all()
        total -= reward
    trace = replay(instance, lambda states: holds[states.period[0]], paths)
    left = [None if period < 0 else period for period in trace.departures[0].tolist()]
    assert broken_rules(document, left) == []
    assert total == pytest.approx(path_cost(document, paths[0], left)[0])


@pytest.mark.parametrize("seed", range(30))
def test_who_pays_agrees_with_the_departures(seed):
    document, instance = ruled_instance(seed, max_flights=10)
    paths = sample_paths(instance, 20, seed)
    for policy in (hold_in_bad_weather, oracle.solve(instance, "lgf").policy):
        outcomes, trace = simulate(instance, policy, paths=paths), replay(instance, policy, paths)
        left = np.where(trace.departures < 0, instance.horizon, trace.departures)
        delays = left - [flight.departure for flight in instance.flights]
        assert outcomes.longest_hold.tolist() == delays.max(axis=1).tolist()
        assert outcomes.longest_air_queue.tolist() == trace.air_queue.max(axis=1).tolist()
        shares = [(delays > wait).mean() for wait in range(delays.max())]
        assert outcomes.held_at_least == pytest.approx(shares)
        row = [None if period < 0 else period for period in trace.departures[0].tolist()]
        assert outcomes.unlanded[0] == path_cost(document, paths[0], row)[1]


def test_a_policy_of_other_rules_is_refused_or_noted():
    policy = oracle.solve("case1", "exact").policy
    with pytest.raises(InputError, match="in its notice"):
        simulate(dataclasses.replace(policy.instance, notice=1), policy)
    with pytest.warns(UserWarning, match="other rules"):
        outcomes = simulate(dataclasses.replace(policy.instance, max_hold=1), policy)
    assert outcomes.longest_hold.max() == 1 < simulate(policy.instance, policy).longest_hold.max()
