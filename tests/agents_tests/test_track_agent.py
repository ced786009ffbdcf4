import json
import pickle
import shutil

import gymnasium
import numpy as np
import pytest

import agents
import oracle
from agents.track_agent import family_of
from ghp_env import InputError, as_policy, load_instance, simulate
from ghp_env.family.env import follows
from ghp_env.instances.catalogue import TRACKS
from support import SAMPLES

COMPACT, SAMPLE = "ghp_env:GroundHoldingCompact-v0", SAMPLES / "agent-v3-track"
BRIEF = ("--set", "copies=4", "--set", "width=8", "--steps", 512, "--split", "validation")


@pytest.fixture
def learning(monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("experiments.commands.train._EPISODES", 30)
    monkeypatch.setattr("agents.training.on_track.SELECTION_EPISODES", 30)


@pytest.mark.parametrize("track", TRACKS)
def test_a_track_trains_on_instances_like_its_own(track):
    env, own = gymnasium.make(COMPACT, **family_of(track)), load_instance(f"{track}-01")
    env.reset(seed=0)
    drawn = env.unwrapped.instance
    assert (drawn.horizon, list(drawn.rules)) == (own.horizon, list(own.rules))
    assert follows(own, family_of(track)["rules"])


def test_a_version_3_agent_acts_as_it_did_as_a_policy_in_the_env_and_after_pickling():
    agent, instance = agents.load_agent(SAMPLE), load_instance("mornings-2h-validation-01")
    costs = simulate(instance, agent, episodes=20).cost
    options = {"instance": instance, "episodes": 20, "against": None}
    in_env = oracle.measure(agent, gymnasium.make_vec(COMPACT, 20), **options)
    copied = pickle.loads(pickle.dumps(as_policy(agent, instance)))
    assert costs.mean() == pytest.approx(160.10, rel=1e-3) and np.array_equal(costs, in_env.costs)
    assert np.array_equal(costs, simulate(instance, copied, episodes=20).cost)
    with pytest.raises(InputError, match="no observations of GroundHoldingCompact-v0"):
        agent.predict(np.zeros(383))


def test_it_is_a_policy_in_compare_and_says_when_the_rules_are_not_its_own(ghp):
    row = ghp("compare", "case4", "--policies", SAMPLE, "--json").json["policies"][0]
    assert "other rules, those of the track mornings-2h" in row["note"] and row["expected"] > 0


@pytest.mark.parametrize(
    "change, message",
    [({"track": "evenings"}, "track is 'evenings'"), ({"track": "days"}, "checksum differs")],
)
def test_a_changed_track_is_refused(tmp_path, change, message):
    record = shutil.copytree(SAMPLE, tmp_path / "agent") / "agent.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(InputError, match=message):
        agents.load_agent(record.parent)


def test_one_command_trains_scores_and_saves_what_the_model_learned(ghp, learning, stopped_once):
    assert ghp("train", "mornings-2h", "--out", "cut", *BRIEF).code == 130
    result = ghp("train", "mornings-2h", "--out", "cut", *BRIEF, "--json").json
    saved, agent = oracle.load_score("cut/score.json"), agents.load_agent("cut")
    assert saved.percent_above == pytest.approx(result["percent_above"])
    assert saved.percent_above == pytest.approx(agent.record.kept.mean)
    stated = saved.provenance
    assert (stated.env_id, stated.steps, stated.uses_model) == (COMPACT[8:], 512, False)
    model, shown = stopped_once[-1]._learner.model, gymnasium.make_vec(COMPACT, 9).reset(seed=0)[0]
    model.policy.load_state_dict(stopped_once[-1]._best)
    assert type(model.policy).__name__ == "ActorCriticPolicy" and agent.predict(shown)[0].any()
    assert np.allclose(
        agent.predict(shown)[0], model.predict(shown, deterministic=True)[0], atol=1e-6
    )
    assert "track 'mornings-2h', not 'days'" in ghp("train", "days", "--out", "cut", *BRIEF).err
    assert "has one algorithm" in ghp("train", "days", "--algo", "dqn", "--out", "new").err
    assert "is for a track" in ghp("train", "toy", "--algo", "ppo", "--out", "new", *BRIEF).err


def test_scoring_another_split_loses_no_result_and_sets_the_agent_beside_constant(
    ghp, tmp_path, monkeypatch, learning
):
    def splits():
        return {path.name: oracle.load_score(path).split for path in tmp_path.glob("a/score*")}

    words = "train", "mornings-2h", "--out", "a", *BRIEF[:-1]
    assert "ppo less constant, paired" in ghp(*words, "validation").out
    result = ghp(*words, "test", "--json").json
    assert ghp(*words, "validation").code == 0
    assert splits() == {"score.json": "test", "score-validation.json": "validation"}
    constant = oracle.score("constant", "mornings-2h", episodes=30)
    paired = oracle.aggregate(result["result"], against=constant)
    assert result["percent_ci95"] == pytest.approx(paired.percent_ci95)
    assert result["constant_difference"] == pytest.approx(paired.difference)
    assert result["constant_difference_ci95"] == pytest.approx(paired.difference_ci95)
    monkeypatch.setattr("os.access", lambda path, _: not str(path).endswith("/a"))
    read_only = ghp(*words, "test")
    assert read_only.code == 2 and f"{result['percent_above']:.2f}" in read_only.out
    assert "ghp score a --track mornings-2h --split test --episodes 30 --out" in read_only.err


def test_a_large_split_chooses_the_round_on_large_validation(ghp, learning):
    words = "train", "mornings-2h", "--out", "a", *BRIEF[:4], "--steps", 1, "--split"
    result, record = ghp(*words, "large-validation", "--json").json, agents.load_agent("a").record
    assert (record.validation, record.summary()["version"]) == ("large-validation", 4)
    assert (record.kept.mean, record.kept.ci95) == (result["percent_above"], result["percent_ci95"])
    assert "days has no split" in ghp("train", "days", "--out", "b", "--split", "large-test").err


def test_a_version_4_agent_opens_and_is_no_seed_of_one_chosen_on_other_instances():
    old, new = (agents.load_agent(SAMPLES / f"agent-v{v}-track").record for v in (3, 4))
    assert (old.validation, new.validation) == ("validation", "large-validation")
    assert ["validation" in record.provenance()["notes"] for record in (old, new)] == [False, True]


def test_brief_training_beats_the_untrained_agent(tmp_path, learning, monkeypatch):
    monkeypatch.setattr("agents.training.learner.split_steps.__defaults__", (1,))
    settings = {"copies": 64, "n_steps": 48, "learning_rate": 5e-3}
    agent = agents.train("mornings-2h", "ppo", tmp_path, steps=36_000, settings=settings)
    untrained = oracle.score("untrained", "mornings-2h", split="validation", episodes=30)
    assert agent.record.kept.mean < untrained.percent_above - 2
