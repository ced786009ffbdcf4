import numpy as np
import pytest

import oracle
from ghp_env import InputError, Policy, as_policy, load_instance, replay, sample_paths, simulate
from ghp_env.states import distinct_rows
from reference import all_paths, path_cost
from support import certain_weather, hold_in_bad_weather, hold_nothing, random_instance

SFO = load_instance("sfo")


class HoldAfterBadWeather(Policy):
    memory_size = 1

    def holds(self, states):
        holds = states.ready * (states.memory > 0)
        states.memory[:, 0] = states.weather == 0
        return holds


@pytest.mark.parametrize("seed", range(40))
def test_simulation_replay_and_exact_evaluation_match_the_reference(seed):
    document, instance = random_instance(seed)
    paths, chances = zip(*all_paths(document), strict=True)
    for policy in (
        hold_in_bad_weather,
        HoldAfterBadWeather(instance),
        oracle.solve(instance, "rbs").policy,
    ):
        trace, outcomes = replay(instance, policy, paths), simulate(instance, policy, paths=paths)
        left = [
            [None if period < 0 else period for period in row] for row in trace.departures.tolist()
        ]
        costs, unlanded = np.transpose(
            [path_cost(document, *pair) for pair in zip(paths, left, strict=True)]
        )
        assert trace.cost == pytest.approx(costs) and outcomes.cost == pytest.approx(costs)
        assert np.array_equal(outcomes.unlanded, unlanded)
        assert np.array_equal(trace.air_queue.sum(axis=1), outcomes.air_delay)
        exact = oracle.evaluate(instance, policy)
        assert (exact.cost, exact.unlanded) == pytest.approx((costs @ chances, unlanded @ chances))


def test_equity_and_first_scheduled_first_out():
    instance = certain_weather(6, 9, (1, 1), (0, 1), (0, 2))

    def policy(states):
        return np.tile(
            [2, 0] if states.period[0] < 2 else [states.period[0] == 2, 0], (len(states), 1)
        )

    assert replay(instance, policy, [[0] * 7]).departures.tolist() == [[3, 2, 0]]
    outcomes = simulate(instance, policy, episodes=2)
    assert outcomes.longest_hold.tolist() == [2, 2] and outcomes.delay_by_duration == {1: 2, 2: 0}


def test_sharing_states_between_episodes_changes_nothing():
    policy = oracle.solve(SFO, "lgf-h2").policy
    shared = simulate(SFO, policy, episodes=12_000, seed=4)
    plain = simulate(SFO, policy.holds, paths=sample_paths(SFO, 12_000, seed=4))
    for name, value in vars(shared).items():
        assert np.array_equal(value, getattr(plain, name)), name


def test_a_policy_cannot_change_the_state():
    def vandal(states):
        states.rows[:] = 0
        return states.ready

    assert np.array_equal(
        simulate(SFO, vandal, episodes=9).cost, simulate(SFO, hold_nothing, episodes=9).cost
    )


@pytest.mark.parametrize(
    "answer",
    [lambda s: 0, lambda s: s.ready - 1, lambda s: s.ready / 2, lambda s: s.ready * np.nan],
)
def test_nonsense_holds_are_refused(answer):
    with pytest.raises(InputError, match="the policy returned"):
        simulate(SFO, answer, episodes=2)


def test_predict_gets_masks_and_its_recurrent_state():
    class Counter:
        def predict(self, observations, state=None, action_masks=None):
            state = 0 if state is None else state + 1
            return (action_masks.sum(axis=1) - 1) * (state == 0), state

    policy = as_policy(Counter(), SFO, "lgf")
    assert simulate(SFO, policy, episodes=11_000).ground_delay.tolist() == [6] * 11_000
    assert not policy.deterministic


def test_predict_carries_a_policys_memory():
    instance = load_instance("case6")
    policy = HoldAfterBadWeather(instance)
    through_predict = type("Wrapped", (), {"predict": staticmethod(policy.predict)})()
    assert np.array_equal(simulate(instance, policy).cost, simulate(instance, through_predict).cost)


@pytest.mark.parametrize("count", [0, 1, 500])
def test_distinct_rows_are_numpys(count):
    rows = np.random.default_rng(count).integers(3, size=(count, 4), dtype=np.int32)
    expected = np.unique(rows, True, True, True, axis=0)[1:]
    assert [a.tolist() for a in distinct_rows(rows)] == [a.ravel().tolist() for a in expected]
