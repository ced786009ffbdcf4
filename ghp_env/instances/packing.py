"""A compact form of an instance's document, in which the ladder's large splits ship.

A day takes about a kilobyte once compressed. It unpacks by whole-number arithmetic and one
division, so every platform gets the same instance. Stored splits freeze this form.
"""

from typing import Any

import numpy as np

_UNITS = 100_000  # chances are rounded to five decimals
_DURATIONS = 64  # above the longest that the generator draws


def packed(document: dict[str, Any]) -> dict[str, Any]:
    """Return the document with its flights and chances as small whole numbers.

    The flights become the steps between their sorted codes. The chances change smoothly in time,
    so each becomes its series of second differences.
    """
    codes = sorted(
        2 * (flight["departure"] * _DURATIONS + flight["duration"]) + flight.get("exempt", False)
        for flight in document["flights"]
    )
    chances = np.array(document["capacity"]["transition"], ndmin=3)
    units = np.rint(_UNITS * chances).astype(int) * (1 - np.eye(chances.shape[1], dtype=int))
    bends = np.diff(units, 2, axis=0, prepend=np.zeros((2, *units.shape[1:]), int))
    capacity = document["capacity"] | {"transition": bends.transpose(1, 2, 0).tolist()}
    return document | {"capacity": capacity, "flights": np.diff(codes, prepend=0).tolist()}


def unpacked(document: dict[str, Any]) -> dict[str, Any]:
    """Return the document of an instance file, from what `packed` made."""
    units = np.cumsum(np.cumsum(document["capacity"]["transition"], 2), 2).transpose(2, 0, 1)
    units += (_UNITS - units.sum(axis=2, keepdims=True)) * np.eye(units.shape[1], dtype=int)
    chances = (units[0] if len(units) == 1 else units) / _UNITS
    flights = [
        {"departure": code // 2 // _DURATIONS, "duration": code // 2 % _DURATIONS}
        | ({"exempt": True} if code % 2 else {})
        for code in np.cumsum(document["flights"]).tolist()
    ]
    return document | {
        "capacity": document["capacity"] | {"transition": chances},
        "flights": flights,
    }
