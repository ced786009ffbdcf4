"""Choosing the number of states, the user's own weather states, and leaving records out."""

import json
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from airport_files import in_empty_folder, write
from ghp_env import InputError, load_instance, load_paths
from ghp_env.airport import fit_chain, import_schedule, load_chain, recorded_paths, save_chain
from support import SAMPLES

pytestmark = [*in_empty_folder, pytest.mark.filterwarnings("ignore:.*a longer history")]

START = datetime(2023, 6, 1)
HEADER = "name,rate,ceiling_below_ft,visibility_below_mi,wind_at_least_kt,weather"
CONDITIONS = (HEADER, "thunder,10,,,,TS", "low,20,500,1,,+SN FZRA", "windy,30,,,30,", "good,40,,,,")
FLIGHTS = ("flight,departure,arrival", *(f"ZQ{n},08:00,09:00" for n in range(12)))


def rate_file(rates):
    rows = (f"{START + timedelta(hours=hour)},{rate}" for hour, rate in enumerate(rates))
    return write("time,rate", *rows, name="rates.csv")


def spells_of(levels, count, seed=0):
    return np.random.default_rng(seed).choice(levels, count).repeat(3)


def reports(*bodies):
    times = (START + timedelta(hours=hour) for hour in range(len(bodies)))
    rows = (f"{t},KEWR {t:%d%H%M}Z {body}" for t, body in zip(times, bodies, strict=True))
    return write("DateUTC,FullMetar", *rows, name="weather.csv")


def states_read(history, *conditions):
    table = write(*(conditions or CONDITIONS), name="states.csv")
    fit = fit_chain(history, "EWR", conditions=table, period_minutes=60)
    return [fit.chain.states[state] for state in fit.sequence if state >= 0]


@pytest.mark.parametrize(
    ("rates", "states", "reason"),
    [
        (spells_of([40], 300), 1, "the fewest"),
        (spells_of([24, 32, 40], 300), 3, "the fewest"),
        (spells_of([20, 25, 30, 35, 40, 45, 50], 300), 7, "the fewest"),
        (spells_of([20, 30, 30.2, 40, 40.2, 50], 300), 4, "the fewest"),
        (spells_of(np.arange(20, 61), 900), 14, "slow the solver"),
        (spells_of(np.arange(20, 61), 60), 3, "spells a state"),
    ],
)
def test_auto_takes_the_fewest_states_that_round_little_away(rates, states, reason):
    fit = fit_chain(rate_file(rates), "EWR", states="auto")
    assert len(fit.chain.rates) == fit.state_choice.states == states
    assert reason in fit.state_choice.reason
    away = abs(rates[:, None] - fit.chain.rates).min(axis=1)
    assert fit.state_choice.tried[states - 1].error == pytest.approx(
        np.sqrt(np.mean(away**2)), 0.02
    )


def test_auto_sees_only_the_fitting_days_and_shows_why(ghp):
    history = rate_file([*spells_of([24, 40], 80), *spells_of(np.arange(20, 61), 400)])
    words = ("fit", history, "--airport", "EWR", "--states", "auto", "--out", "c.json")
    found = ghp(*words, "--last-day", "2023-06-10")
    assert "Chose 2 states: the fewest" in found.out and "rounding error" in found.out
    assert ghp(*words, "--json").json["state_choice"]["states"] > 9
    assert "a whole number, or auto" in ghp(*words, "--states", "many").err


def test_the_default_warns_only_if_it_rounds_much_away(ghp):
    def warnings_of(levels, *flags):
        words = ("fit", rate_file(spells_of(levels, 300)), "--airport", "EWR", "--out", "c.json")
        return " ".join(ghp(*words, *flags, "--json").json["warnings"])

    assert "--states auto" in warnings_of([20, 26, 32, 38, 44, 50])
    assert len(load_chain("c.json").rates) == 3
    assert not warnings_of([20, 26, 32, 38, 44, 50], "--states", 3)
    assert not warnings_of([24, 32, 39.5, 40])


@pytest.mark.filterwarnings("ignore:.*never enters")
@pytest.mark.parametrize(
    ("body", "state"),
    [
        ("28040G60KT 10SM TS SCT050CB", "thunder"),
        ("28009KT 1/4SM +TSRA OVC002", "thunder"),
        ("28009KT 10SM VCTS FEW050", "thunder"),
        ("28009KT 10SM FEW050 07/03 A3004 RMK TSNO TS DSNT W", "good"),
        ("28009KT 9999 FEW050 07/03 Q1013 RETS TEMPO TSRA", "good"),
        ("28009KT 10SM BKN004", "low"),
        ("28009KT 10SM BKN005", "good"),
        ("28009KT 10SM SCT002", "good"),
        ("28009KT 3/4SM CLR", "low"),
        ("28009KT 1SM CLR", "good"),
        ("28009KT M1SM CLR", "low"),
        ("28035KT 2SM +SHSN BKN020", "low"),
        ("28009KT 2SM SN BKN020", "good"),
        ("28009KT 2SM -FZRAPL BKN020", "low"),
        ("28009KT 2SM -RA FZFG BKN020", "good"),
        ("28020G30KT 10SM CLR", "windy"),
        ("28020G29KT 10SM CLR", "good"),
        ("VRB30KT CAVOK", "windy"),
        ("28010G16MPS CAVOK", "windy"),
        ("28050KMH CAVOK", "good"),
        ("28009KT 10SM CLR 07/03 A3004 RMK PK WND 28045/1512", "good"),
    ],
)
def test_a_report_belongs_to_the_first_row_that_it_meets(body, state):
    assert states_read(reports(body, body)) == [state] * 2


@pytest.mark.filterwarnings("ignore:.*never enters")
def test_a_report_without_wind_keeps_the_last_one():
    history = reports("28035KT 10SM CLR", "/////KT 10SM CLR", "28005KT 10SM CLR")
    assert states_read(history) == ["windy", "windy", "good"]


@pytest.mark.filterwarnings("ignore:.*never enters")
def test_decoded_columns_serve_too_or_are_asked_for():
    sky = "vsby,skyc1,skyl1,skyc2,skyl2,skyc3,skyl3"
    rows = ["10,M,M", "12,35,M", "5,M,-TSRA BR"]
    lines = [f"2023-06-01 0{n}:00,10,CLR,,,,,,{row}" for n, row in enumerate(rows)]
    assert states_read(write(f"valid,{sky},sknt,gust,wxcodes", *lines)) == [
        "good",
        "windy",
        "thunder",
    ]
    with pytest.raises(InputError, match="need the columns gust, wxcodes"):
        states_read(write(f"valid,{sky},sknt,a,b", *lines))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((HEADER, "a,fast,,,,TS", "b,40"), "line 2: the rate is 'fast'"),
        ((HEADER, "a,,,,,TS", "b,40"), "line 2: the rate is ''"),
        ((HEADER, "a,-1,,,,TS", "b,40"), "line 2: the rate is -1"),
        ((HEADER, "a,9,500 m,,,", "b,40"), "line 2: ceiling_below_ft is '500 m'"),
        ((HEADER, "a,9,,nan,,", "b,40"), "line 2: 'a' has no condition"),
        ((HEADER, "a,9,,,0,", "b,40"), "line 2: wind_at_least_kt is 0"),
        ((HEADER, "a,9,,,,thunder", "b,40"), "line 2: 'THUNDER' is not a weather code"),
        ((HEADER, "a,9,,,,TS", "A,40"), "line 3: the name 'A' is used twice"),
        ((HEADER, "a,9,,,,TS", ",40"), "line 3: the name is ''"),
        ((HEADER, "a,9,,,,TS", "b,40,,,,SN"), "line 3: the last row, 'b', has a condition"),
        (("name,rate,celing_below_ft", "a,9,500", "b,40"), "Did you mean 'ceiling_below_ft'"),
        (("name,rate,ceiling_below_ft (m)", "a,9,500", "b,40"), "just ceiling_below_ft"),
        (("name,rate,weather,", "a,9,TS,SN", "b,40"), "line 2: 'SN' is in a column with no head"),
        (("name,weather", "a,TS"), "no header names all of name, rate"),
        ((HEADER, *(f"s{n},9,{n + 1}" for n in range(20)), "b,40"), "21 states"),
    ],
)
def test_a_bad_row_is_named(lines, message):
    with pytest.raises(InputError, match=rf"states\.csv: .*{message}"):
        states_read(reports("28009KT 10SM CLR"), *lines)


def test_a_state_that_no_report_meets_gets_one_warning_and_is_never_entered():
    history = reports(*["28009KT 10SM CLR", "28009KT 10SM TS CLR", "28040KT 10SM CLR"] * 3)
    with pytest.warns(UserWarning, match=r"states\.csv: no report .* the state low") as caught:
        chain = fit_chain(history, "EWR", conditions=write(*CONDITIONS, name="states.csv")).chain
    assert len(caught) == 1 and not chain.transition[..., chain.states.index("low")].any()


@pytest.mark.filterwarnings("ignore:.*(never enters|not out of sample)")
def test_own_states_reach_the_instance_and_its_recorded_days(ghp):
    history = reports(*["28009KT 10SM CLR"] * 12, *["28009KT 10SM TS CLR"] * 30)
    table = write(HEADER, "Thunder,4,,,,TS", "windy,30,,,30,", "good,40", name="states.csv")
    assert (
        ghp("fit", history, "--airport", "EWR", "--conditions", table, "--out", "c.json").code == 0
    )
    chain = load_chain("c.json")
    assert (chain.states, chain.rates) == (("good", "windy", "Thunder"), (40, 30, 4))
    words = (
        "import",
        write(*FLIGHTS),
        "--airport",
        "EWR",
        "--capacity",
        "c.json",
        "--out",
        "d.json",
    )
    assert ghp(*words, "--initial-state", "thunder").code == 0
    assert load_instance("d.json").capacity.initial_state == 2
    assert "own chain with --capacity" in ghp("paths", "d.json", history, "--out", "p.csv").err
    assert ghp("paths", "d.json", history, "--capacity", "c.json", "--out", "p.csv").code == 0
    assert np.unique(load_paths("d.json", "p.csv")).tolist() == [2]


def test_without_conditions_the_thunder_and_gusts_are_counted():
    history = reports("28040G60KT 10SM TS CLR", "28009KT 1SM TSRA OVC004", "28020G30KT 10SM CLR")
    notes = " ".join(fit_chain(history, "EWR", (40, 30, 20)).tally.notes)
    assert "thunder: 2. With wind or gusts of 30 knots or more: 2" in notes
    assert "2 of these count as visual" in notes and "--conditions" in notes


def test_conditions_are_refused_beside_rates():
    table = write(*CONDITIONS, name="states.csv")
    with pytest.raises(InputError, match="--conditions is for weather reports"):
        fit_chain(rate_file([40] * 5), "EWR", conditions=table)
    with pytest.raises(InputError, match="Leave out --rates"):
        fit_chain(reports("28009KT 10SM CLR"), "EWR", (4, 3, 2), conditions=table)


def test_the_stored_chain_of_version_2_opens_whole():
    chain = load_chain(SAMPLES / "chain-v2.json")
    assert chain.states == ("good", "windy", "low", "thunder") and chain.left_out == "2023-06-02"
    assert chain.conditions.by_weather(["+SN"]) == chain.conditions.by_ceiling(400) == 2
    save_chain(chain, "again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(
        (SAMPLES / "chain-v2.json").read_text()
    )


def test_the_stored_instance_of_version_4_keeps_its_declared_rates():
    declared = load_instance(SAMPLES / "instance-v4.json").capacity.declared
    assert (declared.rates, declared.other_traffic) == ((40, 30, 20, 10), 8)
    assert declared.states[-1] == "thunder" and "less 2023-06-02" in declared.source


@pytest.mark.filterwarnings("ignore:.*not out of sample")
@pytest.mark.parametrize("left_out", [{"exclude": "2023-06-03"}, {"missing_rate": 0}])
@pytest.mark.parametrize("max_gap", [2, 24])
def test_what_is_left_out_counts_as_not_recorded(left_out, max_gap):
    rates = np.array(spells_of([20, 40], 40))
    rates[48:72] = 0
    history = rate_file(rates)
    fit = fit_chain(history, "EWR", max_gap=max_gap, **left_out)
    lines = Path(history).read_text().splitlines()
    plain = fit_chain(write(*lines[:49], *lines[73:], name="cut.csv"), "EWR", max_gap=max_gap)
    assert fit.chain.rates == (40, 20) and fit.tally.kept == 96
    assert np.array_equal(fit.chain.transition, plain.chain.transition)
    day = import_schedule(write(*FLIGHTS), "EWR", fit.chain).instance
    found = recorded_paths(day, history, capacity=fit.chain, max_gap=max_gap, **left_out)
    assert found.incomplete == [date(2023, 6, 3)] and len(found.days) == 4


def test_an_excluded_day_is_not_bridged_and_a_needless_flag_is_told():
    history = rate_file(spells_of([20, 40], 40))
    fit = fit_chain(history, "EWR", max_gap=100, exclude=[date(2023, 6, 3)])
    assert (fit.sequence[2 * 96 : 3 * 96] == -1).all() and fit.sequence[3 * 96] >= 0
    with pytest.warns(UserWarning, match="--exclude 2024-06-03 leaves nothing out"):
        fit_chain(history, "EWR", exclude="2024-06-03")
    with pytest.warns(UserWarning, match="no row has the rate 0"):
        fit_chain(history, "EWR", missing_rate=0)
    with pytest.raises(InputError, match="a day in --exclude is '3/6/23'"):
        fit_chain(history, "EWR", exclude="3/6/23")
