"""The training loop, which is the same for every algorithm.

A run has up to 20 *rounds*. After each, the network is scored on the selection paths and a
checkpoint is written. The agent gets the weights of the cheapest round. A round is learned in
*pieces* of a few seconds, each from a seed of its own. So a run that is stopped after any piece
resumes to the very same agent.
"""

import contextlib
import random
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from agents.agent import load_agent
from agents.settings import make_plan, subject_of
from agents.storage.checkpoint import Checkpoint, reading_checkpoint, write_checkpoint
from agents.storage.record import (
    CHECKPOINT,
    VALIDATION_SPLITS,
    WEIGHTS,
    AgentRecord,
    Point,
    earlier_run,
    installed_versions,
    start_folder,
    write_record,
)
from agents.storage.tensor_file import (
    Tensors,
    write_tensors,
)
from agents.training.cost_gradient import CostGradientLearner
from agents.training.imitation import Imitator
from agents.training.learner import Learner, Tick
from agents.training.on_track import TrackLearner
from agents.training.reinforcement import model_learner
from agents.training.stopping import signals_deferred
from ghp_env import GhpError, InputError, checks
from ghp_env.files import FilePath
from ghp_env.instance_file import InstanceLike
from ghp_env.ladder.track import rung_names
from oracle import solve
from oracle.budget import DEFAULT_TIME_LIMIT, Progress
from oracle.methods import parse_method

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
    gap: float | None = None,
    validation: str = "validation",
    env: str | None = None,
) -> Any:
    """Train an agent, save it in the folder `out`, and return it as a policy.

    Ctrl-C and SIGTERM take effect within seconds, once the work is saved. The same call resumes
    a run that was stopped, and returns a finished one as it is.

    Args:
        instance: An `Instance`, a built-in name or a file; or `generalist`, to train one agent
            for all instances. That follows the cost's gradient, under the name `ppo`.
            A track's name trains `ppo` on instances like that track's.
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
        gap: In percent. Solving the teacher stops once its proven gap is so small.
        validation: For a track, the split on which the best round is chosen: `validation` or
            `large-validation`. A run that has begun keeps its own.
        env: For a track: `compact`, the default, or `shaped`, on which `SharedPolicy` learns.
    """
    (own, track), folder = subject_of(instance), Path(out)
    plan = make_plan(own, algo, action, seed, steps, fine_tune, settings, track=track, env=env)
    if algo == "imitation":
        teacher = "optimal" if teacher is None else teacher
        parse_method(teacher)
    elif teacher is not None:
        raise InputError("--teacher is for imitation. Leave it out, or use --algo imitation.")
    record = AgentRecord(own, plan, teacher, versions=installed_versions(), track=track)
    if track:
        rung_names(track, checks.one_of(validation, "validation", VALIDATION_SPLITS))
        record.validation = validation
    elif validation != record.validation:
        raise InputError("validation is for a track. Leave it out, or name one.")
    earlier = earlier_run(folder, record)
    if not (earlier and earlier.finished):
        if earlier:  # it keeps the features and the split that it began with
            record.plan, record.validation = earlier.plan, earlier.validation
        with training_conditions():
            started = time.perf_counter()
            torch.manual_seed(_own_seed(plan.seed, 0))
            learner = _learner(record, {"time_limit": time_limit, "gap": gap, "progress": progress})
            start_folder(folder, record)
            _Run(folder, record, learner, started).finish(progress)
    agent = load_agent(folder)
    with contextlib.suppress(OSError):  # the folder of a finished run may be read-only
        (folder / CHECKPOINT).unlink()
    return agent


@contextlib.contextmanager
def training_conditions() -> Iterator[None]:
    """Set torch up for training. Then restore it, and the global generators that SB3 draws from."""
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


def _own_seed(seed: int, *key: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1)[0] >> 1)


def _learner(record: AgentRecord, limits: dict[str, Any]) -> Learner:
    instance, plan = record.instance, record.plan
    if instance is None:
        return TrackLearner(record) if record.track else CostGradientLearner(plan)
    if record.teacher is not None:
        solution = solve(instance, record.teacher, **limits)
        if solution.details.get("interrupted"):  # an anytime method returns early on Ctrl-C
            raise KeyboardInterrupt
        return Imitator(instance, plan, solution.policy)
    return model_learner(instance, plan)


class _Run:
    def __init__(self, folder: Path, record: AgentRecord, learner: Learner, started: float) -> None:
        self._folder, self._record, self._learner, self._started = folder, record, learner, started
        self._best: Tensors = {}
        self._piece = 0  # how many pieces of the present round are done
        if (folder / CHECKPOINT).exists():
            self._resume(folder / CHECKPOINT)

    def finish(self, progress: Progress | None) -> None:
        record, learner = self._record, self._learner
        done = sum(learner.rounds[: len(record.curve)])
        done += sum(learner.pieces(len(record.curve))[: self._piece]) if self._piece else 0
        bar = _Bar(record, done, sum(learner.rounds), progress)
        while (index := len(record.curve)) < len(learner.rounds):
            with signals_deferred() as signals:
                self._learn_piece(index, bar.advance)
                if round_is_over := self._piece == len(learner.pieces(index)):
                    self._score_round(index)
                if signals or round_is_over:
                    self._save()
                if signals and progress:
                    progress("stopped and saved; repeat the command to resume")
        record.weights_sha256 = write_tensors(self._folder / WEIGHTS, self._best)
        record.finished = True
        write_record(self._folder, record)

    def _learn_piece(self, index: int, tick: Tick) -> None:
        key = (index + 1, self._piece) if self._piece else (index + 1,)
        steps = self._learner.pieces(index)[self._piece]
        try:
            self._learner.learn(index, steps, _own_seed(self._record.plan.seed, *key), tick)
        finally:  # diverged weights also cause obscure errors inside the round
            _check_finite(self._learner)
        self._piece += 1

    def _score_round(self, index: int) -> None:
        record, learner, self._piece = self._record, self._learner, 0
        weights = {name: tensor.clone() for name, tensor in learner.network.state_dict().items()}
        mean, ci95 = learner.selection_cost(record, weights)
        steps, seconds = sum(learner.rounds[: index + 1]), time.perf_counter() - self._started
        record.curve.append(Point(steps, seconds, mean, ci95))
        if record.kept is record.curve[-1]:
            self._best = weights

    def _save(self) -> None:
        seconds, state = time.perf_counter() - self._started, self._learner.state()
        saved = Checkpoint(self._record.curve, self._piece, seconds, self._best, state)
        write_checkpoint(self._folder / CHECKPOINT, saved)

    def _resume(self, path: Path) -> None:
        with reading_checkpoint(path) as saved:
            self._record.curve, self._piece, self._best = saved.curve, saved.piece, saved.best
            self._started -= saved.seconds
            if saved.curve:
                self._learner.network.load_state_dict(saved.best)  # only to check it
            self._learner.restore(saved.learner)


def _check_finite(learner: Learner) -> None:
    if not all(weights.isfinite().all() for weights in learner.network.parameters()):
        raise GhpError(
            "training diverged: a weight is no longer finite. "
            "Train into another folder with a lower rate, as in --set learning_rate=1e-4."
        )


class _Bar:
    def __init__(
        self, record: AgentRecord, done: int, total: int, progress: Progress | None
    ) -> None:
        self._record, self._total, self._progress = record, total, progress
        self._done = self._resumed = done
        self._started, self._next_report = time.perf_counter(), 0.0

    def advance(self, steps: int) -> None:
        self._done += steps
        elapsed = time.perf_counter() - self._started
        if self._progress and elapsed >= self._next_report:
            self._next_report = elapsed + _REPORT_EVERY
            line = tqdm.format_meter(
                self._done,
                self._total,
                elapsed,
                prefix=self._record.plan.algo + (" (resumed)" if self._resumed else ""),
                unit_scale=True,
                initial=self._resumed,
                postfix=self._latest(),
                bar_format="{l_bar}{bar:12}| {n_fmt}/{total_fmt}, {remaining} left{postfix}",
            )
            self._progress(line)

    def _latest(self) -> str | None:
        if not (curve := self._record.curve):
            return None
        if self._record.track:
            return f"{curve[-1].mean:.1f}% above the bound"
        return f"cost {curve[-1].mean:.2f} ± {curve[-1].ci95:.2f}"
