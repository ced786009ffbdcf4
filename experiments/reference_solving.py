"""Solving many instances for their reference values, on a study's workers."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.study.cells import digest
from experiments.study.cluster import run_on_cluster
from experiments.study.local import run_locally
from experiments.study.store import store_outcome, stored_outcome
from experiments.study.work import OK, Outcome, attempted, pass_on_warnings
from ghp_env import Instance, files
from ghp_env.ladder.references import Reference, fingerprint
from oracle.budget import Budget, Progress
from oracle.scoring.recomputing import solved_reference


@dataclass(frozen=True, eq=False)
class Job:
    """An instance, and the arguments of `solved_reference` for it."""

    instance: Instance
    paths: int
    own_paths: bool
    time_limit: float
    memory_limit: float
    gap: float | None

    @functools.cached_property
    def inputs(self) -> dict[str, Any]:
        """Everything that the result depends on. Limits are text, since JSON has no infinity."""
        settings = (item.name for item in dataclasses.fields(self)[1:])
        return {"instance": fingerprint(self.instance)} | {
            key: repr(getattr(self, key)) for key in settings
        }


def run_job(job: Job) -> Outcome:
    def solve() -> Outcome:
        budget = Budget(job.time_limit, job.memory_limit, gap=job.gap)
        entry, costs = solved_reference(job.instance, budget, job.paths, job.own_paths, threads=1)
        return {"status": OK, "entry": entry, "costs": None if costs is None else costs.tolist()}

    return attempted(solve)


def solve_all(
    jobs: Sequence[Job], folder: Path, workers: int, scheduler: str | None, progress: Progress
) -> Iterator[tuple[Job, Reference | str]]:
    """Yield each job with its reference values, or with the reason why it failed.

    Each result is kept in `folder` as it comes, and one that is there already is not solved again.
    """
    missing = []
    for job in jobs:
        with files.guarding_inputs(folder):  # a damaged result may be written anew
            outcome = stored_outcome(folder, digest(job.inputs))
        if outcome:
            yield job, _reference(outcome)
        else:
            missing.append(job)
    if not missing:
        return
    done = len(jobs) - len(missing)
    events = (
        run_locally(missing, workers, run_job)
        if scheduler is None
        else run_on_cluster(missing, scheduler, run_job)
    )
    with contextlib.closing(events):
        for event in events:
            if isinstance(event, str):
                progress(f"{done:,} of {len(jobs):,} instances solved, {event}")
            elif event[1]["status"] == OK:
                job, outcome = event
                pass_on_warnings(outcome, set())
                store_outcome(folder, job.inputs, outcome)
                done += 1
                yield job, _reference(outcome)
            else:
                yield event[0], event[1]["error"]


def _reference(outcome: Outcome) -> Reference:
    costs = outcome["costs"]
    return Reference(outcome["entry"], None if costs is None else np.array(costs))


def forget(jobs: Sequence[Job], folder: Path) -> None:
    """Delete the jobs' results, which are now saved elsewhere, and the folder if it is empty."""
    with contextlib.suppress(OSError):
        for job in jobs:
            (folder / f"{digest(job.inputs)}.json").unlink(missing_ok=True)
        folder.rmdir()
