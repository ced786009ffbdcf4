"""From a history to a chain."""

import itertools
import json
import math
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from airport_files import hourly, in_empty_folder, metar, weather_file, write
from ghp_env import InputError
from ghp_env.airport import fit_chain, load_chain, save_chain
from ghp_env.airport.weather.rate_groups import group_rates
from ghp_env.airport.weather.reports import find_report, report_conditions
from support import SAMPLES

pytestmark = [
    *in_empty_folder,
    pytest.mark.filterwarnings("ignore:.*(a longer history|low for an airline|unlikely year)"),
]

RATES = (40, 30, 20)
REPORTS = hourly([0, 0, 1, 2, 2, 1, 0])  # across the end of January
MATRIX = np.array([[7 / 8, 1 / 8, 0], [1 / 8, 6 / 8, 1 / 8], [0, 1 / 8, 7 / 8]])


@pytest.mark.parametrize(
    ("body", "state"),
    [
        ("10SM BKN031", 0),
        ("10SM BKN030", 1),
        ("10SM OVC010", 1),
        ("10SM SCT002 OVC009", 2),
        ("6SM FEW002 SCT005", 0),
        ("5SM CLR", 1),
        ("3SM CLR", 1),
        ("2 1/2SM CLR", 2),
        ("M1/4SM R04R/1200FT FG VV001", 2),
        ("P6SM VV///", 2),
        ("10SM CLR 07/03 A3004 RMK TWR VIS 1/2 OVC002", 0),
        ("9999 FEW040 07/03 Q1013 TEMPO 0800 BKN002", 0),
        ("4000 BR NSC", 2),
        ("CAVOK", 0),
        ("SCT013 OVC018 13/11 A3007", 1),
        ("//// 07/03 A3004", None),
    ],
)
def test_conditions_at_their_edges(body, state):
    assert report_conditions(find_report(f"SPECI KEWR 010551Z COR 28009KT {body}")).state == state


def eastern(time):
    return f"{time.replace(tzinfo=UTC).astimezone(ZoneInfo('America/New_York')):%Y-%m-%d %H:%M}"


DECODED = ("10.00,FEW,25000.00", "4.00,BKN,2000.00", "M,VV ,400.00")
FORMS = {
    "two columns": (["DateUTC,FullMetar"], lambda t, s: f"{t},METAR {metar(t, s)}"),
    "mesonet, local time, two stations": (
        ["#DEBUG: Format Typ    -> comma", "station,valid,tmpf,metar"],
        lambda t, s: f"EWR,{eastern(t)},M,{metar(t, s)}\nJFK,{eastern(t)},M,{metar(t, 2, 'KJFK')}",
    ),
    "mesonet, decoded": (
        ["#DEBUG: Time Zone     -> America/New_York", "station,valid,vsby,skyc1,skyl1"],
        lambda t, s: f"EWR,{eastern(t)},{DECODED[s]}",
    ),
    "day first": (["Date;Time;METAR"], lambda t, s: f"{t:%d/%m/%Y;%H:%M};{metar(t, s).lower()}"),
    "bare lines": (["Newark reports"], metar),
    "stamped lines": ([], lambda t, s: f"{t:%Y%m%d%H%M} METAR {metar(t, s)}="),
    "stamps above": ([], lambda t, s: f"{t:%Y/%m/%d %H:%M}\n{metar(t, s)}\n"),
    "wrapped lines": ([], lambda t, s: metar(t, s).replace("KT ", "KT\n    ")),
    "no header": ([], lambda t, s: f"{t},{metar(t, s)}"),
    "rates": (["time,rate"], lambda t, s: f"{eastern(t)},{RATES[s]}"),
    "rates by hour": (["Date,Hour (UTC),AAR"], lambda t, s: f"{t:%m/%d/%Y},{t.hour},{RATES[s]}"),
}


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_chain(form, step):
    head, row = FORMS[form]
    name = write(*head, *(row(*report) for report in REPORTS[::step]))
    fit = fit_chain(name, "EWR", RATES, by_hour=True, smoothing=0, first_month="2023-01")
    assert fit.transitions == 24 and fit.persistence == pytest.approx(MATRIX.diagonal())
    assert fit.chain.transition[0, 17, 0].tolist() == [0.75, 0.25, 0]  # 22:00 UTC
    assert fit.chain.first_day == date(2023, 1, 31)


def test_periods_are_sampled_and_rows_are_not_counted():
    start = REPORTS[0][0]
    flurry = [(start + timedelta(minutes=minute), 2 * (minute < 12)) for minute in range(2, 13)]
    fit = fit_chain(weather_file([(start, 2), *REPORTS, *flurry]), "EWR", RATES)
    assert fit.chain.transition[0, 0] == pytest.approx(MATRIX)
    assert fit.tally.skipped == {"repeating a time": 1}


@pytest.mark.parametrize(("minutes", "linked"), [(120, True), (121, False), (600, False)])
def test_a_gap_over_two_hours_is_no_transition(minutes, linked):
    before = hourly([0, 0])
    after = hourly([2, 2], before[-1][0] + timedelta(minutes=minutes))
    fit = fit_chain(weather_file(before + after), "EWR", RATES)
    assert (fit.chain.transition[0, 0, 0, 2] > 0, fit.gaps) == (linked, int(not linked))


def test_the_repeated_hour_of_a_local_table_is_kept():
    rows = [f"2023-11-05 {hour}:00,{rate}" for hour, rate in ((0, 40), (1, 40), (1, 20), (2, 40))]
    fit = fit_chain(write("time,rate", *rows), "EWR")
    assert (fit.chain.rates, fit.transitions, fit.tally.kept) == ((40, 20), 12, 4)


def test_rates_are_grouped_by_least_squares():
    samples = np.array([10.0, 12, 12, 30, 31, 44, 48, 48, 48])
    assert group_rates(samples, 3) == (47, 30.5, 11.33)
    assert group_rates(samples[:3], 3) == (12, 10)


def test_a_markov_history_is_recovered_with_its_likelihood_and_spells():
    random, states = np.random.default_rng(1), [0]
    for _ in range(4000):
        states.append(random.choice(3, p=MATRIX[states[-1]]))
    fit = fit_chain(weather_file(hourly(states)), "EWR", RATES, period_minutes=60, by_hour=True)
    assert fit.chain.transition[0].mean(axis=0) == pytest.approx(MATRIX, abs=0.03)
    entropy = -sum(chance * math.log(chance) for chance in MATRIX.ravel() if chance) / 3
    memoryless, constant, by_hour = fit.held_out.scores
    assert memoryless.log_likelihood == pytest.approx(-math.log(3), abs=0.03)
    assert constant.log_likelihood == pytest.approx(-entropy, abs=0.03)
    assert abs(by_hour.gain) < 0.002
    spells = fit.spells[1]
    assert [spells.observed_mean_hours, spells.modelled_mean_hours] == pytest.approx([4, 4], 0.1)
    runs = [(state, len(list(run))) for state, run in itertools.groupby(states)][1:-1]
    assert spells.observed_longer[3] == np.mean([n > 3 for state, n in runs if state == 1])
    assert spells.modelled_longer[3] == pytest.approx(0.75**3, abs=0.06)


def test_morning_fog_shows_by_hour_and_is_not_markov():
    fog = hourly([2 * (10 <= hour % 24 < 14) for hour in range(24 * 30)], datetime(2023, 1, 1))
    fit = fit_chain(weather_file(fog), "EWR", RATES, period_minutes=60, by_hour=True)
    onset = fit.chain.transition[0, :, 0, 2]
    assert onset[4] > 0.5 and onset[9] < 0.05  # local hours, not those of UTC
    assert fit.held_out.scores[2].gain > fit.held_out.scores[2].gain_ci95 > 0
    spells = fit_chain("weather.csv", "EWR", RATES, period_minutes=60).spells[2]
    assert (spells.count, spells.observed_longer[3], spells.observed_longer[6]) == (30, 1, 0)
    assert spells.modelled_longer[6] == pytest.approx(0.75**6)


def test_a_step_seen_on_one_day_only_is_not_scored_by_that_day(ghp):
    weather_file(hourly([0] * 60 + [1] + [0] * 60))
    words = ["fit", "weather.csv", "--airport", "EWR", "--rates", "40,30,20", "--out", "c.json"]
    assert ghp(*words, "--json").json["held_out"]["impossible"] == 4
    result = ghp(*words, "--by-season")
    assert "observed" in result.out and "no days in spring, summer, autumn" in result.err
    assert load_chain("c.json").transition.shape == (4, 1, 3, 3)


def test_a_version_1_chain_opens_and_saves_unchanged():
    chain = load_chain(SAMPLES / "chain-v1.json")
    assert chain.rates == (8, 6, 2) and chain.transition[2, 0, 0, 0] == 0.875
    save_chain(chain, "copy.json")
    assert Path("copy.json").read_text() == (SAMPLES / "chain-v1.json").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade ghp"),
        ({"flights": []}, "an instance, not a chain"),
        ({"rates": "40"}, "rates is '40'"),
        ({"transition": [[1]]}, "1 or 4 seasons"),
        ({"transition": [[[[0.5, 0, 0]] * 3]]}, r"transition\[0\]\[0\]\[0\] sums to 0.5"),
        ({"first_day": 3}, "first_day is 3"),
    ],
)
def test_broken_chains_are_refused(change, message):
    document = json.loads((SAMPLES / "chain-v1.json").read_text()) | change
    with pytest.raises(InputError, match=f"input.csv: .*{message}"):
        load_chain(write(json.dumps(document)))


LINES = [metar(*report) for report in REPORTS]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (LINES, {"airport": "JFK"}, "from KEWR, not JFK"),
        (LINES, {"rates": None}, "--rates 48,40,32"),
        (LINES, {"by_season": True}, "--first-month"),
        (LINES, {"first_month": "2023-02"}, "February 2023 has no day 31"),
        (LINES[:1], {}, "longer history"),
        (["a,b", "1,2"], {}, "no weather reports or rates"),
        (["station,valid,vsby", "EWR,2023-01-01 00:51,10"], {}, "skyc1"),
        (["time,rate", "2023-01-01 00:00,-4"], {}, "line 2: the rate is -4"),
        (["time,rate", "2023-02-30 00:00,4"], {}, "line 2: .* is not a date"),
        (["time,rate", "07:00,4"], {}, "no dates"),
        (["time,rate", "1/2/2023 00:00,4"], {}, "--date-order"),
        (["time,rate", "1923-01-01 00:00,4", "2123-01-01 00:00,4"], {}, "limit of 5,000,000"),
    ],
)
def test_mistakes_name_the_remedy(lines, options, message):
    with pytest.raises(InputError, match=message):
        fit_chain(write(*lines), **{"airport": "EWR", "rates": RATES} | options)


def test_a_history_with_no_transition_says_so_or_is_refused():
    fog = "LSZH 01{:02}20Z AUTO 00000KT {} 05/05 Q1020"
    lines = [fog.format(0, "0200NDV FG VV001"), fog.format(1, "////NDV // //////")]
    with pytest.warns(UserWarning) as warned:
        fit = fit_chain(write(*lines, fog.format(3, "0200 FG VV001")), "LSZH", RATES)
    assert any("no transition was seen" in str(each.message) for each in warned)
    assert fit.transitions == 0 and fit.shares == [0, 0, 1]
    assert fit.chain.transition[0, 0].tolist() == [[0, 0, 1]] * 3
    with pytest.raises(InputError, match="--max-gap"):
        fit_chain(write(lines[0], fog.format(3, "CAVOK")), "LSZH", RATES)
