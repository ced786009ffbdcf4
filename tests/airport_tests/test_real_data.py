"""Known figures of public files, which are not part of the project."""

import csv
import re
from collections import Counter
from pathlib import Path

import pytest
from metar import Metar
from test_docs import commands

from airport_files import in_empty_folder
from experiments.study.grid import load_study
from ghp_env import InputError, simulate
from ghp_env.airport import fit_chain, import_schedule
from ghp_env.airport.weather.reports import find_report, report_conditions
from support import ROOT, SHARED, hold_nothing, needs_shared

pytestmark = [*in_empty_folder, needs_shared]

DATA, RATES = SHARED / "data", (48, 40, 32)


def data_file(pattern):
    (path,) = DATA.glob(f"*/{pattern}")
    return path


@pytest.mark.parametrize(("airport", "count", "total"), [("EWR", 448, 4837), ("ORD", 733, 6329)])
def test_flights_and_their_durations(airport, count, total):
    flights = import_schedule(data_file(f"bts_{airport}*"), airport, RATES).instance.flights
    assert (len(flights), sum(flight.duration for flight in flights)) == (count, total)


@pytest.mark.filterwarnings("error", "ignore:.*(no scheduled times|never binds)")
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
    rates = (126, 115, 104) if airport == "ATL" else RATES
    flights = import_schedule(data_file(pattern), airport, rates, date=day).instance.flights
    assert len(flights) == count and all(2 <= flight.duration <= 36 for flight in flights)


def test_a_file_without_arrivals_is_refused():
    with pytest.raises(InputError, match="CRS_ARR_TIME"):
        import_schedule(data_file("*OMA*"), "OMA", RATES)


def test_newarks_weather():
    fit = fit_chain(data_file("*KEWR_2013*"), "EWR", RATES)
    assert fit.shares == pytest.approx([0.83, 0.10, 0.07], abs=0.005)
    assert fit.persistence == pytest.approx([0.990, 0.892, 0.943], abs=0.0005)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("airport", "count"), [("SFO", 584), ("EWR", 595)])
def test_aspm_flights_land_in_their_listed_hours(airport, count):
    path, listed = data_file(f"aspm_{airport}*"), Counter()
    for origin, _, _, _, hour, flights in list(csv.reader(path.read_text().splitlines()))[4:]:
        listed[origin, int(hour)] += int(flights)
    instance = import_schedule(path, airport, RATES, exempt_foreign=True).instance
    start = 4 * int(instance.start[11:13]) + int(instance.start[14:]) // 15 - 96  # the day before
    landed = Counter((f.origin, (start + f.departure + f.duration) // 4) for f in instance.flights)
    assert landed == listed and len(instance.flights) == count
    assert all(f.exempt == (len(f.origin) == 4) for f in instance.flights)


@pytest.mark.filterwarnings("ignore")
def test_reports_agree_with_mesonets_columns_and_with_python_metar():
    def state(miles, ceilings):
        feet = min(ceilings, default=9999)
        return 2 if feet < 1000 or miles < 3 else int(feet <= 3000 or miles <= 5)

    low, compared = ("BKN", "OVC", "VV"), 0
    for row in csv.DictReader(data_file("iem_JFK*").read_text().splitlines()):
        found = report_conditions(find_report(row["metar"]))
        if None not in found:
            feet = [float(row[f"skyl{n}"]) for n in "1234" if row[f"skyc{n}"].strip() in low]
            assert found.state == state(float(row["vsby"]), feet), row["metar"]
            parsed = Metar.Metar(row["metar"], 1, 2000, strict=False)
            feet = [height.value("FT") for cover, height, _ in parsed.sky if cover in low]
            assert found.state == state(parsed.vis.value("SM"), feet), row["metar"]
            compared += 1
    assert compared > 7490


@pytest.mark.filterwarnings("error", "ignore:.*a longer history")
@pytest.mark.parametrize(
    ("pattern", "airport", "kept"), [("iem_CVG*", "CVG", 304), ("wunderground*", "LGA", 24)]
)
def test_other_publishers_reports_fit_by_hour(pattern, airport, kept):
    assert fit_chain(data_file(pattern), airport, RATES, by_hour=True).tally.kept == kept


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("airport", ["SFO", "LGA"])
def test_declared_rates_fit_by_hour_without_a_gap(airport):
    fit = fit_chain(
        data_file(f"aar_{airport}*"), airport, states=3, by_hour=True, last_day="2014-12-31"
    )
    assert (fit.gaps, fit.transitions) == (0, 365 * 96 - 4)
    assert fit.held_out.scores[2].gain > fit.held_out.scores[2].gain_ci95


def test_the_san_francisco_page(ghp):
    for name, pattern in (
        ("sfo-rates.csv", "aar_SFO*"),
        ("sfo-flights.csv", "aspm_SFO*"),
        ("ewr-2012.csv", "*KEWR_2012*"),
    ):
        Path(name).write_bytes(data_file(pattern).read_bytes())
    page = (ROOT / "docs" / "san-francisco.md").read_text()
    for words in commands("".join(re.findall(r"^```console\n(.*?)^```", page, re.M | re.S))):
        if words[0] != "study":
            result = ghp(*words, *(["--time-limit", 3] if "--time-limit" in words else []))
            assert result.code == 0, result.err
    Path("study.toml").write_text((ROOT / "studies" / "san-francisco.toml").read_text())
    settings = load_study("study.toml").settings
    assert [(len(each.paths), len(each.instance.flights)) for each in settings] == [(637, 584)] * 4
    free = settings[-1]
    unheld = simulate(free.instance, hold_nothing, paths=free.paths).cost.mean()
    assert f"{unheld:,.0f}" == "1,186"
