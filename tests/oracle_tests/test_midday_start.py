"""Every method, agent and env from a start in mid-day, against the flight-by-flight enumeration."""

import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest

import agents
import oracle
from ghp_env import (
    Flight,
    InputError,
    Situation,
    States,
    load_instance,
    replay,
    sample_paths,
    save_instance,
    simulate,
)
from ghp_env.core.costs import add_forced
from ghp_env.engine.actions import ACTIONS
from ghp_env.frozen import layout
from ghp_env.frozen.window import InstanceWindow
from ghp_env.instance_file import from_document, same_problem, to_document
from oracle.foresight import foresight_bound, no_hold_cost
from oracle.optimal.relaxation import Relaxation
from reference import all_paths, cost_from, expected_cost
from support import ENV, SAMPLES, certain_weather, midday, situation_at

SIZES = {"max_flights": 7, "max_horizon": 7}


def waits_matter(seed):
    rest = midday(seed, **SIZES)[2].rest
    ruled = rest.model.has_limit or "ground_cost" in rest.rules
    return ruled and rest.model.past and rest.horizon > 2 + rest.notice


@pytest.fixture(scope="module")
def telling():
    """Starts at which some flight has waited, under a rule that depends on waits."""
    return [midday(seed, **SIZES) for seed in filter(waits_matter, range(150))]


def enumerated(document, start, situation, path, departures):
    left = list(start["left"])
    for place, period in zip(situation.waiting, departures.tolist(), strict=False):
        never = period < 0 or situation.earliest(place) >= document["horizon"]
        left[place] = None if never else situation.period + period
    return cost_from(document, start, path, left)


def checked_mean(document, start, situation, policy):
    paths, chances = zip(*all_paths(document, start), strict=True)
    trace = replay(situation.rest, policy, paths)
    rows = zip(paths, trace.departures, strict=True)
    assert trace.cost == pytest.approx([enumerated(document, start, situation, *r) for r in rows])
    return np.dot(chances, trace.cost)


@pytest.mark.parametrize("seeds", np.arange(240).reshape(4, -1).tolist(), ids=range(4))
def test_optima_equal_the_enumeration_and_no_bound_exceeds_it(seeds):
    for seed in seeds:
        document, start, situation = midday(seed, **SIZES)
        rest, optimum = situation.rest, expected_cost(document, start=start)
        for method in ("exact", "optimal"):
            solution = oracle.solve(rest, method)
            assert (solution.cost, solution.lower_bound) == pytest.approx([optimum] * 2, abs=1e-8)
        relaxation, first = Relaxation(rest, 1e8), States.initial(rest).rows[0]
        for _ in range(10):
            relaxation.sweep(first, paths=2)
        assert max(relaxation.bound(first), foresight_bound(rest)) <= optimum + 1e-9
        assert no_hold_cost(rest) == pytest.approx(expected_cost(document, "no-hold", start=start))


@pytest.mark.parametrize("method", oracle.METHODS)
def test_every_method_keeps_each_flights_limit_and_pays_its_price(method, telling):
    for document, start, situation in telling[:12]:
        solution = oracle.solve(situation.rest, method + ":steps=20" * (method == "rate"))
        mean = checked_mean(document, start, situation, solution.policy)
        assert mean == pytest.approx(solution.cost)
        if method.startswith(("lgf", "rbs")):
            assert mean == pytest.approx(expected_cost(document, method, start=start))


def test_a_program_on_the_whole_tree_finds_the_optimum(telling):
    for document, start, situation in telling:
        solution = oracle.solve(situation.rest, "mukherjee-hansen")
        assert solution.cost == pytest.approx(expected_cost(document, start=start), abs=1e-6)


def test_a_static_plan_is_optimal_in_certain_weather(telling):
    for document, start, _ in telling:
        chain = {"levels": [1], "transition": [[1]], "initial_state": 0}
        certain, start = document | {"capacity": chain}, start | {"state": 0}
        solution = oracle.solve(situation_at(from_document(certain), start).rest, "static")
        assert solution.cost == pytest.approx(expected_cost(certain, start=start), abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_the_generalist_keeps_each_flights_limit_and_pays_its_price(telling):
    generalist = agents.load_agent("generalist")
    for document, start, situation in telling:
        mean = checked_mean(document, start, situation, generalist)
        assert mean >= expected_cost(document, start=start) - 1e-9


@pytest.mark.parametrize(
    ("name", "action"),
    [
        *((ENV, action) for action in ACTIONS),
        ("ghp_env:GroundHoldingFamily-v1", "rate"),
        ("ghp_env:GroundHoldingCompact-v0", "profile"),
    ],
)
def test_envs_keep_each_flights_limit_and_pay_its_price(name, action, telling):
    for seed, (document, start, situation) in enumerate(telling):
        rest = situation.rest
        makers = gymnasium.make, gymnasium.make_vec
        env, envs = (make(name, instance=rest, action=action) for make in makers)
        env.action_space.seed(seed), env.reset(seed=seed), envs.reset(seed=seed)
        path, holds, total = [situation.state], [], 0.0
        for period in range(rest.horizon):
            observation, reward, *_, info = env.step(chosen := env.action_space.sample())
            assert observation in env.observation_space
            assert envs.step(np.array([chosen]))[1][0] == reward
            states, total = env.unwrapped.states(), total + info.get("cost", -reward)
            holds.append(states.ready - rest.model.scheduled[period + 1])
            path.append(int(states.weather[0]))
        left = replay(rest, lambda states, holds=holds: holds[states.period[0]], [path]).departures
        assert total == pytest.approx(enumerated(document, start, situation, path, left[0]))


def test_a_start_is_seen_as_the_day_would_have_shown_it():
    """All were held for three periods, so the day itself can reach this start."""
    flights = [(0, 2), (1, 2), (1, 1), (2, 3), (2, 2), (3, 1), (3, 2), (4, 2), (5, 1)]
    day = certain_weather(12, 1, *flights, max_hold=4, ground_cost=[1, 1, 2, 5])
    rest = Situation(day, 3, 0, departed=dict.fromkeys(range(5))).rest
    first = States.initial(rest)
    reached = States.from_rows(day, [3, *first.rows[0, 1:]])
    views = [InstanceWindow(s.instance).look(s.rows).shown[0] for s in (first, reached)]
    per_flight = [view[layout.PER_FLIGHT] for view in views]
    lines = [view[layout.HEAD :].reshape(layout.LINES, -1) for view in views]
    assert lines[0][layout.WAITED] == pytest.approx(lines[1][layout.WAITED])
    forced = [line[layout.FORCED] / scale for line, scale in zip(lines, per_flight, strict=True)]
    assert forced[0] == pytest.approx(forced[1])
    for states in (first, reached):
        arrivals = np.zeros(6)
        add_forced.py_func(states.instance.model, states.period[0], 1, 4, arrivals)
        assert arrivals.tolist() == [0, 0, 1, 1, 1, 1]


def test_delays_count_from_the_start(telling):
    for _, _, situation in telling:
        rest = situation.rest
        paths, holding = sample_paths(rest, 3), lambda states: states.ready
        left = replay(rest, holding, paths).departures
        delays = np.where(left < 0, rest.horizon, left) - [f.departure for f in rest.flights]
        outcomes = simulate(rest, holding, paths=paths)
        assert outcomes.longest_hold.tolist() == delays.max(axis=1).tolist()
        shares = [(delays > wait).mean() for wait in range(delays.max())]
        assert outcomes.held_at_least == pytest.approx(shares)


def test_version_3_opens_and_is_written_only_for_flights_that_waited(tmp_path):
    sample = SAMPLES / "instance-v3.json"
    rest = load_instance(sample)
    assert [flight.waited for flight in rest.flights if flight.waited] == [2, 1]
    save_instance(rest, tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text() == sample.read_text()
    oracle.save_solution(oracle.solve(rest, "exact"), tmp_path / "rest.ghp")
    policy = oracle.load_solution(tmp_path / "rest.ghp").policy
    assert policy.instance == rest == pickle.loads(pickle.dumps(rest))
    fresh = [dataclasses.replace(flight, waited=0) for flight in rest.flights]
    other = dataclasses.replace(rest, flights=fresh)
    assert to_document(other)["version"] == 2 and not same_problem(rest, other)
    with pytest.raises(InputError, match="in its flights"):
        simulate(other, policy)
    with pytest.raises(InputError, match="need version 3"):
        from_document(to_document(rest) | {"version": 2})
    with pytest.raises(InputError, match="has waited"):
        dataclasses.replace(rest, notice=0)


def test_a_flight_pickled_without_its_wait_has_not_waited():
    flight = Flight.__new__(Flight)
    flight.__setstate__([3, 2, False, "A1", None, None])
    assert flight == Flight(3, 2, id="A1")
