import subprocess
import sys

import pytest

from support import interrupt_at_first_progress


def test_compare_sfo(ghp):
    rows = ghp("compare", "sfo", "--policies", "rbs-h2,lgf-h2,no-hold", "--json").json["policies"]
    assert [row["expected"] for row in rows] == pytest.approx(
        [25.874216641, 26.433572455, 32.347552616]
    )
    for row in rows:
        assert abs(row["mean"] - row["expected"]) < 2 * row["ci95"]
        assert row["mean"] == pytest.approx(row["ground_delay"] + 3 * row["air_delay"])
        assert row["gap"] == pytest.approx(row["mean"] - rows[0]["mean"])
    assert "3.570000" in ghp("compare", "toy").out


def test_solve_save_and_replay(ghp, tmp_path):
    solved = ghp("solve", "toy", "--method", "exact", "--out", "toy.ghp", "--json").json
    assert (solved["cost"], solved["kind"], solved["ci95"]) == (pytest.approx(1.97), "exact", 0)
    (tmp_path / "p.csv").write_text("0,0,0\n0,1,1\n")
    replay = ("replay", "toy", "--policy", "toy.ghp", "--paths", "p.csv")
    assert ghp(*replay, "--json").json["paths"] == [
        {"cost": 2, "departures": [None]},
        {"cost": 1, "departures": [1]},
    ]
    assert "never left" in ghp(*replay).out
    assert (
        ghp("compare", "toy", "--policies", "toy.ghp", "--paths", "p.csv", "--json").json[
            "policies"
        ][0]["mean"]
        == 1.5
    )


def test_reproduce(ghp, tmp_path):
    result = ghp("reproduce", "--json").json
    cells = [
        cell
        for case in result["cases"].values()
        for cell in case.values()
        if cell["paper_excess_percent"]
    ]
    assert [round(cell["excess_percent"]) for cell in cells] == [29, 49, 33, 40, 44, 32]
    assert all(round(row["cost"], 2) == row["paper"]["cost"] for row in result["table7"].values())
    assert [(tmp_path / name).read_bytes()[1:4] for name in result["pictures"]] == [b"PNG"] * 3


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("compare sfoo", "Did you mean 'sfo'"),
        ("compare toy --policies rbs-h3", "rbs-h2"),
        ("compare toy --policies ,", "empty"),
        ("compare toy --episodes 0", "episodes"),
        ("compare toy --episodes 1000000000000", "episodes"),
        ("compare toy --seed -1", "seed"),
        ("compare toy --paths nowhere.csv", "nowhere.csv"),
        ("solve toy --method weighted:wait=1", "weight"),
        ("solve toy --method weighted:weight=x", "weight"),
        ("solve toy --method exact --time-limit nan", "time limit"),
        ("solve toy --method exact --memory-limit 0", "memory limit"),
        ("solve sfo --method exact --out no/such/file", "does not exist"),
        ("solve sfo --method exact --memory-limit 0.001", "try the method"),
    ],
)
def test_mistakes_exit_2(ghp, words, named):
    result = ghp(*words.split())
    assert (result.code, result.out) == (2, "") and named in result.err


def test_help_loads_neither_numba_nor_torch():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "experiments", "--help"],
        capture_output=True,
        text=True,
    )
    assert "compare" in done.stdout and "argparse" in done.stderr
    assert "numba" not in done.stderr and "torch" not in done.stderr


def test_ctrl_c_stops_a_search(tmp_path):
    code, progress, out = interrupt_at_first_progress(tmp_path, "exact", "states")
    assert (code, out) == (130, "") and "states" in progress
