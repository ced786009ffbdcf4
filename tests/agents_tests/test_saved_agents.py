import dataclasses
import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import agents
import oracle
from ghp_env import InputError, States, load_instance, replay, sample_paths, save_instance
from ghp_env.engine.actions import ActionSpace
from support import SAMPLES

pytest.importorskip("stable_baselines3")

CASE4 = load_instance("case4")
RATE, MASKED = SAMPLES / "agent-v1-rate", SAMPLES / "agent-v1-masked"
RULED, RULED_COST = SAMPLES / "agent-v2-rules", 7.911168


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RATE, tmp_path / "agent")


@pytest.mark.parametrize("sample, cost", [(RATE, 6.1376640), (MASKED, 6.1627520)])
def test_version_1_agents_act_as_they_did(sample, cost):
    assert oracle.evaluate(CASE4, agents.load_agent(sample)).cost == pytest.approx(cost)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes(tmp_path, version):
    stopped = shutil.copytree(SAMPLES / f"agent-v{version}-stopped", tmp_path / "agent")
    asked = json.loads((stopped / "agent.json").read_text())
    from safetensors.numpy import load_file

    first = load_file(stopped / "checkpoint.safetensors")["curve"][0]
    agent = agents.train("toy", "ppo", stopped, steps=asked["steps"], settings=asked["settings"])
    assert len(agent.record.curve) == 2 and dataclasses.astuple(agent.record.curve[0]) == (*first,)


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
def test_a_loaded_agent_acts_as_the_model_that_learned(tmp_path, monkeypatch, algo):
    from agents.training import loop

    learners, make = [], loop.model_learner
    monkeypatch.setattr(
        loop, "model_learner", lambda *given: learners.append(make(*given)) or learners[0]
    )
    action = agents.train(CASE4, algo, tmp_path, steps=300).record.plan.action
    from ghp_env import as_policy

    loaded, paths = agents.load_agent(tmp_path), sample_paths(CASE4, 200)
    expected = replay(CASE4, as_policy(learners[0].model, CASE4, action), paths).departures
    for policy in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert np.array_equal(replay(CASE4, policy, paths).departures, expected)


def test_a_masked_agent_is_masked_when_it_acts():
    agent, space = agents.load_agent(MASKED), ActionSpace(CASE4, "groups")
    # Unmasked it would hold everything; masked, its second choice is to hold nothing.
    biases = np.concatenate([np.r_[1e3, np.zeros(n - 2), 1e6] for n in space.space.nvec])
    agent._network.action_net.bias.detach().numpy()[:] = biases
    assert not agent.holds(States.initial(CASE4)).any()


def test_a_folder_is_a_policy_in_compare_and_replay(ghp, folder, tmp_path):
    rows = ghp("compare", "case4", "--policies", "exact,agent", "--json").json["policies"]
    assert rows[1]["expected"] == pytest.approx(6.1376640)
    (tmp_path / "paths.csv").write_text("1,0,0,0,0,0,0\n")
    result = ghp("replay", "case4", "--policy", "agent", "--paths", "paths.csv", "--json")
    expected = replay(CASE4, agents.load_agent(folder), [[1, 0, 0, 0, 0, 0, 0]])
    assert result.json["paths"][0]["cost"] == expected.cost[0]


def test_another_schedule_is_refused_and_other_costs_are_noted(ghp, folder):
    result = ghp("compare", "case3", "--policies", "agent")
    assert result.code == 2 and "made for 'case4', which differs from 'case3'" in result.err
    save_instance(dataclasses.replace(CASE4, air_cost=9), "dear.json")
    row = ghp("compare", "dear.json", "--policies", "agent", "--json").json["policies"][0]
    assert "planned on 'case4'" in row["note"]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"version": 5}, "Upgrade ghp"),
        ({"algo": "os.system"}, "algo is 'os.system', which is unknown"),
        ({"settings": {"width": 9}}, "weights.safetensors: damaged, or of another agent"),
        ({"settings": {"width": 10**9}}, "width is 1000000000"),
        ({"scaling": {"unit": 1}}, "scaling does not fit"),
        ({"curve": [{}]}, r"curve\[0\] lacks"),
        ({"curve": []}, "curve is empty"),
    ],
)
def test_a_damaged_record_is_refused(folder, change, message):
    record = folder / "agent.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(InputError, match=message):
        agents.load_agent(folder)


def test_a_version_2_agent_under_rules_acts_as_it_did_and_notes_other_rules():
    agent = agents.load_agent(RULED)
    assert oracle.evaluate(agent.instance, agent).cost == pytest.approx(RULED_COST)
    with pytest.warns(UserWarning, match="made under other rules"):
        oracle.evaluate(CASE4, agent)


@pytest.mark.parametrize(
    "name, change",
    [
        ("weights.safetensors", lambda content: content[:-400] + bytes(400)),
        ("agent.json", lambda content: content.replace(b'"seed": 0', b'"seed": 1')),
        ("instance.json", lambda content: content.replace(b'"air": 3', b'"air": 4')),
    ],
)
def test_any_change_to_a_new_agent_fails_its_checksum(tmp_path, name, change):
    folder = shutil.copytree(RULED, tmp_path / "agent")
    for text in folder.glob("*.json"):  # as Git for Windows does
        text.write_bytes(text.read_bytes().replace(b"\n", b"\r\n"))
    agents.load_agent(folder)
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}.*checksum"):
        agents.load_agent(folder)


def test_weights_are_never_unpickled(folder, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    (folder / "weights.safetensors").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match=r"weights\.safetensors: damaged"):
        agents.load_agent(folder)
    assert not (tmp_path / "sprung").exists()


def test_another_folder_is_no_agent(ghp):
    result = ghp("compare", "case4", "--policies", ".")
    assert result.code == 2 and "not a saved agent" in result.err


def test_without_the_extra_only_learning_is_refused(tmp_path):
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib", "minari", "tqdm"]))
from experiments.cli import main
codes = [
    main("compare toy --policies exact --episodes 9".split()),
    main("train toy --algo ppo --out agent".split()),
    main("export toy --policy exact --out toy-v0".split()),
    main(["compare", "case4", "--policies", {str(RATE)!r}]),
    main("compare toy --policies generalist --episodes 9".split()),
]
print(codes)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert run.stdout.endswith("[0, 2, 2, 2, 0]\n") and run.stderr.count('".[agents]"') == 3
