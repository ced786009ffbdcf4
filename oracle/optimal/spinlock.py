"""Locks that kernels can take. They spin, which suits sections that last under a microsecond."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ghp_env.compiling.jit import inline_kernel
from ghp_env.core.model import Longs

LINE = 8  # entries from one lock to the next, so that no two share a cache line


@intrinsic
def _exchange(_: Any, flags: Any, index: Any, value: Any) -> Any:
    """Atomically set `flags[index]`, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(flags)(context, builder, arguments[0])
        place = cgutils.get_item_pointer(context, builder, flags, array, [arguments[1]])
        return builder.atomic_rmw("xchg", place, arguments[2], "acq_rel")

    return types.int64(flags, types.intp, types.int64), generate


@inline_kernel
def acquire(locks: Longs, index: int) -> None:
    while _exchange(locks, LINE * index, 1):  # type: ignore[call-arg]
        pass


@inline_kernel
def release(locks: Longs, index: int) -> None:
    _exchange(locks, LINE * index, 0)  # type: ignore[call-arg]
