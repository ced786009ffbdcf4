"""From a schedule to an instance. Expected periods are worked out by hand."""

import itertools
import warnings

import numpy as np
import pytest

from airport_files import BTS_HEADER, imported, in_empty_folder, timetable, write
from ghp_env import InputError, load_instance, replay, simulate
from ghp_env.airport import FileHints
from ghp_env.core.unheld import expected_excess
from support import SAMPLES, hold_nothing

pytestmark = in_empty_folder

# A red-eye from Los Angeles, a westbound hop that lands "before" it leaves, and a landing at 24:00.
EXPECTED = ("2024-03-05T08:00", [(64, 16), (0, 3), (58, 6)])
LAYOUTS = {
    "all three times": [
        "FlightDate,Origin,Dest,CRSDepTime,CRSArrTime,CRSElapsedTime",
        "3/5/2024 12:00:00 AM,LAX,ORD,2200,405,245",
        "3/5/2024 12:00:00 AM,GRR,ORD,905,855,50",
        "3/5/2024 12:00:00 AM,MSP,ORD,2230,2400,90",
    ],
    "no elapsed time": [
        "YEAR,MONTH,DAY_OF_MONTH,ORIGIN,DEST,CRS_DEP_TIME,DEP_TIME,CRS_ARR_TIME",
        "2024,3,5,LAX,ORD,2200,2300,0405",
        "2024,3,5,GRR,ORD,0905,,0855",
        "2024,3,5,MSP,ORD,2230,2231,2400",
    ],
    "no arrival": [
        "MONTH,FL_DATE,ORIGIN,DEST,CRS_DEP_TIME,CRS_ELAPSED_TIME",
        "3,05/03/2024 0:00,LAX,ORD,2200,245.00",
        "3,05/03/2024 0:00,GRR,ORD,905,50.00",
        "3,05/03/2024 0:00,MSP,ORD,2230,90.00",
    ],
    "actual times": [
        '"FL_DATE","ORIGIN","DEST","DEP_TIME","DEP_DELAY","ARR_TIME","ARR_DELAY",',
        '2024-03-05,"LAX","ORD","0030",150.00,"0630",145.00,',
        '2024-03-05,"GRR","ORD","0900",-5.00,"0855",0.00,',
        '2024-03-05,"MSP","ORD","2400",90.00,"0120",80.00,',
    ],
    "kaggle": [
        "YEAR,MONTH,DAY,ORIGIN_AIRPORT,DESTINATION_AIRPORT,SCHEDULED_DEPARTURE,SCHEDULED_TIME,"
        "ELAPSED_TIME,SCHEDULED_ARRIVAL",
        "2024,3,5,LAX,ORD,2200,245,1,405",
        "2024,3,5,GRR,ORD,905,50,1,855",
        "2024,3,5,MSP,ORD,2230,90,1,0",
    ],
    "detailed statistics": [
        "Destination Airport: Chicago, IL: O'Hare (ORD)",
        "",
        "Date (MM/DD/YYYY),Origin Airport,Scheduled Arrival Time,Scheduled Elapsed Time (Minutes)",
        '"03/05/2024","LAX","04:05","245"',
        '"03/05/2024","GRR","08:55","50"',
        '"03/05/2024","MSP","24:00","90"',
        "",
        " SOURCE: Bureau of Transportation Statistics",
    ],
    "typed, with origins": [
        "Flight;Date;From;Departure time;Arrival time",
        "a;5 March 2024;lax;10pm;4:05 am",
        "b;5 March 2024;grr;9:05;8:55",
        "c;5 March 2024;msp;10:30 PM;12:00 AM",
    ],
    "typed, with offsets": [
        "flight,date,departure,arrival",
        "a,2024-03-05,2024-03-05T22:00-08:00,2024-03-06T10:05Z",
        "b,2024-03-05,2024-03-05 08:05,2024-03-05 08:55",
        "c,2024-03-05,22:30,00:00+1",
    ],
}


@pytest.mark.filterwarnings("error", "ignore:capacity never binds", "ignore:.*no destinations")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_flights(layout):
    result = imported(*LAYOUTS[layout], airport="kord")
    assert timetable(result) == EXPECTED
    assert (result.tally.read, result.tally.kept) == (3, 3)


@pytest.mark.filterwarnings("ignore:.*the clocks change")
@pytest.mark.parametrize(
    ("day", "origin", "airport", "leaves", "lands", "minutes", "start"),
    [
        ("2024-03-09", "LAX", "EWR", 2200, 700, 300, "2024-03-10T01:00"),  # clocks go forward
        ("2024-11-02", "LAX", "EWR", 2200, 500, 300, "2024-11-03T01:00"),  # and back
        ("2024-11-02", "LAX", "EWR", 2330, 630, 300, "2024-11-03T01:30-05:00"),
        ("2024-07-01", "PHX", "EWR", 800, 1530, 270, "2024-07-01T11:00"),  # no summer time
        ("2024-01-08", "PHX", "EWR", 800, 1430, 270, "2024-01-08T10:00"),
        ("2024-01-08", "GUM", "HNL", 700, 1800, 420, "2024-01-07T11:00"),  # lands the day before
        ("2024-01-08", "HNL", "GUM", 1400, 1800, 480, "2024-01-09T10:00"),
    ],
)
def test_any_two_times_agree_across_zones(day, origin, airport, leaves, lands, minutes, start):
    for missing in range(4):
        times = [str(v) * (at != missing) for at, v in enumerate((leaves, lands, minutes))]
        result = imported(BTS_HEADER, ",".join([day, origin, airport, *times]), airport=airport)
        assert timetable(result) == (start, [(0, minutes // 15)])


def test_a_departure_at_2400_ends_its_flight_date():
    assert (
        imported(BTS_HEADER, "2024-01-08,BOS,EWR,2400,100,60").instance.start == "2024-01-09T00:00"
    )


def test_a_delay_may_span_a_clock_change():
    header = "FL_DATE,ORIGIN,DEST,DEP_TIME,DEP_DELAY,ARR_TIME,ARR_DELAY"
    result = imported(header, "2024-03-09,BOS,EWR,0110,100,0310,100")
    assert timetable(result) == ("2024-03-09T23:30", [(0, 4)])


def test_a_code_without_a_zone_is_kept_by_its_elapsed_time_or_else_reported():
    rows = [BTS_HEADER, "2004-03-25,QQ9,ATL,700,930,90", "2004-03-25,QQ9,ATL,800,1030,"]
    with pytest.warns(UserWarning, match=r"1 row from QQ9.*line 3.*--time-zone QQ9="):
        assert timetable(imported(*rows, airport="ATL")) == ("2004-03-25T08:00", [(0, 6)])
    hints = FileHints(time_zones={"qq9": "America/Chicago"})
    assert timetable(imported(*rows, airport="ATL", hints=hints))[1] == [(0, 6), (4, 6)]


def test_times_round_down_and_a_short_flight_leaves_a_period_earlier():
    result = imported("flight,departure,arrival", "a,07:02,07:13", "b,07:14,07:31")
    assert timetable(result) == ("06:45", [(0, 1), (1, 2)])


def test_a_window_exempts_flights_in_the_air_and_accounts_for_the_rest():
    times = ["05:00,06:59", "06:00,07:10", "06:00,07:40", "07:00,09:00", "11:59,13:00"]
    result = imported("departure,arrival", *times, "12:00,13:00", window="07:00-12:00")
    assert timetable(result) == ("07:00", [(0, 2), (0, 8), (19, 5)])
    assert [flight.exempt for flight in result.instance.flights] == [True, False, False]
    assert list(result.tally.skipped.values()) == [1, 1, 1]


def test_cancelled_flights_stay_and_exemptions_go_by_duration_or_origin():
    rows = [f"{BTS_HEADER},CANCELLED", "2024-03-05,LAX,EWR,700,1500,300,0.00"]
    rows += ["2024-03-05,BOS,EWR,700,800,60,1.00", "2024-03-05,DCA,EWR,700,800,60,0.00"]

    def exempt(**options):
        return {f.origin: f.exempt for f in imported(*rows, **options).instance.flights}

    assert exempt(exempt_longer_than=60) == {"LAX": True, "BOS": False, "DCA": False}
    assert exempt(drop_cancelled=True, exempt_origins=["kdca"]) == {"LAX": False, "DCA": True}


BURST = ["departure,arrival", *["07:00,08:00"] * 12]


def test_rates_are_spread_so_that_every_hour_has_them_all():
    levels = imported(*BURST, rates=(30, 9, 1.5)).instance.capacity.levels
    assert levels[:4, 0].tolist() == [7, 8, 7, 8]
    assert {tuple(levels[at : at + 8].sum(axis=0)) for at in range(20)} == {(60, 18, 3)}
    less = imported(*BURST, rates=(30, 14, 10), other_traffic=6).instance.capacity.levels
    assert less.tolist() == [6, 2, 1]


def test_the_default_horizon_clears_the_worst_weather_and_a_short_one_warns():
    instance = imported(*BURST, rates=(40, 20, 4)).instance
    assert instance.horizon == 4 + 11 + 4
    assert replay(instance, hold_nothing, [[2] * 20]).air_queue[0, 14:16].tolist() == [1, 0]
    with pytest.warns(UserWarning, match="--horizon 14 is too short.*period 15"):
        imported(*BURST, rates=(40, 20, 4), horizon=14)


def test_the_horizon_goes_by_chances_if_the_worst_state_closes_the_airport():
    instance = imported(*BURST, rates=(40, 20, 0), initial_state="IMC").instance
    assert instance.capacity.initial_state == 2 and 100 < instance.horizon < 300
    assert simulate(instance, hold_nothing, episodes=200).unlanded.mean() < 0.1


def test_the_expected_queue_matches_enumeration():
    arrivals, levels = np.array([0, 3, 0, 2]), np.tile([2, 0], (4, 1))
    matrix, expected = np.array([[0.7, 0.3], [0.4, 0.6]]), np.zeros(4)
    for path in itertools.product((0, 1), repeat=3):
        chance, queue = matrix[(0, *path[:-1]), path].prod(), 0
        for period, state in enumerate(path, 1):
            queue = max(0, queue + arrivals[period] - levels[period, state])
            expected[period] += chance * queue
    means = expected_excess(arrivals[:, None] - levels, np.array([matrix] * 3), 0, [0])
    assert means[:, 0] == pytest.approx(expected)


def test_the_default_chain_keeps_its_pace_in_other_periods():
    five, fifteen = (imported(*BURST, period_minutes=n).instance.capacity for n in (5, 15))
    assert np.linalg.matrix_power(five.transition, 3) == pytest.approx(fifteen.transition)


def test_a_seasonal_chain_follows_the_calendar_across_midnight():
    row = "2024-02-29,BOS,EWR,2330,30,60"
    capacity = imported(BTS_HEADER, row, rates=SAMPLES / "chain-v1.json").instance.capacity
    assert capacity.transition[:4, 0, 0].tolist() == [0.5, 0.5, 0.75, 0.75]


def test_the_command_says_what_it_did(ghp):
    warnings.simplefilter("always")
    rows = ["2024-03-05,BOS,EWR,700,800,60", "2024-03-05,BOS,JFK,700,800,60"]
    write(BTS_HEADER, *rows, "2024-03-06,BOS,EWR,700,800,60", "2024-03-05,BOS,EWR,NA,NA,NA")
    words = ["import", "input.csv", "--airport", "EWR", "--rates", "40,30,20"]
    result = ghp(*words, "--date", "2024-03-05", "--air-cost", 2, "--out", "day.json")
    for part in ("4 rows", "1 for other airports", "1 on other dates", "default chain"):
        assert part in result.out
    for part in ("never binds", "--other-traffic", "no scheduled times (line 5)"):
        assert part in result.err
    instance = load_instance("day.json")
    assert (instance.air_cost, instance.time_zone) == (2, "America/New_York")
    assert "input files" in ghp(*words, "--out", "./input.csv").err


ONE = [BTS_HEADER, "2024-03-05,BOS,EWR,700,800,60"]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["FL_DATE,ORIGIN,DEST,CRS_DEP_TIME,AIR_TIME"], {}, "download.*CRS_ARR_TIME"),
        (["FL_DATE,ORIGIN,DEST,DEP_TIME,ARR_TIME,DEP_DELAY_NEW"], {}, "no scheduled departure"),
        (["FlightDate,Origin,Dest,DepTime,ArrTime"], {}, "no scheduled departure"),
        (["FL_DATE,DEST_AIRPORT_ID,CRS_DEP_TIME,CRS_ARR_TIME"], {}, "destination's three-letter"),
        (["FL_DATE,DEST,CRS_DEP_TIME,CRS_ARR_TIME"], {}, "origin's three-letter"),
        (["ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME", "BOS,EWR,700,800"], {}, "FL_DATE"),
        ([*ONE, "2024-03-06,BOS,EWR,700,800,60"], {}, "2 dates.*--date"),
        (ONE, {"date": "2024-03-06"}, "only 2024-03-05"),
        (ONE, {"date": "3/5/2024"}, "YYYY-MM-DD"),
        (ONE, {"airport": "JFK"}, "holds EWR"),
        (ONE, {"drop_cancelled": True}, "CANCELLED"),
        (ONE, {"window": "07:10-09:00"}, "Open it at 07:00"),
        (ONE, {"window": "12:00-13:00"}, "no flight is left"),
        (ONE, {"period_minutes": 7}, "divides a day"),
        (ONE, {"rates": (40, 30)}, "visual, marginal and instrument"),
        (ONE, {"rates": (40, 30, float("nan"))}, "a rate in --rates"),
        (ONE, {"rates": SAMPLES / "chain-v1.json", "period_minutes": 5}, "Fit it again"),
        (ONE, {"initial_state": "fog"}, "Choose from: visual"),
        (ONE, {"other_traffic": 2}, "leaves no capacity"),
        (LAYOUTS["detailed statistics"], {}, "arrivals at ORD, not EWR"),
        (["departure,arrival", "07:00,8:61"], {}, "line 2: column arrival: '8:61'"),
        (["departure,arrival", "7,9"], {}, "hours, minutes or periods"),
        (["date,departure,arrival", "3/5/2024,7:00,9:00"], {}, "ambiguous.*--date-order"),
    ],
)
def test_mistakes_name_the_remedy(lines, options, message):
    with pytest.raises(InputError, match=message):
        imported(*lines, **options)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["flight,departure,arrival", "a,7:00,8:00", "b,9:00,8:00"], "land before leaving"),
        (["flight,departure,arrival", "a,7:00,8:00", "a,7:00,8:00"], "listed twice"),
        (["origin,dest,departure,arrival", "PHX,EWR,7:00,14:00"], "depends on the date"),
        ([BTS_HEADER, "2024-03-05,BOS,EWR,600,800,60"], "disagrees"),
        ([*ONE, "2024-03-05,BOS,,700,800,60"], "no destination"),
        ([*ONE, ",BOS,EWR,700,800,60"], "no date"),
    ],
)
def test_doubtful_rows_are_warned_about(rows, message):
    with pytest.warns(UserWarning, match=message):
        imported(*rows)


@pytest.mark.parametrize(
    ("origin", "duration"), [("PBI", 16), ("KPBI", 16), ("PFN", 12), ("ISN", 12)]
)
def test_retired_codes_keep_their_zones(origin, duration):
    result = imported("date,origin,dest,std,sta", f"2024-03-05,{origin},EWR,08:00,12:00")
    assert timetable(result)[1] == [(0, duration)]
