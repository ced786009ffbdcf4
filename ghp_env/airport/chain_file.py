"""Chain files: JSON, with a version."""

import json

from ghp_env import checks, files
from ghp_env.airport.tables.cells import iso_date
from ghp_env.airport.weather.chain import Chain
from ghp_env.errors import InputError

VERSION = 1
_REQUIRED = ("basis", "rates", "period_minutes", "transition")
_DAYS = ("first_day", "last_day")


def save_chain(chain: Chain, path: files.FilePath) -> None:
    """Write a chain file, one matrix a line."""
    head = {"version": VERSION, "airport": chain.airport}
    head |= {key: getattr(chain, key) for key in (*_DAYS, *_REQUIRED[:-1])}
    lines = [f' "{key}": {json.dumps(value, default=str)},\n' for key, value in head.items()]
    seasons = [",\n   ".join(map(json.dumps, hours)) for hours in chain.transition.tolist()]
    matrices = ",\n".join(f"  [{season}]" for season in seasons)
    files.write_text(path, f'{{\n{"".join(lines)} "transition": [\n{matrices}\n ]\n}}\n')


def load_chain(source: Chain | files.FilePath) -> Chain:
    """The chain in a file that `ghp fit` wrote. A `Chain` is returned as it is."""
    if isinstance(source, Chain):
        return source
    document = files.read_json(source)
    with checks.located(f"{source}: "):
        if isinstance(document, dict) and "flights" in document:
            raise InputError("this is an instance, not a chain. Make a chain with ghp fit.")
        if isinstance(document, dict) and "version" in document:
            checks.format_version(document["version"], VERSION)
        top = checks.record(document, "the chain", ("version", *_REQUIRED), ("airport", *_DAYS))
        first, last = (None if top.get(key) is None else iso_date(top[key], key) for key in _DAYS)
        given = {key: top[key] for key in _REQUIRED}
        return Chain(**given, airport=top.get("airport"), first_day=first, last_day=last)
