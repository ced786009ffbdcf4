"""Ground prices by flight: every method and env against the flight-by-flight enumeration."""

import dataclasses
import itertools
import json
import shlex
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import agents
import experiments
import oracle
from airport_files import write
from experiments.benchmarks.textbook_sddp import lower_bounds
from ghp_env import (
    Flight,
    InputError,
    States,
    generate_instance,
    load_instance,
    replay,
    sample_paths,
    save_instance,
    simulate,
)
from ghp_env.instance_file import from_document, same_problem, to_document
from ghp_env.paths import path_capacities
from ghp_env.price_blind import without_factors
from oracle.budget import Budget
from oracle.foresight_days import foresight_costs
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.relaxation import Relaxation
from oracle.rate.policy import RatePolicy, starting_rule
from reference import (
    all_paths,
    broken_rules,
    expected_cost,
    path_cost,
    random_start,
    with_random_factors,
)
from support import SAMPLES, hold_in_bad_weather, ruled_instance, situation_at

FACTORS = (0.5, 1, 2)
RULED = {"ground_cost": [1, 2, 4], "air_cost": [2, 5], "max_hold": 2, "notice": 1}


def with_factors(instance, **rules):
    pairs = zip(instance.flights, itertools.cycle(FACTORS))
    flights = [dataclasses.replace(flight, ground_factor=factor) for flight, factor in pairs]
    return dataclasses.replace(instance, flights=flights, **rules)


def priced(seed):
    document = with_random_factors(ruled_instance(seed)[0], seed)
    return document, from_document(document)


CASE = with_factors(load_instance("case4"))


@pytest.mark.parametrize(
    ("name", "optima"),
    [("case1", (7.697024, 14.7464, 17.317792)), ("case4", (5.001952, 5.963008, 5.831584))],
)
@pytest.mark.parametrize("method", ["exact", "optimal", "mukherjee-hansen"])
def test_the_known_optima(name, optima, method):
    for rules, optimum in zip(({}, {"max_hold": 1}, RULED), optima, strict=True):
        found = oracle.solve(with_factors(load_instance(name), **rules), method)
        assert found.cost == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_solvers_and_bounds_against_the_enumeration(seed):
    document, instance = priced(seed)
    best = expected_cost(document)
    for method in ("exact", "lgf", "rbs-h2", "rbs-h1"):
        assert oracle.solve(instance, method).cost == pytest.approx(expected_cost(document, method))
    found = oracle.solve(instance, "optimal", threads=1)
    assert [found.cost, found.lower_bound] == pytest.approx([best] * 2)
    assert max(itertools.islice(lower_bounds(instance), 4)) <= best + 1e-7
    start = random_start(document, seed)
    rest = oracle.solve(situation_at(instance, start).rest, "exact")
    assert rest.cost == pytest.approx(expected_cost(document, start=start))


def test_cuts_stay_below_the_optimum_and_their_policy_nearly_always_reaches_it():
    reached = 0
    for document, instance in map(priced, range(40)):
        relaxation, best = Relaxation(instance, 1e8), expected_cost(document)
        start = States.initial(instance).rows[0]
        for _ in range(30):
            relaxation.make_room()
            relaxation.sweep(start, paths=4)
        assert relaxation.bound(start) <= best + 1e-9
        greedy = GreedyPolicy.from_cuts(instance, relaxation.cuts)
        reached += oracle.evaluate(instance, greedy).cost < best + 1e-6
    assert reached >= 37


@pytest.mark.parametrize("seed", range(25))
def test_every_policy_is_billed_flight_by_flight(seed):
    document, instance = priced(seed)
    paths, chances = map(np.array, zip(*all_paths(document), strict=True))
    rate = RatePolicy(instance, starting_rule(instance.model))
    rivals = [oracle.solve(instance, m) for m in ("static", "richetta-odoni", "practice")]
    for policy in (hold_in_bad_weather, rate, *rivals):
        trace = replay(instance, policy, paths[:20])
        for path, left, cost in zip(paths, trace.departures.tolist(), trace.cost, strict=False):
            left = [None if period < 0 else period for period in left]
            assert not broken_rules(document, left)
            assert cost == pytest.approx(path_cost(document, path, left)[0])
    assert rate._path_costs(paths.astype(np.int32)) == pytest.approx(
        replay(instance, rate, paths).cost
    )
    for rival in rivals[:2]:
        assert (
            chances @ replay(instance, rival, paths).cost <= rival.details["promised_cost"] + 1e-7
        )
    env = gymnasium.make("ghp_env:GroundHolding-v0", instance=instance, paths=paths[:1])
    seen, earned = env.reset()[0], 0
    for _ in range(instance.horizon):
        seen, reward, *_ = env.step(rate.predict(seen)[0])
        earned += reward
    assert -earned == pytest.approx(replay(instance, rate, paths[:1]).cost[0])


@pytest.mark.parametrize("seed", range(25))
def test_foresight_and_the_static_plan_are_best_on_a_known_day(seed):
    document, instance = priced(seed)
    levels = path_capacities(instance.model, sample_paths(instance, 1))
    chain = {"levels": levels.T.tolist(), "transition": [[1]], "initial_state": 0}
    best = expected_cost(known := document | {"capacity": chain})
    assert foresight_costs(instance, levels, Budget()) == pytest.approx([best])
    assert oracle.solve(from_document(known), "static").cost == pytest.approx(best)
    assert oracle.perfect_foresight(from_document(known)) in (None, pytest.approx(best))


def test_cheap_flights_are_held_though_the_air_is_no_dearer_than_the_ground():
    cheap_air = dataclasses.replace(CASE, air_cost=1)
    assert oracle.solve(cheap_air, "optimal").cost < oracle.solve(cheap_air, "no-hold").cost - 0.01


@pytest.mark.filterwarnings("ignore:.*generalist's training")
def test_a_policy_that_knows_no_factors_acts_as_without_them_and_is_billed_with_a_note():
    day = with_factors(generate_instance(1, flights=60, periods=12, load=1.2), max_hold=3)
    plain, paths = without_factors(day), sample_paths(day, 20)
    solved = [oracle.solve(plain, m) for m in ("practice", "mukherjee-hansen:scenarios=20")]
    blind = [agents.load_agent("generalist"), oracle.baselines.Baseline("constant"), *solved]
    for policy in blind:
        with_them, without = replay(day, policy, paths), replay(plain, policy, paths)
        assert np.array_equal(with_them.air_queue, without.air_queue)
        assert np.array_equal(np.sort(with_them.departures), np.sort(without.departures))
        assert with_them.cost[0] == pytest.approx(
            path_cost(to_document(day), paths[0], with_them.departures[0].tolist())[0]
        )
    for row in experiments.compare(day, blind, episodes=5, time_limit=0.01).policies:
        assert "does not know the flights' ground factors" in row.note and not row.error
    with pytest.raises(InputError, match="classes of ground factor"):
        simulate(plain, oracle.solve(day, "practice"))


def test_the_family_envs_bill_factors_with_a_warning_and_the_shaped_reward_refuses():
    env = gymnasium.make("ghp_env:GroundHoldingCompact-v0")
    with pytest.warns(UserWarning, match="ground factors"):
        found = oracle.measure(lambda _: np.zeros(5), env, instance=CASE, episodes=9, against=None)
    assert found.costs == pytest.approx(
        experiments.compare(CASE, ["untrained"], episodes=9).policies[0].costs
    )
    with pytest.raises(InputError, match=r'ground factors.*reward="cost"'):
        gymnasium.make("ghp_env:GroundHolding-v0", instance=CASE, reward="shaped")


def test_groups_files_and_limits(tmp_path):
    groups = [*zip(CASE.durations, CASE.ground_factors, strict=True)]
    assert groups == sorted({(f.duration, f.ground_factor) for f in CASE.flights})
    assert load_instance(SAMPLES / "instance-v5-factors.json") == CASE
    assert not same_problem(CASE, without_factors(CASE))
    assert [to_document(day)["version"] for day in (CASE, without_factors(CASE))] == [5, 1]
    with pytest.raises(InputError, match="ground factors need version 5"):
        from_document(to_document(CASE) | {"version": 4})
    for factor in (0, -1, float("nan"), "2", None, True):
        with pytest.raises(InputError, match="ground_factor"):
            Flight(0, 1, ground_factor=factor)
    with pytest.raises(InputError, match=r"21 different ground factors.*Round"):
        dataclasses.replace(CASE, flights=[Flight(0, 1, ground_factor=n + 1) for n in range(21)])
    oracle.save_solution(oracle.solve(CASE, "optimal"), tmp_path / "s.ghp")
    assert oracle.evaluate(CASE, str(tmp_path / "s.ghp")).cost == pytest.approx(5.001952)


def test_the_report_and_advice_know_the_classes(ghp):
    save_instance(CASE, "day.json")
    words = "compare", "day.json", "--policies", "exact", "--episodes", 200
    (row,) = ghp(*words, "--json", "--report", "r.html").json["policies"]
    left = replay(CASE, oracle.solve(CASE, "exact"), sample_paths(CASE, 200)).departures
    holds = np.where(left < 0, CASE.horizon, left) - [flight.departure for flight in CASE.flights]
    by_class = {f"{factor}": holds[:, n::3].mean() for n, factor in enumerate(FACTORS)}
    assert row["delay_by_class"] == pytest.approx(by_class) and by_class["0.5"] > by_class["2"]
    assert row["delay_by_duration"]["1"] == pytest.approx(
        holds[:, [flight.duration == 1 for flight in CASE.flights]].mean()
    )
    assert "Who waits: by class" in Path("r.html").read_text()
    assert "by ground factor" in ghp(*words, "--full").out
    ghp("solve", "day.json", "--method", "exact", "--out", "day.ghp")
    now = "advise", "day.json", "--period", 1, "--state", 0, "--json"
    assert ghp(*now, "--policy", "day.ghp").json["cost"] == pytest.approx(ghp(*now).json["cost"])


@pytest.fixture
def factors(ghp):
    def imported(flags, seats=(50, 70, 150, 170, 160, 300), table=()):
        rows = [f"{'ZY'[n % 2]}Q,{n},07:00,{8 + n % 9}:00,{size}" for n, size in enumerate(seats)]
        write("Airline,flight,departure,arrival,Seats", *rows)
        write(*table, name="f.csv")
        words = f"import input.csv --airport EWR --rates 2,2,1 --out day.json {flags}"
        if (result := ghp(*shlex.split(words))).code:
            return " ".join(result.err.split())
        return [
            f.get("ground_factor", 1) for f in json.loads(Path("day.json").read_text())["flights"]
        ]

    return imported


def test_import_takes_factors_from_a_column_or_a_table(factors):
    assert factors("--factor-column seats") == pytest.approx(
        np.repeat([60, 160, 300], [2, 3, 1]) / 150
    )
    assert factors("--factor-column Seats --classes 1") == [1] * 6
    assert factors("--factors f.csv", table=["carrier,factor", "zq,0.5", "YQ,2"]) == [0.5, 2] * 3
    many = {"seats": range(1, 31), "table": ["seats,factor", *(f"{n},{n}" for n in range(1, 31))]}
    assert "limit of 20. Add --classes 3" in factors("--factors f.csv", **many)
    assert set(factors("--factors f.csv --classes 3", **many)) == {5.5, 15.5, 25.5}


@pytest.mark.parametrize("bad", ["", "0", "-3", "many", "nan", "inf", '"1,200"'])
def test_a_bad_factor_names_its_row(factors, bad):
    assert "input.csv: line 3: column Seats: " in factors("--factor-column Seats", (50, bad))
    table = ["carrier,factor", "ZQ,1", f"YQ,{bad}"]
    assert "f.csv: line 3: " in factors("--factors f.csv", table=table)


@pytest.mark.parametrize(
    ("flags", "table", "said"),
    [
        (
            "--factors f.csv",
            ["carrier,factor", "ZQ,1"],
            "line 3: column carrier: 'YQ' has no factor",
        ),
        ("--factors f.csv", ["carrier,factor", "ZQ,1", "zq,2"], "line 3: 'zq' has another factor"),
        ("--factors f.csv", ["type,factor", "A,1"], "no column is called 'type'"),
        ("--factors f.csv", ["carrier,cost", "ZQ,1"], "it needs two columns"),
        ("--factor-column seat", [], "Did you mean 'Seats'"),
        ("--factor-column seats --classes 21", [], "from 1 to 20"),
        ("--classes 2", [], "Add --factor-column"),
    ],
)
def test_mistakes_in_factors_name_the_remedy(factors, flags, table, said):
    assert said in factors(flags, table=table)
