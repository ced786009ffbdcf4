"""Shorten the first comparison after installing, by compiling on a second core."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

from ghp_env.compiling.threads import usable_cores

# Compiles what a comparison needs later, in that order. This process loads it from numba's cache.
_LATER_WORK = """import experiments, ghp_env, oracle
oracle.perfect_foresight("toy")
experiments.compare("toy", ["rbs-h2", "no-hold"], episodes=2)
ghp_env.States.initial(ghp_env.load_instance("toy")).holdable"""


class _Helper(event.Listener):
    process: "subprocess.Popen[bytes] | None" = None

    def on_start(self, event: Any) -> None:
        cached = event.data["dispatcher"].stats.cache_path is not None
        if self.process is None and cached and usable_cores() > 1:
            with contextlib.suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _LATER_WORK],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )

    def on_end(self, event: Any) -> None:
        pass


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Compile later kernels in a second process, once one proves to be missing from the cache."""
    helper = _Helper()
    try:
        with event.install_listener("numba:compile", helper):
            yield
    finally:
        if helper.process:
            helper.process.kill()  # the cache's files are written atomically
            helper.process.wait()
