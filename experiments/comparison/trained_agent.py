"""What `ghp train` says of an agent for a track: its score beside the baselines', and its file."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.display.scores import few_instances, verdict
from experiments.display.terminal import interval, number
from ghp_env import InputError, files
from ghp_env.ladder.track import Track
from oracle import Score, aggregate, load_score, save_score, score
from oracle.budget import Budget

if TYPE_CHECKING:
    from agents.storage.record import AgentRecord

SCORE = "score.json"


def scored(
    agent: Any, track: Track, episodes: int, budget: Budget
) -> tuple[Score, dict[str, Any], dict[str, str]]:
    """Return the agent's score, and its comparison with the baselines for JSON and as lines."""
    own, constant, untrained = (
        score(source, track, episodes=episodes, progress=budget.progress)
        for source in (agent, "constant", "untrained")
    )
    name = agent.record.provenance()["agent"]
    floor, start = aggregate(own, against=constant), aggregate(own, against=untrained)
    lines = {
        "scored on": f"{len(own.instances)} {track.split} instances, {own.episodes} paths each. "
        "Each ± is a 95% interval, and leaves out how seeds differ.",
        "% above bound": f"{interval(own.percent_above, own.percent_ci95, 2)} (an estimate)",
        "constant": interval(constant.percent_above, constant.percent_ci95, 2),
        "untrained": interval(untrained.percent_above, untrained.percent_ci95, 2),
        "best known": f"{number(own.best_known_percent, 2)}; the optimum lies between it and 0",
        "verdict": " ".join(filter(None, (verdict(floor, name, "constant"), few_instances(own)))),
    }
    figures = {
        **{key: getattr(own, key) for key in ("track", "split", "percent_above", "percent_ci95")},
        "score": own.score,
        "untrained_percent_above": untrained.percent_above,
        "difference": start.difference,
        "difference_ci95": start.difference_ci95,
        "constant_percent_above": constant.percent_above,
        "constant_difference": floor.difference,
        "constant_difference_ci95": floor.difference_ci95,
    }
    return own, figures, lines


def saved(result: Score, record: "AgentRecord", folder: Path) -> Path:
    """Save a result without overwriting that of another split, and return its path.

    `score.json` has the first result, until one on a test split takes a validation split's place.
    """
    path, held = folder / SCORE, result.split
    if path.exists():
        try:
            held = load_score(path).split
        except InputError:
            held = ""  # the user's own file, perhaps
    try:
        if held.endswith("validation") and result.split.endswith("test"):
            files.write_text(folder / f"score-{held}.json", files.read_text(path))
        elif held != result.split:
            path = folder / f"score-{result.split}.json"
        save_score(result, path, **record.provenance())
    except InputError as error:
        raise InputError(
            f"{error} To save the score, run: ghp score {shlex.quote(str(folder))} --track "
            f"{result.track} --split {result.split} --episodes {result.episodes} --out FILE"
        ) from None
    return path


def curve_marks(record: "AgentRecord") -> dict[str, float]:
    """Return the levels to mark on a learning curve, by label, from its own instances and paths."""
    from agents.training.on_track import on_validation

    scores = {name: on_validation(name, record) for name in ("untrained", "constant")}
    marks = {name: result.percent_above for name, result in scores.items()}
    marks["best known"] = scores["constant"].best_known_percent
    return {f"{name}: {percent:.1f}%": percent for name, percent in marks.items()}
