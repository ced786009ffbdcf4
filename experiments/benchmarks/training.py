"""The env's share of training time, with its SB3 adapter, and the family env's speed."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

import agents
from agents.settings import make_plan, subject_of
from agents.storage.record import AgentRecord
from experiments.benchmarks.measure import Benchmark, best_seconds

# What is learned, by which algorithm, and the most percent of the time that the env may take.
_RUNS = (
    ("sfo", "ppo", 10),
    ("case4", "maskable-ppo", 10),
    ("sfo", "dqn", 10),
    ("mornings-2h", "ppo", 25),
    ("days-2h", "ppo", 25),
)
_SECONDS = 3.0
_COMPACT_COPIES = 256
_COPIES, _STEPS = 1024, 129  # a family's episode, and the step that draws the next instances


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    yield family_speed()
    for name, algo, most in _RUNS:
        yield env_share(name, algo, _SECONDS, most)


def family_speed() -> Benchmark:
    """Time the family vector env against the fixed one on `sfo`, under random `rate` actions."""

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


def env_share(name: str, algo: str, seconds: float, most: float = 10) -> Benchmark:
    """Measure the env's share of time in a default run's rounds, without scoring or checkpoints."""
    _ = agents.train  # raises a clear error if the libraries are missing
    from agents.training import training_conditions
    from agents.training.on_track import TrackLearner
    from agents.training.reinforcement import ModelLearner, model_learner

    (instance, track), in_env = subject_of(name), [0.0]
    settings = {"copies": _COMPACT_COPIES} if track else {}

    def new_learner(steps: int | None) -> ModelLearner:
        plan = make_plan(instance, algo, steps=steps, settings=settings, track=track)
        if instance:
            return model_learner(instance, plan)
        return TrackLearner(AgentRecord(None, plan, track=track))

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **named: Any) -> Any:
            start = time.perf_counter()
            answer = method(*given, **named)
            in_env[0] += time.perf_counter() - start
            return answer

        return call

    with training_conditions():
        new_learner(1).learn(0, 1, 0, lambda _: None)
        learner = new_learner(None)
        env = learner.model.env
        env.step, env.reset, env.env_method = map(timed, (env.step, env.reset, env.env_method))
        start, steps = time.perf_counter(), 0
        for index, size in enumerate(learner.rounds):
            learner.learn(index, size, index, lambda _: None)
            steps, total = steps + size, time.perf_counter() - start
            if total >= seconds:
                break
    detail = f"{steps:,} steps at {steps / total:,.0f} a second"
    detail += f", in {_COMPACT_COPIES} copies of the compact env" if track else ""
    return Benchmark(
        f"% in the env, {algo} on {name}", 100 * in_env[0] / total, detail, at_most=most
    )
