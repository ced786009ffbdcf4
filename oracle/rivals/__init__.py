"""Scenario-based methods, and today's practice."""

import functools

from oracle.rivals.branches import FixedDelays, Nearness, RevisedHolds, Timetable
from oracle.rivals.practice import Practice
from oracle.rivals.replanning import Replanning
from oracle.rivals.solving import solve_model, solve_practice
from oracle.solution import Method, StoredPolicy

_SCENARIO_OPTIONS = ("scenarios", "paths", "replan", "episodes", "seed")
_TREE_OPTIONS = (*_SCENARIO_OPTIONS, "branches", *Nearness._fields)

METHODS: dict[str, Method] = {
    "static": Method(
        "arrival rates fixed at the start, against scenarios",
        functools.partial(solve_model, "static"),
        _SCENARIO_OPTIONS,
        "practice",
    ),
    "richetta-odoni": Method(
        "on a scenario tree; a delay is set at the scheduled departure",
        functools.partial(solve_model, "richetta-odoni"),
        _TREE_OPTIONS,
        "practice",
    ),
    "mukherjee-hansen": Method(
        "on a scenario tree; a hold is revised until the flight leaves",
        functools.partial(solve_model, "mukherjee-hansen"),
        _TREE_OPTIONS,
        "practice",
    ),
    "practice": Method(
        "ration by schedule at the present capacity, planned again each period",
        solve_practice,
        ("scope", "buffer", "tune", "paths", "seed"),
    ),
}
POLICIES: tuple[type[StoredPolicy], ...] = (
    Timetable,
    FixedDelays,
    RevisedHolds,
    Replanning,
    Practice,
)
