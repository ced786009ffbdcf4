import dataclasses
import json
import pickle
import shutil

import gymnasium
import numpy as np
import pytest

import agents
import oracle
from agents.frozen import generalist_features as features
from agents.generalist.acting import SHIPPED
from agents.settings import make_plan
from ghp_env import InputError, as_policy, load_instance, save_instance, simulate
from ghp_env.frozen.family_generator import drawn_instance
from support import SAMPLES, certain_weather, ruled_instance

FAMILY = "ghp_env:GroundHoldingFamily-v1"
BRIEF = ("--steps", 1024, "--set", "copies=4", "--set", "width=8")


@pytest.fixture
def learning(monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("agents.training.cost_gradient._SELECTION_EPISODES", 8)


def test_the_shipped_agent_is_small_and_is_what_the_defaults_ask_for():
    assert agents.load_agent("generalist").record.plan == make_plan(None, "ppo")
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 1e6


def test_it_nears_the_best_known_policy_where_the_untrained_agent_does_not():
    result = oracle.score(agents.load_agent("generalist"), "mornings-2h", episodes=30)
    env = gymnasium.make_vec(FAMILY, 30)
    idle = type("Idle", (), {"predict": lambda _, shown: np.zeros((len(shown), 32))})()
    untrained = oracle.score(idle, "mornings-2h", env=env, episodes=30)
    assert result.percent_above < 3 < 10 < untrained.percent_above


def test_it_acts_alike_as_a_policy_in_the_env_and_after_pickling():
    agent, instance = agents.load_agent("generalist"), drawn_instance("morning", "2h", "test", 3)
    costs = simulate(instance, agent, episodes=20).cost
    in_env = oracle.measure(
        agent, gymnasium.make_vec(FAMILY, 20), instance=instance, episodes=20, against=None
    )
    copied = pickle.loads(pickle.dumps(as_policy(agent, instance)))
    assert costs.any() and np.array_equal(costs, in_env.costs)
    assert np.array_equal(costs, simulate(instance, copied, episodes=20).cost)
    with pytest.raises(InputError, match="no observations of GroundHoldingFamily-v1"):
        agent.predict(np.zeros(9))


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_on_odd_small_instances_it_gains_most_of_what_holding_can():
    awkward = [
        certain_weather(3, 0, (0, 1), (1, 9), (0, 2, True)),
        certain_weather(1, 1, ground_cost=0, air_cost=0),
        certain_weather(90, 1, *[(0, 70)] * 3, (0, 99), max_hold=0, notice=4),
    ]
    agent = agents.load_agent("generalist")
    costs = []
    for instance in (*awkward, *(ruled_instance(seed)[1] for seed in range(20))):
        best, unheld = (oracle.solve(instance, method).cost for method in ("exact", "no-hold"))
        costs.append((best, oracle.evaluate(instance, agent).cost, unheld))
    best, own, unheld = np.sum(costs, axis=0)
    assert own - best < 0.5 * (unheld - best), (best, own, unheld)


def test_it_says_when_an_instance_is_far_outside_its_training(ghp):
    save_instance(dataclasses.replace(load_instance("mornings-01"), air_cost=50), "dear.json")
    far, near = (
        ghp(
            "compare",
            name,
            "--policies",
            "generalist",
            "--episodes",
            9,
            "--time-limit",
            0.2,
            "--json",
        )
        for name in ("dear.json", "mornings-2h-01")
    )
    assert "ground cost is 50, above 12" in far.json["policies"][0]["note"] and "outside" in far.err
    assert not near.json["policies"][0]["note"] and "outside" not in near.err


def test_it_is_a_policy_in_replay_and_studies(ghp, tmp_path):
    (tmp_path / "paths.csv").write_text(",".join("0" * 29))
    assert ghp("replay", "sfo", "--policy", "generalist", "--paths", "paths.csv").code == 0
    (tmp_path / "study.toml").write_text(
        'version = 1\ninstances = ["mornings-01"]\npolicies = ["generalist"]\n'
        "episodes = 9\ntime_limit = 0.2\n"
    )
    assert ghp("study", "study.toml", "--out", "out", "--workers", 1).code == 0
    (cell,) = (tmp_path / "out" / "cells").iterdir()
    expected = simulate(load_instance("mornings-01"), agents.load_agent("generalist"), episodes=9)
    assert json.dumps(expected.cost.tolist()[0]) in cell.read_text()


def test_an_agent_of_another_family_names_the_remedy(tmp_path):
    record = shutil.copytree(SHIPPED, tmp_path / "agent") / "agent.json"
    record.write_text(record.read_text().replace("Family-v1", "Family-v2"))
    with pytest.raises(InputError, match=r"Family-v2.*Upgrade ghp"):
        agents.load_agent(record.parent)


def test_training_resumes_to_the_same_weights_that_then_act_as_the_network(
    ghp, learning, stopped_once
):
    import torch

    assert ghp("train", "generalist", "--out", "cut", *BRIEF).code == 130
    assert ghp("train", "generalist", "--out", "whole", *BRIEF).code == 0
    assert ghp("train", "generalist", "--out", "cut", *BRIEF).code == 0
    cut, whole = agents.load_agent("cut"), agents.load_agent("whole")
    assert cut.record.weights_sha256 == whole.record.weights_sha256
    network, envs = (
        stopped_once[-1]._learner.network,
        gymnasium.make_vec(FAMILY, 20, family="morning"),
    )
    network.load_state_dict(stopped_once[-1]._best)
    shown = envs.reset(seed=0)[0]
    choices = features.read(shown)
    actions = cut.predict(shown)[0][choices.row, choices.group]
    offsets = network(torch.from_numpy(choices.features)).detach()
    assert actions.any() and np.allclose(actions / (1 - actions**2), offsets, atol=1e-6)
    assert "has one algorithm" in ghp("train", "generalist", "--algo", "dqn", "--out", "new").err
    assert "another instance" in ghp("train", "toy", "--algo", "ppo", "--out", "cut").err


def test_a_stored_checkpoint_of_a_generalist_resumes(ghp, tmp_path, learning):
    from safetensors.numpy import load_file

    shutil.copytree(SAMPLES / "generalist-v2-stopped", tmp_path / "stored")
    first = load_file(tmp_path / "stored" / "checkpoint.safetensors")["curve"][0]
    assert ghp("train", "generalist", "--out", "stored", *BRIEF).code == 0
    curve = agents.load_agent("stored").record.curve
    assert len(curve) == 2 and [curve[0].seconds, curve[0].mean] == [*first[1:3]]


def test_brief_training_beats_the_untrained_agent(tmp_path, learning, monkeypatch):
    monkeypatch.setattr("agents.training.cost_gradient._SELECTION_EPISODES", 128)
    monkeypatch.setattr("agents.training.learner.split_steps.__defaults__", (2,))
    settings = {"copies": 32, "batch_size": 1024, "initial_std": 0.1}
    agent = agents.train("generalist", "ppo", tmp_path, steps=100_000, settings=settings)
    assert agent.record.curve[-1].mean < 99
