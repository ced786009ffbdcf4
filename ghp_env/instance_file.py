"""Instance files, and the built-in instances."""

import difflib
import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ghp_env import checks, files
from ghp_env.capacity import Capacity, Declared
from ghp_env.errors import InputError
from ghp_env.instance import LABELS, Flight, Instance, check_flight_count, longest_wait
from ghp_env.instances import catalogue

VERSION = 5  # an instance is written in the lowest version that can hold it
TRACK_FORMAT = "ghp-track"
BUILT_IN = ("toy", "case1", "case2", "case3", "case4", "case5", "case6", "sfo")
_OPTIONAL = ("airport", "start", "time_zone", "period_minutes")
_PAST = ("waited", "flown")
_RULES = ("max_hold", "notice")
_SINCE_VERSION = {
    3: "flights that waited",
    4: "declared rates and flights in the air",
    5: "ground factors",
}

InstanceLike = Instance | files.FilePath


def load_instance(source: InstanceLike) -> Instance:
    """Return the instance of this name (built in, or on the ladder) or file, or the one given."""
    if isinstance(source, Instance):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"instance is a {type(source).__name__}. Give an Instance, a name or a path."
        )
    if is_name(source):
        return named_instance(str(source))
    if not os.path.exists(source):
        close = difflib.get_close_matches(str(source).lower(), catalogue.NAMES, n=1, cutoff=0.8)
        hint = checks.suggestion(str(source), dict.fromkeys((*BUILT_IN, *close)))
        raise InputError(
            f"{source}: neither a file nor a built-in instance. {hint} `ghp ladder` lists more."
        )
    document = files.read_json(source)
    with checks.located(f"{source}: "):
        return from_document(document, default_name=Path(source).stem)


def is_name(source: Any, folder: files.FilePath = ".") -> bool:
    """Return whether `source` names a built-in instance, or a ladder one that no file hides."""
    return source in BUILT_IN or (source in catalogue.NAMES and not Path(folder, source).is_file())


@functools.cache
def named_instance(name: str) -> Instance:
    if name in BUILT_IN:
        return load_instance(Path(__file__).parent / "instances" / f"{name}.json")
    if name in catalogue.MEMBERS:
        return from_document(catalogue.track_document(name))
    return catalogue.generated_rung(name)


def save_instance(instance: InstanceLike, path: files.FilePath) -> None:
    """Write an instance file, one flight a line."""
    document = to_document(load_instance(instance))
    dump = functools.partial(json.dumps, ensure_ascii=False)
    flights = ",\n".join(f"  {dump(flight)}" for flight in document.pop("flights"))
    head = "".join(f" {dump(key)}: {dump(value)},\n" for key, value in document.items())
    files.write_text(path, f'{{\n{head} "flights": [\n{flights}\n ]\n}}\n')


def from_document(document: Any, default_name: str = "instance") -> Instance:
    if isinstance(document, dict) and document.get("format") == TRACK_FORMAT:
        raise InputError(
            "that is a track, whose instances are for scoring alone. Give it to `ghp score "
            "--track`. Train on a track of the ladder, or name a single instance here."
        )
    if isinstance(document, dict) and "version" in document:
        checks.format_version(document["version"], VERSION)
    required = ("version", "horizon", "costs", "capacity", "flights")
    top = checks.record(document, "the instance", required, ("name", *_OPTIONAL, *_RULES))
    costs = checks.record(top["costs"], "costs", ("ground", "air"))
    keys = ("levels", "transition", "initial_state")
    chain = checks.record(top["capacity"], "capacity", keys, ("declared",))
    if not isinstance(top["flights"], list):
        raise InputError(
            "flights is not a list. Use a list of objects with departure and duration."
        )
    check_flight_count(len(top["flights"]))
    given: dict[str, Any] = {k: top[k] for k in (*_OPTIONAL, *_RULES) if top.get(k) is not None}
    instance = Instance(
        name=top.get("name", default_name),
        horizon=top["horizon"],
        ground_cost=costs["ground"],
        air_cost=costs["air"],
        capacity=Capacity(**chain),
        flights=[_flight(entry, f"flights[{i}]") for i, entry in enumerate(top["flights"])],
        **given,
    )
    if top["version"] < (needed := _version(instance)):
        rules = f"{' and '.join(instance.rules)}: rules"
        what = _SINCE_VERSION.get(needed, rules)
        raise InputError(f"{what} need version {needed}. Set version to {needed}.")
    return instance


def _version(instance: Instance) -> int:
    if any(flight.ground_factor != 1 for flight in instance.flights):
        return 5
    if instance.capacity.declared or any(flight.flown for flight in instance.flights):
        return 4
    return 3 if longest_wait(instance) else 2 if instance.rules else 1


def _flight(entry: Any, place: str) -> Flight:
    optional = "exempt", *LABELS, *_PAST, "ground_factor"
    given = checks.record(entry, place, ("departure", "duration"), optional)
    with checks.located(f"{place}."):
        return Flight(**given)


def to_document(instance: Instance) -> dict[str, Any]:
    def given(source: Any, keys: tuple[str, ...]) -> dict[str, Any]:
        values = {key: getattr(source, key) for key in keys}
        return {
            key: value for key, value in values.items() if value is not None and value is not False
        }

    return {
        "version": _version(instance),
        **given(instance, ("name", "horizon", *_OPTIONAL)),
        **{key: value for key, value in instance.rules.items() if key in _RULES},
        "costs": {
            "ground": np.asarray(instance.ground_cost).tolist(),
            "air": np.asarray(instance.air_cost).tolist(),
        },
        "capacity": {
            "levels": instance.capacity.levels.tolist(),
            "transition": instance.capacity.transition.tolist(),
            "initial_state": instance.capacity.initial_state,
        }
        | ({"declared": _as_lists(declared)} if (declared := instance.capacity.declared) else {}),
        "flights": [
            given(f, ("departure", "duration", "exempt", *LABELS))
            | {key: periods for key in _PAST if (periods := getattr(f, key))}
            | ({} if f.ground_factor == 1 else {"ground_factor": f.ground_factor})
            for f in instance.flights
        ],
    }


def _as_lists(declared: Declared) -> dict[str, Any]:
    return {key: list(v) if isinstance(v, tuple) else v for key, v in vars(declared).items()}


def same_problem(one: Instance, other: Instance) -> bool:
    """Return whether two instances differ at most in names, labels and clock times."""

    def problem(instance: Instance) -> tuple[Any, ...]:
        flights = sorted(
            (f.departure, f.duration, f.exempt, f.waited, f.exempt or f.ground_factor)
            for f in instance.flights
        )
        costs = instance.ground_cost, instance.air_cost
        return instance.horizon, costs, instance.rules, instance.capacity, flights

    return one is other or problem(one) == problem(other)
