"""Checks of single values. Each error names the field and what would be accepted."""

import contextlib
import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ghp_env.errors import InputError


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(value: Any, field: str, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`, or refuse it. `2.0` passes for `2`."""
    if (type(value) is int or _is_number(value)) and low <= value <= high and value == int(value):
        return int(value)
    raise InputError(
        f"{field} is {reprlib.repr(value)}. Use a whole number from {low:,} to {high:,}."
    )


def real_number(value: Any, field: str, low: float, high: float) -> float:
    if _is_number(value) and low <= value <= high:
        return float(value)
    raise InputError(f"{field} is {reprlib.repr(value)}. Use a number from {low:g} to {high:g}.")


def positive_number(value: Any, field: str) -> float:
    if _is_number(value) and 0 < value <= math.inf:
        return float(value)
    raise InputError(f"{field} is {reprlib.repr(value)}. Use a number above 0.")


def seed_number(value: Any) -> int:
    return whole_number(value, "seed", 0, 2**64 - 1)


def text(value: Any, field: str) -> str:
    if isinstance(value, str):
        with contextlib.suppress(UnicodeEncodeError):
            value.encode()  # JSON can spell half a character, which no file can hold
            return value
    raise InputError(f"{field} is {reprlib.repr(value)}. Use text, in quotes.")


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(known)}."


def one_of(value: Any, field: str, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    raise InputError(
        f"{field} is {reprlib.repr(value)}, which is unknown. {suggestion(value, known)}"
    )


def record(
    value: Any, field: str, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    """Return `value` if it is a mapping with all the required keys and no unknown one."""
    if not isinstance(value, Mapping):
        keys = ", ".join(required)
        raise InputError(f"{field} is {reprlib.repr(value)}. Use an object with the keys {keys}.")
    for key in value:
        if key not in required and key not in optional:
            hint = suggestion(key, [*required, *optional])
            raise InputError(f"{field} has the unknown key {reprlib.repr(key)}. {hint}")
    for key in required:
        if key not in value:
            raise InputError(f"{field} lacks the key {key!r}. Add it.")
    return value


def format_version(value: Any, newest: int) -> int:
    version = whole_number(value, "version", 1, 10**9)
    if version > newest:
        raise InputError(
            f"version is {version}, and this release reads up to {newest}. Upgrade ghp."
        )
    return version


@contextlib.contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put the file or enclosing field in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise error from None
