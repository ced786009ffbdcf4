"""Invented schedules and weather for the tests of `ghp_env.airport`."""

from datetime import datetime, timedelta
from pathlib import Path

import pytest

from ghp_env.airport import import_schedule

SKIES = ("10SM FEW250", "4SM BR BKN020", "1 1/2SM OVC004")
BTS_HEADER = "FL_DATE,ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME,CRS_ELAPSED_TIME"
TIGHT = (2, 2, 1)  # landings an hour

in_empty_folder = [
    pytest.mark.usefixtures("ghp"),
    pytest.mark.filterwarnings("ignore:capacity never binds"),
]


def write(*lines, name="input.csv", encoding="utf-8"):
    Path(name).write_text("\n".join(lines) + "\n", encoding)
    return name


def imported(*lines, airport="EWR", rates=TIGHT, **options):
    return import_schedule(write(*lines), airport, rates, **options)


def timetable(result):
    """The start, and each flight's departure and duration."""
    instance = result.instance
    return instance.start, [(flight.departure, flight.duration) for flight in instance.flights]


def metar(time, state, station="KEWR"):
    return f"{station} {time:%d%H%M}Z 28009KT {SKIES[state]} 07/03 A3004"


def hourly(states, start=datetime(2023, 1, 31, 21)):
    """Pairs of a time and a state. None is a missing report."""
    times = (start + timedelta(hours=hour) for hour in range(len(states)))
    return [(time, state) for time, state in zip(times, states, strict=True) if state is not None]


def weather_file(reports, name="weather.csv"):
    rows = [f"{time},METAR {metar(time, state)}" for time, state in reports]
    return write("DateUTC,FullMetar", *rows, name=name)
