import json

import numpy as np
import pytest

import oracle
from experiments.doc_tables import baselines
from ghp_env import InputError
from ghp_env.ladder import references
from oracle.scoring.bootstrap import bootstrap_half_width
from oracle.scoring.results import against, summarised
from support import SAMPLES

SPREAD = np.array([3.0, 9, 5, 14, 4, 7, 11, 6, 8, 13])  # percent, with the mean 8


def result(percents, track="mornings", split="test"):
    pairs = zip(references.track_rungs(track, split), percents, strict=True)
    return summarised(
        [against(r, r.lower_bound * (1 + p / 100), "estimate", 0.5) for r, p in pairs], 100, 0.1
    )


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
    assert printed["percent_ci95"] <= alone["percent_ci95"] + 1e-9 < 1.5 * printed["percent_ci95"]
    assert "warning" not in alone


def test_the_sample_opens_and_is_restated_against_tighter_bounds(monkeypatch):
    stored = json.loads((SAMPLES / "score-v1.json").read_text())
    before = oracle.load_score(SAMPLES / "score-v1.json")
    assert [each.cost for each in before.instances] == [e["cost"] for e in stored["instances"]]
    assert before.split == "validation" and before.provenance.uses_model is False
    assert 0 < before.percent_above <= stored["percent_above"] + 1e-9
    tighter = {n: e | {"lower_bound": e["cost"]} for n, e in references.stored_references().items()}
    monkeypatch.setattr(references, "stored_references", lambda: tighter)
    distances = [100 * (each.cost / each.best_known - 1) for each in before.instances]
    after = oracle.load_score(SAMPLES / "score-v1.json")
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


@pytest.mark.parametrize("seeds, instances", [(0.1, 1), (0.55, 1), (1, 0.3)])
@pytest.mark.parametrize("other_seeds", [0, 1, 3])
def test_three_seeds_and_ten_instances_cover_about_95_percent(seeds, instances, other_seeds):
    normal = np.random.default_rng(0).standard_normal

    def agent(count):
        luck = seeds * normal((count, 1)) if count > 1 else 0
        return luck + instances * normal(10) + 0.3 * normal((count, 10))

    trials = [[agent(count) for count in (3, other_seeds) if count] for _ in range(300)]
    covered = [abs(sum(x.mean() for x in t)) <= bootstrap_half_width(t, 200) for t in trials]
    assert 0.91 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"track": "days"}, "differ in track"),
        ({"split": "validation"}, "differ in split"),
        ({"agent": "sac"}, "differ in agent"),
        ({"steps": 5}, "differ in steps"),
        ({"seed": 0}, "same run"),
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
        (lambda d: d.update(version=2), "Upgrade ghp"),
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


def test_the_table_of_baselines_shows_the_saved_results(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(baselines, "TRACKS", ["mornings"])
    assert baselines.main([str(tmp_path), "random", "optimal", "--episodes", "30"]) == 0
    random, optimal = capsys.readouterr().out.splitlines()[2:]
    stored = json.loads((tmp_path / "random-mornings-0-30.json").read_text())
    assert f"**{stored['percent_above']:.1f} ± " in random and "(100)" in optimal
