"""A saved score. It holds costs, so it can be restated against the bounds of any later release."""

import dataclasses
import json
import sys
from typing import Any

from ghp_env import InputError, checks, files
from ghp_env.instances.catalogue import TRACK_SIZE
from ghp_env.ladder import references
from ghp_env.ladder.references import Rung
from oracle.proof import Contradiction
from oracle.scoring.results import Provenance, RungScore, Score, against, summarised

FORMAT, VERSION = "ghp-score", 1
_MAX_COST = sys.float_info.max**0.25  # so that variances stay finite
_STATED = tuple(item.name for item in dataclasses.fields(Provenance))
_MEASURED = ("track", "split", "episodes", "deterministic", "percent_above", "paths_ci95")
_COSTS = ("name", "cost", "kind", "ci95", "lower_bound")
_KINDS = ("exact", "estimate")


def save_score(
    result: Score,
    path: files.FilePath,
    *,
    agent: str,
    env_id: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    uses_model: bool | None = None,
    notes: str | None = None,
) -> None:
    """Write one seed's result as JSON, with what the protocol asks it to report.

    Args:
        agent: A name that all its seeds share.
        env_id: Of the env that it was trained in.
        steps: Env steps of training, summed over all copies.
        seed: Of the training run.
        uses_model: Whether the agent or its training had more of the model than the env's
            observations and rewards.
        notes: Anything else, such as the env's arguments and the settings.
    """
    if not isinstance(result, Score):
        raise InputError(f"result is a {type(result).__name__}. Give what oracle.score returned.")
    stored = references.stored_references()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "ladder_version": references.VERSION,
        **dataclasses.asdict(Provenance(agent, env_id, steps, seed, uses_model, notes)),
        **{key: getattr(result, key) for key in _MEASURED},
        "instances": [
            {key: getattr(each, key) for key in _COSTS} | {"sha256": stored[each.name]["sha256"]}
            for each in result.instances
        ],
    }
    files.write_text(path, json.dumps(document, indent=1) + "\n")


def load_score(path: files.FilePath) -> Score:
    """A saved result, restated against this release's bounds and best known costs.

    The file's own `percent_above` and bounds are only a record of what was reported then.
    `paths_ci95` stays as it was saved, since a tighter bound could only narrow it a little.
    """
    document = files.read_json(path)
    with checks.located(f"{path}: "):
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(
                "not a saved score. Write one with `ghp score --out` or oracle.save_score."
            )
        checks.format_version(document.get("version"), VERSION)
        keys = ("format", "version", "ladder_version", *_STATED, *_MEASURED, "instances")
        return _restated(checks.record(document, "the score", keys))


def _restated(top: Any) -> Score:
    checks.whole_number(top["ladder_version"], "ladder_version", 2, 10**9)
    rungs, entries = references.track_rungs(top["track"], top["split"]), top["instances"]
    if not isinstance(entries, list) or len(entries) != len(rungs):
        raise InputError(f"instances must list all {TRACK_SIZE} of the track. Score it again.")
    if not isinstance(top["deterministic"], bool):
        raise InputError(f"deterministic is {top['deterministic']!r}. Use true or false.")
    result = summarised(
        [_on_todays_rung(entry, rung) for entry, rung in zip(entries, rungs, strict=True)],
        checks.whole_number(top["episodes"], "episodes", 1, 2**62),
        checks.real_number(top["paths_ci95"], "paths_ci95", 0, _MAX_COST),
        top["deterministic"],
    )
    return dataclasses.replace(result, provenance=Provenance(*(top[key] for key in _STATED)))


def _on_todays_rung(given: Any, rung: Rung) -> RungScore:
    with checks.located(f"{rung.name}: "):
        entry = checks.record(given, "its entry", (*_COSTS, "sha256"))
        if (entry["name"], entry["sha256"]) != (rung.name, references.fingerprint(rung.instance)):
            raise InputError("its cost was measured on another instance. Score the agent again.")
        cost, ci95 = (checks.real_number(entry[key], key, 0, _MAX_COST) for key in ("cost", "ci95"))
        try:
            return against(rung, cost, checks.one_of(entry["kind"], "kind", _KINDS), ci95)
        except Contradiction as error:
            raise InputError(str(error)) from None
