"""Operating rules, given to `ghp import` in minutes."""

import json
from pathlib import Path

import pytest

from airport_files import imported, in_empty_folder, write
from ghp_env import InputError, load_instance

pytestmark = in_empty_folder

ROWS = ["departure,arrival,exempt", "07:00,08:00,1", "07:00,08:00,", "07:29,08:30,", "07:30,09:00,"]
WORDS = ("import", "input.csv", "--airport", "EWR", "--rates", "2,2,1", "--out", "day.json")


def test_rules_reach_the_file_in_periods(ghp):
    write(*ROWS)
    rules = ("--max-hold", 120, "--notice", 30, "--ground-cost", "1,1.5,2", "--air-cost", "3,6")
    assert "due out before 07:30: 2." in ghp(*WORDS, *rules).out.replace("\n", " ")
    instance = load_instance("day.json")
    assert instance.rules == {
        "max_hold": 8,
        "notice": 2,
        "ground_cost": (1, 1.5, 2),
        "air_cost": (3, 6),
    }
    same = imported(*ROWS, max_hold=120, notice=30, ground_cost=[1, 1.5, 2], air_cost=[3, 6])
    assert same.instance == instance
    assert ghp(*WORDS, *rules, "--json").json["before_notice"] == 2


def test_without_rules_the_file_has_none(ghp):
    write(*ROWS)
    ghp(*WORDS, "--notice", 0, "--air-cost", "2,2")
    document = json.loads(Path("day.json").read_text())
    assert (document["version"], document["costs"]) == (4, {"ground": 1, "air": 2})


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--ground-cost", "2,1", "never fall"),
        ("--air-cost", "", "not numbers"),
        ("--air-cost", "3,nan", "Use a number"),
        ("--max-hold", "-15", "from 0"),
        ("--max-hold", "100", "Use 90 or 105"),
        ("--notice", "20", "Use 15 or 30"),
        ("--notice", "1500", "past the horizon"),
    ],
)
def test_bad_rules_name_their_flag(ghp, flag, value, message):
    write(*ROWS)
    result = ghp(*WORDS, flag, value)
    assert result.code == 2 and flag in result.err and message in result.err
    assert not Path("day.json").exists()


def test_an_empty_list_is_refused_and_a_notice_that_reaches_nobody_is_warned_about():
    with pytest.raises(InputError, match="--air-cost has 0 prices"):
        imported(*ROWS, air_cost=[])
    with pytest.warns(UserWarning, match="none can be held"):
        imported(*ROWS, notice=45)
