"""Read a user's table of airport states, with a row for each: its name, rate and conditions."""

import re
import reprlib
from typing import Any

from ghp_env import checks, files
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.small_tables import read_small_table
from ghp_env.airport.weather.chain import MAX_RATE, check_rates
from ghp_env.airport.weather.state_table import LIMITS, WeatherStates, checked_table
from ghp_env.errors import InputError

_FRACTION = re.compile(r"(?:(\d{1,2}) +)?(\d{1,2})/([1-9]\d?)")  # as reports write visibilities


def read_conditions(path: files.FilePath) -> tuple[WeatherStates, tuple[float, ...]]:
    """Return the table, and the landings an hour by state."""
    with checks.located(f"{path}: "):
        records = read_small_table(path, ("name", "rate"), (*LIMITS, "weather"))
        rows, rates = [], []
        for record in records:
            with checks.located(f"line {record.line}: "):
                row: dict[str, Any] = {"name": record["name"], "weather": record["weather"]}
                rows.append(row | {key: _number(record[key], key) for key in LIMITS if record[key]})
                rate = _number(record["rate"], "the rate")
                rates.append(checks.real_number(rate, "the rate", 0, MAX_RATE))
        table = checked_table(rows, [f"line {record.line}" for record in records])
        return table, check_rates(rates[::-1], "rates", "the rates")


def _number(text: str, field: str) -> float:
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])
    if re.fullmatch(r"[1-9]\d?[,.]\d00", text) and field.endswith("_ft"):
        return float(re.sub(r"\D", "", text))  # no ceiling is a few feet
    try:
        return cells.number(text)
    except InputError:
        raise InputError(f"{field} is {reprlib.repr(text)}. Give a plain number.") from None
