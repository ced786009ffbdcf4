import _thread
import dataclasses
import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import oracle
import reference
import rivals_reference
from ghp_env import (
    BudgetExceeded,
    InputError,
    States,
    generate_instance,
    load_instance,
    replay,
    sample_paths,
    save_paths,
    simulate,
)
from ghp_env.core.costs import air_bills, ground_bills
from ghp_env.core.dynamics import advance
from ghp_env.instance_file import from_document
from ghp_env.policy import decide
from oracle.budget import Budget
from oracle.rivals import METHODS, POLICIES, program
from oracle.rivals.branches import Timetable
from oracle.rivals.costing import costed_on_few_paths
from oracle.rivals.practice import Practice
from oracle.rivals.replanning import FORMULATIONS
from oracle.rivals.rest_of_day import RestOfDay
from oracle.rivals.scenarios import gather
from oracle.rivals.tree import forecast, grow_tree
from support import SAMPLES, certain_weather, random_instance, ruled_instance

TREES = ("richetta-odoni", "mukherjee-hansen")
SMALL = generate_instance(3, flights=16, periods=6, durations=[1, 2, 4], load=1.4, exempt_share=0.2)


either_kind = pytest.mark.parametrize("make", [random_instance, ruled_instance])


def enumerated(method, document, scenarios, known=None, **past):
    if method == "static":
        return rivals_reference.best_static(document, scenarios, **past)
    revise = method == "mukherjee-hansen"
    return rivals_reference.best_on_tree(document, scenarios, revise, known, **past)


def keeps_its_promise(method, instance, cost, promised):
    """Flights of one duration leave in order, which can only lower a growing ground cost."""
    may_gain = method == "richetta-odoni" and "ground_cost" in instance.rules
    return cost == pytest.approx(promised) or (may_gain and cost < promised)


@either_kind
@pytest.mark.parametrize("method", ["static", *TREES])
def test_on_the_full_tree_promise_cost_and_enumeration_agree(method, make):
    for seed in range(60):
        document, instance = make(seed, max_flights=4, max_horizon=4)
        solution = oracle.solve(instance, method)
        best = enumerated(method, document, reference.all_paths(document))
        assert solution.kind == "exact" and solution.details["optimal_for_its_scenarios"]
        assert solution.details["promised_cost"] == pytest.approx(best)
        assert keeps_its_promise(method, instance, solution.cost, best)


def crowded(seed):
    """Four flights that are likely to be held, with rules."""
    document = reference.random_document(seed, max_flights=4, max_horizon=5)
    rng = np.random.default_rng(seed)
    flights = [
        {"departure": int(departure), "duration": int(duration)}
        for departure, duration in zip(rng.integers(3, size=4), rng.integers(1, 3, 4), strict=True)
    ]
    chain = {"levels": [0, 1], "transition": [[0.6, 0.4], [0.3, 0.7]], "initial_state": 0}
    document |= {"horizon": 6, "flights": flights, "capacity": chain}
    document = reference.with_random_rules(document, seed)
    return document, from_document(document)


@pytest.mark.parametrize("method", FORMULATIONS)
def test_a_plan_from_any_state_is_the_best_that_enumeration_finds(method):
    aged = 0
    for seed in range(30):
        (document, instance), now = crowded(seed), 2 + seed % 2
        rng = np.random.default_rng(seed)
        path = [0, *rng.integers(2, size=6).tolist()]
        dawdling = Timetable(instance, rng.integers(4, size=instance.model.scheduled.shape))
        states, paid = States.initial(instance), 0.0
        for period in range(now):
            holds = decide(dawdling, states)
            advance(instance.model, states.rows[0], holds[0], path[period + 1])
            paid += ground_bills(instance.model, np.array([period]), holds)[0]
            paid += air_bills(instance.model, states.air_queue)[0]
        left = [None if t < 0 else t for t in replay(instance, dawdling, path).departures[0]]
        scenarios = gather(instance, Budget(), start=(now, path[now]))
        ahead = forecast(instance, scenarios, 1 if method == "static" else 99, Budget())
        outlook = RestOfDay(instance.model, states.rows[0])
        plan = FORMULATIONS[method](outlook, ahead, Budget())
        onward = zip(scenarios.paths.tolist(), scenarios.chances, strict=True)
        pairs = [(path[:now] + rest, chance) for rest, chance in onward]
        settled = rivals_reference.settled_before(document, left, now)
        best = enumerated(method, document, pairs, now=now, settled=settled)
        assert paid + plan.promised_cost == pytest.approx(best)
        aged += len(set(outlook.waited())) > 2
    assert aged >= 2


@pytest.mark.parametrize("replan", [1, 2, 99])
@pytest.mark.parametrize("method", FORMULATIONS)
def test_solving_again_keeps_the_rules_and_on_the_full_tree_never_loses(method, replan):
    gains = 0
    for seed in range(6):
        document, instance = crowded(seed)
        once, again = oracle.solve(instance, method), oracle.solve(instance, method, replan=replan)
        assert again.kind == "exact"
        assert again.cost == pytest.approx(checked_cost(document, instance, again.policy))
        assert again.cost <= once.details["promised_cost"] + 1e-9
        if method == "mukherjee-hansen":
            assert again.cost == pytest.approx(reference.expected_cost(document))
        gains += again.cost < once.cost - 1e-6
    assert (gains > 0) == (method != "mukherjee-hansen" and replan < 99)


def checked_cost(document, instance, policy):
    """Flight by flight: departures keep the rules, and need no weather after their notice."""
    paths, chances = zip(*reference.all_paths(document), strict=True)
    costs, told = [], {}
    for path, row in zip(paths, replay(instance, policy, paths).departures.tolist(), strict=True):
        left = [None if period < 0 else period for period in row]
        assert reference.broken_rules(document, left) == []
        for period in range(instance.horizon):
            seen = tuple(path[: max(0, period - instance.notice + 1)])
            leaving = [flight for flight, time in enumerate(left) if time == period]
            assert told.setdefault((period, seen), leaving) == leaving
        costs.append(reference.path_cost(document, path, left)[0])
    return np.dot(chances, costs)


@pytest.mark.parametrize("method", TREES)
@pytest.mark.parametrize("options", [{"switch_cost": 0.1}, {"replan": 2}])
def test_plans_on_few_days_keep_the_rules_in_weather_that_they_lack(method, options):
    for seed in range(5):
        document, instance = crowded(seed)
        days = sample_paths(instance, 5, seed)
        solution = oracle.solve(instance, method, paths=days, branches=3, **options)
        assert solution.cost == pytest.approx(checked_cost(document, instance, solution.policy))


def test_solving_again_looks_at_the_days_that_were_in_the_same_state():
    instance = dataclasses.replace(
        certain_weather(6, 1, *[(2, 1)] * 3),
        capacity=dataclasses.replace(SMALL.capacity, levels=[1, 2, 3], transition=np.eye(3)),
    )
    clears, worsens = [1, 1, 0, 2, 2, 2, 2], [1, 1, 2, 0, 0, 0, 0]
    policy = oracle.solve(instance, "static:replan=2", paths=[clears, worsens]).policy
    assert replay(instance, policy, [clears, worsens]).departures.tolist() == [[2, 2, 2], [2, 3, 4]]


def test_an_estimate_on_twenty_paths_covers_though_costly_days_are_rare():
    rare = generate_instance(2, flights=30, periods=8, durations=[1, 2], load=0.7, persistence=0.95)
    exact = oracle.solve(rare, "practice")
    assert exact.kind == "exact"
    estimates = [costed_on_few_paths(exact.policy, Budget(), seed, 20) for seed in range(100)]
    assert sum(abs(each.cost - exact.cost) < each.ci95 for each in estimates) >= 93
    assert np.mean([each.cost for each in estimates]) == pytest.approx(exact.cost, rel=0.05)


def test_a_policy_that_solves_again_is_saved_and_needs_no_batch(tmp_path):
    days, paths = sample_paths(SMALL, 12, 1), sample_paths(SMALL, 6, 2)
    solution = oracle.solve(SMALL, "mukherjee-hansen:replan=3:episodes=20", paths=days)
    assert (solution.kind, solution.details["estimate_paths"]) == ("estimate", 20)
    oracle.save_solution(solution, tmp_path / "again.ghp")
    loaded = oracle.load_solution(tmp_path / "again.ghp").policy
    alone = [simulate(SMALL, loaded, paths=path).cost[0] for path in paths]
    assert simulate(SMALL, solution.policy, paths=paths).cost.tolist() == alone


@pytest.mark.parametrize("case", ["toy", *(f"case{number}" for number in range(1, 7))])
def test_mukherjee_hansen_equals_exact_on_the_full_tree(case):
    costs = [oracle.solve(case, method).cost for method in ("exact", *TREES[::-1], "static")]
    assert costs[1] == pytest.approx(costs[0], abs=1e-9)
    assert costs[1] <= costs[2] + 1e-9 <= costs[3] + 2e-9


@either_kind
@pytest.mark.parametrize("branches", [2, 3, 9])
@pytest.mark.parametrize("method", TREES)
def test_recorded_paths_on_a_small_tree_match_enumeration(method, branches, make):
    for seed in range(20):
        document, instance = make(seed, max_flights=4, max_horizon=4)
        # They start anywhere, repeat, and take steps that the chain calls impossible.
        shape = (7, instance.horizon + 1)
        paths = np.random.default_rng(seed).integers(instance.capacity.states, size=shape)
        scenarios = gather(instance, Budget(), paths=paths)
        known = grow_tree(instance, scenarios, branches, Budget()).node.tolist()
        pairs = list(zip(scenarios.paths.tolist(), scenarios.chances, strict=True))
        solution = oracle.solve(instance, method, paths=paths, branches=branches)
        promised = solution.details["promised_cost"]
        assert promised == pytest.approx(enumerated(method, document, pairs, known), rel=2e-4)
        if branches >= len(paths):
            own = simulate(instance, solution.policy, paths=paths).cost.mean()
            assert keeps_its_promise(method, instance, own, promised)


def test_a_large_fractional_program_still_gives_a_plan_that_it_can_keep(monkeypatch):
    monkeypatch.setattr(program, "_FULL_SEARCH_COLUMNS", 0)
    case = load_instance("case6")  # its relaxation is not whole
    paths = sample_paths(case, 3000)
    solution = oracle.solve(case, "mukherjee-hansen", paths=paths, scenarios=729, branches=729)
    own = simulate(case, solution.policy, paths=paths).cost.mean()
    assert solution.details["promised_cost"] == pytest.approx(own)
    assert solution.cost >= oracle.solve(case, "exact").cost - 1e-9


@either_kind
@pytest.mark.parametrize("options", [{}, {"scope": 2}, {"buffer": 1}, {"scope": 1, "buffer": 2}])
def test_practice_hands_out_the_same_slots_as_the_reference(options, make):
    for seed in range(120):
        document, instance = make(seed, max_flights=12, max_horizon=8)
        shape = (5, instance.horizon + 1)
        paths = np.random.default_rng(seed).integers(instance.capacity.states, size=shape)
        trace = replay(instance, Practice(instance, **options), paths)
        for path, ours in zip(paths.tolist(), trace.departures.tolist(), strict=True):
            theirs = rivals_reference.practice_departures(document, path, **options)
            assert ours == [-1 if period is None else period for period in theirs]


def test_practice_costs_what_enumeration_says_and_promises_unchanging_weather():
    for seed in range(20):
        document, instance = random_instance(seed)

        def cost(path, document=document):
            departures = rivals_reference.practice_departures(document, path)
            return reference.path_cost(document, path, departures)[0]

        solution = oracle.solve(instance, "practice")
        expected = sum(chance * cost(path) for path, chance in reference.all_paths(document))
        unchanging = cost([instance.capacity.initial_state] * (instance.horizon + 1))
        assert solution.cost == pytest.approx(expected)
        assert solution.details["promised_cost"] == pytest.approx(unchanging)


@pytest.mark.parametrize(
    "rules", [{"max_hold": 1}, {"notice": 1}, {"ground_cost": [1, 2, 9]}, {"air_cost": [0.5, 9]}]
)
@pytest.mark.parametrize("method", METHODS)
def test_a_rival_is_optimal_under_each_rule_if_the_airport_stays_as_it_is(method, rules):
    instance = certain_weather(9, 1, *[(1, 2)] * 3, *[(2, 1)] * 3, **rules)
    best = oracle.solve(instance, "exact").cost
    assert oracle.solve(instance, method).cost == pytest.approx(best)


def test_tuned_practice_has_the_best_scope_and_buffer_for_its_days():
    instance, days = load_instance("sfo"), sample_paths(load_instance("sfo"), 40, 5)

    def mean(scope, buffer):
        return simulate(instance, Practice(instance, scope, buffer), paths=days).cost.mean()

    solution = oracle.solve(instance, "practice", paths=days)
    scope, buffer = (solution.details[name] for name in ("scope", "buffer"))
    assert solution.policy.stored()[0] == {"scope": scope, "buffer": buffer}
    others = [mean(other, buffer) for other in instance.durations] + [
        mean(scope, 0),
        mean(scope, 4),
    ]
    assert mean(scope, buffer) == min(others) < mean(99, 0)
    assert oracle.solve("case4", "practice:tune=true:buffer=3").details["buffer"] == 3


def test_a_tree_has_the_size_asked_for_and_splits_only_on_the_past():
    scenarios = gather(SMALL, Budget(), 200)
    tree = grow_tree(SMALL, scenarios, 12, Budget())
    assert (tree.period == SMALL.horizon).sum() == 12
    assert np.bincount(tree.period, tree.chance) == pytest.approx(1)
    for period in range(SMALL.horizon + 1):
        pasts = scenarios.paths[:, : period + 1]
        with_node = np.column_stack((pasts, tree.node[:, period]))
        assert len(np.unique(with_node, axis=0)) == len(np.unique(pasts, axis=0))


def test_scenarios_are_not_the_paths_that_compare_draws():
    instance = load_instance("sfo")
    fresh = {path.tobytes() for path in sample_paths(instance, 50, seed=0)}
    assert not fresh & {path.tobytes() for path in gather(instance, Budget(), 50, seed=0).paths}


@pytest.mark.parametrize("method", TREES)
def test_off_the_tree_a_policy_follows_the_nearest_branch(method):
    flights = [(4, 1)] * 3
    instance = dataclasses.replace(
        certain_weather(8, 1, *flights),
        capacity=dataclasses.replace(SMALL.capacity, levels=[1, 2, 3], transition=np.eye(3)),
    )
    policy = oracle.solve(instance, method, paths=[[0] * 9, [2] * 9]).policy
    worsens, improves = [2, 2, 1, 0, 0, 0, 0, 0, 0], [0, 1, 1, 2, 2, 2, 2, 2, 2]
    departures = replay(instance, policy, [worsens, improves]).departures
    assert departures.tolist() == [[4, 5, 6], [4, 4, 4]]


def test_the_default_changes_branch_only_where_that_pays():
    lasting = generate_instance(
        1, flights=40, periods=12, durations=[1, 3], persistence=0.9, load=1.2
    )
    assert oracle.solve(lasting, "richetta-odoni:branches=4").details["switch_cost"] <= 10
    on_sfo = oracle.solve("sfo", "richetta-odoni")
    assert on_sfo.cost < oracle.solve("sfo", "richetta-odoni:switch_cost=10").cost - 1


def test_only_mukherjee_hansen_revises_a_hold():
    instance = dataclasses.replace(
        certain_weather(8, 1, *[(0, 1)] * 4),
        capacity=dataclasses.replace(SMALL.capacity, levels=[1, 2, 3], transition=np.eye(3)),
    )
    clears = [0] + [2] * 8
    policies = (oracle.solve(instance, m, paths=[[0] * 9, [2] * 9]).policy for m in TREES)
    fixed, revised = (replay(instance, policy, clears).departures[0] for policy in policies)
    assert fixed.tolist() == [0, 1, 2, 3] and revised.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("method", TREES)
def test_memory_gives_the_exact_cost_of_the_rollouts(method):
    solution = oracle.solve(SMALL, method, scenarios=40, branches=6)
    costs = simulate(SMALL, solution.policy, episodes=20_000).cost
    assert solution.kind == "exact"
    assert solution.cost == pytest.approx(costs.mean(), abs=4 * costs.std() / len(costs) ** 0.5)
    with pytest.raises(InputError, match="memory_size"):
        solution.policy.holds(States.initial(SMALL))


@pytest.mark.parametrize("method", METHODS)
def test_nothing_to_hold_and_no_capacity(method):
    assert oracle.solve(certain_weather(3, 1), method).cost == 0
    assert oracle.solve(certain_weather(3, 0, (0, 1, True), (0, 9)), method).cost == 9
    assert oracle.solve(certain_weather(3, 0, (0, 1)), method).cost == 3


def test_the_command_line_takes_recorded_paths(ghp):
    case = load_instance("case4")
    save_paths(case, sample_paths(case, 30), "days.csv")
    details = ghp("solve", "case4", "--method", "static:paths=days.csv", "--json").json["details"]
    assert details["scenarios_from"] == "30 recorded paths"
    fewer = oracle.solve(case, "static:paths=days.csv:scenarios=5").details
    assert fewer["scenarios_from"] == "5 of 30 recorded paths"


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("static:scenarios=0", "scenarios is 0"),
        ("static:branches=2", "unknown key"),
        ("static:paths=absent.csv", "absent.csv"),
        ("richetta-odoni:branches=1.5", "branches is 1.5"),
        ("mukherjee-hansen:switch_cost=far", "switch_cost is 'far'"),
        ("practice:buffer=-1", "buffer is -1"),
        ("practice:tune=yes", "tune is 'yes'"),
        ("static:replan=0", "replan is 0"),
        ("static:replan=2:episodes=3", "episodes is 3"),
        ("static:episodes=30", "without replan"),
        ("richetta-odoni:replan=2:switch_cost=1", "with replan"),
    ],
)
def test_bad_options_are_named(method, message):
    with pytest.raises(InputError, match=message):
        oracle.solve("case4", method)


def test_limits_and_ctrl_c_stop_the_solver():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    day = generate_instance(0, flights=600, periods=90, load=1.1, persistence=0.9)
    with pytest.raises(BudgetExceeded, match="memory-limit"):
        oracle.solve(day, "mukherjee-hansen", memory_limit=0.02)
    with pytest.raises(BudgetExceeded, match="time-limit"):
        oracle.solve(day, "mukherjee-hansen:branches=200", time_limit=0.7)
    with pytest.raises(BudgetExceeded, match="time-limit"):
        oracle.solve(day, "static:replan=1", time_limit=0.3)
    with pytest.raises(KeyboardInterrupt):
        oracle.solve(
            day, "mukherjee-hansen:branches=200", progress=lambda _: _thread.interrupt_main()
        )


@pytest.mark.parametrize("method", ["practice", "practice:tune=true", "static:scenarios=2"])
def test_a_policy_that_is_slow_to_try_is_stopped_within_the_limit(method, monkeypatch):
    clock, slow = [0.0], Practice if "practice" in method else Timetable

    def holds(self, states, quick=slow.holds):
        clock[0] += 0.1
        return quick(self, states)

    monkeypatch.setattr(slow, "holds", holds)
    monkeypatch.setattr("oracle.budget.work_clock", lambda: clock[0])
    with pytest.raises(BudgetExceeded, match="time-limit"):
        oracle.solve("sfo", method, time_limit=3)
    assert 3 <= clock[0] <= 1.2 * 3 + 1


@pytest.mark.parametrize("method", ["static", *TREES, "static:replan=9"])
def test_too_large_a_program_is_refused_before_it_is_allocated(method):
    long = generate_instance(0, flights=50, periods=4000)
    assert long.model
    tracemalloc.start()
    with pytest.raises(BudgetExceeded, match="memory-limit"):
        oracle.solve(long, method, scenarios=5000, memory_limit=0.25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.02e9


@pytest.mark.parametrize("kind", [policy.kind for policy in POLICIES])
def test_every_damaged_array_of_a_stored_policy_is_refused(kind):
    policy = oracle.load_solution(SAMPLES / f"solution-v1-{kind}.ghp").policy
    settings, arrays = policy.stored()
    damages = [(settings | {"other": 1}, arrays)]
    for name, array in arrays.items():
        damages += [(settings, arrays | {name: bad}) for bad in (array[:-1], array - 2)]
    for damage in damages:
        with pytest.raises(InputError):
            policy.restore(policy.instance, *damage)


@pytest.mark.parametrize("ours_first", [False, True])
def test_highs_also_runs_the_users_own_programs(ours_first):
    def theirs():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(lb=2))
        return highs.getObjectiveValue()

    jobs = [theirs, lambda: oracle.solve("toy", "static").cost][:: -1 if ours_first else 1]
    with ThreadPoolExecutor(1) as fresh:  # a thread in which HiGHS has not run yet
        assert [*fresh.map(lambda job: job(), jobs)] == pytest.approx([2, 2])
