import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ghp_env import GroundHoldingFamilyEnv, InputError, replay
from ghp_env.family.version0 import family_instance
from ghp_env.ladder.references import fingerprint

FAMILY = "ghp_env:GroundHoldingFamily-v0"


@pytest.mark.parametrize("action", ["groups", "rbs", "rate"])
def test_it_passes_the_env_checker(action):
    env = gymnasium.make(FAMILY, family="tiny", action=action).unwrapped
    check_env(env)
    assert env.instance.name.startswith("tiny-train-")


@pytest.mark.parametrize("family", ["tiny", "morning", "day"])
def test_each_episode_has_a_new_instance_within_the_same_spaces(family):
    env, schedules = GroundHoldingFamilyEnv(family), set()
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(4):
        observation, ended = env.reset()[0], False
        schedules.add(env.instance.flights)
        while not ended:
            assert observation in env.observation_space
            assert env.action_masks().sum() == (env.states().ready + 1).sum()
            observation, _, ended, _, _ = env.step(env.action_space.sample())
        assert observation in env.observation_space
    assert len(schedules) == 4


def test_no_schedule_is_in_both_splits_and_the_sets_never_change():
    train, test = (
        {family_instance("tiny", split, number).flights for number in range(400)}
        for split in ("train", "test")
    )
    assert len(train) > 350 and not train & test
    assert fingerprint(family_instance("morning", "test", 0)).startswith("2d76b2c879e899cd")


def test_the_observation_shows_the_schedule_to_come():
    env = GroundHoldingFamilyEnv("tiny", "test")
    observation, info = env.reset(options={"instance": 5})
    scheduled = env.instance.model.scheduled
    assert info == {"instance": 5} and np.array_equal(observation[-9:] * 4, scheduled[1:4].ravel())
    observation = env.step([0, 0, 0])[0]
    assert np.array_equal(observation[-9:] * 4, scheduled[2:5].ravel())


class ReadsEverything:
    def predict(self, observations, action_masks):
        sums = (observations.sum(axis=1) * 4).astype(int) + action_masks.sum(axis=1)
        return sums[:, None] % [2, 3, 13], None


def test_a_model_costs_the_same_as_a_policy_as_in_the_env():
    env, model = GroundHoldingFamilyEnv("tiny", "test"), ReadsEverything()
    observation, info = env.reset(seed=1)
    path, cost, ended = [env.states().weather[0]], 0.0, False
    while not ended:
        twin = copy.deepcopy(env)
        action = model.predict(observation[None], env.action_masks()[None])[0][0]
        observation, reward, ended, _, _ = env.step(action)
        assert np.array_equal(twin.step(action)[0], observation)
        path.append(env.states().weather[0])
        cost -= reward
    policy = env.as_policy(model, info["instance"])
    assert replay(policy.instance, policy, [path]).cost[0] == cost > 0


def test_mistakes_are_named():
    env = GroundHoldingFamilyEnv("tiny", "test")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0, 0])
    with pytest.raises(InputError, match="from 0 to 99"):
        env.reset(options={"instance": 100})
    env.reset()
    with pytest.raises(InputError, match="outside"):
        env.step([13, 0, 0])
    with pytest.raises(InputError, match="split is 'valid'"):
        GroundHoldingFamilyEnv(split="valid")
