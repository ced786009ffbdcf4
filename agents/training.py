"""The training loop: learn a round, score it on the selection paths, write a checkpoint."""

import contextlib
import dataclasses
import random
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from agents.agent import Agent, load_agent
from agents.imitation import Imitator
from agents.learner import Learner
from agents.record import (
    CHECKPOINT,
    WEIGHTS,
    Point,
    Record,
    earlier_run,
    installed_versions,
    read_curve,
    start_folder,
    write_record,
)
from agents.reinforcement import model_learner
from agents.selection import selection_costs
from agents.settings import make_plan
from agents.tensor_file import Tensors, reading_tensors, under_prefix, with_prefix, write_tensors
from ghp_env import GhpError, InputError, load_instance
from ghp_env.files import FilePath
from ghp_env.instance_file import InstanceLike
from oracle import solve
from oracle.budget import DEFAULT_TIME_LIMIT, Progress
from oracle.evaluation.statistics import half_width
from oracle.methods import parse_method

_CHECKPOINT_VERSION = 1
_POINT_KEYS = tuple(item.name for item in dataclasses.fields(Point))
_REPORT_EVERY = 0.2  # seconds


def train(
    instance: InstanceLike,
    algo: str,
    out: FilePath,
    *,
    action: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    teacher: str | None = None,
    fine_tune: int = 0,
    settings: Mapping[str, Any] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Progress | None = None,
) -> Agent:
    """Train an agent, save it in the folder `out`, and return it as a policy.

    The same call resumes a run that was stopped, and returns a finished one as it is.

    Args:
        instance: An `Instance`, a built-in name or a file.
        algo: `ppo`, `maskable-ppo`, `dqn` or `imitation`.
        out: A new or empty folder.
        action: The action space. Each algorithm has its default.
        steps: Env steps, rounded up to whole rollouts. The default grows with the flights.
        seed: Fixes the first weights, the exploration and the training weather.
        teacher: The method that `imitation` clones. The default is `optimal`.
        fine_tune: Steps of PPO after imitation.
        settings: Changes to the algorithm's settings in `defaults.toml`.
        time_limit: In seconds, for solving the teacher.
        progress: Called with a progress bar a few times a second.
    """
    instance, folder = load_instance(instance), Path(out)
    plan = make_plan(instance, algo, action, seed, steps, fine_tune, settings)
    if algo == "imitation":
        teacher = "optimal" if teacher is None else teacher
        parse_method(teacher)
    elif teacher is not None:
        raise InputError("--teacher is for imitation. Leave it out, or use --algo imitation.")
    record = Record(instance, plan, teacher, versions=installed_versions())
    earlier = earlier_run(folder, record)
    if not (earlier and earlier.finished):
        with training_conditions():
            started = time.perf_counter()
            torch.manual_seed(_round_seed(plan.seed, 0))
            learner = _learner(record, time_limit, progress)
            start_folder(folder, record)
            _run(folder, record, learner, started, progress)
    agent = load_agent(folder)
    (folder / CHECKPOINT).unlink(missing_ok=True)
    return agent


@contextlib.contextmanager
def training_conditions() -> Iterator[None]:
    """SB3 draws from the global generators. They and torch's settings are put back afterwards."""
    threads, validating = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    python_state, numpy_state = random.getstate(), np.random.get_state()
    torch.set_num_threads(1)  # as fast for networks this small, and the same on any core count
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validating)
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def _round_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1)[0] >> 1)


def _learner(record: Record, time_limit: float, progress: Progress | None) -> Learner:
    instance, plan = record.instance, record.plan
    if record.teacher is not None:
        solution = solve(instance, record.teacher, time_limit=time_limit, progress=progress)
        if solution.details.get("interrupted"):  # an anytime method returns early on Ctrl-C
            raise KeyboardInterrupt
        return Imitator(instance, plan, solution.policy)
    return model_learner(instance, plan)


def _run(
    folder: Path, record: Record, learner: Learner, started: float, progress: Progress | None
) -> None:
    best = _resume(folder / CHECKPOINT, record, learner) if (folder / CHECKPOINT).exists() else {}
    started -= record.curve[-1].seconds if record.curve else 0
    bar = _Bar(record, sum(learner.rounds), progress)
    for index in range(len(record.curve), len(learner.rounds)):
        try:
            learner.learn(index, _round_seed(record.plan.seed, index + 1), bar.advance)
        finally:  # diverged weights also cause obscure errors inside the round
            _check_finite(learner)
        weights = {name: tensor.clone() for name, tensor in learner.network.state_dict().items()}
        costs = selection_costs(Agent(record, weights), record.plan.seed)
        steps, seconds = sum(learner.rounds[: index + 1]), time.perf_counter() - started
        record.curve.append(Point(steps, seconds, float(costs.mean()), half_width(costs) or 0.0))
        if record.kept is record.curve[-1]:
            best = weights
        _save_checkpoint(folder / CHECKPOINT, record, learner, best)
    write_tensors(folder / WEIGHTS, best)
    record.finished = True
    write_record(folder, record)


def _check_finite(learner: Learner) -> None:
    if not all(weights.isfinite().all() for weights in learner.network.parameters()):
        raise GhpError(
            "training diverged: a weight is no longer finite. "
            "Train into another folder with a lower rate, as in --set learning_rate=1e-4."
        )


def _save_checkpoint(path: Path, record: Record, learner: Learner, best: Tensors) -> None:
    """One file holds all that a resumed run needs, so that a kill cannot leave it half right."""
    curve = torch.tensor([dataclasses.astuple(point) for point in record.curve], dtype=torch.double)
    own = {"version": torch.tensor(_CHECKPOINT_VERSION), "curve": curve}
    write_tensors(path, own | with_prefix("best", best) | with_prefix("learner", learner.state()))


def _resume(path: Path, record: Record, learner: Learner) -> Tensors:
    with reading_tensors(path, "Delete it to train from the start.") as tensors:
        if tensors["version"] != _CHECKPOINT_VERSION:
            raise ValueError("a later release wrote it")
        rows = tensors["curve"].tolist()
        record.curve = read_curve([dict(zip(_POINT_KEYS, row, strict=True)) for row in rows])
        best = under_prefix("best", tensors)
        learner.network.load_state_dict(best)  # only to check it
        learner.restore(under_prefix("learner", tensors))
    return best


class _Bar:
    def __init__(self, record: Record, total: int, progress: Progress | None) -> None:
        self._record, self._total, self._progress = record, total, progress
        self._done = self._resumed = record.curve[-1].steps if record.curve else 0
        self._started, self._next_report = time.perf_counter(), 0.0

    def advance(self, steps: int) -> None:
        self._done += steps
        elapsed = time.perf_counter() - self._started
        if self._progress and elapsed >= self._next_report:
            self._next_report = elapsed + _REPORT_EVERY
            curve = self._record.curve
            line = tqdm.format_meter(
                self._done,
                self._total,
                elapsed,
                prefix=self._record.plan.algo + (" (resumed)" if self._resumed else ""),
                unit_scale=True,
                initial=self._resumed,
                postfix=f"cost {curve[-1].mean:.2f} ± {curve[-1].ci95:.2f}" if curve else None,
                bar_format="{l_bar}{bar:12}| {n_fmt}/{total_fmt}, {remaining} left{postfix}",
            )
            self._progress(line)
