"""Advice as a section of a report."""

import numpy as np
from matplotlib.figure import Figure

from experiments.advice import text
from experiments.advice.results import Advice
from experiments.report.plots import demand_and_capacity
from experiments.report.sections import Plot, ReportTable, Section
from ghp_env import sample_paths

_PATHS, _CELLS = 2000, 10_000_000
_HOURS_AHEAD = 8


def advice_section(advice: Advice) -> Section:
    now = advice.situation
    tables = [ReportTable(title, rows) for title, rows in text.flight_tables(advice)]
    costs = [text.cost_lines(advice)]
    tables.append(ReportTable("The rest of the day", costs, before=[text.outlook(advice)]))
    caption = (
        "Bars are the flights that would arrive in each period if nobody were held any longer. "
        "Flights that circle now count as arriving next. Capacity is that of sampled paths from "
        "the present state."
    )
    plot = Plot("demand", "Demand against capacity", caption, _hours_ahead(advice))
    answer = f"{text.weather(now)} {text.decision(advice)}"
    return Section(text.heading(now), answer, text.LIMITS, tables, [], [plot])


def _hours_ahead(advice: Advice) -> Figure:
    rest = advice.situation.rest
    shown = _HOURS_AHEAD * 60 // rest.period_minutes if rest.period_minutes else rest.horizon
    paths = sample_paths(rest, min(_PATHS, _CELLS // rest.horizon))[:, : 1 + max(4, shown)]
    # The model's own capacities stop at the number of flights, which is small late in the day.
    levels = np.broadcast_to(rest.capacity.levels, (rest.horizon + 1, rest.capacity.states))
    return demand_and_capacity(rest, levels[np.arange(paths.shape[1]), paths], advice.arrivals)
