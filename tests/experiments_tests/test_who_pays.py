"""Who pays, and the rules, in tables, replays, reports and studies."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import experiments
import oracle
from experiments.report.exhibits import build_exhibit
from experiments.report.history import history_figure
from experiments.study.variations import varied
from ghp_env import load_instance, replay, sample_paths, save_instance, save_paths
from support import certain_weather, hold_in_bad_weather, ruled_instance

CASE = load_instance("case4")
RULED = dataclasses.replace(
    CASE, ground_cost=[1, 2, 4], air_cost=[2, 5], max_hold=2, notice=1, period_minutes=15
)
HISTORY = [
    {"seconds": 0.5, "lower_bound": 1.0, "cost": None, "ci95": None},
    {"seconds": 2.0, "lower_bound": 5.0, "cost": 7.0, "ci95": 0.5},
]


def hold_all(states):
    return states.ready


@pytest.mark.parametrize("seed", range(12))
def test_the_figures_are_those_of_the_flights_departures(seed):
    instance = dataclasses.replace(ruled_instance(seed)[1], period_minutes=5)
    comparison = experiments.compare(instance, [hold_in_bad_weather], episodes=300)
    (row,) = comparison.policies
    trace = replay(instance, hold_in_bad_weather, sample_paths(instance, 300))
    left = np.where(trace.departures < 0, instance.horizon, trace.departures)
    holds = left - [flight.departure for flight in instance.flights]
    wanted = np.percentile(holds, [50, 90, 99, 100], method="inverted_cdf")
    assert [row.hold_p50, row.hold_p90, row.hold_p99, row.longest_hold] == wanted.tolist()
    assert (row.hold_p90_minutes, row.longest_hold_minutes) == (5 * wanted[1], 5 * wanted[3])
    assert row.held_share == pytest.approx((holds > 0).mean())
    assert row.longest_air_queue == trace.air_queue.max()
    shown = {entry[0]: entry[2] for entry in build_exhibit(comparison, row).by_duration}
    assert shown == pytest.approx(row.delay_by_duration)


@pytest.mark.parametrize(("minutes", "warned"), [(60, False), (61, True), (None, False)])
def test_a_hold_past_three_hours_is_named(ghp, minutes, warned):
    closed = certain_weather(6, [0, 0, 0, 0, 1, 1, 1], (0, 1), period_minutes=minutes)
    save_instance(closed, "i.json")
    save_paths(closed, np.zeros(7), "p.csv")
    for words in (
        "compare i.json --policies exact --episodes 5",
        "solve i.json --method exact",
        "replay i.json --policy exact --paths p.csv",
    ):
        text, result = ghp(*words.split()), ghp(*words.split(), "--json")
        figures = result.json.get("who_pays") or result.json["policies"][0]
        assert figures["longest_hold"] == 3 and bool(result.json["warning"]) == warned
        assert (f"{3 * minutes} min" if minutes else "3 periods") in text.out
        assert ("--max-hold" in text.err) == ("--max-hold" in result.err) == warned


def test_the_table_gives_real_departures_under_notice_and_a_limit(ghp):
    rules = {"max_hold": 2, "notice": 2, "start": "07:00", "period_minutes": 10}
    instance = certain_weather(9, 0, (1, 1), (3, 1), ground_cost=[0, 0.5], **rules)
    save_instance(instance, "i.json")
    save_paths(instance, np.zeros(10), "p.csv")
    words = "replay i.json --policy exact --paths p.csv --table t.csv --json"
    assert ghp(*words.split()).json["paths"] == [{"cost": 36.5, "departures": [1, 5]}]
    with open("t.csv") as file:
        rows = [(r["controlled_departure"], r["delay_minutes"]) for r in csv.DictReader(file)]
    assert rows == [("07:10", "0"), ("07:50", "20")]


@pytest.mark.parametrize("seed", range(8))
def test_regret_adds_up_under_any_rules(seed):
    instance = ruled_instance(seed)[1]
    gap = oracle.evaluate(instance, hold_all).cost - oracle.solve(instance, "exact").cost
    assert experiments.regret(instance, hold_all).parts.sum() == pytest.approx(gap, abs=1e-7)


def test_a_report_states_the_rules_and_leaves_out_what_needs_flat_costs(tmp_path):
    solution = dataclasses.replace(oracle.solve(RULED, "exact"), details={"history": HISTORY})
    slow = dataclasses.replace(RULED, period_minutes=100)
    comparison = experiments.compare(slow, [solution, hold_all], episodes=20)
    experiments.write_report(comparison, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("1, 2, 4 on the ground", "more than 200 min", "100 min ahead", "--max-hold"):
        assert words in page
    assert "Longest air queue" in page and "How the gap narrowed" in page
    assert "foresight" not in page + str(comparison) and "dotted line" not in page


def test_the_history_is_saved_and_plotted_but_not_printed(ghp, monkeypatch):
    solution = dataclasses.replace(oracle.solve(CASE, "exact"), details={"history": HISTORY})
    monkeypatch.setattr("experiments.commands.solve.solve", lambda *_, **__: solution)
    assert "history" not in ghp("solve", "case4", "--method", "exact", "--out", "a.ghp").out
    history = oracle.load_solution("a.ghp").details["history"]
    cost, bound = history_figure({"a": history}).axes[0].lines
    assert history == HISTORY and bound.get_xydata().tolist() == [[0.5, 1], [2, 5]]
    assert np.isnan(cost.get_ydata()[0]) and cost.get_ydata()[1] == 7


def test_none_lifts_a_rule_and_a_ratio_scales_a_list():
    lifted = varied(RULED, dict.fromkeys(RULED.rules, "none"))
    assert (lifted.rules, lifted.ground_cost, lifted.air_cost) == ({}, 1, 2)
    assert varied(RULED, {"cost_ratio": 4}).air_cost == (4, 10)


def test_rules_are_parameters_of_a_study(study):
    Path("s.toml").write_text(
        'version = 1\ninstances = [{file = "case4", period_minutes = 90}]\npolicies = "exact"\n'
        'episodes = 200\n[parameters]\nmax_hold = [2, "none"]\nnotice = [1, "none"]\n'
        'ground_cost = [[1, 2, 4], "none"]\nair_cost = [[2, 5], 3]'
    )
    result = study()
    rows = result["rows"]
    assert [rows[i]["expected"] for i in (0, -5, -3, -2, -1)] == pytest.approx(
        [6.423424, 6.507968, 6.838976, 5.229952, 6.047168]
    )
    assert rows[0]["ground_cost"] == [1, 2, 4] and rows[0]["longest_hold_minutes"] <= 180
    assert "--max-hold" in result["warning"]


def test_a_study_of_one_parameter_plots_cost_and_bound_against_it(study):
    from experiments.study.sweep import sweep_plots

    Path("s.toml").write_text(
        'version = 1\ninstances = [{file = "case4", period_minutes = 60}]\nepisodes = 20\n'
        'policies = ["no-hold", "exact"]\n[parameters]\nmax_hold = [1, "none"]'
    )
    _, plot = sweep_plots(study()["rows"])
    (axes,) = plot.figure.axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["1 h", "none"]
    assert axes.lines[0].get_ydata().tolist() == pytest.approx([8.728512] * 2)
    assert axes.lines[-1].get_ydata() == pytest.approx([6.911168, 6.047168])
