"""Limits, signals and failures: inputs and finished results survive them."""

import dataclasses
import errno
import json
import os
import shutil
import signal
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import experiments
import oracle
from experiments.comparison.agent_gap import AgentGap
from experiments.study.grid import load_study
from ghp_env import (
    BudgetExceeded,
    Policy,
    generate_instance,
    load_instance,
    save_instance,
    save_paths,
    simulate,
)
from ghp_env.simulator.running import Simulation
from oracle.proof import Contradiction
from oracle.solution import Method
from support import SAMPLES, hold_in_bad_weather, hold_nothing

CASE = load_instance("case4")
STUDY = 'version = 1\ninstances = "case4"\nepisodes = 50\npolicies = [{}]\n'


@pytest.fixture
def instead_of_optimal(monkeypatch):
    def replace(run):
        monkeypatch.setitem(oracle.METHODS, "optimal", Method("", run))

    return replace


def test_the_gap_reaches_the_method_as_a_fraction(ghp, study, instead_of_optimal):
    solution, gaps = oracle.solve(CASE, "exact"), []
    instead_of_optimal(lambda _, budget: gaps.append(budget.gap) or solution)
    save_paths(CASE, np.zeros(7), "p.csv")
    for words in ("solve --method", "compare --policies", "replay --paths p.csv --policy"):
        assert ghp(*words.split(), "optimal", "case4", "--gap", 2).code == 0
    Path("s.toml").write_text(STUDY.format('"optimal"'))
    assert "gap" not in load_study("s.toml").settings[0].inputs
    study()
    Path("s.toml").write_text(STUDY.format('"optimal"') + "gap = 2")
    study()
    assert gaps == [0.02, 0.02, 0.02, None, 0.02]
    assert ghp("solve", "toy", "--method", "optimal", "--gap", -1).code == 2


@pytest.mark.parametrize(
    "words",
    [
        "solve i.html --method exact --out i.html",
        "solve i.html --method exact --out link",
        "solve i.html --method static:paths=p.csv --out p.csv",
        "compare i.html --policies exact --report ./i.html",
        "compare case4 --policies gaps.png --figures . --episodes 5",
        "replay case4 --policy gaps.png --paths p.csv --table gaps.png",
        "replay case4 --policy exact --paths p.csv --table p.csv",
        "study s.toml --out . --report i.html",
    ],
)
def test_no_command_writes_over_an_input(ghp, words):
    save_instance(CASE, "i.html")
    save_paths(CASE, np.zeros(7), "p.csv")
    oracle.save_solution(oracle.solve(CASE, "exact"), "gaps.png")
    Path("s.toml").write_text(STUDY.format('"exact"').replace("case4", "i.html"))
    (os.link if sys.platform == "win32" else os.symlink)("i.html", "link")  # no privilege there
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = ghp(*words.split())
    assert result.code == 2 and "one of the input files" in result.err
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize(
    "words",
    [
        "solve case4 --method exact --out a.ghp",
        "compare case4 --policies exact --episodes 5 --report r.html",
        "replay case4 --policy exact --paths p.csv --table t.csv",
    ],
)
def test_results_are_printed_though_the_disk_is_full(ghp, monkeypatch, words):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    save_paths(CASE, np.zeros(7), "p.csv")
    monkeypatch.setattr(os, "fsync", full)
    result = ghp(*words.split(), "--json")
    assert result.code == 2 and "No space" in result.err
    assert json.loads(result.out)["instance"] == "case4" and os.listdir() == ["p.csv"]


def test_a_named_policy_out_of_budget_discards_no_other(ghp):
    words = "compare sfo --policies no-hold,exact,practice --memory-limit 0.02 --episodes 50 --json"
    result = ghp(*words.split())
    rows = json.loads(result.out)["policies"]
    assert result.code == 2 and "memory limit" in result.err
    assert [row["episodes"] for row in rows] == [50, None, 50]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
def test_a_full_standard_output_gets_one_line(ghp, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        result = ghp("solve", "toy", "--method", "exact")
    assert result.code == 2 and "standard output (No space" in result.err


@pytest.mark.parametrize("flag", ["--figures=closed", f"--report={'x' * 300}.html"])
def test_a_closed_destination_shows_before_solving(ghp, monkeypatch, instead_of_optimal, flag):
    instead_of_optimal(lambda *_: pytest.fail("it solved"))
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).name != "closed")  # also for root
    result = ghp("compare", "toy", flag)
    assert result.code == 2 and result.err.count("\n") == 1


def test_sigterm_in_a_method_ends_the_comparison_with_what_is_finished(ghp, instead_of_optimal):
    solution = dataclasses.replace(oracle.solve(CASE, "rbs"), lower_bound=5.0)

    def stopped(_, budget):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)  # as `timeout` does
        budget.part(1).interrupted = True
        return solution

    instead_of_optimal(stopped)
    result = ghp("compare", "case4", "--policies", "no-hold,optimal,exact", "--json")
    document = json.loads(result.out)
    assert result.code == 130 and document["interrupted"] and document["optimum"]["low"] == 5
    assert [row["error"] for row in document["policies"]] == [None, None, "not run"]
    assert "interrupted" in document["policies"][1]["note"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_interrupted_simulation_keeps_its_finished_episodes(monkeypatch):
    seen, progress = [], []

    def tiring(states):
        seen.append(len(states))
        if sum(seen) > 1000 * CASE.horizon:
            raise KeyboardInterrupt
        return hold_in_bad_weather(states)

    monkeypatch.setattr("oracle.budget._REPORT_EVERY", 0)
    with pytest.raises(KeyboardInterrupt) as stop:
        experiments.compare(CASE, ["no-hold", tiring], episodes=5000, progress=progress.append)
    whole, cut = stop.value.comparison.policies
    direct = simulate(CASE, hold_in_bad_weather, episodes=cut.episodes)
    assert 0 < cut.episodes <= 1000 and f"first {cut.episodes} paths" in cut.note
    assert cut.gap == pytest.approx((direct.cost - whole.costs[: cut.episodes]).mean())
    assert cut.delay_by_duration == pytest.approx(direct.delay_by_duration)
    assert any(f"{cut.episodes} of 5,000 episodes" in line for line in progress)


@pytest.mark.parametrize(("stop", "code"), [(KeyboardInterrupt, 130), (BudgetExceeded, 2)])
def test_a_stopped_replay_shows_its_finished_paths(ghp, monkeypatch, stop, code):
    run = Simulation.run

    def run_once(simulation, *arguments):
        if simulation.episodes:
            raise stop
        run(simulation, *arguments)

    monkeypatch.setattr(Simulation, "run", run_once)
    save_paths(CASE, np.zeros((1000, 7)), "p.csv")
    result = ghp("replay", "case4", "--policy", "exact", "--paths", "p.csv", "--json")
    document = json.loads(result.out)
    assert result.code == code and f"{len(document['paths'])} of 1,000 paths" in document["note"]


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    large = generate_instance(0, flights=50, periods=4980, states=100)
    tracemalloc.start()
    for call in (
        lambda: oracle.solve(large, "no-hold", memory_limit=0.25),
        lambda: experiments.compare(large, [hold_nothing], memory_limit=0.25),
        lambda: experiments.compare(CASE, [hold_nothing], episodes=10**7, memory_limit=0.25),
    ):
        with pytest.raises(BudgetExceeded, match="--memory-limit"):
            call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6


def test_a_bound_above_a_cost_is_an_error(ghp, study, instead_of_optimal):
    class Idle(Policy):
        deterministic = False  # so it gets only an estimate
        holds = staticmethod(hold_nothing)

    dear = oracle.solve(CASE, "exact")
    wrong = dataclasses.replace(dear, cost=12.0, lower_bound=12.0)
    for other in ("exact", hold_nothing):
        with pytest.raises(Contradiction):
            experiments.compare(CASE, [wrong, other], episodes=10)
    with pytest.raises(Contradiction):
        AgentGap(6.0, "exact", 0.0, 6.1, None)
    vague = dataclasses.replace(wrong, kind="estimate", ci95=5.0)
    with pytest.raises(Contradiction):
        experiments.compare(CASE, [vague, Idle(CASE)], episodes=10_000)
    oracle.save_solution(wrong, "wrong.ghp")
    Path("s.toml").write_text(STUDY.format('"wrong.ghp", "exact"'))
    result = ghp("study", "s.toml", "--out", "out", "--json")
    assert result.code == 2 and json.loads(result.out)["rows"][0]["status"] == "contradiction"
    instead_of_optimal(lambda *_: dataclasses.replace(dear, lower_bound=7.0))
    assert ghp("solve", "case4", "--method", "optimal").code == 2


def test_an_interval_just_below_the_bound_is_no_upper_end():
    solution = oracle.solve(CASE, "exact")
    low = dataclasses.replace(solution, kind="estimate", cost=6.0, ci95=0.03)
    assert experiments.compare(CASE, [low], episodes=5).optimum.high is None


def test_regret_works_when_a_policy_met_the_bound(instead_of_optimal):
    best = oracle.solve(CASE, "exact")

    class Blind(Policy):
        holds = staticmethod(best.policy.holds)

    instead_of_optimal(lambda *_: dataclasses.replace(best, policy=Blind(CASE)))
    assert experiments.regret(CASE, hold_nothing).parts.sum() == pytest.approx(8.728512 - 6.047168)


def test_a_second_study_in_a_folder_keeps_the_first_ones_table(ghp, study):
    def run(policies):
        Path("s.toml").write_text(STUDY.format(policies))
        return ghp("study", "s.toml", "--out", "out").err

    assert "warning" not in run('"exact"') + run('"exact", "rbs"')
    first = Path("out/results.csv").read_text()
    assert "results-1.csv" in run('"no-hold"') and Path("out/results-1.csv").read_text() == first


def test_an_agents_files_are_inputs_too(ghp):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(SAMPLES / "agent-v1-rate", "agent")
    instance = load_instance("agent/instance.json")
    save_paths(instance, np.zeros(instance.horizon + 1), "p.csv")
    words = "replay agent/instance.json --policy agent --paths p.csv --table agent/agent.json"
    assert "one of the input files" in ghp(*words.split()).err


@pytest.mark.parametrize(("stop", "code"), [(KeyboardInterrupt, 130), (BudgetExceeded, 2)])
def test_a_stopped_score_shows_its_finished_instances(ghp, instead_of_optimal, stop, code):
    def two_only(instance, _):
        if instance.name == "mornings-03":
            raise stop
        return oracle.solve(instance, "no-hold")

    instead_of_optimal(two_only)
    words = "score", "optimal", "--track", "mornings"
    result, document = ghp(*words), json.loads(ghp(*words, "--json").out)
    assert result.code == code and "mornings-02" in result.out and "no score" in result.out
    assert document["score"] is None and len(document["instances"]) == 2
