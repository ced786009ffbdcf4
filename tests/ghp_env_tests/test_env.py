import copy
import functools
import importlib
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ghp_env
from ghp_env import GroundHoldingEnv, InputError, generate_instance, load_instance, sample_paths
from ghp_env.engine.actions import ACTIONS
from ghp_env.engine.fixed import _MANY_STEPS
from ghp_env.engine.observations import ObservationSpace
from support import ENV, certain_weather, random_instance

every_action = pytest.mark.parametrize("action", ACTIONS)


def rewards(instance, actions, action="groups"):
    env = GroundHoldingEnv(instance, action)
    env.reset(seed=0)
    steps = [env.step(chosen) for chosen in actions]
    assert [step[2] for step in steps] == [False] * (instance.horizon - 1) + [True]
    return [step[1] for step in steps]


@every_action
@pytest.mark.parametrize(
    "instance", ["toy", "sfo", certain_weather(2, 0, (0, 5, True))], ids=range(3)
)
def test_the_checkers_pass_without_a_warning(instance, action):
    baselines = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(ENV, instance=instance, action=action).unwrapped)
        baselines.check_env(gymnasium.make(ENV, instance=instance, action=action))


def test_hand_worked_edge_cases():
    assert rewards(certain_weather(2, 1), [[0], [0]]) == [0, 0]
    assert rewards(certain_weather(3, 0, (0, 1), (0, 1)), [[1], [0], [0]]) == [-4, -6, -6]
    assert rewards(certain_weather(2, 0, (0, 2)), [[0], [0]]) == [0, -3]
    assert rewards(certain_weather(2, 0, (0, 2)), [[1], [0]]) == [-1, 0]  # pushed past the horizon
    assert rewards(certain_weather(2, [9, 0, 2], (0, 1, True), (0, 1)), [[1], [0]]) == [-4, 0]


def test_the_orders_hold_different_flights():
    instance = certain_weather(5, [0, 0, 0, 1, 1, 1], (0, 1), (0, 3))
    assert rewards(instance, [1, 1, 0, 0, 0], "lgf") == [-1, -1, -3, 0, 0]
    assert rewards(instance, [1, 1, 0, 0, 0], "rbs") == [-4, -4, 0, 0, 0]


def test_rate_actions_aim_at_their_target():
    instance = certain_weather(3, 2, *[(0, 1)] * 5)
    assert rewards(instance, [[0]] * 3, "rate") == [-3, -1, 0]
    assert rewards(instance, [[1]] * 3, "rate") == [-9, -3, 0]
    assert rewards(instance, [[-1]] * 3, "rate") == [-5, -5, -5]


@every_action
def test_observations_are_in_the_space_and_hold_the_state(action):
    for instance in [load_instance("sfo"), *(random_instance(seed)[1] for seed in range(25))]:
        env, codec = GroundHoldingEnv(instance, action), ObservationSpace(instance)
        env.action_space.seed(0)
        samples = [env.action_space.sample() for _ in range(50)]
        extremes = [np.min(samples, axis=0), np.max(samples, axis=0)]
        for plan in (samples, extremes[:1], extremes[1:], extremes[1:] * 3 + extremes[:1]):
            env.reset(seed=1)
            for period in range(instance.horizon):
                observation = env.step(plan[period % len(plan)])[0]
                assert observation in env.observation_space
                assert np.array_equal(codec.decode(observation), env.states().rows)


@pytest.mark.parametrize(
    ("action", "wrong"),
    [
        ("groups", [-1]),
        ("groups", [2]),
        ("groups", [0, 0]),
        ("lgf", 0.5),
        ("rbs", 2),
        ("rate", [np.nan]),
        ("rate", "x"),
    ],
)
def test_an_action_outside_the_space_raises_and_changes_nothing(action, wrong):
    env = GroundHoldingEnv("toy", action)
    env.reset(seed=0)
    with pytest.raises(InputError, match="outside"):
        env.step(wrong)
    assert env.states().period[0] == 0


def test_misuse_is_refused():
    with pytest.raises(TypeError, match="instanse"):
        gymnasium.make(ENV, instanse="toy")
    env = GroundHoldingEnv("toy")
    env.reset()
    env.step([0])
    env.step([0])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0])


def test_masks_are_flat_and_masked_actions_hold_all():
    instance = certain_weather(4, 1, (0, 1), (1, 1), (1, 2))
    for action, mask in {"groups": [1, 1, 0, 1, 0], "lgf": [1, 1, 0, 0]}.items():
        env = GroundHoldingEnv(instance, action)
        env.reset()
        assert env.action_masks().dtype == bool and env.action_masks().tolist() == mask
    assert rewards(instance, [[2, 1]] * 4) == rewards(instance, [3] * 4, "rbs") == [-1, -3, -3, -3]


def test_results_are_never_reused():
    env = GroundHoldingEnv("sfo", "lgf")
    first, first_info = env.reset(seed=0)
    second, *_, second_info = env.step(0)
    kept = first.copy(), second.copy()
    env.step(1)
    assert env.reset()[1] is not first_info is not second_info
    assert np.array_equal((first, second), kept)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(duplicate):
    env = gymnasium.make(ENV, action="rbs")
    env.reset(seed=5)
    for _ in range(9):
        env.step(2)
    twin = duplicate(env)
    for _ in range(60):
        ours, theirs = env.step(1), twin.step(1)
        assert np.array_equal(ours[0], theirs[0]) and ours[1:] == theirs[1:]
        if ours[2]:
            env.reset()
            twin.reset()


@every_action
@pytest.mark.parametrize("recorded", [False, True])
def test_the_vector_env_equals_scalar_envs(action, recorded):
    instance = generate_instance(0, flights=25, periods=4, durations=[1, 2, 4], exempt_share=0.2)
    paths = (
        np.random.default_rng(0).integers(3, size=(5, instance.horizon + 1)) if recorded else None
    )
    make = functools.partial(
        gymnasium.make_vec, ENV, 17, instance=instance, action=action, paths=paths
    )
    native, looped = make(), make(vectorization_mode="sync")
    assert isinstance(native, ghp_env.GroundHoldingVectorEnv)
    assert native.metadata["autoreset_mode"] == gymnasium.vector.AutoresetMode.NEXT_STEP
    native.action_space.seed(0)
    for seed, steps in [(3, 30), (None, 12), (8, 9)]:
        assert np.array_equal(native.reset(seed=seed)[0], looped.reset(seed=seed)[0])
        for _ in range(steps):
            actions = native.action_space.sample()
            for ours, theirs in zip(native.step(actions), looped.step(actions), strict=True):
                assert np.array_equal(ours, theirs)
            assert np.array_equal(native.action_masks(), looped.call("action_masks"))


def test_rewards_sum_to_minus_the_simulated_cost():
    instance = load_instance("sfo")
    paths = sample_paths(instance, 4)
    envs = gymnasium.make_vec(ENV, 4, action="lgf", paths=paths)
    envs.reset(options={"path": range(4)})
    total = sum(envs.step([1] * 4)[1] for _ in range(instance.horizon))
    policy = ghp_env.as_policy(lambda observation: 1, instance, "lgf")
    assert np.array_equal(-total, ghp_env.simulate(instance, policy, paths=paths).cost)


def test_training_weather_is_not_evaluation_weather():
    env = GroundHoldingEnv("sfo", "lgf")
    env.reset(seed=0)
    path = [0] + [env.step(0)[0][1:4].argmax() for _ in range(28)]
    assert path not in sample_paths(env.instance, 1000, seed=0).tolist()


def test_spawned_baselines_workers_know_the_env_its_masks_and_its_last_observation():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    make = functools.partial(gymnasium.make, ENV, instance="toy", action="lgf")
    envs = vec_env.SubprocVecEnv([make], start_method="spawn")
    try:
        envs.reset()
        assert envs.env_method("action_masks")[0].tolist() == [True, True]
        envs.step([0])
        observation, _, done, info = envs.step([0])
        assert done[0] and observation[0, 0] == 0 and info[0]["terminal_observation"][0] == 1
    finally:
        envs.close()


def test_importing_again_is_harmless():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        importlib.reload(ghp_env)
    assert gymnasium.spec("GroundHolding-v0").entry_point == "ghp_env:GroundHoldingEnv"


def test_rendering_shows_the_state():
    text, picture = (
        GroundHoldingEnv("sfo", "lgf", render_mode=mode) for mode in ("ansi", "rgb_array")
    )
    for env in (text, picture):
        env.reset(seed=0)
    assert "period 0 of 28" in text.render() and "17:2" in text.render()
    before = picture.render()
    picture.step(0)
    assert before.shape == (400, 640, 3) and not np.array_equal(before, picture.render())


@pytest.mark.parametrize("mode", gymnasium.vector.AutoresetMode)
@pytest.mark.parametrize("recorded", [False, True])
def test_partial_resets_and_autoreset_modes_equal_scalar_envs(mode, recorded):
    paths = sample_paths(load_instance("case4"), 9) if recorded else None
    make = functools.partial(gymnasium.make_vec, ENV, 5, instance="case4", paths=paths)
    native = make(autoreset_mode=mode)
    looped = make(vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert native.autoreset_mode == native.metadata["autoreset_mode"] == mode
    assert np.array_equal(native.reset(seed=1)[0], looped.reset(seed=1)[0])
    native.action_space.seed(0)
    rng = np.random.default_rng(0)
    for step in range(60):
        actions = native.action_space.sample()
        (*ours, info), (*theirs, their_info) = native.step(actions), looped.step(actions)
        assert all(map(np.array_equal, ours, theirs)) and info.keys() == their_info.keys()
        if info:
            assert all(map(np.array_equal, info["final_obs"], their_info["final_obs"]))
        mask = (rng.random(5) < 0.1) | (ours[2] & (mode.value == "Disabled"))
        if mask.any():
            seed = None if step % 2 else step
            starts = [
                env.reset(seed=seed, options={"reset_mask": mask})[0] for env in (native, looped)
            ]
            assert np.array_equal(*starts)
        assert np.array_equal(native.call("action_masks"), looped.call("action_masks"))
    assert native.get_attr("action_space") == looped.get_attr("action_space")


def test_transposed_or_flattened_actions_are_refused():
    envs = gymnasium.make_vec(ENV, 5, instance="case4", action="rate")
    envs.reset()
    for wrong in (envs.action_space.sample().T, envs.action_space.sample().ravel()):
        with pytest.raises(InputError, match="outside"):
            envs.step(wrong)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make(ENV, action="lgf"),
        lambda: gymnasium.make(ENV, action="lgf", paths=sample_paths(load_instance("sfo"), 1)),
        lambda: gymnasium.make("ghp_env:GroundHoldingFamily-v0", action="lgf"),
        lambda: gymnasium.make_vec(ENV, 1, action="lgf"),
    ],
    ids=range(4),
)
def test_a_reseeded_copy_draws_its_own_weather(make):
    env = make()
    env.reset(seed=0)
    nothing = 0 * env.action_space.sample()
    env.step(nothing)

    def future(seed):
        twin = copy.deepcopy(env)
        if seed is not None:
            twin.np_random = np.random.default_rng(seed)
        return np.array([twin.step(nothing)[0] for _ in range(20)]).tobytes()

    assert future(None) == future(None) and future(1) == future(1)
    assert len({future(seed) for seed in range(12)}) > 3


def test_what_rounding_puts_outside_the_space_is_clipped():
    instance, above = certain_weather(3, 2, *[(0, 1)] * 5), np.nextafter(np.float32(1), 2)
    for sign in (1, -1):
        assert rewards(instance, [[sign * above]] * 3, "rate") == rewards(
            instance, [[sign]] * 3, "rate"
        )
    with pytest.raises(InputError, match="outside"):
        rewards(instance, [[1.01]], "rate")


@every_action
@pytest.mark.parametrize("paths", [None, sample_paths("toy", 5)])
def test_a_long_used_env_and_its_copy_play_like_a_new_one(action, paths):
    def episode(env):
        env.reset(seed=3)
        env.action_space.seed(3)
        steps = [env.step(env.action_space.sample()) for _ in range(horizon)]
        return [(observation.tolist(), reward) for observation, reward, *_ in steps]

    env, horizon = GroundHoldingEnv("toy", action, paths), load_instance("toy").horizon
    first = episode(env)
    assert all(episode(env) == first for _ in range(_MANY_STEPS // horizon + 1))
    assert episode(pickle.loads(pickle.dumps(env))) == first
    env.reset()
    with pytest.raises(InputError, match="outside"):
        env.step(env.action_space.sample() + 10_000)
