import dataclasses
import json
import signal

import numpy as np
import pytest

import agents
import oracle
from agents.settings import ALGORITHMS, DEFAULTS, make_plan
from ghp_env import (
    GhpError,
    InputError,
    Policy,
    States,
    as_policy,
    load_instance,
    load_ladder,
    simulate,
)
from support import certain_weather, hold_nothing, random_instance, ruled_instance

pytest.importorskip("stable_baselines3")

CASE1, CASE4 = load_instance("case1"), load_instance("case4")
SMALL = {"width": 8}
BRIEF = {
    "ppo": {"steps": 1500, "settings": SMALL | {"rollout_steps": 2}},
    "maskable-ppo": {"steps": 1500, "settings": SMALL | {"rollout_steps": 2}},
    "dqn": {"steps": 1000, "settings": SMALL | {"buffer_size": 1000}},
    "imitation": {"steps": 12, "teacher": "exact", "settings": SMALL | {"cloning_updates": 5}},
}


@pytest.fixture(autouse=True)
def few_selection_paths(monkeypatch):
    monkeypatch.setattr("agents.specialist.selection._DECISIONS", 3000)


class Killed(Exception):
    pass


def train_until_checkpoint(folder, rounds, *given, **named):
    from agents.training import loop

    save = loop._Run._save

    def save_and_die(run):
        save(run)
        if len(run._record.curve) == rounds:
            raise Killed

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(loop._Run, "_save", save_and_die)
        agents.train(*given, folder, **named)


@pytest.mark.parametrize(
    "instance, algo, action, steps, settings",
    [
        # A new `rate` network aims at the forecast, which is near optimal unless circling is cheap.
        (dataclasses.replace(CASE1, air_cost=0.5), "ppo", "rate", 60_000, {"rollout_steps": 2}),
        (CASE1, "maskable-ppo", "groups", 30_000, {}),
        (CASE4, "dqn", "lgf", 20_000, {}),
    ],
    ids=["ppo", "maskable-ppo", "dqn"],
)
def test_brief_training_nears_the_optimum_from_afar(
    tmp_path, instance, algo, action, steps, settings
):
    def excess(folder, **options):
        agent = agents.train(instance, algo, tmp_path / folder, action=action, **options)
        return oracle.evaluate(instance, agent).cost / oracle.solve(instance, "exact").cost - 1

    assert excess("untrained", steps=1, settings={"learning_rate": 1e-9}) > 0.5
    assert excess("trained", steps=steps, settings=settings) < 0.15


def test_imitation_clones_the_optimum(tmp_path):
    agent = agents.train(CASE4, "imitation", tmp_path, steps=600, settings={"cloning_updates": 20})
    assert oracle.evaluate(CASE4, agent).cost < 1.02 * oracle.solve(CASE4, "exact").cost


def test_training_from_scratch_solves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.training.loop.solve", None)
    assert agents.train(CASE4, "ppo", tmp_path, steps=1).record.teacher is None


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_a_killed_run_resumes_to_the_very_same_agent(tmp_path, algo):
    options = BRIEF[algo] | {"seed": 3}
    if algo == "imitation":
        options |= {"fine_tune": 1500, "settings": options["settings"] | {"rollout_steps": 2}}
    whole = agents.train(CASE4, algo, tmp_path / "whole", **options)
    train_until_checkpoint(tmp_path / "cut", 1, CASE4, algo, **options)
    with pytest.raises(InputError, match="has not finished"):
        agents.load_agent(tmp_path / "cut")
    train_until_checkpoint(tmp_path / "cut", len(whole.record.curve), CASE4, algo, **options)
    # The kept weights may be the first round's, so the last round's are compared too.
    train_until_checkpoint(tmp_path / "uncut", len(whole.record.curve), CASE4, algo, **options)
    from safetensors.numpy import load_file

    cut, uncut = (load_file(tmp_path / n / "checkpoint.safetensors") for n in ("cut", "uncut"))
    differing = {name for name in uncut if not np.array_equal(cut[name], uncut[name])}
    assert differing == {"curve", "seconds", "sha256"}
    agents.train(CASE4, algo, tmp_path / "cut", **options)
    weights = {(tmp_path / n / "weights.safetensors").read_bytes() for n in ("cut", "whole")}
    assert len(weights) == 1 and not (tmp_path / "cut" / "checkpoint.safetensors").exists()


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_round_loses_no_step(tmp_path, monkeypatch, algo, number):
    monkeypatch.setattr("agents.training.learner._PIECE", 1)
    monkeypatch.setattr("agents.training.learner.split_steps.__defaults__", (1,))  # one round
    steps = []

    def tick(_, count):
        steps.append(count)
        if len(steps) == 2:
            signal.raise_signal(number)

    monkeypatch.setattr("agents.training.loop._Bar.advance", tick)
    before = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            agents.train(CASE4, algo, tmp_path / "cut", **BRIEF[algo])
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    early = sum(steps)
    cut = agents.train(CASE4, algo, tmp_path / "cut", **BRIEF[algo]).record
    assert 0 < early < sum(steps) == cut.curve[-1].steps and len(cut.curve) == 1
    whole = agents.train(CASE4, algo, tmp_path / "whole", **BRIEF[algo]).record
    assert cut.weights_sha256 == whole.weights_sha256


@pytest.mark.parametrize("damage", [lambda b: b[:-40], lambda b: b[:-600] + bytes(200) + b[-400:]])
def test_a_damaged_checkpoint_is_named_and_kept(tmp_path, damage):
    train_until_checkpoint(tmp_path, 1, CASE4, "ppo", **BRIEF["ppo"])
    checkpoint = tmp_path / "checkpoint.safetensors"
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    with pytest.raises(InputError, match=r"checkpoint.safetensors: damaged.*Delete it"):
        agents.train(CASE4, "ppo", tmp_path, **BRIEF["ppo"])
    assert checkpoint.exists()


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
def test_divergence_is_named(tmp_path, monkeypatch, algo):
    monkeypatch.setattr("agents.training.reinforcement._reward_scale", lambda _: np.inf)
    with pytest.raises(GhpError, match="diverged"), np.errstate(invalid="ignore"):
        agents.train(CASE4, algo, tmp_path, **BRIEF[algo])


def test_training_overwrites_nothing(tmp_path):
    agents.train(CASE4, "ppo", tmp_path / "agent", steps=1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    agents.train(CASE4, "ppo", tmp_path / "agent", steps=1)
    with pytest.raises(InputError, match="a run with seed 0, not 1"):
        agents.train(CASE4, "ppo", tmp_path / "agent", steps=1, seed=1)
    with pytest.raises(InputError, match="another instance"):
        agents.train("case3", "ppo", tmp_path / "agent", steps=1)
    with pytest.raises(InputError, match="holds other files"):
        agents.train(CASE4, "ppo", tmp_path, steps=1)
    with pytest.raises(InputError, match="that is a file"):
        agents.train(CASE4, "ppo", tmp_path / "agent" / "agent.json", steps=1)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_training_and_loading_leave_the_global_generators_alone(tmp_path):
    import torch

    before = torch.get_rng_state(), np.random.get_state()[1]
    agents.train(CASE4, "dqn", tmp_path, steps=1)
    assert torch.equal(before[0], torch.get_rng_state())
    assert np.array_equal(before[1], np.random.get_state()[1])


@pytest.mark.parametrize("action", ["groups", "rbs"])
def test_masked_training_runs_on_the_largest_shipped_instance(tmp_path, action):
    largest = max((rung.instance for rung in load_ladder().values()), key=lambda i: len(i.flights))
    agent = agents.train(largest, "maskable-ppo", tmp_path, action=action, steps=1)
    assert agent.record.curve[-1].mean > 0


AWKWARD = [
    random_instance(4)[1],
    random_instance(11)[1],
    certain_weather(3, 0, (0, 1), (1, 9), (0, 2, True)),
    certain_weather(2, 1, (0, 1, True)),
    certain_weather(1, 1, ground_cost=0, air_cost=0),
]


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_awkward_instances_train(tmp_path, algo):
    for number, instance in enumerate(AWKWARD):
        agent = agents.train(instance, algo, tmp_path / str(number), **BRIEF[algo] | {"steps": 1})
        assert oracle.evaluate(instance, agent).cost >= oracle.solve(instance, "exact").cost - 1e-9


ALL_RULES = {"max_hold": 2, "notice": 1, "ground_cost": [1, 2, 4], "air_cost": [2, 5]}


@pytest.mark.parametrize(
    "algo, action", [(algo, action) for algo in ALGORITHMS for action in DEFAULTS[algo]["actions"]]
)
def test_every_algorithm_and_action_trains_under_rules(tmp_path, algo, action):
    mixed = ruled_instance(len(algo + action))[1]
    for name, instance in {"all": dataclasses.replace(CASE1, **ALL_RULES), "mixed": mixed}.items():
        options = BRIEF[algo] | {"steps": 1, "action": action}
        agent = agents.train(instance, algo, tmp_path / name, **options)
        assert oracle.evaluate(instance, agent).cost >= oracle.solve(instance, "exact").cost - 1e-9


def test_the_rate_network_sees_flights_that_will_be_forced_out():
    from agents.frozen.specialist_features import Features

    def seen(version, *later):
        # Two flights due in period 1 must arrive by period 3, where this choice would arrive.
        flights = [(0, 3), *later]
        instance = certain_weather(8, 1, *flights, max_hold=1)
        rows = States.initial(instance).rows
        return Features(instance, version).choices(rows).features[0]

    forced, free = seen(2, (1, 1), (1, 1)), seen(2, (5, 1), (5, 1))
    old = len(seen(1, (1, 1), (1, 1)))
    # In the arrival period two are forced, and one of them is left queueing after it.
    assert forced[old:][[0, 1, 5]] == pytest.approx([0, 1 / 2**0.5, 2 / 3**0.5])
    assert not free[old:][[0, 1, 5]].any()


@pytest.mark.parametrize("action", DEFAULTS["ppo"]["actions"][1:])
def test_ppo_takes_the_discrete_actions_too(tmp_path, action):
    agent = agents.train(CASE4, "ppo", tmp_path, action=action, steps=1)
    assert agent.record.plan.action == action and simulate(CASE4, agent, episodes=9).cost.any()


def test_defaults_are_undiscounted_and_follow_size_not_name():
    sfo = load_instance("sfo")
    for algo in ALGORITHMS:
        plan = make_plan(sfo, algo)
        assert plan.settings["gamma"] == 1 and plan.steps > make_plan(CASE4, algo).steps
        assert plan == make_plan(dataclasses.replace(sfo, name="case4"), algo)


def test_a_teacher_with_memory_is_refused():
    from agents.training.imitation import Imitator

    teacher: Policy = as_policy(hold_nothing, CASE4)
    teacher.memory_size = 1
    with pytest.raises(InputError, match="remembers the past"):
        Imitator(CASE4, make_plan(CASE4, "imitation"), teacher)


@pytest.mark.parametrize(
    "words, message",
    [
        ("--algo dqn --action groups", "Use --action rbs or lgf, or keep it with --algo ppo or"),
        ("--algo maskable-ppo --action rate", "does not suit the action 'rate'"),
        ("--algo PPO2", "Did you mean 'ppo'"),
        ("--algo ppo --steps 0", "steps is 0"),
        ("--algo ppo --seed -1", "seed is -1"),
        ("--algo ppo --fine-tune 5", "follows imitation"),
        ("--algo ppo --teacher exact", "is for imitation"),
        ("--algo imitation --teacher exactt", "Did you mean 'exact'"),
        ("--algo ppo --set widht=3", "Did you mean 'width'"),
        ("--algo ppo --set gamma=2", "gamma is 2"),
        ("--algo ppo --set gamma", "no number given"),
    ],
)
def test_mistakes_are_named_and_leave_no_folder(ghp, tmp_path, words, message):
    result = ghp("train", "case4", "--out", "agent", *words.split())
    assert result.code == 2 and message in result.err and not (tmp_path / "agent").exists()


def test_the_command_reports_the_gap_and_draws_the_curve(ghp, tmp_path):
    result = ghp("train", "case4", "--algo", "ppo", "--steps", 600, "--out", "agent", "--json")
    report = result.json
    assert report["kind"] == "exact" and report["optimum"] == pytest.approx(6.047168)
    assert report["percent_above"] == pytest.approx(100 * report["cost"] / 6.047168 - 100)
    assert "%|" in result.err and (tmp_path / "agent" / "curve.png").read_bytes()[1:4] == b"PNG"
    record = json.loads((tmp_path / "agent" / "agent.json").read_text())
    assert record["seed"] == 0 and record["scaling"]["unit"] == 4 and record["versions"]["torch"]
