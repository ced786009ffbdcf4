"""What a worker does with a cell, here or on another machine."""

import dataclasses
import json
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from experiments.comparison.contenders import load_source
from experiments.comparison.running import compare
from experiments.report.exhibits import build_exhibit
from experiments.study.cells import Cell, code_digest, file_digest, versions
from ghp_env import BudgetExceeded, GhpError, InputError
from oracle import solve
from oracle.baselines import Baseline
from oracle.budget import Budget
from oracle.proof import Contradiction
from oracle.resolving import GENERALIST

Outcome = dict[str, Any]
OK, OVER_BUDGET, FAILED, CONTRADICTED = "ok", "over budget", "failed", "contradiction"


def failure(message: str, status: str = FAILED) -> Outcome:
    return {"status": status, "error": message}


def run_cell(cell: Cell) -> Outcome:
    return attempted(lambda: _compare(cell))


def attempted(work: Callable[[], Outcome]) -> Outcome:
    """Do the work, and return plain JSON data whatever goes wrong."""
    with warnings.catch_warnings(record=True) as caught:  # a worker would print them raw
        outcome = _outcome(work)
    said = list(dict.fromkeys(str(warning.message) for warning in caught))
    return outcome | {"versions": versions()} | ({"warnings": said} if said else {})


def pass_on_warnings(outcome: Outcome, said: set[str]) -> None:
    """Issue each of a worker's warnings that is not yet in `said`, and add it there."""
    for message in outcome.get("warnings", []):
        if message not in said:
            said.add(message)
            warnings.warn(message, stacklevel=2)


def _is_out_of_memory(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, MemoryError) or _is_out_of_memory(error.__context__)
    )


def _outcome(work: Callable[[], Outcome]) -> Outcome:
    try:
        outcome: Outcome = json.loads(json.dumps(work(), allow_nan=False))
    except BudgetExceeded as error:  # the machine's memory may be free next time; the limit is not
        outcome = failure(str(error), FAILED if _is_out_of_memory(error) else OVER_BUDGET)
    except Contradiction as error:
        outcome = failure(str(error), CONTRADICTED)
    except GhpError as error:
        outcome = failure(str(error))
    except Exception as error:
        outcome = failure(repr(error)) | {"traceback": traceback.format_exc()}
    return outcome


def _compare(cell: Cell) -> Outcome:
    setting, entrant = cell.setting, cell.entrant
    if cell.inputs["code"] != code_digest():
        raise InputError("the worker's ghp is not the study's. Install the same code on both.")
    if entrant.file and file_digest(entrant.file) != entrant.file_digest:
        raise InputError(f"{entrant.file}: changed since the study began. Run the study again.")
    limits: Any = {"time_limit": setting.time_limit, "memory_limit": setting.memory_limit}
    source: Any = Baseline(entrant.baseline) if entrant.baseline else entrant.file or GENERALIST
    solved = {}
    if entrant.method:
        options: dict[str, Any] = cell.options | ({"paths": entrant.file} if entrant.file else {})
        source = solve(setting.planned, entrant.method, gap=setting.gap, **limits, **options)
        solved = source.summary()
    elif hasattr(source := load_source(source, Budget(**limits)), "for_instance"):
        with warnings.catch_warnings():  # the cell keeps it, for the study's table
            warnings.filterwarnings("ignore", ".* is far outside")
            source = source.for_instance(setting.planned)
    sample: Any = {"episodes": setting.episodes, "seed": setting.seed, "paths": setting.paths}
    comparison = compare(setting.instance, {"": source}, **sample, **limits)
    (result,) = comparison.policies
    assert result.costs is not None
    if result.expected is None and result.model_cost == result.mean:
        result.model_cost = None  # pairing with the setting's other policies may do better
    return {
        "status": OK,
        "lower_bound": comparison.optimum.low if comparison.optimum else None,
        "perfect_foresight": comparison.perfect_foresight,
        "perfect_foresight_on_days": comparison.perfect_foresight_on_days,
        "result": result.summary(),
        "solution": solved,
        "caveat": getattr(source, "note", None) or None,
        "exhibit": dataclasses.asdict(build_exhibit(comparison, result)),
        "costs": result.costs.tolist(),
    }
