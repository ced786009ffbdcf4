"""Instances with their reference values, as a table."""

import statistics
from collections.abc import Sequence

from experiments.display.terminal import interval, number, rounded_down, table_of
from ghp_env.ladder.references import Entry
from oracle.scoring.recomputing import best_against_bound


def rungs_text(lead: str, entries: Sequence[Entry]) -> str:
    """Return a sentence, the table, and for one track how far its best policies may be improved."""
    legend = (
        "Optima are exact, and bounds are proven. "
        "A cost with ± is an estimate, with its 95% interval."
    )
    parts = [f"{lead} {legend}", *([table_of(map(_row, entries), 2)] if entries else [])]
    tracks = {entry.get("track") for entry in entries}
    if len(entries) > 1 and len(tracks) == 1 and all("no_hold" in entry for entry in entries):
        mean = statistics.fmean(best_against_bound(e).percent_above or 0.0 for e in entries)
        parts.append(f"On average, the best policies are {number(mean, 2)}% above their bounds.")
    return "\n\n".join(parts)


def _row(entry: Entry) -> dict[str, str]:
    solved, percent = entry["optimum"] is not None, best_against_bound(entry).percent_above
    row = {
        "rung": entry["name"],
        "tier": entry.get("tier", "own"),
        "flights": f"{entry['flights']:,}",
        "horizon": str(entry["horizon"]),
        "optimum": number(entry["optimum"], 6),
        "lower bound": "-" if solved else rounded_down(entry["lower_bound"]),
        "best policy": "-" if solved else interval(entry["cost"], entry["ci95"] or None, 2),
        "% above bound": "-" if solved else number(percent, 2),
    }
    if "agrees" in entry:
        row["stored values"] = "agree" if entry["agrees"] else "DISAGREE"
    return row
