"""A study's table for people: as text, and as the sections of a report."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from experiments.comparison.results import PolicyResult, warning_of
from experiments.comparison.text import SERIAL, above_optimum, expected_cost
from experiments.comparison.who_pays import columns, fairness_columns
from experiments.display.figures import label
from experiments.display.terminal import interval, number, table_of
from experiments.study.grid import Study
from experiments.study.store import Store
from experiments.study.table import Row, gather, varying
from experiments.study.variations import PARAMETERS
from experiments.study.work import OK

if TYPE_CHECKING:
    from experiments.report.sections import Plot, Section

MAX_PRINTED_ROWS = 200
MAX_REPORT_ROWS = 5000
MAX_BARS = 200
MAX_SECTIONS = 12


def _setting_names(rows: Sequence[Row]) -> dict[int, str]:
    """Return each setting's name by its number: the instance, and whichever parameters vary."""
    keys = varying(rows, (*PARAMETERS, "seed"))
    return {
        row["setting"]: ", ".join([row["instance"], *(f"{key} {row[key]}" for key in keys)])
        for row in rows
    }


def _figures(row: Row) -> PolicyResult:
    kind = row["above_optimum_kind"]
    return PolicyResult(
        name=row["policy"],
        expected=row["expected"],
        model_cost=row["model_cost"],
        model_cost_ci95=row["model_cost_ci95"],
        above_optimum=(row["above_optimum_low"], row["above_optimum_high"]) if kind else None,
        above_optimum_kind=kind,
    )


def _first_settings(rows: Sequence[Row]) -> set[int]:
    return set({(r["instance"], r["seed"]): r["setting"] for r in reversed(rows)}.values())


def _cells(rows: Sequence[Row], limit: int) -> list[dict[str, str]]:
    """Return the first `limit` rows as text, without the columns that no row has a figure for."""
    settings, reference = _setting_names(rows), _reference(rows, "the first")
    firsts = _first_settings(rows)
    cells = [
        {
            "setting": settings[row["setting"]],
            "policy": row["policy"],
            "status": "-" if row["status"] == OK else row["status"],
            "expected cost": expected_cost(_figures(row), 3),
            "above the optimum": above_optimum(_figures(row)),
            "mean cost on these paths": "-"
            if row["sampled"] and row["model_cost"] is not None
            else interval(row["mean"], row["ci95"], 2),
            f"gap to {reference}": "-"
            if row["policy"] == row["gap_to"]
            else interval(row["gap"], row["gap_ci95"], 2),
            "less the first setting": interval(
                row["gap_to_first_value"], row["gap_to_first_value_ci95"], 2
            )
            if row["setting"] not in firsts
            else "-",
            "promised": number(row["promised_cost"], 2),
        }
        for row in rows[:limit]
    ]
    used = [
        key for place, key in enumerate(cells[0]) if place < 2 or any(c[key] != "-" for c in cells)
    ]
    return [{key: cell[key] for key in used} for cell in cells]


def _reference(rows: Sequence[Row], otherwise: str = "the setting's first policy that ran") -> str:
    names = {row["gap_to"] for row in rows} - {None}
    return names.pop() if len(names) == 1 else otherwise


def _answer(rows: Sequence[Row]) -> str:
    ran = [row for row in rows if row["status"] == OK]
    lowest: dict[int, float] = {}
    for row in ran:
        lowest[row["setting"]] = min(row["mean"], lowest.get(row["setting"], np.inf))
    wins = Counter(row["policy"] for row in ran if row["mean"] == lowest[row["setting"]])
    if not wins:
        return "No policy finished."
    (first, count), *others = wins.most_common(3)
    return (
        f"On the paths that were run, {first} has the lowest mean cost in {count:,} of "
        f"{len(lowest):,} settings"
        + "".join(f", {name} in {times:,}" for name, times in others)
        + ", counting ties for each" * (wins.total() > len(lowest))
        + ". The gaps below show which differences exceed their intervals."
    )


def _by_cell(rows: Sequence[Row], shown: Callable[[Row], dict[str, str]]) -> list[dict[str, str]]:
    settings = _setting_names(rows)
    return [
        {"setting": settings[row["setting"]], "policy": row["policy"]} | shown(row)
        for row in rows[:MAX_REPORT_ROWS]
        if row["status"] == OK
    ]


def study_warning(rows: Sequence[Row]) -> str | None:
    return warning_of([(row["policy"], row) for row in rows])


def _notes(rows: Sequence[Row], limit: int) -> list[str]:
    said = Counter(
        f"{r['policy']}: {r[key]}" for key in ("error", "caveats") for r in rows if r[key]
    )
    notes = [text + f" ({count} cells)" * (count > 1) for text, count in said.most_common(20)]
    if any(row["serial"] for row in rows):
        notes.append(f"On recorded days, ± is an interval{SERIAL}.")
    return notes + [f"These are the first {limit:,} of {len(rows):,} rows."] * (len(rows) > limit)


def _legend(rows: Sequence[Row]) -> str:
    promised = " “Promised” is what a model expects on its own scenarios; it is no bound."
    firsts = _first_settings(rows)
    swept = " “Less the first setting” pairs a policy with itself there." * any(
        row["gap_to_first_value"] is not None and row["setting"] not in firsts for row in rows
    )
    return (
        (
            f"A gap is the mean difference in cost from {_reference(rows)}, on the same paths. A "
            "figure with ± is an estimate, with a 95% interval."
        )
        + swept
        + promised * any(row["promised_cost"] is not None for row in rows)
    )


def describe(rows: Sequence[Row], full: bool = False) -> str:
    """Return the study as text, with a table for each setting."""
    shown, parts = rows[:MAX_PRINTED_ROWS], []
    pairs = zip(shown, _cells(rows, MAX_PRINTED_ROWS), strict=True)
    for _, group in itertools.groupby(pairs, lambda pair: pair[0]["setting"]):
        costs, payers, fairness = [], [], []
        for row, cell in group:
            title, holds = cell.pop("setting"), columns(row)
            costs.append(cell | {"longest hold": holds["longest hold"]})
            payers.append({"policy": row["policy"]} | holds)
            fairness.append({"policy": row["policy"]} | fairness_columns(row))
        parts += [
            f"{title}\n{table_of(costs)}",
            *(map(table_of, (payers, fairness)) if full else ()),
        ]
    return "\n\n".join([*parts, "\n".join([_legend(rows), *_notes(rows, MAX_PRINTED_ROWS)])])


def _overview(rows: Sequence[Row]) -> list["Plot"]:
    from experiments.report.plots import grouped_bars
    from experiments.report.sections import Plot

    bars = [r for r in rows if r["gap_percent"] is not None and r["policy"] != r["gap_to"]]
    names = list(dict.fromkeys(row["policy"] for row in bars))
    if not 0 < len(names) <= MAX_BARS:
        return []
    every = list(dict.fromkeys(row["setting"] for row in bars))
    shown = every[: MAX_BARS // len(names)]
    percent = np.full((2, len(names), len(shown)), np.nan)
    for row in (row for row in bars if row["setting"] in shown):
        place = names.index(row["policy"]), shown.index(row["setting"])
        percent[:, *place] = np.array([row["gap_percent"], row["gap_percent_ci95"]], float)
    settings, reference = _setting_names(rows), _reference(bars)
    titles = [settings[key] for key in shown]
    figure = grouped_bars(titles, names, percent[0], percent[1], "%", first_style=1)
    figure.axes[0].set_xlabel(f"cost above {label(reference)} (%, with 95% interval unless exact)")
    caption = (
        f"Each policy's cost over that of {reference}, less one, with the interval of that ratio."
    )
    caption += f" These are the first {len(shown)} settings." * (len(shown) < len(every))
    return [Plot("overview", "What each policy loses", caption, figure)]


def report_sections(study: Study, store: Store, rows: Sequence[Row]) -> list["Section"]:
    from experiments.report.exhibits import Exhibit
    from experiments.report.sections import (
        FAIRNESS,
        WHO_PAYS,
        ReportTable,
        Section,
        comparison_section,
    )
    from experiments.study.sweep import sweep_plots

    about = "A setting is an instance with one value of each parameter, and a seed. "
    about += "Its own section, below, states its method."
    if len(study.settings) > MAX_SECTIONS:
        about += f" The first {MAX_SECTIONS} settings are shown in detail at the end."
    tables = [
        ReportTable("Costs", _cells(rows, MAX_REPORT_ROWS), _legend(rows), [about], text_columns=2),
        ReportTable("Who pays", _by_cell(rows, columns), WHO_PAYS, text_columns=2),
        ReportTable("Fairness", _by_cell(rows, fairness_columns), FAIRNESS, text_columns=2),
    ]
    notes, plots = _notes(rows, MAX_REPORT_ROWS), [*sweep_plots(rows), *_overview(rows)]
    sections = [Section(study.name, _answer(rows), study_warning(rows), tables, notes, plots)]
    titles = _setting_names(rows).values()
    for title, setting in zip(titles, study.settings[:MAX_SECTIONS], strict=False):
        outcomes, comparison = gather(study, store, setting)
        exhibits = [Exhibit(**o["exhibit"]) for o in outcomes if o["status"] == OK]
        sections.append(comparison_section(title, comparison, exhibits))
    return sections
