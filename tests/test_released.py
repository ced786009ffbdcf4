"""Whatever has been released stays. Anything may be added."""

import importlib
import json

import pytest

import released

pytest.importorskip("stable_baselines3")

PINNED = json.loads(released.PINNED.read_text())


@pytest.mark.parametrize("part", ["names", "flags", "json_keys"])
def test_nothing_released_is_gone(part):
    assert sorted(set(PINNED[part]) - set(getattr(released, part)())) == []


def test_public_names_stay_importable_from_their_modules():
    places = (home.split(":") for home in PINNED["homes"])
    assert [p for p in places if not hasattr(importlib.import_module(p[0]), p[1])] == []


def test_released_calls_keep_their_meaning():
    present = released.signatures()
    for name, pinned in PINNED["signatures"].items():
        assert set(pinned) <= set(present[name]), name
        by_position = [argument for argument in pinned if "positional" in argument]
        assert present[name][: len(by_position)] == by_position, name
        added = set(present[name]) - set(pinned)
        assert not [a for a in added if a.endswith("required") and " var_" not in a], name
