import copy
import dataclasses
import itertools

import gymnasium
import numpy as np
import pytest

import oracle
from ghp_env import Capacity, Flight, InputError, Instance, RecordedPaths, load_instance, replay
from ghp_env.frozen.cost_ahead import fill_outlooks, new_workspace
from ghp_env.frozen.stack import stack_of
from support import ENV, certain_weather, midday, random_instance, ruled_instance

FAMILY, COMPACT = "ghp_env:GroundHoldingFamily-v1", "ghp_env:GroundHoldingCompact-v0"

# More airport states than one set of lanes has, out of order, and flights that cannot arrive.
SIX_STATES = Instance(
    horizon=4,
    capacity=Capacity([2, 0, 9, 1, 3, 1], np.random.default_rng(0).dirichlet(np.ones(6), 6), 3),
    flights=[Flight(n % 3, 1 + n % 5, n == 7) for n in range(14)],
    ground_cost=[1, 3],
    air_cost=[2, 7],
)
SMALL = [
    SIX_STATES,
    *(random_instance(seed)[1] for seed in range(3)),
    *(ruled_instance(seed)[1] for seed in range(8)),
    *(midday(seed)[2].rest for seed in range(4)),
]


def every_path(instance):
    states, periods = range(instance.capacity.states), np.arange(instance.horizon)
    later = itertools.product(states, repeat=instance.horizon)
    paths = np.array([(instance.capacity.initial_state, *path) for path in later], np.int32)
    chances = instance.model.transition[periods, paths[:, :-1], paths[:, 1:]].prod(axis=1)
    return paths[chances > 0], chances[chances > 0]


def arbitrary(envs, seed):
    """A policy that reads all of its observation, to no purpose."""
    space, size = envs.single_action_space, envs.single_observation_space.shape[0]
    weights = np.random.default_rng(seed).normal(0, 9, (size, *(space.shape or (1,))))

    def act(observations):
        waves = np.sin(seed + np.round(observations @ weights, 3))
        if isinstance(space, gymnasium.spaces.Box):
            return waves.astype(np.float32)
        counts = space.nvec if space.shape else space.n
        return (0.499 * (waves + 1) * counts).astype(int).reshape(-1, *space.shape)

    return act


def episodes(envs, act, **reset):
    """[period, copy]: the rewards and the true costs."""
    observations, ended, steps = envs.reset(seed=0, **reset)[0], [False], []
    while not ended[0]:
        observations, rewards, ended, _, info = envs.step(act(observations))
        steps.append((rewards, info.get("cost", -rewards)))
    return np.array(steps).transpose(1, 0, 2)


def along(paths, env_id, **options):
    envs = gymnasium.make_vec(env_id, len(paths), **options)
    envs._pin(None).play(paths)
    return envs


def expected_cost_of_action_zero(instance, paths, chances):
    envs = along(paths, FAMILY, instance=instance)
    return episodes(envs, lambda seen: np.zeros((len(seen), 32)))[1].sum(axis=0) @ chances


@pytest.mark.parametrize("instance", SMALL, ids=range(len(SMALL)))
def test_the_expected_return_is_one_falling_line_of_the_expected_cost(instance):
    (paths, chances), points = every_path(instance), []
    forms = [(ENV, {"action": action}) for action in ("groups", "lgf", "rbs", "rate")]
    for seed, (env_id, options) in enumerate([*forms, (COMPACT, {}), (FAMILY, {})]):
        envs = along(paths, env_id, instance=instance, reward="shaped", **options)
        rewards, costs = episodes(envs, arbitrary(envs, seed))
        points.append((rewards.sum(axis=0) @ chances, costs.sum(axis=0) @ chances))
        raw = along(paths, env_id, instance=instance, reward="cost", **options)
        assert np.array_equal(costs, episodes(raw, arbitrary(raw, seed))[1])
        # Paths that agree so far have had the same rewards.
        for period in range(instance.horizon):
            _, first, kind = np.unique(paths[:, : period + 2], True, True, axis=0)
            assert np.array_equal(rewards[period], rewards[period, first[kind.ravel()]])
    returns, costs = np.array(points).T
    savings = expected_cost_of_action_zero(instance, paths, chances) - costs
    scale = envs._pin(None).shape_rewards._shaper.scales[0]
    assert scale > 0 and returns == pytest.approx(scale * savings, abs=1e-9)


def test_on_paths_of_ones_own_the_line_holds_for_each_path():
    """They need not follow the chain, so no expectation by the chain may be taken."""
    random, instance = np.random.default_rng(0), load_instance("case4")
    paths = RecordedPaths(*(random.integers(top, size=(9, 7)) for top in (2, 4)))
    envs = gymnasium.make_vec(ENV, 9, instance=instance, paths=paths, reward="shaped")
    chosen = {"options": {"path": range(9)}}
    one, other = (episodes(envs, arbitrary(envs, s), **chosen).sum(axis=1) for s in range(2))
    more_return, more_cost = one - other
    assert more_cost.any()
    assert more_return == pytest.approx(
        -envs._pin(None).shape_rewards._shaper.scales[0] * more_cost
    )
    unheld = episodes(envs, lambda seen: np.zeros((9, 3)), **chosen)[1].sum(axis=0)
    assert unheld == pytest.approx(replay(instance, lambda s: 0 * s.ready, paths).cost)


def test_a_drawn_instance_is_rewarded_as_the_same_one_given():
    drawn = gymnasium.make(COMPACT, family="morning", rules="all")
    for seed in range(3):
        seen, random = drawn.reset(seed=seed)[0], np.random.default_rng(seed)
        given = gymnasium.make(COMPACT, instance=drawn.unwrapped.instance)
        assert np.allclose(seen, given.reset(seed=seed)[0], atol=1e-5)
        for action in random.uniform(-1, 1, (48, 5)).astype("f"):
            one, other = drawn.step(action), given.step(action)
            assert np.allclose(one[0], other[0], atol=1e-5) and one[2:] == other[2:]
            assert one[1] == pytest.approx(other[1], abs=1e-4)


def test_a_release_is_billed_when_it_is_made():
    """One flight can land a period. The second one circles, three periods after it has left."""
    env = gymnasium.make(ENV, instance=certain_weather(6, 1, (0, 3), (0, 3)), reward="shaped")
    env.reset(seed=0)
    steps = [env.step([0]) for _ in range(6)]
    assert [step[4]["cost"] for step in steps] == [0, 0, 3, 0, 0, 0]
    scale = 30 / (3 * (1 + 0.1 * 2))
    assert [step[1] for step in steps] == pytest.approx([scale * (1 - 3), 0, 0, 0, 0, 0], abs=1e-4)


def test_the_estimate_knows_the_longest_hold_and_both_price_lists():
    """In certain weather, with one duration, the first step's reward is all there is."""
    plain = certain_weather(14, 1, *[(0, 2)] * 7)
    for rules in ({"max_hold": 3}, {"ground_cost": [1, 1, 2]}, {"max_hold": 3, "air_cost": [3, 8]}):
        instance = dataclasses.replace(plain, **rules)
        env = gymnasium.make(ENV, instance=instance, action="rate", reward="shaped")
        env.reset(seed=0)
        first, *later = (env.step([entry])[1] for entry in [-1] + [0] * 13)
        assert first < -1 and later == pytest.approx([0] * 13, abs=1e-4)


def test_most_of_the_luck_is_gone_and_the_untrained_agent_earns_nothing():
    envs = gymnasium.make_vec(COMPACT, 64, instance="mornings-2h-validation-01")
    assert not episodes(envs, lambda seen: np.zeros((64, 5)))[0].round(9).any()
    returns, costs = episodes(envs, lambda seen: np.full((64, 5), 0.3)).sum(axis=1)
    assert returns.std() < costs.std() * envs._pin(None).shape_rewards._shaper.scales[0] / 5


def test_rewards_do_not_depend_on_the_unit_of_cost():
    case = load_instance("case4")
    dear = dataclasses.replace(
        case, ground_cost=1e6 * case.ground_cost, air_cost=1e6 * case.air_cost
    )
    free = dataclasses.replace(case, ground_cost=0, air_cost=0)
    envs = [gymnasium.make_vec(ENV, 4, instance=i, reward="shaped") for i in (case, dear, free)]
    own, scaled, none = (episodes(each, arbitrary(each, 0))[0] for each in envs)
    assert own.any() and np.allclose(own, scaled, atol=1e-4) and not none.any()


def test_a_copy_goes_on_alike_and_measure_gives_true_costs():
    env = gymnasium.make(COMPACT, family="morning")
    env.reset(seed=0)
    action = np.full(5, -0.3, "f")
    for _ in range(9):
        env.step(action)
    twin = copy.deepcopy(env)
    options = {"instance": "case4", "episodes": 9, "against": None}
    shaped = oracle.measure(lambda _: action, env, **options)
    raw = oracle.measure(lambda _: action, gymnasium.make(COMPACT, reward="cost"), **options)
    assert np.array_equal(shaped.costs, raw.costs)
    np.testing.assert_equal(*([each.step(action) for _ in range(9)] for each in (env, twin)))


@pytest.mark.parametrize("env_id", [ENV, FAMILY])
def test_an_unknown_reward_is_named(env_id):
    with pytest.raises(InputError, match="Did you mean 'shaped'"):
        gymnasium.make(env_id, reward="shape")


@pytest.mark.parametrize("states", [3, 6])
def test_outlooks_keep_their_distance_from_the_mean_of_the_total_capacity(states):
    chain = Capacity(
        np.arange(states) ** 2, np.random.default_rng(1).dirichlet([9] * states, states)
    )
    instance = Instance(horizon=4, capacity=chain, flights=[Flight(0, 1)] * 30)
    stack = stack_of(instance)[0]
    fill_outlooks(tuple(stack), 0, 0, tuple(work := new_workspace(stack)))
    for start in range(states):
        own = dataclasses.replace(chain, initial_state=start)
        paths, chances = every_path(dataclasses.replace(instance, capacity=own))
        totals = (paths[:, 1:] ** 2).cumsum(axis=1)
        mean = chances @ totals
        spread = np.sqrt(chances @ (totals - mean) ** 2)
        low, high = work.outlooks[start // 4, :4, 4 * (start % 4) :].T[1:3].cumsum(axis=1)
        assert np.allclose([low, high], [mean - 0.35 * spread, mean + 0.35 * spread], atol=1e-3)
