"""The one way that this project compiles a function."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _fingerprint(module_name: str) -> str:
    """Hash a module's source with that of every module it imports kernels from."""
    module = sys.modules[module_name]
    try:
        digest = hashlib.sha256(inspect.getsource(module).encode())
    except OSError:
        digest = hashlib.sha256()
    callees = {item.__module__ for item in vars(module).values() if hasattr(item, "py_func")}
    for name in sorted(callees - {module_name}):
        digest.update(_fingerprint(name).encode())
    return digest.hexdigest()[:12]


def _compile(function: Function, **options: Any) -> Function:
    # Numba names a cache file after the function and notices edits to that function's file only.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so need not count array references."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A `kernel` small and hot enough that a call would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz", "arcp"})
