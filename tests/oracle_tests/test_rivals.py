import _thread
import dataclasses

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
from oracle.budget import Budget
from oracle.rivals import METHODS, POLICIES, program
from oracle.rivals.practice import Practice
from oracle.rivals.scenarios import gather
from oracle.rivals.tree import grow_tree
from support import SAMPLES, certain_weather, random_instance

TREES = ("richetta-odoni", "mukherjee-hansen")
SMALL = generate_instance(3, flights=16, periods=6, durations=[1, 2, 4], load=1.4, exempt_share=0.2)


def enumerated(method, document, scenarios, known=None):
    if method == "static":
        return rivals_reference.best_static(document, scenarios)
    return rivals_reference.best_on_tree(document, scenarios, method == "mukherjee-hansen", known)


@pytest.mark.parametrize("method", ["static", *TREES])
def test_on_the_full_tree_promise_cost_and_enumeration_agree(method):
    for seed in range(60):
        document, instance = random_instance(seed, max_flights=4, max_horizon=4)
        solution = oracle.solve(instance, method)
        best = enumerated(method, document, reference.all_paths(document))
        assert solution.kind == "exact" and solution.details["optimal_for_its_scenarios"]
        assert (solution.cost, solution.details["promised_cost"]) == pytest.approx((best, best))


@pytest.mark.parametrize("case", ["toy", *(f"case{number}" for number in range(1, 7))])
def test_mukherjee_hansen_equals_exact_on_the_full_tree(case):
    costs = [oracle.solve(case, method).cost for method in ("exact", *TREES[::-1], "static")]
    assert costs[1] == pytest.approx(costs[0], abs=1e-9)
    assert costs[1] <= costs[2] + 1e-9 <= costs[3] + 2e-9


@pytest.mark.parametrize("branches", [2, 3, 9])
@pytest.mark.parametrize("method", TREES)
def test_recorded_paths_on_a_small_tree_match_enumeration(method, branches):
    for seed in range(25):
        document, instance = random_instance(seed, max_flights=4, max_horizon=4)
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
            assert own == pytest.approx(promised)


def test_a_large_fractional_program_still_gives_a_plan_that_it_can_keep(monkeypatch):
    monkeypatch.setattr(program, "_FULL_SEARCH_COLUMNS", 0)
    case = load_instance("case6")  # its relaxation is not whole
    paths = sample_paths(case, 3000)
    solution = oracle.solve(case, "mukherjee-hansen", paths=paths, scenarios=729, branches=729)
    own = simulate(case, solution.policy, paths=paths).cost.mean()
    assert solution.details["promised_cost"] == pytest.approx(own)
    assert solution.cost >= oracle.solve(case, "exact").cost - 1e-9


@pytest.mark.parametrize("options", [{}, {"scope": 2}, {"buffer": 1}, {"scope": 1, "buffer": 2}])
def test_practice_hands_out_the_same_slots_as_the_reference(options):
    for seed in range(120):
        document, instance = random_instance(seed, max_flights=12, max_horizon=8)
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
    ],
)
def test_bad_options_are_named(method, message):
    with pytest.raises(InputError, match=message):
        oracle.solve("case4", method)


def test_limits_and_ctrl_c_stop_the_solver():
    day = generate_instance(0, flights=600, periods=90, load=1.1, persistence=0.9)
    with pytest.raises(BudgetExceeded, match="memory-limit"):
        oracle.solve(day, "mukherjee-hansen", memory_limit=0.02)
    with pytest.raises(BudgetExceeded, match="time-limit"):
        oracle.solve(day, "mukherjee-hansen:branches=200", time_limit=0.7)
    with pytest.raises(KeyboardInterrupt):
        oracle.solve(
            day, "mukherjee-hansen:branches=200", progress=lambda _: _thread.interrupt_main()
        )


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
