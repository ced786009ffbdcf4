"""Back-tests: dates, clocks, perfect foresight, fairness, and the method in the report."""

import csv
import dataclasses
import itertools
import json
import pickle
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pytest

import oracle
from airport_files import write
from experiments import compare
from experiments.report.exhibits import shown_paths
from ghp_env import (
    InputError,
    RecordedPaths,
    generate_instance,
    load_instance,
    load_paths,
    replay,
    sample_paths,
    save_paths,
)
from ghp_env.instance_file import from_document, to_document
from ghp_env.paths import path_days
from oracle.budget import Budget
from oracle.foresight_days import foresight_costs
from reference import broken_rules, path_cost
from support import SAMPLES, hold_in_bad_weather, midday, ruled_instance

FLIGHTS = [f"{'AB'[n % 2]}Q,{n},{7 + n // 6:02}:00,{8 + n // 6 + n % 2:02}:15" for n in range(18)]


@pytest.fixture
def back_test(ghp):
    """Ten days of June, of which the 4th is closed and the 7th is slow in the morning."""
    rates = np.full((10, 24), 24)
    rates[3, 8:11], rates[6, 7:12], rates[1, 8:10] = 0, 4, 4
    hours = (datetime(2023, 6, 1) + timedelta(hours=hour) for hour in range(240))
    write("time,rate", *map("{},{}".format, hours, rates.flat), name="rates.csv")
    write("carrier,flight,departure,arrival", *FLIGHTS, name="flights.csv")
    ghp("fit", "rates.csv", "--airport", "EWR", "--last-day", "2023-06-03", "--out", "chain.json")
    made = "import", "flights.csv", "--airport", "EWR", "--capacity", "chain.json", "--horizon", 40
    assert ghp(*made, "--max-hold", 60, "--notice", 15, "--out", "day.json").code == 0
    assert ghp(*made, "--window", "06:00-12:00", "--out", "early.json").code == 0
    cut = "paths", "day.json", "rates.csv", "--capacity", "chain.json"
    assert ghp(*cut, "--as-recorded", "--out", "days.csv").code == 0
    assert ghp(*cut, "--exclude", "2023-06-04", "--out", "states.csv").code == 0
    return ghp


@pytest.mark.parametrize("file", ["days.csv", "states.csv"])
def test_days_cut_for_another_clock_are_refused(back_test, file):
    found = back_test("compare", "early.json", "--policies", "no-hold", "--paths", file)
    assert found.code == 2 and "begin at 07:00" in found.err and "begins at 06:00" in found.err
    hourly = dataclasses.replace(load_instance("day.json"), period_minutes=60)
    with pytest.raises(InputError, match="periods of 15 minutes"):
        compare(hourly, ["no-hold"], paths=load_paths("day.json", file))


def test_dates_reach_compare_replay_and_the_report(back_test):
    words = "compare", "day.json", "--policies", "no-hold,practice:paths=states.csv"
    found = back_test(*words, "--paths", "days.csv", "--report", "r.html", "--json").json
    worst, total = found["worst_days"], 10 * found["policies"][0]["mean"]
    assert [day["date"] for day in worst[:3]] == ["2023-06-04", "2023-06-07", "2023-06-02"]
    assert len(worst) == 5 and worst[0]["share"] == pytest.approx(worst[0]["cost"] / total)
    assert "10 of these days lie among those" in found["policies"][1]["note"]
    page, tuned = Path("r.html").read_text(), found["policies"][1]["details"]
    for said in (
        "10 recorded days, from 2023-06-01 to 2023-06-10",
        "fitted to the arrival rates of 2023-06-01 to 2023-06-03",
        f"scope {tuned['scope']}, so it holds flights",
        "more than 60 min",
        "Cost against fairness",
        ">2023-06-04<",
    ):
        assert said in page
    words = "replay", "day.json", "--policy", "no-hold", "--paths", "states.csv", "--table", "t.csv"
    dates = [path["date"] for path in back_test(*words, "--json").json["paths"]]
    assert dates == [f"2023-06-{day:02}" for day in range(1, 11) if day != 4]
    with open("t.csv", newline="") as file:
        assert [row["date"] for row in csv.DictReader(file)][::18] == dates


@pytest.mark.parametrize("file", ["days.csv", "states.csv"])
def test_rows_stay_plain_numbers_and_keep_their_dates_when_chosen(back_test, file):
    paths = load_paths("day.json", file)
    assert len(np.loadtxt(file, delimiter=",")) == len(paths)
    save_paths("day.json", pickle.loads(pickle.dumps(paths))[[5, 1]], "two.csv")
    dates = path_days(paths).dates
    assert path_days(load_paths("day.json", "two.csv")).dates == (dates[5], dates[1])
    lines = Path(file).read_text().splitlines()
    with pytest.warns(UserWarning, match="has no date, so no date is used"):
        assert path_days(load_paths("day.json", write(*lines, lines[-1]))) is None


def test_an_array_with_dates_computes_as_any_other(back_test):
    paths = load_paths("day.json", "states.csv")
    assert type(paths == 0) is type(paths[:, 0]) is type(paths[0]) is np.ndarray
    assert isinstance(paths.max(), np.integer) and path_days(paths).left_out == "2023-06-04"


def test_stored_paths_open_with_their_dates_or_without():
    days = path_days(load_paths(SAMPLES / "instance-v4.json", SAMPLES / "paths-v2-dated.csv"))
    assert (days.dates, days.start) == ((date(2023, 6, 1), date(2023, 6, 3)), time(8))
    day = load_instance("case4")
    states = sample_paths(day, 3)
    old = compare(day, ["no-hold"], paths=RecordedPaths(states, states))
    assert {day["date"] for day in old.worst_days} == {None}
    assert compare(day, ["no-hold"], paths=states).worst_days is None


def on_one_day(document, capacities):
    chain = {"levels": [[k] for k in capacities.tolist()], "transition": [[1]], "initial_state": 0}
    return document | {"capacity": chain}


@pytest.mark.parametrize("seed", range(40))
def test_foresight_on_days_is_the_cheapest_allowed_plan(seed):
    document, instance = ruled_instance(seed, max_flights=4, max_horizon=5)
    days = np.random.default_rng(seed).integers(0, 3, (3, instance.horizon + 1)).astype(np.int32)
    plans = itertools.product([*range(instance.horizon), None], repeat=len(instance.flights))
    allowed, path = [p for p in plans if not broken_rules(document, p)], [0] * days.shape[1]
    best = [min(path_cost(on_one_day(document, k), path, p)[0] for p in allowed) for k in days]
    assert foresight_costs(instance, days, Budget()) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(15))
def test_foresight_counts_the_waits_before_the_start(seed):
    rest = midday(seed, max_flights=6)[2].rest
    day = np.random.default_rng(seed).integers(0, 2, rest.horizon + 1).astype(np.int32)
    certain = from_document(on_one_day(to_document(rest), day))
    best = oracle.solve(certain, "exact").cost
    assert foresight_costs(rest, day[None], Budget()) == pytest.approx([best])


@pytest.mark.parametrize("file", ["days.csv", "states.csv"])
def test_foresight_is_given_under_rules_and_no_policy_beats_it(back_test, file):
    found = compare("day.json", ["practice", "no-hold"], paths=file)
    assert 0 < found.perfect_foresight == found.perfect_foresight_on_days <= found["practice"].mean


def flight_by_flight(day, policy, paths):
    """The figures of fairness, from each path's departures."""
    reversals, waits, holds = [], [], []
    for path, left in zip(paths, replay(day, policy, paths).departures.tolist(), strict=True):
        left = [day.horizon if period < 0 else period for period in left]
        times = [
            (f.departure + f.duration, t + f.duration)
            for f, t in zip(day.flights, left, strict=True)
        ]
        reversals.append(sum(a[0] < b[0] and a[1] > b[1] for a in times for b in times))
        holds.append([arrival - due for due, arrival in times])
        queue = []
        for period in range(1, day.horizon + 1):
            queue += [period] * sum(arrival == period for _, arrival in times)
            landing = day.capacity.levels[path[period]]
            waits += [period - since for since in queue[:landing]]
            queue = queue[landing:]
        waits += [day.horizon + 1 - since for since in queue]
    return np.mean(reversals), np.array(waits), np.array(holds)


@pytest.mark.parametrize("method", ["practice", "rate:steps=5", None])
@pytest.mark.parametrize("seed", range(3))
def test_fairness_figures_equal_a_count_flight_by_flight(seed, method):
    day = generate_instance(seed, flights=40, periods=9, load=1.4, exempt_share=0.2, max_hold=3)
    flights = [dataclasses.replace(f, carrier="AB"[n % 2]) for n, f in enumerate(day.flights)]
    day = dataclasses.replace(day, flights=flights, period_minutes=15, notice=seed % 2)
    policy = oracle.solve(day, method).policy if method else hold_in_bad_weather
    found = compare(day, [policy], episodes=300, seed=1, time_limit=0.2).policies[0]
    reversals, waits, holds = flight_by_flight(day, policy, sample_paths(day, 300, 1))
    assert found.reversals == pytest.approx(reversals) and reversals > 0
    assert found.longest_air_wait_minutes == 15 * waits.max()
    assert found.air_wait_p99_minutes == 15 * np.quantile(waits, 0.99, method="inverted_cdf")
    assert found.mean_hold_of_held_minutes == pytest.approx(15 * holds[holds > 0].mean())
    assert found.share_at_limit == pytest.approx((holds[holds > 0] == 3).mean())
    own = [f.carrier == "B" and day.can_hold(f) for f in flights]
    assert found.delay_by_carrier["B"] == pytest.approx(holds[:, own].mean())


@pytest.mark.parametrize("notice", [0, 2])
def test_a_flight_that_never_leaves_is_held_until_the_horizon(notice):
    day = generate_instance(0, flights=12, periods=6)
    flights = [dataclasses.replace(f, carrier="A") for f in day.flights]
    day = dataclasses.replace(day, flights=flights, notice=notice)
    found = compare(day, [lambda states: states.ready], episodes=3).policies[0]
    holds = [day.horizon - f.departure for f in flights if f.departure >= notice]
    assert found.delay_by_carrier["A"] == pytest.approx(np.mean(holds))


def test_the_still_picture_shows_a_congested_day():
    day = generate_instance(0, flights=30, periods=10, load=0.7)
    best, worst = day.capacity.levels.argmax(), day.capacity.levels.argmin()
    paths = np.full((20, day.horizon + 1), best)
    paths[13] = worst
    assert shown_paths(day, paths)[0] == 13


@pytest.mark.parametrize("air", [3, 1e4, 1e7, 1e9])
def test_a_rival_claims_the_optimum_only_where_it_has_it(air):
    flights = [
        {"departure": d, "duration": n} for d, n in [(1, 1), (1, 3), (1, 2), (2, 1), (3, 1), (2, 2)]
    ]
    small = {"version": 2, "horizon": 5, "notice": 2, "flights": flights}
    small = on_one_day(small, np.array([2, 2, 3, 2, 1, 2]))
    for document in (small, to_document(load_instance("case1"))):
        document = document | {"costs": {"ground": 1, "air": air}}
        found = oracle.solve(from_document(document), "mukherjee-hansen")
        claims = found.details["optimal_for_its_scenarios"]
        assert claims or air > 1e4
        best = oracle.solve(from_document(document), "exact").cost
        assert not claims or found.cost == pytest.approx(best, rel=1e-7)


def test_a_fitted_chain_in_a_study_is_the_one_that_import_gives(back_test):
    back_test("fit", "rates.csv", "--airport", "EWR", "--by-hour", "--out", "hourly.json")
    words = "import", "flights.csv", "--airport", "EWR", "--horizon", 40, "--other-traffic", 2
    back_test(*words, "--capacity", "chain.json", "--out", "base.json")
    back_test(*words, "--capacity", "hourly.json", "--out", "same.json")
    back_test(*words, "--capacity", "hourly.json", "--window", "06:00-12:00", "--out", "other.json")

    def study(*chains):
        head = 'version = 1\ninstances = ["base.json"]\npolicies = ["no-hold"]\nepisodes = 20'
        write(head, "[parameters]", f"chain = {json.dumps(chains)}", name="study.toml")
        return back_test("study", "study.toml", "--out", "out", "--workers", 1, "--json")

    fitted, imported = study("hourly.json", "same.json").json["rows"]
    assert fitted["cell"] == imported["cell"] and fitted["expected"] > 0
    assert "begins at 06:00, not at 07:00" in study("other.json").err
