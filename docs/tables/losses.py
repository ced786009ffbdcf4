"""Where an agent loses on a track, for docs/learning.md: its regret on the first few instances.

python -m docs.tables.losses AGENT [TRACK] [COUNT]

Each figure is a mean over instances of `large-validation`, in percent of the bound.
"""

import sys

import numpy as np

from experiments import regret
from experiments.display.terminal import interval, labelled_lines
from ghp_env import Instance
from ghp_env.core.unheld import scheduled_arrivals
from oracle import load_track
from oracle.scoring.intervals import track_half_width

_SECONDS, _EPISODES = 2.0, 300


def _parts(instance: Instance, agent: str) -> dict[str, float]:
    found = regret(instance, agent, time_limit=_SECONDS, episodes=_EPISODES).summary()
    worst = int(instance.model.capacity.sum(axis=0).argmin())
    first_arrival = int(np.flatnonzero(scheduled_arrivals(instance.model))[0])
    return {
        "gap": found["gap"],
        **found["by_mistake"],
        "in the worst airport state": found["by_weather"][worst],
        "up to the first arrival": sum(found["by_period"][: first_arrival + 1]),
    }


def losses(agent: str, track: str = "mornings-2h", count: int | str = 32) -> str:
    """Return a line for each part of the agent's gap from the best known policy."""
    rungs = load_track(track, "large-validation").rungs[: int(count)]
    parts = [_parts(rung.instance, agent) for rung in rungs]
    bounds, lines = np.array([rung.lower_bound for rung in rungs]), {}
    for name in parts[0]:
        percents = 100 * np.array([each[name] for each in parts]) / bounds
        lines[name] = interval(percents.mean(), track_half_width([percents[None]], 0.0, False), 2)
    return labelled_lines(lines)


if __name__ == "__main__":
    print(losses(*sys.argv[1:]))
