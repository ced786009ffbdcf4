import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ghp_env import Capacity, Flight, InputError, Instance
from ghp_env.engine.rate_action import rate_entries
from support import certain_weather

FAMILY, COMPACT = "ghp_env:GroundHoldingFamily-v1", "ghp_env:GroundHoldingCompact-v0"
KNOTS = (1, 6, 13, 25)


def excesses(queue, arrivals, capacities):
    for due, capacity in zip(arrivals, capacities, strict=True):
        yield (excess := queue + due - capacity)
        queue = max(0, excess)


def spelled_out(full):
    """Some of the compact observation's figures by period, and the room, from the docstring."""
    head, lines = full[:23].astype(float), full[23:].reshape(9, 40).astype(float)
    waiting, must_go, _, inbound, to_come, forced, low, middle, high = lines
    sure, mean, queue = must_go + inbound, (low + middle + high) / 3, head[2]
    whole = [
        np.fromiter(excesses(queue, sure + waiting + to_come, c), float) for c in (low, mean, high)
    ]
    may_wait = np.cumsum(waiting + to_come - forced)
    overflows = [np.maximum(-3, excess - may_wait) for excess in whole]
    late, untrained = np.fromiter(excesses(queue, sure + forced, mean), float), np.zeros(40)
    for ahead in range(40):
        untrained[ahead] = queue + sure[ahead] - mean[ahead]
        queue = max(0, untrained[ahead] + np.clip(-untrained[ahead], 0, waiting[ahead]))
    shown = [2 * (untrained + waiting), *whole, *overflows, late, 6 * (mean - low), 4 * waiting]
    seen = np.arange(40) < round(100 * head[0])
    return np.array(shown) * seen, np.maximum(0, late - untrained) * seen


def test_the_observation_and_the_action_follow_the_specification():
    options = {"family": "morning", "rules": "2h"}
    ours, full = gymnasium.make(COMPACT, **options), gymnasium.make(FAMILY, **options)
    hats = np.array([np.interp(np.arange(1, 33), KNOTS, row) for row in np.eye(4)])
    reaches = np.array([0.4, 0.25, 0.35, 0.5]) @ hats
    for seed in range(3):
        compact, whole = ours.reset(seed=seed)[0], full.reset(seed=seed)[0]
        for profile in np.random.default_rng(seed).uniform(-1, 1, (48, 5)).astype("f"):
            figures, room = spelled_out(whole)
            means = hats @ figures[:, :32].T / hats.sum(axis=1, keepdims=True)
            shown = compact[:64].reshape(4, 16)[:, [0, 1, 2, 3, 4, 5, 6, 8, 9, 11]]
            assert np.allclose(shown, means / np.sqrt(1 + abs(means)), atol=1e-4)
            units = profile[:4] @ hats * reaches - profile[4] * room[:32]
            compact, _, _, _, info = ours.step(profile)
            whole, reward, *_ = full.step(rate_entries(2 * units).astype("f"))
            assert info == {"cost": -reward} and compact in ours.observation_space


LONG = Instance(
    horizon=70,
    capacity=Capacity([1, 3, 0, 2, 10**6], np.full((5, 5), 0.1) + 0.5 * np.eye(5), 3),
    flights=[Flight(n % 23, 1 + 7 * n % 55, n % 9 == 0) for n in range(90)],
    max_hold=4,
)
CLOSED = certain_weather(300, 0, *[(n % 250, 2) for n in range(2000)], max_hold=3)


@pytest.mark.parametrize("instance", [None, LONG, CLOSED, certain_weather(2, 1)], ids=range(4))
def test_action_zero_is_the_untrained_agent_in_every_form(instance):
    forms = [{}, {"observation": "compact"}, {"action": "profile"}]
    envs = [gymnasium.make(FAMILY, instance=instance, **form) for form in forms]
    envs.append(gymnasium.make(COMPACT, instance=instance))
    for env in envs:
        env.reset(seed=3)
    ended = False
    while not ended:
        steps = [env.step(np.zeros(env.action_space.shape, "f")) for env in envs]
        assert len({info.get("cost", -reward) for _, reward, _, _, info in steps}) == 1
        assert np.array_equal(steps[1][0], steps[3][0]) and np.array_equal(steps[0][0], steps[2][0])
        assert steps[3][0] in envs[3].observation_space
        ended = steps[0][2]


def test_the_checkers_pass_without_a_warning():
    baselines = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(COMPACT, family="morning").unwrapped)
        baselines.check_env(gymnasium.make(COMPACT, instance="case4"))


@pytest.mark.parametrize("action", [np.zeros(32), np.full(5, 1.1), np.full(5, np.nan)])
def test_bad_profiles_are_refused(action):
    env = gymnasium.make(COMPACT, family="morning").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"outside the family's space, Box\(-1.0, 1.0, \(5,\)"):
        env.step(action)
