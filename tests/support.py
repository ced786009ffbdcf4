from pathlib import Path

import pytest

from ghp_env import Capacity, Flight, Instance
from ghp_env.instance_file import from_document
from reference import random_document

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
SHARED = ROOT.parent / "shared"
ENV = "ghp_env:GroundHolding-v0"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the outside data is absent")


def random_instance(seed, **sizes):
    document = random_document(seed, **sizes)
    return document, from_document(document)


def certain_weather(horizon, levels, *flights, **costs):
    """An instance with one airport state. `levels` is one capacity, or one a period."""
    levels = [[level] for level in levels] if isinstance(levels, list) else [levels]
    schedule = [Flight(*flight) for flight in flights]
    return Instance(horizon=horizon, capacity=Capacity(levels, [[1]]), flights=schedule, **costs)


def hold_nothing(states):
    return 0 * states.ready


def hold_in_bad_weather(states):
    return states.ready * (states.weather == 0)[:, None]
