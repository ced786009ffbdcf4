"""Real Stable-Baselines3 models, each against a plain loop over the same env."""

import contextlib
import copy
import dataclasses
import functools
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import experiments
import ghp_env
import oracle
from ghp_env import InputError, load_instance, sample_paths
from support import ENV

pytest.importorskip("stable_baselines3")

from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

CASE = load_instance("case4")
PATHS = sample_paths(CASE, 14, 3)


def ours(action="rate", **options):
    return gymnasium.make(ENV, instance=CASE, action=action, **options)


def trained(env, algorithm=PPO, steps=32, callback=None):
    """Barely trained, with weights so large that its actions follow its inputs."""
    import torch

    options = {"policy_kwargs": {"net_arch": [16]}, "seed": 0, "device": "cpu"}
    if algorithm is SAC:
        options |= {"buffer_size": 100, "learning_starts": 28, "batch_size": 8}
    else:
        options |= {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    if algorithm is RecurrentPPO:
        options["policy_kwargs"]["lstm_hidden_size"] = 8
    model = algorithm("MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy", env, **options)
    for weights in model.policy.parameters():
        if weights.ndim == 2:
            torch.nn.init.normal_(weights, std=0.5)
    return model.learn(steps, callback=callback)


def plain_loop(model, make):
    """`make(paths=...)` gives a VecEnv of one monitored copy."""
    costs = []
    for path in PATHS:
        env, state, done = make(paths=[path]), None, np.array([True])
        observation = env.reset()
        for _ in range(CASE.horizon):
            masked = isinstance(model, MaskablePPO)
            masks = {"action_masks": np.stack(env.env_method("action_masks"))} if masked else {}
            action, state = model.predict(observation, state, done, deterministic=True, **masks)
            observation, _, done, infos = env.step(action)
        costs.append(-infos[0]["episode"]["r"])
    assert len(set(costs)) > 1
    return costs


def measured(model, env):
    return oracle.measure(model, env, episodes=len(PATHS), seed=3, against=None).costs


def dummy(wrap=lambda env: env, action="rate", copies=1, **options):
    return DummyVecEnv([lambda: wrap(Monitor(ours(action, **options)))] * copies)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(7))


STACKS = {
    "frames": (PPO, lambda **options: VecFrameStack(dummy(**options), 3)),
    "gym frames": (PPO, functools.partial(dummy, lambda e: wrappers.FrameStackObservation(e, 2))),
    "rescaled": (PPO, functools.partial(dummy, rescaled)),
    "recurrent": (RecurrentPPO, dummy),
    "masked": (MaskablePPO, functools.partial(dummy, action="groups")),
    "masked order": (MaskablePPO, functools.partial(dummy, action="lgf")),
    "sac": (SAC, functools.partial(dummy, rescaled)),
}


@pytest.mark.parametrize("name", STACKS)
def test_it_equals_a_plain_loop(name):
    algorithm, make = STACKS[name]
    env = make(copies=3)
    model = trained(env, algorithm)
    expected = plain_loop(model, make)
    assert measured(model, env) == pytest.approx(expected)
    if name != "frames":
        assert measured(model, env.envs[0]) == pytest.approx(expected)


def native(copies=4):
    return ghp_env.SB3VecEnv(gymnasium.make_vec(ENV, copies, instance=CASE, action="rate"))


@pytest.mark.parametrize("inner", [native, functools.partial(dummy, copies=2)], ids=range(2))
def test_vec_normalize_is_frozen_and_then_goes_on(inner):
    env = VecNormalize(inner())
    model = trained(env)
    before = copy.deepcopy(env.obs_rms)

    def frozen(**options):
        twin = VecNormalize(dummy(**options), training=False)
        twin.obs_rms = before
        return twin

    expected = plain_loop(model, frozen)
    assert measured(model, env) == pytest.approx(expected)
    assert env.training and env.obs_rms.count == before.count
    row = experiments.compare(CASE, {"mine": (model, env)}, episodes=len(PATHS), seed=3)["mine"]
    assert row.costs == pytest.approx(expected) and row.expected is None
    model.learn(16, reset_num_timesteps=False)
    assert env.obs_rms.count > before.count
    with pytest.warns(UserWarning, match="VecNormalize.load"):
        assert measured(model, ours()) != pytest.approx(expected)


def test_workers_freeze_their_wrappers_and_go_on_in_mid_episode():
    def make():
        env = gymnasium.make("ghp_env:GroundHolding-v0", instance="case4", action="rate")
        return gymnasium.wrappers.NormalizeReward(gymnasium.wrappers.NormalizeObservation(env))

    remote, local = SubprocVecEnv([make] * 2, start_method="spawn"), DummyVecEnv([make] * 2)
    try:
        model, actions = trained(DummyVecEnv([make])), np.zeros((2, *remote.action_space.shape))
        for env in (remote, local):
            env.seed(0)
            env.reset()
            for _ in range(9):
                env.step(actions)
        untouched = copy.deepcopy(local.envs)
        assert np.array_equal(measured(model, remote), measured(model, local))
        with pytest.raises(InputError, match="another problem"):
            oracle.measure(model, remote, instance="case1")
        seen = [env.step(actions[0])[0] for env in untouched]
        assert np.array_equal(remote.step(actions)[0], seen)
        seeds = remote.seed(3)  # for its next reset
        measured(model, remote)
        assert remote._seeds == seeds
    finally:
        remote.close()


def flipped(env):
    return wrappers.TransformAction(env, lambda action: -action, env.action_space)


def halved(env):
    return wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space)


@pytest.mark.parametrize(
    ("algorithm", "make"),
    [
        (PPO, lambda: VecNormalize(dummy())),
        (SAC, lambda: VecNormalize(dummy())),
        (PPO, lambda: VecFrameStack(dummy(), 2)),
        *(
            (PPO, functools.partial(dummy, w))
            for w in (wrappers.NormalizeObservation, rescaled, halved)
        ),
    ],
    ids=range(6),
)
def test_a_bare_model_with_signs_of_wrappers_is_refused(algorithm, make, tmp_path):
    model = trained(make(), algorithm)
    model.save(tmp_path / "model")
    for bare in (model, algorithm.load(tmp_path / "model")):
        with pytest.raises(InputError, match=r"oracle\.measure"):
            oracle.evaluate(CASE, bare)


def test_signs_that_only_the_env_or_the_saved_file_shows(tmp_path):
    with pytest.raises(InputError, match=r"oracle\.measure"):
        oracle.evaluate(CASE, trained(dummy(flipped)))
    with pytest.raises(InputError, match="takes 'lgf' actions"):
        ghp_env.as_policy(trained(ours("lgf")), CASE, "rbs")
    trained(VecNormalize(dummy())).save(tmp_path / "model")
    with pytest.raises(InputError, match="VecNormalize"):
        oracle.evaluate(CASE, PPO.load(tmp_path / "model", ours()))


def test_a_model_that_cannot_show_its_wrappers_is_warned_of(tmp_path):
    model = trained(VecNormalize(dummy()), SAC)
    model.save(tmp_path / "model")
    for blind in (SAC.load(tmp_path / "model", ours()), model.policy):
        with pytest.warns(UserWarning, match=r"VecNormalize.*oracle\.measure"):
            oracle.evaluate(CASE, blind)


def reloaded(model, folder, *env, **options):
    model.save(folder / "model")
    return type(model).load(folder / "model", *env, **options)


def test_a_loaded_model_says_what_its_figures_assume(tmp_path):
    model = trained(dummy(flipped))
    for loaded in (reloaded(model, tmp_path), reloaded(model, tmp_path, ours(), force_reset=False)):
        with pytest.warns(UserWarning, match=r"assume.*oracle\.measure"):
            assert "assume" in experiments.compare(CASE, [loaded], episodes=5).policies[0].note
    with pytest.warns(UserWarning, match="assume"):
        ghp_env.as_policy(reloaded(trained(ours("lgf")), tmp_path), CASE, "lgf")
    assert experiments.compare(CASE, [trained(ours())], episodes=5).policies[0].note is None


class FlipsInRareStates(gymnasium.ActionWrapper):
    def action(self, action):
        return -action if self.unwrapped.states().air_queue[0] > 7 else action


def test_a_wrapper_that_no_probe_notices_still_gets_the_note():
    with pytest.warns(UserWarning, match="assume"):
        assert "assume" in ghp_env.as_policy(trained(FlipsInRareStates(ours())), CASE).note


@pytest.mark.filterwarnings("error:.*add its wrappers")
@pytest.mark.filterwarnings("ignore:.*assume")
@pytest.mark.parametrize("rules", [{}, {"max_hold": 1}, {"notice": 1}])
def test_nothing_that_a_bare_env_shows_is_taken_for_a_sign(rules, tmp_path):
    instance = dataclasses.replace(CASE, **rules)
    env = ghp_env.SB3VecEnv(gymnasium.make_vec(ENV, 16, instance=instance, action="rate"))
    model = PPO("MlpPolicy", env, n_steps=1, batch_size=16, n_epochs=1, seed=0)
    for _ in range(CASE.horizon + 1):
        model.learn(16, reset_num_timesteps=False)
        ghp_env.as_policy(reloaded(model, tmp_path), instance)
        ghp_env.as_policy((model, env), instance)


def test_an_env_that_reads_actions_otherwise_than_in_training_gets_a_warning(tmp_path):
    halves = wrappers.RescaleAction(ours(), np.float32(0), np.float32(1))
    with pytest.warns(UserWarning, match="other bounds"):
        measured(reloaded(trained(halves), tmp_path), ours())
    with pytest.warns(UserWarning, match="'lgf' actions"):
        measured(trained(ours("lgf")), ours("rbs"))
    with warnings.catch_warnings(action="error"):
        measured(trained(ours()), wrappers.ClipAction(ours()))


def test_a_model_trained_under_other_rules_gets_a_warning():
    model, ruled = trained(ours()), dataclasses.replace(CASE, max_hold=1)
    for source in (model, (model, gymnasium.make(ENV, instance=ruled, action="rate"))):
        with pytest.warns(UserWarning, match="other rules"):
            ghp_env.simulate(ruled, source, episodes=2)


@pytest.mark.filterwarnings("ignore:.*assume")
@pytest.mark.filterwarnings("error:(?!.*assume)")
def test_a_model_runs_on_another_instance_of_its_shape(tmp_path):
    model = trained(ours(), steps=16)
    model.save(tmp_path / "model")
    other = dataclasses.replace(CASE, horizon=7, flights=[*CASE.flights, *CASE.flights[:3]])
    expected = measured(model, gymnasium.make(ENV, instance=other, action="rate"))
    for bare in (model, PPO.load(tmp_path / "model")):
        assert ghp_env.simulate(other, bare, episodes=14, seed=3).cost == pytest.approx(expected)


def test_wrappers_that_change_only_rewards_leave_the_cost_exact(tmp_path):
    model = trained(VecNormalize(dummy(wrappers.NormalizeReward), norm_obs=False))
    model.save(tmp_path / "model")
    exact = oracle.evaluate(CASE, model).cost
    with pytest.warns(UserWarning, match="assume"):
        assert oracle.evaluate(CASE, PPO.load(tmp_path / "model")).cost == exact
    result = oracle.measure(model, model.get_env(), episodes=100)
    assert abs(result.cost - exact) < 2 * result.ci95


def test_the_callback_logs_the_gap_and_leaves_training_alone(tmp_path):
    def run(callback, name):
        env = VecNormalize(DummyVecEnv([lambda: Monitor(ours(), str(tmp_path / name), False)]))
        model = trained(env, steps=0)
        model.set_logger(configure(str(tmp_path / name), ["csv"]))
        model.learn(32, callback, reset_num_timesteps=False)
        episodes = (tmp_path / name / "monitor.csv").read_text().count("\n")
        return model, episodes

    for name in "ab":
        (tmp_path / name).mkdir()
    callback = oracle.GapCallback(every=11, episodes=20)
    (watched, episodes), (alone, same_episodes) = run(callback, "a"), run(None, "b")
    assert np.array_equal(*(model.policy.parameters_to_vector() for model in (watched, alone)))
    assert episodes == same_episodes and [steps for steps, _ in callback.history] == [11, 22, 32]
    last = oracle.measure(watched, watched.get_env(), episodes=20, seed=1)
    assert callback.history[-1][1].gap == pytest.approx(last.gap) and last.proven
    assert "ghp/gap" in (tmp_path / "a" / "progress.csv").read_text()
    apart = oracle.GapCallback(VecNormalize(dummy()), episodes=20, against=None)
    watched.learn(8, apart, reset_num_timesteps=False)
    now = oracle.measure(watched, watched.get_env(), episodes=20, seed=1, against=None)
    assert np.array_equal(apart.history[-1][1].costs, now.costs)


_PROJECT = """
import sys
import gymnasium, ghp_env, oracle
assert not {"torch", "stable_baselines3"} & set(sys.modules)
import agents, experiments
from stable_baselines3 import PPO
envs = gymnasium.make_vec("ghp_env:GroundHolding-v0", 4, instance="case4", action="rate")
env = ghp_env.SB3VecEnv(envs)
model = PPO("MlpPolicy", env, n_steps=6, batch_size=24, n_epochs=1)
model.learn(24, oracle.GapCallback(episodes=8))
print(agents.OWNER, experiments.OWNER, oracle.measure(model, env, episodes=8).proven)
"""


def test_a_project_with_its_own_agents_and_experiments(tmp_path):
    for name in ("agents", "experiments"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("OWNER = 'user'")
    out = subprocess.check_output([sys.executable, "-c", _PROJECT], cwd=tmp_path, text=True)
    assert out.split() == ["user", "user", "True"]


@pytest.mark.filterwarnings("error:.*leaves observations")
@pytest.mark.parametrize("normalised", [False, True])
def test_a_family_model_without_its_wrappers_gets_a_warning(normalised):
    def bare():
        return gymnasium.make_vec("ghp_env:GroundHoldingFamily-v1", 4, instance="case1")

    env = VecNormalize(ghp_env.SB3VecEnv(bare()), norm_obs=normalised)
    model = PPO("MlpPolicy", env, n_steps=2, batch_size=8, n_epochs=1, seed=0).learn(8)
    ghp_env.as_policy((model, env), "case1")
    for use in (
        lambda: ghp_env.as_policy((model, bare()), "mornings-01"),  # as `score` and `compare` do
        lambda: oracle.measure(model, bare(), episodes=4, against=None),
    ):
        with pytest.warns(match="leaves observations") if normalised else contextlib.nullcontext():
            use()


def test_a_saved_model_given_to_a_command_names_the_remedy(ghp):
    PPO("MlpPolicy", gymnasium.make(ENV, instance=CASE)).save("ppo.zip")
    result = ghp("score", "ppo.zip", "--track", "days")
    assert result.code == 2 and "oracle.score" in result.err
