"""The shaped env, its layout by name, and the network that learns there."""

import re

import gymnasium
import numpy as np
import pytest

import agents
import ghp_env
import oracle
from ghp_env import OBSERVATION_LAYOUT, InputError, simulate
from ghp_env.family.env import FamilyEnv
from support import SAMPLES

SHAPED, MORNINGS = "ghp_env:GroundHoldingShaped-v0", {"family": "morning", "rules": "2h"}
BRIEF = "--env", "shaped", "--set", "copies=8", "--set", "width=4", "--split", "validation"


@pytest.fixture
def model():
    sb3 = pytest.importorskip("stable_baselines3")
    env = ghp_env.SB3VecEnv(gymnasium.make_vec(SHAPED, 32, **MORNINGS))
    settings = {"n_steps": 48, "batch_size": 512, "n_epochs": 1, "learning_rate": 3e-3}
    return sb3.PPO(agents.SharedPolicy, env, seed=0, **settings).learn(1)


def test_it_is_the_family_env_with_the_shaped_reward_alone_and_as_a_vector():
    family = gymnasium.make("GroundHoldingFamily-v1", reward="shaped", **MORNINGS)
    single, envs = gymnasium.make(SHAPED, **MORNINGS), gymnasium.make_vec(SHAPED, 2, **MORNINGS)
    assert isinstance(envs, ghp_env.GroundHoldingVectorEnv)
    starts = family.reset(seed=3)[0], single.reset(seed=3)[0], envs.reset(seed=3)[0][0]
    assert np.ptp(starts, axis=0).max() == 0
    earned = []
    for action in np.random.default_rng(0).uniform(-1, 1, (48, 32)).astype("f"):
        earned.append(
            [family.step(action)[1], single.step(action)[1], envs.step([action] * 2)[1][0]]
        )
    assert np.any(earned) and np.ptp(earned, axis=1).max() == 0


def test_the_layout_covers_the_observation_and_its_names_are_true():
    entries = np.concatenate([np.arange(383)[part] for part in OBSERVATION_LAYOUT.values()])
    assert entries.tolist() == list(range(383))
    assert [
        name for name in OBSERVATION_LAYOUT if not re.search(f"`{name}`", FamilyEnv.__doc__)
    ] == []
    env = gymnasium.make(SHAPED, instance="mornings-2h-01")
    env.reset(seed=0)
    for _ in range(14):
        seen = env.step(-np.ones(32, "f"))[0]
    named = {name: seen[part] for name, part in OBSERVATION_LAYOUT.items()}
    states, unit = env.unwrapped.states(), named["one_flight"][0]
    slots = np.array(states.instance.durations) - 1
    assert named["may_stay"][slots] / unit == pytest.approx(states.holdable[0], abs=1e-3)
    assert named["must_leave"].sum() / unit == pytest.approx((states.ready - states.holdable).sum())
    assert named["must_leave"].any() and named["max_hold"] == pytest.approx([4 / 12])
    assert named["periods_left"] == pytest.approx([0.34])
    assert (named["capacity_low"] <= named["capacity_high"]).all()


def test_only_durations_at_which_flights_wait_count_in_an_actions_probability(model):
    torch = pytest.importorskip("torch")
    seen = torch.tensor(model.rollout_buffer.observations.reshape(-1, 383)[:200])
    actions, _, log_chances = model.policy(seen)
    waiting = seen[:, OBSERVATION_LAYOUT["may_stay"]][:, :32] > 0
    means = torch.tensor(model.predict(seen.numpy(), deterministic=True)[0])
    normal = torch.distributions.Normal(means, model.policy.log_std.exp())
    assert waiting.any() and means.any() and not actions[~waiting].any()
    assert torch.allclose(log_chances, (normal.log_prob(actions) * waiting).sum(1), atol=1e-3)
    again = model.policy.evaluate_actions(seen, actions + ~waiting)[1]
    assert torch.allclose(again, log_chances, atol=1e-3)


def test_a_users_model_is_saved_loaded_scored_and_exported(model, tmp_path):
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    seen = model.rollout_buffer.observations.reshape(-1, 383)[:50]
    own = model.predict(seen, deterministic=True)[0]
    for loaded in (
        type(model).load(tmp_path / "model.zip"),
        agents.SharedPolicy.load(tmp_path / "policy.pt"),
    ):
        assert np.array_equal(loaded.predict(seen, deterministic=True)[0], own)
    assert oracle.score(model, "mornings-2h", env=model.get_env(), episodes=32).deterministic
    with pytest.raises(InputError, match="remove any normaliser"):
        model.predict(seen - 1)
    with pytest.raises(InputError, match="Use GroundHoldingShaped-v0"):
        type(model)(agents.SharedPolicy, gymnasium.make("GroundHoldingCompact-v0"))
    pytest.importorskip("minari")
    dataset = agents.export_dataset("mornings-2h", model, tmp_path / "a-v0", episodes=1)
    assert dataset.env_spec.id == SHAPED[8:]


def test_the_command_resumes_to_the_same_agent_which_acts_as_the_model_does(
    ghp, monkeypatch, stopped_once
):
    monkeypatch.setattr("experiments.commands.train._EPISODES", 30)
    words, settings = ("train", "mornings-2h", *BRIEF, "--steps", 2048), {"copies": 8, "width": 4}
    assert ghp(*words, "--out", "cut").code == 130
    whole = agents.train("mornings-2h", "ppo", "whole", env="shaped", steps=2048, settings=settings)
    assert "ppo-shared less constant" in ghp(*words, "--out", "cut").out
    agent, stated = agents.load_agent("cut"), oracle.load_score("cut/score.json").provenance
    assert agent.record.weights_sha256 == whole.record.weights_sha256
    assert (stated.env_id, stated.env_gives) == (SHAPED[8:], "forecasts, shaped reward")
    model = stopped_once[-1]._learner.model
    model.policy.load_state_dict(stopped_once[-1]._best)
    seen = model.rollout_buffer.observations.reshape(-1, 383)
    assert agent.predict(seen)[0].any()
    assert np.allclose(
        agent.predict(seen)[0], model.predict(seen, deterministic=True)[0], atol=1e-5
    )
    assert "env 'GroundHoldingShaped-v0', not" in ghp("train", "mornings-2h", "--out", "cut").err
    assert "--env is for a track" in ghp("train", "generalist", *BRIEF[:2], "--out", "new").err
    assert "multiple of siblings" in ghp(*words, "--set", "copies=9", "--out", "new").err


def test_a_version_4_agent_acts_as_it_did_as_a_policy_and_in_the_env():
    agent, name = agents.load_agent(SAMPLES / "agent-v4-shaped"), "mornings-2h-validation-01"
    costs = simulate(name, agent, episodes=20).cost
    assert np.array_equal(
        costs, simulate(name, (agent, gymnasium.make_vec(SHAPED, 20)), episodes=20).cost
    )
    assert costs.mean() == pytest.approx(160.4, rel=1e-3)


def test_brief_training_beats_the_untrained_agent(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("agents.training.learner.split_steps.__defaults__", (1,))
    settings = {"n_steps": 48, "batch_size": 1024, "learning_rate": 5e-3, "final_std": 0.25}
    options = {"env": "shaped", "steps": 90_000, "settings": settings}
    agent = agents.train("mornings-2h", "ppo", tmp_path, **options)
    untrained = oracle.score("untrained", "mornings-2h", split="validation", episodes=64)
    assert agent.record.kept.mean < untrained.percent_above - 3
