"""Histories as their publishers write them, with their gaps and slips."""

import re
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest

from airport_files import SKIES, hourly, imported, in_empty_folder, metar, weather_file, write
from ghp_env import InputError
from ghp_env.airport import FileHints, fit_chain, load_chain, recorded_paths
from ghp_env.airport.clocks import local
from ghp_env.airport.weather.history import read_history
from ghp_env.airport.weather.reports import find_report, report_conditions

pytestmark = [*in_empty_folder, pytest.mark.filterwarnings("error", "ignore:.*a longer history")]

REPORTS = hourly([0, 0, 1, 2, 2, 1, 0], datetime(2024, 2, 29, 21))


def read(*lines, airport="EWR", first_month=None):
    return read_history(write(*lines), airport, None, first_month, FileHints())


def pairs(history):
    times = (local(time, UTC).replace(tzinfo=None) for time in history.times.tolist())
    return list(zip(times, history.values.tolist(), strict=True))


DATED = {
    "hour stamps": ([], "{t:%Y%m%d%H} - METAR {m}="),
    "hour stamps in a column": (["time,metar"], "{t:%Y%m%d%H}.0,{m}"),
    "date and hour": ([], "{t:%Y-%m-%d %H}Z {m}"),
    "compact ISO": (["time,metar"], "{t:%Y%m%dT%H%M%S}Z,{m}"),
    "Unix seconds": (["time,metar"], "{unix},{m}"),
    "parts": (["ICAOIND,YEAR,MONTH,DAY,HOUR,MIN,REPORT"], "KEWR,{t:%Y,%m,%d,%H,%M},METAR {m}="),
    "Spanish parts": (["ESTACION,AÑO,MES,DIA,HORA,MINUTO,PARTE"], "KEWR,{t:%Y,%m,%d,%H,%M},{m}"),
    "parts, no header": ([], "KEWR,{t.year},{t.month},{t.day},{t.hour},0,{m}"),
    "rates in parts": (["year,month,day,hour (UTC),rate"], "{t:%Y,%b,%d},{t.hour}.0,{s}"),
    "year with month": (["YYYYMM,DAYNUM,HR_GMT,ARR_RATE"], "{t:%Y%m,%d,%H},{s}"),
    "hhmm without zeros": (["date,time (UTC),rate"], "{t:%F},{hhmm},{s}"),
    "NOAA": (["STATION,DATE,REM"], "72502014734,{t:%FT%T},MET090METAR {m} RMK AO2="),
    "NOAA, no kind": (["STATION,DATE,REM"], "72502014734,{t:%FT%T},MET069{m}"),
    "letters for parts": (["YY,MM,DD,hh (UTC),mm,rate"], "{t:%y,%m,%d,%H,%M},{s}"),
    "exponents": (["date,hour (UTC),rate"], "{t:%F},{t.hour:.2E},{s}"),
    "Ogimet's page": ([], "SA {t:%d/%m/%Y %H:%M}-> METAR {m}="),
    "pasted": ([], "{t:%Y%m%d%H}\xa0\u2013 {m}"),
    "web page": (["TimeEST,FullMetar,DateUTC<br />"], "1:00 PM,METAR {m},{t}<br />"),
    "unknown headings": (["Kennung;Meldung;Zeit"], "72502;{m};{t}"),
}


@pytest.mark.parametrize("form", DATED)
def test_every_way_of_dating_gives_the_same_times(form):
    head, row = DATED[form]
    rows = [
        row.format(
            t=t, s=s, m=metar(t, s), hhmm=100 * t.hour, unix=int(t.replace(tzinfo=UTC).timestamp())
        )
        for t, s in REPORTS
    ]
    history = read(*head, *rows)
    assert history.dated and pairs(history) == REPORTS


@pytest.mark.parametrize(
    "parts", [(1, 2, 3, 4), (0, 1, 2, 3), (0, 15, 30, 45), ("Q1", "Q2", "Q3", "Q4")]
)
def test_quarters_of_an_hour_are_rows_of_their_own(parts):
    rows = [f"2024-03-01,{h},{q},{40 if q == parts[3] else 20}" for h in range(6) for q in parts]
    with pytest.warns(UserWarning, match="multiply them by 4"):
        fit = fit_chain(write("Date,Hour,Quarter,AAR", *rows), "EWR")
    assert (fit.tally.kept, fit.chain.rates, fit.shares) == (24, (40, 20), [0.25, 0.75])


@pytest.mark.parametrize(("heading", "hour"), [("hour (UTC),mm", "7"), ("hr (UTC+2),min", "9:00")])
def test_minutes_have_a_column_of_their_own(heading, hour):
    history = read(f"date,{heading},rate", f"2024-07-01,{hour},30,40")
    assert pairs(history) == [(datetime(2024, 7, 1, 7, 30), 40)]


def test_numbered_stations_without_dates():
    assert read("STATION,REM", *(f"72502,{metar(*r)}" for r in REPORTS)).tally.kept == 7


def test_decoded_cells_with_thousands_and_marks_for_missing():
    rows = ['2024-03-01 00:51,10,OVC,"3,300"', "2024-03-01 01:51,-99,OVC,3300.00"]
    assert read("valid,vsby,skyc1,skyl1", *rows).values.tolist() == [0, 0]


def test_minutes_count_and_quarters_of_the_year_do_not():
    rows = ["2024-07-01,3,7,0,20", "2024-07-01,3,7,30,40"]
    assert pairs(read("date,quarter,hour (UTC),minute,rate", *rows)) == [
        (datetime(2024, 7, 1, 7), 20),
        (datetime(2024, 7, 1, 7, 30), 40),
    ]
    history = read("date,quarter,hour (UTC),rate", "2024-07-01,3,7,20")
    assert pairs(history) == [(datetime(2024, 7, 1, 7), 20)]


@pytest.mark.parametrize(
    ("body", "visibility", "sky"),
    [
        ("0300 FG NSC 05/05 Q1020", 2, 0),
        ("27008KT 240V300 WHAT 0300 FG ?? BKN020 05/05", 2, 1),
        ("/////KT 11/2SM R04/2000FT OVC004", 2, 2),
        ("27008KT0300 BR FEW002BKN004", 2, 2),
        ("27008KT 2SM-RA OVC 004", 2, 2),
        ("00000KT ////NDV FG NCD", 2, 0),
        ("00000KT //// BCFG OVC006/", None, 2),
        ("27008KT 10SM BKN/// OVC040", 0, None),
        ("OVC004 27008KT 10SM", 0, 2),
        ("27008KT 05/05 A3001 4SM OVC020", 1, 1),
        ("00000KT ////NDV // ////// 05/05 Q1020", None, None),
        ("00000KT ////SM FEW040 05/05 1020", None, 0),
        ("00000KT 9999NDV BKN/// 05/05", 0, None),
        ("00000KT 9999 ///015 05/05", 0, None),
        ("00000KT 6000 1200SW SCT040 OVC/// 05/05", 1, 0),
        ("00000KT 9999 FEW040 05/05 Q1020 BLU 0800 BKN002", 0, 0),
    ],
)
def test_no_group_hides_another(body, visibility, sky):
    assert report_conditions(find_report(f"EGLL 010020Z {body}")) == (visibility, sky)


@pytest.mark.parametrize(("full", "part"), [("10SM OVC006", "10SM"), ("1SM CLR", "CLR")])
def test_a_report_that_lacks_an_element_does_not_end_bad_weather(full, part):
    bodies = {
        "0045": part,
        "0051": full,
        "0055": part,
        "0150": part,
        "0151": SKIES[0],
        "0155": part,
    }
    history = read(*(f"KEWR 01{time}Z 27008KT {body} 05/03" for time, body in bodies.items()))
    assert history.values.tolist() == [2, 2, 2, 0, 0] and history.tally.kept == 5
    with pytest.warns(UserWarning, match="judged by the other alone"):
        assert read(f"KEWR 010051Z {full}", f"KEWR 010251Z {part}").values.tolist() == [2, 0]


@pytest.mark.parametrize(("more", "cell"), [("skyc2", "OVC"), ("skyl2", "600"), ("tmpf", "40")])
def test_missing_cloud_columns_are_warned_about_where_they_matter(more, cell):
    header = f"valid,vsby,skyc1,skyl1,{more}"
    with pytest.warns(UserWarning) as caught:
        read(header, f"2024-03-01 00:51,10,SCT,400,{cell}")
    assert "layer 2 lacks the column" in str(caught[0].message)
    rows = [f"2024-03-01 00:51,10,BKN,400,{cell}", f"2024-03-01 01:51,10,FEW,4000,{cell}"]
    assert read(header, *rows).values.tolist() == [2, 0]


@pytest.mark.parametrize("day", [1, 10, 12, 21, 31])
@pytest.mark.parametrize("wrong", [[36], [36, 37], [24]], ids=str)
def test_a_mistyped_day_moves_no_other_report(wrong, day):
    reports = hourly([0, 1, 2] * 32, datetime(2024, 3, 10, 0, 51))
    lines = [
        metar(t.replace(day=day) if at in wrong else t, s) for at, (t, s) in enumerate(reports)
    ]
    with pytest.warns(UserWarning, match=rf"does not fit.*lines? {wrong[0] + 1}\b"):
        history = read(*lines, first_month="2024-03")
    assert pairs(history) == [report for at, report in enumerate(reports) if at not in wrong]


@pytest.mark.parametrize("wrong", [0, 6])
def test_a_mistyped_first_or_last_day_is_noticed(wrong):
    lines = [metar(t.replace(day=15) if at == wrong else t, s) for at, (t, s) in enumerate(REPORTS)]
    with pytest.warns(UserWarning, match=f"does not fit.*line {wrong + 1}"):
        assert pairs(read(*lines, first_month="2024-02")) == REPORTS[:wrong] + REPORTS[wrong + 1 :]


def test_true_gaps_in_bare_reports_are_kept():
    days = [date(2024, 3, 20), date(2024, 3, 28), date(2024, 3, 31), date(2024, 4, 1)]
    reports = [pair for day in days for pair in hourly([0, 1, 2], datetime(*day.timetuple()[:3]))]
    assert pairs(read(*(metar(*report) for report in reports), first_month="2024-03")) == reports
    reports = reports[:3] + hourly([0, 1, 2], datetime(2024, 4, 9, 12))
    with pytest.warns(UserWarning, match="falls back in mid-month.*line 4"):
        assert pairs(read(*(metar(*r) for r in reports), first_month="2024-03")) == reports


@pytest.mark.parametrize(
    ("lines", "zone"),
    [
        (["station,valid,metar", "IWA,2024-03-01 00:51,KIWA 010051Z 10SM CLR"], "America/Phoenix"),
        (["station,valid,vsby,skyc1,skyl1", "IWA,2024-03-01 00:51,10,CLR,M"], "America/Phoenix"),
        (["KIWA 010051Z 10SM CLR"], "America/Phoenix"),
        (["UUBI 010051Z CAVOK", "KIWA 010051Z 10SM CLR"], "Europe/Moscow"),
        (["time,rate", "2024-03-01 00:00,30"], "Europe/Moscow"),
    ],
)
def test_the_file_says_which_of_two_airports_a_code_means(lines, zone):
    history = read(*lines, airport="IWA")
    assert str(history.zone) == zone and zone in history.tally.notes[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,rate", "2403010000,30", "2403010900,20"], "2046.*unlikely year"),
        (["time,rate", "1970-01-01 00:00,30", "1970-01-01 01:00,20"], "unlikely year"),
        (["time,rate", *(f"2024-03-01 0{n // 4}:00,{n}" for n in range(8))], "only 2 of .* 8 rows"),
        (
            ["time,rate", *(f"2024-03-01 0{n}:00,{n or 9 if n < 2 else ''}" for n in range(8))],
            "only 2",
        ),
        (["date,hour,rate", *(f"2024-03-01,{n + 1},9" for n in range(24))], "from 1 to 24"),
        (
            ["time,rate", *(f"{2024 - (n == 2)}-03-01 0{n}:00,9" for n in range(6))],
            "line 4 is dated",
        ),
        (["time,rate", *(f"2024-03-01 {n:02}:00,9" for n in (0, 1, 4, 7, 10))], "most of its rows"),
        (["time,metar", *(f"{t + timedelta(9)},{metar(t, s)}" for t, s in REPORTS)], "own day"),
    ],
)
def test_a_history_that_looks_misread_is_warned_about(lines, message):
    with pytest.warns(UserWarning) as caught:
        fit_chain(write(*lines), "EWR", (40, 30, 20))
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_a_range_of_days_fits_as_a_file_of_those_days_does(ghp):
    reports = hourly([n * n % 7 % 3 for n in range(24 * 6)], datetime(2023, 1, 1, 5))  # from 00:00
    part = fit_chain(weather_file(reports[24:96], "part.csv"), "EWR", (2, 2, 1), by_hour=True).chain
    weather_file(reports)
    words = "fit weather.csv --airport EWR --rates 2,2,1 --by-hour --out chain.json --json"
    result = ghp(*words.split(), "--first-day", "2023-01-02", "--last-day", "2023-01-04")
    assert result.json["skipped"] == {"outside the chosen days": 72}
    chain = load_chain("chain.json")
    assert (chain.transition == pytest.approx(part.transition)) and chain.last_day == date(
        2023, 1, 4
    )

    day = imported("departure,arrival", "07:00,08:00", rates=chain).instance
    assert len(recorded_paths(day, "weather.csv", capacity=chain, first_day="2023-01-05").days) == 2
    with pytest.warns(UserWarning, match="fitted to 3 of these days"):
        recorded_paths(day, "weather.csv", capacity=chain)
    assert "no row on the chosen days" in ghp(*words.split(), "--last-day", "2022-01-01").err
    swapped = ghp(*words.split(), "--first-day", "2023-01-04", "--last-day", "2023-01-02")
    assert swapped.code == 2 and "Swap them" in swapped.err


@pytest.mark.parametrize(("day", "hours"), [("2023-03-12", 23), ("2023-11-05", 25)])
def test_24_rows_cover_a_day_on_which_the_clocks_change(day, hours):
    rows = [f"{day} {hour:02}:00,{20 if hour == 7 else 40}" for hour in range(24)]
    fit = fit_chain(
        write("local_hour,arr_rate", *rows), "SFO", period_minutes=60, by_hour=True, smoothing=0
    )
    assert (fit.transitions, fit.gaps) == (hours - 1, 0)
    assert fit.chain.transition[0, 6, 0].tolist() == [0, 1]


def rate_rows(row, minutes=60, count=8, start=datetime(2024, 3, 1, 6)):
    times = [start + timedelta(minutes=minutes * n) for n in range(count + 1)]
    rows = [row.format(t=t, end=end, last=end - timedelta(minutes=1)) for t, end in pairwise(times)]
    return times[:-1], [f"{row},40" for row in rows]


@pytest.mark.parametrize(
    ("head", "row", "minutes", "count"),
    [
        ("time", "{t:%F %R}-{end:%R}", 60, 8),  # each end would pass for an offset from UTC
        ("time", "{t:%F %R}-{end:%R}", 60, 2),
        ("time", "{t:%F %R}-{end:%R}", 120, 30),
        ("date,time", "{t:%F,%R}-{end:%R}", 15, 8),
        ("date,hour", "{t:%F,%R}-{last:%R}", 60, 30),
        ("date,hour", "{t:%F,%R} \u2013 {end:%R}", 60, 30),
        ("date,hour", "{t:%F,%H%M}-{last:%H%M}", 60, 30),
        ("date,hour", "{t:%F},{t.hour}-{end.hour}", 60, 30),
    ],
)
def test_a_range_of_times_is_read_as_its_start(head, row, minutes, count):
    times, rows = rate_rows(row, minutes, count)
    history = read(f"{head},rate", *rows)
    assert [time - timedelta(hours=5) for time, _ in pairs(history)] == times


@pytest.mark.parametrize("row", ["{t:%F %R}-08:00", "{t:%F %R}-0800", "{t:%F %R}-08"])
def test_an_offset_is_no_range(row):
    times, rows = rate_rows(row)
    assert [time - timedelta(hours=8) for time, _ in pairs(read("time,rate", *rows))] == times


@pytest.mark.parametrize("head", [["All times UTC", "time,rate"], ["TimeZ,rate"]])
def test_rates_may_be_stated_to_be_in_utc(head):
    times, rows = rate_rows("{t}")
    assert [time for time, _ in pairs(read(*head, *rows))] == times


@pytest.mark.parametrize("head", ["Local Date,GMT Hour,other", "date,utc,hour"])
def test_an_hour_in_utc_beside_a_local_date_is_warned_about(head):
    with pytest.warns(UserWarning, match="may be the local date"):
        read(f"{head},rate", *rate_rows("{t:%F,%H,%H}")[1])


def test_rates_beside_reports_can_be_chosen():
    name = write("time,AAR,metar", *(f"{t},40,{metar(t, s)}" for t, s in REPORTS))
    weather = read_history(name, "EWR", None, None, FileHints())
    assert weather.basis == "weather" and "--column rate=AAR" in " ".join(weather.tally.notes)
    rates = read_history(name, "EWR", None, None, FileHints(columns={"rate": "AAR"}))
    assert rates.basis == "rates" and set(rates.values) == {40}


def test_a_date_in_parts_is_used_whatever_the_reports_heading():
    rows = [f"USW00014734|{t:%Y|%m|%d|%H|%M}|16.1|MET069METAR {metar(t, s)}" for t, s in REPORTS]
    assert pairs(read("Station_ID|Year|Month|Day|Hour|Minute|visibility|remarks", *rows)) == REPORTS


@pytest.mark.parametrize(("old", "new"), [("KEWR ", "KEWR COR "), ("Z ", " ")])
def test_a_report_with_an_odd_start_is_the_stations_own(old, new):
    lines = [metar(*report) for report in REPORTS]
    lines[3] = lines[3].replace(old, new)
    assert pairs(read(*lines, first_month="2024-02")) == REPORTS


@pytest.mark.parametrize("head", ["vsby (km),skyc1,skyl1", "vsby,skyc1,skyl1 [m]"])
def test_metric_columns_are_refused(head):
    with pytest.raises(InputError, match=r"is metric.*miles"):
        read(f"valid,{head}", *(f"{t},4,OVC,1500" for t, _ in REPORTS))
