"""Advice against the flight-by-flight enumeration, and as a user meets it."""

import csv
import dataclasses
import functools
import json
from pathlib import Path

import numpy as np
import pytest

import oracle
from experiments import advise
from ghp_env import (
    Capacity,
    Flight,
    InputError,
    Instance,
    generate_instance,
    load_instance,
    replay,
    sample_paths,
    save_instance,
)
from ghp_env.instance_file import to_document
from reference import (
    CANCELLED,
    all_paths,
    bill,
    capacity_at,
    chances_at,
    expected_cost,
    first_start,
    price,
)
from support import hold_in_bad_weather, midday, ruled_instance

CASE4 = dataclasses.replace(load_instance("case4"), max_hold=2, ground_cost=[1, 2, 4])
MORNING = Instance(
    name="morning",
    horizon=8,
    start="2024-03-01T07:00",
    period_minutes=15,
    capacity=Capacity([0, 2], [[0.8, 0.2], [0.1, 0.9]], 1),
    flights=[Flight(0, 1, id="=1+1"), Flight(1, 1, id="<b>"), Flight(2, 3, True), Flight(4, 1)],
    max_hold=3,
)


@pytest.fixture
def few_paths(monkeypatch):
    monkeypatch.setattr("experiments.advice.running._MOST_PATHS", 32)


def advice_at(instance, start, **options):
    status = {i: "cancelled" if t == CANCELLED else t for i, t in enumerate(start["left"])}
    now = {"period": start["period"], "state": start["state"], "air_queue": start["queue"]}
    return advise(instance, **now, status=status, **options)


def after(document, start, release, state):
    """The next start, and what the decision and the next air queue cost."""
    period, flights = start["period"], document["flights"]
    then = period + document.get("notice", 0)
    left = tuple(then if i in release else t for i, t in enumerate(start["left"]))
    waits = [then - f["departure"] for f, t in zip(flights, left, strict=True) if t is None]
    cost = sum(price(document, "ground", wait) for wait in waits if wait >= 0)
    arriving = sum(t == period + 1 - f["duration"] for f, t in zip(flights, left, strict=True))
    queue = max(0, start["queue"] + arriving - capacity_at(document, period + 1, state))
    following = {"period": period + 1, "state": state, "queue": queue, "left": left}
    return following, cost + bill(document, "air", queue)


def test_advice_period_after_period_costs_the_optimum(few_paths):
    @functools.cache
    def taking_advice(seed, **start):
        document, instance = ruled_instance(seed, max_horizon=5)
        if start["period"] == instance.horizon:
            return 0.0
        advice, total = advice_at(instance, start, policy="exact" if seed % 3 else "optimal"), 0.0
        for state, chance in enumerate(chances_at(document, start["period"], start["state"])):
            if chance:
                following, cost = after(document, start, advice.release, state)
                total += chance * (cost + taking_advice(seed, **following))
        assert (advice.cost, advice.lower_bound) == pytest.approx([total] * 2, abs=1e-8)
        return total

    for seed in range(20):
        document, start, _ = midday(seed, max_horizon=5)
        start = start if seed % 4 else first_start(document)
        assert taking_advice(seed, **start) == pytest.approx(expected_cost(document, start=start))


def test_practice_taken_up_each_period_does_what_it_does_in_one_run(few_paths):
    for seed in range(12):
        document, day = ruled_instance(seed, max_flights=12, max_horizon=8)
        start, path = first_start(document), sample_paths(day, 1, seed)
        whole = replay(day, oracle.solve(day, "practice").policy, path).departures[0]
        for period in range(day.horizon - day.notice):
            release = advice_at(day, start, policy="practice").release
            assert release == np.flatnonzero(whole == period + day.notice).tolist()
            start, _ = after(document, start, release, int(path[0, period + 1]))


def test_the_command_equals_the_enumeration(ghp, few_paths):
    for seed in range(30):
        document, start, situation = midday(seed)
        Path("day.json").write_text(json.dumps(document))
        cells = {None: ",", CANCELLED: ",yes"}
        rows = [f"{i},{cells.get(t, f'{t},no')}" for i, t in enumerate(start["left"])]
        Path("status.csv").write_text("\n".join(["flight,departed,cancelled", *rows]))
        now = "--period", start["period"], "--state", start["state"], "--air-queue", start["queue"]
        advice = ghp("advise", "day.json", *now, "--status", "status.csv", "--json").json
        assert (advice["period"], advice["kind"], advice["ci95"]) == (start["period"], "exact", 0)
        costs = [expected_cost(document, how, start=start) for how in ("exact", "exact", "no-hold")]
        assert [advice[k] for k in ("cost", "lower_bound", "no_hold_cost")] == pytest.approx(costs)
        waiting = [i for i, left in enumerate(start["left"]) if left is None]
        assert [flight["index"] for flight in advice["flights"]] == waiting
        leaving = [f["index"] for f in advice["flights"] if f["p90"] == situation.next_departures]
        assert advice["release"] == leaving


def test_likely_departures_are_the_percentiles_over_all_paths():
    advice = advise(MORNING, period=1, state=0, status={0: None}, policy=hold_in_bad_weather)
    start = {"period": 1, "state": 0}
    paths, chances = zip(*all_paths(to_document(MORNING), start), strict=True)
    left = replay(advice.situation.rest, hold_in_bad_weather, paths).departures
    for flight, periods in zip(advice.flights, (1 + left).T, strict=True):
        below = np.cumsum(np.bincount(periods, chances))
        assert flight[1:] == tuple(np.searchsorted(below, [0.1, 0.5, 0.9]))
    assert advice.flights[1] == (1, 2, 4, 4) and (advice.release, advice.hold) == ([], [0, 1])
    assert advice.arrivals.sum() == pytest.approx(4) and advice.lower_bound is None


def test_a_saved_solution_is_right_or_refused(few_paths):
    served = 0
    for seed in range(100):
        document, start, situation = midday(seed, max_flights=4)
        solution = oracle.solve(situation.day, "exact")
        try:
            advice = advice_at(situation.day, start, policy=solution)
        except InputError as error:
            assert "does not fit this situation" in str(error)
            continue
        served += bool(advice.cost and start["period"])
        optimum = expected_cost(document, start=start)
        carried_out = advice_at(situation.day, start, policy=solution.policy)
        assert (advice.cost, advice.lower_bound, carried_out.cost) == pytest.approx([optimum] * 3)
    assert served > 10


@pytest.mark.parametrize(
    ("method", "rows", "reason"),
    [
        ("optimal", "4,\n", None),
        ("rate:steps=5", "4,\n", None),
        ("optimal", "0,\n", "left out of turn"),
        ("mukherjee-hansen", "4,\n", "must remember"),
    ],
)
def test_a_saved_solution_says_where_it_does_not_fit(ghp, method, rows, reason):
    save_instance(CASE4, "day.json")
    Path("status.csv").write_text("flight,departed\n" + rows)
    ample = "--time-limit", 3600  # so that no share of it ends a step on a busy machine
    ghp("solve", "day.json", "--method", method, "--out", "day.ghp", *ample)
    now = "advise", "day.json", "--period", 2, "--state", 0, "--status", "status.csv", "--json"
    now += ample
    saved = ghp(*now, "--policy", "day.ghp")
    if reason:
        assert saved.code == 2 and "day.ghp: the policy does not fit" in saved.err
        assert reason in saved.err
    else:
        assert saved.json["cost"] >= ghp(*now).json["cost"] - 1e-9
        assert (saved.json["lower_bound"] is None) == (method != "optimal")


def test_the_rest_of_the_day_is_an_instance_for_the_other_commands(ghp):
    save_instance(CASE4, "day.json")
    Path("status.csv").write_text("flight,departed\n0,\n2,\n")
    now = "advise", "day.json", "--period", 1, "--state", 0, "--status", "status.csv", "--json"
    cost = pytest.approx(ghp(*now, "--rest", "rest.json").json["cost"])
    assert (
        ghp("solve", "rest.json", "--method", "exact", "--out", "rest.ghp", "--json").json["cost"]
        == cost
    )
    row = ghp("compare", "rest.json", "--policies", "rest.ghp", "--json").json["policies"][0]
    assert row["expected"] == cost == ghp(*now, "--policy", "rest.ghp").json["cost"]
    Path("p.csv").write_text("0,0,0,0,0,0\n")
    ghp("replay", "rest.json", "--policy", "no-hold", "--paths", "p.csv", "--table", "t.csv")
    assert Path("t.csv").read_text().splitlines()[1] == "1,#0,,,held,,,,,,,-1,0"


@pytest.mark.parametrize("persistence", [0.7, 0.9995])
def test_an_estimate_covers_the_exact_cost(monkeypatch, persistence):
    day = generate_instance(1, flights=40, periods=10, load=1.2, persistence=persistence)
    now = {"period": 3, "state": 0, "air_queue": 2, "policy": hold_in_bad_weather}
    monkeypatch.setattr("experiments.advice.running.MAX_EXACT_STATES", 1)
    monkeypatch.setattr("experiments.advice.running._MOST_PATHS", 200)
    estimates = [advise(day, **now, seed=seed) for seed in range(10)]
    exact = oracle.evaluate(estimates[0].situation.rest, hold_in_bad_weather).cost
    assert all(advice.kind == "estimate" and advice.ci95 < exact / 5 for advice in estimates)
    assert sum(abs(advice.cost - exact) <= advice.ci95 for advice in estimates) >= 9


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("policy", ["optimal", "generalist"])
def test_the_last_period_and_an_empty_sky(policy):
    late = dataclasses.replace(MORNING, notice=2)
    last = advise(late, period=7, state=0, air_queue=2, status={3: None}, policy=policy)
    assert (last.cost, last.release, last.flights) == (pytest.approx(4.8), [3], [(3, 9, 9, 9)])
    over = advise(MORNING, period=6, state=0, policy=policy)
    assert (over.cost, over.release, over.flights, over.situation.rest.flights) == (0, [], [], ())


def test_text_table_and_report(ghp):
    save_instance(MORNING, "day.json")
    Path("status.csv").write_text("flight,departed\n=1+1,\n<b>,\n")
    files = "--status", "status.csv", "--table", "t.csv", "--report", "r.html"
    out = ghp("advise", "day.json", "--at", "07:50", "--rate", 1, *files).out
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert "At 07:45, release 1 flight and hold 1." in lines and "=1+1 07:00 45 min" in lines
    assert "<b> 07:15 08:00 08:00 to 08:00 45 min" in lines and "research tool" in out
    with open("t.csv", newline="") as file:
        rows = [(r["flight"], r["advice"], r["p50_departure"]) for r in csv.DictReader(file)]
    assert rows[:2] == [
        ("'=1+1", "release", "2024-03-01 07:45"),
        ("<b>", "hold", "2024-03-01 08:00"),
    ]
    assert rows[2][:2] == ("#3", "not yet due")
    page = Path("r.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page and "Demand against capacity" in page
    again = ghp("advise", "day.json", "--period", 3, "--state", 0, *files[:3], "status.csv")
    assert again.code == 2 and Path("status.csv").read_text().startswith("flight,departed")
