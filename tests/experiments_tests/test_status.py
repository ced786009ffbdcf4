"""The present time, the rate and the status file, as people type them."""

import dataclasses
from pathlib import Path

import pytest

from experiments.advice.rates import nearest_state
from experiments.advice.status import read_status
from experiments.advice.times import present_period
from experiments.display.clock import clock_times
from ghp_env import Capacity, Flight, InputError, Instance, Situation, save_instance
from ghp_env.airport import FileHints

IDS = ["UA12", "UA12", "AA7", "007", "1", None]
DAY = Instance(
    name="day",
    horizon=120,
    start="2024-03-01T22:00",
    time_zone="America/New_York",
    period_minutes=15,
    notice=2,
    capacity=Capacity([[8 - t % 2, 8, 15] for t in range(121)], [[0.5, 0.25, 0.25]] * 3),
    flights=[Flight(t, 4, id=name) for t, name in zip([0, 20, 40, 41, 42, 98], IDS, strict=True)],
)
AUTUMN = dataclasses.replace(DAY, start="2024-11-02T22:00")
SPRING = dataclasses.replace(DAY, start="2024-03-09T22:00")
UNDATED = dataclasses.replace(DAY, start="22:00")


@pytest.fixture
def read(tmp_path):
    def from_text(text, day=DAY, period=100, encoding="utf-8"):
        (tmp_path / "status.csv").write_text(text, encoding)
        found = read_status(day, period, tmp_path / "status.csv", None, FileHints())
        return found.departed, found.cancelled

    return from_text


@pytest.mark.parametrize(
    "written",
    [
        *("41", "41.0", "08:15", "8:29", "0815", "8:15 AM", "0.34375", "13:15Z"),
        *("2024-03-02 08:20", "3/2/2024 8:15", "02.03.2024 08:15", "2024-03-02T05:15-08:00"),
    ],
)
def test_a_departure_is_a_period_or_a_time(read, written):
    assert read(f"flight,departed\nAA7,{written}\n") == ({2: 41}, [])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("flight,departed,cancelled\nAA7,08:15,\n#1,,\n007,,1\n", "utf-8-sig"),
        ("Status\n\nCanceled;Flight;Departed\nno;aa 7;08:15\n;#1;-\nyes;7;\n\n", "utf-16"),
        ("flight\tdeparted (UTC)\nAA7\t13:15\n#1\n7.0\tCancelled\n", "cp1252"),
    ],
)
def test_tables_as_people_save_them(read, text, encoding):
    assert read(text, encoding=encoding) == ({2: 41, 1: None}, [3])


def test_a_header_alone_means_that_all_is_on_schedule(read):
    assert read("flight,departed\n") == ({}, [])


def test_a_bare_time_is_on_the_date_nearest_to_the_flights_schedule(read):
    for day in (DAY, UNDATED):
        assert read("flight,departed\n0,22:30\n5,22:30\n", day)[0] == {0: 2, 5: 98}
    assert read("flight,departed\n0,22:30 +1\n", UNDATED)[0] == {0: 98}


def test_what_could_be_misread_is_said(read):
    with pytest.warns(UserWarning, match="read as ids"):
        assert read("flight,departed\n1,\n")[0] == {4: None}
    with pytest.warns(UserWarning, match="not read: 'off'"):
        read("flight,departed,off\nAA7,,1\n")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("AA77,", "line 3: flight 'AA77' is unknown. Did you mean 'AA7'?"),
        ("6,", "line 3: flight '6' is unknown. Give a flight's id, or its place"),
        (",08:00", "line 3: the flight is missing"),
        ("UA12,", "line 3: flight 'UA12' is ambiguous: it could be any of #0 (UA12), #1"),
        ("1,", "line 3: flight '1' is ambiguous: it could be any of #1 (UA12), #4"),
        ("AA7,\n2,", "line 4: flight '2' is listed twice, first in line 3. Keep one"),
        ("AA7,08:30", "line 3: the departure '08:30' lies in the future: those from period 42"),
        ("AA7,42", "line 3: the departure '42' lies in the future"),
        ("AA7,-1", "line 3: '-1' is outside the day. Give"),
        ("AA7,775", "line 3: '775' is outside the day. Give"),
        ("AA7,2024-03-01 08:00", "line 3: '2024-03-01 08:00' is outside the day. Give a time from"),
        ("AA7,soon", "line 3: 'soon' is not a time"),
        ("AA7,08:00,yes", "line 3: the flight has both departed and been cancelled"),
        ("AA7,,maybe", "line 3: 'maybe' is not yes or no"),
    ],
)
def test_mistakes_name_the_row_and_the_remedy(read, rows, message):
    with pytest.raises(InputError) as error:
        read(f"flight,departed,cancelled\n5,,\n{rows}\n", period=40)
    assert f"status.csv: {message}" in str(error.value)


def test_the_present_across_midnight_and_a_change_of_clock(read):
    assert [present_period(day, "05:10") for day in (DAY, AUTUMN, SPRING)] == [28, 32, 24]
    assert present_period(DAY, "2024-03-01 23:00") == 4
    with pytest.warns(UserWarning, match="taken as period 100"):
        assert present_period(DAY, "23:00") == 100
    with pytest.raises(InputError, match=r"period 14 .* or period 18"):
        present_period(AUTUMN, "01:30")
    with pytest.raises(InputError, match="outside the day"):
        present_period(SPRING, "2024-03-10 02:30")
    with pytest.raises(InputError, match=r"line 2: '01:30' could be in period 14"):
        read("flight,departed\n#1,01:30\n", AUTUMN)
    assert read("flight,departed\n#1,01:30\n", AUTUMN, 15)[0] == {1: 14}
    for day in (DAY, AUTUMN, SPRING):
        for period in (14, 18):
            rest = Situation(day, period, 0).rest
            assert clock_times(rest, 3) == clock_times(day, period + 3)
    assert Situation(UNDATED, 14, 0).rest.start == "01:30"


def test_a_rate_names_the_nearest_state_however_it_is_spread():
    assert [nearest_state(DAY, 0, rate) for rate in (30, 31, 32, 58)] == [0, 0, 1, 2]
    with pytest.warns(UserWarning, match="taken as state 0.* 30, 32, 60"):
        nearest_state(DAY, 0, 10)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("toy --at 07:00 --state 0", "toy has no clock"),
        ("toy --period 0 --rate 30", "period_minutes"),
        ("toy --period 2 --state 0", "period is 2. Use a whole number from 0 to 1"),
        ("toy --period 0 --state 2", "state is 2"),
        ("toy --period 0 --state 0 --air-queue -1", "the air queue is -1"),
        ("toy --period 0 --state 0 --status nowhere.csv", "nowhere.csv: cannot read it"),
        ("toy --period 0 --state 0 --status odd.csv", "Begin with the line flight,departed"),
        ("toy --period 0 --state 0 --report page.txt", ".html"),
        ("toy --period 0", "--state --rate"),
        ("day.json --at 11 --state 0", "'11' is not a time"),
        ("day.json --at noon --state 0", "'noon' is not a time"),
        ("day.json --at 12:00 --rate nan", "rate is nan"),
    ],
)
def test_mistakes_exit_2(ghp, words, named):
    save_instance(DAY, "day.json")
    Path("odd.csv").write_text("plane,gone\n0,\n")
    result = ghp("advise", *words.split())
    assert (result.code, result.out) == (2, "") and named in result.err
