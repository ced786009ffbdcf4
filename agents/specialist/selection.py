"""The paths on which a run's rounds are compared. Nothing trains or is reported on them."""

from ghp_env import Policy
from ghp_env.core.model import Floats
from ghp_env.paths import Stream
from ghp_env.simulator.running import path_batches, run_batches

_DECISIONS = 200_000
_LEAST_PATHS, _MOST_PATHS = 32, 20_000


def selection_costs(policy: Policy, seed: int) -> Floats:
    instance = policy.instance
    count = min(_MOST_PATHS, max(_LEAST_PATHS, _DECISIONS // instance.horizon))
    paths = path_batches(instance, count, seed, stream=Stream.SELECTION)
    return run_batches(instance, policy, paths).cost
