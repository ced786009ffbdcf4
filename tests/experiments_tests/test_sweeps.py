"""A study that varies a parameter: its pairing, its units, and what it keeps."""

import csv
import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pytest

from experiments import compare
from experiments.report.answer import answer
from experiments.study.grid import load_study
from experiments.study.work import FAILED, OVER_BUDGET, attempted
from ghp_env import BudgetExceeded, InputError, generate_instance, load_instance, save_instance
from oracle.evaluation.statistics import half_width

DAY = generate_instance(1, flights=40, periods=10, load=1.3, durations=[2, 4, 8])
DAY = dataclasses.replace(DAY, period_minutes=15)


@pytest.fixture
def sweep(ghp, monkeypatch):
    """Run a study of `DAY` in this process."""

    def here(cells, _):
        from experiments.study.work import run_cell

        return ((cell, run_cell(cell)) for cell in cells)

    monkeypatch.setattr("experiments.study.runner.run_locally", here)

    def run(parameters, *flags, instance='"day.json"'):
        save_instance(DAY, "day.json")
        head = f'version = 1\ninstances = [{instance}]\npolicies = ["practice", "no-hold"]'
        Path("study.toml").write_text(f"{head}\nepisodes = 50\n[parameters]\n{parameters}")
        return ghp("study", "study.toml", "--out", "out", "--json", *flags)

    return run


def practice_costs(**rules):
    return compare(dataclasses.replace(DAY, **rules), ["practice"], episodes=50)["practice"].costs


def test_each_setting_is_paired_with_the_first_and_drawn(sweep):
    rows = sweep('max_hold = ["none", "30 min", 4]\nair_cost = [3, 4]', "--figures", "f").json[
        "rows"
    ]
    row = next(r for r in rows if (r["max_hold"], r["air_cost"]) == ("30 min", 4))
    difference = practice_costs(max_hold=2, air_cost=4) - practice_costs()
    assert row["gap_to_first_value"] == pytest.approx(difference.mean())
    assert row["gap_to_first_value_ci95"] == pytest.approx(half_width(difference))
    assert rows[0]["gap_to_first_value"] == 0 and Path("f/difference-by-max-hold.png").exists()


def test_settings_on_other_paths_are_not_paired(sweep):
    rows = sweep("persistence = [0.5, 0.9]").json["rows"]
    assert [row["gap_to_first_value"] for row in rows] == [0, 0, None, None]


def test_the_overview_has_the_interval_of_the_opening_sentence(sweep):
    paths = np.random.default_rng(0).integers(0, 3, (30, DAY.horizon + 1))
    np.savetxt("paths.csv", paths, "%d", ",")
    row = sweep("", instance='{file = "day.json", paths = "paths.csv"}').json["rows"][1]
    said = answer(compare(DAY, ["practice", "no-hold"], paths=paths))
    assert f"{row['gap_percent']:.1f} ± {row['gap_percent_ci95']:.1f}%" in said


def test_exemption_by_duration_counts_minutes(sweep):
    sweep('exempt_longer_than = ["none", 60, "30 min"]')
    exempt = [
        {flight.duration for flight in setting.instance.flights if flight.exempt}
        for setting in load_study("study.toml").settings
    ]
    assert exempt == [set(), {8}, {4, 8}]


@pytest.mark.parametrize("key", ["max_hold", "planned_max_hold"])
def test_periods_that_look_like_minutes_get_a_warning(sweep, key):
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        assert "120 is 30 hours" in sweep(f"{key} = [120]").err
        assert "counts periods" not in sweep(f'{key} = [16, "1800 min", "2 h"]').err
    assert "multiple of 15" in sweep(f'{key} = "20 min"').err


def test_minutes_need_the_length_of_a_period(tmp_path):
    assert load_instance("case4").period_minutes is None
    text = 'version = 1\ninstances = "case4"\npolicies = "no-hold"\n[parameters]\nnotice = "1 h"'
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match="Give the instance period_minutes"):
        load_study(tmp_path / "s.toml")


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("edit", ["column", "cell"])
def test_an_edited_table_is_kept(sweep, edit):
    sweep("air_cost = [2]")
    assert not sweep("air_cost = [2, 3]").err.count("results-1")
    with open("out/results.csv", newline="") as file:
        rows = list(csv.reader(file))
    rows = [[*row, "mine"] if edit == "column" else [*row[:-1], "mine"] for row in rows[:2]] + rows[
        2:
    ]
    with open("out/results.csv", "w", newline="") as file:
        csv.writer(file).writerows(rows)
    assert "was edited" in sweep("air_cost = [2, 3]").err
    assert "mine" in Path("out/results-1.csv").read_text()


@pytest.mark.filterwarnings("default")
def test_a_workers_warning_is_plain_and_given_once(sweep):
    err = sweep("planned_ground_cost = [[1, 2]]\nair_cost = [3, 4]").err
    assert err.count("ghp: warning: the policy was made under other rules") == 1


def test_only_the_machines_own_lack_of_memory_is_tried_again():
    def out_of_memory():
        try:
            raise MemoryError
        except MemoryError:
            raise BudgetExceeded("used up the machine's memory") from None

    def over_the_limit():
        raise BudgetExceeded("reached the memory limit")

    assert [attempted(work)["status"] for work in (out_of_memory, over_the_limit)] == [
        FAILED,
        OVER_BUDGET,
    ]
