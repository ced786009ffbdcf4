"""What an env cannot show, and what `measure` cannot know, the user is told."""

import dataclasses
import threading
import tracemalloc

import gymnasium
import numpy as np
import pytest

import ghp_env
import oracle
from ghp_env import BudgetExceeded, Capacity, Flight, InputError, Instance, load_instance

CASE = load_instance("case4")
FIXED, FAMILY = "ghp_env:GroundHolding-v0", "ghp_env:GroundHoldingFamily-v1"
COMPACT = "ghp_env:GroundHoldingCompact-v0"


class Constant:
    def __init__(self, value, size=3):
        self.value, self.size = value, size

    def predict(self, seen):
        return np.full((len(seen), self.size), self.value)


def normalised():
    return gymnasium.wrappers.NormalizeObservation(ghp_env.GroundHoldingEnv(CASE, "rate"))


@pytest.mark.parametrize("kind", ["SyncVectorEnv", "AsyncVectorEnv"])
def test_a_normaliser_that_never_learned_is_noticed(kind, recwarn):
    options = {"context": "spawn"} if kind[0] == "A" else {}
    env = getattr(gymnasium.vector, kind)([normalised], **options)
    for resets in (0, 1, 20):
        [env.reset() for _ in range(resets)]
        with pytest.warns(UserWarning, match="normaliser has seen no"):
            oracle.measure(Constant(0.0), env, episodes=2, against=None)
    [env.step(np.zeros((1, 3))) for _ in range(40)]
    oracle.measure(Constant(0.0), env, episodes=2, against=None)
    assert not [each for each in recwarn if "normaliser" in str(each.message)]
    env.close()


def test_a_compact_model_without_its_normaliser_is_noticed(recwarn):
    env, model = gymnasium.make_vec(COMPACT, 8, family="morning"), Constant(0.0, 5)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(60))]
    for model._last_obs in seen:
        ghp_env.as_policy((model, env), CASE)
    assert not recwarn
    model._last_obs = ((seen[9] - np.mean(seen, (0, 1))) / (np.std(seen, (0, 1)) + 1e-8))[:1]
    with pytest.warns(UserWarning, match="observations that no bare env gives"):
        ghp_env.as_policy((model, env), CASE)


def test_floats_from_a_model_without_spaces_are_doubted(recwarn):
    oracle.evaluate(CASE, Constant(0))
    assert not recwarn
    with pytest.warns(UserWarning, match="floats.*as_policy"):
        oracle.evaluate(CASE, Constant(0.0))
    with pytest.raises(InputError, match="as_policy"):
        oracle.evaluate(CASE, Constant(0.25))


@pytest.mark.parametrize("name", [FIXED, FAMILY])
def test_generators_of_copies_behave_as_in_a_sync_vector_env(name):
    def run(mode):
        options = {"instance": "sfo", "action": "rate"} if name == FIXED else {"family": "morning"}
        envs, found = gymnasium.make_vec(name, 3, mode, **options), []
        given = [np.random.default_rng(n) for n in range(3)]
        envs.set_attr("np_random", given)
        for seed in (None, 7, [None, 2, None]):
            envs.reset(seed=seed)
            steps = [envs.step(np.zeros(envs.action_space.shape))[1] for _ in range(60)]
            found += [
                np.sum(steps, 0).tolist(),
                envs.get_attr("np_random_seed"),
                envs.np_random_seed,
            ]
            found.append([generator.random() for generator in envs.get_attr("np_random")])
        return found

    assert run("vector_entry_point") == run("sync")
    envs = gymnasium.make_vec(name, 3)
    first = envs.reset()[0]
    assert len(set(seeds := envs.get_attr("np_random_seed"))) == 3
    assert np.array_equal(envs.reset(seed=list(seeds))[0], first)


@pytest.mark.parametrize("mode", ["vector_entry_point", "async"])
@pytest.mark.parametrize(("name", "size"), [(FIXED, 3), (FAMILY, 32), (COMPACT, 5)])
def test_one_rule_for_actions_in_every_env(name, size, mode):
    options = {"vector_kwargs": {"context": "spawn"}} if mode == "async" else {}
    options |= {"action": "rate"} if name == FIXED else {}
    env = gymnasium.make_vec(name, 1, mode, instance=CASE, **options)

    def cost(value, size=size):
        return oracle.measure(Constant(value, size), env, episodes=2, against=None).mean

    with pytest.raises(InputError, match=rf"{2 * size}\), but \({size},\) is expected"):
        cost(0.0, 2 * size)
    for value in (1.0002, np.nan):
        with pytest.raises(InputError, match=r"outside the \S+ space"):
            cost(value)
    assert cost(1.00005) == cost(1.0001) == cost(1.0)
    env.close()


def shaped_rewards(instance, entry, name=FIXED):
    env = gymnasium.make_vec(name, 64, instance=instance, action="rate", reward="shaped")
    env.reset(seed=0)
    action = np.full(env.action_space.shape, entry)
    return np.array([env.step(action)[1] for _ in range(instance.horizon)])


@pytest.mark.parametrize("name", [FIXED, FAMILY])
@pytest.mark.parametrize("levels", [[1, 40], [0, 9], [2, 3]])
def test_the_action_0_earns_no_shaped_reward(levels, name):
    day = ghp_env.generate_instance(0, flights=60, periods=20)
    day = dataclasses.replace(day, capacity=Capacity(levels, [[0.9, 0.1], [0.1, 0.9]]))
    assert abs(shaped_rewards(day, 0.0, name)).max() < 1e-9 < abs(shaped_rewards(day, -1.0)).max()


@pytest.mark.parametrize(("ground", "air"), [(1e-3, [0, 0, 100]), (1e-320, 3e-320), (0, [0, 5])])
def test_shaped_rewards_keep_their_size_under_any_prices(ground, air):
    day = dataclasses.replace(load_instance("sfo"), ground_cost=ground, air_cost=air)
    assert abs(shaped_rewards(day, 1.0)).max() < 100


def test_two_threads_in_one_env_and_a_class_for_its_object_are_named():
    env, errors = gymnasium.make(FIXED, instance=CASE), []

    def measure_too():
        with pytest.raises(InputError, match="each thread its own env") as error:
            oracle.measure(lambda _: [0, 0, 0], env, episodes=1, against=None)
        errors.append(error)

    def act(_):
        (other := threading.Thread(target=measure_too)).start()
        other.join()
        return [0, 0, 0]

    oracle.measure(act, env, episodes=1, against=None)
    assert len(errors) == CASE.horizon

    class Mine(ghp_env.Policy):
        def holds(self, states):
            return states.ready

    for source in (Mine, (Mine, env)):
        with pytest.raises(InputError, match=r"Mine is a class.*Mine\(instance\)"):
            oracle.evaluate(CASE, source)


@pytest.mark.parametrize(("name", "limit"), [(FAMILY, 40), (COMPACT, 32)])
def test_flights_too_long_to_be_shown_get_a_warning(name, limit, recwarn):
    def make(*flights):
        day = Instance(horizon=90, capacity=CASE.capacity, flights=flights, period_minutes=5)
        gymnasium.make(name, instance=day)

    make(Flight(0, limit), Flight(0, 60, exempt=True))
    assert not recwarn
    with pytest.warns(UserWarning, match=rf"{limit} periods \({5 * limit} minutes\)"):
        make(Flight(0, limit + 1))


def test_a_slow_score_in_a_single_env_says_what_is_quicker(monkeypatch):
    monkeypatch.setattr("oracle.scoring.tracks._SLOW_SECONDS", -1)

    def stop(line):
        raise KeyboardInterrupt(line)

    for env, hinted in ((gymnasium.make(COMPACT), True), (gymnasium.make_vec(COMPACT, 8), False)):
        with pytest.raises(KeyboardInterrupt, match="1 of 10") as stopped:
            oracle.score(Constant(0.0, 5), "mornings", env=env, progress=stop)
        assert ("make_vec" in str(stopped.value)) == hinted


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_many_durations_are_refused_before_they_fill_the_memory():
    flights = [Flight(n * 4 // 3, 1 + n) for n in range(900)]
    day = Instance(horizon=1200, capacity=Capacity([0, 1], [[0.5, 0.5]] * 2), flights=flights)

    def solve():
        with pytest.raises(BudgetExceeded, match=r"Raise the limit\.$"):
            oracle.solve(day, "optimal", memory_limit=0.06)

    assert peak_bytes(solve) < 60e6


def test_reading_a_small_file_reserves_little(tmp_path):
    ghp_env.save_instance(CASE, tmp_path / "day.json")
    assert peak_bytes(lambda: load_instance(tmp_path / "day.json")) < 1e6
