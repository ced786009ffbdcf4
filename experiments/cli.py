"""The `ghp` command. Only the chosen subcommand's module is imported."""

import argparse
import contextlib
import importlib
import importlib.metadata
import io
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

COMMANDS = {
    "compare": "compare policies on the same capacity paths",
    "solve": "solve an instance with one method",
    "replay": "run a policy on given paths, flight by flight",
    "reproduce": "the paper's tables and figures beside ours",
    "train": "train an agent with Stable-Baselines3",
    "regret": "show at which decisions a policy loses against the optimum",
    "export": "write a policy's rollouts as a Minari dataset",
    "ladder": "list the benchmark ladder, or recompute its reference values",
    "fit": "fit a capacity chain to a weather or capacity history",
    "import": "make an instance from a flight schedule",
    "paths": "turn recorded days into a paths file, for a back-test",
    "study": "run a grid of instances, policies, seeds and parameters",
    "benchmark": "measure speed and memory against their targets",
}
USER_ERROR, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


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
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser


def _run(words: Sequence[str]) -> int:
    arguments = _parser(words[0] if words else None).parse_args(words)
    from experiments.display.terminal import say
    from ghp_env.errors import GhpError

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"ghp: warning: {message}")
            document, text = arguments.run(arguments)
    except GhpError as error:
        say(f"ghp: error: {error}")
        return USER_ERROR
    except MemoryError:
        say("ghp: error: the machine ran out of memory. Lower --memory-limit or --episodes.")
        return USER_ERROR
    say()
    print(json.dumps(document, allow_nan=False) if arguments.json else text, flush=True)
    return 0


@contextlib.contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    """Job schedulers end a run with SIGTERM. Only the main thread can have a handler."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may not know every letter of a name
    try:
        with _terminated_as_by_ctrl_c():
            return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        print("\nghp: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
