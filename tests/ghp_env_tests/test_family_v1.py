import copy
import dataclasses
import multiprocessing
import os

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import oracle
from ghp_env import Capacity, Flight, InputError, Instance, load_instance, replay
from ghp_env.frozen.family_generator import drawn_instance
from ghp_env.instances.catalogue import MEMBERS, SMALL_SPLITS
from support import ruled_instance

FAMILY = "ghp_env:GroundHoldingFamily-v1"


def spelled_out(instance, period, weather, queue, left):
    """The observation as the docstring has it, flight by flight. `left` maps flights to periods."""
    horizon, notice, limit = instance.horizon, instance.notice, instance.max_hold
    limit = None if limit is None or limit >= horizon else limit
    due = [f.departure + f.duration for f in instance.flights]
    demand = np.bincount([a for a in due if a <= horizon], minlength=horizon + 200)
    unit = max(1, (demand**2).sum() / max(1, demand.sum()))
    lines = np.zeros((9, 200 + horizon))
    for number, flight in enumerate(instance.flights):
        ahead, waited = flight.duration + notice - 1, period + notice - flight.departure
        if not instance.can_hold(flight) or number in left:
            arrival = left.get(number, flight.departure) + flight.duration
            lines[3, arrival - period - 1] += period < arrival <= horizon
            continue
        if waited < 0:
            lines[4, due[number] - period - 1] += due[number] <= horizon
        elif period + ahead >= horizon:
            continue
        elif waited == limit:
            lines[1, ahead] += 1
            continue
        else:
            lines[0, ahead] += 1
            lines[2, ahead] = max(lines[2, ahead], min(1, waited / 16) * unit)
        if limit is not None:
            lines[5, due[number] + limit - period - 1] += due[number] + limit <= horizon
    levels = np.minimum(instance.model.capacity, 4 * unit)
    chances = np.eye(instance.capacity.states)[weather]
    for ahead in range(min(40, horizon - period)):
        chances = chances @ instance.model.transition[period + ahead]
        order = np.argsort(levels[period + ahead + 1])
        ends = np.r_[0, chances[order].cumsum()]
        for third in range(3):
            shares = np.diff(ends.clip(third / 3, (third + 1) / 3))
            lines[6 + third, ahead] = 3 * shares @ levels[period + ahead + 1][order]
    ground, air = np.atleast_1d(instance.ground_cost, instance.air_cost)
    grounds = ground[np.minimum([0, 2, 6, 12], len(ground) - 1)] + 1e-300
    airs = air[np.minimum(np.array([0.5, 1, 2]) * unit, len(air) - 1).astype(int)] + 1e-300
    head = [(horizon - period) / 100, 1 / unit, queue / unit]
    head += [levels[period, weather] / unit, levels[period].min() / unit]
    head += [levels[period].max() / unit, 0 if limit is None else 4 / (4 + limit), notice / 4]
    head += [*grounds / (grounds + air[0] + 1e-300), *grounds[0] / (grounds[0] + airs)]
    head += [*demand[period + 41 :][:48].reshape(6, 8).mean(axis=1) / unit]
    return np.array(head), lines[:, :40] / unit


def play(env, seed):
    """One episode of random actions, most of which hold something."""
    random, seen = np.random.default_rng(seed), [env.reset(seed=seed)[0]]
    states, rewards, ended = [env.unwrapped.states()], [], False
    while not ended:
        observation, reward, ended, _, _ = env.step(random.uniform(-0.9, 0.5, 32).astype("f"))
        seen.append(observation)
        states.append(env.unwrapped.states())
        rewards.append(reward)
    return seen, states, rewards


def replayed(states):
    instance = states[0].instance
    scheduled = instance.model.scheduled

    def holds(now):
        return states[now.period[0] + 1].ready - scheduled[now.period[0] + 1]

    return replay(instance, holds, [[state.weather[0] for state in states]])


LONG = Instance(
    horizon=70,
    capacity=Capacity([1, 3, 0, 2, 9], np.full((5, 5), 0.1) + 0.5 * np.eye(5), 3),
    flights=[Flight(n % 23, 1 + 7 * n % 55, n % 9 == 0) for n in range(90)],
    max_hold=20,
)


@pytest.mark.parametrize(
    "seed, instance",
    [
        *((seed, None) for seed in range(10)),
        *((s, ruled_instance(s)[1]) for s in range(25)),
        (0, LONG),
    ],
)
def test_observations_and_rewards_follow_the_specification(seed, instance):
    env = gymnasium.make(FAMILY, family="morning" if seed else "any", instance=instance)
    seen, states, rewards = play(env, seed)
    instance, trace = env.unwrapped.instance, replayed(states)
    assert -sum(rewards) == pytest.approx(trace.cost[0])
    assert [state.air_queue[0] for state in states] == trace.air_queue[0].tolist()
    for period in range(instance.horizon):
        settled = {
            number: left
            for number, left in enumerate(trace.departures[0])
            if 0 <= left < period + instance.notice
        }
        now = states[period]
        head, lines = spelled_out(instance, period, now.weather[0], now.air_queue[0], settled)
        shown = seen[period][23:].reshape(9, 40).copy()
        shown[6:, instance.horizon - period :] = 0  # the last forecast goes on
        assert np.allclose(np.delete(seen[period][:23], [8, 9]), head, atol=1e-4)
        assert np.allclose(shown, lines, atol=1e-4)
    assert all(observation in env.observation_space for observation in seen)


def test_the_chance_that_the_weather_lasts_is_shown():
    env = gymnasium.make(FAMILY, instance=LONG)
    assert env.reset(seed=0)[0][8:10] == pytest.approx([0.2 + 0.8 / 4, 0.2 + 0.8 / 4096])


def test_zero_aims_at_the_forecast_as_in_the_fixed_env():
    instance = dataclasses.replace(load_instance("sfo"), max_hold=3, notice=1)
    ours = gymnasium.make(FAMILY, instance=instance)
    fixed = gymnasium.make("ghp_env:GroundHolding-v0", instance=instance, action="rate")
    for entry in (0, -1, 1):
        ours.reset(seed=1), fixed.reset(seed=1)
        for _ in range(instance.horizon):
            one, other = (
                e.step(np.full(e.action_space.shape, entry, "f"))[1] for e in (ours, fixed)
            )
            assert one == other


@pytest.fixture(params=[1, 2])
def threads(request, monkeypatch):
    monkeypatch.setattr("ghp_env.family.episodes._ROWS_A_THREAD", 1)
    monkeypatch.setattr("ghp_env.compiling.threads.usable_cores", lambda: request.param)


@pytest.mark.parametrize("options", [{"family": "morning"}, {"instance": "case4"}])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", [FAMILY, "ghp_env:GroundHoldingCompact-v0"])
def test_the_vector_env_equals_scalar_ones(env_id, options, mode, threads):
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **options)
    looped = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **options)
    assert type(native).__name__ == "FamilyVectorEnv"
    np.testing.assert_equal(native.reset(seed=5), looped.reset(seed=5))
    native.action_space.seed(0)
    for step in range(110):
        if step == 4:
            mask = np.array([False, True, False])
            np.testing.assert_equal(
                *(e.reset(options={"reset_mask": mask}) for e in (native, looped))
            )
        actions = native.action_space.sample()
        steps = native.step(actions), looped.step(actions)
        np.testing.assert_equal(*(list(step[4].pop("final_obs", ())) for step in steps))
        np.testing.assert_equal(*steps)
    assert native.call("instance") == looped.call("instance")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_goes_on_stepping(threads):
    envs = gymnasium.make_vec(FAMILY, 4)
    envs.reset(seed=0)
    envs.step(np.zeros((4, 32)))
    child = multiprocessing.get_context("fork").Process(target=envs.step, args=[np.zeros((4, 32))])
    child.start()
    child.join(20)
    child.kill()
    assert child.exitcode == 0


def test_gymnasium_accepts_it_and_copies_go_on_alike():
    env = gymnasium.make(FAMILY, family="morning", render_mode="ansi").unwrapped
    check_env(env)
    env.reset(seed=2, options={"instance": 7})
    assert env.instance == drawn_instance("morning", "mixed", "train", 7) and env.render()
    twin, reseeded = copy.deepcopy(env), copy.deepcopy(env)
    reseeded.np_random = np.random.default_rng(0)
    own, same, other = ([e.step(np.zeros(32))[0] for _ in range(48)] for e in (env, twin, reseeded))
    assert np.array_equal(own, same) and not np.array_equal(own, other)


def test_episodes_differ_in_schedule_chain_and_rules():
    drawn = [drawn_instance("any", "mixed", "train", number) for number in range(40)]
    sizes = [len(instance.flights) for instance in drawn]
    assert min(sizes) < 200 and max(sizes) > 1000
    assert {name for i in drawn for name in i.rules} == {
        "max_hold",
        "notice",
        "ground_cost",
        "air_cost",
    }
    assert {i.capacity.states for i in drawn} == {2, 3, 4}
    assert {i.capacity.transition.ndim for i in drawn} == {2, 3}
    assert {any(f.exempt for f in i.flights) for i in drawn} == {False, True}
    assert drawn_instance("day", "2h", "train", 0).rules == {"max_hold": 8}
    assert drawn_instance("day", "none", "train", 0).rules == {}


def test_under_all_rules_each_of_the_four_can_bind():
    for number in range(30):
        drawn = drawn_instance("morning", "all", "train", number)
        assert list(drawn.rules) == ["max_hold", "notice", "ground_cost", "air_cost"]
        assert len(set(drawn.ground_cost[: drawn.max_hold])) > 1
    gymnasium.make(FAMILY, rules="all", instance=drawn)


def test_no_split_has_a_schedule_of_the_other_or_of_a_track():
    def schedules(split):
        numbers = {"morning": range(20), "day": range(1000, 1010)}  # those that the tracks have
        return {drawn_instance(f, "none", split, n).flights for f in numbers for n in numbers[f]}

    small = (name for name, member in MEMBERS.items() if member.split in SMALL_SPLITS)
    tracks = {load_instance(name).flights for name in small}
    assert len(tracks | schedules("train") | schedules("test")) == 60 + 30 + 30


def test_measure_pins_an_instance_and_leaves_the_episode_as_it_was():
    env = gymnasium.make(FAMILY, family="morning")
    env.reset(seed=0)
    drawn = env.unwrapped.instance
    result = oracle.measure(lambda _: np.ones(32), env, instance="case4", episodes=20, against=None)
    unheld = oracle.measure(
        lambda _: np.zeros(3),
        gymnasium.make("ghp_env:GroundHolding-v0", instance="case4"),
        episodes=20,
        against=None,
    )
    assert np.array_equal(result.costs, unheld.costs) and env.unwrapped.instance == drawn
    with pytest.raises(InputError, match="Name one with `instance=`"):
        oracle.measure(lambda _: np.ones(32), env)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"family": "days"}, "Did you mean 'day'"),
        ({"rules": "some"}, "Choose from: mixed, none, 2h, all"),
        ({"split": "tracks"}, "Choose from: train, test"),
        ({"split": "validation"}, "a split of a track.*oracle.score"),
        ({"split": "large-test"}, "split='large-test'"),
        ({"action": "groups"}, "has only 'rate' and 'profile'"),
        ({"instances": 0}, "instances is 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(FAMILY, **options)


@pytest.mark.parametrize("action", [np.zeros(31), np.full(32, 1.1), np.full(32, np.nan), "hold"])
def test_bad_actions_are_refused(action):
    env = gymnasium.make(FAMILY, family="morning").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="outside the family's space"):
        env.step(action)


def test_rules_that_a_given_instance_lacks_are_refused():
    gymnasium.make(FAMILY, rules="2h", instance="mornings-2h-01")
    for rules, name in (
        ("2h", "mornings-01"),
        ("none", "mornings-2h-01"),
        ("all", "mornings-2h-01"),
    ):
        with pytest.raises(InputError, match="has its own"):
            gymnasium.make(FAMILY, rules=rules, instance=name)
