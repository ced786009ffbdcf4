import argparse
import contextlib
import dataclasses
import json
from collections import Counter
from pathlib import Path

from experiments.commands.options import Output, add_solver_options, solver_options
from experiments.commands.worker_options import add_worker_options, worker_count
from experiments.display.scores import rungs_text
from experiments.display.terminal import ProgressLine, say
from experiments.reference_solving import Job, forget, solve_all
from ghp_env import GhpError, InputError, Instance, files, load_instance
from ghp_env.instance_file import is_name, same_problem, to_document
from ghp_env.ladder.references import Reference
from ghp_env.ladder.track import save_track, stored_paths
from oracle.budget import Budget
from oracle.foresight import no_hold_cost

MAX_INSTANCES = 2000
_BYTES_A_COST = 24  # at most, in a track's file
_SHOWN_FAILURES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f"files or built-in names, from 2 to {MAX_INSTANCES:,}"
    parser.add_argument("instances", nargs="+", metavar="INSTANCE", help=about)
    about = "the track, such as my-days.json; repeat a stopped command to resume it"
    parser.add_argument("--out", required=True, metavar="FILE", help=about)
    add_worker_options(parser)
    add_solver_options(parser)
    parser.epilog = (
        "Each instance gets --time-limit seconds of one worker. Then use FILE as a track:\n"
        "  ghp score constant --track FILE --out constant.json"
    )


def run(arguments: argparse.Namespace) -> Output:
    budget, workers = Budget(**solver_options(arguments)), worker_count(arguments)
    instances, out = _instances(arguments.instances, budget), Path(arguments.out)
    files.check_writable(out)
    limits = budget.time_limit, budget.memory_limit, budget.gap_percent
    jobs = [Job(instance, stored_paths(len(instances)), True, *limits) for instance in instances]
    kept = files.make_folder(out.with_name(f"{out.name}.solved"))
    found: dict[Job, Reference | str] = {}
    try:
        found.update(solve_all(jobs, kept, workers, arguments.scheduler, ProgressLine()))
    except KeyboardInterrupt:
        count = sum(isinstance(each, Reference) for each in found.values())
        say(f"{kept} keeps {count:,} of {len(jobs):,} instances. Repeat the command to go on.")
        raise
    solved = _usable(jobs, found, kept)
    save_track(instances, solved, out)
    forget(jobs, kept)
    entries = [entry for entry, _ in solved]
    text = rungs_text(f"The track {out.stem} is saved in {out}.", entries)
    return {"name": out.stem, "out": arguments.out, "rungs": entries}, text


def _instances(sources: list[str], budget: Budget) -> list[Instance]:
    """Load the instances, give them distinct names, and refuse any that cannot be scored."""
    if not 2 <= len(sources) <= MAX_INSTANCES:
        raise InputError(
            f"a track has from 2 to {MAX_INSTANCES:,} instances, not {len(sources):,}. "
            "For one instance, use `ghp compare`."
        )
    instances = [load_instance(source) for source in sources]
    names, size = Counter(instance.name for instance in instances), 0
    by_cost: dict[float, list[int]] = {}
    for place, (source, instance) in enumerate(zip(sources, instances, strict=True)):
        budget.check_room(instance)
        if not (unheld := no_hold_cost(instance)):
            why = "too large to cost exactly" if unheld is None else "free of delay"
            raise InputError(
                f"{source}: with no holds it is {why}, so it can have no score. Leave it out."
            )
        for other in by_cost.setdefault(unheld, []):
            if same_problem(instances[other], instance):
                raise InputError(f"{sources[other]} and {source} are one problem. Give it once.")
        by_cost[unheld].append(place)
        if names[instance.name] > 1 and not is_name(source):
            instances[place] = dataclasses.replace(instance, name=source)
        size += len(json.dumps(to_document(instance))) + _BYTES_A_COST * stored_paths(len(sources))
    if size > files.MAX_TEXT_BYTES:
        raise InputError(
            f"these instances would take {size >> 20} MB, over the limit of "
            f"{files.MAX_TEXT_BYTES >> 20} MB for a track. Make two tracks of them."
        )
    return instances


def _usable(jobs: list[Job], found: dict[Job, Reference | str], kept: Path) -> list[Reference]:
    """Return the jobs' reference values in order. Raise if any failed or has no bound above 0."""
    solved, failures = [], []
    for job in jobs:
        if isinstance(result := found[job], str):
            failures.append(f"{job.instance.name}: {result}")
        elif result.entry["lower_bound"] <= 0:
            remedy = "Leave it out" if result.entry["optimum"] is not None else "Raise --time-limit"
            failures.append(f"{job.instance.name}: its bound is 0, so it has no percent. {remedy}.")
        else:
            solved.append(result)
    if failures:
        with contextlib.suppress(OSError):
            kept.rmdir()
        more = len(failures) - _SHOWN_FAILURES
        lines = failures[:_SHOWN_FAILURES] + [f"And {more:,} more."] * (more > 0)
        others = [f"The {len(solved):,} others are kept in {kept}."] * bool(solved)
        raise GhpError("\n".join([*lines, *others]))
    return solved
