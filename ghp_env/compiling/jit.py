"""The one way that this project compiles a function.

With `NUMBA_DISABLE_JIT=1`, kernels run as plain Python and can be debugged. That works for the
fixed env with the plain reward, the simulator, the rivals, and the paper's searches with
`prune=false`. Whatever uses `lanes` or a lock cannot run so: `optimal`, `rate`, pruning, the family
envs from version 1, the shaped reward, the generalist and the baselines.
"""

import contextlib
import enum
import functools
import hashlib
import inspect
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
_NEWEST_TRIED = (0, 68)  # of numba; with later ones the first run is slower, and all else the same
_SETTINGS = vars(numba.config)
# The last two are spelled out because a kernel would otherwise inherit them from its first caller.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "forceinline": False,
    "fastmath": False,
}
# These two only save time, and numba does not document them. So they are given if it knows them.
_OPTIONS |= {
    name: value
    for name, value in {"no_cfunc_wrapper": True, "_nrt": False}.items()
    if hasattr(getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None), name)
}

if numba.version_info.short <= _NEWEST_TRIED:
    from ghp_env.compiling.linking import dispatcher
else:

    def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
        return numba.jit(**options)(function)


class _Stopwatch(event.Listener):
    """A timer of compiling and of loading compiled code. Those nest, and threads take turns."""

    def __init__(self) -> None:
        self._open: list[None] = []
        self.reading: tuple[float, float | None] = 0.0, None  # the total, and since when it runs

    def on_start(self, event: Any) -> None:
        self._open.append(None)
        if self.reading[1] is None:
            self.reading = self.reading[0], time.perf_counter()

    def on_end(self, event: Any) -> None:
        self._open.pop()
        if not self._open:
            self.reading = time.perf_counter() - work_clock(), None


_COMPILING = _Stopwatch()
event.register("numba:compiler_lock", _COMPILING)
numba.typeof(np.zeros(0))  # this imports more of numpy, which the first kernel's clock would count


def work_clock() -> float:
    """Return the seconds on a clock that stands still while code is compiled or loaded."""
    total, since = _COMPILING.reading
    return (time.perf_counter() if since is None else since) - total


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop `work_clock` meanwhile, as when importing a library in the middle of timed work."""
    _COMPILING.on_start(None)
    try:
        yield
    finally:
        _COMPILING.on_end(None)


@functools.cache
def _source(module_name: str) -> str:
    try:
        return inspect.getsource(sys.modules[module_name])
    except OSError:
        return ""


def _baked(item: Any) -> str:
    """Return, as text, what compiled code keeps of a global: a value, a callee, or field names."""
    if isinstance(item, np.ndarray):
        return repr((item.dtype, item.shape, item.tobytes()))
    if isinstance(item, tuple):
        return str([*map(_baked, item)])
    if isinstance(item, int | float | complex | str | np.generic):
        return repr(item)
    if isinstance(item, type) and hasattr(item, "_fields"):
        return str([item._fields, *map(_baked, item.__annotations__.values())])
    if isinstance(item, enum.EnumType):
        return str(item.__members__)
    if is_jitted(item):
        return str(item.py_func.__qualname__)  # which ends in its own fingerprint
    is_intrinsic = type(item).__module__.startswith("numba.") and hasattr(item, "__wrapped__")
    return _source(item.__module__) if is_intrinsic else ""


def _fingerprint(function: Function) -> str:
    """Hash how kernels are compiled, this one's module, and what that has imported so far.

    An import counts if it is used by name or as `module.name`.
    """
    source = _source(function.__module__)
    own = {name: item for name, item in function.__globals__.items() if name[:2] != "__"}
    used = list(own.values())
    for name, item in own.items():
        if inspect.ismodule(item):
            used += map(vars(item).get, re.findall(rf"{name}\.(\w+)", source))
    settings = [_OPTIONS, *map(_SETTINGS.get, ("BOUNDSCHECK", "OPT"))]
    how = str(settings), _source(__name__), _source(dispatcher.__module__)
    return hashlib.sha256("".join((*how, source, *map(_baked, used))).encode()).hexdigest()[:12]


def _forgive_damage(cache: Any) -> None:
    """Make a cache file that is empty or cut, as after a power cut, count as missing."""
    load = cache.load_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            cache.flush()
            return None

    cache.load_overload = load_or_forget


def _compile(function: Function, **options: Any) -> Function:
    if _SETTINGS["DISABLE_JIT"]:
        compiled: Any = np.errstate(all="ignore")(function)  # compiled code overflows in silence
        compiled.py_func = function
        return cast(Function, compiled)
    # Numba names a cache file after the function and notices edits to that function's file only.
    function.__qualname__ += "_" + _fingerprint(function)
    compiled = dispatcher(function, _OPTIONS | options)
    with contextlib.suppress(RuntimeError, AttributeError):  # nowhere to write, or no such method
        compiled.enable_caching()
        _forgive_damage(compiled._cache)
    return cast(Function, compiled)


def for_types_of(function: Function, *arguments: Any) -> Function:
    """Return a kernel's code for these arguments' types, which later calls must match unchecked.

    Numba otherwise finds the types on every call, which can take longer than a short kernel.
    """
    if not is_jitted(function):
        return function
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so need not count array references."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """Compile a `kernel` to be inlined: one so small that a call costs more than its work."""
    return _compile(function, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """Compile a `kernel` whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def fused_kernel(function: Function) -> Function:
    """Compile an `inline_kernel` whose sums keep their order, but may use fused multiply-add."""
    return _compile(function, forceinline=True, fastmath={"contract"})
