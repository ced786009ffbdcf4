"""Stored cells as one tidy table: a row for each policy in each setting."""

import csv
import io
import itertools
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from experiments.comparison.distance import relate
from experiments.comparison.results import Comparison, PolicyResult, caveats
from experiments.comparison.who_pays import FIGURES as WHO_PAYS
from experiments.report.answer import excess_over
from experiments.study.cells import Setting, digest
from experiments.study.grid import Study
from experiments.study.store import Store
from experiments.study.variations import PARAMETERS
from experiments.study.work import CONTRADICTED, OK, Outcome, failure
from ghp_env import files
from oracle.evaluation.statistics import are_serial, half_width
from oracle.proof import Contradiction

Row = dict[str, Any]
Firsts = dict[tuple[str, int], tuple[Setting, Comparison]]  # by instance and seed
NOT_RUN = "not run"
_FIGURES = (
    *("expected", "mean", "ci95", "gap", "gap_ci95"),
    *("ground_delay", "ground_delay_ci95", "air_delay", "air_delay_ci95"),
    *("unlanded", "unlanded_ci95", "p95", "cvar95", *WHO_PAYS),
)


def gather(study: Study, store: Store, setting: Setting) -> tuple[list[Outcome], Comparison]:
    """Return the outcomes of one setting's cells, and the comparison that they make up."""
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
        perfect_foresight_on_days=ran[0].get("perfect_foresight_on_days") if ran else None,
    )


def stored_result(name: str, outcome: Outcome) -> PolicyResult:
    if outcome["status"] != OK:
        return PolicyResult(name=name, error=outcome["error"])
    return PolicyResult(**outcome["result"] | {"name": name}, costs=np.array(outcome["costs"]))


def _same_paths(one: Setting, other: Setting) -> bool:
    """Return whether two settings of one instance and seed meet the same airport states."""
    if one.paths is not None:
        return True
    first, second = one.instance, other.instance
    same_start = first.capacity.initial_state == second.capacity.initial_state
    return same_start and np.array_equal(first.model.transition, second.model.transition)


def _against_first(result: PolicyResult, first: PolicyResult | None, serial: bool) -> Row:
    """Return the paired difference from the same policy in the first setting."""
    gap = ci95 = None
    if first and first.costs is not None and result.costs is not None:
        differences = result.costs - first.costs
        gap, ci95 = float(differences.mean()), half_width(differences, serial)
    return {"gap_to_first_value": gap, "gap_to_first_value_ci95": ci95}


def _in_percent(result: PolicyResult, comparison: Comparison) -> Row:
    """Return the cost above the first policy, just as a report's opening sentence would."""
    excess = None if result.error else excess_over(comparison, result, comparison.ran[0])
    percent = excess if excess and excess.unit else None
    return {"gap_percent": percent and percent.value, "gap_percent_ci95": percent and percent.ci95}


def _rows(
    study: Study, store: Store, number: int, options: Sequence[str], firsts: Firsts
) -> Iterator[Row]:
    setting = study.settings[number - 1]
    outcomes, comparison = gather(study, store, setting)
    reference, optimum = next((r.name for r in comparison.ran), None), comparison.optimum
    if any(name != setting.instance.name for name, _ in firsts):
        firsts.clear()  # an instance's settings stand together
    first, earlier = firsts.setdefault((setting.instance.name, setting.seed), (setting, comparison))
    paired, cells = _same_paths(first, setting), study.cells(setting)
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
            **_in_percent(result, comparison),
            **_against_first(result, earlier[result.name] if paired else None, comparison.serial),
            "perfect_foresight_on_days": comparison.perfect_foresight_on_days,
        }


def varying(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    return [key for key in keys if len({str(row[key]) for row in rows}) > 1]


def table_rows(study: Study, store: Store) -> list[Row]:
    options = sorted({name for each in study.entrants.values() for e in each for name in e.options})
    numbers = range(1, len(study.settings) + 1)
    firsts: Firsts = {}
    return [row for number in numbers for row in _rows(study, store, number, options, firsts)]


def write_table(store: Store, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            files.spreadsheet_text(v) if isinstance(v, str) else v for v in row.values()
        )
    _keep_old_table(store, rows)
    files.write_text(store.table, text.getvalue())
    files.write_text(store.table_digest, digest(text.getvalue()))


def _keep_old_table(store: Store, rows: list[Row]) -> None:
    """Move the old table aside if it has results, or edits, that the new one would lack."""
    if not (table := store.table).exists():
        return
    text, cells = table.read_bytes().decode(errors="replace"), {row["cell"] for row in rows}
    edited = (
        store.table_digest.exists() and store.table_digest.read_bytes() != digest(text).encode()
    )
    try:
        old = csv.DictReader(io.StringIO(text, newline=""))
        edited |= not set(old.fieldnames or ()) <= rows[0].keys()
        if not edited and all(row.get("status") != OK or row["cell"] in cells for row in old):
            return
    except (csv.Error, KeyError):
        edited = True
    names = (table.with_stem(f"{table.stem}-{number}") for number in itertools.count(1))
    kept = table.rename(next(name for name in names if not os.path.lexists(name)))
    cause = "was edited" if edited else "had results of another study, or of other inputs or code"
    remedy = "Edit only a copy." if edited else "Give each study a folder of its own."
    warnings.warn(f"{table} {cause}. That table is now {kept}. {remedy}", stacklevel=2)
