"""The libraries that come only with the `agents` extra."""

import importlib.util
from collections.abc import Iterable

from ghp_env.errors import GhpError

LEARNING = ("torch", "stable_baselines3", "sb3_contrib", "tqdm")


class MissingExtra(GhpError, ImportError):
    pass


def require(libraries: Iterable[str]) -> None:
    if missing := [name for name in libraries if importlib.util.find_spec(name) is None]:
        raise MissingExtra(
            f"this needs libraries that are not installed: {', '.join(missing)}. "
            'In ghp\'s source folder, run `make install` or `pip install ".[agents]"`.'
        )
