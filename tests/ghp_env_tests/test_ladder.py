import json

import pytest

import oracle
from experiments.commands.ladder import agree
from ghp_env import InputError, load_instance, load_ladder
from ghp_env.instances import catalogue
from ghp_env.ladder import references


def test_the_instances_are_those_that_the_values_were_computed_on():
    stored = references.stored_references()
    assert tuple(stored) == catalogue.NAMES
    for name, rung in load_ladder(2).items():
        assert references.fingerprint(rung.instance) == stored[name]["sha256"], name
        assert 0 < rung.lower_bound <= rung.cost + rung.ci95 + 1e-9


def test_version_2_adds_four_tracks_of_ten_whose_names_are_instances(ghp, tmp_path):
    first, second = load_ladder(), load_ladder(2)
    assert len(first) == 12 and all(second[name] == rung for name, rung in first.items())
    for track in ("mornings", "mornings-2h", "days", "days-2h"):
        own = [rung for rung in second.values() if rung.track == track]
        assert len({rung.instance.flights for rung in own}) == 10
        for rung in own:
            assert rung.instance.rules == ({"max_hold": 8} if "2h" in track else {})
            assert rung.no_hold > rung.cost and load_instance(rung.name) == rung.instance
            sample = references.stored_path_costs(rung.name)
            assert abs(sample.mean() - rung.cost) < 4 * sample.std() / len(sample) ** 0.5
    solved = ghp("solve", "days-2h-03", "--method", "no-hold", "--json").json
    assert solved["cost"] == pytest.approx(second["days-2h-03"].no_hold)
    assert "Did you mean 'days-03'" in ghp("solve", "days-3", "--method", "no-hold").err
    listed = ghp("ladder", "days", "case1", "--out", "rungs", "--json").json
    assert listed["version"] == 2 and len(listed["rungs"]) == 11
    (tmp_path / "rungs" / "case1.json").rename(tmp_path / "days-01")  # a user's file comes first
    assert load_instance("days-01").name == "case1"


def test_tiny_optima_match_enumeration():
    for rung in load_ladder().values():
        if rung.tier == "tiny":
            assert rung.optimum == pytest.approx(oracle.solve(rung.instance, "exact").cost)


def test_recomputing_writes_the_same_values_and_overwrites_nothing(ghp, tmp_path):
    result = ghp("ladder", "tiny", "--recompute", "--out", "rungs", "--json")
    assert [rung["agrees"] for rung in result.json["rungs"]] == [True] * 7
    for entry in json.loads((tmp_path / "rungs" / "ladder-v1.json").read_text())["rungs"]:
        rung = load_ladder()[entry["name"]]
        assert entry["optimum"] == pytest.approx(rung.optimum)
        assert load_instance(f"rungs/{rung.name}.json") == rung.instance
    again = ghp("ladder", "case1", "--out", "rungs")
    assert again.code == 2 and "exists already" in again.err


def test_values_that_cannot_both_be_true_disagree():
    stored = references.stored_references()["day-medium"]
    assert agree(stored, stored | {"lower_bound": 0})
    assert not agree(stored, stored | {"lower_bound": 1.1 * stored["cost"]})
    assert not agree(stored, stored | {"sha256": ""})


def test_unknown_rungs_and_versions_are_refused(ghp):
    assert "Did you mean 'morning'" in ghp("ladder", "mornin").err
    with pytest.raises(InputError, match="Upgrade ghp"):
        load_ladder(3)
