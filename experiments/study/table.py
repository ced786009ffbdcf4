"""Stored cells as one tidy table: a row for each policy in each setting."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.comparison.distance import relate
from experiments.comparison.results import Comparison, PolicyResult
from experiments.study.cells import Cell, Setting
from experiments.study.grid import Study
from experiments.study.store import Store
from experiments.study.variations import PARAMETERS
from experiments.study.work import OK, Outcome, failure
from ghp_env import files

Row = dict[str, Any]
NOT_RUN = "not run"
_FIGURES = (
    *("expected", "mean", "ci95", "gap", "gap_ci95"),
    *("ground_delay", "ground_delay_ci95", "air_delay", "air_delay_ci95"),
    *("unlanded", "unlanded_ci95", "p95", "cvar95", "longest_hold"),
)


@dataclass(frozen=True, eq=False)
class Gathered:
    """One setting's cells, and the comparison that they make up."""

    setting: Setting
    cells: list[Cell]
    outcomes: list[Outcome]
    comparison: Comparison


def gather(study: Study, store: Store, setting: Setting) -> Gathered:
    cells = study.cells(setting)
    outcomes = [
        store.read(cell) or failure("the study has not come to it", NOT_RUN) for cell in cells
    ]
    results = [stored_result(c.entrant.name, o) for c, o in zip(cells, outcomes, strict=True)]
    ran = [outcome for outcome in outcomes if outcome["status"] == OK]
    bounds = [outcome["lower_bound"] for outcome in ran if outcome["lower_bound"] is not None]
    optimum = relate(results, bounds, sampled=setting.paths is None)
    comparison = Comparison(
        instance=setting.instance,
        episodes=setting.episodes,
        seed=setting.seed if setting.paths is None else None,
        paths=setting.paths,
        policies=results,
        optimum=optimum,
        perfect_foresight=ran[0]["perfect_foresight"] if ran else None,
    )
    return Gathered(setting, cells, outcomes, comparison)


def stored_result(name: str, outcome: Outcome) -> PolicyResult:
    if outcome["status"] != OK:
        return PolicyResult(name=name, error=outcome["error"])
    return PolicyResult(**outcome["result"] | {"name": name}, costs=np.array(outcome["costs"]))


def _rows(number: int, gathered: Gathered, options: Sequence[str]) -> Iterator[Row]:
    setting, results = gathered.setting, gathered.comparison.policies
    reference = next((result.name for result in results if result.error is None), None)
    optimum = gathered.comparison.optimum
    for cell, outcome, result in zip(gathered.cells, gathered.outcomes, results, strict=True):
        least, most = result.above_optimum or (None, None)
        solution = outcome.get("solution", {})
        yield {
            "setting": number,
            "instance": setting.instance.name,
            **{name: setting.parameters.get(name) for name in PARAMETERS},
            "seed": setting.seed,
            "episodes": setting.episodes,
            "policy": result.name,
            "method": cell.entrant.method,
            **{f"option_{name}": cell.entrant.options.get(name) for name in options},
            "status": outcome["status"],
            "gap_to": reference,
            **{name: getattr(result, name) for name in _FIGURES},
            "model_cost": result.model_cost,
            "model_cost_ci95": None if result.model_cost is None else result.model_cost_ci95,
            "above_optimum_low": least,
            "above_optimum_high": most,
            "above_optimum_kind": result.above_optimum_kind,
            "lower_bound": optimum.low if optimum else None,
            "upper_bound": optimum.high if optimum else None,
            "upper_bound_kind": optimum.kind if optimum else None,
            "perfect_foresight": gathered.comparison.perfect_foresight,
            "promised_cost": solution.get("details", {}).get("promised_cost"),
            "seconds": solution.get("seconds"),
            "error": result.error,
            "cell": cell.key,
        }


def write_table(study: Study, store: Store) -> list[Row]:
    options = sorted({name for each in study.entrants.values() for e in each for name in e.options})
    rows: list[Row] = []
    for number, setting in enumerate(study.settings, 1):
        rows += _rows(number, gather(study, store, setting), options)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            files.spreadsheet_text(v) if isinstance(v, str) else v for v in row.values()
        )
    files.write_text(store.table, text.getvalue())
    return rows
