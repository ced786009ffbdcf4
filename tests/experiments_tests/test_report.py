import base64
import dataclasses
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import experiments
import oracle
from experiments.report.exhibits import OTHER_CARRIERS, build_exhibit
from experiments.report.plots import demand_figure
from ghp_env import (
    Capacity,
    Flight,
    generate_instance,
    load_instance,
    replay,
    sample_paths,
    save_paths,
)
from support import certain_weather, hold_in_bad_weather

MARKUP = '</script><img src=x onerror="window.hit=1">'
NAMES = [MARKUP, "_$\\frac{$ {{ 7*7 }}", "東京 & <b>\0"]
PLOTS = {"gaps", "demand", "costs", "ground-air", "holds", "flight-length", "cost-reversals"}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def marked_up_instance():
    plain = generate_instance(2, flights=30, periods=8, durations=[1, 2, 4], exempt_share=0.1)
    flights = [dataclasses.replace(f, carrier=NAMES[i % 3]) for i, f in enumerate(plain.flights)]
    return dataclasses.replace(plain, name=f"</title>{MARKUP}", flights=flights)


@pytest.fixture(scope="module")
def comparison():
    policies = dict(zip(NAMES, ["practice", "no-hold", hold_in_bad_weather], strict=True))
    return experiments.compare(marked_up_instance(), policies, episodes=400)


@pytest.fixture(scope="module")
def report(comparison, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    experiments.write_report(comparison, path)
    return path


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (program := next(filter(None, found), None)):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET, "--disable-quic"])


def opened(browser, path, width=1280):
    """The page, offline, after checking that it needed nothing else and that all of it drew."""
    page, trouble = browser.new_page(offline=True, viewport={"width": width, "height": 720}), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on(
        "request", lambda r: r.url.startswith(("data:", path.as_uri())) or trouble.append(r.url)
    )
    page.goto(path.as_uri())
    assert trouble == [] and page.evaluate("window.hit") is None
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    return page


def test_names_with_markup_stay_text(browser, report, comparison):
    page = opened(browser, report)
    assert page.locator("img").count() == len(PLOTS) + 1 and not page.locator("b").count()
    assert page.inner_text("h1") == comparison.instance.name
    assert page.locator("tbody td:first-child").all_inner_texts()[:2] == NAMES[:2]
    assert page.locator(".queues h3").all_text_contents() == NAMES
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_phone_shows_every_figure_and_plot_at_a_size_to_read(browser, report):
    page = opened(browser, report, width=380)
    edges = page.locator("td").evaluate_all("all => all.map(e => e.getBoundingClientRect().right)")
    scales = page.locator("img").evaluate_all("all => all.map(e => e.width / e.naturalWidth)")
    assert max(edges) <= 380 and min(scales) > 0.75


def test_clock_times_are_used_where_they_are_known(browser, tmp_path):
    clock = {"start": "2024-11-03T00:30", "time_zone": "America/New_York", "period_minutes": 30}
    instance = dataclasses.replace(load_instance("case4"), **clock)
    comparison = experiments.compare(instance, ["no-hold"], episodes=5)
    experiments.write_report(comparison, tmp_path / "r.html")
    page = opened(browser, tmp_path / "r.html")
    assert page.inner_text("output") == "01:00, period 3 of 6"  # the clocks have gone back
    assert "from 2024-11-03 00:30 to 2024-11-03 02:30" in page.inner_text("main")
    ticks = demand_figure(comparison).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["01:00", "01:00", "02:00"]


def test_stepping_through_a_path_shows_what_replay_does(browser, report, comparison):
    page, instance = opened(browser, report), comparison.instance
    page.select_option("select", index=1)
    number = int(re.search(r"path (\d+)", page.input_value("select"))[1])
    path = sample_paths(instance, 1, first=number)
    traces = [replay(instance, result.policy, path) for result in comparison.policies]
    page.get_by_label("Period").fill("3")
    for button in ("Next", "Next", "Back"):
        page.get_by_role("button", name=button).click()
    assert page.inner_text("output") == f"period 4 of {instance.horizon}"
    for text, trace in zip(page.locator(".queues .readout").all_inner_texts(), traces, strict=True):
        assert text.startswith(
            f"held {trace.ground_queue[0, 4]}, circling {trace.air_queue[0, 4]}\n"
        )
    page.get_by_label("Period").fill(str(instance.horizon - 1))
    page.get_by_role("button", name="Play").click()
    page.get_by_text(f"period {instance.horizon} of").wait_for()
    costs = [float(text.split()[-1]) for text in page.locator(".queues .readout").all_inner_texts()]
    assert costs == [trace.cost[0] for trace in traces]


def test_a_study_has_an_overview_and_a_section_for_each_setting(browser, ghp):
    Path("s.toml").write_text(
        f"version = 1\nname = '{MARKUP}'\nepisodes = 100\n"
        f"instances = ['toy', {{file = 'case4', name = '{MARKUP}'}}]\n"
        f"policies = ['exact', {{method = 'no-hold', name = '{MARKUP}'}}]"
    )
    assert ghp("study", "s.toml", "--out", "out", "--workers=1", "--report", "r.html").code == 0
    page = opened(browser, Path("r.html").resolve())
    assert page.locator("summary").all_inner_texts() == ["1. toy", f"2. {MARKUP}"]
    assert page.locator("img:visible").count() == 1
    page.locator("summary").last.click()
    assert page.locator(".queues h3:visible").all_inner_texts() == ["exact", MARKUP]


def test_plots_spell_names_as_they_are(report):
    plots = re.findall(r'<img src="[^,]+,([^"]+)', report.read_text(encoding="utf-8"))
    by_length = base64.b64decode(plots[5]).decode()
    assert NAMES[1] in by_length and "東京 &amp; &lt;b&gt;" in by_length


def test_delays_by_carrier_and_length_add_up(comparison):
    result = comparison.policies[2]  # it may hold a flight to the end
    exhibit = build_exhibit(comparison, result)
    for rows in (exhibit.by_carrier, exhibit.by_duration):
        assert sum(count * mean for _, count, mean, _ in rows) == pytest.approx(result.ground_delay)
    assert {row[0]: row[2] for row in exhibit.by_duration} == pytest.approx(
        result.delay_by_duration
    )


def test_small_carriers_are_pooled():
    flights = [Flight(0, 1, carrier=f"C{number}") for number in range(15)]
    instance = dataclasses.replace(certain_weather(20, 1), flights=flights)
    comparison = experiments.compare(instance, ["practice"], episodes=2)
    rows = build_exhibit(comparison, comparison.policies[0]).by_carrier
    assert len(rows) == 13 and rows[0][:2] == [OTHER_CARRIERS, 3]
    assert ["C1", 1, 1.0, 0.0] in rows


@pytest.mark.parametrize(("ending", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_plots_come_as_files_even_from_one_given_path(ghp, ending, magic):
    save_paths(load_instance("case4"), np.zeros(7), "one.csv")
    words = "--policies", "exact,static", "--paths", "one.csv", "--figures", "f", "--format", ending
    assert ghp("compare", "case4", *words, "--json").json["episodes"] == 1
    names = {f"{name}.{ending}" for name in (*PLOTS, "one-path")}
    assert {path.name for path in Path("f").iterdir()} == names
    assert all(path.read_bytes().startswith(magic) for path in Path("f").iterdir())


@pytest.mark.filterwarnings("error")
def test_an_instance_with_no_flights_has_a_report(tmp_path):
    comparison = experiments.compare(certain_weather(1, 0), ["no-hold"], episodes=2)
    experiments.write_report(comparison, tmp_path / "r.html")
    assert "Who waits" not in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--report", "mine.json"), "End its name in .html"),
        (("--report", "absent/r.html"), "does not exist"),
        (("--format", "pdf"), "Add --figures"),
    ],
)
def test_a_bad_destination_shows_before_solving(ghp, words, message):
    result = ghp("compare", "sfo", "--policies", "exact", "--memory-limit", 1e-6, *words)
    assert result.code == 2 and message in result.err


def test_the_stepper_opens_on_a_path_where_flights_wait(browser, tmp_path):
    case = load_instance("case4")
    instance = dataclasses.replace(case, capacity=Capacity([0, 9], [[0.5, 0.5], [0.5, 0.5]], 1))
    paths = np.ones((20, case.horizon + 1), int)
    paths[-1] = 0
    comparison = experiments.compare(instance, ["no-hold"], paths=paths)
    experiments.write_report(comparison, tmp_path / "r.html")
    assert opened(browser, tmp_path / "r.html").input_value("select").endswith("(path 19)")


def test_the_table_of_agents_shows_names_as_text_and_fits_a_phone(ghp, browser, tmp_path):
    results = [("constant", "mornings"), ("untrained", "mornings"), ("random", "mornings-2h")]
    for number, (policy, track) in enumerate(results):
        found = oracle.score(policy, track, episodes=30)
        oracle.save_score(found, f"{number}.json", agent=NAMES[number], steps=0)
    assert ghp("aggregate", "0.json", "1.json", "2.json", "--table", "--report", "r.html").code == 0
    page = opened(browser, tmp_path / "r.html", width=360)
    assert page.evaluate("window.hit") is None and MARKUP in page.inner_text("table")
    assert page.locator("figure").count() == 4
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
