"""The `ghp` command. Only the chosen subcommand's module is imported."""

import argparse
import atexit
import contextlib
import gc
import importlib
import importlib.metadata
import io
import json
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from experiments.display.terminal import fitted, say

COMMANDS = {
    "compare": "compare policies on the same capacity paths",
    "solve": "solve an instance with one method",
    "replay": "run a policy on given paths, flight by flight",
    "advise": "say who should leave now, from the present state of the day",
    "reproduce": "the paper's tables and figures beside ours",
    "train": "train an agent with Stable-Baselines3",
    "regret": "show at which decisions a policy loses against the optimum",
    "export": "write a policy's rollouts as a Minari dataset",
    "ladder": "list the benchmark ladder, or recompute its reference values",
    "track": "solve your own instances, and save them as a track",
    "score": "score a policy on a track",
    "aggregate": "average saved scores over seeds, and compare or rank agents",
    "fit": "fit a capacity chain to a weather or capacity history",
    "import": "make an instance from a flight schedule",
    "paths": "turn recorded days into a paths file, for a back-test",
    "study": "run a grid of instances, policies, seeds and parameters",
    "benchmark": "measure speed, memory, gaps and coverage",
}
USER_ERROR, INTERRUPTED, PIPE_CLOSED = 2, 130, 141
_RESUMED_FROM = {"train": ".", "study": "cells"}  # within --out: files read back and written again
_OUTPUTS = ("out", "table", "rest", "report")  # the flags that name a file to write
_SAME_SIGNAL = 1.0  # seconds: `timeout` and job schedulers send one SIGTERM by several routes


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ghp",
        description="Benchmark and solver for the single-airport ground holding problem.",
        epilog="Start with: ghp compare sfo",
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("ghp"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a later flag would break a script's abbreviation
        )
        if name == chosen:
            module = importlib.import_module(f"experiments.commands.{name}")
            module.add_arguments(command)
            command.epilog = command.epilog and fitted(command.epilog)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_distinct_outputs(arguments: argparse.Namespace) -> None:
    from ghp_env.errors import InputError

    seen: dict[str, str] = {}
    for name in _OUTPUTS:
        if isinstance(path := getattr(arguments, name, None), str) and "\0" not in path:
            first = seen.setdefault(os.path.normcase(os.path.realpath(path)), name)
            if first != name:
                raise InputError(
                    f"{_flag(name)} and {_flag(first)} are both {path}. Give two files."
                )


def _run(words: Sequence[str]) -> int:
    arguments = _parser(words[0] if words else None).parse_args(words)
    from ghp_env.errors import GhpError
    from ghp_env.files import guarding_inputs

    def show(document: dict[str, Any], text: str) -> None:
        say()
        try:
            text = json.dumps(document, allow_nan=False) if arguments.json else fitted(text)
            print(text, flush=True)
        except OSError as error:
            # Otherwise Python tries again as it exits.
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise
            raise GhpError(
                f"cannot write to standard output ({error.strerror}). Send it elsewhere."
            ) from None
        for warning in (document.get("warning") or "").splitlines():
            say(fitted(f"ghp: warning: {warning}"))

    own = _RESUMED_FROM.get(arguments.command)
    try:
        with warnings.catch_warnings(), guarding_inputs(own and os.path.join(arguments.out, own)):
            warnings.showwarning = lambda message, *_, **__: say(f"ghp: warning: {message}")
            _check_distinct_outputs(arguments)
            try:
                output = arguments.run(arguments)
            except BaseException as stop:
                if finished := getattr(stop, "finished_output", None):
                    show(*finished)
                raise
            show(*output)
        return 0
    except BrokenPipeError:
        return PIPE_CLOSED
    except GhpError as error:
        say(f"ghp: error: {error}")
    except MemoryError:
        flags = [_flag(name) for name in ("memory_limit", "episodes") if name in arguments]
        remedy = f"Lower {' or '.join(flags)}" if flags else "Free some, or give it a smaller input"
        say(f"ghp: error: the machine ran out of memory. {remedy}.")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"ghp: error: {place}{error.strerror or error}. Check the path and its permissions.")
    return USER_ERROR


@contextlib.contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM, which job schedulers send, as Ctrl-C. Only the main thread can do so."""
    deaf_until = 0.0

    def interrupt(*_: Any) -> None:
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + _SAME_SIGNAL
            raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
        yield


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        atexit.register(gc.freeze)  # Python would search the libraries for garbage as it exits
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may not know every letter of a name
    try:
        with _terminated_as_by_ctrl_c():
            return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        print("\nghp: interrupted", file=sys.stderr)
        return INTERRUPTED
