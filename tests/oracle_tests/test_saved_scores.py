import json
import re

import numpy as np
import pytest

import oracle
from docs.tables import baselines
from experiments.report.ranking import ranking_sections
from ghp_env import InputError
from ghp_env.ladder import references
from oracle.scoring.ranking import rankings
from oracle.scoring.results import RungScore, summarised
from support import SAMPLES

SPREAD = np.array([3.0, 9, 5, 14, 4, 7, 11, 6, 8, 13])  # percent, with the mean 8


def result(percents, track="mornings", split="test"):
    scores = [
        RungScore(
            r.name,
            r.lower_bound * (1 + p / 100),
            "estimate",
            0.5,
            r.lower_bound,
            r.cost,
            r.no_hold,
            r.sha256,
        )
        for r, p in zip(oracle.load_track(track, split).rungs, percents, strict=True)
    ]
    return summarised(scores, track, split, 100, 0.1, path_errors=(0.005, -0.005) * 50)


def saved(path, percents=SPREAD, track="mornings", split="test", **stated):
    stated = {"agent": "ppo", "steps": 1000, "seed": 0} | stated
    oracle.save_score(result(percents, track, split), path, **stated)
    return path


def test_a_result_comes_back_with_what_was_stated(ghp):
    printed = ghp("score", "no-hold", "--track", "mornings", "--out", "a.json", "--json").json
    loaded = oracle.load_score("a.json")
    assert loaded.summary()["instances"] == printed["instances"]
    assert (loaded.provenance.agent, loaded.provenance.steps) == ("no-hold", 0)
    alone = ghp("aggregate", "a.json", "--json").json
    assert alone["percent_above"] == pytest.approx(printed["percent_above"])
    assert alone["percent_ci95"] == pytest.approx(printed["percent_ci95"])
    assert "warning" not in alone


@pytest.mark.parametrize("sample", ["score-v1.json", "score-v2.json"])
def test_the_sample_opens_and_is_restated_against_tighter_bounds(monkeypatch, sample):
    stored = json.loads((SAMPLES / sample).read_text())
    before = oracle.load_score(SAMPLES / sample)
    assert [each.cost for each in before.instances] == [e["cost"] for e in stored["instances"]]
    assert before.split == "validation" and before.provenance.uses_model is False
    assert 0 < before.percent_above <= stored["percent_above"] + 1e-9
    tighter = {n: e | {"lower_bound": e["cost"]} for n, e in references.stored_references().items()}
    monkeypatch.setattr(references, "stored_references", lambda: tighter)
    distances = [100 * (each.cost / each.best_known - 1) for each in before.instances]
    after = oracle.load_score(SAMPLES / sample)
    assert after.percent_above == pytest.approx(np.mean(distances))
    assert after.percent_above < before.percent_above


def test_a_paired_difference_sees_what_the_two_intervals_hide(ghp):
    runs = [saved(f"{seed}.json", SPREAD + seed / 10, seed=seed) for seed in range(3)]
    other = saved("other.json", SPREAD + 1.1, agent="untrained", steps=0, seed=None)
    found = ghp("aggregate", *runs, "--against", other, "--json").json
    assert found["by_seed"] == pytest.approx([8, 8.1, 8.2]) and found["seeds"] == [0, 1, 2]
    assert found["percent_above"] == pytest.approx(8.1) and found["percent_ci95"] > 2
    assert found["difference"] == pytest.approx(-1)
    assert found["difference_ci95"] == pytest.approx(4.303 * 0.1 / 3**0.5, rel=0.05)
    assert "the first is better" in ghp("aggregate", *runs, "--against", other).out
    assert "only one result of ppo" in ghp("aggregate", runs[0], "--against", other).err
    same = oracle.aggregate(result(SPREAD), against=result(SPREAD))
    assert (same.difference, same.difference_ci95) == (0, 0)


def test_one_figure_has_one_interval_which_is_no_narrower_than_that_over_paths(tmp_path):
    for split in ("test", "large-validation"):
        found = oracle.score("untrained", "mornings-2h", split=split, episodes=30)
        oracle.save_score(found, tmp_path / "a.json", agent="untrained")
        (ranking,) = rankings(tmp_path / "a.json")
        others = oracle.load_score(tmp_path / "a.json"), oracle.aggregate(found), *ranking.agents
        assert [each.percent_ci95 for each in others] == pytest.approx([found.percent_ci95] * 3)
    alike = summarised(result([5] * 10).instances, "mornings", "test", 30, 0.7)
    assert alike.percent_ci95 == pytest.approx(alike.paths_ci95) == 0.7


def test_one_far_instance_widens_a_paired_interval_little_beyond_students():
    far = np.r_[np.zeros(9), 46.0]
    found = oracle.aggregate(result(SPREAD + far), against=result(SPREAD))
    assert 1 <= found.difference_ci95 / (2.262 * far.std(ddof=1) / 10**0.5) < 1.2


def test_a_policy_is_not_told_apart_from_itself_on_other_numbers_of_paths(tmp_path):
    few, many = (oracle.score("untrained", "mornings-2h", episodes=n) for n in (30, 500))
    assert oracle.aggregate(few, against=many).told_apart is False
    # A file of version 1 does not say how its paths' luck pairs with another's.
    old = oracle.load_score(SAMPLES / "score-v1.json")
    new = oracle.score("untrained", old.track, split=old.split, episodes=30)
    assert oracle.aggregate(old, against=new).difference_ci95 > new.paths_ci95
    with pytest.raises(InputError, match="one agent scored twice"):
        oracle.aggregate([few, many])


def test_what_the_env_gave_stands_apart_from_what_the_agent_took(ghp):
    compact = saved("a.json", env_id="ghp_env:GroundHoldingCompact-v0", uses_model=False)
    own = saved("b.json", agent="b", env_id="GroundHoldingFamily-v1", env_gives="my reward")
    found = ghp("aggregate", compact, "--against", own, "--json").json
    assert (found["uses_model"], found["against"]["env_gives"]) == (False, "my reward")
    assert "projected queues, shaped reward" in found["env_gives"]
    assert re.search(r"model in the env +forecasts", ghp("aggregate", compact).out)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"track": "days"}, "differ in track"),
        ({"split": "validation"}, "differ in split"),
        ({"agent": "sac"}, "differ in agent"),
        ({"steps": 5}, "differ in steps"),
        ({"seed": 0}, "same run"),
        ({"notes": '{"track": "days"}'}, "differ in notes"),
        ({"seed": None}, "one agent scored twice"),
    ],
)
def test_results_that_are_not_seeds_of_one_agent_are_refused(ghp, changes, message):
    one, other = saved("a.json"), saved("b.json", SPREAD + 1, **{"seed": 1} | changes)
    refusal = ghp("aggregate", one, other)
    assert refusal.code == 2 and message in refusal.err and "a.json and b.json" in refusal.err
    assert ghp("aggregate", one, "--against", other).code == 2 * bool(
        {"track", "split"} & {*changes}
    )


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda d: d["instances"][3].update(sha256="0"), "mornings-04: .*another instance"),
        (lambda d: d["instances"][3].update(cost=1.0), "mornings-04: the lower bound"),
        (lambda d: d["instances"][3].update(cost="low"), "mornings-04: cost is 'low'"),
        (lambda d: d["instances"].pop(), "all 10"),
        (lambda d: d.update(version=3), "Upgrade ghp"),
        (lambda d: d["instances"][3].update(cost=1e4), "its costs and bounds give"),
        (lambda d: d.update(percent_above=1.0), "its costs and bounds give"),
        (lambda d: [i.update(cost=0, ci95=0) for i in d["instances"]], "no policy can have"),
        (lambda d: d["instances"][3].update(cost=1.0, lower_bound=1.0), "no policy can have"),
        (lambda d: d["path_errors"].pop(), "a number for each"),
        (lambda d: d.update(track=["days"]), "Use text"),
        (lambda d: d.update(uses_model="no"), "true or false"),
        (lambda d: d.pop("format"), "ghp score --out"),
    ],
)
def test_a_damaged_result_is_refused(tmp_path, damage, message):
    path = saved(tmp_path / "a.json")
    damage(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"a.json: .*{message}"):
        oracle.aggregate(path)


def test_the_table_of_baselines_shows_the_saved_results(tmp_path, capsys):
    words = "random", "optimal", "--split", "large-validation", "--tracks", "mornings-2h"
    assert baselines.main([str(tmp_path), *words]) == 0
    random, optimal = capsys.readouterr().out.splitlines()[2:]
    stored = oracle.load_score(tmp_path / "random-mornings-2h-large-validation.json")
    assert f"{stored.percent_above:.1f} ± {stored.percent_ci95:.1f}" in random
    assert f"{stored.best_known_percent:.1f} ± " in optimal


def test_the_table_ranks_each_tracks_agents_and_names_the_ties(ghp):
    wobble = np.resize([0.5, -0.5], 10)
    files = [
        saved("worst.json", SPREAD + 9, agent="constant", steps=0, seed=None),
        *(saved(f"{seed}.json", SPREAD + seed / 10, seed=seed) for seed in range(3)),
        saved("other-track.json", track="days"),
        saved("near.json", SPREAD + 0.2 + wobble, agent="near", steps=0, seed=None),
        saved("wide.json", SPREAD + 4, notes='{"width": 128}'),
    ]
    rows = ghp("aggregate", *files, "--table", "--json").json["rows"]
    assert [(row["track"], row["rank"], row["agent"], row["told_apart"]) for row in rows] == [
        ("mornings", 1, "ppo", False),
        ("mornings", 2, "near", True),
        ("mornings", 3, "ppo", True),
        ("mornings", 4, "constant", None),
        ("days", 1, "ppo", None),
    ]
    pair = ghp("aggregate", *files[1:4], "--against", "near.json", "--json").json
    assert {key: rows[0][key] for key in pair} == pair and rows[2]["name"] == "ppo (width 128)"
    shown = ghp("aggregate", *files, "--table")
    assert "cannot be told apart: ppo and near." in shown.out and "only one result" in shown.err
    for words, message in (
        ([*files, "0.json", "--table"], "same run"),
        (["0.json", "--table", "--against", "1.json"], "not --against"),
        (["0.json", "--report", "a.html"], "Add --table"),
    ):
        assert message in ghp("aggregate", *words).err


def test_the_profile_shows_the_share_of_runs_within_each_distance(tmp_path):
    files = [saved(tmp_path / f"{seed}.json", SPREAD + 2.5 * seed, seed=seed) for seed in range(2)]
    (section,) = ranking_sections(rankings(files))
    intervals, profile = (plot.figure.axes[0] for plot in section.plots)
    limits, shares = profile.lines[0].get_data()
    assert np.interp([2, 5.25, 10.2, 17], limits, shares) == pytest.approx(
        [0, 15, 60, 100], abs=0.1
    )
    bar, found = intervals.patches[-1], oracle.aggregate(files)
    assert bar.get_width() == pytest.approx(2 * found.percent_ci95)
    assert bar.get_center()[0] == pytest.approx(found.percent_above)
