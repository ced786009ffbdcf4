"""The benchmark ladder: fixed instances of growing size, with their reference values.

A version's instances never change. Its reference values may get tighter.
"""

import dataclasses
import functools
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ghp_env import checks, files
from ghp_env.generator import generate_instance
from ghp_env.instance import Instance
from ghp_env.instance_file import load_instance, to_document

VERSION = 1
REFERENCE_FILE = f"ladder-v{VERSION}.json"

_QUARTER_HOURS = {"durations": {3: 2, 4: 4, 5: 4, 6: 3, 8: 3, 10: 2, 14: 1, 20: 1}}

# The generator's arguments for each tier. Each horizon leaves time to land held flights.
TIERS: dict[str, dict[str, Any]] = {
    "tiny": {"flights": 12, "periods": 4, "durations": (1, 2, 3), "load": 1.5, "horizon": 10},
    "morning": {"flights": 120, "periods": 20, "load": 1.1, "persistence": 0.5} | _QUARTER_HOURS,
    "day": {"flights": 480, "periods": 68, "persistence": 0.9, "horizon": 112} | _QUARTER_HOURS,
}

# A rung's tier, and its seed with any arguments that differ from the tier's; None if built in.
_RUNGS: dict[str, tuple[str, dict[str, Any] | None]] = {
    **{f"case{number}": ("tiny", None) for number in range(1, 7)},
    "tiny-exempt": ("tiny", {"seed": 1, "exempt_share": 0.25}),
    "sfo": ("morning", None),
    "morning-changeable": ("morning", {"seed": 2}),
    "morning-persistent": ("morning", {"seed": 3, "persistence": 0.9}),
    "day-medium": ("day", {"seed": 4}),
    "day-large": ("day", {"seed": 5, "flights": 1100, "exempt_share": 0.1}),
}
NAMES = tuple(_RUNGS)


@dataclass(frozen=True)
class Rung:
    """An instance of the ladder, and what is known of its optimum.

    Attributes:
        tier: `tiny`, `morning` or `day`.
        lower_bound: Proven to be at most every policy's cost.
        optimum: Exact, or None if it is not known.
        cost: That of the best policy found.
        kind: Whether `cost` is `exact` or an `estimate`.
        ci95: The half-width of an estimate's 95% interval; 0 if exact.
    """

    name: str
    tier: str
    instance: Instance = dataclasses.field(repr=False)
    lower_bound: float
    optimum: float | None
    cost: float
    kind: str
    ci95: float


def tier_of(name: str) -> str:
    return _RUNGS[checks.one_of(name, "rung", NAMES)][0]


@functools.cache
def rung_instance(name: str) -> Instance:
    tier, own = _RUNGS[name]
    if own is None:
        return load_instance(name)
    return dataclasses.replace(generate_instance(**(TIERS[tier] | own)), name=name)


def fingerprint(instance: Instance) -> str:
    """Ties reference values to the instance that they were computed on."""
    return hashlib.sha256(json.dumps(to_document(instance), sort_keys=True).encode()).hexdigest()


def stored_references() -> dict[str, dict[str, Any]]:
    document = files.read_json(Path(__file__).with_name(REFERENCE_FILE))
    return {entry["name"]: entry for entry in document["rungs"]}


def load_ladder(version: int = VERSION) -> dict[str, Rung]:
    """The ladder's rungs by name, from small to large."""
    checks.format_version(version, VERSION)
    figures = ("tier", "lower_bound", "optimum", "cost", "kind", "ci95")
    return {
        name: Rung(name=name, instance=rung_instance(name), **{key: entry[key] for key in figures})
        for name, entry in stored_references().items()
    }
