"""The ladder's instances, or *rungs*, and their names. A version's instances never change."""

import dataclasses
import functools
import gzip
import json
from pathlib import Path
from typing import Any, NamedTuple

from ghp_env import checks
from ghp_env.errors import InputError
from ghp_env.generator import generate_instance
from ghp_env.instance import Instance
from ghp_env.instances.packing import unpacked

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


class TrackSource(NamedTuple):
    """Where a shipped track's instances come from."""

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
    "mornings": TrackSource("morning", "morning", None, 2),
    "mornings-2h": TrackSource("morning", "morning", 8, 2),
    "days": TrackSource("day", "day", None, 2),
    "days-2h": TrackSource("day", "day", 8, 2),
    "days-rules": TrackSource("day", "day-rules", None, 3),
}
LARGE_TRACKS = ("mornings-2h", "days-2h", "days-rules")
SMALL_SPLITS = {"test": "", "validation": "-validation"}  # with what each adds to a name
LARGE_SPLITS = {"large-test": 256, "large-validation": 64}  # with their sizes
SPLITS = (*SMALL_SPLITS, *LARGE_SPLITS)
SMALL_SIZE = 10
MEMBERS = {
    f"{track}{suffix}-{number:02}": Member(track, split, number)
    for split, suffix in SMALL_SPLITS.items()
    for track in TRACKS
    for number in range(1, SMALL_SIZE + 1)
} | {
    f"{track}-{split}-{number:03}": Member(track, split, number)
    for split, size in LARGE_SPLITS.items()
    for track in LARGE_TRACKS
    for number in range(1, size + 1)
}

NAMES = (*_FIRST_RUNGS, *MEMBERS)


def env_split(split: str) -> str:
    """Return a family env's split. The name of a track's split gets an error that says so."""
    if split != "test" and isinstance(split, str) and split in SPLITS:
        raise InputError(
            f"split is {split!r}, which is a split of a track. The env's own, 'train' and 'test', "
            "hold no track's instances and have no bounds. Train on 'train', and use "
            f"oracle.score(model, track, env=env, split={split!r})."
        )
    return checks.one_of(split, "split", ("train", "test"))


def tier_of(name: str) -> str:
    return TRACKS[MEMBERS[name].track].tier if name in MEMBERS else _FIRST_RUNGS[name][0]


def version_of(name: str) -> int:
    """Return the version of the ladder that added this rung."""
    if name not in MEMBERS:
        return 1
    track, split, _ = MEMBERS[name]
    return 4 if split in LARGE_SPLITS else TRACKS[track].version if split == "test" else 3


def generated_rung(name: str) -> Instance:
    tier, own = _FIRST_RUNGS[name]
    return dataclasses.replace(generate_instance(**(TIERS[tier] | (own or {}))), name=name)


def track_document(name: str) -> dict[str, Any]:
    """Return a track's rung, as an instance file would hold it."""
    track, split, number = MEMBERS[name]
    if split in LARGE_SPLITS:
        return unpacked(_stored(f"{track}-{split}")[number - 1]) | {"name": name}
    source = TRACKS[track]
    days = _stored(f"tracks-v{version_of(name)}")[source.days + SMALL_SPLITS[split]]
    limit = {"version": 2, "max_hold": source.max_hold} if source.max_hold else {}
    return days[number - 1] | {"name": name} | limit


@functools.cache
def _stored(stem: str) -> Any:
    """Read a file of instances. They are stored, since `exp` and `cos` differ between platforms.

    Each day's stored name has its family and its number in the generator's split `tracks`, from
    which no env draws. From version 3 on, chances are rounded to five decimals.
    """
    return json.loads(gzip.decompress(Path(__file__).with_name(f"{stem}.json.gz").read_bytes()))
