import json

import pytest

import oracle
from experiments.commands.ladder import agree
from ghp_env import InputError, ladder, load_instance, load_ladder, rungs


def test_the_instances_are_those_that_the_values_were_computed_on():
    stored = ladder.stored_references()
    assert tuple(stored) == rungs.NAMES
    for name, rung in load_ladder().items():
        assert ladder.fingerprint(rung.instance) == stored[name]["sha256"], name
        assert 0 < rung.lower_bound <= rung.cost + rung.ci95 + 1e-9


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
    stored = ladder.stored_references()["day-medium"]
    assert agree(stored, stored | {"lower_bound": 0})
    assert not agree(stored, stored | {"lower_bound": 1.1 * stored["cost"]})
    assert not agree(stored, stored | {"sha256": ""})


def test_unknown_rungs_and_versions_are_refused(ghp):
    assert "Did you mean 'morning'" in ghp("ladder", "mornin").err
    with pytest.raises(InputError, match="Upgrade ghp"):
        load_ladder(3)
