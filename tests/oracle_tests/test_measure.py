import copy
import dataclasses
import functools
import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import experiments
import ghp_env
import oracle
from ghp_env import InputError, as_policy, load_instance, sample_paths, simulate
from oracle.evaluation.determinism import NotDeterministic
from support import ENV, hold_in_bad_weather, ruled_instance

CASE = load_instance("case4")
best = functools.cache(lambda: oracle.solve(CASE, "optimal"))


class Linear:
    """Rate actions that follow every entry of the observation."""

    def __init__(self, instance=CASE):
        env = ghp_env.GroundHoldingEnv(instance, "rate")
        self.observation_space, self.action_space = env.observation_space, env.action_space
        shape = (*env.observation_space.shape, *env.action_space.shape)
        self.weights = np.random.default_rng(0).normal(size=shape) / 3

    def predict(self, observations):
        return np.tanh(observations @ self.weights)


class Through:
    """A policy behind a plain `predict()`."""

    def __init__(self, policy):
        self.predict = policy.predict


def make(instance=CASE, action="rate", **options):
    return gymnasium.make(ENV, instance=instance, action=action, **options)


def make_vec(copies=5, **options):
    return gymnasium.make_vec(ENV, copies, instance=CASE, action="rate", **options)


def costs(model, env, **options):
    return oracle.measure(model, env, episodes=23, seed=4, against=None, **options).costs


@pytest.mark.parametrize(
    "env",
    [
        lambda: wrappers.TransformReward(make(), lambda reward: 1.0),
        lambda: wrappers.Autoreset(make(paths=sample_paths(CASE, 2))),
        lambda: wrappers.vector.NormalizeReward(make_vec()),
        lambda: make_vec(64, autoreset_mode="SameStep"),
        lambda: make_vec(autoreset_mode="Disabled"),
        lambda: wrappers.vector.RecordEpisodeStatistics(make_vec(vectorization_mode="sync")),
        lambda: make_vec(2, vectorization_mode="async", vector_kwargs={"context": "spawn"}),
    ],
    ids=range(7),
)
def test_costs_are_true_on_the_common_paths_and_the_env_goes_on_as_it_was(env):
    used, spared, model = env(), env(), Linear()
    seen = [each.reset(seed=1)[0] for each in (used, spared)]
    for step in range(5):
        if step == 2:
            expected = simulate(CASE, model, episodes=23, seed=4).cost
            assert np.array_equal(costs(model, used), expected) and np.ptp(expected) > 0
        steps = [each.step(model.predict(seen[0])) for each in (used, spared)]
        seen = [step[0] for step in steps]
        assert np.array_equal(*seen) and np.array_equal(steps[0][1], steps[1][1])
    used.close()
    spared.close()


class OwnNormaliser(gymnasium.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.obs_rms = wrappers.utils.RunningMeanStd(shape=env.observation_space.shape)

    def observation(self, observation):
        self.obs_rms.update(observation[None])
        return (observation - self.obs_rms.mean) / np.sqrt(self.obs_rms.var + 1e-8)


@pytest.mark.parametrize(
    "env",
    [
        lambda: wrappers.NormalizeObservation(make()),
        lambda: wrappers.vector.NormalizeObservation(make_vec()),
        lambda: OwnNormaliser(make()),
    ],
    ids=range(3),
)
def test_running_statistics_are_frozen(env):
    env, model = env(), Linear()
    env.reset(seed=0)
    env.step(0 * env.action_space.sample())
    statistics = env.obs_rms
    mean, spread, count = statistics.mean, np.sqrt(statistics.var + 1e-8), statistics.count
    frozen = as_policy(lambda seen: model.predict((seen - mean) / spread), CASE, "rate")
    assert np.array_equal(costs(model, env), simulate(CASE, frozen, episodes=23, seed=4).cost)
    assert env.obs_rms is statistics and statistics.count == count
    env.step(0 * env.action_space.sample())
    assert statistics.count > count


def test_under_all_four_rules():
    ruled = dataclasses.replace(CASE, max_hold=2, notice=1, ground_cost=[1, 2, 4], air_cost=[2, 5])
    result = oracle.measure(Linear(ruled), make(ruled), episodes=300)
    assert result.proven and result.lower_bound == pytest.approx(6.423424)
    assert abs(result.cost - oracle.evaluate(ruled, Linear(ruled)).cost) < 2 * result.ci95
    for instance in (ruled, *(ruled_instance(seed)[1] for seed in range(10))):
        model, returns = Linear(instance), []
        for path in sample_paths(instance, 23, 4):
            env = wrappers.RecordEpisodeStatistics(make(instance, paths=[path]))
            seen, info = env.reset()
            while not info:
                seen, *_, info = env.step(model.predict(seen))
            returns.append(info["episode"]["r"])
        assert -costs(model, make(instance)) == pytest.approx(returns)


def errs_seldom(states):
    """Optimal, but holds everybody in a state that one episode in 21 meets."""
    rare = (states.rows == [3, 2, 0, 1, 1, 0, 1, 1, 0, 0]).all(axis=1)
    return np.where(rare[:, None], states.ready, best().policy.holds(states))


@pytest.mark.filterwarnings("ignore:.*missed a rare event")
@pytest.mark.parametrize("episodes", [20, 200])
@pytest.mark.parametrize("agent", [errs_seldom, hold_in_bad_weather])
def test_the_interval_covers(agent, episodes):
    exact, model = oracle.evaluate(CASE, agent).cost, Through(as_policy(agent, CASE))
    assert exact > best().cost + 0.01
    env = gymnasium.make_vec(ENV, episodes, instance=CASE)
    run = functools.partial(oracle.measure, model, env, episodes=episodes, against=best())
    results = [run(seed=seed) for seed in range(60)]
    assert sum(abs(result.cost - exact) <= result.ci95 for result in results) >= 54
    if agent is errs_seldom and episodes == 200:
        assert {result.estimator for result in results} == {"losses"}
        assert np.mean([result.ci95 / result.mean_ci95 for result in results]) < 0.4


def test_the_gap_says_what_it_is_from():
    model, env = Through(best().policy), gymnasium.make_vec(ENV, 50, instance=CASE)
    result = oracle.measure(model, env, episodes=100)
    assert result.gap == pytest.approx(0, abs=1e-9) and "above the optimum" in str(result)
    assert json.loads(json.dumps(result.summary()))["proven"] is True
    unproven = dataclasses.replace(best(), lower_bound=5.0)
    result = oracle.measure(model, env, episodes=100, against=unproven)
    assert (result.estimator, result.proven) == ("paired", False) and "lower bound" in str(result)
    assert result.gap == pytest.approx(best().cost - 5)
    late = oracle.measure(model, env, episodes=100, against=best(), time_limit=1e-9)
    assert late.cost == pytest.approx(best().cost)
    given = oracle.measure(model, env, paths=sample_paths(CASE, 1))
    assert (given.gap, given.ci95, len(given.costs)) == (None, None, 1)


@pytest.mark.filterwarnings("ignore:.*missed a rare event")
def test_a_family_env_plays_the_named_instance():
    env = gymnasium.make("ghp_env:GroundHoldingFamily-v0", family="tiny", action="lgf")

    class Counts:
        def predict(self, observations, state=None):
            state = np.zeros(len(observations), int) if state is None else state + 1
            return state % 3, state

    policy = env.unwrapped.as_policy(Counts(), 7)
    by_period = as_policy(
        lambda seen: round(seen[0] * policy.instance.horizon) % 3, policy.instance, "lgf"
    )
    expected = simulate(policy.instance, by_period, episodes=23, seed=4).cost
    assert np.array_equal(costs(Counts(), env, instance=policy.instance), expected)
    assert np.array_equal(simulate(policy.instance, policy, episodes=23, seed=4).cost, expected)
    with pytest.raises(NotDeterministic):
        oracle.evaluate(policy.instance, policy)
    with pytest.raises(InputError, match="instance="):
        costs(Counts(), env)


@pytest.mark.parametrize(
    ("env", "options", "message"),
    [
        (lambda: wrappers.TimeLimit(make(), 3), {}, "TimeLimit"),
        (lambda: gymnasium.make("CartPole-v1"), {}, "no ground holding env"),
        (lambda: "case4", {}, "no ground holding env"),
        (lambda: wrappers.FrameStackObservation(make(), 2), {}, "shape"),
        (make, {"instance": "case1"}, "another problem"),
        (make, {"episodes": 0}, "episodes"),
    ],
)
def test_misuse_is_refused(env, options, message):
    with pytest.raises(InputError, match=message):
        oracle.measure(Linear(), env(), against=None, **options)


@pytest.mark.filterwarnings("ignore:.*has seen no observations")
def test_a_pair_is_a_row_of_the_comparison_and_the_report(tmp_path):
    pair = (Linear(), wrappers.NormalizeObservation(make()))
    comparison = experiments.compare(CASE, ["exact", pair], episodes=23, seed=4)
    assert np.array_equal(comparison["Linear"].costs, costs(*pair))
    assert comparison["Linear"].expected is None
    experiments.write_report(comparison, tmp_path / "report.html")
    assert "Linear" in (tmp_path / "report.html").read_text()


def test_keywords_reach_a_predict_that_takes_any():
    class Hands:
        def predict(self, observations, **options):
            assert {"deterministic", "state", "episode_start"} <= set(options)
            self.masked = getattr(self, "masked", False) or "action_masks" in options
            return best().policy.predict(observations, **options)  # which takes no masks

    model = Hands()
    assert oracle.evaluate("case4", model).cost == pytest.approx(best().cost) and model.masked


def test_a_function_with_a_history_plays_one_episode_at_a_time():
    history = []

    def hold_after_a_bad_period(seen):
        if seen[0] == 0:
            history.clear()
        history.append(seen[1])
        return 8 * int(sum(history[-2:-1]))

    class Remembers(ghp_env.Policy):
        memory_size = 1

        def holds(self, states):
            holds = states.ready * states.memory.astype(int)
            states.memory[:, 0] = states.weather == 0
            return holds

    policy = as_policy(hold_after_a_bad_period, CASE, "lgf")
    row = experiments.compare(CASE, {"mine": policy}, episodes=100)["mine"]
    assert np.array_equal(row.costs, simulate(CASE, Remembers(CASE), episodes=100).cost)
    assert row.expected is None and oracle.evaluate(CASE, Remembers(CASE)).cost > 0


def test_chance_and_batches_are_never_exact():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        with pytest.raises(NotDeterministic):
            oracle.evaluate(CASE, lambda s, rng=rng: s.ready * (rng.random((len(s), 1)) < 0.01))
    for by_batch in (
        lambda states: states.ready * (len(states) > 100),
        lambda states: states.ready * (states.weather < states.weather.mean())[:, None],
    ):
        with pytest.raises(NotDeterministic):
            oracle.evaluate(CASE, by_batch)


def test_a_memory_kept_by_row_gets_an_estimate():
    class Remembers:
        def predict(self, seen):
            self.bad = np.zeros(len(seen)) if seen[0, 0] == 0 else self.bad + seen[:, 1]
            return np.repeat(self.bad[:, None] > 1, len(CASE.durations), axis=1)

    row = experiments.compare(CASE, [Remembers()], episodes=50)["Remembers"]
    assert row.expected is None and row.mean > 0
    with pytest.raises(NotDeterministic):
        oracle.evaluate(CASE, Remembers())


def test_a_function_that_returns_a_state_too_is_told_so():
    with pytest.raises(InputError, match="action alone"):
        costs(lambda seen: (Linear().predict(seen), None), make())


def test_exact_is_checked_against_the_comparisons_own_simulation():
    def differs_in_large_batches(states):
        return states.ready * (len(states) >= 5000)

    row = experiments.compare(CASE, {"mine": differs_in_large_batches}, episodes=30_000)["mine"]
    assert row.expected is None


def test_names_work_wherever_instances_do(tmp_path):
    paths, start = sample_paths("case4", 5), ghp_env.States.initial("case4")
    assert ghp_env.States.from_rows("case4", start.rows).instance == start.instance == CASE
    ghp_env.save_instance(CASE, tmp_path / "case.json")
    assert oracle.evaluate(tmp_path / "case.json", best()).cost == pytest.approx(best().cost)
    assert oracle.perfect_foresight("case4") == oracle.perfect_foresight(CASE)
    policy = as_policy(hold_in_bad_weather, "case4")
    assert np.array_equal(
        ghp_env.replay("case4", policy, paths).cost, simulate("case4", policy, episodes=5).cost
    )


def test_a_solvers_predict_is_refused_in_a_rate_env_but_measured_rightly():
    env = wrappers.RescaleAction(make(), np.float32(0), np.float32(9))
    action, _ = best().policy.predict(env.reset(seed=0)[0])
    for each in (env, env.unwrapped):
        with pytest.raises(InputError, match="action='groups'"):
            each.step(action)
    with pytest.warns(UserWarning, match="with no wrappers"):
        assert np.array_equal(costs(best(), env), simulate(CASE, best(), episodes=23, seed=4).cost)


def test_a_planners_reseeded_copies_do_not_see_the_measured_path():
    env, futures = make(), set()

    def plan(seen):
        twin = copy.deepcopy(env)
        twin.np_random = np.random.default_rng(len(steps))
        steps.append(seen[0])
        if seen[0] == 0:
            futures.add(tuple(twin.step(0 * twin.action_space.low)[0][1] for _ in range(6)))
        return 0 * env.action_space.low

    steps = []
    result = oracle.measure(plan, env, paths=sample_paths(CASE, 1).repeat(12, axis=0))
    assert len(futures) > 1 and np.ptp(result.costs) == 0


def test_compare_works_beside_a_users_own_agents(tmp_path):
    (tmp_path / "agents.py").write_text("")
    (tmp_path / "saved").mkdir()
    code = (
        "import experiments, ghp_env\n"
        "print(experiments.compare('toy', ['no-hold'], episodes=2).episodes)\n"
        "try: experiments.compare('toy', ['saved'])\n"
        "except ghp_env.InputError as error: print(error)"
    )
    out = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert out.startswith("2\n") and "agents.py. Rename yours" in out


def slower(instance):
    chain = instance.capacity
    levels = np.maximum(np.array(chain.levels) - 1, 0).tolist()
    capacity = ghp_env.Capacity(levels, np.array(chain.transition).tolist(), chain.initial_state)
    return dataclasses.replace(instance, capacity=capacity)


def test_a_policy_that_plays_in_an_env_sees_the_queues_that_are_priced():
    other, air = slower(CASE), 1 + CASE.capacity.states
    function = as_policy(lambda seen: 8 * int(seen[air] > 0), CASE, "lgf")
    expected = simulate(other, lambda s: s.ready * (s.air_queue > 0)[:, None], episodes=50).cost
    assert np.array_equal(simulate(other, function, episodes=50).cost, expected)
    with pytest.raises(InputError, match="another problem"):
        simulate(other, as_policy((Linear(), make()), CASE))


@pytest.mark.parametrize("action", ["rate", "groups", "lgf"])
def test_a_bare_model_runs_on_another_instance_of_its_shape(action):
    larger = dataclasses.replace(CASE, flights=[*CASE.flights, *CASE.flights[:3]])
    env, model = ghp_env.GroundHoldingEnv(larger, action), Linear()
    model.observation_space, model.action_space = env.observation_space, env.action_space
    model.predict = lambda seen: np.full((len(seen), *env.action_space.shape), action == "rate")
    policy = as_policy(model, CASE, action)
    assert oracle.evaluate(CASE, policy).cost == pytest.approx(oracle.solve(CASE, "no-hold").cost)


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.TransformAction(
            env, lambda action: action - 1.0, gymnasium.spaces.MultiDiscrete([3] * 3)
        ),
    ],
    ids=range(4),
)
def test_the_spaces_of_wrappers_are_not_taken_for_another_instances(wrap):
    env, model = wrap(make()), Linear()
    model.observation_space, model.action_space = env.observation_space, env.action_space
    with pytest.raises(InputError, match=r"oracle\.measure"):
        as_policy(model, CASE)


def test_a_solvers_holds_pass_through_wrappers_that_change_them():
    env = make(action="groups")
    env = wrappers.TransformAction(env, lambda holds: 0 * holds, env.action_space)
    unheld = simulate(CASE, lambda states: 0 * states.ready, episodes=23, seed=4).cost
    assert np.array_equal(costs(best(), env), unheld)


def test_ctrl_c_keeps_the_finished_episodes():
    class Stopped(Linear):
        calls = 0

        def predict(self, observations):
            self.calls += 1
            if self.calls == 8 * CASE.horizon:
                raise KeyboardInterrupt
            return super().predict(observations)

    with pytest.raises(KeyboardInterrupt) as stop:
        oracle.measure(Stopped(), make_vec(64), against=best())
    whole = oracle.measure(Linear(), make_vec(64), against=best(), episodes=256)
    assert stop.value.measurement.summary() == whole.summary() and whole.solution is best()


def test_a_long_call_is_not_silent(capsys, monkeypatch):
    monkeypatch.setattr("oracle.budget._REPORT_EVERY", 0)
    monkeypatch.setattr("oracle.budget._FIRST_WORD", 0)
    costs(Linear(), make_vec())
    printed = capsys.readouterr()
    assert printed.err.startswith("ghp: measuring") and not printed.out


def test_the_comparisons_interval_covers_an_agent_that_errs_seldom():
    exact, model = oracle.evaluate(CASE, errs_seldom).cost, Through(as_policy(errs_seldom, CASE))
    policies = {"best": best(), "mine": (model, gymnasium.make_vec(ENV, 20, instance=CASE))}
    rows = [experiments.compare(CASE, policies, episodes=20, seed=s)["mine"] for s in range(30)]
    assert sum(abs(row.model_cost - exact) <= row.model_cost_ci95 for row in rows) >= 27
