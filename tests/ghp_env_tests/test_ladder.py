import dataclasses
import json

import numpy as np
import pytest

import oracle
from ghp_env import InputError, load_instance, load_ladder
from ghp_env.frozen.family_generator import drawn_instance
from ghp_env.instance_file import from_document, to_document
from ghp_env.instances import catalogue
from ghp_env.instances.packing import packed, unpacked
from ghp_env.ladder import references
from oracle.proof import Contradiction
from oracle.scoring.estimating import rung_controls
from oracle.scoring.recomputing import Reference, agree, tighter


def test_the_instances_are_those_that_the_values_were_computed_on():
    stored = references.stored_references()
    assert tuple(stored) == catalogue.NAMES
    for name, rung in load_ladder(4).items():
        assert references.fingerprint(rung.instance) == stored[name]["sha256"], name
        assert 0 < rung.lower_bound <= rung.cost + 2 * rung.ci95 + 1e-9, name
        assert not rung.track or rung.no_hold > rung.cost
        assert not rung.track or rung.no_hold >= len(rung.instance.flights)


@pytest.mark.parametrize("name, split", sorted({m[:2] for m in catalogue.MEMBERS.values()}))
def test_the_stored_path_costs_are_of_the_best_policies_on_the_rungs_own_paths(name, split):
    track = oracle.load_track(name, split)
    errors, likeness = [], []
    for place, (rung, costs) in enumerate(zip(track.rungs, track.path_costs, strict=True)):
        if costs.std() < 1e-3 * rung.cost:  # the best policy makes the weather nearly harmless
            continue
        errors.append((costs.mean() - rung.cost) / (costs.std() / len(costs) ** 0.5))
        likeness.append(np.corrcoef(costs, rung_controls(track, place)[1].values)[0, 1])
    assert np.abs(errors).max() < 5 and np.mean(np.square(errors)) < 3
    assert np.mean(likeness) > 0.8  # on other paths it would be near 0


def test_version_2_adds_four_tracks_of_ten_whose_names_are_instances(ghp, tmp_path):
    first, second = load_ladder(), load_ladder(2)
    assert len(first) == 12 and all(second[name] == rung for name, rung in first.items())
    for track in ("mornings", "mornings-2h", "days", "days-2h"):
        own = [rung for rung in second.values() if rung.track == track]
        assert len({rung.instance.flights for rung in own}) == 10
        for rung in own:
            assert rung.instance.rules == ({"max_hold": 8} if "2h" in track else {})
            assert rung.split == "test" and load_instance(rung.name) == rung.instance
    solved = ghp("solve", "days-2h-03", "--method", "no-hold", "--json").json
    assert solved["cost"] == pytest.approx(second["days-2h-03"].no_hold)
    assert "Did you mean 'days-03'" in ghp("solve", "days-3", "--method", "no-hold").err
    listed = ghp("ladder", "days", "case1", "--out", "rungs", "--json").json
    assert listed["version"] == 2 and len(listed["rungs"]) == 11
    (tmp_path / "rungs" / "case1.json").rename(tmp_path / "days-01")  # a user's file comes first
    assert load_instance("days-01").name == "case1"


def test_version_3_adds_a_track_under_all_rules_and_other_days_to_tune_on(ghp):
    second, third = load_ladder(2), load_ladder(3)
    assert len(second) == 52 and len(third) == 112
    assert all(third[name] == rung for name, rung in second.items())
    for track in catalogue.TRACKS:
        test, tuning = (oracle.load_track(track, split).rungs for split in ("test", "validation"))
        assert len({rung.instance.flights for rung in test + tuning}) == 20
        assert {rung.split for rung in tuning} == {"validation"}
        assert len({(r.instance.horizon, *r.instance.rules) for r in test + tuning}) == 1
    assert len(third["days-rules-01"].instance.rules) == 4
    listed = ghp("ladder", "days-2h", "--split", "validation", "--json").json
    assert listed["version"] == 3
    assert [rung["name"] for rung in listed["rungs"]] == [
        f"days-2h-validation-{number:02}" for number in range(1, 11)
    ]


@pytest.mark.parametrize("name, most", [("mornings-2h", 1), ("days-2h", 2), ("days-rules", 2.5)])
def test_version_4_adds_large_splits_of_new_instances_with_paths_of_their_own(ghp, name, most):
    test, tuning = (oracle.load_track(name, split).rungs for split in catalogue.LARGE_SPLITS)
    small = [rung for rung in load_ladder(3).values() if rung.track == name]
    assert (len(test), len(tuning), test[0].name) == (256, 64, f"{name}-large-test-001")
    assert len({rung.instance.flights for rung in (*test, *tuning, *small)}) == 340
    assert len({rung.paths_seed for rung in (*test, *tuning, *small)}) == 321
    assert len({(r.instance.horizon, *r.instance.rules) for r in (*test, *tuning, *small)}) == 1
    assert np.mean([100 * (rung.cost / rung.lower_bound - 1) for rung in test]) <= most
    listed = ghp("ladder", name, "--split", "large-validation", "--json").json
    assert (listed["version"], len(listed["rungs"])) == (4, 64)
    assert "days has no split large-test" in ghp("ladder", "days", "--split", "large-test").err


def test_packing_keeps_the_flights_and_rounds_the_chances_to_five_decimals():
    for number in range(12):
        drawn = drawn_instance("day", "mixed", "train", number)
        back = from_document(unpacked(json.loads(json.dumps(packed(to_document(drawn))))))
        assert dataclasses.replace(back, capacity=drawn.capacity) == drawn
        assert np.array_equal(back.capacity.levels, drawn.capacity.levels)
        assert back.capacity.transition == pytest.approx(drawn.capacity.transition, abs=2e-5)


def test_workers_solve_a_large_rung_on_its_stored_paths(ghp, tmp_path, jobs_in_this_process):
    name, limits = "mornings-2h-large-validation-003", ("--gap", 5, "--time-limit", 1)
    words = "ladder", name, "--recompute", "--workers", 1, "--out", "new", *limits
    (entry,) = ghp(*words, "--json").json["rungs"]
    stored = references.stored_references()[name]
    assert entry["agrees"] and entry["no_hold"] == pytest.approx(stored["no_hold"])
    assert [entry[key] for key in ("paths_seed", "tier", "track")] == [
        stored[key] for key in ("paths_seed", "tier", "track")
    ]
    with np.load(tmp_path / "new" / "ladder-v4-paths.npz") as costs:
        assert np.corrcoef(costs[name], references.stored_path_costs([name]))[0, 1] > 0.98
    assert "Add --recompute" in ghp("ladder", name, "--workers", 1).err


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


def test_tightening_keeps_the_better_of_each_value_and_says_which_run_gave_it():
    entry = references.stored_references()["days-01"]
    old = Reference(entry, np.zeros(3))
    higher = Reference(entry | {"lower_bound": entry["lower_bound"] + 1, "gap": 7}, np.ones(3))
    higher.entry["cost"] += 1
    for merged in (tighter(old, higher), tighter(higher, old)):
        assert merged.entry["lower_bound"] == entry["lower_bound"] + 1 and merged.entry["gap"] == 7
        assert merged.entry["cost"] == entry["cost"] and not merged.path_costs.any()
        assert merged.entry["policy_run"]["gap"] == entry["gap"]
    with pytest.raises(Contradiction, match="nothing is tightened"):
        tighter(old, Reference(entry | {"lower_bound": 2 * entry["cost"]}, None))


def test_tightening_mends_a_loose_bound_in_a_folder_and_keeps_the_other_rungs(ghp, tmp_path):
    name, path = "mornings-validation-05", tmp_path / "own" / "ladder-v3.json"
    words = "ladder", name, "--recompute", "--tighten", "own", "--gap", 5, "--time-limit", 1
    assert ghp(*words).code == 0
    loosened = json.loads(path.read_text())
    (entry,) = (rung for rung in loosened["rungs"] if rung["name"] == name)
    entry["lower_bound"] = 1.0
    path.write_text(json.dumps(loosened))
    assert ghp(*words).code == 0
    found = {rung["name"]: rung for rung in json.loads(path.read_text())["rungs"]}
    assert found.pop(name)["lower_bound"] > 0.5 * entry["cost"]
    assert len(found) == 59 and found.items() <= references.stored_references().items()
    with np.load(tmp_path / "own" / "ladder-v3-paths.npz") as costs:
        assert np.array_equal(costs["days-rules-01"], oracle.load_track("days-rules").path_costs[0])
    assert "needs --recompute" in ghp("ladder", name, "--tighten", "own").err


def test_unknown_rungs_and_versions_are_refused(ghp):
    assert "Did you mean 'morning'" in ghp("ladder", "mornin").err
    with pytest.raises(InputError, match="Upgrade ghp"):
        load_ladder(5)
