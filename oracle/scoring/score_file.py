"""A saved score. It holds costs, so it can be restated against the bounds of any later release."""

import dataclasses
import json
import math
import statistics
import sys
from typing import Any

from ghp_env import InputError, checks, files
from ghp_env.ladder import references
from ghp_env.ladder.references import Entry
from ghp_env.ladder.track import rung_names
from oracle.proof import HALF_WIDTHS
from oracle.scoring.results import Provenance, RungScore, Score, summarised

FORMAT, VERSION = "ghp-score", 2
_MAX_COST = sys.float_info.max**0.25  # so that variances stay finite
_ROUNDING = 1e-9  # of a cost
_STATED = tuple(item.name for item in dataclasses.fields(Provenance))
_MEASURED = ("track", "split", "episodes", "deterministic", "percent_above", "paths_ci95")
_SINCE_2 = ("env_gives", "track_sha256", "warning", "path_errors")
_COSTS = ("name", "cost", "kind", "ci95", "lower_bound", "sha256")
_COSTS_SINCE_2 = ("best_known", "no_hold")
_KINDS = ("exact", "estimate")
_AGAIN = "Score the agent again."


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
    env_gives: str | None = None,
) -> None:
    """Write one seed's result as JSON, with what the protocol asks it to report.

    Args:
        agent: A name that all its seeds share.
        env_id: Of the env that it was trained in.
        steps: Env steps of training, summed over all copies.
        seed: Of the training run.
        uses_model: Whether the agent or its training took more of the model than the env gave it
            in observations and rewards.
        notes: The env's arguments, the settings, and anything else that all its seeds share.
        env_gives: What those observations and rewards know of the model. By default it follows
            from `env_id`, so state it if you changed the env's `reward` or `observation`.
    """
    if not isinstance(result, Score):
        raise InputError(f"result is a {type(result).__name__}. Give what oracle.score returned.")
    stated = Provenance(agent, env_id, steps, seed, uses_model, notes, env_gives)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "ladder_version": references.VERSION,
        **dataclasses.asdict(stated),
        **{key: getattr(result, key) for key in (*_MEASURED, *_SINCE_2) if key not in _STATED},
        "instances": [dataclasses.asdict(each) for each in result.instances],
    }
    files.write_text(path, json.dumps(document, indent=1) + "\n")


def load_score(path: files.FilePath) -> Score:
    """Return a saved result, restated against this release's bounds and best known costs.

    A result on a user's track keeps the values that it was saved with, and needs no track file.
    `paths_ci95` stays as it was saved, since a tighter bound could only narrow it a little.
    """
    document = files.read_json(path)
    with checks.located(f"{path}: "):
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(
                "not a saved score. Write one with `ghp score --out` or oracle.save_score."
            )
        is_new = checks.format_version(document.get("version"), VERSION) > 1
        keys = {"format", "version", "ladder_version", "instances", *_STATED, *_MEASURED}
        keys = keys | set(_SINCE_2) if is_new else keys - set(_SINCE_2)
        top = dict.fromkeys(_SINCE_2) | dict(checks.record(document, "the score", sorted(keys)))
        return _restated(top, _COSTS + _COSTS_SINCE_2 * is_new)


def _restated(top: dict[str, Any], keys: tuple[str, ...]) -> Score:
    checks.whole_number(top["ladder_version"], "ladder_version", 2, 10**9)
    for key in ("track", "split", "track_sha256", "warning"):
        if key in _MEASURED or top[key] is not None:
            checks.text(top[key], key)
    if not isinstance(top["deterministic"], bool | None):
        raise InputError(f"deterministic is {top['deterministic']!r}. Use true, false or null.")
    if not isinstance(top["instances"], list) or len(top["instances"]) < 2:
        raise InputError(f"instances must list those of the track. {_AGAIN}")
    saved = [_as_saved(entry, place, keys) for place, entry in enumerate(top["instances"])]
    scores = saved if top["track_sha256"] else _on_todays_rungs(saved, top["track"], top["split"])
    stated = checks.real_number(top["percent_above"], "percent_above", -_MAX_COST, _MAX_COST)
    given = statistics.fmean(each.percent_above or 0.0 for each in saved)
    if not math.isclose(stated, given, rel_tol=1e-6, abs_tol=1e-6):
        raise InputError(
            f"percent_above is {stated:.6g}, but its costs and bounds give {given:.6g}, so the "
            f"file has changed since it was written. {_AGAIN}"
        )
    episodes = checks.whole_number(top["episodes"], "episodes", 2, 2**62)
    return summarised(
        scores,
        top["track"],
        top["split"],
        episodes,
        checks.real_number(top["paths_ci95"], "paths_ci95", 0, _MAX_COST),
        top["track_sha256"],
        deterministic=top["deterministic"],
        provenance=Provenance(*(top[key] for key in _STATED)),
        warning=top["warning"],
        path_errors=_path_errors(top["path_errors"], episodes),
    )


def _path_errors(given: Any, episodes: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    if not isinstance(given, list) or len(given) != episodes:
        raise InputError(f"path_errors must have a number for each of the episodes. {_AGAIN}")
    return tuple(checks.real_number(each, "path_errors", -_MAX_COST, _MAX_COST) for each in given)


def _as_saved(given: Any, place: int, keys: tuple[str, ...]) -> RungScore:
    entry = dict.fromkeys(_COSTS_SINCE_2, 0) | dict(
        checks.record(given, f"instances[{place}]", keys)
    )
    name = checks.text(entry["name"], f"instances[{place}].name")
    with checks.located(f"{name}: "):
        found = RungScore(
            name,
            checks.real_number(entry["cost"], "cost", -_MAX_COST, _MAX_COST),
            checks.one_of(entry["kind"], "kind", _KINDS),
            checks.real_number(entry["ci95"], "ci95", 0, _MAX_COST),
            checks.real_number(entry["lower_bound"], "lower_bound", 1 / _MAX_COST, _MAX_COST),
            checks.real_number(entry["best_known"], "best_known", 0, _MAX_COST),
            checks.real_number(entry["no_hold"], "no_hold", 0, _MAX_COST),
            checks.text(entry["sha256"], "sha256"),
        )
        _check_above(found, found.lower_bound)
    return found


def _check_above(found: RungScore, bound: float) -> None:
    """Refuse a cost that `score` cannot have given, since its intervals always reach the bound."""
    reach = HALF_WIDTHS * found.ci95 if found.kind == "estimate" else 0.0
    if found.cost + reach < (1 - _ROUNDING) * bound:
        raise InputError(
            f"the lower bound {bound:.6g} is above its cost of {found.cost:.6g} ± "
            f"{found.ci95:.3g}, which no policy can have. {_AGAIN}"
        )


def _on_todays_rungs(saved: list[RungScore], track: str, split: str) -> list[RungScore]:
    names, stored = rung_names(track, split), references.stored_references()
    if len(saved) != len(names):
        raise InputError(f"instances must list all {len(names)} of the track. {_AGAIN}")
    return [_on_todays_rung(found, stored[name]) for found, name in zip(saved, names, strict=True)]


def _on_todays_rung(found: RungScore, entry: Entry) -> RungScore:
    bound = entry["lower_bound"]
    with checks.located(f"{entry['name']}: "):
        if (found.name, found.sha256) != (entry["name"], entry["sha256"]):
            raise InputError(f"its cost was measured on another instance. {_AGAIN}")
        # By chance an estimate may lie below a bound tightened since, but no bound doubles.
        _check_above(found, bound if found.kind == "exact" else bound / 2)
    values = {"lower_bound": bound, "best_known": entry["cost"], "no_hold": entry["no_hold"]}
    return dataclasses.replace(found, **values)
