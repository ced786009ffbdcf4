"""`ghp track`, and what takes its file."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import oracle
from experiments import reference_solving
from ghp_env import InputError, load_instance, sample_paths, save_instance, simulate
from oracle.evaluation.rare_events import unheld_costs
from oracle.foresight import no_hold_cost
from support import SAMPLES, certain_weather, dask_cluster, midday

CASES = "case1", "case2", "case4"


def test_a_track_is_scored_and_its_scores_are_ranked_without_it(ghp, jobs_in_this_process):
    made = ghp("track", *CASES, "--out", "mine.json", "--json").json
    optima = [oracle.solve(name, "exact").cost for name in CASES]
    assert [rung["lower_bound"] for rung in made["rungs"]] == pytest.approx(optima)
    assert ghp("ladder", "mine.json", "--json").json["rungs"] == made["rungs"]
    track = oracle.load_track("mine.json")
    assert len({rung.paths_seed for rung in track.rungs}) == 3
    for rung, costs in zip(track.rungs, track.path_costs, strict=True):
        best = oracle.solve(rung.instance, "optimal")
        assert np.array_equal(
            costs, simulate(rung.instance, best, episodes=1000, seed=rung.paths_seed).cost
        )
    exact = [oracle.evaluate(name, "untrained").cost for name in CASES]
    scored = oracle.score("untrained", track)
    assert scored.episodes == 500 and scored == oracle.score("untrained", Path("mine.json"))
    assert (
        abs(scored.percent_above - 100 * np.mean(np.divide(exact, optima) - 1)) <= scored.paths_ci95
    )
    for policy in ("no-hold", "exact", "untrained"):
        assert ghp("score", policy, "--track", "mine.json", "--out", f"{policy}.score").code == 0
    Path("mine.json").unlink()
    rows = ghp("aggregate", *Path().glob("*.score"), "--table", "--json").json["rows"]
    assert (rows[0]["agent"], rows[0]["percent_above"]) == ("exact", pytest.approx(0, abs=1e-9))
    (untrained,) = (row for row in rows if row["agent"] == "untrained")
    assert (untrained["track"], untrained["percent_ci95"]) == ("mine", scored.percent_ci95)
    assert {path.suffix for path in Path().iterdir()} == {".score"}


def test_an_interrupted_run_keeps_what_it_has_solved(ghp, jobs_in_this_process, monkeypatch):
    solve = reference_solving.solved_reference

    def stop_at_the_last(instance, *arguments, **options):
        if len(jobs_in_this_process) == 3:
            raise KeyboardInterrupt
        return solve(instance, *arguments, **options)

    monkeypatch.setattr(reference_solving, "solved_reference", stop_at_the_last)
    stopped = ghp("track", *CASES, "--out", "t.json")
    assert stopped.code == 130 and "keeps 2 of 3" in stopped.err and "0 of 3" in stopped.err
    assert not Path("t.json").exists()
    (damaged,) = (path for path in Path("t.json.solved").iterdir() if '"case2"' in path.read_text())
    damaged.write_text("{")
    assert ghp("track", *CASES, "--out", "t.json").code == 0
    assert jobs_in_this_process == [*CASES, "case2", "case4"]


def test_local_workers_and_dask_make_the_same_track(ghp):
    assert ghp("track", "toy", "case4", "--out", "local.json", "--workers", 1).code == 0
    with dask_cluster(workers=1) as cluster:
        words = "--out", "dask.json", "--scheduler", cluster.scheduler_address
        assert ghp("track", "toy", "case4", *words).code == 0
    one, other = (oracle.load_track(f"{name}.json") for name in ("local", "dask"))
    assert [(r.name, r.cost) for r in one.rungs] == [(r.name, r.cost) for r in other.rungs]
    assert np.array_equal(one.path_costs, other.path_costs)


def test_two_tracks_of_one_name_are_never_mixed(ghp, jobs_in_this_process):
    for number, instances in enumerate((CASES[:2], CASES[1:])):
        assert ghp("track", *instances, "--out", "days.json").code == 0
        assert ghp("score", "no-hold", "--track", "days.json", "--out", f"{number}.score").code == 0
    assert ghp("score", "no-hold", "--track", "days", "--out", "2.score").code == 0
    for other in ("1.score", "2.score"):
        assert "Score both on one track" in ghp("aggregate", "0.score", "--against", other).err
    rows = ghp("aggregate", "0.score", "1.score", "2.score", "--table", "--json").json["rows"]
    assert [row["rank"] for row in rows] == [1, 1, 1]


def test_files_that_share_a_name_and_days_on_which_holding_never_pays(ghp, jobs_in_this_process):
    for name, air in (("a.json", 3), ("b.json", 1)):
        save_instance(dataclasses.replace(load_instance("case4"), air_cost=air), name)
    assert ghp("track", "a.json", "b.json", "--out", "t.json").code == 0
    found = ghp("score", "no-hold", "--track", "t.json", "--out", "s.json", "--json").json
    assert [(i["name"], i["score"]) for i in found["instances"]] == [
        ("a.json", pytest.approx(0, abs=1e-9)),
        ("b.json", None),
    ]
    assert found["score_ci95"] is None and ghp("aggregate", "s.json").code == 0


@pytest.mark.parametrize("seed", range(12))
def test_the_control_of_holding_nobody_is_true_from_mid_day_and_under_rules(seed):
    rest = midday(seed)[2].rest
    idle, paths = oracle.solve(rest, "no-hold"), sample_paths(rest, 20)
    assert no_hold_cost(rest) == pytest.approx(idle.cost)
    assert unheld_costs(rest.model, paths) == pytest.approx(simulate(rest, idle, paths=paths).cost)


def test_mistakes_name_the_remedy(ghp, jobs_in_this_process):
    save_instance(certain_weather(4, 9, (0, 1)), "calm.json")
    save_instance(dataclasses.replace(load_instance("case4"), name="copy"), "copy.json")
    save_instance(certain_weather(4, 1, (0, 1), (0, 1), ground_cost=0), "free.json")
    sample = SAMPLES / "track-v1.json"
    for words, message in (
        (["track", "case4", "--out", "t.json"], "use `ghp compare`"),
        (["track", "case4", "calm.json", "--out", "t.json"], "calm.json: with no holds it is free"),
        (["track", "case4", "copy.json", "--out", "t.json"], "one problem"),
        (["track", "case1", "copy.json", "--out", "copy.json"], "one of the input files"),
        (["score", "no-hold", "--track", "copy.json"], "not a track"),
        (["score", "no-hold", "--track", sample, "--split", "validation"], "Leave the split out"),
        (["ladder", sample, "--recompute"], "only be listed"),
        (["train", sample, "--out", "agent"], "Train on a track of the ladder"),
    ):
        result = ghp(*words)
        assert result.code == 2 and message in result.err, words
    assert not jobs_in_this_process
    unscorable = ghp("track", "case4", "free.json", "--out", "t.json").err
    assert "its bound is 0" in unscorable and "kept in t.json.solved" in unscorable


def test_the_samples_open_and_a_changed_bound_is_refused(tmp_path):
    saved = oracle.load_score(SAMPLES / "score-v2-own.json")
    again = oracle.score("untrained", SAMPLES / "track-v1.json", episodes=saved.episodes)
    assert oracle.aggregate(saved, against=again).difference == pytest.approx(0, abs=1e-9)
    document = json.loads((SAMPLES / "track-v1.json").read_text())
    document["rungs"][0]["lower_bound"] += 1
    (tmp_path / "t.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"t\.json: it has changed"):
        oracle.load_track(tmp_path / "t.json")
