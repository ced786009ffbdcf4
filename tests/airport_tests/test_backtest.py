"""Recorded days as paths, and the controller's table."""

import csv
import dataclasses
from datetime import date, datetime

import numpy as np
import pytest

from airport_files import hourly, in_empty_folder, weather_file, write
from experiments.report.controller_table import save_controller_table
from ghp_env import InputError, load_instance, load_paths
from ghp_env.airport import fit_chain, recorded_paths
from ghp_env.files import spreadsheet_text
from support import SAMPLES

pytestmark = [
    *in_empty_folder,
    pytest.mark.filterwarnings("ignore:.*(a longer history|clocks change)"),
]

ZONED = SAMPLES / "instance-v1-zoned.json"  # four hours from 01:00, in half hours


def march():
    """Instrument weather from 06:00 to 07:00 UTC, as the clocks go forward; a gap on the 12th."""
    states = [2 * (hour % 24 == 6) for hour in range(4 * 24)]
    states[79:82] = [None] * 3
    return weather_file(hourly(states, datetime(2024, 3, 9)))


def rows_of(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_each_day_starts_at_the_instances_local_time_and_gaps_are_left_out():
    recorded = recorded_paths(ZONED, march(), first_day="2024-03-09")
    assert recorded.days == [date(2024, 3, day) for day in (9, 10, 11)]
    assert recorded.incomplete == [date(2024, 3, 12)]
    winter, summer = [2, 2, 0, 0, 0, 0, 0, 0, 0], [0, 0, 2, 2, 0, 0, 0, 0, 0]
    assert recorded.paths.tolist() == [winter, winter, summer]


def test_the_usual_first_state_is_named_if_the_instance_has_another(ghp):
    assert "--initial-state 2" in ghp("paths", ZONED, march(), "--out", "days.csv").out
    one = ghp("paths", ZONED, march(), "--out", "days.csv", "--first-day", "2024-03-11")
    assert "--initial-state" not in one.out


def test_a_path_does_not_see_a_report_before_it_is_made():
    reports = hourly([0, 0, 2, 2, 2, 2, 2], datetime(2024, 1, 9, 5, 1))
    assert recorded_paths(ZONED, weather_file(reports)).paths.tolist() == [[0] * 3 + [2] * 6]


def test_paths_that_the_chain_calls_impossible_can_be_compared_on(ghp):
    made = ghp("paths", ZONED, march(), "--out", "days.csv", "--json").json
    assert (len(made["days"]), made["other_start"], made["impossible"]) == (3, 2, 3)
    assert load_paths(load_instance(ZONED), "days.csv").shape == (3, 9)
    result = ghp("compare", ZONED, "--paths", "days.csv", "--policies", "no-hold,exact", "--json")
    assert result.json["policies"][0]["mean"] == (3 + 3 + 12) / 3


def test_recorded_rates_go_to_the_chains_nearest_state_and_reuse_is_warned_about():
    rows = [f"2024-01-09 {hour}:00,{rate}" for hour, rate in enumerate((40, 41, 29, 18, 33, 36))]
    name = write("time,rate", *rows)
    chain = fit_chain(name, "EWR", (40, 30, 20)).chain
    with pytest.warns(UserWarning, match="not out of sample"):
        paths = recorded_paths(ZONED, name, capacity=chain).paths
    assert paths.tolist() == [[0, 0, 1, 1, 2, 2, 1, 1, 0]]
    with pytest.raises(InputError, match="--capacity"):
        recorded_paths(ZONED, name)
    with pytest.raises(InputError, match="fitted to rates"):
        recorded_paths(ZONED, march(), capacity=chain)


def test_a_back_test_needs_clock_times_and_days():
    with pytest.raises(InputError, match="add start and period_minutes"):
        recorded_paths("toy", march())
    with pytest.raises(InputError, match="no chosen day"):
        recorded_paths(ZONED, march(), months=[7])
    with pytest.raises(InputError, match="time_zone is 'Newark'"):
        dataclasses.replace(load_instance(ZONED), time_zone="Newark")


def test_the_table_follows_the_clock_as_it_goes_back_and_keeps_text_as_text():
    save_controller_table(load_instance(ZONED), np.array([[2, -1, 4]]), "table.csv")
    held, stranded, exempt = rows_of("table.csv")
    assert list(held.values()) == [
        *("1", "'=1+1", "'@XA", "BOS", "held", "2024-11-03 01:30", "2024-11-03 01:00", "30"),
        *("2024-11-03 01:30", "2024-11-03 02:00", "2024-11-03 06:00", "1", "2"),
    ]
    assert (stranded["flight"], stranded["status"]) == ("Zoë, 2", "never left")
    assert (exempt["status"], exempt["controlled_departure"]) == ("exempt", "2024-11-03 02:00")


@pytest.mark.parametrize(
    ("start", "shown"),
    [("23:00", "01:00 +1"), ("2024-11-03T01:00", "2024-11-03 03:00"), (None, "")],
)
def test_the_table_shows_as_much_of_the_clock_as_is_known(start, shown):
    instance = dataclasses.replace(load_instance(ZONED), start=start, time_zone=None)
    save_controller_table(instance, np.array([[1, 1, 4]]), "table.csv")
    assert rows_of("table.csv")[2]["scheduled_departure"] == shown


def test_replay_writes_the_table_but_never_over_its_input(ghp):
    words = ["replay", ZONED, "--policy", "exact", "--paths", write("0," * 8 + "0", "2," * 8 + "2")]
    paths = ghp(*words, "--table", "table.csv", "--json").json["paths"]
    left = [str(at) if at is not None else "" for path in paths for at in path["departures"]]
    assert [row["controlled_period"] for row in rows_of("table.csv")] == left
    assert ghp(*words, "--table", "input.csv").code == 2


def test_only_formula_like_cells_are_guarded():
    for text in ("=A1", "+1", "-1", "@x", "\t=1", " =1"):
        assert spreadsheet_text(text) == f"'{text}"
    assert [spreadsheet_text(text) for text in ("", "XA-1")] == ["", "XA-1"]
