"""Run the cells of a study that its folder lacks."""

import contextlib
import warnings

from experiments.study.cluster import run_on_cluster
from experiments.study.grid import Study
from experiments.study.local import run_locally
from experiments.study.store import Store
from experiments.study.work import CONTRADICTED, FAILED, pass_on_warnings
from oracle.budget import Progress


def run_missing(
    study: Study,
    store: Store,
    workers: int,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Run and store each cell that the folder lacks. A cell that failed before is tried again."""
    cells = {cell.key: cell for setting in study.settings for cell in study.cells(setting)}
    missing = [
        cell
        for cell in cells.values()
        if not (stored := store.read(cell)) or stored["status"] in (FAILED, CONTRADICTED)
    ]
    if not missing:
        return
    done, said = len(cells) - len(missing), set[str]()
    events = (
        run_locally(missing, workers) if scheduler is None else run_on_cluster(missing, scheduler)
    )
    with contextlib.closing(events):
        for event in events:
            if not isinstance(event, str):
                cell, outcome = event
                store.write(cell, outcome)
                done += 1
                pass_on_warnings(outcome, said)
                if outcome["status"] == FAILED:
                    place = f"{cell.entrant.name} on {cell.setting.instance.name}"
                    warnings.warn(f"{place} failed: {outcome['error']}", stacklevel=2)
            if progress:
                news = f", {event}" if isinstance(event, str) else ""
                progress(f"{done:,} of {len(cells):,} cells done{news}")
