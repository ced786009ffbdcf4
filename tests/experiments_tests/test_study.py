import dataclasses
import itertools
import json
import logging
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas
import pytest

import experiments
import oracle
from experiments.report.exhibits import Exhibit
from experiments.study import cells, runner, work
from experiments.study.cells import Cell
from experiments.study.cluster import run_on_cluster
from experiments.study.grid import load_study
from experiments.study.local import run_locally
from experiments.study.store import read_cell
from experiments.study.table import stored_result
from experiments.study.variations import varied
from ghp_env import Capacity, GhpError, load_instance, sample_paths, save_instance, save_paths
from support import ROOT, SAMPLES, dask_cluster

CASE = load_instance("case4")
TIMED = ["seconds"]


def write_study(instances='"case4"', policies='"exact", "no-hold"', rest="", episodes=300):
    text = f"version = 1\ninstances = [{instances}]\npolicies = [{policies}]\n"
    Path("s.toml").write_text(f"{text}episodes = {episodes}\n{rest}", encoding="utf-8")


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


def test_the_table_is_tidy_and_agrees_with_compare(study):
    write_study(rest="seeds = [0, 5]\n[parameters]\ncost_ratio = [2, 5]")
    assert study()["ran"] == 8
    table = pandas.read_csv("out/results.csv").set_index(["cost_ratio", "seed", "policy"])
    assert len(table) == 8 and table.index.is_unique and set(table.status) == {"ok"}
    dear = dataclasses.replace(CASE, air_cost=5)
    direct = experiments.compare(dear, ["exact", "no-hold"], episodes=300, seed=5)["no-hold"]
    for name in ("mean", "ci95", "expected", "gap", "gap_ci95", "air_delay"):
        assert table.loc[5, 5, "no-hold"][name] == pytest.approx(getattr(direct, name), rel=1e-12)
    cell = json.loads(Path(f"out/cells/{table.cell.iloc[-1]}.json").read_text())
    assert load_instance(f"out/instances/{cell['inputs']['instance']}.json") == dear
    assert cell["outcome"]["versions"]["numpy"] == np.__version__


def test_a_policy_is_planned_on_one_chain_and_run_on_another(study):
    stuck = dataclasses.replace(CASE, capacity=Capacity([1, 2, 3], np.eye(3), 1))
    save_instance(stuck, "stuck.json")
    write_study(policies='"exact"', rest='[parameters]\nplanned_chain = ["case4", "stuck.json"]')
    right, wrong = study()["rows"]
    assert wrong["expected"] == pytest.approx(
        oracle.evaluate(CASE, oracle.solve(stuck, "exact").policy).cost
    )
    assert wrong["expected"] > right["expected"] == pytest.approx(6.047168)
    # The other chain's optimum is no bound here.
    assert wrong["lower_bound"] is None and right["lower_bound"] == pytest.approx(6.047168)


def test_parameters_do_what_they_say():
    sfo = load_instance("sfo")
    chain = varied(sfo, {"persistence": 0.7, "load": 1.25, "planned_load": 2}).capacity
    assert chain.transition[0] == pytest.approx([0.7, 0.25, 0.05])
    assert chain.levels.mean(axis=0) == pytest.approx([4, 4.8, 5.6], abs=0.02)
    planned = varied(sfo, {"persistence": 0.7, "load": 1.25, "planned_load": 1}, planning=True)
    assert planned.capacity == Capacity(sfo.capacity.levels, chain.transition)
    stuck = dataclasses.replace(sfo, capacity=Capacity([1, 2], [np.eye(2)] * sfo.horizon))
    assert varied(stuck, {"persistence": 0.5}) == stuck


def test_only_changed_inputs_run_again(study):
    def save_inputs(air_cost=3, method="exact", recorded=0):
        save_instance(dataclasses.replace(CASE, air_cost=air_cost), "mine.json")
        if method:
            oracle.save_solution(oracle.solve(CASE, method), "saved.ghp")
        save_paths(CASE, sample_paths(CASE, 9, recorded), "days.csv")

    policies = '"no-hold", "saved.ghp", "static:paths=days.csv"'
    write_study('"mine.json"', policies)
    save_inputs()
    first = study()
    assert first["ran"] == 3 and study() == first | {"ran": 0, "reused": 3}
    for change, ran in [({"method": "rbs"}, 1), ({"recorded": 1}, 1), ({"air_cost": 4}, 3)]:
        save_inputs(**{"method": None} | change)
        assert study()["ran"] == ran
    write_study('"mine.json"', '"rbs", ' + policies)
    assert study()["ran"] == 1
    write_study('"mine.json"', policies, episodes=301)
    assert study()["ran"] == 3


def test_cells_run_again_after_a_change_of_the_code(study, monkeypatch, tmp_path):
    source, digest = tmp_path / "source", cells.code_digest.__wrapped__
    for package in ("ghp_env", "oracle", "agents", "experiments"):
        shutil.copytree(ROOT / package, source / package, ignore=lambda *_: ["__pycache__"])
    assert digest(source) == cells.code_digest()
    write_study(policies='"no-hold"')
    assert study()["ran"] == 1
    edited = ("ghp_env/core/costs.py", "oracle/methods.py", "agents/defaults.toml")
    for name in (*edited, "experiments/study/work.py"):
        with open(source / name, "a") as file:
            file.write("# edited\n")
        for module in (cells, work):
            monkeypatch.setattr(module, "code_digest", lambda: digest(source))
        assert [(run["ran"], run["failed"]) for run in (study(), study())] == [(1, 0), (0, 0)]


def test_a_worker_with_other_code_is_refused(study, monkeypatch):
    write_study(policies='"no-hold"')
    monkeypatch.setattr(work, "code_digest", lambda: "another")
    assert "Install the same code" in study()["rows"][0]["error"]


def test_a_damaged_cell_is_run_again(study, ghp):
    write_study()
    first = study()["rows"]
    cut, edited = (Path(f"out/cells/{row['cell']}.json") for row in first)
    cut.write_text(cut.read_text()[:100])
    edited.write_text(edited.read_text().replace('"mean":', '"mean":1'))
    again = study()
    assert again["ran"] == 2 and [r["mean"] for r in again["rows"]] == [r["mean"] for r in first]


def test_failed_cells_sink_nothing_and_are_tried_again(study):
    policies = '"static:scenarios=0", "exact", "no-hold", "practice"'
    write_study('"sfo"', policies, "memory_limit = 0.02")
    result = study("--report", "r.html")
    assert [row["status"] for row in result["rows"]] == ["failed", "over budget", "ok", "ok"]
    assert "scenarios is 0" in result["rows"][0]["error"] in Path("r.html").read_text()
    assert result["rows"][3]["gap_to"] == "no-hold"
    assert (result["failed"], result["over_budget"], study()["ran"]) == (1, 1, 1)


def test_an_agents_folder_is_a_policy(study):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(SAMPLES / "agent-v1-rate", "agent")
    write_study('"agent/instance.json"', '"agent"', "[parameters]\ncost_ratio = [2, 3]")
    cheap, dear = study()["rows"]
    assert dear["mean"] == pytest.approx(dear["ground_delay"] + 3 * dear["air_delay"])
    assert cheap["mean"] == pytest.approx(cheap["ground_delay"] + 2 * cheap["air_delay"])


def test_names_stay_text_in_the_table(study):
    write_study('{file = "case4", name = "=1+1"}', '{method = "no-hold", name = "a,\\"b\\" é"}')
    study()
    row = pandas.read_csv("out/results.csv").iloc[0]
    assert (row.instance, row.policy) == ("'=1+1", 'a,"b" é')


def test_the_samples_still_open(study):
    result = study(file=SAMPLES / "study-v1.toml")
    assert (result["name"], len(result["rows"]), result["failed"]) == ("Zürich", 52, 0)
    assert {row["instance"] for row in result["rows"] if row["policy"] == "saved"} == {"case4"}
    outcome = read_cell(SAMPLES / "cell-v1.json")
    stored = stored_result("exact", outcome)
    assert stored.expected == pytest.approx(6.047168) and stored.mean == stored.costs.mean()
    assert len(Exhibit(**outcome["exhibit"]).traces[0]["air"]) == CASE.horizon + 1


@pytest.mark.parametrize("path", sorted((ROOT / "studies").glob("*.toml")), ids=lambda p: p.name)
def test_shipped_studies_load(tmp_path, path):
    for name in re.findall(r'"([\w-]+\.(?:json|ghp|csv))"', path.read_text()):
        if name.endswith("json"):  # stand-ins for the files that users make
            save_instance(dataclasses.replace(CASE, name="EWR"), tmp_path / name)
        elif name.endswith("ghp"):
            oracle.save_solution(oracle.solve(CASE, "no-hold"), tmp_path / name)
        else:
            save_paths(CASE, sample_paths(CASE, 2), tmp_path / name)
    loaded = load_study(shutil.copy(path, tmp_path))
    assert all(len(loaded.cells(setting)) > 1 for setting in loaded.settings)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rest": "seeds = [1,"}, "broken TOML"),
        ({"rest": "seed = 1"}, "Did you mean 'seeds'"),
        ({"rest": "seeds = [1, 1]"}, "seeds has 1 twice"),
        ({"rest": "seeds = []"}, "seeds is empty"),
        ({"rest": "time_limit = 0"}, "time limit is 0"),
        ({"rest": "[parameters]\npersistence = [0.5, 2]"}, "parameters.persistence, on case4"),
        ({"rest": "[parameters]\nload = 1979-05-27"}, "parameters.load"),
        ({"rest": '[parameters]\nplanned_chain = "toy"'}, "has 2 airport states"),
        ({"rest": f"seeds = {list(range(60_000))}"}, "over 100,000 cells"),
        ({"instances": '"case4", "absent.json"'}, "instances[1]: absent.json"),
        ({"instances": '"case4", "case4"'}, "'case4' twice"),
        ({"instances": "{generate = 1, flihgts = 3}"}, "Did you mean 'flights'"),
        ({"policies": '"statik"'}, "Did you mean 'static'"),
        ({"policies": '{method = "static", size = 3}'}, "policies[0]: static has the unknown key"),
        ({"policies": '{method = "static", only = "sfo"}'}, "only is 'sfo'"),
        ({"policies": '"static:paths=absent.csv"'}, "no such file"),
        ({"policies": "{}"}, "neither the key"),
        ({"episodes": 0}, "episodes is 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_show_before_anything_runs(ghp, parts, message):
    write_study(**parts)
    result = ghp("study", "s.toml", "--out", "out")
    assert result.code == 2 and "s.toml: " in result.err and message in result.err
    assert not Path("out").exists()


def test_a_users_own_table_is_not_overwritten(ghp):
    write_study()
    Path("results.csv").write_text("mine")
    assert ghp("study", "s.toml", "--out", ".").code == 2
    assert Path("results.csv").read_text() == "mine"


class Deadly(Cell):
    """Ends the worker that receives it."""

    def __reduce__(self):
        return os._exit, (3,)


def test_a_lost_worker_loses_no_other_cell(ghp):
    write_study(rest="seeds = [0, 1]")
    loaded = load_study("s.toml")
    cells = [cell for setting in loaded.settings for cell in loaded.cells(setting)]
    deadly, outcomes, killed = Deadly(cells[0].setting, cells[0].entrant), {}, False
    for event in run_locally([*cells[:2], deadly, *cells[2:]], 2):
        if not killed:
            killed = multiprocessing.active_children()[0].kill() is None
        if not isinstance(event, str):
            outcomes[event[0]] = event[1]
    assert [outcomes[cell]["status"] for cell in cells] == ["ok"] * 4
    assert "worker died" in outcomes[deadly]["error"]
    assert not multiprocessing.active_children()


@pytest.mark.skipif(sys.platform == "win32", reason="uses signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_study_resumes_without_redoing_or_losing_a_cell(study, stop):
    write_study('"sfo"', '"no-hold", "exact"', "time_limit = 1\nseeds = [0, 1]")
    command = [
        sys.executable,
        "-m",
        "experiments",
        "study",
        "s.toml",
        "--out",
        "out",
        "--workers=1",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: list(Path("out").glob("cells/*.json")))
        process.send_signal(getattr(signal, stop))
        # The worker shares the pipe, so this returns only once it has gone as well.
        assert "Traceback" not in process.communicate(timeout=120)[1]
    if stop == "SIGINT":
        assert process.returncode == 130
        assert {"ok", "not run"} <= set(pandas.read_csv("out/results.csv").status)
    kept = {path: path.stat().st_mtime_ns for path in Path("out").glob("cells/*.json")}
    result = study()
    assert (result["reused"], result["ran"]) == (len(kept), 4 - len(kept))
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_baselines_are_policies_of_a_study(study):
    write_study(policies='"untrained", "constant", "random"')
    rows = study()["rows"]
    assert [row["expected"] for row in rows[:2]] == pytest.approx(
        [oracle.evaluate(CASE, name).cost for name in ("untrained", "constant")]
    )
    assert rows[2]["expected"] is None and len({row["cell"] for row in rows}) == 3


def test_a_lost_scheduler_ends_the_study_with_advice(ghp):
    write_study()
    loaded = load_study("s.toml")
    with dask_cluster(workers=0) as cluster:
        events = run_on_cluster(loaded.cells(loaded.settings[0]), cluster.scheduler_address)
        assert next(events) == "waiting for a worker to join"
    with pytest.raises(GhpError, match="run the study again"):
        list(events)


def test_a_restart_is_called_a_restart_and_dask_gets_its_voice_back(ghp):
    write_study()
    loaded, logger = load_study("s.toml"), logging.getLogger("distributed.client")
    with dask_cluster(workers=0) as cluster, cluster.get_client() as other:
        before = logger.level, list(logger.filters)
        events = run_on_cluster(loaded.cells(loaded.settings[0]), cluster.scheduler_address)
        next(events)
        other.restart()
        with pytest.raises(GhpError, match="was restarted"):
            list(itertools.islice(events, 20))
        assert (logger.level, logger.filters) == before


def test_dask_gives_the_same_table_as_local_workers_though_it_loses_a_worker(ghp, monkeypatch):
    pytest.importorskip("distributed")
    policies = '"exact", "practice", "static:scenarios=0", "mukherjee-hansen:scenarios=20"'
    write_study(policies=policies, rest="seeds = [0, 1]\n[parameters]\nload = [1, 1.2]")
    assert ghp("study", "s.toml", "--out", "local", "--workers", 2).code == 0
    with dask_cluster(workers=2) as cluster:
        victims, write = [cluster.workers[0].pid], runner.Store.write

        def write_then_kill(*arguments):
            write(*arguments)
            while victims:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        monkeypatch.setattr(runner.Store, "write", write_then_kill)
        result = ghp("study", "s.toml", "--out", "dask", "--scheduler", cluster.scheduler_address)
    assert result.code == 0 and not victims, result.err
    local, dask = (
        pandas.read_csv(f"{f}/results.csv").drop(columns=TIMED) for f in ("local", "dask")
    )
    assert local.status.value_counts().to_dict() == {"ok": 12, "failed": 4}
    pandas.testing.assert_frame_equal(local, dask, check_exact=True)
