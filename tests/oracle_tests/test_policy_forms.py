"""Every form of a policy through every door, against a plain loop over the env."""

import copy
import dataclasses
import functools
import itertools
import pickle
import random
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import agents
import experiments
import ghp_env
import oracle
from ghp_env import InputError, States, load_instance, sample_paths
from oracle.evaluation.determinism import NotDeterministic
from oracle.proof import Contradiction
from support import ENV, SAMPLES, certain_weather, hold_in_bad_weather, ruled_instance

CASE, FAMILY = load_instance("case4"), "ghp_env:GroundHoldingFamily-v1"
PATHS = sample_paths(CASE, 12, 5)
best = functools.cache(lambda: oracle.solve(CASE, "exact"))
generalist = functools.cache(lambda: agents.load_agent("generalist"))

pytestmark = pytest.mark.filterwarnings("ignore:.* is far outside")


class Model:
    """In a bare env, it holds everybody in the worst weather."""

    def predict(self, seen):
        return (seen[:, 1:2] > 0.5) * CASE.model.scheduled.sum(axis=0)


def opposite(action):
    if action.dtype.kind == "f":
        return np.where(action < 0, 1, -1).astype(action.dtype)
    return (action == 0).astype(action.dtype)


def rolled(env):
    return wrappers.TransformObservation(env, lambda seen: np.roll(seen, 1), env.observation_space)


class ActsSeldom(gymnasium.Wrapper):
    """It acts in few states, and declares nothing."""

    def step(self, action):
        states = self.unwrapped.states()
        rare = states.period[0] == 2 and states.weather[0] == 1
        return self.env.step(opposite(action) if rare else action)


class ActsFirst(gymnasium.Wrapper):
    """It takes each episode's first decision itself."""

    def reset(self, **options):
        self.env.reset(**options)
        return self.env.step(opposite(0 * self.action_space.sample()))[0], {}


WRAPPERS = {
    "none": lambda env: env,
    "rewards": lambda env: wrappers.TransformReward(env, lambda reward: 1.0),
    "observations": rolled,
    "actions": lambda env: wrappers.TransformAction(env, opposite, env.action_space),
    "rare": ActsSeldom,
    "first": ActsFirst,
    "all": lambda env: WRAPPERS["rewards"](rolled(WRAPPERS["actions"](env))),
}


def from_states(policy):
    return lambda seen, env: np.asarray(policy().holds(env.unwrapped.states()))[0]


def by_weather():
    return ghp_env.as_policy(hold_in_bad_weather, CASE)


# What a user gives, and how they would act with it in a loop of their own.
FORMS = {
    "name": (lambda: "exact", from_states(lambda: best().policy)),
    "solution": (best, from_states(lambda: best().policy)),
    "policy": (by_weather, from_states(by_weather)),
    "function": (lambda: lambda seen: Model().predict(seen[None])[0], None),
    "model": (Model, None),
    "generalist": (generalist, lambda seen, env: generalist().predict(seen)[0]),
}


def env_for(form, wrapper, instance=CASE):
    name = FAMILY if form == "generalist" else ENV
    return WRAPPERS[wrapper](gymnasium.make(name, instance=instance))


def plain_loop(form, wrapper, instance=CASE, paths=PATHS):
    act, costs = FORMS[form][1] or (lambda seen, env: Model().predict(seen[None])[0]), []
    for path in paths:
        env = env_for(form, wrapper, instance)
        engine = env.unwrapped._pin(None)
        engine.play(path[None])
        true = []
        step = env.unwrapped.step
        env.unwrapped.step = lambda a, step=step, true=true: true.append(step(a)) or true[-1]
        seen, ended = env.reset()[0], False
        while not ended:
            seen, _, ended, *_ = env.step(act(seen, env))
        costs.append(-sum(reward for _, reward, *_ in true))
    return np.array(costs)


def costs_at_every_door(source):
    named = isinstance(source[0] if isinstance(source, tuple) else source, str)
    if not named:  # `ghp_env` knows no methods
        yield ghp_env.simulate(CASE, source, paths=PATHS).cost
        yield ghp_env.replay(CASE, source, PATHS).cost
    yield experiments.compare(CASE, {"it": source}, paths=PATHS)["it"].costs


@pytest.mark.parametrize(("form", "wrapper"), list(itertools.product(FORMS, WRAPPERS)))
def test_a_pair_costs_what_a_plain_loop_costs(form, wrapper):
    expected, pair = plain_loop(form, wrapper), (FORMS[form][0](), env_for(form, wrapper))
    for costs in (*costs_at_every_door(pair), oracle.measure(*pair, paths=PATHS).costs):
        assert costs == pytest.approx(expected)
    row = experiments.compare(CASE, {"it": pair}, episodes=2)["it"]
    if form in ("name", "solution", "policy") and wrapper in ("none", "rewards", "observations"):
        exact = oracle.evaluate(CASE, pair[0]).cost
        assert [oracle.evaluate(CASE, pair).cost, experiments.regret(CASE, pair).cost] == (
            pytest.approx([exact, exact])
        )
        assert row.expected == pytest.approx(exact)
        return
    assert row.expected is None
    with pytest.raises(NotDeterministic):
        oracle.evaluate(CASE, pair)
    assert experiments.regret(CASE, pair, episodes=2).summary()["kind"] == "estimate"


@pytest.mark.parametrize("form", FORMS)
def test_the_wrappers_above_do_change_the_cost(form):
    bare = plain_loop(form, "none")
    assert all((plain_loop(form, wrapper) != bare).any() for wrapper in ("actions", "rare"))


@pytest.mark.parametrize("form", FORMS)
def test_a_form_alone_costs_what_it_does_in_a_bare_env(form):
    source = hold_in_bad_weather if form == "function" else FORMS[form][0]()
    for costs in costs_at_every_door(source):
        assert costs == pytest.approx(plain_loop(form, "none"))
    exact = experiments.compare(CASE, {"it": source}, episodes=2)["it"].expected
    assert oracle.evaluate(CASE, source).cost == pytest.approx(exact)
    assert experiments.regret(CASE, source).cost == pytest.approx(exact)


def test_score_takes_the_same_way_in():
    env = gymnasium.make_vec(FAMILY, 30)
    release_all = wrappers.vector.TransformAction(env, np.ones_like)
    wrapped = oracle.score(generalist(), "mornings", env=release_all, episodes=30)
    assert wrapped.score == pytest.approx(0, abs=1e-6)
    assert oracle.score("no-hold", "mornings", env=env).score == pytest.approx(0, abs=1e-6)


def test_score_knows_its_baselines_when_one_is_misspelt():
    with pytest.raises(InputError, match="Did you mean 'untrained'"):
        oracle.score("untrainde", "mornings")


def test_holds_pass_through_wrappers_in_workers_too():
    make = functools.partial(env_for, "solution", "all")
    env = gymnasium.vector.AsyncVectorEnv([make] * 2, context="spawn")
    try:
        costs = oracle.measure(best(), env, paths=PATHS).costs
    finally:
        env.close()
    assert costs == pytest.approx(plain_loop("solution", "all"))


def test_an_action_out_of_range_names_its_remedy_and_spares_the_workers():
    model = Model()
    model.predict = lambda seen: np.full((len(seen), 3), 1.5)
    options = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    for more in ({}, options):
        env = gymnasium.make_vec(ENV, 2, instance=CASE, action="rate", **more)
        with pytest.raises(InputError, match=r"outside.*Clip"):
            oracle.measure(model, env, paths=PATHS)
        assert env.reset(seed=0)[0].shape[0] == 2
        env.close()


@pytest.mark.parametrize("action", ["groups", "lgf", "rate"])
def test_a_tuple_for_an_action_names_its_remedy(action):
    env = gymnasium.make(ENV, instance=CASE, action=action)

    def with_state(seen):
        return 0 * env.action_space.sample(), None

    for source in ((with_state, env), ghp_env.as_policy(with_state, CASE, action)):
        with pytest.raises(InputError, match="action alone"):
            ghp_env.simulate(CASE, source, episodes=2)
    with pytest.raises(InputError, match="holds alone"):
        ghp_env.simulate(CASE, lambda states: (states.ready, None), episodes=2)


def test_a_normaliser_that_never_learned_and_a_foreign_vector_env_are_named():
    env = wrappers.NormalizeObservation(gymnasium.make(ENV, instance=CASE))
    with pytest.warns(UserWarning, match="has seen no observations"):
        oracle.measure(Model(), env, paths=PATHS)
    foreign = type("DummyVectorEnv", (), {"env_num": 1, "reset": None, "workers": [env]})()
    with pytest.raises(InputError, match="one of its envs"):
        oracle.measure(Model(), foreign)


@dataclasses.dataclass(slots=True)
class Slotted:
    steps: int = 0


class Shares(gymnasium.Wrapper):
    """Tells its agent the weather on the side, and keeps all kinds of other things."""

    def __init__(self, env, board):
        super().__init__(env)
        self.board, self.log, self.total, self.slotted = board, [], np.zeros(1), Slotted()
        self.draws = random.Random(0), np.random.default_rng(0), np.random.RandomState(0)

    def step(self, action):
        result = self.env.step(action)
        self.board["bad"] = self.unwrapped.states().weather[0] == 0 and not result[2]
        self.log.append([each.random() for each in self.draws])
        self.total += 1
        self.slotted.steps += 1
        return result


def test_an_agent_may_share_objects_with_its_wrapper():
    board = {"bad": False}
    env = Shares(gymnasium.make(ENV, instance=CASE), board)
    before = pickle.dumps((board, env.log, env.total, env.slotted, env.draws))
    costs = oracle.measure(
        lambda _: board["bad"] * (env.action_space.nvec - 1), env, paths=PATHS
    ).costs
    assert costs == pytest.approx(plain_loop("policy", "none"))
    assert env.board is board
    assert pickle.dumps((board, env.log, env.total, env.slotted, env.draws)) == before


class Keeps(gymnasium.Wrapper):
    def __init__(self, env, things, use=lambda: None):
        super().__init__(env)
        self.use = use
        vars(self).update(things)

    def step(self, action):
        self.use()
        return self.env.step(action)


def test_what_a_wrapper_holds_still_works_afterwards(tmp_path):
    torch = pytest.importorskip("torch")
    network = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Linear(2, 1))
    loss, count = network(torch.ones(2)).sum(), torch.zeros(1)
    read_only = type("ReadOnly", (dict,), {"clear": None})(a=1)
    with open(tmp_path / "log", "w") as log:
        things = {"network": network, "count": count, "settings": read_only, "log": log}
        things |= {"lock": threading.Lock(), "expanded": torch.ones(1).expand(3)}
        env = Keeps(env_for("model", "none"), things, lambda: (count.add_(1), log.write(".")))
        oracle.measure(Model(), env, paths=PATHS)
        assert log.tell() == PATHS[:, 1:].size and count == 0
    loss.backward()


def test_a_wrapper_may_consult_a_solved_policy_whose_table_then_grows():
    instance = ghp_env.generate_instance(1, flights=14, periods=6)
    policy, others = oracle.solve(instance, "lgf-h2").policy, reachable(instance, 0)
    states, room = States.from_rows(instance, others), len(policy.table.arrays.values)
    expected = copy.deepcopy(policy).cost_to_go(states)

    def grow():
        policy.table.reserve(room, policy.budget)
        policy.cost_to_go(states)

    env = Keeps(gymnasium.make(ENV, instance=instance), {"policy": policy}, grow)
    oracle.measure(lambda _: 0 * env.action_space.nvec, env, episodes=1, against=None)
    assert len(policy.table.arrays.values) > room
    assert policy.cost_to_go(states) == pytest.approx(expected)


def test_a_wrappers_own_draws_go_on_from_batch_to_batch():
    draws = np.random.default_rng(0)
    env = gymnasium.make_vec(ENV, 64, instance=CASE)
    env = wrappers.vector.TransformAction(env, lambda action: draws.integers(0, 2, action.shape))
    env.draws, pair = draws, (Model(), env)
    in_one_batch = ghp_env.simulate(CASE, pair, episodes=320).cost
    assert (oracle.measure(*pair, episodes=320, against=best()).costs == in_one_batch).all()
    assert (experiments.compare(CASE, {"it": pair}, episodes=320)["it"].costs == in_one_batch).all()


def test_a_subclass_of_our_env_may_change_actions_too():
    class Contrary(ghp_env.GroundHoldingEnv):
        def step(self, action):
            return super().step(opposite(action))

    costs = oracle.measure(best(), Contrary(CASE), paths=PATHS).costs
    assert costs == pytest.approx(plain_loop("solution", "actions"))


@pytest.mark.parametrize("change", [tuple, np.atleast_2d, lambda seen: (seen, "more")])
def test_a_function_gets_the_very_observation_that_the_wrapper_gives(change):
    given, got = [], []
    env = wrappers.TransformObservation(
        env_for("model", "none"), lambda seen: given.append(change(seen)) or given[-1], None
    )
    oracle.measure(lambda seen: got.append(seen is given[-1]) or [0, 0, 0], env, paths=PATHS[:1])
    assert got == [True] * CASE.horizon


def test_a_function_of_an_observation_that_is_given_alone_is_told_so():
    with pytest.raises(TypeError, match="give the pair"):
        ghp_env.simulate(CASE, lambda seen: seen[1])


def test_a_cost_to_go_is_only_for_states_of_its_own_schedule():
    first, *rest = CASE.flights
    other = dataclasses.replace(CASE, flights=(dataclasses.replace(first, departure=1), *rest))
    with pytest.raises(InputError, match="made for"):
        best().policy.cost_to_go(States.initial(other))


@pytest.mark.parametrize("name", [ENV, FAMILY, "ghp_env:GroundHoldingCompact-v0"])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_each_copy_made_while_measuring_has_weather_of_its_own(name, copied):
    env, futures = wrappers.NormalizeReward(gymnasium.make(name, instance=CASE)), []
    action = 0 * env.action_space.sample()

    def plan(seen):
        for _ in range(4 * (env.unwrapped.states().period[0] == 0)):
            twin = copied(env)
            futures.append(
                [twin.step(action) and twin.unwrapped.states().weather[0] for _ in range(6)]
            )
        return action

    path = np.array([[1, 0, 2, 0, 2, 0, 2]])
    oracle.measure(plan, env, paths=path)
    assert len(futures) == 4 and path[0, 1:].tolist() not in futures
    assert len(set(map(tuple, futures))) > 1


def test_an_agent_that_knows_its_path_is_refused_with_that_cause():
    env, flights = gymnasium.make_vec(ENV, 1, instance=CASE), CASE.flights

    @functools.cache
    def in_hindsight(path):
        levels = CASE.model.capacity[0, list(path)].tolist()
        certain = certain_weather(CASE.horizon, levels, *map(dataclasses.astuple, flights))
        return oracle.solve(certain, "exact").policy

    def peeks(seen):
        policy, rows = in_hindsight(tuple(env._episodes._recorded[0])), env.states().rows
        rows[:, 1] = 0
        return policy.holds(States.from_rows(policy.instance, rows))[0]

    with pytest.raises(Contradiction, match="weather to come"):
        oracle.measure(peeks, env, episodes=400, against=best())


def test_tensors_reach_the_model_as_the_wrapper_gives_them():
    torch = pytest.importorskip("torch")

    class ToTorch(gymnasium.Wrapper):
        def reset(self, **options):
            return torch.as_tensor(self.env.reset(**options)[0]), {}

        def step(self, action):
            seen, *rest = self.env.step(action.numpy())
            return torch.as_tensor(seen), *rest

    class Tensors:
        def predict(self, seen):
            return torch.as_tensor(Model().predict(seen.numpy()))

    env = ToTorch(gymnasium.make(ENV, instance=CASE))
    for agent in (Tensors(), lambda seen: Tensors().predict(seen[None])[0]):
        assert oracle.measure(agent, env, paths=PATHS).costs == pytest.approx(
            plain_loop("model", "none")
        )


def tree_map(function, first, *more, **_):
    return {} if isinstance(first, dict) else function(first, *more)


def test_a_data_collector_records_nothing_of_it(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    jax = types.ModuleType("jax")  # of which the collector needs only this
    jax.tree_util = types.SimpleNamespace(tree_map=tree_map)
    monkeypatch.setitem(sys.modules, "jax", jax)
    monkeypatch.setitem(sys.modules, "jax.tree_util", jax.tree_util)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gymnasium.make(ENV, instance="case4"))
    for episode in range(2):
        env.reset(seed=episode)
        for period in range(CASE.horizon):
            env.step(0 * env.action_space.sample())
            if period == 2:
                costs = oracle.measure(Model(), env, paths=PATHS).costs
    assert costs == pytest.approx(plain_loop("model", "none"))
    assert (env._storage.total_episodes, env._storage.total_steps) == (2, 2 * CASE.horizon)
    env.close()


def shipped_policies(instance):
    quick = {"rate": ":steps=3", "practice": ":tune=false"}
    for name in oracle.METHODS:
        if not name.startswith(("weighted", "rbs-")):  # the same code as the other orders
            yield oracle.solve(instance, name + quick.get(name, ""), time_limit=0.3).policy
    for name in ("static", "mukherjee-hansen"):
        yield oracle.solve(instance, f"{name}:replan=2:scenarios=4:episodes=20").policy
    yield generalist().for_instance(instance)
    yield ghp_env.as_policy(hold_in_bad_weather, instance)


def reachable(instance, seed):
    """The states of random play, the last included, in no order."""
    envs, rows = gymnasium.make_vec(ENV, 4, instance=instance), []
    envs.reset(seed=seed)
    envs.action_space.seed(seed)
    for _ in range(instance.horizon + 1):
        rows.append(envs.states().rows)
        envs.step(envs.action_space.sample())
    return np.random.default_rng(seed).permutation(np.concatenate(rows))


def check_on_any_state(policy, seed):
    instance = policy.instance
    states = States.from_rows(instance, reachable(instance, seed), policy.memory_size)
    holds = policy.holds(states)
    assert ((holds >= 0) & (holds <= states.holdable)).all()
    assert not holds[states.period == instance.horizon].any()
    assert policy.holds(States.initial(instance, 0, policy.memory_size)).shape[0] == 0
    for rows in (states.rows + 1000, -1 - states.rows, states.rows[:, :-1]):
        with pytest.raises(InputError, match="state"):
            policy.holds(States(instance, rows, states.memory))
    with pytest.raises(InputError, match="made for"):
        policy.holds(States.initial("sfo", 1, policy.memory_size))


@pytest.mark.parametrize("seed", range(2))
def test_every_shipped_policy_takes_any_reachable_state(seed):
    for policy in shipped_policies(ruled_instance(seed)[1] if seed else CASE):
        check_on_any_state(policy, seed)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("solution-*")), ids=lambda path: path.stem)
def test_every_stored_policy_takes_any_reachable_state(path):
    check_on_any_state(oracle.load_solution(path).policy, 0)


def test_the_obvious_loop_runs_through_the_ends_of_episodes():
    envs, total = gymnasium.make_vec(ENV, 500, instance=CASE), 0
    envs.reset(seed=0)
    for _ in range(3 * (CASE.horizon + 1)):
        total -= envs.step(best().policy.holds(envs.states()))[1].mean() / 3
    assert total == pytest.approx(best().cost, abs=0.4)


@pytest.mark.parametrize("method", ["optimal", "lgf-h2"])
def test_threads_may_share_a_solved_policy(method):
    instance = ghp_env.generate_instance(1, flights=14, periods=6)
    shared = oracle.solve(instance, method).policy
    alone = copy.deepcopy(shared)
    batches = [States.from_rows(instance, reachable(instance, seed)) for seed in range(24)]
    with ThreadPoolExecutor(6) as pool:
        values = list(pool.map(shared.cost_to_go, batches))
    for states, found in zip(batches, values, strict=True):
        assert found == pytest.approx(alone.cost_to_go(states))


def test_compare_soon_gives_up_an_exact_cost_that_is_out_of_reach():
    asked = []

    def counted(states):
        asked.append(len(states))
        return hold_in_bad_weather(states)

    row = experiments.compare("days-01", [counted], episodes=2, time_limit=600)["counted"]
    assert row.expected is None and sum(asked) < 1_000_000  # of the 2 million allowed
