"""The search for the actions of the baseline `constant`, which oracle/baselines.py stores.

python -m docs.tables.constants [TRACK ...]

It uses only training instances of the family env, with the tracks' own rule that holding nobody
costs at least 1 a flight. They have no bounds, so each cost is taken over the generalist's.
The search needs SciPy 1.14.
"""

import itertools
import sys
import warnings
from collections.abc import Callable

import gymnasium
import numpy as np
from scipy.optimize import minimize

import agents
from agents.settings import GENERALIST
from agents.track_agent import family_of
from ghp_env import sample_paths, simulate
from ghp_env.core.model import Floats
from ghp_env.frozen.family_generator import HORIZONS, drawn_instance
from ghp_env.instances.catalogue import TRACKS
from oracle.baselines import FAMILY_ID
from oracle.evaluation.control_variates import Control, controlled_mean
from oracle.evaluation.rare_events import unheld_costs
from oracle.foresight import no_hold_cost

_INSTANCES, _PATHS, _SCALE_PATHS = 384, 8, 48
_LEAST = 0.05  # of the cost of holding nobody, so that no low estimate outweighs the others
_STARTS, _TRIALS = ((0, 0, 0, 0, 1), (0, 0, -0.3, 0.5, 0.5)), 80


def _objective(track: str) -> Callable[[Floats], float]:
    """Return the function that gives an action's mean cost, in percent above the generalist's."""
    family, generalist = family_of(track), agents.load_agent(GENERALIST)
    scales: dict[int, float] = {}
    for number in itertools.takewhile(lambda _: len(scales) < _INSTANCES, itertools.count()):
        instance = drawn_instance(family["family"], family["rules"], "train", number)
        if (unheld := no_hold_cost(instance) or 0.0) >= len(instance.flights):
            paths = sample_paths(instance, _SCALE_PATHS)
            own = simulate(instance, generalist, paths=paths).cost
            control = Control(unheld_costs(instance.model, paths), unheld)
            scales[number] = max(controlled_mean(own, [control], fit=True).cost, _LEAST * unheld)
    numbers, divisors = (np.repeat(list(each), _PATHS) for each in (scales, scales.values()))
    envs = gymnasium.make_vec(FAMILY_ID, len(numbers), **family, action="profile")

    def percent(action: Floats) -> float:
        envs.reset(seed=0, options={"instance": numbers})
        actions = np.tile(action.astype(np.float32), (len(numbers), 1))
        returns = sum(envs.step(actions)[1] for _ in range(HORIZONS[family["family"]]))
        return float(100 * np.mean(-returns / divisors) - 100)

    return percent


def best_constant(percent: Callable[[Floats], float]) -> Floats:
    """Return the best action that a search finds from two starts, rounded to two decimals."""
    options = {"maxfev": _TRIALS, "initial_tr_radius": 0.4, "final_tr_radius": 0.01}
    runs = [
        minimize(percent, start, method="COBYQA", bounds=[(-1, 1)] * len(start), options=options)
        for start in _STARTS
    ]
    return np.asarray(min(runs, key=lambda run: run.fun).x.round(2) + 0.0)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* is far outside")
    for name in sys.argv[1:] or TRACKS:
        action = best_constant(objective := _objective(name))
        print(f"{name}: {tuple(action.tolist())}, {objective(action):.2f}%", flush=True)
