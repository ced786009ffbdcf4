import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ghp_env import Capacity, Flight, Instance, Situation, generate_instance, save_instance
from ghp_env.instance_file import from_document
from reference import CANCELLED, random_document, random_start, with_random_rules

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
SHARED = ROOT.parent / "shared"
ENV = "ghp_env:GroundHolding-v0"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the outside data is absent")


def random_instance(seed, **sizes):
    document = random_document(seed, **sizes)
    return document, from_document(document)


def ruled_instance(seed, **sizes):
    document = with_random_rules(random_document(seed, **sizes), seed)
    return document, from_document(document)


def situation_at(instance, start):
    left = dict(enumerate(start["left"]))
    cancelled = [place for place in range(len(left)) if left[place] == CANCELLED]
    departed = {place: left[place] for place in left if place not in cancelled}
    return Situation(instance, start["period"], start["state"], start["queue"], departed, cancelled)


def midday(seed, **sizes):
    """A ruled day, a start in it, and that start as a `Situation`."""
    document, instance = ruled_instance(seed, **sizes)
    start = random_start(document, seed)
    return document, start, situation_at(instance, start)


def certain_weather(horizon, levels, *flights, **costs):
    """An instance with one airport state. `levels` is one capacity, or one a period."""
    levels = [[level] for level in levels] if isinstance(levels, list) else [levels]
    schedule = [Flight(*flight) for flight in flights]
    return Instance(horizon=horizon, capacity=Capacity(levels, [[1]]), flights=schedule, **costs)


def hold_nothing(states):
    return 0 * states.ready


def hold_in_bad_weather(states):
    return states.ready * (states.weather == 0)[:, None]


def interrupt_at_first_progress(tmp_path, method, sign):
    """Press Ctrl-C on a long solve once a progress line contains `sign`."""
    if sys.platform == "win32":
        pytest.skip("Windows cannot send Ctrl-C to one process")
    save_instance(generate_instance(0, flights=400, periods=60, load=1.1), tmp_path / "day.json")
    words = ["solve", tmp_path / "day.json", "--method", method, "--time-limit", "200", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "experiments", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        progress = next(line for line in process.stderr if sign in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert "Traceback" not in err
    return process.returncode, progress, out


def dask_cluster(workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        # Its health pages are served even with the dashboard off.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=os.getcwd(),
    )
