import argparse
import contextlib
import os
import tempfile
from collections.abc import Generator
from pathlib import Path

from experiments.commands.options import Output, add_solver_options, finished, solver_options
from experiments.commands.worker_options import add_worker_options, worker_count
from experiments.display.scores import rungs_text
from experiments.display.terminal import ProgressLine, say
from experiments.reference_solving import Job, forget, solve_all
from ghp_env import GhpError, InputError, checks, files, save_instance
from ghp_env.instance_file import named_instance
from ghp_env.instances.catalogue import (
    LARGE_SPLITS,
    MEMBERS,
    NAMES,
    SMALL_SIZE,
    SPLITS,
    TIERS,
    TRACKS,
    tier_of,
    version_of,
)
from ghp_env.ladder import references
from ghp_env.ladder.references import Entry, Reference
from ghp_env.ladder.track import rung_names, stored_paths, stored_rungs
from oracle.budget import Budget
from oracle.scoring.recomputing import (
    agree,
    on_the_ladder,
    solved_reference,
    tighten,
    write_references,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "rungs, tiers or tracks (default: all); or one file from `ghp track`"
    parser.add_argument("rungs", nargs="*", metavar="RUNG", help=about)
    about = f"of the tracks: {', '.join(SPLITS)} (default test)"
    parser.add_argument("--split", default="test", choices=SPLITS, metavar="SPLIT", help=about)
    parser.add_argument(
        "--recompute", action="store_true", help="solve again, and check the stored values"
    )
    about = "with --recompute: keep the better of each value in this folder's reference files"
    parser.add_argument("--tighten", type=Path, metavar="FOLDER", help=about)
    about = "write the instances and their values"
    parser.add_argument("--out", type=Path, metavar="FOLDER", help=about)
    add_worker_options(parser, "none; all cores solve one rung at a time")
    add_solver_options(parser)
    parser.epilog = f"tiers: {', '.join(TIERS)}\ntracks: {', '.join(TRACKS)}"


def run(arguments: argparse.Namespace) -> Output:
    budget, words = Budget(**solver_options(arguments)), arguments.rungs
    if len(words) == 1 and words[0] not in (*NAMES, *TIERS, *TRACKS) and os.path.isfile(words[0]):
        return _own_track(arguments)
    names = _names(words, arguments.split)
    if _on_workers(arguments) and not arguments.recompute:
        raise InputError("--workers and --scheduler are for solving. Add --recompute.")
    if arguments.tighten:
        if not arguments.recompute or arguments.out:
            raise InputError("--tighten needs --recompute, and cannot go with --out.")
        files.make_folder(arguments.tighten)
    if arguments.out:
        _claim(arguments.out, names)
    stored, known = references.stored_references(), dict[str, Reference]()

    def output() -> Output:
        entries = [known[name].entry for name in names if name in known]
        if arguments.recompute:
            entries = [entry | {"agrees": agree(entry, stored[entry["name"]])} for entry in entries]
        return _output(entries)

    try:
        if not arguments.recompute:
            known |= {name: Reference(stored[name], None) for name in names}
        else:
            with contextlib.closing(_recomputed(names, budget, arguments)) as results:
                for new in results:
                    known[new.entry["name"]] = new
                    say(f"{new.entry['name']}: {new.entry['seconds']:.1f} s")
                    if arguments.tighten:
                        tighten(arguments.tighten, new)
    except BaseException:
        with finished(output()):
            raise
    finally:
        if arguments.out and known:
            with finished(output()):
                for name in known:
                    save_instance(named_instance(name), arguments.out / f"{name}.json")
                write_references(arguments.out, [known[name] for name in names if name in known])
    return output()


def _on_workers(arguments: argparse.Namespace) -> bool:
    return arguments.workers is not None or arguments.scheduler is not None


def _paths_of(name: str) -> tuple[int, bool]:
    """Return how many paths cost a ladder instance's best policy, and whether they are its own."""
    if name not in MEMBERS:
        return 0, False
    split = MEMBERS[name].split
    return stored_paths(LARGE_SPLITS.get(split, SMALL_SIZE)), split in LARGE_SPLITS


def _recomputed(
    names: list[str], budget: Budget, arguments: argparse.Namespace
) -> Generator[Reference, None, None]:
    if not _on_workers(arguments):
        for name in names:
            own = budget.labelled(name)
            yield on_the_ladder(solved_reference(named_instance(name), own, *_paths_of(name)))
        return
    workers, limits = worker_count(arguments), (budget.time_limit, budget.memory_limit)
    jobs = [Job(named_instance(n), *_paths_of(n), *limits, budget.gap_percent) for n in names]
    with tempfile.TemporaryDirectory() as scratch:
        kept = files.make_folder(Path(arguments.tighten or scratch) / "solved")
        for job, found in solve_all(jobs, kept, workers, arguments.scheduler, ProgressLine()):
            if isinstance(found, str):
                raise GhpError(f"{job.instance.name}: {found}")
            yield on_the_ladder(found)
        forget(jobs, kept)


def _own_track(arguments: argparse.Namespace) -> Output:
    (path,) = arguments.rungs
    if arguments.recompute or arguments.tighten or arguments.out or arguments.split != "test":
        raise InputError(
            f"{path}: a track of your own can only be listed here. Leave out the other flags, or "
            "solve its instances again with `ghp track`."
        )
    name, _, rungs = stored_rungs(path)
    entries = [{k: v for k, v in r.items() if k not in ("instance", "path_costs")} for r in rungs]
    return {"version": None, "rungs": entries}, rungs_text(f"The track {name}.", entries)


def _names(words: list[str], split: str) -> list[str]:
    groups = {name: tier_of(name) for name in NAMES if name not in MEMBERS and split == "test"}
    groups |= {name: member.track for name, member in MEMBERS.items() if member.split == split}
    for word in words:
        if word in TRACKS:
            rung_names(word, split)  # refuses a split that the track lacks
        elif word not in NAMES:
            first = (name for name in groups if name not in MEMBERS)
            checks.one_of(word, "rung", (*dict.fromkeys(groups.values()), *first))
    asked = set(words or groups)
    return [name for name in NAMES if asked & {name, groups.get(name)}]


def _output(entries: list[Entry]) -> Output:
    version = max((version_of(entry["name"]) for entry in entries), default=1)
    return {"version": version, "rungs": entries}, rungs_text(f"Ladder version {version}.", entries)


def _claim(folder: Path, names: list[str]) -> None:
    files.make_folder(folder)
    own = [f"{name}.json" for name in names]
    for version in set(map(version_of, names)):
        own += [references.reference_file(version), references.path_costs_file(version)]
    for path in (folder / name for name in own):
        files.check_writable(path)
        if path.exists():
            raise InputError(f"{path}: it exists already. Name a new or empty folder.")
