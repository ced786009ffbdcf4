"""The pages of `ghp import` and `ghp fit`: how a file was read, and a plot of what it gave."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from experiments.display.clock import times_of_day
from experiments.display.figures import COLOURS, add_legend, panels
from experiments.display.terminal import printable
from experiments.report.sections import Plot, ReportTable, Section
from ghp_env.airport.fitting import Fit
from ghp_env.airport.importing import Imported
from ghp_env.airport.tables.cells import DAY
from ghp_env.airport.tables.reading import Reading
from ghp_env.airport.weather.timeline import UNKNOWN
from ghp_env.core.unheld import scheduled_arrivals

_TICKS = 5
_NO_STATE = "0.85"


def schedule_section(imported: Imported, lines: Sequence[str], doubts: Sequence[str]) -> Section:
    """Return the page of `ghp import`. `lines` say which rows were read, kept and skipped."""
    instance = imported.instance
    answer = (
        f"{len(instance.flights):,} flights to {instance.airport}, in {instance.horizon:,} periods "
        f"of {instance.period_minutes} minutes from {str(instance.start).replace('T', ' ')}."
    )
    caption = (
        "Flights wait wherever a bar passes the line of the airport's state. Arrivals at hours "
        "when the airport is usually quiet suggest a wrong clock, and bars far above the best rate "
        "suggest several days in one, or codeshares."
    )
    plot = Plot("arrivals", "Arrivals by hour against capacity", caption, _arrivals(imported))
    return _section(imported.tally.file, answer, imported.reading, lines, doubts, plot)


def history_section(fit: Fit, lines: Sequence[str], doubts: Sequence[str]) -> Section:
    chain = fit.chain
    shares = (f"{name} {share:.0%}" for name, share in zip(chain.states, fit.shares, strict=True))
    days = f" from {chain.first_day} to {chain.last_day}" if chain.first_day else ""
    answer = f"The airport states at {chain.airport}{days}: {', '.join(shares)}."
    caption = (
        "Each column is a day. Hours count from midnight on the first day's clock, so a pattern "
        "that follows the local time moves by an hour when the clocks change."
    )
    plot = Plot("states", "States over time", caption, _states(fit))
    return _section(fit.tally.file, answer, fit.reading, lines, doubts, plot)


def _section(
    file: str,
    answer: str,
    reading: Reading,
    lines: Sequence[str],
    doubts: Sequence[str],
    plot: Plot,
) -> Section:
    columns = [
        {"role": use.role, "column": printable(use.name), "clock": use.clock or ""}
        | {f"line {row.line}": printable(row.cells[place]) for row in reading.rows}
        for place, use in enumerate(reading.columns)
    ]
    rows = [
        {"line": str(row.line)} | {key: printable(text) for key, text in row.texts().items()}
        for row in reading.rows
    ]
    unused = printable(f"Not used: {', '.join(reading.unused)}.") if reading.unused else ""
    tables = [
        ReportTable("The first rows, as understood", rows, text_columns=len(rows[0])),
        ReportTable("The columns, as written", columns, unused, text_columns=len(columns[0])),
    ]
    warning = "\n".join(map(printable, doubts))
    return Section(
        Path(file).name, answer, warning, tables, [line.strip() for line in lines], [plot]
    )


def _state_colours(count: int) -> list[str]:
    """Return a colour for each airport state, from the best to the worst."""
    if count <= 3:
        return [COLOURS[5], COLOURS[1], COLOURS[6]][:count]
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0.9, 0, count))]


def _arrivals(imported: Imported) -> Figure:
    instance = imported.instance
    assert instance.period_minutes
    times = times_of_day(instance)
    minute = int(times[0][3:])
    arrivals, width = scheduled_arrivals(instance.model), max(60, instance.period_minutes)
    landing = np.arange(np.flatnonzero(arrivals).max(initial=0) + 1)
    bins = (minute + instance.period_minutes * landing) // width
    hourly = np.bincount(bins, arrivals[landing]) * 60 / width
    figure, (axes,) = panels(3.2)
    bars = axes.bar(np.arange(len(hourly)), hourly, 0.92, align="edge", color="0.72")
    colours = _state_colours(len(imported.rates))
    lines = [
        axes.axhline(rate, color=colour, linewidth=2)
        for rate, colour in zip(imported.rates.values(), colours, strict=True)
    ]
    starts = np.flatnonzero(np.diff(bins, prepend=-1))[:: len(hourly) // _TICKS + 1]
    axes.set_xticks(bins[starts], [f"{times[period][:2]}:00" for period in starts])
    axes.set(xlabel=f"local time at {instance.airport}", ylabel="flights an hour")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    names = [f"{name}: {rate:g}" for name, rate in imported.rates.items()]
    add_legend(figure, [bars, *lines], ["scheduled arrivals", *names])
    return figure


def _states(fit: Fit) -> Figure:
    chain, a_day = fit.chain, DAY // fit.chain.period_minutes
    states = fit.sequence[: np.flatnonzero(fit.sequence != UNKNOWN)[-1] + 1]
    padded = np.pad(states, (0, -len(states) % a_day), constant_values=UNKNOWN)
    by_day = padded.reshape(-1, a_day)
    colours = [_NO_STATE, *_state_colours(len(chain.states))]
    figure, (axes,) = panels(3.6)
    axes.imshow(
        by_day.T - UNKNOWN,
        ListedColormap(colours),
        aspect="auto",
        interpolation="none",
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        origin="lower",
        extent=(-0.5, len(by_day) - 0.5, 0, 24),
    )
    days, first = range(0, len(by_day), len(by_day) // 4 + 1), chain.first_day
    axes.set_xticks(
        days, [(first + timedelta(n)).strftime("%d %b\n%Y") if first else str(n + 1) for n in days]
    )
    axes.set(xlabel="day", ylabel="hour", yticks=range(0, 25, 6))
    patches = [Patch(color=colour) for colour in (*colours[1:], _NO_STATE)]
    add_legend(figure, patches, [*chain.states, "not known"])
    return figure
