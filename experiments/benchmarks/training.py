"""The env's share of training time, with its SB3 adapter, and the family env's speed."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

import agents
from agents.settings import make_plan
from experiments.benchmarks.measure import Benchmark, best_seconds
from ghp_env import load_instance

_RUNS = (("sfo", "ppo"), ("case4", "maskable-ppo"), ("sfo", "dqn"))
_SECONDS = 3.0
_COPIES, _STEPS = 1024, 129  # a family's episode, and the step that draws the next instances


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    yield family_speed()
    for name, algo in _RUNS:
        yield env_share(name, algo, _SECONDS)


def family_speed() -> Benchmark:
    """Against the fixed vector env on `sfo`, both under random `rate` actions."""

    def job(env_id: str) -> Callable[[], object]:
        envs = gymnasium.make_vec(f"ghp_env:{env_id}", _COPIES, action="rate")
        envs.reset(seed=0)
        envs.action_space.seed(0)
        actions = [envs.action_space.sample() for _ in range(_STEPS)]
        return lambda: [envs.step(batch)[1] for batch in actions]

    jobs = job("GroundHoldingFamily-v1"), job("GroundHolding-v0")
    ours, fixed = (_COPIES * _STEPS / seconds for seconds in best_seconds(*jobs))
    detail = f"{ours:,.0f} against {fixed:,.0f} steps a second"
    return Benchmark("family vector env over the fixed one", ours / fixed, detail, at_least=0.25)


def env_share(name: str, algo: str, seconds: float) -> Benchmark:
    """Times whole rounds of a default run, without the scoring and checkpoints between them."""
    _ = agents.train  # says so if the libraries are missing
    from agents.training import training_conditions
    from agents.training.reinforcement import model_learner

    instance, in_env = load_instance(name), [0.0]

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **named: Any) -> Any:
            start = time.perf_counter()
            answer = method(*given, **named)
            in_env[0] += time.perf_counter() - start
            return answer

        return call

    with training_conditions():
        model_learner(instance, make_plan(instance, algo, steps=1)).learn(0, 1, 0, lambda _: None)
        learner = model_learner(instance, make_plan(instance, algo))
        env = learner.model.env
        env.step, env.reset, env.env_method = map(timed, (env.step, env.reset, env.env_method))
        start, steps = time.perf_counter(), 0
        for index, size in enumerate(learner.rounds):
            learner.learn(index, size, index, lambda _: None)
            steps, total = steps + size, time.perf_counter() - start
            if total >= seconds:
                break
    detail = f"{steps:,} steps at {steps / total:,.0f} a second"
    return Benchmark(f"% in the env, {algo} on {name}", 100 * in_env[0] / total, detail, at_most=10)
