"""Read a study's TOML file into checked settings and *entrants*, the policies that it compares."""

import inspect
import itertools
import math
import os
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.comparison.running import DEFAULT_EPISODES
from experiments.study.cells import Cell, Entrant, Setting, file_digest
from experiments.study.variations import PARAMETERS, PLANNED, PRICES, varied
from ghp_env import (
    InputError,
    Instance,
    checks,
    files,
    generate_instance,
    load_instance,
    load_paths,
)
from ghp_env.airport.chain_file import load_chain
from ghp_env.airport.weather.chain import Chain
from ghp_env.instance_file import is_name
from ghp_env.paths import Paths, RecordedPaths
from oracle.baselines import BASELINES
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget
from oracle.methods import METHODS, parse_method
from oracle.resolving import GENERALIST, is_baseline

VERSION = 1
MAX_CELLS = 100_000
MAX_EPISODES = 1_000_000  # a cell keeps each episode's cost, for paired gaps
_BY_NAME = (GENERALIST, *BASELINES)
_MAX_BYTES = 2**20
_OPTIONAL = ("name", "seeds", "episodes", "time_limit", "memory_limit", "gap", "parameters")
_INSTANCE_KEYS = ("name", "paths", "period_minutes")
_GENERATOR_KEYS = [key for key in inspect.signature(generate_instance).parameters if key != "seed"]


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    settings: list[Setting]
    entrants: Mapping[str, list[Entrant]]  # by the instance's name

    def cells(self, setting: Setting) -> list[Cell]:
        return [Cell(setting, entrant) for entrant in self.entrants[setting.instance.name]]


def load_study(path: files.FilePath) -> Study:
    """Read and check a study file. The files that it names are looked for beside it."""
    text = files.read_text(path, _MAX_BYTES)
    with checks.located(f"{path}: "):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"broken TOML: {error}. Fix it there.") from None
        if "version" in document:
            checks.format_version(document["version"], VERSION)
        checks.record(document, "the study", ("version", "instances", "policies"), _OPTIONAL)
        return _study(document, Path(path))


def _study(document: Mapping[str, Any], path: Path) -> Study:
    seeds = [checks.seed_number(seed) for seed in _listed(document.get("seeds", 0), "seeds")]
    _check_distinct(seeds, "seeds")
    parameters = checks.record(document.get("parameters", {}), "parameters", (), PARAMETERS)
    points = _points(parameters, "parameters.")
    episodes = document.get("episodes", DEFAULT_EPISODES)
    episodes = checks.whole_number(episodes, "episodes", 1, MAX_EPISODES)
    budget = Budget(
        document.get("time_limit", DEFAULT_TIME_LIMIT),
        document.get("memory_limit", DEFAULT_MEMORY_LIMIT),
        gap=document.get("gap"),
    )
    bases: list[tuple[Instance, Paths | None]] = []
    for index, entry in enumerate(_listed(document["instances"], "instances")):
        with checks.located(f"instances[{index}]: "):
            for loaded in _instances(entry, path.parent):
                bases.append(loaded)
                _check_size(len(bases) * len(points) * len(seeds))
    _check_distinct([instance.name for instance, _ in bases], "instances")
    entrants = _entrants_by_instance(
        document["policies"], [base.name for base, _ in bases], path.parent
    )
    _check_size(len(points) * len(seeds) * sum(map(len, entrants.values())))

    settings = []
    for (base, paths), point in itertools.product(bases, points):
        instance, planned = _variation(base, point, path.parent)
        if isinstance(paths, RecordedPaths) and not np.array_equal(
            instance.model.capacity, base.model.capacity
        ):
            raise InputError(
                f"parameters: load or chain changes the capacities of {base.name}, but its paths "
                "have recorded ones. Use planned_load or planned_chain, or paths of states alone."
            )
        if paths is not None and instance.capacity.states != base.capacity.states:
            raise InputError(
                f"parameters.chain has {instance.capacity.states} airport states, but the paths of "
                f"{base.name} are of {base.capacity.states}. Give each chain its own instance."
            )
        count = episodes if paths is None else len(paths)
        limits = budget.time_limit, budget.memory_limit, budget.gap_percent
        settings += [Setting(instance, planned, point, s, count, paths, *limits) for s in seeds]
    return Study(checks.text(document.get("name", path.stem), "name"), settings, entrants)


def _listed(value: Any, field: str) -> list[Any]:
    if value == []:
        raise InputError(f"{field} is empty. Give at least one value.")
    return value if isinstance(value, list) else [value]


def _check_distinct(values: Iterable[Any], field: str) -> None:
    for value, count in Counter(map(repr, values)).items():
        if count > 1:
            raise InputError(f"{field} has {value} twice. Remove or rename one.")


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the grid has over {MAX_CELLS:,} cells. Split it into several studies.")


def _check_plain(value: Any, field: str) -> None:
    """Refuse all but numbers, flags and text, since only those can be stored with a cell."""
    if not isinstance(value, str | bool):
        checks.real_number(value, field, -1e300, 1e300)


def _points(axes: Mapping[str, Any], prefix: str = "") -> list[dict[str, Any]]:
    """Return every combination of the axes' values."""
    lists = {key: _listed(values, prefix + key) for key, values in axes.items()}
    _check_size(math.prod(map(len, lists.values())))
    for key, values in lists.items():
        for value in values:
            prices = key.removeprefix(PLANNED) in PRICES and isinstance(value, list)
            for item in value if prices else [value]:
                _check_plain(item, prefix + key)
        _check_distinct(values, prefix + key)
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _instance(source: Any, field: str, folder: Path) -> Instance:
    name = checks.text(source, field)
    return load_instance(name if is_name(name, folder) else folder / name)


def _chain(source: Any, folder: Path) -> Instance | Chain:
    """Return the instance of this name or file, or the chain in a file from `ghp fit`."""
    path = folder / checks.text(source, "the value")
    if not is_name(source, folder) and path.is_file():
        document = files.read_json(path)
        if isinstance(document, dict) and "basis" in document:
            return load_chain(path)
    return _instance(source, "the value", folder)


def _instances(entry: Any, folder: Path) -> Iterator[tuple[Instance, Paths | None]]:
    entry = entry if isinstance(entry, dict) else {"file": entry}
    instances: Iterable[Instance]
    if "generate" in entry:
        checks.record(entry, "the table", ("generate",), (*_INSTANCE_KEYS, *_GENERATOR_KEYS))
        seeds = _listed(entry["generate"], "generate")
        options = {key: entry[key] for key in _GENERATOR_KEYS if key in entry}
        if "durations" in options:
            options["durations"] = _listed(options["durations"], "durations")
        instances = (generate_instance(seed, **options) for seed in seeds)
        suffixes = [f"-{seed}" * (len(seeds) > 1) for seed in seeds]
    else:
        checks.record(entry, "the table", ("file",), (*_INSTANCE_KEYS, "generate"))
        instances, suffixes = [_instance(entry["file"], "the instance", folder)], [""]
    for instance, suffix in zip(instances, suffixes, strict=True):
        if "name" in entry:
            instance = replace(instance, name=checks.text(entry["name"], "name") + suffix)
        if "period_minutes" in entry:
            instance = replace(instance, period_minutes=entry["period_minutes"])
        paths = None
        if "paths" in entry:
            paths = load_paths(instance, _beside(entry["paths"], "paths", folder))
            checks.whole_number(len(paths), "the number of paths", 1, MAX_EPISODES)
        yield instance, paths


def _variation(base: Instance, point: Mapping[str, Any], folder: Path) -> tuple[Instance, Instance]:
    values = dict(point)
    for key in point.keys() & {"chain", "planned_chain"}:
        with checks.located(f"parameters.{key}: "):
            values[key] = _chain(point[key], folder)
    instance, planned = varied(base, values), varied(base, values, planning=True)
    if planned.capacity.states != instance.capacity.states:
        raise InputError(
            f"parameters.planned_chain has {planned.capacity.states} airport states, but "
            f"{base.name} runs with {instance.capacity.states}. Use chains with the same states."
        )
    return instance, planned


def _entrants_by_instance(
    policies: Any, instances: list[str], folder: Path
) -> dict[str, list[Entrant]]:
    line_ups: dict[str, list[Entrant]] = {name: [] for name in instances}
    for index, entry in enumerate(_listed(policies, "policies")):
        with checks.located(f"policies[{index}]: "):
            table = dict(entry) if isinstance(entry, dict) else _as_table(entry, folder)
            only = _listed(table.pop("only", instances), "only")
            entrants = _methods(table, folder) if "method" in table else [_saved(table, folder)]
            _check_size(len(entrants) * len(only) + sum(map(len, line_ups.values())))
            for name in only:
                line_ups[checks.one_of(name, "only", line_ups)] += entrants
    for name, entrants in line_ups.items():
        if not entrants:
            raise InputError(f"no policy runs on {name!r}. Add one, or remove the instance.")
        _check_distinct([entrant.name for entrant in entrants], f"policies, on {name},")
    return line_ups


def _as_table(entry: Any, folder: Path) -> dict[str, Any]:
    if checks.text(entry, "the policy").partition(":")[0] in METHODS:
        return {"method": entry}
    if entry not in _BY_NAME and not (entry and os.path.exists(folder / entry)):
        hint = checks.suggestion(entry, (*METHODS, *_BY_NAME))
        raise InputError(f"{entry!r} is neither a method nor a file beside the study. {hint}")
    return {"file": entry}


def _saved(table: Mapping[str, Any], folder: Path) -> Entrant:
    if "file" not in table:
        raise InputError("the table has neither the key 'method' nor 'file'. Add one.")
    checks.record(table, "the table", ("file",), ("name",))
    name = checks.text(table.get("name", table["file"]), "name")
    if table["file"] == GENERALIST:
        return Entrant(name, None, {})
    if is_baseline(table["file"], folder):
        return Entrant(name, None, {}, baseline=table["file"])
    path = _beside(table["file"], "file", folder)
    return Entrant(name, None, {}, path, file_digest(path))


def _beside(name: Any, field: str, folder: Path) -> Path:
    if not checks.text(name, field) or not os.path.exists(folder / name):
        raise InputError(f"{field} is {name!r}, but {folder} has no such file. Check the name.")
    return (folder / name).resolve()


def _methods(table: Mapping[str, Any], folder: Path) -> list[Entrant]:
    method, written = parse_method(table["method"])
    axes = {key: value for key, value in table.items() if key not in ("method", "name")}
    checks.record(axes, method, (), METHODS[method].options)
    name = checks.text(table.get("name", table["method"]), "name")
    shown = [key for key, value in axes.items() if "name" not in table or isinstance(value, list)]
    return [
        _method(name + "".join(f":{k}={point[k]}" for k in shown), method, written | point, folder)
        for point in _points(axes)
    ]


def _method(name: str, method: str, options: dict[str, Any], folder: Path) -> Entrant:
    for key, value in options.items():
        _check_plain(value, key)
    if "paths" not in options:
        return Entrant(name, method, options)
    path = _beside(options["paths"], "paths", folder)
    return Entrant(name, method, options, path, file_digest(path))
