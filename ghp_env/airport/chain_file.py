"""Chain files: JSON, with a version. A chain is written in the lowest version that can hold it.

The keys are `version` and the fields of `Chain`. Version 2 adds `conditions` and `left_out`.
"""

import json
from typing import Any

from ghp_env import checks, files
from ghp_env.airport.tables.cells import iso_date
from ghp_env.airport.weather.chain import Chain
from ghp_env.airport.weather.state_table import WeatherStates, checked_table
from ghp_env.errors import InputError

VERSION = 2
_REQUIRED = ("basis", "rates", "period_minutes", "transition")
_DAYS = ("first_day", "last_day")


def save_chain(chain: Chain, path: files.FilePath) -> None:
    """Write a chain file, one matrix a line."""
    version = VERSION if chain.conditions or chain.left_out else 1
    head: dict[str, Any] = {"version": version, "airport": chain.airport}
    head |= {key: getattr(chain, key) for key in (*_DAYS, *_REQUIRED[:-1])}
    head |= {"left_out": chain.left_out} if chain.left_out else {}
    if chain.conditions:
        head["conditions"] = [{"name": row.name, **row.conditions} for row in chain.conditions.rows]
    lines = [f' "{key}": {json.dumps(value, default=str)},\n' for key, value in head.items()]
    seasons = [",\n   ".join(map(json.dumps, hours)) for hours in chain.transition.tolist()]
    matrices = ",\n".join(f"  [{season}]" for season in seasons)
    files.write_text(path, f'{{\n{"".join(lines)} "transition": [\n{matrices}\n ]\n}}\n')


def load_chain(source: Chain | files.FilePath) -> Chain:
    """Return the chain in a file that `ghp fit` wrote. A `Chain` is returned as it is."""
    if isinstance(source, Chain):
        return source
    document = files.read_json(source)
    with checks.located(f"{source}: "):
        if isinstance(document, dict) and "flights" in document:
            raise InputError("this is an instance, not a chain. Make a chain with ghp fit.")
        if isinstance(document, dict) and "version" in document:
            checks.format_version(document["version"], VERSION)
        optional = ("airport", *_DAYS, "conditions", "left_out")
        top = checks.record(document, "the chain", ("version", *_REQUIRED), optional)
        first, last = (None if top.get(key) is None else iso_date(top[key], key) for key in _DAYS)
        given: dict[str, Any] = {key: top.get(key) for key in (*_REQUIRED, "left_out")}
        given["conditions"] = _conditions(top["conditions"]) if "conditions" in top else None
        return Chain(**given, airport=top.get("airport"), first_day=first, last_day=last)


def _conditions(rows: Any) -> WeatherStates:
    if not isinstance(rows, list):
        raise InputError("conditions is not a list. Fit the chain again with ghp fit --conditions.")
    return checked_table(rows, [f"conditions[{place}]" for place in range(len(rows))])
