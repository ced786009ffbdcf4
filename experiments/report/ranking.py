"""The table of agents as a report: each track's ranking, its intervals and its profile."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.display import scores
from experiments.display.figures import add_legend, panels, series_style
from experiments.display.terminal import interval, number
from experiments.report.plots import row_axes, write_beside_rows
from experiments.report.sections import Plot, ReportTable, Section
from oracle.scoring.aggregating import percent_table
from oracle.scoring.intervals import track_half_width
from oracle.scoring.ranking import Ranking

_MOST_CURVES = 16
_THRESHOLDS = 120
_LINEAR_UP_TO = 1.0  # percent
_WIDE_RANGE = 12  # times the best agent's percent


def ranking_sections(rankings: Sequence[Ranking]) -> list[Section]:
    """Return the page's one section, in which several tracks follow each other."""
    sections = [_section(ranking) for ranking in rankings]
    if len(sections) == 1:
        return sections
    tables = [
        dataclasses.replace(each.tables[place], title=f"{each.tables[place].title}: {each.title}")
        for place in range(len(sections[0].tables))
        for each in sections
    ]
    plots = [
        dataclasses.replace(plot, name=f"{n:02}-{plot.name}", title=f"{plot.title}: {each.title}")
        for n, each in enumerate(sections, 1)
        for plot in each.plots
    ]
    answer = " ".join(f"On {each.title}, {each.answer}" for each in sections)
    warning = "\n".join(dict.fromkeys(filter(None, (each.warning for each in sections))))
    return [Section("Agents, track by track", answer, warning, tables, [], plots)]


def _section(ranking: Ranking) -> Section:
    agents, best = list(zip(ranking.names, ranking.agents, strict=True)), ranking.agents[0]
    answer = f"{ranking.names[0]} is nearest to the bound, at "
    answer += f"{interval(best.percent_above, best.percent_ci95, 2)}% above it."
    if best.told_apart is False:
        answer += f" It cannot be told apart from {ranking.names[1]}."
    caption = (
        f"{scores.INTERVALS} The difference from the next agent is paired by instance, so it may "
        f"be clear although the two agents' own intervals overlap. {scores.ties(ranking)} "
        f"{scores.few_instances(ranking.first) or ''}"
    )
    uses = [{"agent": name} | scores.model_use(agent) for name, agent in agents]
    tables = [
        ReportTable("Ranking", scores.ranking_rows(ranking), caption),
        ReportTable(
            "What each agent knew of the model",
            uses,
            "As each agent's saved results state it.",
            (),
            4,
        ),
    ]
    plots = [
        Plot(
            "intervals",
            "Mean distance from the bound",
            f"Over {len(ranking.first.instances):,} instances, with 95% intervals. The optimum "
            "lies in the grey band, between the proven bound and the best known policies.",
            _intervals_figure(ranking),
        ),
        Plot(
            "profile",
            "Performance profile",
            "The share of runs, one for each seed and instance, that are at most so far above the "
            "bound, with a 95% band at each point. Higher is better. Each run's cost is an "
            "estimate, whose noise flattens the curves a little."
            + f" These are the best {_MOST_CURVES} agents."
            * (len(agents) > _MOST_CURVES),
            _profile_figure(ranking),
        ),
    ]
    return Section(ranking.title, answer, scores.doubts(agents), tables, [], plots)


def _stretch_small_percents(axes: Axes, lowest: float, highest: float) -> None:
    """Make the horizontal axis logarithmic beyond 1%, so that a poor agent hides no good one."""
    axes.set_xscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.3)
    steps = (1, 2, 5) if highest < 100 else (1, 3) if highest < 3000 else (1,)
    ticks = (step * 10**power for power in range(12) for step in steps)
    axes.set_xticks([0, *(tick for tick in ticks if tick <= highest)])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlim(lowest, highest)


def _intervals_figure(ranking: Ranking) -> Figure:
    figure, axes = row_axes(ranking.names, 0.38)
    best = ranking.first.best_known_percent
    axes.axvspan(0, best, color="0.8", lw=0)
    for row, agent in enumerate(ranking.agents):
        mean, ci95, colour = agent.percent_above, agent.percent_ci95, series_style(row)["color"]
        axes.barh(row, 2 * ci95, 0.6, mean - ci95, color=colour, alpha=0.75)
        axes.vlines(mean, row - 0.3, row + 0.3, color="k", linewidth=1.2)
    write_beside_rows(axes, [interval(a.percent_above, a.percent_ci95, 2) for a in ranking.agents])
    axes.use_sticky_edges = False
    ends = [a.percent_above + sign * a.percent_ci95 for a in ranking.agents for sign in (-1, 1)]
    if max(ends) > _WIDE_RANGE * max(_LINEAR_UP_TO, ranking.agents[0].percent_above):
        _stretch_small_percents(axes, min(0, *ends), 1.15 * max(ends))
    axes.set_xlabel(f"% above the proven bound (best known: {number(best, 2)})")
    return figure


def _profile_figure(ranking: Ranking) -> Figure:
    tables = [percent_table(agent.results) for agent in ranking.agents[:_MOST_CURVES]]
    farthest = max(2 * _LINEAR_UP_TO, 1.05 * max(table.max() for table in tables))
    limits = np.linspace(0, _LINEAR_UP_TO, 10, endpoint=False)
    limits = np.r_[limits, np.geomspace(_LINEAR_UP_TO, farthest, _THRESHOLDS)]
    figure, (axes,) = panels(3.9 + 0.07 * len(tables))
    handles = []
    for index, table in enumerate(tables):
        within = [100.0 * (table <= limit) for limit in limits]
        share = np.mean(within, axis=(1, 2))
        ci95 = np.array([track_half_width([each], 0.0, False) for each in within])
        style = series_style(index, joined=True) | {"linewidth": 1.6, "markevery": 0.15}
        band = (share - ci95).clip(0), (share + ci95).clip(max=100)
        axes.fill_between(limits, *band, color=style["color"], alpha=0.15, lw=0)
        handles += axes.plot(limits, share, **style)
    _stretch_small_percents(axes, 0, farthest)
    axes.set_ylim(0, 101)
    axes.set(xlabel="% above the proven bound", ylabel="runs within that distance (%)")
    axes.grid(color="0.9")
    add_legend(figure, handles, ranking.names[:_MOST_CURVES])
    return figure
