"""What programs rely on: public names, flags and JSON keys. Run this file to pin new ones.

The module paths under "homes" were once pinned too. They stay importable, but none is added.
"""

import argparse
import contextlib
import dataclasses
import functools
import importlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import gymnasium

from airport_files import BTS_HEADER, hourly, weather_file, write
from experiments import cli
from support import SAMPLES

PINNED = SAMPLES / "released.json"
PACKAGES = ("ghp_env", "ghp_env.airport", "oracle", "agents", "experiments")
LOADED_ON_USE = {"ghp_env": ["SB3VecEnv"], "oracle": ["GapCallback"]}
RUNS = (
    "solve case4 --method optimal --out case4.ghp",
    "compare case4 --policies optimal,static,no-hold --episodes 50",
    "regret case4 --policy rbs",
    "reproduce",
    "train case4 --algo ppo --steps 1 --out agent",
    "export case4 --policy exact --episodes 2 --out case4-exact-v0",
    "ladder case4 --recompute",
    "score no-hold --track mornings",
    "score untrained --track mornings --split validation --episodes 30 --out a.json",
    "aggregate a.json --against a.json",
    "track case1 case4 --out own.json --workers 1",
    "score constant --track own.json --out b.json",
    "aggregate a.json b.json --table",
    "train mornings-2h --steps 1 --set copies=4 --set width=8 --out track-agent",
    "advise case4 --period 1 --state 0 --air-queue 1",
    "fit weather.csv --airport EWR --rates 4,2,1 --out chain.json",
    "import flights.csv --airport EWR --capacity chain.json --out day.json",
    "paths day.json weather.csv --out days.csv",
    "replay day.json --policy no-hold --paths days.csv",
    "fit rates.csv --airport EWR --states auto --out rated.json",
    "import flights.csv --airport EWR --capacity rated.json --out d.json",
    "paths d.json rates.csv --capacity rated.json --as-recorded --out recorded.csv",
    "compare d.json --policies no-hold --paths recorded.csv",
    "replay d.json --policy no-hold --paths recorded.csv",
    "advise d.json --period 0 --state 0 --forecast forecast.csv --policy no-hold",
    "study study.toml --out study --workers 1",
)


def _arguments(function):
    """In order, each as its name, its kind, and its default if that is plain data."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"

    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name.lower()} {default(p.default)}" for p in parameters]


def _callables(name, item):
    if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
        yield name, item
    if inspect.isclass(item):
        for member, value in inspect.getmembers(item, inspect.isfunction):
            if not member.startswith("_") and value.__module__.split(".")[0] in PACKAGES:
                yield f"{name}.{member}", value


def _public_items():
    for package in map(importlib.import_module, PACKAGES):
        for name in (*package.__all__, *LOADED_ON_USE.get(package.__name__, ())):
            yield f"{package.__name__}.{name}", getattr(package, name)


def _envs():
    """What `gymnasium.make` and `make_vec` call for each id, with the id's own arguments."""
    ours = (spec for name, spec in gymnasium.registry.items() if name.startswith("GroundHolding"))
    for spec in ours:
        for form, entry in (("env", spec.entry_point), ("vector env", spec.vector_entry_point)):
            if entry:
                creator = gymnasium.envs.registration.load_env_creator(entry)
                yield f"{form} {spec.id}", functools.partial(creator, **spec.kwargs)


def signatures():
    found = (pair for name, item in _public_items() for pair in _callables(name, item))
    return {name: _arguments(function) for name, function in (*found, *_envs())}


def names():
    """Public names, their attributes, the methods with their options, and the env ids."""
    found = [name for name, _ in _envs()]
    for name, item in _public_items():
        found.append(name)
        if inspect.isclass(item):
            own = [vars(base) for base in item.__mro__ if base.__module__.split(".")[0] in PACKAGES]
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            members = {member for table in own for member in table} | {f.name for f in fields}
            found += [f"{name}.{member}" for member in members if not member.startswith("_")]
    for name, method in importlib.import_module("oracle").METHODS.items():
        found += [f"method {name}", *(f"method {name}:{option}" for option in method.options)]
    return sorted(found)


def flags():
    found = []
    for command in cli.COMMANDS:
        actions = cli._parser(command)._actions
        (choice,) = (item for item in actions if isinstance(item, argparse._SubParsersAction))
        for action in choice.choices[command]._actions:
            for word in action.option_strings or [action.dest]:
                found += [
                    f"{command} {word}",
                    *(f"{command} {word} {c}" for c in action.choices or ()),
                ]
    return sorted(found)


def _keys(document, place):
    if isinstance(document, list):
        return {key for item in document for key in _keys(item, f"{place}[]")}
    if not isinstance(document, dict):
        return set()
    named = {f"{place}.{key}": value for key, value in document.items() if key.isidentifier()}
    return set(named).union(*(_keys(value, key) for key, value in named.items()))


def json_keys():
    found = set()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        weather_file(hourly([hour // 5 % 3 for hour in range(24 * 12)]))
        write(BTS_HEADER, *["2023-02-01,BOS,EWR,0800,0900,60"] * 3, name="flights.csv")
        times = hourly([hour // 5 % 3 for hour in range(24 * 12)])
        write("time,rate", *(f"{time},{4 - state}" for time, state in times), name="rates.csv")
        write("from,until,rate", "1,2,0", name="forecast.csv")
        write('version = 1\ninstances = ["case4"]\npolicies = ["exact"]', name="study.toml")
        for words in map(str.split, RUNS):
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert cli.main([*words, "--json"]) == 0, words
            found |= _keys(json.loads(out.getvalue()), words[0])
    return sorted(found)


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for part in (names, flags, json_keys):
        pinned[part.__name__] = sorted({*pinned.get(part.__name__, ()), *part()})
    old = pinned.get("signatures", {})
    pinned["signatures"] = {
        name: [*old.get(name, ()), *(word for word in new if word not in old.get(name, ()))]
        for name, new in signatures().items()
    }
    Path(PINNED).write_text(json.dumps(pinned, indent=1) + "\n")
