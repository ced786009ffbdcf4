"""The names and instances of the benchmark ladder. A version's instances never change."""

import dataclasses
import functools
import gzip
import json
from pathlib import Path
from typing import Any

from ghp_env.generator import generate_instance
from ghp_env.instance import Instance

_QUARTER_HOURS = {"durations": {3: 2, 4: 4, 5: 4, 6: 3, 8: 3, 10: 2, 14: 1, 20: 1}}

# The generator's arguments for each tier. Each horizon leaves time to land held flights.
TIERS: dict[str, dict[str, Any]] = {
    "tiny": {"flights": 12, "periods": 4, "durations": (1, 2, 3), "load": 1.5, "horizon": 10},
    "morning": {"flights": 120, "periods": 20, "load": 1.1, "persistence": 0.5} | _QUARTER_HOURS,
    "day": {"flights": 480, "periods": 68, "persistence": 0.9, "horizon": 112} | _QUARTER_HOURS,
}

# Version 1: a rung's tier, and its seed with any arguments that differ; None if built in.
_FIRST_RUNGS: dict[str, tuple[str, dict[str, Any] | None]] = {
    **{f"case{number}": ("tiny", None) for number in range(1, 7)},
    "tiny-exempt": ("tiny", {"seed": 1, "exempt_share": 0.25}),
    "sfo": ("morning", None),
    "morning-changeable": ("morning", {"seed": 2}),
    "morning-persistent": ("morning", {"seed": 3, "persistence": 0.9}),
    "day-medium": ("day", {"seed": 4}),
    "day-large": ("day", {"seed": 5, "flights": 1100, "exempt_share": 0.1}),
}

# Version 2: a track's tier and `max_hold`. The two tracks of a tier share their days, which are
# stored, so that no change to the generator or to a library can move them.
TRACKS: dict[str, tuple[str, int | None]] = {
    "mornings": ("morning", None),
    "mornings-2h": ("morning", 8),
    "days": ("day", None),
    "days-2h": ("day", 8),
}
TRACK_SIZE = 10
TRACK_FILE = Path(__file__).with_name("tracks.json.gz")
TRACK_OF = {
    f"{track}-{number:02}": track for track in TRACKS for number in range(1, TRACK_SIZE + 1)
}

NAMES = (*_FIRST_RUNGS, *TRACK_OF)


def tier_of(name: str) -> str:
    return TRACKS[TRACK_OF[name]][0] if name in TRACK_OF else _FIRST_RUNGS[name][0]


def generated_rung(name: str) -> Instance:
    tier, own = _FIRST_RUNGS[name]
    return dataclasses.replace(generate_instance(**(TIERS[tier] | (own or {}))), name=name)


def track_document(name: str) -> dict[str, Any]:
    """A track's rung, as an instance file would hold it."""
    tier, max_hold = TRACKS[TRACK_OF[name]]
    stored = _stored_days()[tier][int(name[-2:]) - 1]
    return stored | {"name": name} | ({"version": 2, "max_hold": max_hold} if max_hold else {})


@functools.cache
def _stored_days() -> dict[str, list[dict[str, Any]]]:
    return dict(json.loads(gzip.decompress(TRACK_FILE.read_bytes())))
