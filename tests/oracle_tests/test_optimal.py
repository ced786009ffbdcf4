import dataclasses
import itertools
import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

import oracle
from ghp_env import (
    BudgetExceeded,
    Capacity,
    Situation,
    States,
    generate_instance,
    load_instance,
    simulate,
)
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER
from ghp_env.instance_file import from_document, to_document
from oracle.budget import Budget
from oracle.evaluation.costing import estimate
from oracle.evaluation.exact import reachable_rows
from oracle.evaluation.statistics import half_width
from oracle.foresight import no_hold_cost
from oracle.optimal.control_variates import controlled_costs
from oracle.optimal.frozen import dive
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.heights import ABSENT, BLOCK, padded, scan
from oracle.optimal.incumbent import Incumbent
from oracle.optimal.minimax import list_variables, minimise, mix, new_simplex, proven_minimum
from oracle.optimal.plan import TimePlan
from oracle.optimal.relaxation import Relaxation, Sweeper
from oracle.optimal.rounds import Slide
from oracle.optimal.run import Run
from oracle.optimal.search import OptimalPolicy
from oracle.optimal.spinlock import acquire, release
from oracle.optimal.store import CONSTANT, FIRST, MADE
from oracle.optimal.sweeps import Sweep
from oracle.proof import Contradiction
from oracle.rate.policy import RatePolicy, starting_rule
from reference import all_paths, expected_cost, path_cost
from support import interrupt_at_first_progress, random_instance

SFO_OPTIMUM = 19.793325837
LARGER = {"max_flights": 10, "max_horizon": 8}


def swept(instance, sweeps, **options):
    relaxation, start = Relaxation(instance, 1e8, **options), States.initial(instance).rows[0]
    for _ in range(sweeps):
        relaxation.make_room()
        relaxation.sweep(start, paths=2)
    return relaxation, start


def test_sfo_is_proven():
    solution = oracle.solve("sfo", "optimal", time_limit=600)
    assert solution.kind == "exact" and solution.cost == solution.lower_bound
    assert solution.cost == pytest.approx(SFO_OPTIMUM, abs=1e-9)
    assert oracle.evaluate(load_instance("sfo"), solution.policy).cost == pytest.approx(
        solution.cost
    )


def test_case6_defeats_the_relaxation_but_not_the_search():
    relaxation, start = swept(load_instance("case6"), 1000)
    assert 4.8 < relaxation.bound(start) < 4.82
    assert oracle.solve("case6", "optimal").lower_bound == pytest.approx(4.838848, abs=1e-9)


@pytest.mark.parametrize("seed", range(300))
def test_optimal_equals_exact_and_every_bound_is_below_it(seed):
    instance = random_instance(seed, **LARGER)[1]
    exact, solution = (
        oracle.solve(instance, "exact", prune=False),
        oracle.solve(instance, "optimal"),
    )
    assert (solution.cost, solution.lower_bound) == pytest.approx(
        (exact.cost, exact.cost), abs=1e-8
    )
    outcomes = simulate(instance, solution.policy, episodes=2000, seed=seed)
    assert oracle.evaluate(instance, solution.policy).cost == pytest.approx(solution.cost)
    assert abs(outcomes.cost.mean() - solution.cost) <= 2.5 * half_width(outcomes.cost) + 0.02
    assert oracle.perfect_foresight(instance) <= exact.cost + 1e-9
    relaxation, _ = swept(instance, 30, max_room=3 + seed % 30)
    rows = exact.policy.table.rows(0, len(exact.policy.table))[:: 1 + exact.states // 50]
    values = exact.policy.cost_to_go(States.from_rows(instance, rows))
    assert (np.array([relaxation.bound(row) for row in rows]) <= values + 1e-9).all()
    assert solution.policy.cost_to_go(States.from_rows(instance, rows)) == pytest.approx(
        values, abs=1e-8
    )


@pytest.mark.parametrize("seed", range(70))
def test_pruning_changes_no_value(seed, monkeypatch):
    monkeypatch.setattr("oracle.paper.method.STEPS_BEFORE_CUTS", 0)
    instance = random_instance(seed, **LARGER)[1]
    walks = ["exact", "lgf-h1", "rbs-h1", "lgf-h2", "rbs-h2"]
    for method in ("rbs" if seed % 2 else "lgf", walks[seed % 5]):
        pruned, plain = oracle.solve(instance, method), oracle.solve(instance, method, prune=False)
        assert pruned.cost == pytest.approx(plain.cost, abs=1e-8), method
        assert oracle.evaluate(instance, pruned.policy).cost == pytest.approx(plain.cost, abs=1e-8)


@pytest.mark.parametrize("case", ["case3", "case4", "case5", "case6"])
def test_pruning_changes_no_value_while_cuts_replace_each_other(case, monkeypatch):
    monkeypatch.setattr("oracle.paper.method.STEPS_BEFORE_CUTS", 0)
    monkeypatch.setattr("oracle.paper.pruning.pruner._ROOM", 3)
    monkeypatch.setattr("oracle.paper.pruning.pruner._MAX_STEPS", 2)
    for method in ("exact", "lgf", "rbs", "lgf-h1", "rbs-h1", "lgf-h2", "rbs-h2"):
        plain = oracle.solve(case, method, prune=False)
        assert oracle.solve(case, method).cost == pytest.approx(plain.cost, abs=1e-8), method


@pytest.mark.parametrize(
    ("method", "cost"),
    [
        ("lgf-h2", 26.433572455),
        ("lgf-h1", 23.834342978),
        ("lgf", 23.372833258),
        ("rbs", 22.774085421),
    ],
)
def test_pruned_searches_finish_sfo(method, cost, monkeypatch):
    monkeypatch.setattr("oracle.paper.method.STEPS_BEFORE_CUTS", 0)
    solution = oracle.solve("sfo", method, time_limit=600)
    assert solution.cost == pytest.approx(cost, abs=1e-8)
    assert oracle.evaluate(load_instance("sfo"), solution.policy).cost == pytest.approx(cost)


def test_an_unfinished_search_gives_a_range_that_holds():
    with pytest.raises(BudgetExceeded, match=r"between 10\.782 and 32\.348"):
        oracle.solve("sfo", "lgf", memory_limit=0.001)


@pytest.mark.parametrize("method", ["exact", "lgf", "rbs-h1"])
def test_a_range_from_cuts_holds_wherever_the_search_stops(method, monkeypatch):
    monkeypatch.setattr("oracle.paper.method.STEPS_BEFORE_CUTS", 0)
    cost, lows = oracle.solve("case4", method, prune=False).cost, []
    for checks_allowed in (20, 200, 400, 500):
        calls = itertools.count()

        def check_time(*_, calls=calls, allowed=checks_allowed):
            if next(calls) >= allowed:
                raise BudgetExceeded("ran out")

        monkeypatch.setattr(Budget, "check_time", check_time)
        with pytest.raises(BudgetExceeded, match="proven to lie between") as stopped:
            oracle.solve("case4", method)
        low, high = map(float, re.findall(r"\d+\.\d+", str(stopped.value)))
        assert low <= cost <= high
        lows.append(low)
    assert max(lows) > 6  # near the optimum, and so from the cuts


@pytest.mark.parametrize("seed", range(40))
def test_foresight_against_enumeration(seed):
    document, instance = random_instance(seed, max_flights=3, max_horizon=4)
    choices = [
        [f["departure"]] if f["exempt"] else [*range(f["departure"], instance.horizon), None]
        for f in document["flights"]
    ]
    cost = sum(
        chance * min(path_cost(document, path, plan)[0] for plan in itertools.product(*choices))
        for path, chance in all_paths(document)
    )
    assert oracle.perfect_foresight(instance) == pytest.approx(cost)


@pytest.mark.parametrize("seed", range(60))
def test_minimax_against_highs(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 40 if seed % 3 else 9), rng.integers(1, 100)
    offsets, slopes = rng.integers(-9, 9, count) / 1.0, rng.integers(-3, 4, (size, count)) / 1.0
    low = rng.integers(0, 2, size) / 1.0
    high = low + rng.integers(0, 4, size)
    exact = np.zeros((padded(count, BLOCK), padded(size + 1)))
    exact[:, 0] = ABSENT
    exact[:count, 0], exact[:count, 1 : size + 1] = offsets, slopes.T
    quick = exact[:, : size + 1].reshape(-1, BLOCK, size + 1).swapaxes(1, 2).astype("f4", order="C")
    work = new_simplex(size + 1, size, count)
    problem = work.problem
    problem.point[0], problem.box[:, 1 : size + 1] = 1, (low, high)
    list_variables(1, size + 1, problem)
    scan(quick, count, problem.point, 1, work.heights)
    mix(exact, minimise(exact, quick, count, 1e-10, True, problem, work), work)
    bound, point = proven_minimum(work.mixture, problem), problem.point[1 : size + 1]
    rows = np.column_stack((-np.ones(count), slopes.T))
    best = linprog(
        np.eye(size + 1)[0], rows, -offsets, bounds=[(None, None), *zip(low, high, strict=True)]
    )
    assert (bound, (offsets + point @ slopes).max()) == pytest.approx(
        (best.fun, best.fun), abs=1e-7
    )


def many_states(seed):
    """A tiny ruled day on a chain of five to eight states, with some moves impossible."""
    rng = np.random.default_rng(seed)
    states, horizon = rng.integers(5, 9), 4
    odds = rng.random((horizon, states, states)) * (rng.random((horizon, states, states)) < 0.45)
    odds += np.eye(states) * 0.5
    chain = {"levels": rng.integers(0, 3, states).tolist(), "initial_state": 0}
    flights = [{"departure": int(d), "duration": int(1 + d % 2)} for d in rng.integers(0, 2, 4)]
    return {
        "version": 2,
        "horizon": horizon,
        "max_hold": 2,
        "notice": seed % 2,
        "costs": {"ground": [1, 1.5], "air": [3, 4]},
        "capacity": chain | {"transition": (odds / odds.sum(axis=2, keepdims=True)).tolist()},
        "flights": flights,
    }


@pytest.mark.parametrize("seed", range(12))
def test_shared_cuts_hold_in_every_state_against_the_enumeration(seed):
    document = many_states(seed)
    instance = from_document(document)
    relaxation, start = swept(instance, 0)
    relaxation.guide, relaxation.slack = starting_rule(instance.model), 1e-3 * (seed % 3)
    for _ in range(40):
        relaxation.sweep(start, paths=6)
    assert relaxation.bound(start) >= 0.9 * expected_cost(document) - 0.05
    for state in range(instance.capacity.states):  # no path starts in the others
        start[WEATHER], document["capacity"]["initial_state"] = state, state
        assert relaxation.bound(start) <= expected_cost(document) + 1e-9


def test_a_point_gives_cuts_to_the_states_one_step_away_and_no_others():
    steps = np.eye(6) + np.eye(6, k=1)
    chain = Capacity([2, 1, 1, 1, 1, 0], steps / steps.sum(axis=1, keepdims=True), 2)
    instance = dataclasses.replace(generate_instance(0, flights=40, periods=8), capacity=chain)
    made = swept(instance, 1)[0].cuts.marks[0, :, MADE]
    assert np.flatnonzero(made).tolist() == [1, 2, 3]


def test_queues_that_few_paths_reach_get_cuts_after_the_last_arrival():
    chain = Capacity([9, 0], [[1 - 1e-9, 1e-9], [0.1, 0.9]])
    day = generate_instance(0, flights=100, periods=20, durations=[2])
    day = dataclasses.replace(day, horizon=120, capacity=chain)
    relaxation, start = swept(day, 0)
    for _ in range(20):
        relaxation.make_room()
        relaxation.sweep(start)
    late = np.zeros_like(start)
    late[[PERIOD, WEATHER, AIR]] = 100, 1, 90
    rest = Situation(day, 100, 1, 90).rest
    assert relaxation.bound(late) - 3 * 90 == pytest.approx(no_hold_cost(rest), rel=0.02)


@pytest.mark.parametrize("limit", [0.5, 10, 600])
def test_the_rounds_grow_and_fill_the_time_that_is_not_kept_back(limit):
    budget = SimpleNamespace(time_limit=limit, remaining=limit, gap=None)
    plan, rounds = TimePlan(budget, 2, 100), [None]
    while now := plan.next_round(rounds[-1], None):
        budget.remaining -= now.seconds
        rounds.append(now)
    lengths = np.array([now.seconds for now in rounds[1:]])
    assert rounds[-1].is_last and lengths.sum() == pytest.approx(limit - plan.kept_back)
    assert lengths[1:] == pytest.approx(10 * lengths[:-1])


def test_threads_that_share_few_cuts_keep_them_valid():
    sfo = load_instance("sfo")
    relaxation, start = swept(sfo, 0, threads=4, max_room=24)
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda thread: [relaxation.sweep(start, thread, 2) for _ in range(300)], range(4)
            )
        )
    policy = oracle.solve(sfo, "optimal", time_limit=600).policy
    states = States.from_rows(sfo, reachable_rows(policy))
    assert (
        np.array([relaxation.bound(row) for row in states.rows]) <= policy.cost_to_go(states) + 1e-9
    ).all()
    assert relaxation.bound(start) > 19


@pytest.mark.parametrize("period", [0, 1], ids=["writing", "reading"])
def test_a_sweep_waits_for_cuts_that_another_thread_is_writing(period):
    """A torn cut is too rare to wait for, so the test plays the other thread."""
    sfo = load_instance("sfo")
    swept(sfo, 1)  # so that compiling is not taken for waiting
    relaxation = swept(sfo, 0)[0]
    cuts = relaxation.cuts
    cuts.terms[cuts.marks[1, :, FIRST], CONSTANT] = 1.0  # something for period 0 to learn
    before, period_0_alone = cuts.terms.copy(), Sweep(0, 0, 1, 0, 1, 0, 0.0, 0.0, 0.0)
    with ThreadPoolExecutor(1) as pool:
        acquire(cuts.locks, period)
        try:
            sweep = pool.submit(Sweeper(relaxation, [0], 1).run, period_0_alone)
            waited = not wait([sweep], 0.3).done and np.array_equal(cuts.terms, before)
        finally:
            release(cuts.locks, period)
        sweep.result()
    assert waited and not np.array_equal(cuts.terms, before) and not cuts.locks.any()


@pytest.mark.parametrize("seed", [98, 321, 389])
def test_an_open_gap_contains_the_optimum(seed, monkeypatch):
    """On these, fractional flights would save 0.05% to 0.8%, so only the search can close."""
    monkeypatch.setattr(OptimalPolicy, "search", lambda *_: False)
    instance = random_instance(seed, **LARGER)[1]
    solution = oracle.solve(instance, "optimal", time_limit=1, threads=2)
    optimum = oracle.solve(instance, "exact", prune=False).cost
    assert not solution.details["closed"]
    assert 0.98 * optimum < solution.lower_bound < optimum - 1e-4
    assert optimum <= solution.cost + 2 * solution.ci95 + 1e-9


def test_a_gap_that_memory_leaves_open_contains_the_optimum():
    solution = oracle.solve("sfo", "optimal", time_limit=1, memory_limit=1e-4, threads=2)
    assert not solution.details["closed"] and solution.kind == "estimate"
    assert oracle.perfect_foresight("sfo") < solution.lower_bound < SFO_OPTIMUM
    cost = oracle.evaluate(load_instance("sfo"), solution.policy).cost
    assert abs(solution.cost - cost) <= 2.5 * solution.ci95


@pytest.mark.parametrize(
    ("limits", "states"),
    [({}, 3), ({}, 100), ({"memory_limit": 1e-4}, 3), ({"time_limit": 1e-3}, 3)],
)
def test_large_instances_get_a_policy_and_a_bound(tmp_path, limits, states):
    instance = generate_instance(
        1, flights=400, periods=50, load=1, persistence=0.9, states=states, exempt_share=0.1
    )
    solution = oracle.solve(instance, "optimal", **{"time_limit": 2} | limits)
    oracle.save_solution(solution, tmp_path / "a")
    costs = simulate(instance, oracle.load_solution(tmp_path / "a").policy, episodes=1000).cost
    assert abs(costs.mean() - solution.cost) <= 2 * (half_width(costs) + solution.ci95)
    assert 0 < solution.lower_bound < solution.cost + 2 * solution.ci95


def test_a_sliding_window_beats_whole_sweeps_on_a_long_horizon():
    instance = generate_instance(0, flights=1500, periods=400, durations=[2, 4, 7], persistence=0.9)
    (whole, start), (sliding, _) = swept(instance, 0), swept(instance, 0)
    whole.guide = sliding.guide = starting_rule(instance.model)
    for _ in range(10):
        whole.make_room()
        whole.sweep(start)
    slide = Slide(sliding)
    count = 10 * instance.horizon // (slide.width + 1)
    for number in range(count):
        sliding.make_room()
        sliding.sweep(start, window=slide.window(number / count))
    assert whole.bound(start) < sliding.bound(start) < no_hold_cost(instance)


@pytest.mark.parametrize(
    "change", [{"ground_cost": 0}, {"capacity": Capacity([6], [[1]])}], ids=range(2)
)
def test_a_policy_that_meets_the_bound_closes_the_gap(change, monkeypatch):
    monkeypatch.setattr(OptimalPolicy, "search", lambda *_: False)
    instance = dataclasses.replace(generate_instance(3, flights=200, periods=30, load=1), **change)
    solution = oracle.solve(instance, "optimal", time_limit=60)
    assert solution.details["closed"] and solution.cost == oracle.perfect_foresight(instance)


def test_policies_may_be_asked_from_several_threads_about_any_periods():
    day = generate_instance(0, flights=120, periods=20, load=1, max_hold=4, ground_cost=[1, 2])
    greedy = GreedyPolicy.from_cuts(day, swept(day, 20)[0].cuts)
    rate, seen = RatePolicy(day, starting_rule(day.model)), []
    simulate(day, lambda states: seen.append(states.rows) or rate.holds(states), episodes=20)
    rows = np.random.default_rng(0).permutation(np.vstack(seen))
    for policy in (greedy, rate, greedy.guided_by(rate)):
        alone = np.vstack([policy.holds(States.from_rows(day, row)) for row in rows[:100]])
        with ThreadPoolExecutor(6) as pool:
            answers = list(pool.map(policy.holds, [States.from_rows(day, rows)] * 12))
        assert alone.any() and all(np.array_equal(holds[:100], alone) for holds in answers)


def test_a_guided_policy_stays_near_its_guide_beats_it_and_is_saved_whole(tmp_path):
    day = generate_instance(0, flights=120, periods=20, load=1, max_hold=4, ground_cost=[1, 2])
    greedy = GreedyPolicy.from_cuts(day, swept(day, 20)[0].cuts)
    rate, apart = RatePolicy(day, starting_rule(day.model)), []
    guided = greedy.guided_by(rate)
    oracle.save_solution(oracle.Solution(policy=guided, cost=0.0), tmp_path / "a")
    loaded = oracle.load_solution(tmp_path / "a").policy

    def watched(states):
        apart.append(abs(loaded.holds(states) - rate.holds(states)).max())
        return loaded.holds(states)

    costs = [simulate(day, each, episodes=300).cost.mean() for each in (watched, guided, rate)]
    assert max(apart) == 1 and costs[0] == costs[1] < costs[2]


def test_a_policy_of_cuts_breaks_ties_alike_on_every_cpu():
    """Fusing or reordering is what differs between CPUs, and numba allows it by a flag alone."""
    kernels = [item for item in vars(dive).values() if hasattr(item, "targetoptions")]
    assert len(kernels) > 7 and not any(kernel.targetoptions["fastmath"] for kernel in kernels)


def test_the_greedy_policy_is_saved_whole(tmp_path):
    sfo = load_instance("sfo")
    policy = GreedyPolicy.from_cuts(sfo, swept(sfo, 300)[0].cuts)
    cost = oracle.evaluate(sfo, policy).cost
    oracle.save_solution(oracle.Solution(policy=policy, cost=cost), tmp_path / "a")
    assert (
        oracle.evaluate(sfo, oracle.load_solution(tmp_path / "a").policy).cost
        == cost
        < 1.02 * SFO_OPTIMUM
    )


@pytest.mark.parametrize("method", ["optimal", "lgf", "rate:steps=20"])
def test_solutions_cross_process_boundaries(method, monkeypatch):
    monkeypatch.setattr("oracle.paper.method.STEPS_BEFORE_CUTS", 0)
    solution = pickle.loads(pickle.dumps(oracle.solve("case6", method)))
    assert oracle.evaluate(load_instance("case6"), solution.policy).cost == pytest.approx(
        solution.cost
    )


def test_an_unpickled_policy_can_grow_its_table():
    sfo = load_instance("sfo")
    policy = pickle.loads(pickle.dumps(oracle.solve(sfo, "lgf-h2").policy, protocol=5))
    start, known = States.initial(sfo), len(policy.table.arrays.values)
    policy.table.reserve(known, Budget())
    assert policy.action_cost(start, start.ready) > policy.cost_to_go(start)


@pytest.mark.parametrize("rules", [{}, {"max_hold": 2, "air_cost": [2, 5], "ground_cost": [1, 2]}])
@pytest.mark.parametrize("sweeps", [0, 3, 100])
def test_taking_out_luck_keeps_the_mean_whatever_the_cuts(rules, sweeps):
    instance = dataclasses.replace(load_instance("case4"), **rules)
    policy = RatePolicy(instance, starting_rule(instance.model))
    paths, chances = map(np.array, zip(*all_paths(to_document(instance)), strict=True))
    costs = controlled_costs(swept(instance, sweeps)[0], policy)(paths.astype(np.int32))
    plain = simulate(instance, policy, paths=paths).cost
    assert chances @ costs == pytest.approx(chances @ plain)
    assert chances @ costs**2 < chances @ plain**2


def test_intervals_without_luck_are_tight_and_cover():
    sfo = load_instance("sfo")
    policy = RatePolicy(sfo, starting_rule(sfo.model))
    path_costs, cost = (
        controlled_costs(swept(sfo, 100)[0], policy),
        oracle.evaluate(sfo, policy).cost,
    )
    runs = [estimate(sfo, path_costs, Budget(600), seed, 1, controlled=True) for seed in range(20)]
    assert sum(abs(mean - cost) <= ci95 for mean, ci95, _ in runs) >= 17
    assert runs[0][1] < half_width(simulate(sfo, policy, episodes=runs[0][2]).cost) / 4


@pytest.mark.parametrize("seed", range(120))
def test_prices_far_apart_prove_nothing_false(seed):
    document = random_instance(seed, **LARGER)[0] | {"costs": {"ground": 0.01, "air": 1e9}}
    instance = from_document(document)
    optimum = oracle.solve(instance, "exact", prune=False).cost
    assert oracle.solve(instance, "optimal").cost == pytest.approx(optimum, rel=1e-10)
    relaxation, start = swept(instance, 20)
    assert relaxation.bound(start) <= optimum


def test_a_bound_above_a_cost_is_an_error(monkeypatch):
    monkeypatch.setattr(Relaxation, "bound", lambda *_: 1e6)
    with pytest.raises(Contradiction):
        oracle.solve("case4", "optimal")


def test_a_gap_stops_the_run_and_the_history_ends_with_the_answer():
    instance = generate_instance(1, flights=300, periods=50, load=1, persistence=0.9)
    solution = oracle.solve(instance, "optimal", time_limit=3600, gap=15)
    assert 1 < (solution.cost + solution.ci95) / solution.lower_bound <= 1.15
    history = solution.details["history"]
    for key in ("seconds", "lower_bound"):
        assert [point[key] for point in history] == sorted(point[key] for point in history)
    assert (history[-1]["cost"], history[-1]["lower_bound"]) == (
        solution.cost,
        solution.lower_bound,
    )
    assert history[0]["lower_bound"] < solution.lower_bound


def test_the_estimate_that_meets_a_gap_is_not_the_one_reported(monkeypatch):
    instance = generate_instance(1, flights=300, periods=50, load=1, persistence=0.9)
    run = Run(instance, Budget(gap=10), 1, 0)
    run.cut_bound = bound = 2 * run.foresight
    costs = iter([1.09, 1.01, 1.2])

    def costed(*_):
        cost = bound * next(costs)
        return oracle.Solution(policy=run.upper.best, cost=cost, kind="estimate", ci95=bound / 200)

    monkeypatch.setattr(Incumbent, "costed", costed)
    run.try_to_stop_at_gap()
    assert run.answer is None  # within the gap, but a second estimate might well not be
    run.try_to_stop_at_gap()
    assert run.answer.cost == 1.2 * bound


def test_ctrl_c_returns_the_best_so_far(tmp_path):
    code, progress, out = interrupt_at_first_progress(tmp_path, "optimal", "(estimate)")
    solution = json.loads(out)
    assert code == 0 and "(proven)" in progress and solution["details"]["interrupted"]
    assert 0 < solution["lower_bound"] < solution["cost"] + 2 * solution["ci95"]


def test_a_state_off_the_path_obeys_the_budget():
    instance = generate_instance(0, flights=400, periods=60, load=1.1)
    with pytest.raises(BudgetExceeded, match="off the policy's own path"):
        OptimalPolicy(instance, Budget(0.05)).holds(States.initial(instance))


def test_the_greedy_policy_takes_the_lead_only_if_clearly_better(monkeypatch):
    sfo = load_instance("sfo")
    relaxation = swept(sfo, 10)[0]
    greedy, rate = GreedyPolicy.from_cuts(sfo, relaxation.cuts), oracle.solve(sfo, "rate:steps=1")

    def leader(first, second, gain):
        def costs(_, policy):
            return lambda paths: np.resize([gain - 1, gain + 1], len(paths)) * (policy is first)

        monkeypatch.setattr("oracle.optimal.incumbent.controlled_costs", costs)
        incumbent = Incumbent(sfo, relaxation, first, 1, 0)
        incumbent.offer(second, 0, doubted=second is greedy)
        return incumbent.best

    assert leader(rate.policy, greedy, 2.0) is greedy
    assert leader(rate.policy, greedy, 0.1) is rate.policy
    assert leader(greedy, rate.policy, 0.1) is rate.policy
