"""Flights land at recorded capacities, while policies see only the nearest state."""

import csv
import itertools
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import experiments
import oracle
import reference
import rivals_reference
from airport_files import hourly, in_empty_folder, weather_file, write
from experiments.report.exhibits import first_paths
from ghp_env import (
    BudgetExceeded,
    InputError,
    RecordedPaths,
    load_instance,
    load_paths,
    replay,
    sample_paths,
    save_paths,
    simulate,
)
from ghp_env.airport import fit_chain, import_schedule, recorded_paths
from ghp_env.paths import path_capacities
from oracle.evaluation.statistics import are_serial, half_width
from support import ENV, SAMPLES, hold_in_bad_weather, random_instance, ruled_instance

pytestmark = [
    *in_empty_folder,
    pytest.mark.filterwarnings("ignore:.*(longer history|out of sample|never binds|clocks change)"),
]

CASE = load_instance("case4")


def random_days(instance, count, seed=0):
    rng, shape = np.random.default_rng(seed), (count, instance.horizon + 1)
    return RecordedPaths(
        rng.integers(instance.capacity.states, size=shape), rng.integers(3, size=shape)
    )


def day_cost(document, landings, departures):
    """By the reference, as an airport of one state whose capacity varies."""
    day = document | {"capacity": {"levels": [[level] for level in landings]}}
    return reference.path_cost(day, [0] * len(landings), departures)[0]


@pytest.mark.parametrize("method", ["exact", "no-hold", "practice", "static"])
def test_each_day_costs_what_the_reference_says_at_its_own_capacities(method):
    for seed in range(12):
        document, instance = ruled_instance(seed)
        policy, days = oracle.solve(instance, method).policy, random_days(instance, 4, seed)
        trace = replay(instance, policy, days)
        plans = [[None if t < 0 else t for t in row] for row in trace.departures.tolist()]
        costs = [day_cost(document, *pair) for pair in zip(days.capacities, plans, strict=True)]
        assert trace.cost == pytest.approx(costs)
        assert trace.period_cost.sum(axis=1) == pytest.approx(costs)
        assert simulate(instance, policy, paths=days).cost == pytest.approx(costs)


def test_envs_and_measure_land_flights_as_the_simulator_does_and_show_only_the_state():
    days, policy = random_days(CASE, 6), oracle.solve(CASE, "practice").policy
    save_paths(CASE, days, "days.csv")
    costs = simulate(CASE, policy, paths="days.csv").cost
    assert costs.tolist() != simulate(CASE, policy, paths=days.states).cost.tolist()
    vector = gymnasium.make_vec(ENV, 6, instance=CASE, paths=days)
    scalar = gymnasium.make(ENV, instance=CASE, paths="days.csv")
    for env, rows in ((vector, np.arange(6)), (scalar, 4)):
        (seen, _), total = env.reset(seed=0, options={"path": rows}), 0
        for period in range(1, CASE.horizon + 1):
            seen, reward, *_ = env.step(policy.predict(seen)[0])
            total -= reward
            assert (env.unwrapped.states().weather == days.states[rows, period]).all()
        assert total == pytest.approx(costs[rows])

    class Model:
        predict = policy.predict

    copies = gymnasium.make_vec(ENV, 4, "sync", instance=CASE)
    measured = oracle.measure(Model(), copies, paths=days)
    assert measured.costs == pytest.approx(costs)
    assert measured.ci95 == measured.mean_ci95 == half_width(costs, serial=True)
    assert measured.gap is None


def test_a_comparison_gives_no_figure_of_the_chain_as_one_of_the_days():
    days = random_days(CASE, 30)
    comparison = experiments.compare(CASE, ["optimal", hold_in_bad_weather], paths=days)
    assert comparison.optimum is None and comparison.summary()["as_recorded"]
    for result in comparison.policies:
        assert (result.expected, result.model_cost, result.above_optimum) == (None, None, None)
    assert "under the chain, not on these days, it costs 6.047" in str(comparison)
    assert np.array_equal(path_capacities(CASE.model, first_paths(comparison)), days.capacities)


def test_perfect_foresight_is_the_best_plan_for_each_day_at_its_own_capacities():
    for seed in range(12):
        document, instance = random_instance(seed, max_flights=3, max_horizon=4)
        plans = itertools.product([*range(instance.horizon), None], repeat=len(instance.flights))
        allowed = [plan for plan in plans if not reference.broken_rules(document, plan)]
        days = random_days(instance, 3, seed)
        best = [min(day_cost(document, day, plan) for plan in allowed) for day in days.capacities]
        given = experiments.compare(instance, "no-hold", paths=days).perfect_foresight
        assert given == pytest.approx(np.mean(best))


@pytest.mark.parametrize("method", ["static", "richetta-odoni", "mukherjee-hansen"])
def test_models_plan_on_recorded_capacities_but_tell_days_apart_by_their_states(method):
    for seed in range(12):
        document, instance = random_instance(seed, max_flights=4, max_horizon=4)
        days = random_days(instance, 6, seed)
        # To the reference, each day is a state of its own, which a plan cannot see.
        seen = [[tuple(row[: t + 1]) for t in range(len(row))] for row in days.states.tolist()]
        document |= {"capacity": {"levels": days.capacities.T.tolist()}}
        pairs = [([day] * (instance.horizon + 1), 1 / 6) for day in range(6)]
        best = (
            rivals_reference.best_static(document, pairs)
            if method == "static"
            else rivals_reference.best_on_tree(document, pairs, method[0] == "m", seen)
        )
        solution = oracle.solve(instance, method, paths=days)
        own = simulate(instance, solution.policy, paths=days).cost.mean()
        assert [own, solution.details["promised_cost"]] == pytest.approx([best, best], rel=2e-4)


def rates_and_instance(**options):
    rates = (40, 41, 29, 7, 33, 36, 40, 40, 40, 40, 40, 40)
    Path("rates.csv").write_text(
        "\n".join(["time,rate", *(f"2024-01-09 {h}:00,{rate}" for h, rate in enumerate(rates))])
    )
    chain = fit_chain("rates.csv", "EWR", (40, 30, 20), period_minutes=30).chain
    flights = write("flight,departure,arrival", *(f"A{n},01:00,03:00" for n in range(12)))
    return chain, import_schedule(flights, "EWR", chain, horizon=8, **options).instance


@pytest.mark.parametrize(
    ("other", "landings"),
    [(0, [20, 21, 14, 15, 3, 4, 16, 17, 18]), (8.5, [16, 17, 10, 10, 0, 0, 12, 12, 14])],
)
def test_the_recorded_rate_is_kept_less_the_instances_other_traffic(other, landings):
    chain, instance = rates_and_instance(other_traffic=other)
    days = recorded_paths(instance, "rates.csv", capacity=chain, as_recorded=True).paths
    assert days.states.tolist() == [[0, 0, 1, 1, 2, 2, 1, 1, 0]]
    assert days.capacities.tolist() == [landings]


def test_doubtful_recordings_are_named():
    chain, _ = rates_and_instance()
    zoned = SAMPLES / "instance-v1-zoned.json"
    with pytest.warns(UserWarning, match="used as they are"):
        recorded_paths(zoned, "rates.csv", capacity=chain, as_recorded=True)
    with pytest.raises(InputError, match="Leave out --as-recorded"):
        recorded_paths(zoned, weather_file(hourly([0] * 30)), as_recorded=True)
    flights = write("flight,departure,arrival", *(f"A{n},01:00,03:00" for n in range(12)))
    with pytest.warns(UserWarning, match="too short|leave a queue") as said:
        short = import_schedule(flights, "EWR", chain, horizon=5).instance
        recorded_paths(short, "rates.csv", capacity=chain, as_recorded=True)
    assert any("on 1 days the recorded rates leave a queue" in str(w.message) for w in said)


def test_the_commands_take_recorded_days(ghp):
    rates_and_instance()
    ghp("fit", "rates.csv", "--airport", "EWR", "--rates", "40,30,20", "--out", "chain.json")
    ghp("import", "input.csv", "--airport", "EWR", "--capacity", "chain.json", "--out", "day.json")
    words = "paths day.json rates.csv --capacity chain.json --as-recorded --out days.csv --json"
    assert ghp(*words.split()).json["days"] == ["2024-01-09"]
    assert load_paths("day.json", "days.csv").capacities[0, 8:12].tolist() == [1, 2, 2, 2]
    cost = 3 * (11 + 9 + 7 + 5)
    given = "day.json", "--paths", "days.csv", "--json"
    assert ghp("replay", *given, "--policy", "no-hold").json["paths"][0]["cost"] == cost
    assert ghp("compare", *given, "--policies", "no-hold").json["policies"][0]["mean"] == cost


def test_a_study_runs_on_recorded_days_and_notices_other_capacities(ghp):
    study = 'version = 1\ninstances = [{ file = "case4", paths = "days.csv" }]\n'
    Path("s.toml").write_text(study + 'policies = ["exact", "no-hold"]\n')
    words, days = ("study", "s.toml", "--out", "out", "--workers", "1"), random_days(CASE, 40)
    for each in (days, RecordedPaths(days.states, days.capacities[::-1])):
        save_paths(CASE, each, "days.csv")
        assert ghp(*words, *["--report", "r.html"] * (each is days)).code == 0
        with open("out/results.csv", newline="") as file:
            row = list(csv.DictReader(file))[1]
        result = experiments.compare(CASE, ["exact", "no-hold"], paths=each)["no-hold"]
        assert [float(row[k]) for k in ("mean", "gap_ci95")] == [result.mean, result.gap_ci95]
        assert row["expected"] == row["lower_bound"] == ""
    page = Path("r.html").read_text()
    assert "40 recorded days" in page and "Exact" not in page
    Path("s.toml").write_text(study + 'policies = "no-hold"\n[parameters]\nload = 2\n')
    assert ghp(*words).code == 2


@pytest.mark.parametrize("method", ["practice", "static", "static:replan=2"])
def test_a_test_on_the_days_that_were_planned_on_says_so(ghp, method):
    for seed, name in enumerate(("fit.csv", "test.csv")):
        save_paths(CASE, random_days(CASE, 10, seed), name)
    solution = oracle.solve(CASE, method, paths="fit.csv")
    for paths in ("fit.csv", "test.csv", None):
        text = str(experiments.compare(CASE, [solution], paths=paths, episodes=10))
        assert ("these very paths" in " ".join(text.split())) == (paths == "fit.csv")
    Path("s.toml").write_text(
        'version = 1\ninstances = [{ file = "case4", paths = "fit.csv" }]\n'
        f'policies = [{{ method = "{method}", paths = "fit.csv" }}]\n'
    )
    printed = ghp("study", "s.toml", "--out", "out", "--workers", "1").out
    assert "these very paths" in " ".join(printed.split())


@pytest.mark.parametrize("method", ["practice:tune=true", "mukherjee-hansen"])
def test_tuning_that_ran_out_of_time_is_noted(monkeypatch, method):
    def out_of_time(*_):
        raise BudgetExceeded("no time")

    assert "tuning" not in (experiments.compare(CASE, method, episodes=10)[method].note or "")
    monkeypatch.setattr("oracle.rivals.trials.timed_costs", out_of_time)
    assert "cut its tuning short" in experiments.compare(CASE, method, episodes=10)[method].note


def lasting_weather(rng, series, days, memory):
    """[series, day]: standard normal, with that correlation between neighbours."""
    weather = rng.standard_normal((series, days))
    for day in range(1, days):
        weather[:, day] = memory * weather[:, day - 1] + (1 - memory**2) ** 0.5 * weather[:, day]
    return weather


@pytest.mark.parametrize(("days", "memory"), [(60, 0.5), (365, 0.0), (365, 0.7), (640, 0.8)])
def test_intervals_cover_when_neighbouring_days_share_their_weather(days, memory):
    costs = np.exp(0.5 * lasting_weather(np.random.default_rng(0), 600, days, memory))
    errors = abs(costs.mean(axis=1) - np.exp(0.125))
    covered, naive = (
        np.mean(errors < [half_width(series, serial) for series in costs])
        for serial in (True, False)
    )
    assert 0.9 < covered < 0.985 and (naive < 0.8 or not memory)


def test_means_and_paired_gaps_of_a_comparison_cover_on_days_in_spells():
    policies = [oracle.solve(CASE, method) for method in ("exact", "no-hold")]
    kinds = np.repeat([[0], [2]], CASE.horizon + 1, axis=1)
    exact, none = (simulate(CASE, each.policy, paths=kinds).cost.mean() for each in policies)
    covered = []
    for weather in lasting_weather(np.random.default_rng(1), 100, 300, 0.8):
        states = kinds[(weather > 0).astype(int)]
        result = experiments.compare(CASE, policies, paths=RecordedPaths(states, states + 1))
        row = result["no-hold"]
        covered.append(
            [abs(row.mean - none) < row.ci95, abs(row.gap - none + exact) < row.gap_ci95]
        )
        assert are_serial(CASE, states)
    assert (np.mean(covered, axis=0) >= 0.89).all()
    assert not are_serial(CASE, sample_paths(CASE, 300))
