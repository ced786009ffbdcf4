"""The paper's solvers, the envs and the simulator, each against its yardstick."""

import argparse
import contextlib
import functools
import math
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium

from experiments.benchmarks.measure import Benchmark, best_seconds, in_fresh_process, peak_bytes
from experiments.comparison.running import compare
from ghp_env import BudgetExceeded, GhpError, Instance, States, generate_instance, load_instance
from ghp_env.engine.actions import ACTIONS
from oracle import solve
from oracle.budget import Budget
from oracle.paper.method import RecursionPolicy

_ENV = "ghp_env:GroundHolding-v0"
_COPIES, _PAIRS, _STEPS, _EPISODES, _SEARCH_GB = 1024, 21, 5000, 2_000_000, 0.5


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    sfo = load_instance("sfo")
    yield from _against_cpp(sfo)
    for instance in (sfo, generate_instance(0, flights=500, periods=70)):
        used, states = in_fresh_process(_search_memory, instance)
        name = f"bytes a state, {len(instance.flights)} flights"
        yield Benchmark(name, used / states, f"peak memory at {states:,} states", at_most=100)
    for action in ACTIONS:
        yield _scalar_step(action, _STEPS)
        yield _vector_step(action)
    yield _comparison(sfo, _EPISODES // 20, 1 + _STEPS // 50)
    episodes = _EPISODES
    used = in_fresh_process(_comparison_memory, episodes)
    yield Benchmark(
        "bytes an episode in compare", used / episodes, f"peak memory, {episodes:,} episodes"
    )


def _against_cpp(instance: Instance) -> Iterator[Benchmark]:
    compiler = shutil.which("g++") or shutil.which("clang++")
    if not compiler:
        raise GhpError("the speed benchmark builds a C++ baseline. Install g++ or clang++.")
    chain = instance.capacity
    numbers = [instance.horizon, chain.states, instance.ground_cost, instance.air_cost]
    numbers += [chain.initial_state, *chain.levels, *chain.transition.flat, len(instance.flights)]
    for flight in instance.flights:
        numbers += [flight.departure, flight.duration]
    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/baseline", Path(__file__).with_name("baseline.cpp")
        subprocess.run([compiler, "-O2", "-std=c++17", "-o", program, source], check=True)
        for order in ("lgf", "rbs"):
            pairs = []
            for _ in range(_PAIRS):
                output = subprocess.check_output(
                    [program, order, "h2"], input=" ".join(map(str, numbers)), text=True
                )
                cost, _, seconds = map(float, output.split())
                solution = solve(instance, f"{order}-h2")
                if abs(solution.cost - cost) > 1e-8:
                    raise RuntimeError(f"{order}-h2 gives {solution.cost}, but the baseline {cost}")
                pairs.append((seconds, solution.seconds))
            # The machine's speed drifts, so each time is set only against its neighbour.
            theirs, ours = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
            detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.1f} ms"
            yield Benchmark(f"{order}-h2, times as fast as C++", theirs / ours, detail, at_least=2)


def _search_memory(instance: Instance) -> tuple[int, int]:
    solve("toy", "lgf")
    before = peak_bytes()
    policy = RecursionPolicy(instance, "ordered", math.inf, prune=False)
    with contextlib.suppress(BudgetExceeded):
        policy._solve(States.initial(instance).rows[0], Budget(math.inf, memory_limit=_SEARCH_GB))
    return peak_bytes() - before, len(policy.table)


def _play(env: gymnasium.Env[Any, Any], actions: list[Any]) -> None:
    env.reset(seed=0)
    for action in actions:
        if env.step(action)[2]:
            env.reset()


def _scalar_step(action: str, steps: int) -> Benchmark:
    envs = gymnasium.make(_ENV, action=action).unwrapped, gymnasium.make("CartPole-v1").unwrapped
    jobs = [
        functools.partial(_play, env, [env.action_space.sample() for _ in range(steps)])
        for env in envs
    ]
    ours, theirs = (1e6 * seconds / steps for seconds in best_seconds(*jobs))
    detail = f"{ours:.1f} us against {theirs:.1f} us, both unwrapped"
    return Benchmark(f"scalar step over CartPole's, {action}", ours / theirs, detail, at_most=2)


def _vector_step(action: str) -> Benchmark:
    native = gymnasium.make_vec(_ENV, _COPIES, action=action)
    looped = gymnasium.make_vec(_ENV, _COPIES, vectorization_mode="sync", action=action)
    episode = [native.action_space.sample() for _ in range(load_instance("sfo").horizon + 1)]

    def play(envs: Any) -> None:
        for actions in episode:
            envs.step(actions)

    for envs in (native, looped):
        envs.reset(seed=0)
    seconds = best_seconds(lambda: play(native), lambda: play(looped))
    ours, theirs = (_COPIES * len(episode) / time for time in seconds)
    detail = f"{ours:,.0f} against {theirs:,.0f} steps a second"
    return Benchmark(f"vector env over SyncVectorEnv, {action}", ours / theirs, detail, at_least=50)


def _comparison(instance: Instance, many: int, few: int) -> Benchmark:
    solution, env = solve(instance, "rbs-h2"), gymnasium.make(_ENV, instance=instance)
    inner: Any = env.unwrapped

    def loop() -> None:
        for _ in range(few):
            env.reset()
            for _ in range(instance.horizon):
                env.step(solution.policy.holds(inner.states())[0])

    fast, slow = best_seconds(lambda: compare(instance, [solution], episodes=many), loop)
    ours, theirs = many / fast, few / slow
    detail = f"{ours:,.0f} against {theirs:,.0f} episodes a second"
    return Benchmark("compare over a Python loop", ours / theirs, detail, at_least=100)


def _comparison_memory(episodes: int) -> int:
    solution = solve("sfo", "rbs-h2")
    compare("sfo", [solution])
    before = peak_bytes()
    compare("sfo", [solution], episodes=episodes)
    return peak_bytes() - before
