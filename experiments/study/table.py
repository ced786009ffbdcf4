"""Stored cells as one tidy table: a row for each policy in each setting."""

import csv
import io
import itertools
import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.comparison.caveats import caveats
from experiments.comparison.distance import relate
from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.who_pays import FIGURES as WHO_PAYS
from experiments.study.cells import Setting
from experiments.study.grid import Study
from experiments.study.store import Store
from experiments.study.variations import PARAMETERS
from experiments.study.work import CONTRADICTED, OK, Outcome, failure
from ghp_env import files
from oracle.evaluation.statistics import are_serial
from oracle.proof import Contradiction

Row = dict[str, Any]
NOT_RUN = "not run"
_FIGURES = (
    *("expected", "mean", "ci95", "gap", "gap_ci95"),
    *("ground_delay", "ground_delay_ci95", "air_delay", "air_delay_ci95"),
    *("unlanded", "unlanded_ci95", "p95", "cvar95", *WHO_PAYS),
)


def gather(study: Study, store: Store, setting: Setting) -> tuple[list[Outcome], Comparison]:
    """What one setting's cells hold, and the comparison that they make up."""
    cells = study.cells(setting)
    outcomes = [
        store.read(cell) or failure("the study has not come to it", NOT_RUN) for cell in cells
    ]
    results = [stored_result(c.entrant.name, o) for c, o in zip(cells, outcomes, strict=True)]
    ran = [outcome for outcome in outcomes if outcome["status"] == OK]
    bounds = [outcome["lower_bound"] for outcome in ran if outcome["lower_bound"] is not None]
    serial = are_serial(setting.instance, setting.paths)
    seed = setting.seed if setting.paths is None else None
    try:
        optimum = relate(setting.instance, results, bounds, seed, serial)
    except Contradiction as error:  # nothing says which cell is wrong
        optimum, outcomes = None, [failure(str(error), CONTRADICTED)] * len(cells)
        results = [PolicyResult(name=result.name, error=str(error)) for result in results]
    return outcomes, Comparison(
        instance=setting.instance,
        episodes=setting.episodes,
        seed=seed,
        paths=setting.paths,
        policies=results,
        optimum=optimum,
        perfect_foresight=ran[0]["perfect_foresight"] if ran else None,
    )


def stored_result(name: str, outcome: Outcome) -> PolicyResult:
    if outcome["status"] != OK:
        return PolicyResult(name=name, error=outcome["error"])
    return PolicyResult(**outcome["result"] | {"name": name}, costs=np.array(outcome["costs"]))


def _rows(study: Study, store: Store, number: int, options: Sequence[str]) -> Iterator[Row]:
    setting = study.settings[number - 1]
    outcomes, comparison = gather(study, store, setting)
    reference, optimum = next((r.name for r in comparison.ran), None), comparison.optimum
    cells = study.cells(setting)
    for cell, outcome, result in zip(cells, outcomes, comparison.policies, strict=True):
        least, most = result.above_optimum or (None, None)
        solution = outcome.get("solution", {})
        yield {
            "setting": number,
            "instance": setting.instance.name,
            **{name: setting.parameters.get(name) for name in PARAMETERS},
            "seed": setting.seed,
            "episodes": setting.episodes,
            "sampled": setting.paths is None,
            "as_recorded": comparison.as_recorded,
            "serial": comparison.serial,
            "period_minutes": setting.instance.period_minutes,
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
            "perfect_foresight": comparison.perfect_foresight,
            "promised_cost": solution.get("details", {}).get("promised_cost"),
            "seconds": solution.get("seconds"),
            "error": result.error,
            "caveats": "; ".join(caveats(result.details, setting.paths)) or outcome.get("caveat"),
            "warning": result.warning,
            "cell": cell.key,
        }


def varying(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    return [key for key in keys if len({str(row[key]) for row in rows}) > 1]


def table_rows(study: Study, store: Store) -> list[Row]:
    options = sorted({name for each in study.entrants.values() for e in each for name in e.options})
    numbers = range(1, len(study.settings) + 1)
    return [row for number in numbers for row in _rows(study, store, number, options)]


def write_table(store: Store, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            files.spreadsheet_text(v) if isinstance(v, str) else v for v in row.values()
        )
    _keep_other_results(store.table, {row["cell"] for row in rows})
    files.write_text(store.table, text.getvalue())


def _keep_other_results(table: Path, cells: Collection[str]) -> None:
    """Move a table aside if it has results that the new one would lack."""
    if not table.exists():
        return
    try:
        with open(table, encoding="utf-8", errors="replace", newline="") as file:
            rows = csv.DictReader(file)
            if all(row.get("status") != OK or row["cell"] in cells for row in rows):
                return
    except (csv.Error, KeyError):  # its owner has edited it
        pass
    names = (table.with_stem(f"{table.stem}-{number}") for number in itertools.count(1))
    kept = table.rename(next(name for name in names if not os.path.lexists(name)))
    warnings.warn(
        f"{table} had results of another study, or of other inputs or code. That table is now "
        f"{kept}. Give each study a folder of its own.",
        stacklevel=2,
    )
