"""Known figures of public files, which are not part of the project."""

import re
from pathlib import Path

import pytest
from test_docs import commands

from airport_files import in_empty_folder
from ghp_env import InputError
from ghp_env.airport import fit_chain, import_schedule
from support import ROOT, SHARED, needs_shared

pytestmark = [*in_empty_folder, needs_shared]

DATA, RATES = SHARED / "data", (48, 40, 32)


def data_file(pattern):
    (path,) = DATA.glob(f"*/{pattern}")
    return path


@pytest.mark.parametrize(("airport", "count", "total"), [("EWR", 448, 4837), ("ORD", 733, 6329)])
def test_flights_and_their_durations(airport, count, total):
    flights = import_schedule(data_file(f"bts_{airport}*"), airport, RATES).instance.flights
    assert (len(flights), sum(flight.duration for flight in flights)) == (count, total)


@pytest.mark.filterwarnings("ignore:.*no scheduled times")
@pytest.mark.parametrize(
    ("pattern", "airport", "day", "count"),
    [
        ("dataexpo*", "ATL", None, 1135),
        ("transtats*SFO*", "SFO", None, 167),
        ("*DFW*", "DFW", None, 286),
        ("kaggle*", "ORD", None, 522),
        ("*ORD_2024*", "ORD", "2024-01-12", 687),
        ("*_SEA_*", "SEA", "2025-04-01", 407),
        ("*BOS*", "BOS", "2015-01-01", 31),
    ],
)
def test_every_dialect(pattern, airport, day, count):
    flights = import_schedule(data_file(pattern), airport, RATES, date=day).instance.flights
    assert len(flights) == count and all(2 <= flight.duration <= 36 for flight in flights)


def test_a_file_without_arrivals_is_refused():
    with pytest.raises(InputError, match="CRS_ARR_TIME"):
        import_schedule(data_file("*OMA*"), "OMA", RATES)


def test_newarks_weather():
    fit = fit_chain(data_file("*KEWR_2013*"), "EWR", RATES)
    assert fit.shares == pytest.approx([0.83, 0.10, 0.07], abs=0.005)
    assert fit.persistence == pytest.approx([0.990, 0.892, 0.943], abs=0.0005)


def test_the_newark_page(ghp):
    for name, pattern in (
        ("ewr-2012.csv", "*KEWR_2012*"),
        ("ewr-2013.csv", "*KEWR_2013*"),
        ("flights.csv", "bts_EWR*"),
    ):
        Path(name).write_bytes(data_file(pattern).read_bytes())
    page = (ROOT / "docs" / "newark.md").read_text()
    steps = commands("".join(re.findall(r"^```console\n(.*?)^```", page, re.M | re.S)))
    assert [words[0] for words in steps][:3] == ["fit", "import", "paths"]
    for words in steps:
        result = ghp(*words, *(["--time-limit", 1] if "--time-limit" in words else []))
        assert result.code == 0, result.err
