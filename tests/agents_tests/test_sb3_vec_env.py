import gymnasium
import numpy as np
import pytest

import agents
from ghp_env import InputError, load_instance, sample_paths
from support import ENV

pytest.importorskip("stable_baselines3")

COMPACT = "ghp_env:GroundHoldingCompact-v0"


def adapted(count, action="groups", **options):
    envs = gymnasium.make_vec(ENV, num_envs=count, instance="case4", action=action)
    return agents.SB3VecEnv(envs, **options)


@pytest.mark.parametrize("action", ["groups", "lgf", "rate"])
def test_it_equals_dummy_vec_env_across_episode_ends(action):
    from sb3_contrib.common.maskable.utils import get_action_masks
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = adapted(3, action)
    theirs = DummyVecEnv(
        [lambda: Monitor(gymnasium.make(ENV, instance="case4", action=action))] * 3
    )
    for env in (ours, theirs):
        env.seed(7)
    assert np.array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for step in range(1, 20):
        assert np.array_equal(get_action_masks(ours), get_action_masks(theirs))
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*got, infos), (*wanted, their_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, got, wanted)) and got[2].all() == (step % 6 == 0)
        if step % 6 == 0:
            for info, their in zip(infos, their_infos, strict=True):
                assert np.array_equal(info["terminal_observation"], their["terminal_observation"])
                assert info["episode"] | {"t": 0} == their["episode"] | {"t": 0}


def test_siblings_share_their_weather_and_returns_are_reported_unscaled():
    env = adapted(40, "lgf", reward_scale=0.5, siblings=4)
    env.seed(0)
    env.reset()
    for _ in range(2):
        steps = [env.step(np.zeros(40, int)) for _ in range(6)]
        returns = np.array([info["episode"]["r"] for info in steps[-1][3]])
        assert np.array_equal(sum(step[1] for step in steps), returns / 2)
        assert not np.ptp(returns.reshape(10, 4), axis=1).any() and np.ptp(returns) > 0


def test_a_scalar_env_is_refused():
    with pytest.raises(InputError, match="make_vec"):
        agents.SB3VecEnv(gymnasium.make(ENV))


def test_its_other_methods_answer_as_dummy_vec_env_does():
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    paths = sample_paths(load_instance("case4"), 30)
    options = {"instance": "case4", "action": "lgf", "paths": paths, "render_mode": "rgb_array"}

    def answers(env):
        env.seed(3)
        env.set_options([{}, {"path": 4}, {}])
        yield env.reset()
        for step in range(14):
            *results, infos = env.step(np.array([0, 1, 2]))
            yield from results
            yield [info.get("episode", {}).get(key) for info in infos for key in "rl"]
            if step == 2:
                yield env.env_method("reset", seed=9, indices=[2])[0][0]
        yield env.env_method("action_masks", indices=[2, 0])
        yield env.env_method("states", indices=1)[0].rows
        yield env.get_attr("action_masks", 1)[0]()
        yield env.get_attr("action_space") == [env.action_space] * 3
        env.set_attr("mark", 1)
        env.set_attr("mark", 2, indices=[1])
        yield env.get_attr("mark")
        yield env.env_is_wrapped(Monitor) + env.env_is_wrapped(VecNormalize, [0])
        yield [env.metadata["render_fps"], env.has_attr("absent")]
        yield env.render()

    ours = agents.SB3VecEnv(gymnasium.make_vec(ENV, 3, **options))
    theirs = DummyVecEnv([lambda: Monitor(gymnasium.make(ENV, **options))] * 3)
    for got, wanted in zip(answers(ours), answers(theirs), strict=True):
        assert np.array_equal(got, wanted)


def test_evaluate_policy_gives_true_returns_under_vec_normalize():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecNormalize

    class HoldsAll:
        def predict(self, observations, **options):
            return np.full(len(observations), 8), None

    costs = [
        evaluate_policy(HoldsAll(), wrap(adapted(2, "lgf")))[0]
        for wrap in (VecNormalize, lambda e: e)
    ]
    assert costs[0] == costs[1] < -20


def test_on_the_family_its_infos_and_options_are_those_of_dummy_vec_env():
    from stable_baselines3.common.vec_env import DummyVecEnv

    def answers(env):
        env.seed(3)
        env.set_options([{}, {"instance": 4}, {}])
        yield env.reset(), list(env.reset_infos)
        for _ in range(50):
            *results, infos = env.step(np.full((3, 5), 0.3, "f"))
            yield results, [info["cost"] for info in infos], list(env.reset_infos)
        yield env.env_method("reset", seed=9, indices=[2])

    ours = agents.SB3VecEnv(gymnasium.make_vec(COMPACT, 3, family="morning"))
    theirs = DummyVecEnv([lambda: gymnasium.make(COMPACT, family="morning")] * 3)
    np.testing.assert_equal(list(answers(ours)), list(answers(theirs)))


@pytest.mark.parametrize("spread, instances", [(False, 10), (True, 24)])
def test_spread_seeds_give_each_run_its_own_instances(spread, instances):
    env = agents.SB3VecEnv(gymnasium.make_vec(COMPACT, 8, family="morning"), spread_seeds=spread)
    met = set()
    for seed in range(3):
        env.seed(seed)
        env.reset()
        met |= {info["instance"] for info in env.reset_infos}
    assert len(met) == instances
