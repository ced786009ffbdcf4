"""What a person reads: tables that fit, and a report's opening words."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from wcwidth import width

import experiments
from experiments.display.terminal import fitted, table
from experiments.report.answer import answer
from experiments.report.problem import chain_table
from ghp_env import Capacity, load_instance, sample_paths, save_instance, save_paths
from support import certain_weather, hold_in_bad_weather, hold_nothing

CASE = load_instance("case4")


def widest(text):
    return max(map(width, text.splitlines()))


@pytest.mark.parametrize("seed", range(40))
def test_a_table_fits_and_loses_no_figure_or_letter(seed):
    rng = np.random.default_rng(seed)
    texts, figures = rng.integers(1, 3), rng.integers(1, 14)
    headers = [" ".join(["h" * rng.integers(1, 40)] * rng.integers(1, 4)) for _ in range(16)]
    names = [rng.choice(["n", "東"]) * int(rng.integers(1, 120)) for _ in range(3)]
    rows = [
        [name] * texts
        + [f"{rng.random() * 10.0 ** rng.integers(9):,.2f} ± 1" for _ in range(figures)]
        for name in names
    ]
    text = table(headers[: texts + figures], rows, texts)
    assert widest(text) <= 100
    assert all(cell in text for row in rows for cell in row[texts:])
    assert len(re.findall("[n東]", text.split("\n\n")[0])) == texts * sum(map(len, names))


def test_a_long_value_stays_under_itself():
    first, second = fitted("saved to  " + "word " * 25).splitlines()
    assert first.startswith("saved to  word") and second.startswith(" " * 10 + "word")


def test_compare_leads_with_one_table_and_keeps_the_rest_behind_a_flag(ghp):
    words = "compare", "case4", "--policies", "exact,no-hold"
    short, full = ghp(*words).out, ghp(*words, "--full").out
    assert len(re.findall("^---", short, re.M)) == 1 and len(re.findall("^---", full, re.M)) == 6
    assert re.search(r"no-hold +8.728512 exact +44.34% exact .* 0 periods", short)
    assert "gap to exact" in short and "air delay" in full
    assert ghp(*words, "--json").json.keys() == ghp(*words, "--full", "--json").json.keys()


def test_commands_fit_100_columns_whatever_the_names(ghp):
    name = "a-long-name-" * 12
    save_instance(dataclasses.replace(CASE, name=name, air_cost=3e6, period_minutes=200), "i.json")
    save_paths(CASE, sample_paths(CASE, 5), "p.csv")
    for words in (
        f"solve i.json --method exact --out {name}.ghp",
        f"compare i.json --policies {name}.ghp,no-hold,practice --full",
        f"compare i.json --policies {name}.ghp,no-hold --paths p.csv --full",
        f"replay i.json --policy {name}.ghp --paths p.csv",
        "regret i.json --policy no-hold",
        "ladder",
        "train --help",
    ):
        result = ghp(*words.split())
        assert result.code == 0 and widest(result.out) <= 100, words


def test_a_study_prints_a_table_for_each_setting(ghp):
    Path("s.toml").write_text(
        'version = 1\ninstances = ["toy", "case4"]\npolicies = ["exact", "no-hold"]\nepisodes = 50'
    )
    words = "study", "s.toml", "--out", "out", "--workers", 1
    toy, case, *_ = ghp(*words).out.split("\n\n")
    assert toy.startswith("toy\n") and "3.570 exact" in toy and "longest hold" in toy
    assert case.startswith("case4\n") and "8.729 exact" in case and "gap to exact" in case
    assert ghp(*words, "--full").out.count("queue") == 2


def test_the_answer_names_the_best_policy_wherever_it_is_listed():
    comparison = experiments.compare(CASE, ["no-hold", "exact", "rbs", "lgf"], episodes=5)
    assert answer(comparison) == (
        "exact has the lowest cost, 6.05 (exact), the proven optimum; lgf costs the same, "
        "rbs costs 33.1% more and no-hold costs 44.3% more."
    )


def test_the_answer_on_given_paths_is_of_those_paths_and_admits_doubt():
    paths = sample_paths(CASE, 3, seed=1)
    comparison = experiments.compare(CASE, ["exact", "no-hold"], paths=paths)
    least = min(result.mean for result in comparison.policies)
    assert f"{least:.2f} ± " in answer(comparison) and "optimum" not in answer(comparison)
    assert "cannot be told apart" in answer(comparison)


def test_the_answer_gives_no_percentage_of_nothing():
    instance = certain_weather(3, 1, (0, 1))
    comparison = experiments.compare(instance, [hold_in_bad_weather, hold_nothing], episodes=2)
    assert answer(comparison).endswith("0.00 (exact); hold_in_bad_weather costs 3.0 more.")


def test_a_chain_that_varies_is_shown_by_its_ranges():
    moves = [[[0.9, 0.1], [0.5, 0.5]]] * 3 + [[[0.6, 0.4], [0.5, 0.5]]] * 3
    capacity = Capacity([[1, 2]] * 6 + [[1, 4]], moves)
    (poor, good), _ = chain_table(dataclasses.replace(CASE, capacity=capacity))
    assert list(poor.values()) == ["0", "1", "60.0% to 90.0%", "10.0% to 40.0%"]
    assert list(good.values()) == ["1", "2 to 4", "50.0%", "50.0%"]
