import gymnasium
import numpy as np
import pytest

import oracle
from ghp_env import BudgetExceeded, InputError, States, generate_instance, load_instance, replay
from ghp_env.core.orders import LGF, RBS
from oracle.budget import Budget
from oracle.evaluation.exact import carry_forward
from oracle.paper import recursion
from reference import expected_cost, path_cost
from support import ENV, certain_weather, random_instance, ruled_instance

COLUMNS = (["exact"], ["lgf", "lgf-h1", "lgf-h2"], ["rbs"], ["rbs-h1"], ["rbs-h2"], ["no-hold"])
REFERENCE = {
    "toy": (1.97, 1.97, 1.97, 1.97, 1.97, 3.57),
    "case1": (11.697024, 11.697024, 11.697024, 11.697024, 11.697024, 24.119808),
    "case2": (6.222976, 6.598784, 6.222976, 6.222976, 6.222976, 6.671616),
    "case3": (4.714688, 4.714688, 6.076160, 6.076160, 7.034688, 7.034688),
    "case4": (6.047168, 6.047168, 8.047488, 8.442816, 8.728512, 8.728512),
    "case5": (4.947776, 6.515136, 4.947776, 4.947776, 4.947776, 6.515136),
    "case6": (4.838848, 4.911168, 4.858048, 4.911168, 4.911168, 4.911168),
}
PAPER_METHODS = [method for column in COLUMNS for method in column]


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    for methods, value in zip(COLUMNS, REFERENCE[name], strict=True):
        for method in methods:
            solution = oracle.solve(name, method)
            assert solution.cost == pytest.approx(value, abs=1e-9), method
            assert solution.lower_bound == (solution.cost if method == "exact" else None)


@pytest.mark.parametrize(
    ("method", "cost", "states"),
    [
        ("lgf-h2", 26.433572455, 24_703),
        ("rbs-h2", 25.874216641, 69_175),
        ("no-hold", 32.347552616, None),
    ],
)
def test_sfo(method, cost, states):
    assert oracle.solve("sfo", method).cost == pytest.approx(cost, abs=1e-9)
    assert states in (None, oracle.solve("sfo", method, prune=False).states)


@pytest.mark.parametrize("seed", range(21, 120))  # 20 takes long to enumerate
def test_agreement_with_the_per_flight_enumeration(seed):
    document, instance = random_instance(seed)
    for method in PAPER_METHODS:
        solution = oracle.solve(instance, method)
        assert solution.cost == pytest.approx(expected_cost(document, method), abs=1e-8), method
        assert oracle.evaluate(instance, solution.policy).cost == pytest.approx(solution.cost)
    weighted = oracle.solve(instance, "weighted-h1:weight=1.5")
    assert weighted.cost == pytest.approx(expected_cost(document, "weighted-h1", 1.5), abs=1e-8)


@pytest.mark.parametrize("seed", range(18))
def test_the_kernels_agree_with_the_plain_recursion(seed):
    paper = [load_instance(name) for name in REFERENCE][seed : seed + 1]
    walks = {"exact": ("every", RBS), "no-hold": ("none", RBS)}
    for name, weight in {"lgf": LGF, "rbs": RBS, "weighted": 1.0}.items():
        walks |= {name: ("ordered", weight)} | {f"{name}-{h}": (h, weight) for h in ("h1", "h2")}
    for instance in (*paper, random_instance(seed)[1], ruled_instance(seed)[1]):
        for method, walk in walks.items():
            plain = recursion.expected_cost(instance, *walk)
            for prune in (False, True):
                found = oracle.solve(instance, method, prune=prune).cost
                assert found == pytest.approx(plain, abs=1e-9), method


def test_the_weighted_order_spans_rbs_and_lgf():
    assert oracle.solve("sfo", "weighted-h2", weight=0).cost == oracle.solve("sfo", "rbs-h2").cost
    assert oracle.solve("sfo", "weighted-h2", weight=1e6).cost == oracle.solve("sfo", "lgf-h2").cost


def test_a_policy_acts_in_the_env():
    policy, envs = oracle.solve("sfo", "rbs-h2").policy, gymnasium.make_vec(ENV, 4000)
    observations, total = envs.reset(seed=0)[0], 0
    for _ in range(28):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        total -= rewards
    assert total.mean() == pytest.approx(25.874, abs=4 * total.std() / 4000**0.5)
    assert policy.predict(observations[0])[0] in envs.single_action_space


def test_action_costs_on_the_toy():
    toy = load_instance("toy")
    costs = oracle.solve(toy, "exact").policy.action_cost(States.initial(toy, 2), [[0], [1]])
    assert costs == pytest.approx([3.57, 1.97])


@pytest.mark.parametrize("seed", range(20))
def test_losses_by_decision_add_up_off_the_policys_own_path(seed):
    instance = random_instance(seed)[1]
    best, other = oracle.solve(instance, "exact"), oracle.solve(instance, "no-hold")
    loss = sum(
        visit.chances
        @ (
            best.policy.action_cost(visit.states, visit.holds)
            - best.policy.cost_to_go(visit.states)
        )
        for visit in carry_forward(instance, other.policy, Budget())
        if visit.states.period[0] < instance.horizon
    )
    assert loss == pytest.approx(other.cost - best.cost)


@pytest.mark.parametrize("seed", range(20))
def test_paths_that_the_chain_calls_impossible(seed):
    document, instance = random_instance(seed)
    path = np.random.default_rng(seed).integers(instance.capacity.states, size=instance.horizon + 1)
    trace = replay(instance, oracle.solve(instance, "lgf-h1").policy, path)
    left = [None if period < 0 else period for period in trace.departures[0]]
    assert trace.cost[0] == pytest.approx(path_cost(document, path, left)[0])


@pytest.mark.parametrize(
    "row", [[0, 0, 5, 1, 0], [0, 2, 0, 1, 0], [3, 0, 0, 0, 0], [1, 0, 1, 1, 0], [0, 0]]
)
def test_a_state_beyond_the_table_raises(row):
    with pytest.raises(InputError):
        States.from_rows(load_instance("toy"), row)


def test_long_horizons_and_large_counts():
    long = certain_weather(70_000, 0, (69_990, 1), (0, 2, True))
    assert oracle.solve(long, "exact").cost == 3 * 69_999 + 10
    crowd = certain_weather(2, 100, *[(0, 1)] * 70_000)
    assert oracle.solve(crowd, "no-hold").cost == 3 * (69_900 + 69_800)
    assert oracle.solve(certain_weather(2, 100, *[(0, 1)] * 300), "lgf-h2").cost == 300


@pytest.mark.parametrize(
    ("limit", "flag"),
    [({"time_limit": 0.2}, "--time-limit"), ({"memory_limit": 0.002}, "--memory-limit")],
)
def test_limits_are_obeyed(limit, flag):
    with pytest.raises(BudgetExceeded, match=f"{flag}.*try the method"):
        oracle.solve(generate_instance(0, flights=400, periods=60, load=1.1), "exact", **limit)


def test_a_random_policy_has_no_exact_cost():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="no exact cost"):
        oracle.evaluate(load_instance("sfo"), lambda states: rng.integers(states.ready + 1))
