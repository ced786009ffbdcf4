"""Advice as a section of a report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from experiments.advice import text
from experiments.advice.programme import by_hour
from experiments.advice.results import Advice
from experiments.display.figures import COLOURS, add_legend, panels
from experiments.report.plots import demand_and_capacity
from experiments.report.sections import Plot, ReportTable, Section
from ghp_env import Instance
from ghp_env.core.model import Ints
from ghp_env.paths import Stream, draw_onward, stream_key

_PATHS, _CELLS = 2000, 10_000_000
_HOURS_AHEAD, _MOST_HOURS, _TICKS = 8, 18, 6


def advice_section(advice: Advice, doubts: Sequence[str] = ()) -> Section:
    now = advice.situation
    costs = [{"figure": name, "value": line} for name, line in text.cost_lines(advice).items()]
    tables = [
        *(ReportTable(title, rows) for title, rows in text.flight_tables(advice)),
        ReportTable("The forecast, as understood", text.forecast_rows(advice), text_columns=3),
        ReportTable("Programme", text.programme_rows(advice), text.programme_note(advice)),
        ReportTable("The rest of the day", costs, before=[text.outlook(advice)], text_columns=2),
    ]
    by_the_hour = (
        "Bars are the arrivals that the advice is expected to deliver. A range holds the middle "
        "80% of an hour's capacity over sampled paths, less any other traffic. The first hour may "
        "be only a part of one."
    )
    by_the_period = (
        "Bars are the flights that would arrive in each period if nobody were held any longer. "
        "Flights that circle now count as arriving next. Capacity is that of sampled paths from "
        "the present state."
    )
    shown = _HOURS_AHEAD * 60 // now.day.period_minutes if now.day.period_minutes else _CELLS
    capacity = _capacities(advice, now.day, max(4, shown))
    demand = demand_and_capacity(now.rest, capacity, advice.arrivals)
    plots = [
        Plot("programme", "The programme against capacity", by_the_hour, _programme(advice)),
        Plot("demand", "Demand against capacity", by_the_period, demand),
    ]
    answer, warning = (
        f"{text.weather(now)} {text.decision(advice)}",
        "\n".join([*doubts, text.LIMITS]),
    )
    return Section(text.heading(now), answer, warning, tables, [], plots)


def _capacities(advice: Advice, day: Instance, periods: int) -> Ints:
    """Return the capacities [path, periods from now] on paths sampled from the present state."""
    now, key = advice.situation, stream_key(0, Stream.EVALUATION)
    count = max(10, min(_PATHS, _CELLS // day.horizon))
    paths = draw_onward(day.model, now.period, now.state, key, 0, count)[:, : 1 + periods]
    # The model's own capacities stop at the number of flights, which is small late in the day.
    levels = np.broadcast_to(day.capacity.levels, (day.horizon + 1, day.capacity.states))
    return levels[now.period + np.arange(paths.shape[1]), paths]


def _programme(advice: Advice) -> Figure:
    now, hours = advice.situation, text.busy_hours(advice)[:_MOST_HOURS]
    starts, places = [hour.start for hour in hours], np.arange(len(hours))
    figure, (axes,) = panels(3.6)
    drawn = {
        "arrivals as advised": axes.bar(places, [h.arrivals for h in hours], 0.8, color="0.78"),
        "if nobody is held": axes.hlines(
            [h.unheld for h in hours], places - 0.4, places + 0.4, "k"
        ),
    }
    days = {"capacity": now.day}
    if advice.forecast:
        days = {"capacity with the forecast": now.day, "without it": advice.unforecast}
    for index, (name, day) in enumerate(days.items()):
        capacity = _capacities(advice, day, hours[-1].start + hours[-1].periods - 1 - now.period)
        hourly = by_hour(capacity, starts, now.period)
        low, middle, high = np.quantile(hourly, [0.1, 0.5, 0.9], axis=0, method="inverted_cdf")
        at, spread = places + 0.3 * (index - (len(days) - 1) / 2), (middle - low, high - middle)
        style = {"color": COLOURS[index], "marker": "os"[index], "markersize": 4, "capsize": 3}
        drawn[name] = axes.errorbar(at, middle, spread, linestyle="none", **style)[0]
    ticks = places[:: -(-len(hours) // _TICKS)]
    axes.set_xticks(ticks, [text.time_of(now, starts[place]) for place in ticks])
    axes.set(xlabel="the hour from", ylabel="flights", ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    add_legend(figure, drawn.values(), drawn)
    return figure
