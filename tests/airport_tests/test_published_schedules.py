"""Schedules from ASPM, Eurocontrol, OpenSky and other publishers."""

import re
from collections import Counter

import pytest

from airport_files import BTS_HEADER, imported, in_empty_folder, timetable, write
from ghp_env import InputError
from ghp_env.airport import FileHints
from ghp_env.airport.tables import text_lines

pytestmark = [*in_empty_folder, pytest.mark.filterwarnings("error", "ignore:capacity never binds")]

ASPM = ["Departure,Arrival,Date,Departure,Arrival,Flight", ",,,Hour,Hour,Count", ",,,,,"]
COUNTS = [
    "LAX,SFO,5/22/13,8,9,4",
    "JFK,SFO,5/22/13,6,9,2",
    "TRK,SFO,5/22/13,9,9,1",  # Truckee to the FAA, and in Indonesia to IATA
    "RJAA,SFO,5/22/13,17,10,1",
    "TJSJ,SFO,5/22/13,19,0,1",
    "LAX,OAK,5/22/13,8,9,7",
]
AHEAD = {"LAX": 0, "TRK": 0, "JFK": 3, "TJSJ": 3, "RJAA": 16}  # hours, of San Francisco


def minutes(instance):
    """Each flight's origin, departure and arrival, from the midnight before its start."""
    start = 60 * int(instance.start[11:13]) + int(instance.start[14:16])
    return [
        (f.origin, start + f.departure, start + f.departure + f.duration) for f in instance.flights
    ]


@pytest.mark.parametrize(
    "header", [ASPM, ["origin,dest,date,Departure Hour,Arrival Hour,Flight Count"]], ids=["2", "1"]
)
def test_counted_flights_keep_both_their_hours_and_land_evenly(header):
    result = imported(*header, *COUNTS, airport="SFO", period_minutes=1, rates=(9, 8, 7))
    flights = minutes(result.instance)
    hours = Counter((o, (left // 60 + AHEAD[o]) % 24, at // 60 - 24) for o, left, at in flights)
    rows = [row.split(",") for row in COUNTS[:-1]]
    assert hours == {(row[0], int(row[3]), int(row[4])): int(row[5]) for row in rows}
    assert sorted(at % 60 for *_, at in flights if at // 60 == 33) == [4, 12, 21, 30, 38, 47, 55]
    assert {at - left for origin, left, at in flights if origin == "LAX"} == {81}  # 543 km
    assert result.tally.kept == 9 and "spread evenly" in " ".join(result.tally.notes)
    backwards = imported(*header, *COUNTS[::-1], airport="SFO", period_minutes=1, rates=(9, 8, 7))
    assert sorted(minutes(backwards.instance)) == sorted(flights)


@pytest.mark.parametrize(
    ("row", "message", "duration"),
    [
        ("LAX,SFO,5/22/13,12,9,1", "from LAX do not fit the distance", 81),
        ("QQ9,SFO,5/22/13,7,9,1", "no time zone is known for QQ9", 120),
        ("LAX,SFO,5/2/13,8,9,1", "month-first, as ASPM", 81),
    ],
)
def test_doubtful_counts_are_kept_with_a_warning(row, message, duration):
    with pytest.warns(UserWarning, match=message):
        (flight,) = imported(*ASPM, row, airport="SFO", period_minutes=1).instance.flights
    assert flight.duration == duration


@pytest.mark.parametrize(
    ("ending", "message"),
    [("8,25,1", "arrival hour is 25"), ("8,9,1.5", "count is 1.5"), ("8,9,1e9", "count is")],
)
def test_impossible_counts_are_refused(ending, message):
    with pytest.raises(InputError, match=f"line 4: the {message}"):
        imported(*ASPM, f"LAX,SFO,5/22/13,{ending}", airport="SFO")


def test_counts_by_arrival_hour_alone_with_their_totals():
    rows = ["LAX,SFO,5/22/13,9,2", "Sub-Total,,,,2", "Total :,,,,2", "Report created on Monday"]
    header = "Departure,Arrival,Date,Arrival Hour,Flights"
    result = imported(header, *rows, airport="SFO", period_minutes=1, rates=(9, 8, 7))
    assert minutes(result.instance) == [("LAX", 555 - 81, 555), ("LAX", 585 - 81, 585)]


def test_rules_move_no_counted_flight():
    plain = imported(*ASPM, *COUNTS, airport="SFO").instance
    ruled = imported(*ASPM, *COUNTS, airport="SFO", max_hold=120, notice=30).instance
    assert (ruled.start, ruled.flights, ruled.notice) == (plain.start, plain.flights, 2)


def test_foreign_origins_are_exempt_in_any_layout():
    def exempt(*lines, airport):
        flights = imported(*lines, airport=airport, exempt_foreign=True).instance.flights
        return {flight.origin for flight in flights if flight.exempt}

    assert exempt(*ASPM, *COUNTS, airport="SFO") == {"RJAA"}
    rows = [f"{origin},LHR,10:00,60" for origin in ("MAN", "DUB", "EGPH", "EDQQ")]
    assert exempt("from,to,arrival,duration", *rows, "JFK,LHR,10:00,400", airport="EGLL") == {
        "DUB",
        "EDQQ",
        "JFK",
    }
    with pytest.warns(UserWarning, match="country of QQ9 is unknown"):
        assert not exempt("from,to,arrival,duration", "QQ9,LHR,10:00,60", airport="LHR")
    with pytest.raises(InputError, match="lists no origins"):
        exempt("departure,arrival", "07:00,08:00", airport="LHR")


IN_UTC = {
    "actual times": (
        "date,origin,dest,actual_departure (UTC),dep_delay,actual_arrival (UTC),arr_delay",
        "2024-03-25,ORD,EWR,13:10,10,15:05,5",
    ),
    "suffixes": ("date,origin,dest,std_utc,sta_gmt", "2024-03-25,ORD,EWR,13:00,15:00"),
    "Z": ("date,origin,dest,std_z,sta", "2024-03-25,ORD,EWR,1300,1500Z"),
    "title": ("All times UTC\ndate,from,to,departure,arrival", "2024-03-25,ORD,EWR,13:00,15:00"),
    "Eurocontrol": (
        "ECTRL ID,ADEP,ADES,FILED OFF BLOCK TIME,FILED ARRIVAL TIME,ACTUAL ARRIVAL TIME",
        "1,KORD,KEWR,25-03-2024 13:00:00,25-03-2024 15:00:00,25-03-2024 17:00:00",
        "2,KEWR,KORD,25-03-2024 13:00:00,25-03-2024 15:00:00,25-03-2024 17:00:00",
    ),
    "OpenSky": ("callsign,origin,destination,firstseen,lastseen", "A,,KEWR,1711371600,1711378800"),
}


@pytest.mark.filterwarnings("error", "ignore:capacity never binds")
@pytest.mark.parametrize("layout", IN_UTC)
def test_times_in_utc(layout):
    result = imported(*IN_UTC[layout])
    assert timetable(result) == ("2024-03-25T09:00", [(0, 8)])
    assert "day in UTC" in " ".join(result.tally.notes)


def test_an_offset_in_a_heading_is_used():
    result = imported("date,departure (UTC-5),arrival (GMT+01:00)", "2024-03-25,08:00,16:00")
    assert timetable(result) == ("2024-03-25T09:00", [(0, 8)])


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("date (UTC),origin,dest,departure,arrival,note", "departure is read on its airport's"),
        ("date,origin,dest,departure (UTC),arrival,note", "arrival is read on its airport's"),
        ("date,origin,dest,departure (EST),arrival,note", r"\(EST\) is read on its airport's"),
        ("date,src,dst,std,sta,note", "names no destinations"),
        ("date,origin,dest,departure,arrival,Flight Count", "each row is one flight"),
    ],
)
def test_headings_that_are_not_followed_are_warned_about(header, message):
    with pytest.warns(UserWarning) as caught:
        imported(header, "2024-03-25,ORD,EWR,13:00,16:00,2")
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("clock", "leaves", "lands"), [("", "00:10", "03:10"), (" UTC", "04:10", "06:10")]
)
def test_actual_times_date_a_flight_by_its_schedule(clock, leaves, lands):
    header = f"origin,dest,actual_departure{clock},dep_delay,actual_arrival{clock},arr_delay"
    rows = [f"ORD,EWR,2024-03-{day} {leaves},70,2024-03-{day} {lands},70" for day in (25, 26)]
    result = imported(header, *rows, date="2024-03-25")
    assert timetable(result) == ("2024-03-25T23:00" if clock else "2024-03-26T00:00", [(0, 8)])


@pytest.mark.parametrize("title", ["Flight plan,,,,,", "Details,,,,Values,"])
def test_a_title_is_no_first_line_of_the_header(title):
    result = imported(title, BTS_HEADER, "2024-03-25,BOS,EWR,0700,0800,60")
    assert timetable(result) == ("2024-03-25T07:00", [(0, 4)])


def test_a_year_of_two_digits_in_its_own_column():
    result = imported("year,month,day,departure,arrival", "24,3,15,07:00,08:00")
    assert result.instance.start == "2024-03-15T07:00"


def test_a_flag_names_the_clock(ghp):
    write("date,ADEP,ADES,departure,arrival", "2024-03-25,KCLE,KEWR,13:00,14:30")
    words = "import input.csv --airport EWR --rates 2,2,1 --out a.json --json"
    assert "--clock utc" in " ".join(ghp(*words.split()).json["notes"])
    assert ghp(*words.split(), "--clock", "utc").json["start"] == "2024-03-25T09:00"


def test_days_in_utc_are_cut_at_the_airports_midnight():
    stamps = {"early": "07-01 01", "noon": "07-01 16", "late": "07-02 01"}
    rows = [
        f"{name},KBOS,KEWR,2019-{t}:00:10+00:00,2019-{t}:55:00+00:00" for name, t in stamps.items()
    ]
    result = imported("callsign,origin,destination,firstseen,lastseen", *rows, date="2019-07-01")
    assert [flight.id for flight in result.instance.flights] == ["noon", "late"]
    assert "local day" in result.tally.notes[0]


@pytest.mark.parametrize(
    "stamp", ["2013-01-02T01:00:00Z", "2013-01-01 20:00:00", "2013-01-01T20:00Z"]
)
def test_time_hour_dates_a_flight_at_its_origin(stamp):
    result = imported(
        "sched_dep_time,sched_arr_time,origin,dest,time_hour",
        f"2000,2325,JFK,LAX,{stamp}",
        airport="LAX",
    )
    assert timetable(result) == ("2013-01-01T17:00", [(0, 25)])


@pytest.mark.parametrize("asked", ["PBI", "DJT", "KPBI", "KDJT"])
def test_a_renamed_airport_answers_to_each_code(asked):
    rows = [f"2026-09-15,EWR,{code},0800,1055," for code in ("PBI", "DJT", "KPBI", "KDJT")]
    assert timetable(imported(BTS_HEADER, *rows, airport=asked))[1] == [(0, 11)] * 4


def test_origins_without_destinations_are_warned_about():
    with pytest.warns(UserWarning, match="--column destination="):
        imported("origin,Ziel,departure,arrival", "BOS,JFK,07:00,08:00")


def test_durations_in_hours_are_warned_about_unless_the_heading_says_so():
    with pytest.warns(UserWarning, match="If it is in hours"):
        imported("departure,duration", "07:00,1.5", "07:30,2")
    for heading, value in (
        ("duration (hours)", 1.5),
        ("duration_hr", 1.5),
        ("duration", "1.5 h"),
        ("duration (s)", 5400),
    ):
        assert timetable(imported(f"departure,{heading}", f"07:00,{value}"))[1] == [(0, 6)]


def test_airport_ids_are_named_even_in_lines_that_are_passed_over(monkeypatch):
    monkeypatch.setattr(text_lines, "BLOCK", 200)
    rows = ["2015-09-30,BOS,EWR,800,920,80"] * 20 + ["2015-10-01,10721,11618,800,920,80"] * 20
    with pytest.raises(InputError, match="five-digit airport ids, such as 11618"):
        imported(BTS_HEADER, *rows, date="2015-10-01")
    hints = FileHints(time_zones={"11618": "America/New_York"})
    assert len(imported(BTS_HEADER, *rows, airport="11618", hints=hints).instance.flights) == 20


FROM_CHICAGO = "2024-03-05T09:00", [(0, 8)]  # 14:00 to 16:00 in UTC


@pytest.mark.parametrize(
    "lines",
    [
        ["Departure,Arrival,STD,STA", "ORD,EWR,08:00,11:00", "BOS,JFK,08:00,09:00"],
        ["firstseen,departure,lastseen,arrival", "14:00,KORD,16:00,KEWR", "14:00,KORD,16:00,KJFK"],
        ["origin,dest,departure,arrival", "Chicago (ORD),Newark (EWR),08:00,11:00"],
        ["origin,dest,STDZ,STAZ", "ORD,EWR,14:00,16:00"],
        ["origin,departure,duration (hhmm),dest", "ORD,08:00,0200,EWR"],
        ["origin,departure,duration (h.mm),dest", "ORD,08:00,2.0,EWR"],
        ["origin,dest,actual_departure,dep_delay (hours),arrival", "ORD,EWR,09:30,1.5,11:00"],
        ["origin,dest,actual_departure,dep_delay (seconds),arrival", "ORD,EWR,08:00,20,11:00"],
    ],
    ids=lambda lines: lines[0],
)
def test_headings_and_cells_together_say_what_a_column_holds(lines):
    assert timetable(imported(*lines, date="2024-03-05")) == FROM_CHICAGO


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["on,departure,arrival", "2024-03-05,8:00,9:00", "2024-03-06,8:00,9:00"], "date=on"),
        (["Datum,departure,arrival", "06.03.2024,8:00,9:00"], "date=Datum"),
        (["src,dest,departure,arrival", "ORD,EWR,8:00,11:00"], "origin=src"),
        (["route,departure,arrival", "ORD-EWR,8:00,11:00", "BOS-JFK,8:00,9:00"], "no destinations"),
        (["Arrivals (UTC)", "flight,departure,arrival", "XA1,14:00,16:00"], "--clock utc"),
        (["departure,arrival,zone", "14:00,16:00,UTC"], "--clock utc"),
        (["departure,duration", "8:00,0130", "9:00,0215"], r"duration \(hhmm\)"),
    ],
    ids=lambda value: value[0],
)
def test_what_a_file_suggests_and_the_reading_ignores_is_warned_about(lines, message):
    with pytest.warns(UserWarning, match=message):
        imported(*lines, date="2024-03-05")


def test_counted_hours_may_be_ranges():
    head = "origin,dest,date,Departure Hour,Arrival Hour,Flight Count"
    ranges = imported(head, "BOS,EWR,2024-03-05,07:00-07:59,08:00 - 09:00,2")
    assert timetable(ranges) == timetable(imported(head, "BOS,EWR,2024-03-05,7,8,2"))
