"""Load contenders (policies to run) as `oracle.resolving` does, and saved agents too."""

import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ghp_env import InputError, Instance, checks
from ghp_env.adapters.resolver import is_pair
from oracle import Solution, resolving
from oracle.budget import Budget
from oracle.resolving import Resolved


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    if isinstance(source, Solution):
        return source.method
    if isinstance(source, tuple) and source:
        return name_of(source[0])
    return str(getattr(source, "__name__", type(source).__name__))


def prepare(instance: Instance, source: Any, budget: Budget) -> Callable[[], Resolved]:
    """Call `oracle.resolving.prepare` on a source. Errors name it, as there may be several."""
    loaded = load_source(source, budget)
    with checks.located(f"{name_of(source)}: "):
        return resolving.prepare(instance, loaded, budget)


def load_source(source: Any, budget: Budget) -> Any:
    """Return what a file, a folder or `generalist` holds, or a method's name once it is checked."""
    if is_pair(source):
        return load_source(source[0], budget), source[1]
    if not resolving.is_saved_agent(source):
        return resolving.opened(source, budget)
    # Imported only now, as a user's project may have an `agents` of its own.
    spec = importlib.util.find_spec("agents")
    found = spec.origin if spec else None
    if not found or Path(found).resolve().parent != Path(__file__).resolve().parents[2] / "agents":
        raise InputError(
            f"{source}: a saved agent needs ghp's package `agents`, but that name leads to "
            f"{found or 'another folder'}. Rename yours, or run from another folder."
        )
    import agents

    return agents.load_agent(source)
