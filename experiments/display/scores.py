"""Scores on tracks and the ladder's reference values, in words for the terminal and reports."""

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from experiments.display.terminal import interval, number, rounded_down, table_of
from ghp_env.instances.catalogue import LARGE_TRACKS
from ghp_env.ladder import references
from ghp_env.ladder.references import Entry
from ghp_env.ladder.track import LARGE
from oracle.scoring.aggregating import Aggregate, stated
from oracle.scoring.ranking import Ranking
from oracle.scoring.recomputing import best_against_bound
from oracle.scoring.results import Score, title

INTERVALS = "Each ± is a 95% interval over instances, paths and seeds."
YES_OR_NO = {True: "yes", False: "no", None: "-"}


def track_words(track: str, split: str, track_sha256: str | None) -> str:
    """Return a phrase that names a track's split, with the version if it is on the ladder."""
    version = "" if track_sha256 else f", ladder version {references.VERSION}"
    return f"the track {title(track, split, track_sha256)}{version}"


def few_instances(result: Score) -> str | None:
    """Return the caveat of a small track, or None."""
    if (count := len(result.instances)) >= LARGE:
        return None
    has_large = not result.track_sha256 and result.track in LARGE_TRACKS
    return (
        f"{count} instances rank only agents that differ widely, and may lack a rare kind of "
        "instance that no interval can allow for."
        + f" Use --split large-{result.split}."
        * has_large
    )


def verdict(found: Aggregate, first: str, second: str) -> str:
    """Return a sentence that says whether an agent's paired difference from another is clear."""
    said = "these results cannot tell them apart"
    if found.told_apart:
        said = f"the {'first' if (found.difference or 0.0) < 0 else 'second'} is better"
    difference = interval(found.difference, found.difference_ci95, 2)
    return f"{first} less {second}, paired: {difference} points, so {said}."


def ranking_rows(ranking: Ranking) -> list[dict[str, str]]:
    """Return a row for each agent, keyed by column heading."""
    return [
        {
            "agent": name,
            "rank": str(rank),
            "% above bound": interval(agent.percent_above, agent.percent_ci95, 2),
            "less the next": interval(agent.difference, agent.difference_ci95, 2),
            "told apart": YES_OR_NO[agent.told_apart],
            "seeds": str(len(agent.results)) if _is_trained(agent) else "-",
            "steps": number(stated(agent.results[0], "steps"), 0),
        }
        for rank, (name, agent) in enumerate(zip(ranking.names, ranking.agents, strict=True), 1)
    ]


def ties(ranking: Ranking) -> str:
    """Return a sentence that names the neighbours in a ranking that cannot be told apart."""
    neighbours = zip(ranking.agents, ranking.names, ranking.names[1:], strict=False)
    if tied := [f"{one} and {other}" for agent, one, other in neighbours if not agent.told_apart]:
        return f"These neighbours cannot be told apart: {'; '.join(tied)}."
    return "Each agent is better than the next, by a paired interval." * (len(ranking.agents) > 1)


def model_use(agent: Aggregate) -> dict[str, str]:
    """Return an agent's row on what its env gave it of the model, and whether it used more."""
    facts: dict[str, Any] = agent.summary()
    return {
        "env": facts["env_id"] or "-",
        "model in the env": facts["env_gives"] or "-",
        "model beyond the env": YES_OR_NO[facts["uses_model"]],
    }


def _is_trained(agent: Aggregate) -> bool:
    return len(agent.results) > 1 or stated(agent.results[0], "steps") != 0


def doubts(agents: Iterable[tuple[str, Aggregate]]) -> str | None:
    """Return a line for each reason why these agents' intervals may not hold, or None."""
    named: Sequence[tuple[str, Aggregate]] = list(agents)
    lines = [f"for {name}, {r.warning}" for name, a in named for r in a.results if r.warning]
    if alone := {name: 1 for name, a in named if len(a.results) == 1 and _is_trained(a)}:
        lines.append(
            f"there is only one result of {' and of '.join(alone)}, so the intervals leave out "
            "how seeds differ. Give at least three seeds of a trained agent."
        )
    return "\n".join(dict.fromkeys(lines)) or None


def rungs_text(lead: str, entries: Sequence[Entry]) -> str:
    """Return `lead`, a table of reference values, and for one track its mean gap to the bounds."""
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
