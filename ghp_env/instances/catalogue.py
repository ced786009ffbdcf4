"""The names and instances of the benchmark ladder. A version's instances never change."""

import dataclasses
import functools
import gzip
import json
from pathlib import Path
from typing import Any, NamedTuple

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


class Track(NamedTuple):
    tier: str
    days: str  # their key in the stored files; tracks with one key differ only in `max_hold`
    max_hold: int | None  # added to the stored days' own rules
    version: int  # that added its test split


class Member(NamedTuple):
    """Where an instance of a track belongs."""

    track: str
    split: str
    number: int  # from 1


TRACKS = {
    "mornings": Track("morning", "morning", None, 2),
    "mornings-2h": Track("morning", "morning", 8, 2),
    "days": Track("day", "day", None, 2),
    "days-2h": Track("day", "day", 8, 2),
    "days-rules": Track("day", "day-rules", None, 3),
}
SPLITS = {"test": "", "validation": "-validation"}  # with what each adds to a name
TRACK_SIZE = 10
MEMBERS = {
    f"{track}{suffix}-{number:02}": Member(track, split, number)
    for split, suffix in SPLITS.items()
    for track in TRACKS
    for number in range(1, TRACK_SIZE + 1)
}
TRACK_OF = {name: member.track for name, member in MEMBERS.items()}

NAMES = (*_FIRST_RUNGS, *MEMBERS)


def tier_of(name: str) -> str:
    return TRACKS[TRACK_OF[name]].tier if name in MEMBERS else _FIRST_RUNGS[name][0]


def version_of(name: str) -> int:
    """The version of the ladder that added this rung."""
    if name not in MEMBERS:
        return 1
    return TRACKS[TRACK_OF[name]].version if MEMBERS[name].split == "test" else 3


def generated_rung(name: str) -> Instance:
    tier, own = _FIRST_RUNGS[name]
    return dataclasses.replace(generate_instance(**(TIERS[tier] | (own or {}))), name=name)


def track_document(name: str) -> dict[str, Any]:
    """A track's rung, as an instance file would hold it."""
    member = MEMBERS[name]
    track = TRACKS[member.track]
    stored = _stored_days(version_of(name))[track.days + SPLITS[member.split]][member.number - 1]
    limit = {"version": 2, "max_hold": track.max_hold} if track.max_hold else {}
    return stored | {"name": name} | limit


@functools.cache
def _stored_days(version: int) -> dict[str, list[dict[str, Any]]]:
    """Stored, so that no change to the generator or to a library can move them.

    Each day's stored name has its family and its number in the generator's split `tracks`, from
    which no env draws. Version 3 rounds the chances to five decimals, to keep its file small.
    """
    packed = Path(__file__).with_name(f"tracks-v{version}.json.gz").read_bytes()
    return dict(json.loads(gzip.decompress(packed)))
