"""The env's share of training time, its Stable-Baselines3 adapter included."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import agents
from agents.settings import make_plan
from experiments.benchmarks.measure import Measurement
from ghp_env import load_instance

_RUNS = (("sfo", "ppo"), ("case4", "maskable-ppo"), ("sfo", "dqn"))
_SECONDS = 3.0


def run(arguments: argparse.Namespace) -> Iterator[Measurement]:
    for name, algo in _RUNS:
        yield env_share(name, algo, _SECONDS)


def env_share(name: str, algo: str, seconds: float) -> Measurement:
    """Times whole rounds of a default run, without the scoring and checkpoints between them."""
    _ = agents.train  # says so if the libraries are missing
    from agents.reinforcement import model_learner
    from agents.training import training_conditions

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
    return Measurement(
        f"% in the env, {algo} on {name}", 100 * in_env[0] / total, detail, at_most=10
    )
