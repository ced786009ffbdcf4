"""Layouts that invite a misreading. Each is read rightly, or gets one warning with its remedy."""

import re
import shlex
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from airport_files import BTS_HEADER, in_empty_folder, metar, write
from ghp_env import load_instance

pytestmark = in_empty_folder

DAY = "--date 2024-03-05"


@pytest.fixture
def run(ghp):
    """A command's JSON, with its `doubts`: the warnings that are about the file."""
    warnings.simplefilter("always")

    def run(words):
        result = ghp(*shlex.split(words), "--json")
        assert result.code == 0, result.err
        said = re.findall("ghp: warning: (.*)", result.err)
        assert result.json.get("warnings", said) == said
        doubts = [w for w in said if not re.search("never binds|longer history|out of sample", w)]
        return result.json | {"doubts": doubts}

    return run


@pytest.fixture
def schedule(run):
    def schedule(text, flags="", airport="EWR"):
        write(*(line.strip() for line in text.strip().split("\n")))
        rates = "--rates 48,40,32" * ("--rates" not in flags)
        found = run(f"import input.csv --airport {airport} {rates} --out day.json {flags}")
        flights = load_instance("day.json").flights
        found["ids"] = " ".join(flight.id or "" for flight in flights)
        return found | {"times": [(flight.departure, flight.duration) for flight in flights]}

    return schedule


def one_doubt(found, pattern):
    assert len(found["doubts"]) == 1 and re.search(pattern, found["doubts"][0]), found["doubts"]


def shared(heading, *cells):
    """Two aircraft under five flight numbers, with further columns."""
    flights = ["XB,7410,BOS", "XA,410,BOS", "XC,9052,BOS", "XD,233,DCA", "XB,6233,DCA"]
    rows = [f"{flight},EWR,07:00,08:20,{cell}" for flight, cell in zip(flights, cells, strict=True)]
    return "\n".join([f"airline,flight_number,dep_iata,arr_iata,std,sta,{heading}", *rows])


@pytest.mark.parametrize(
    "columns",
    [
        ("codeshared_flight", "XA410", "", "XA410", "", "XD233"),
        ("flight.codeshared.flight_icao", "xaa410", "", "xaa410", "", "xdd0233"),
        ("cs_airline_iata,cs_flight_number", "XA,410.0", ",", "XA,410.0", ",", "XD,233.0"),
        ("mainFlight", "XA410", "XA410", "XA410", "XD233", "XD233"),
        ("Vuelo principal", "XA 410", "XA 410", "XA 410", "XD 233", "XD 233"),
        ("codeshareStatus", *("IsCodeshared", "IsOperator", "IsCodeshared"), "IsOperator", "Y"),
        ("is_codeshare", "True", "False", "True", "False", "True"),
        ("operating", "N", "Y", "N", "Y", "N"),
        ("Operated by", "XA", "XA", "XA", "XD", "XD"),
        ("Operated by", "XA", "", "XA", "", "XD"),
        ("Remarks", "Operated by XA410", "", "Operated by XA410", "", "Codeshare XD 233"),
    ],
    ids=str,
)
def test_a_column_that_names_the_operator_merges_codeshares(schedule, columns):
    found = schedule(shared(*columns))
    assert (found["ids"], found["doubts"]) == ("XA410 XD233", [])
    assert schedule(shared(*columns), "--no-merge-codeshares")["flights"] == 5


@pytest.mark.parametrize(
    "columns",
    [
        ("gate", 1, 1, 1, 2, 2),
        ("codeshare", *[""] * 5),
        ("operator", *"abcde"),
        ("Operated by", *(f"{name} Airlines" for name in ("Red", "Blue", "Tan", "Teal", "Gold"))),
        ("operating_carrier", "9E", "9K", "9W", "B6", "G6"),
        ("codeshares", 1, 0, 1, 0, 1),
        ("is_codeshare", *"YYYYY"),
        ("operating_aircraft", *["A320"] * 5),
        ("operating_days", *["daily"] * 5),
        ("codeshareStatus", *["Unknown"] * 5),
    ],
    ids=str,
)
def test_other_twins_get_a_warning_and_a_flag(schedule, columns):
    one_doubt(schedule(shared(*columns)), "3 of its 5 flights.*codeshares.*--merge-codeshares")
    merged = schedule(shared(*columns), "--merge-codeshares")
    assert (merged["flights"], merged["doubts"]) == (2, [])
    assert not schedule(shared(*columns), "--no-merge-codeshares")["doubts"]


def test_a_named_operator_needs_no_origin_or_equal_times(schedule):
    text = "flight,std,sta,codeshare\nXB7,7:05,8:00,XA1\nXA1,7:00,8:00,\nXC2,7:00,8:00,"
    assert schedule(text)["ids"] == "XA1 XC2"


def test_rows_of_one_operating_flight_are_merged_without_its_own_row(schedule):
    text = (
        "flight,std,sta,operating_flight\nXB7,7:05,8:00,XA1\nXC2,7:00,8:00,XA1\nXD3,9:00,9:50,XA1"
    )
    assert schedule(text)["ids"] == "XB7 XD3"


def test_an_airlines_own_twins_are_not_merged_by_its_name(schedule):
    text = "flight,from,to,std,sta,operator\nXA1,BOS,EWR,7:00,8:20,Red\nXA2,BOS,EWR,7:00,8:20,Red"
    one_doubt(schedule(text), "1 of its 2 flights")


def test_twins_without_origins_get_a_note(schedule):
    found = schedule("flight,std,sta\nXA1,7:00,8:00\nXB2,7:00,8:00")
    assert "--merge-codeshares" in " ".join(found["notes"]) and not found["doubts"]


@pytest.mark.parametrize(
    "columns",
    [
        ("codeshares", "", "XB7410 XC9052", "", "XB6233 XE1", ""),
        ("also", "XA410", "XC9052", "XA410", "XB6233", "XD233"),
    ],
    ids=str,
)
def test_rows_that_name_each_other_leave_one_aircraft(schedule, columns):
    found = schedule(shared(*columns))
    assert (found["ids"], found["doubts"]) == ("XA410 XD233", [])


def test_a_list_of_partners_removes_no_flight(schedule):
    found = schedule(shared("Codeshare", "XE/1", "XE/2 XF/3", "", "XE/4", ""))
    assert found["flights"] == 5


def of_days(heading, *cells):
    rows = [f"{cell},XA{n},BOS,EWR,0{6 + n}:00,0{7 + n}:20" for n, cell in enumerate(cells)]
    return "\n".join([f"{heading},flight,origin,destination,departure,arrival", *rows])


@pytest.mark.parametrize(
    "columns",
    [
        ("Dep_YYYYMM,Dep_DAY", "202403,4", "202403,5", "202404,5"),
        ("DayOfMonth", 4, 5, 6),
        ("Fecha", "04/03/2024", "05/03/2024", "16/03/2024"),
        ("運航日", "2024年3月4日", "2024年3月5日"),
        ("date_utc,date_local", "2024-03-05,2024-03-04", "2024-03-05,2024-03-05"),
        ("Jahr,Monat,Tag", "2024,3,4", "2024,3,5", "2024,4,5"),
        ("days,eff_from,eff_to", "135.0,45300,", "12.0,45300,45400", "123.0,45380,9999-12-31"),
        ("valid_from", "01/04/2024", "01/02/2024", "31/03/2024"),
        ("days", "1.3.5..", ".2.4...", "1....67"),
        ("Frequency", "135", "1234567", "67"),
        ("dayOfWeek", '"Sunday,Monday"', '"Monday,Tuesday"', "Friday"),
        ("Verkehrstage", "Do-Mo", "Mo-Fr", "Sa So"),
        ("Jours", "lun.", "quotidien", "mer."),
        ("Dia da semana", "segunda-feira", "terça-feira", "sábado"),
        ("Mon,Tue,Wed,Thu,Fri,Sat,Sun", "X,,,,,,", ",X,,,,,", "1,0,1,1,1,1,1"),
        ("days,validFrom,validTo", *(f"daily,2024-0{n}-01,2024-0{n}-28" for n in (2, 3, 4))),
    ],
    ids=str,
)
def test_days_that_leave_no_doubt_are_selected(schedule, columns):
    found = schedule(of_days(*columns), DAY)
    assert (found["ids"], found["doubts"]) == ("XA1", [])


@pytest.mark.parametrize(
    ("columns", "flag"),
    [
        (("Tag", 4, 5, 16), "day=Tag"),
        (("Päivä", 6, 5, 4), "day=Päivä"),
        (("day", 1, 2, 3), "weekday=day"),
        (("pattern", "M------", "MTWTF--", "-----SS"), "weekday=pattern"),
        (("days", "YNNNNNN", "YYNNNNN", "NNNNNNY"), "weekday=days"),
        (("Effectivity", 1, 12345, 67), "weekday=Effectivity"),
        (("x", "Mon", "Tue", "Wed"), "weekday=x"),
        (("Cuándo", "04/03/2024", "05/03/2024", "16/03/2024"), "date=Cuándo"),
        (("Päivä", 20240304, 20240305, 20240306), "date=Päivä"),
        (("Op Date", 45355, 45356, 45357), "date=Op Date"),
    ],
    ids=str,
)
def test_a_spare_column_like_days_is_never_silent(schedule, columns, flag):
    text = of_days(*columns)
    one_doubt(schedule(text, DAY), f"looks like days.*--column '?{flag}")
    found = schedule(text, f"{DAY} --column '{flag}'")
    assert (found["ids"], found["doubts"]) == ("XA1", [])
    assert not schedule(text, f"{DAY} --ignore-column '{columns[0]}'")["doubts"]


@pytest.mark.parametrize(
    "columns",
    [
        ("Reisetag", "2024-03-05", "2024-03-05"),
        ("last_updated", "2024-02-01", "2024-02-03"),
        ("pier", 4, 5, 5),
        ("runway", "09/27", "04/22"),
        ("arrival_day", "", "+1"),
        ("week", 10, 10),
        ("time_of_day", "Morning", "Evening"),
        ("state", "MA", "IL"),
        ("delay_status", "low", "high"),
        ("pct_diverted", 0.02, 0.01),
    ],
    ids=str,
)
def test_other_spare_columns_are_no_doubt(schedule, columns):
    found = schedule(of_days(*columns), DAY)
    assert not found["doubts"] and columns[0] in found["reading"]["unused"]


@pytest.mark.parametrize("columns", [("doy", 64, 65), ("weekday", 0, 1), ("month", 3, 4)], ids=str)
def test_no_flag_is_offered_that_could_not_read_the_days(schedule, columns):
    one_doubt(schedule(of_days(*columns), DAY), "departure, write them like 2024-03-01")


def test_two_spare_dates_may_be_a_validity(schedule):
    text = of_days("start_date,end_date", "2024-01-01,2024-02-28", "2024-03-01,2024-04-28")
    flags = re.search("add (.*); if not", schedule(text, DAY)["doubts"][0])[1]
    found = schedule(text, f"{DAY} {flags}")
    assert (found["ids"], found["doubts"]) == ("XA1", [])


@pytest.mark.parametrize(
    "cells", [("04MAR", "05MAR"), ("Mon, Mar 4", "Tue, Mar 5"), ("4/3", "5/3")]
)
def test_dates_without_a_year_are_noticed(schedule, cells):
    one_doubt(schedule(of_days("when", *(f'"{cell}"' for cell in cells)), DAY), "looks like days")


@pytest.mark.parametrize(
    ("date", "stamp"),
    [("2024-03-05", "05/03/2024"), ("2024-03-05", "3/5/24"), ("05.03.2024", "03/05/2024")],
)
def test_a_times_own_date_is_read_in_the_order_that_fits(schedule, date, stamp):
    text = f"date,from,to,std,sta\n{date},EDI,LHR,{stamp} 07:00,{stamp} 08:30"
    found = schedule(text, DAY, "LHR")
    assert (found["start"], found["doubts"]) == ("2024-03-05T07:00", [])


def test_a_time_settles_the_order_of_the_date_beside_it(schedule):
    found = schedule("date,std,sta\n05/03/2024,2024-03-05 07:00,2024-03-05 08:30")
    assert found["start"] == "2024-03-05T07:00"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,from,to,std,sta\n2024-03-05,BOS,EWR,2024-03-07 07:00,2024-03-07 08:20",
            "leaves on 2024-03-07.*--ignore-column date",
        ),
        (
            of_days("date,Reisetag", *(f"2024-03-05,2024-03-0{n}" for n in (5, 6, 7))),
            "Reisetag says otherwise.*--column date=Reisetag",
        ),
        (
            "date,from,to,std,sta\n2024-03-05,BOS,EWR,2024-03-04 20:00,2024-03-04 21:20",
            "leaves on 2024-03-04",
        ),
        (of_days("date,weekday", "2024-03-05,Friday"), "Tuesday.*weekday says otherwise"),
        (of_days("year,month,day,date", "2024,3,5,2024-05-03"), "date says otherwise"),
        (
            "Date,Departure,Departure Hour,Arrival Hour,Count,Arrival,Tag\n"
            "2024-03-05,BOS,7,8,2,EWR,2024-03-07",
            "in 1 rows the column Tag says otherwise",
        ),
    ],
    ids=range(6),
)
def test_the_date_is_checked_against_every_other_in_the_row(schedule, text, message):
    one_doubt(schedule(text, DAY), message)


def test_dates_that_agree_or_date_something_else_are_no_doubt(schedule):
    heading = "date,weekday,landed_at,last_updated,terminal"
    rows = (f"2024-03-05,Tue,2024-03-06 00:{n}0,2024-04-01,{n}" for n in (1, 1, 2))
    assert not schedule(of_days(heading, *rows), DAY)["doubts"]


TO_ISTANBUL = [("LHR", "07:00", "14:00"), ("MAD", "08:00", "14:15"), ("LIS", "07:30", "15:15")]
TO_LONDON = [("FRA", "07:00", "07:40"), ("MAD", "08:00", "09:25"), ("EDI", "06:30", "08:00")]


@pytest.mark.parametrize(
    ("airport", "flights", "durations"),
    [("IST", TO_ISTANBUL, [16, 17, 19]), ("LHR", TO_LONDON, [6, 9, 6])],
)
@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("departure.scheduled,arrival.scheduled", "2024-03-05T{}:00+00:00"),
        ("std,sta", "2024-03-05T{}:00.000Z"),
        ("std_utc,sta_utc", "2024-03-05 {}"),
    ],
)
def test_local_times_marked_as_utc(schedule, airport, flights, durations, heading, form):
    rows = [f"{a},{airport},{form.format(b)},{form.format(c)}" for a, b, c in flights]
    text = "\n".join([f"departure.iata,arrival.iata,{heading}", *rows])
    one_doubt(schedule(text, "", airport), "do not fit the distances.*--ignore-offsets")
    found = schedule(text, "--ignore-offsets", airport)
    assert ([duration for _, duration in found["times"]], found["doubts"]) == (durations, [])


def test_false_offsets_beside_an_elapsed_time(schedule):
    text = "from,to,std,sta,duration\nLHR,IST,2024-03-05T07:00Z,2024-03-05T14:00Z,240"
    one_doubt(schedule(text, "", "IST"), "do not fit each other.*--ignore-offsets")


@pytest.mark.parametrize(
    ("mark", "ahead", "flag"), [("+00:00", 0, "--ignore-offsets"), ("", 5, "--clock utc")]
)
def test_a_wrong_clock_within_one_zone_shows_as_night_flights(schedule, mark, ahead, flag):
    times = (datetime(2024, 3, 5, 6) + timedelta(hours=ahead, minutes=30 * n) for n in range(34))
    rows = [f"BOS,EWR,{t:%FT%R}{mark},{t + timedelta(minutes=80):%FT%R}{mark}" for t in times]
    text = "\n".join(["from,to,std,sta", *rows])
    one_doubt(schedule(text, DAY), f"between 01:00 and 05:00.*{flag}")
    found = schedule(text, f"{DAY} {flag}")
    assert (found["start"], found["flights"], found["doubts"]) == ("2024-03-05T06:00", 34, [])


@pytest.mark.parametrize(("mark", "flag"), [("", "--ignore-offsets"), ("Z", "--clock utc")])
def test_real_night_flights_can_be_vouched_for(schedule, mark, flag):
    hour = 7 if mark else 2
    rows = (f"BOS,EWR,0{hour}:{n}0{mark},0{hour + 1}:{n}9{mark}" for n in range(6))
    text = "\n".join(["from,to,std,sta", *rows])
    one_doubt(schedule(text, DAY), f"01:00 and 05:00.*, {flag}.$")
    assert not schedule(text, f"{DAY} {flag}")["doubts"]


def test_a_clock_that_the_offsets_overrule(schedule):
    text = "from,to,std,sta\nBOS,EWR,2024-03-05T13:00Z,2024-03-05T14:20Z"
    one_doubt(schedule(text, "--clock local"), "changes nothing.*--ignore-offsets")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,std,sta\nLAX,EWR,14:00,19:20\nORD,EWR,14:00,16:10", "--departure-clock"),
        ("from,to,std,duration\nLAX,EWR,14:00,520\nORD,EWR,14:00,215", r"distances.*\(hhmm\)"),
        ("from,to,std,sta\nBOS,EWR,07:00,20:20", "800 minutes for 322 km"),
        ("Von,to,std,sta\nChicago,EWR,07:00,10:00", "origin=Von"),
        ("Von,Nach,std,sta\nChicago,Newark,07:00,10:00", "--column destination="),
    ],
    ids=range(5),
)
def test_other_doubts_about_durations(schedule, text, message):
    one_doubt(schedule(text, DAY), message)


@pytest.mark.parametrize("footer", ["All times UTC", "Note: times are in GMT."])
def test_a_footer_may_state_the_clock(schedule, monkeypatch, footer):
    monkeypatch.setattr("ghp_env.airport.tables.text_lines.BLOCK", 200)
    others = "BOS,JFK,14:00,15:00\n" * 40
    found = schedule(f"from,to,std,sta\nBOS,EWR,14:00,15:15\n{others}{footer}", DAY)
    assert (found["start"], found["doubts"]) == ("2024-03-05T09:00", [])


def test_retired_codes_are_known(schedule):
    text = "from,to,std,sta\nFRU,IST,07:00,10:00\nKIV,IST,07:00,09:30\nSXF,IST,07:00,12:00"
    assert [duration for _, duration in schedule(text, DAY, "IST")["times"]] == [24, 6, 12]


DELAYED = (
    "from,to,departure_time,arrival_time,departure_delay,arrival_delay{}\n"
    "BOS,EWR,07:00,08:20,45,30{}"
)


@pytest.mark.parametrize("more", [(",estimated_departure", ",07:45"), (",Erwartet", ",08:50")])
def test_a_later_time_shows_that_a_delay_is_not_in_the_first(schedule, more):
    found = schedule(DELAYED.format(*more), DAY)
    assert (found["start"], found["times"], found["doubts"]) == ("2024-03-05T07:00", [(0, 5)], [])


@pytest.mark.parametrize(
    "text",
    [
        "from,to,dep_time,arr_time,dep_delayed,arr_delayed\nBOS,EWR,07:00,08:20,45,30",
        DELAYED.format(",actual_departure,actual_arrival", ",,"),
    ],
    ids=range(2),
)
def test_other_headings_show_that_a_time_is_the_planned_one(schedule, text):
    found = schedule(text, DAY)
    assert (found["start"], found["times"], found["doubts"]) == ("2024-03-05T07:00", [(0, 5)], [])


def test_a_delay_is_never_taken_off_in_silence(schedule):
    text = DELAYED.format("", "")
    found = schedule(text, DAY)
    one_doubt(found, "departure_time minus departure_delay")
    planned, actual = re.search(
        "add (.*); if they are the actual ones, (.*).", found["doubts"][0]
    ).groups()
    for flags, start in ((planned, "07:00"), (actual, "06:15")):
        found = schedule(text, f"{DAY} {flags}")
        assert (found["start"][11:], found["doubts"]) == (start, [])
    assert "minus departure_delay" in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        (("status", "cancelled", "landed", "diverted"), ""),
        (("status", "Canceled", "Landed 08:23", "Diverted to JFK"), "--column cancelled=status"),
        (("Bemerkung", "Annulliert", "", "Umgeleitet"), ""),
        (("Situação Voo", "CANCELADO", "REALIZADO", "DESVIADO"), ""),
        (("État", "Annulé", "Atterri", "Dérouté"), ""),
        (("is_cancelled,Umgeleitet", "ja,nein", "nein,nein", "nein,ja"), ""),
        (("outcome,diverted_to", "CNL,", "OK,", "OK,JFK"), ""),
        (("CANCELLED,DIVERTED", "1.00,0.00", "0.00,0.00", "0.00,1.00"), ""),
        (("Stan,diverted", "O,0", "W,0", "W,1"), "--column status=Stan --cancelled-values o"),
    ],
    ids=str,
)
def test_cancelled_and_diverted_flights_in_any_words(schedule, columns, flags):
    found = schedule(of_days(*columns), f"--drop-cancelled {flags}")
    assert (found["ids"], found["doubts"]) == ("XA1 XA2", [])
    assert re.search(r"diverted that day, going by .*: 1\.", " ".join(found["notes"]))
    assert ": 1. See --drop-cancelled" in " ".join(schedule(of_days(*columns), flags)["notes"])


@pytest.mark.parametrize("flags", ["", "--drop-cancelled"])
def test_a_status_in_unknown_codes_is_asked_about(schedule, flags):
    one_doubt(schedule(of_days("flight_status", "C", "L"), flags), "C, L.*--cancelled-values")


EVENING = "{},flight,from,to,{}\n2024-03-05,XA1,BOS,EWR,22:00,23:15\n2024-03-05,XA2,{}"


@pytest.mark.parametrize(
    ("headings", "flags"),
    [
        (("local_date", "departure_utc,arrival_utc"), ""),
        (("Date (local)", "STD (Z),STA (Z)"), ""),
        (("Datum lokal", "std,sta"), "--clock utc --column 'date=Datum lokal'"),
        (("date", "departure_utc,arrival_utc"), "--date-clock local"),
    ],
    ids=str,
)
def test_times_in_utc_beside_a_local_date(schedule, headings, flags):
    found = schedule(EVENING.format(*headings, "BUF,EWR,01:00,02:15"), flags)
    assert (found["times"], found["doubts"]) == ([(0, 5), (12, 5)], [])


def test_a_local_date_east_of_greenwich(schedule):
    text = "local_date,from,to,std_utc,sta_utc\n2024-03-05,MEL,SYD,20:00,21:25"
    assert schedule(text, "", "SYD")["start"] == "2024-03-05T07:00"


def test_a_plain_date_beside_times_in_utc_is_asked_about_where_it_matters(schedule):
    text = EVENING.format("date", "std_utc,sta_utc", "BUF,EWR,01:00,02:15")
    one_doubt(schedule(text), "line 3.*--date-clock local")
    assert not schedule(text, "--date-clock utc")["doubts"]
    assert not schedule(text.replace("01:00,02:15", "11:00,12:15"))["doubts"]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("arrival_date,from,to,std,sta\n2024-03-05,LAX,EWR,22:00,06:20", "2024-03-05T01:00"),
        (
            "date_utc,from,to,dep_local,arr_local\n2024-03-05,BOS,EWR,21:00,22:15",
            "2024-03-04T21:00",
        ),
    ],
    ids=range(2),
)
def test_a_dates_heading_says_what_it_dates(schedule, text, start):
    assert schedule(text)["start"] == start


def test_rates_are_checked_against_the_schedule(schedule):
    rows = [f"{7 + n // 40:02}:{n % 40:02},{9 + n // 40:02}:{n % 40:02}" for n in range(120)]
    text = "\n".join(["departure,arrival", *rows])
    assert not schedule(text)["doubts"]
    one_doubt(schedule(text, "--rates 12,10,8"), "too low.*--rate-minutes 15")
    one_doubt(schedule(text, "--rates 960,800,640"), "no airport lands 960")


def rates(heading, minutes, *values):
    times = (datetime(2024, 3, 5, 6) + timedelta(minutes=minutes * n) for n in range(24))
    return write(f"time,{heading}", *(f"{t},{values[n // 12]}" for n, t in enumerate(times)))


FIT = "fit input.csv --out chain.json --airport"


@pytest.mark.parametrize(
    ("minutes", "values", "flag"),
    [(15, (11, 8), 15), (15, (28, 20), 15), (30, (22, 16), 30), (60, (11, 8), 15)],
)
def test_rates_for_part_of_an_hour_are_asked_about(run, minutes, values, flag):
    rates("arrival_rate", minutes, *values)
    one_doubt(run(f"{FIT} EWR"), f"--rate-minutes {flag} to multiply them by {60 // flag}")
    for given in (flag, 60):
        found = run(f"{FIT} EWR --rate-minutes {given}")
        assert [state["rate"] * given / 60 for state in found["states"]] == list(values)
        assert not found["doubts"]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("AAR (per 15 min)", (11, 8)),
        ("capacity (per quarter hour)", (11, 8)),
        ("AAR", (44, 32)),
        ("AAR (15-minute rows)", (44, 32)),
    ],
)
def test_rates_whose_unit_is_plain(run, heading, values):
    rates(heading, 15, *values)
    found = run(f"{FIT} EWR")
    assert ([state["rate"] for state in found["states"]], found["doubts"]) == ([44, 32], [])


def test_rates_that_no_airport_has(run):
    rates("capacity", 60, 900, 700)
    one_doubt(run(f"{FIT} EWR"), "no airport lands 900")
    write(Path(rates("rate", 60, 44, 32)).read_text().replace("08:00:00,44", "08:00:00,999"))
    one_doubt(run(f"{FIT} EWR"), "no airport lands 999.*1 of its rows")


def test_recorded_rates_are_checked_against_the_given_ones(run):
    rates("rate", 60, 22, 16)
    one_doubt(run(f"{FIT} EWR --rates 88,64"), "far from the 88.*--rate-minutes 15")
    assert not run(f"{FIT} EWR --rates 88,64 --rate-minutes 15")["doubts"]


def test_weather_has_no_rate_minutes(ghp):
    write("EGLL 050620Z CAVOK", "EGLL 050650Z CAVOK")
    result = ghp(*shlex.split(f"{FIT} LHR --rates 11,10,8 --rate-minutes 15"))
    assert result.code == 2 and "is for recorded rates" in result.err


def weather(run, *lines):
    write(*lines)
    found = run(f"{FIT} LHR --rates 48,40,32")
    return found | {"shares": [state["share"] for state in found["states"]]}


@pytest.mark.parametrize("station", ["UKI0000EGLL", "03772099999", "3772", "London Heathrow"])
def test_a_stations_own_id_leaves_it_to_the_reports(run, station):
    times = [datetime(2024, 3, 5, hour) for hour in range(4)]
    rows = [
        f"{station}|{t:%FT%T}|METAR {metar(t, 2, code)}" for t in times for code in ("EGLL", "EGKK")
    ]
    found = weather(run, "STATION|DATE|REM", *rows)
    assert (found["kept"], found["doubts"]) == (4, [])


def test_a_stamp_is_checked_against_its_reports_own_time(run):
    rows = [f"2024-07-05T{h + 1:02}:50+00:00,EGLL 05{h:02}50Z CAVOK" for h in range(4)]
    one_doubt(weather(run, "time,metar", *rows), "reports' own.*--ignore-offsets")
    assert not run(f"{FIT} LHR --rates 48,40,32 --ignore-offsets")["doubts"]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("stamp", ["", "20240305{} ", "2024-03-05T{},"])
@pytest.mark.parametrize(
    "reports",
    [
        ("EGLL 050950Z 9999 OVC004", "METAR COR EGLL 050950Z 9999 OVC040"),
        ("EGLL 050950Z COR 9999 OVC040", "EGLL 050950Z 9999 OVC004"),
        ("EGLL 050950Z CCB 9999 OVC040", "EGLL 050950Z CCA 9999 OVC004"),
        ("EGLL 050950Z 9999 OVC004", "EGLL 050950Z 9999 OVC040"),
    ],
    ids=range(4),
)
def test_a_correction_wins_in_any_order(run, reports, stamp, step):
    lines = ["EGLL 050920Z CAVOK", *reports, "EGLL 051020Z CAVOK"]
    dated = [stamp.format(re.search(r"(\d{4})Z", line)[1]) + line for line in lines]
    assert weather(run, *dated[::step])["shares"] == [1, 0, 0]


@pytest.mark.parametrize("group", ["3KMNDV", "3KM", "3000MNDV", "3KMSW", "3000BR", "2SMNDV"])
def test_a_visibility_with_an_ending(run, group):
    found = weather(run, *(f"EGLL 050{n}50Z AUTO 16006KT {group} FEW040 06/05" for n in (6, 7)))
    assert (found["shares"], found["doubts"]) == ([0, 0, 1], [])


@pytest.mark.parametrize(
    ("group", "doubts"), [("BNK008", 1), ("OV008CB", 1), ("BNK080", 0), ("WS008", 0)]
)
def test_a_misspelt_ceiling_is_warned_about_where_it_matters(run, group, doubts):
    found = weather(run, *(f"EGLL 050{n}50Z 16006KT 9999 FEW004 {group} 06/05" for n in (6, 7)))
    assert ["misspelt" in doubt for doubt in found["doubts"]] == [True] * doubts


def test_a_misspelt_visibility_is_not_just_carried_over(run):
    lines = ["EGLL 050620Z 16006KT 9999 FEW040", "EGLL 050650Z 16006KT 3KLM FEW040"]
    one_doubt(weather(run, *lines), "misspelt.*line 2")


@pytest.mark.parametrize("day", [9, 10])
def test_paths_across_a_change_of_the_clocks(run, schedule, ghp, day):
    hours = [(d, hour) for d in (9, 10, 11) for hour in range(24) if (d, hour) != (10, 2)]
    rows = [f"2024-03-{d:02} {hour:02}:00,{4 if hour == 8 else 40}" for d, hour in hours]
    run(f"fit {write('time,rate', *rows, name='rates.csv')} --airport EWR --states 2 --out c.json")
    text = "from,to,std,sta\nSJU,EWR,01:30,05:30\n" + "\n".join(
        f"{code},EWR,07:00,08:15" for code in ("BOS", "DCA", "BUF")
    )
    write(text)
    made = run(
        f"import input.csv --airport EWR --date 2024-03-{day:02} --capacity c.json --out d.json"
    )
    assert sum("clocks change" in doubt for doubt in made["doubts"]) == (day == 10)
    words = "paths d.json rates.csv --capacity c.json --out days.csv"
    one_doubt(run(words), f"clocks change.*on {2 if day == 10 else 1} of 3 days.*--align clock")
    assert (
        not run(f"{words} --align elapsed")["doubts"]
        and not run(f"{words} --align clock")["doubts"]
    )
    paths = [line for line in Path("days.csv").read_text().splitlines() if line[0] != "#"]
    assert len(paths) == 3 and len(set(paths)) == 1 and "1" in paths[0]


def test_the_reading_is_shown_in_text_json_and_a_page(ghp):
    write(
        f"{BTS_HEADER},<b>GATE",
        *(f"2024-03-05,ORD,EWR,{h}00,{h + 3}10,130,A" for h in range(6, 12)),
    )
    words = shlex.split("import input.csv --airport EWR --rates 2,2,1 --out day.json")
    reading = ghp(*words, "--json").json["reading"]
    assert reading["columns"][3] == {
        "role": "departure",
        "name": "CRS_DEP_TIME",
        "clock": "local at each origin",
    }
    assert reading["unused"] == ["<b>GATE"] and len(reading["rows"]) == 3
    first = reading["rows"][0]
    assert (first["line"], first["cells"][3]) == (2, "600")
    assert first["understood"]["leaves"] == "2024-03-05 07:00 EST"
    text = ghp(*words, "--report", "day.html").out
    assert "departure=CRS_DEP_TIME" in text and "07:00 EST" in text and text.count("\n") < 24
    page = Path("day.html").read_text()
    assert "&lt;b&gt;GATE" in page and "Arrivals by hour" in page and "Warning" not in page
    assert "both day.html" in ghp(*words[:-1], "day.html", "--report", "day.html").err


def test_a_files_control_characters_reach_neither_terminal_nor_page(ghp):
    warnings.simplefilter("always")
    text = "\x1b[2J\u202e<script>"
    write(
        of_days(f"status,day{text},{'x' * 3000}", f"cancelled{text},a{text},", f"landed,b{text},")
    )
    words = "import input.csv --airport EWR --rates 2,2,1 --out day.json --report day.html"
    result, page = ghp(*words.split()), Path("day.html").read_text()
    assert "<script>" in result.out and "<script>" in result.err
    assert not re.search("[\x1b\u202e]", result.out + result.err + page)
    assert "2J <script>" not in page and result.out.count("\n") < 24


def test_a_historys_reading_is_shown(ghp):
    rates("AAR", 60, 44, 32)
    found = ghp(*shlex.split(f"{FIT} EWR --clock utc --report fit.html --json")).json["reading"]
    assert [use["clock"] for use in found["columns"]] == ["UTC", None]
    assert found["rows"][0]["understood"] == {"time": "2024-03-05 01:00 EST", "rate": 44}
    assert "States over time" in Path("fit.html").read_text()
