"""Locks that kernels can take, for sections that last under a microsecond."""

import sys
from typing import Any

from numba import types
from numba.extending import intrinsic

from ghp_env.compiling.jit import inline_kernel
from ghp_env.core.model import Longs

LINE = 8  # entries from one lock to the next, so that no two share a cache line
_SPINS = 64  # failed tries that suggest that the holder has lost its core

_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
_give_way: Any = types.ExternalFunction(_YIELD, types.int32())


@intrinsic
def _exchange(_: Any, flags: Any, index: Any, value: Any) -> Any:
    """Atomically set `flags[index]`, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(flags)(context, builder, arguments[0]).data
        return builder.atomic_rmw(
            "xchg", builder.gep(first, [arguments[1]]), arguments[2], "acq_rel"
        )

    return types.int64(flags, types.intp, types.int64), generate


@inline_kernel
def acquire(locks: Longs, index: int) -> None:
    tries = 0
    while _exchange(locks, LINE * index, 1):  # type: ignore[call-arg]
        tries += 1
        if tries > _SPINS:
            _give_way()


@inline_kernel
def release(locks: Longs, index: int) -> None:
    _exchange(locks, LINE * index, 0)  # type: ignore[call-arg]
