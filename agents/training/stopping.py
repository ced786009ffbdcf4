"""Put off Ctrl-C and SIGTERM until training has reached a point that it can resume from."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

_SAME_SIGNAL = 1.0  # seconds: a job scheduler may send one SIGTERM by several routes


@contextlib.contextmanager
def signals_deferred() -> Iterator[list[int]]:
    """Yield the signals received, and deliver the first on leaving. A later one acts at once."""
    received: list[int] = []
    handlers: dict[int, Any] = {}
    first_at = 0.0

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def note(number: int, _: Any) -> None:
        nonlocal first_at
        if not received:
            first_at = time.monotonic()
            received.append(number)
        elif time.monotonic() > first_at + _SAME_SIGNAL:
            restore()
            signal.raise_signal(received.pop())

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                handlers[number] = signal.signal(number, note)
    try:
        yield received
    finally:
        restore()
    if received:
        signal.raise_signal(received[0])
