"""Three rules of the readers: cells are read whole, headings outweigh values, remedies work."""

import contextlib
import random
import re
import shlex
import warnings
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pandas
import pytest

from airport_files import in_empty_folder, write
from ghp_env import InputError, load_instance
from ghp_env.airport import import_schedule
from ghp_env.airport.schedules.weekdays import weekdays
from ghp_env.airport.tables import cells

pytestmark = in_empty_folder

HEAD = "flight,origin,dest,std,sta"
A, B, C = "ZQ1,BOS,EWR,07:00,08:20", "ZQ2,DCA,EWR,08:00,09:10", "ZQ3,PIT,EWR,09:00,10:20"
TUESDAY = "--date 2025-03-04"
_FLAG = r"--(?:column|ignore-column) (?:'[^']*'|[^\s,;)]*[^\s,;).])"


@pytest.fixture
def read(ghp):
    """Import, and return the flights' ids, or None if refused, with all that was said."""
    warnings.simplefilter("always")

    def read(lines, flags="", file="input.csv"):
        if lines:
            write(*lines)
        words = f"import {file} --airport EWR --rates 8,6,4 --out day.json {flags}"
        result = ghp(*shlex.split(words))
        said = " ".join(re.sub(r"ghp: warning: capacity never binds.*", "", result.err).split())
        flights = None if result.code else load_instance("day.json").flights
        return flights and " ".join(flight.id or "?" for flight in flights), said

    return read


def landings():
    day = load_instance("day.json")
    start = datetime.fromisoformat(day.start)
    return [f"{start + timedelta(minutes=15 * (f.departure + f.duration)):%R}" for f in day.flights]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        *[(f"Mon{mark}Fri", "12345") for mark in ("-", "\u2013", " \u2014 ", " to ", " - ")],
        *[("5-1", "1567"), ("1-3,6", "1236"), ("1\u20135", "12345"), ("Sa-Mo", "167")],
        *[("X67", "12345"), ("Daily except Wed", "124567"), ("ex Sat/Sun", "12345")],
        *[("Mon & Wed", "13"), ("Mondays and Fridays", "15"), ("1 3 5", "135"), ("Di, Do", "24")],
        *[(text, None) for text in ("Mon*Fri", "Mon-Fri (not 3)", "1-3-5", "Mon?", "not Mon")],
        *[
            (text, None)
            for text in ("+1", "Mon-", "except", "X8", "Mon Wed Fro", "1" + " " * 300 + "x")
        ],
    ],
)
def test_days_of_the_week_are_read_whole_or_not_at_all(text, days):
    assert weekdays([text]) == (days and {text: set(map(int, days))})


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("0 days 01:20:00", 80), ("-1 days +23:55:00", -5), ("1:75", None), (f"5{' ' * 70}x", None)],
)
def test_durations_are_read_whole_or_not_at_all(text, minutes):
    with contextlib.nullcontext() if minutes else pytest.raises(InputError):
        assert cells.minutes(text) == minutes


def test_an_unreadable_cell_of_days_is_refused_with_its_place(read):
    ids, said = read([f"{HEAD},days", f"{A},Mon-Fri", f"{B},Mon*Fri"], TUESDAY)
    assert ids is None and "line 3: the column days" in said
    assert read([f"{HEAD},days", f"{A},Sat", f"{B},"], TUESDAY)[1].count("empty in line 3") == 1


@pytest.mark.parametrize(
    ("names", "marks"),
    [
        ("Mo,Tu,We,Th,Fr,Sa,So", ("1,2,3,,,,", "1,,3,,,,")),
        ("Sun,Mon,Tue,Wed,Thu,Fri,Sat", (".,M,T,.,.,.,.", "S,M,.,W,.,.,.")),
        ("lun,mar,mer,jeu,ven,sam,dim", ("0,1,0,0,0,0,0", "1,0,1,1,1,1,1")),
    ],
)
def test_a_column_for_each_day(read, names, marks):
    lines = [f"{HEAD},{names}", f"{A},{marks[0]}", f"{B},{marks[1]}"]
    assert read(lines, TUESDAY) == ("ZQ1", "")
    assert names.replace(",", ", ") in read(lines)[1]
    assert "Mon, Tue, Wed say" in read([f"{HEAD},Mon,Tue,Wed", f"{A},x,,x"], TUESDAY)[1]


@pytest.mark.parametrize(
    ("name", "values"), [("days", "Tue Wed"), ("date", "2025-03-04 2025-03-05")]
)
def test_a_merged_cell_counts_in_each_of_its_rows(read, name, values):
    book = openpyxl.Workbook()
    rows = ["Arrivals", f"{HEAD},{name}", f"{A},{values.split()[0]}", B]
    for row in [*rows, f"{C},{values.split()[1]}", A.replace("Q1", "Q4"), "Source: ours"]:
        book.active.append(row.split(","))
    for merged in ("A1:F1", "F3:F4", "F5:F6", "A7:F7"):
        book.active.merge_cells(merged)
    book.save("book.xlsx")
    assert read(None, TUESDAY, "book.xlsx") == ("ZQ1 ZQ2", "")


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("no_date", ["1900-01-01", "1970-01-01"])
def test_times_on_the_date_that_a_program_put_in_front(read, kind, no_date):
    times = {"std": f"{no_date} 07:00", "sta": f"{no_date} 08:20"}
    table = pandas.DataFrame([{"date": "2025-03-04", "flight": "ZQ1", **times}])
    table[["std", "sta"]] = table[["std", "sta"]].apply(pandas.to_datetime)
    getattr(table, f"to_{kind.replace('xlsx', 'excel')}")(f"t.{kind}", index=False)
    assert read(None, TUESDAY, f"t.{kind}") == ("ZQ1", "")
    assert load_instance("day.json").start == "2025-03-04T07:00"


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("06.15,07.30", "7.00,8.15"), ["07:30", "08:15"]),
        (("06.15.00,2025-03-04 07.30.00", "7.00 AM,8.15 AM"), ["07:30", "08:15"]),
        (("615.00,730.00", "700.00,815.00"), ["07:30", "08:15"]),
        (("6.15,7.3", "7.0,8.15"), "line 2: column sta: '7.3'"),
        (("6.25,7.50", "7.00,8.25"), "decimal hours"),
    ],
)
def test_dots_in_times(read, times, expected):
    ids, said = read(["flight,std,sta", f"ZQ1,{times[0]}", f"ZQ2,{times[1]}"], TUESDAY)
    assert landings() == expected if ids else expected in said


def test_a_rare_spelling_is_offered_a_pattern_which_works_in_every_reader(read, ghp):
    lines = ["flight,std,sta", "ZQ1,04MAR2025 0700,04MAR2025 0820"]
    flag = re.search("--time-format '[^']*'", read(lines)[1])[0]
    assert read(lines, flag) == ("ZQ1", "") and landings() == ["08:15"]
    write("flight,departed", "ZQ1,04MAR2025 0716", name="status.csv")
    now = "advise", "day.json", "--at", "07:45", "--state", 0, "--policy", "no-hold", "--status"
    write(
        "time,rate", *(f"04MAR2025 {hour:02}00,{30 + hour % 2}" for hour in range(9)), name="r.csv"
    )
    for words in [(*now, "status.csv"), ("fit", "r.csv", "--airport", "EWR", "--out", "c.json")]:
        assert flag in " ".join(ghp(*words).err.split())
        assert "04MAR2025 0" in ghp(*words, *shlex.split(flag)).out
    for pattern in ("%d%b %H%M", "%H%M", "%d%b%Y %H%M %Z", "%H%H"):
        assert read(lines, f"--time-format '{pattern}'")[0] is None


def test_a_heading_outweighs_values_and_a_guess_that_drops_flights_is_a_warning(read):
    lines = [f"{HEAD},status,next", f"{A},Landed,CNX", f"{B},Landed,x"]
    assert read(lines, "--drop-cancelled") == ("ZQ1 ZQ2", "")
    ids, said = read([f"{HEAD},info", f"{A},Cancelled", f"{B},Landed"], "--drop-cancelled")
    assert ids == "ZQ2" and "not headed as a status" in said


def test_trains_through_flights_and_marked_codeshares_land_no_aircraft(read):
    rows = f"{A},0,738,O", f"{B},0,TRN,", "ZQ1,BGR,EWR,05:00,08:20,01,738,", f"YV7{A[3:]},0,738,N"
    assert read([f"{HEAD},stops,genacft,operating", *rows], TUESDAY) == ("ZQ1", "")


def test_one_refusal_names_all_that_is_missing(read):
    _, said = read(["ORIGIN_AIRPORT_ID,DEST_AIRPORT_ID,CRS_DEP_TIME,OP_CARRIER", "1,2,0700,ZQ"])
    assert re.search("no scheduled arrival.*destination's.*origin's.*no flight dates", said)
    assert read(["flight,Origin Airport Code,Dest Airport Code,std,sta", A, "ZQ2,EWR,BOS,1,2"]) == (
        "ZQ1",
        "",
    )
    assert "SSIM" in read(["3 ZQ   110101J01APR2530APR2512345   GVA07000700+0200  ZRH0750"])[1]


@pytest.mark.parametrize(
    ("lines", "flags", "outcomes"),
    [
        ([f"{HEAD},,", f"{A},2025-03-04,x", f"{B},2025-03-05,"], TUESDAY, ["ZQ1", "ZQ1 ZQ2"]),
        ([f"{HEAD},on,on", f"{A},x,2025-03-04", f"{B},y,2025-03-05"], TUESDAY, ["ZQ1", "ZQ1 ZQ2"]),
        ([f"{HEAD},sta", f"{A},x"], TUESDAY, ["ZQ1"]),
        (["flight,destination,std,sta", "ZQ1,Newark,07:00,08:20"], "", ["ZQ1"]),
        (["flight,dest_name,std,sta", "ZQ1,Newark,07:00,08:20"], "", ["ZQ1"]),
        (["flight,dest_x,std,sta", "ZQ1,EWR,07:00,08:20", "ZQ2,BOS,1:00,2:00"], "", ["ZQ1"]),
        ([f"{HEAD},info", f"{A},Cancelled", f"{B},Landed"], "--drop-cancelled", ["ZQ2", None]),
        ([f"{HEAD},stops", f"{A},1"], "", ["ZQ1"]),
        ([f"{HEAD},days", f"{A},Mon", f"{B},Mon*Fri"], TUESDAY, ["ZQ1 ZQ2"]),
        (
            ["flight,origin,dest,dep_time,dep_delay,sta", "ZQ1,BOS,EWR,07:00,5,08:20"],
            "",
            ["ZQ1"] * 2,
        ),
    ],
)
def test_each_flag_that_a_message_offers_ends_the_doubt(read, lines, flags, outcomes):
    offered = re.findall(_FLAG, read(lines, flags)[1])
    offered = [flag for flag in offered if not flag.endswith("=NAME")]
    results = [read(lines, f"{flags} {flag}") for flag in offered]
    assert [ids for ids, _ in results] == outcomes
    assert not any(said for ids, said in results if ids)


@pytest.mark.parametrize("heading", ["", "Unnamed: 0", "dt"])
def test_a_history_whose_time_has_no_known_heading(ghp, heading):
    write(
        f"{heading},arr_rate", *(f"2025-03-04 0{hour}:00:00,{30 + hour % 2}" for hour in range(8))
    )
    words = "fit", "input.csv", "--airport", "EWR", "--out", "c.json", "--json"
    if heading == "dt":
        assert "--column time=dt" in ghp(*words).err
        words += "--column", "time=dt"
    assert ghp(*words).json["kept"] == 8


ZONES = {"BOS": "America/New_York", "ORD": "America/Chicago", "DEN": "America/Denver"}
MINUTES = {"BOS": 75, "ORD": 135, "DEN": 225}
HEADINGS = {
    "flight": ["flight", "Flight No", "FLT", "callsign"],
    "origin": ["origin", "From", "Origin Airport Code", "dep_iata", "Departure Station"],
    "destination": ["dest", "To", "Dest Airport Code", "Arrival Airport (IATA)"],
    "departure": ["STD", "Scheduled Departure", "departs", "sched_dep_time", "Off"],
    "arrival": ["STA", "Scheduled Arrival Time", "arrives", "sched_arr_time"],
    "elapsed": ["duration", "Block time"],
    "date": ["date", "Flight Date", "", "when"],
    "days": ["days", "Days of operation", "Verkehrstage", "freq"],
}
TIMES = [
    "%H:%M",
    "%H%M",
    "%H.%M",
    "%H.%M.00",
    "%I:%M %p",
    "%Hh%M",
    "1900-01-01 %T",
    "%H-%M",
    "%F %T",
]
DATES = ["%F", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%a %d %B %Y", "%d%b%y", "%j of %Y"]
DURATIONS = ["{m}", "{h}:{r:02}", "{h}h {r}m", "0 days 0{h}:{r:02}:00", "{m} min", "PT{h}H{r}M"]
# For a flight that operates on Tuesday, and for one that does not.
DAYS = [
    *[("Mon\u2013Fri", "Sat"), ("12345..", ".....67"), ("X67", "X2"), ("7-3", "3-1")],
    *[("Daily", "Daily except Tue"), ("Mo, Di", "Mi-So"), ("Mon~Wed", "Wed>Fri"), ("M-F", "Sa")],
]


def one_schedule_at_random(rng):
    """Write six flights of 18 March 2025 among others, and return their ids and periods."""
    names = {role: rng.choice(choices) for role, choices in HEADINGS.items()}
    clock, dates, duration, days = map(rng.choice, (TIMES, DATES, DURATIONS, DAYS))
    in_utc, weekly = rng.random() < 0.2, rng.random() < 0.4 and "%F" not in clock
    names["departure"] += " (UTC)" * in_utc
    names["arrival"] += " (UTC)" * in_utc
    roles = ["flight", "origin", "destination", "days" if weekly else "date"]
    roles += rng.sample(["departure", "arrival", "elapsed"], rng.choice([2, 3]))
    rng.shuffle(roles)
    rows, wanted = [], []
    for number in range(10):
        origin, day = list(ZONES)[number % 3], date(2025, 3, 18 + (number in (6, 7)))
        leaves = datetime.combine(
            day, time(9 + number // 2, 15 * (number % 4)), ZoneInfo(ZONES["BOS"])
        )
        minutes = MINUTES[origin]
        there, here = (UTC, UTC) if in_utc else (ZoneInfo(ZONES[origin]), leaves.tzinfo)
        row = {
            "flight": f"ZQ{number + 1}",
            "origin": origin,
            "destination": "EWR" if number < 8 else "LGA",
            "departure": leaves.astimezone(there).strftime(clock),
            "arrival": (leaves + timedelta(minutes=minutes)).astimezone(here).strftime(clock),
            "elapsed": duration.format(m=minutes, h=minutes // 60, r=minutes % 60),
            "date": day.strftime(dates),
            "days": days[day.day != 18],
        }
        rows.append([row[role] for role in roles])
        wanted.append((row["flight"], 4 * (leaves.hour - 9) + leaves.minute // 15, minutes // 15))
    table = pandas.DataFrame(rng.sample(rows, len(rows)), columns=[names[role] for role in roles])
    if rng.random() < 0.15:
        table.to_excel("any.xlsx", index=False)
        Path("any.xlsx").replace("any")
    else:
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        table.to_csv("any", sep=rng.choice(",;\t|"), encoding=encoding, index=rng.random() < 0.2)
    return wanted[:6], [name or "#" for name in names.values()]


def test_one_schedule_in_many_layouts_is_read_rightly_or_not_in_silence():
    right = 0
    for seed in range(300):
        wanted, names = one_schedule_at_random(random.Random(seed))
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                day = import_schedule("any", "EWR", (2, 2, 1), date="2025-03-18")
                day = day.instance
                found = day.start, sorted((f.id, f.departure, f.duration) for f in day.flights)
            except InputError as error:
                found = str(error)
        if found == ("2025-03-18T09:00", wanted):
            right += 1
        else:
            said = found if isinstance(found, str) else " ".join(str(w.message) for w in caught)
            causes = [f"column {name}" for name in names] + ["--time-format", "it has no"]
            assert any(cause in said for cause in causes), (seed, said)
    assert right > 110


def test_a_date_before_1970_needs_no_help_from_the_platform(read):
    assert read([HEAD, A], "--date 1965-03-02") == ("ZQ1", "") and landings() == ["08:15"]
