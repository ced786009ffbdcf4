import gymnasium
import numpy as np
import pytest

import ghp_env
import oracle
from ghp_env import InputError
from support import SAMPLES

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize


def learner(env_id, **arguments):
    envs = gymnasium.make_vec(f"ghp_env:{env_id}", 32, **arguments)
    env = VecNormalize(ghp_env.SB3VecEnv(envs), gamma=1)
    settings = {"n_steps": 8, "batch_size": 256, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    return PPO("MlpPolicy", env, seed=0, **settings)


@pytest.mark.parametrize("env_id", ["GroundHoldingFamily-v1", "GroundHoldingCompact-v0"])
def test_it_follows_the_validation_instances_and_leaves_training_alone(tmp_path, env_id):
    callback = oracle.GapCallback(track="mornings-2h", every=320, episodes=32)
    watched = learner(env_id)
    watched.set_logger(configure(str(tmp_path), ["csv"]))
    watched.learn(512, callback)
    watched.logger.close()
    alone = learner(env_id).learn(512)
    assert np.array_equal(*(model.policy.parameters_to_vector() for model in (watched, alone)))
    assert [steps for steps, _ in callback.history] == [0, 320, 512]
    last = oracle.score(alone, "mornings-2h", env=alone.get_env(), split="validation", episodes=32)
    assert callback.history[-1][1] == last != callback.history[0][1]
    assert "ghp/percent_above" in (tmp_path / "progress.csv").read_text()


def test_it_follows_a_large_split_on_32_paths_and_a_users_track():
    model = learner("GroundHoldingCompact-v0").learn(256)
    for options, expected in (
        ({"track": "mornings-2h", "split": "large-validation"}, ("mornings-2h", 64, 32)),
        ({"track": SAMPLES / "track-v1.json", "episodes": 32}, ("track-v1", 2, 32)),
    ):
        callback = oracle.GapCallback(**options)
        callback.init_callback(model)
        model.set_logger(configure(None, []))
        callback.on_training_start({}, {})
        ((_, result),) = callback.history
        assert (result.track, len(result.instances), result.episodes) == expected


def test_mistakes_show_before_any_training():
    for options, message in (
        ({"track": "morning-2h"}, "Did you mean 'mornings-2h'"),
        ({"track": "days", "instance": "sfo"}, "leave out track"),
        ({"track": "days", "episodes": 5}, "from 30"),
        ({"track": "days-2h", "split": "large-test"}, "validation, large-validation"),
        ({"split": "large-validation"}, "name of a track"),
    ):
        with pytest.raises(InputError, match=message):
            oracle.GapCallback(**options)
    model = learner("GroundHolding-v0", instance="case4", action="rate")
    with pytest.raises(InputError, match="GroundHoldingFamily-v1"):
        model.learn(512, oracle.GapCallback(track="days"))
    assert model.num_timesteps == 0
