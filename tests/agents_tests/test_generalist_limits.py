import dataclasses

import pytest

import agents
from agents.generalist.limits import unfamiliar
from experiments.comparison.contenders import prepare
from ghp_env import Capacity, Flight, load_instance, load_ladder
from oracle.budget import Budget

ONE_BANK = [Flight(period, 6) for period in [*range(100)] * 10 + [9] * 100]


def changed(**changes):
    return dataclasses.replace(load_instance("mornings-03"), **changes)


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({"ground_cost": [1, 1, 30]}, "last ground price over the first is 30,"),
        ({"air_cost": [3, 3, 90]}, "last air price over the first is 30,"),
        ({"ground_cost": 0}, "over the ground cost is inf,"),
        ({"horizon": 128, "flights": ONE_BANK, "capacity": Capacity([999], [[1]], 0)}, "busiest"),
    ],
)
def test_each_way_out_of_the_training_is_named(changes, reason):
    (found,) = unfamiliar(changed(**changes))
    assert reason in found


def test_the_tracks_are_familiar_in_any_unit_of_cost():
    tracks = [rung.instance for rung in load_ladder(2).values() if rung.track]
    for instance in (*tracks, changed(ground_cost=1e-12, air_cost=3e-12)):
        assert not list(unfamiliar(instance))


def test_the_note_stays_when_it_planned_for_another_instance():
    with pytest.warns(UserWarning, match="far outside"):
        policy = agents.load_agent("generalist").for_instance(changed(air_cost=50))
    note = prepare(changed(air_cost=60), policy, Budget())().note
    assert "planned on" in note and "far outside" in note


def test_a_study_keeps_the_note(ghp, tmp_path):
    (tmp_path / "study.toml").write_text(
        'version = 1\ninstances = ["toy", "case1"]\npolicies = ["generalist"]\nepisodes = 9\n'
    )
    far, near = ghp("study", "study.toml", "--out", "out", "--workers", 1, "--json").json["rows"]
    assert "far outside" in far["caveats"] and near["caveats"] is None
