"""Advice with a forecast, its programme, and the status of a real list of departures."""

import csv
import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest

import oracle
from airport_files import write
from experiments import advise
from experiments.advice.forecast import with_forecast
from ghp_env import (
    Capacity,
    Flight,
    InputError,
    Instance,
    Situation,
    generate_instance,
    load_instance,
    save_instance,
)
from ghp_env.airport import import_schedule
from ghp_env.nearest_chain import Event, nearest_chain
from support import SAMPLES, hold_in_bad_weather

pytestmark = pytest.mark.usefixtures("few_paths", "ghp")

CHAIN = [[0.8, 0.15, 0.05], [0.2, 0.7, 0.1], [0.0, 0.1, 0.9]]
MORNING = Instance(
    name="morning",
    horizon=12,
    start="2024-03-01T07:00",
    period_minutes=15,
    capacity=Capacity([3, 2, 1], CHAIN),
    flights=[Flight(n // 3, 2 + n % 2, id=f"XY{n + 20}") for n in range(12)],
    max_hold=3,
)
SCHEDULE = (
    "date,carrier,flight,origin,destination,departure,arrival",
    "2025-06-10,ZQ,4,LAX,EWR,06:00,14:15",
    "2025-06-10,ZQ,310,SEA,EWR,06:05,14:20",
    "2025-06-10,YV,3,PIT,EWR,05:00,06:20",
    "2025-06-10,YV,515,CLT,EWR,12:30,14:15",
    "2025-06-10,ZQ,622,BOS,EWR,13:00,14:20",
    "2025-06-10,YV,731,DCA,EWR,13:00,14:15",
)


@pytest.fixture
def few_paths(monkeypatch):
    monkeypatch.setattr("experiments.advice.running._MOST_PATHS", 64)


@pytest.fixture
def newark(ghp):
    return import_schedule(write(*SCHEDULE), "EWR", (8, 6, 4)).instance


def at_noon(day, *lines, **options):
    status = write(*lines, name="status.csv") if lines else None
    return advise(day, at="12:30", state=2, status=status, **options)


def path_chances(matrices, initial):
    paths = np.array(list(itertools.product(range(matrices.shape[1]), repeat=len(matrices))))
    paths = np.column_stack((np.full(len(paths), initial), paths))
    return paths, matrices[np.arange(len(matrices)), paths[:, :-1], paths[:, 1:]].prod(axis=1)


@pytest.mark.parametrize("seed", range(12))
def test_the_chain_equals_proportional_fitting_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    matrices = rng.dirichlet([1, 1, 1], (5, 3)) + 2 * np.eye(3)
    matrices /= 3
    levels = [(1, 1), (2, 1), (2, 2), (3, 1), (4, 2)]
    chances = [*np.sort(rng.uniform(0.05, 0.95, 4)), seed % 3 / 2]
    events = [Event(t, np.arange(3) < n, p) for (t, n), p in zip(levels, chances, strict=True)]
    paths, wanted = path_chances(matrices, 1)
    for event in events * 400:
        inside = event.states[paths[:, event.period]]
        for part, share in ((inside, event.chance), (~inside, 1 - event.chance)):
            wanted[part] *= share / (wanted[part].sum() or 1)
    assert path_chances(nearest_chain(matrices, 1, events), 1)[1] == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("leaving", [1e-2, 1e-9])
def test_long_rows_are_met_however_long_the_states_last(leaving):
    """Fog that never returns can keep one chance only by not lifting at all."""
    matrices = np.tile([[1 - leaving, leaving], [0, 1]], (60, 1, 1))
    events = [Event(t, np.array([True, False]), 0.7 if t < 30 else 0.1) for t in range(10, 50)]
    foggy = np.cumprod(nearest_chain(matrices, 0, events)[:, 0, 0])
    assert foggy[9:49] == pytest.approx([event.chance for event in events], abs=1e-6)


def test_a_forecast_gives_an_ordinary_instance_and_a_saved_policy_is_costed_again(ghp):
    save_instance(MORNING, "day.json")
    write("from,until,rate,chance", "07:00,08:00,4,90%", "08:30,,8,0.25", "7,9,2,", name="f.csv")
    ghp("solve", "day.json", "--method", "exact", "--out", "day.ghp")
    now = "advise", "day.json", "--at", "07:15", "--rate", 4, "--forecast", "f.csv", "--json"
    found = ghp(*now, "--rest", "rest.json", "--report", "r.html").json
    rest = load_instance("rest.json")
    chances = [*itertools.accumulate(rest.capacity.transition, np.dot, initial=np.eye(3)[2])]
    assert [chances[1][2], chances[2][2], chances[5][1:].sum()] == pytest.approx([0.9, 0.9, 0.25])
    assert rest.capacity.levels[5:9].tolist() == [[3, 2, 1], [1, 1, 1], [0, 0, 0], [3, 2, 1]]
    assert np.array_equal(rest.capacity.transition[5:], [CHAIN] * 6)
    assert found["cost"] == pytest.approx(oracle.solve(rest, "exact").cost)
    saved = ghp(*now, "--policy", "day.ghp").json
    assert saved["cost"] > found["cost"] and saved["lower_bound"] is None
    assert "The programme against capacity" in Path("r.html").read_text()


def test_rates_are_those_of_the_whole_airport():
    day = import_schedule(write(*SCHEDULE), "EWR", (38, 30, 14), other_traffic=8).instance
    assert advise(day, at="12:30", rate=30, policy="no-hold").situation.state == 1
    rows = [{"from": "13:00", "until": "15:00", "rate": 30}, {"from": 40, "rate": 14, "chance": 1}]
    foreseen = with_forecast(day, 30, 0, rows)[0].capacity
    assert foreseen.levels[32:40].sum(axis=0).tolist() == [44, 44, 12]
    assert foreseen.transition[39, :, 2].tolist() == [1, 1, 1]
    old = dataclasses.replace(day, capacity=Capacity(day.capacity.levels, day.capacity.transition))
    with pytest.warns(UserWarning, match="does not keep its declared rates"):
        assert (
            with_forecast(old, 30, 0, [rows[1] | {"rate": 6}])[0].capacity
            == with_forecast(day, 30, 0, rows[1:])[0].capacity
        )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["07:30,,8,0"], r"line 2: from state 2 now, the chain cannot .* Move the row later"),
        (["07:45,,4,1", "09:00,,4,0.5", "08:00,,8,0.5"], "line 4: .* together with line 2, line 3"),
        (["08:00,09:00,4,0.6", "08:30,,8,0.5"], r"line 3 contradicts line 2 in period 6"),
        (["08:00,,4,0.6", "08:00,,5,0.5"], "line 3 contradicts line 2"),
        (["08:00,,2,0.5"], "line 2: no state has a rate of at most 2.* 12, 8, 4"),
        (["08:00,,12,0.5"], "line 2: every state"),
        (["08:00,,4,0.5", "13:00,,4,"], "line 3: '13:00' is outside the day. Give a time from"),
        (["08:00,14,4,"], "line 2: '14' is outside the day"),
        (["09:00,08:00,4,"], "line 2: until is '08:00', which is not after"),
        (["08:00,,4,70"], "line 2: the chance is '70'.* 70%"),
        (["08:00,,,0.5"], "line 2: rate is empty"),
        (["08:00,,-4,"], "line 2: the rate is -4"),
    ],
)
def test_a_bad_forecast_names_its_row_and_the_remedy(rows, message):
    with pytest.raises(InputError, match=rf"f\.csv: {message}"):
        with_forecast(MORNING, 1, 2, write("from,until,rate,chance", *rows, name="f.csv"))


def test_a_row_in_the_past_changes_nothing_and_is_told():
    with pytest.warns(UserWarning, match=r"forecast\[0\] covers no period after"):
        assert with_forecast(MORNING, 4, 0, [{"from": 1, "until": 5, "rate": 0}])[0] == MORNING


def test_on_a_long_day_a_time_is_todays():
    day = dataclasses.replace(MORNING, start="2024-03-01T17:45", horizon=148)
    rows = [
        {"from": "21:00", "until": "01:00", "rate": 0},
        {"from": "07:00", "until": "09:00", "rate": 0},
    ]
    found = with_forecast(day, 57, 0, rows)[1]  # at 08:00 on the second day
    assert [(row.first, row.until) for row in found] == [(109, 125), (58, 61)]


def test_the_programme_counts_arrivals_by_clock_hour():
    advice = advise(MORNING, period=1, state=2, air_queue=2, policy="no-hold")
    due = [flight.departure + flight.duration for flight in MORNING.flights]
    hours = [(2, 4), (4, 8), (8, 12), (12, 13)]
    counts = [(first, sum(first <= period < end for period in due)) for first, end in hours]
    assert [(hour["start"], hour["arrivals"]) for hour in advice.summary()["programme"]] == counts
    held = advise(MORNING, period=1, state=2, air_queue=2).programme
    assert (
        sum(hour.arrivals for hour in held) == pytest.approx(12) and held[0].arrivals < counts[0][1]
    )


def test_the_origins_clock_is_suspected_and_can_be_named(newark):
    lines = "flight,origin,departed,cancelled", "ZQ4,LAX,06:10,no", "ZQ310,SEA,06:12,no"
    with pytest.warns(UserWarning, match="add --clock origin"):
        assert at_noon(newark, *lines).cost == pytest.approx(2.838, abs=1e-3)
    advice = at_noon(newark, *lines, clock="origin")
    assert advice.cost == pytest.approx(10.452, abs=1e-3)
    assert "09:00" in advice.reading.rows[0].understood["left in"]


@pytest.mark.parametrize(
    ("lines", "cost"),
    [
        (("carrier,flight,departed,cancelled", "ZQ,4,,yes"), 5.667),
        (("Airline,Flight Number,ATD,Status", "zq,0004,,Canceled"), 5.667),
        (("flight,departed,Remarks", "ZQ 004,,CNX"), 5.667),
        (("flight,departed", "310,cancelled"), 5.667),
        (("flight,departed,cancelled", "YV3,04:54,no"), 10.452),
        (("flight,departed", "YV3,454", "ZQ4,902"), 10.452),
    ],
)
def test_a_status_is_read_as_a_schedule_is(newark, lines, cost):
    assert at_noon(newark, *lines).cost == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("flight,departed,cancelled", "4,,yes"), r"any of #0 \(ZQ4\), #4 \(ZQ622\)"),
        (("carrier,flight,departed", "YV,4,"), "'YV4' is unknown"),
        (("flight,departed,status", "ZQ4,,Departed"), "has no departure"),
        (("flight,departed,ready", "ZQ622,,23:00"), "outside the day"),
    ],
)
def test_a_doubtful_row_is_refused(newark, lines, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        at_noon(newark, *lines)


def test_a_wait_before_a_flight_is_ready_is_not_ours():
    late = list(MORNING.flights)
    late[0], late[7] = (dataclasses.replace(late[n], departure=t) for n, t in ((0, 3), (7, 6)))
    status = write("flight,departed,ready", "XY20,,07:50", "XY27,,08:30", "XY23,,07:00")
    found = advise(MORNING, period=4, state=2, status=status)
    moved = dataclasses.replace(MORNING, flights=late)
    same = advise(moved, period=4, state=2, status={0: None, 3: None})
    assert found.situation.rest == same.situation.rest and found.cost == same.cost
    assert (
        advise(MORNING, period=4, state=2, status={0: {"ready": 3}})
        .situation.rest.flights[0]
        .waited
        == 1
    )


@pytest.mark.parametrize("later", [0, 1])
def test_advice_on_a_saved_rest_is_that_on_the_whole_day(ghp, later):
    save_instance(Situation(MORNING, 2, 2, air_queue=2).rest, "rest.json")
    now = {"at": f"07:{30 + 15 * later}", "state": 2, "air_queue": 2, "status": {"XY21": "06:50"}}
    whole, rest = advise(MORNING, **now), advise("rest.json", **now)
    names = [[a.situation.day.flights[at].id for at in a.release + a.hold] for a in (whole, rest)]
    assert whole.cost == pytest.approx(rest.cost) and names[0] == names[1]
    assert advise("rest.json", period=0, state=2).situation.air_queue == 2
    write(",".join("2" * 11), name="p.csv")
    ghp("replay", "rest.json", "--policy", "no-hold", "--paths", "p.csv", "--table", "t.csv")
    with open("t.csv", newline="") as file:
        gone = [row["status"] for row in csv.DictReader(file) if not row["controlled_departure"]]
    assert gone == ["in the air"] * 4 + ["circling"] * 2


def test_the_stored_rest_of_version_4_knows_who_is_in_the_air():
    assert load_instance(SAMPLES / "instance-v4-rest.json") == Situation(MORNING, 2, 2, 2).rest


@pytest.mark.parametrize("policy", [hold_in_bad_weather, "static:replan=20:episodes=20"])
def test_an_estimate_meets_a_rare_closure(monkeypatch, policy):
    chain = Capacity([0, 6], [[0.95, 0.05], [1e-5, 1 - 1e-5]], 1)
    day = dataclasses.replace(
        generate_instance(1, flights=40, periods=12, max_hold=2), capacity=chain
    )
    monkeypatch.setattr("experiments.advice.running.MAX_EXACT_STATES", 1)
    found = advise(day, period=1, state=1, policy=policy, time_limit=2)
    rest = found.situation.rest
    exact = oracle.evaluate(rest, policy if callable(policy) else oracle.solve(rest, policy).policy)
    assert found.kind == "estimate" and 0 < abs(found.cost - exact.cost) + 1e-12 <= 2 * found.ci95


def test_the_command_fails_and_stops_as_the_others_do(ghp, monkeypatch):
    save_instance(MORNING, "day.json")
    now = "advise", "day.json", "--period", 1, "--state", 2
    assert "are both ./x" in ghp(*now, "--table", "x", "--rest", "./x").err

    def fail(error):
        def opening(*_):
            raise error

        monkeypatch.setattr("oracle.optimal.run.Run.opening", opening)
        return ghp(*now, "--rest", "rest.json")

    stopped = fail(KeyboardInterrupt)
    assert stopped.code == 130 and "release" in stopped.out and not Path("rest.json").exists()
    assert "Lower --memory-limit." in fail(MemoryError).err


def test_the_table_is_sorted_and_has_arrivals(ghp):
    save_instance(dataclasses.replace(MORNING, flights=MORNING.flights[::-1]), "day.json")
    ghp(
        "advise", "day.json", "--period", 1, "--state", 0, "--policy", "no-hold", "--table", "t.csv"
    )
    with open("t.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["scheduled_period"] for row in rows] == list("111222333")
    assert (rows[0]["flight"], rows[0]["p50_arrival"]) == ("XY25", "2024-03-01 08:00")
