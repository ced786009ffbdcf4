"""What Gymnasium's own machinery hands to the envs, and asks of them."""

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import oracle
from ghp_env import InputError, RecordedPaths, load_instance, sample_paths, save_instance
from support import ENV

FAMILY, COMPACT = "ghp_env:GroundHoldingFamily-v1", "ghp_env:GroundHoldingCompact-v0"
CASE = load_instance("case4")
PATHS = sample_paths(CASE, 3)


def first_steps(env):
    env.action_space.seed(0)
    return [env.reset(seed=1), *(env.step(env.action_space.sample()) for _ in range(5))]


@pytest.mark.parametrize(
    "env_id, options",
    [
        (ENV, {"instance": CASE, "paths": PATHS}),
        (ENV, {"instance": CASE, "paths": RecordedPaths(PATHS, 2 * PATHS)}),
        (ENV, {"instance": "a file"}),
        (COMPACT, {"instance": CASE}),
        (FAMILY, {"family": "morning", "instances": np.int64(5)}),
    ],
)
def test_a_spec_makes_the_same_env_after_a_trip_through_json(env_id, options, tmp_path):
    if options.get("instance") == "a file":
        save_instance(CASE, tmp_path / "case.json")
        options = {"instance": tmp_path / "case.json"}
    scalar = gymnasium.make(env_id, **options)
    vector = gymnasium.make_vec(env_id, 2, autoreset_mode=AutoresetMode.SAME_STEP, **options)
    for env, make in ((scalar, gymnasium.make), (vector, gymnasium.make_vec)):
        again = make(EnvSpec.from_json(env.spec.to_json()))
        np.testing.assert_equal(first_steps(env), first_steps(again))
        assert env.spec.kwargs.get("instance") == options.get("instance")


@pytest.mark.parametrize(
    "env_id, options, horizon",
    [(ENV, {"instance": CASE}, 6), (FAMILY, {"instance": CASE}, 6), (COMPACT, {}, 128)],
)
def test_a_time_limit_that_would_cut_episodes_short_is_explained(env_id, options, horizon):
    gymnasium.make_vec(env_id, 2, max_episode_steps=horizon, **options)
    with pytest.raises(InputError, match=f"lasts {horizon} periods.*Leave it out"):
        gymnasium.make_vec(env_id, 2, max_episode_steps=horizon - 1, **options)


def test_a_wrapper_that_names_and_reads_instances_can_be_measured():
    class Curriculum(gymnasium.Wrapper):
        def reset(self, *, seed=None, options=None):
            observation, info = self.env.reset(seed=seed, options={"instance": 3})
            seen(info["instance"])
            return observation, info

    seen = (numbers := []).append
    env = Curriculum(gymnasium.make(FAMILY, family="morning"))
    env.reset(seed=0)
    oracle.measure(lambda _: np.ones(32), env, instance="case4", episodes=2, against=None)
    assert numbers[0] == 3 and set(numbers[1:]) == {-1}
