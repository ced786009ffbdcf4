"""Why a policy's figures may not be what its method's name suggests."""

from collections.abc import Iterator, Mapping
from typing import Any

from ghp_env.paths import Paths, paths_digest


def caveats(details: Mapping[str, Any], paths: Paths | None) -> Iterator[str]:
    """For a solution with these `details`, run on `paths`, or on sampled ones if that is None."""
    seen = details.get("paths_digest")
    if seen and paths is not None and seen == paths_digest(paths):
        yield "it was planned or tuned on these very paths, so this is no test on unseen days"
    if details.get("tuning_finished") is False:
        yield "the time limit cut its tuning short, so it may do better with more time"
    if details.get("optimal_for_its_scenarios") is False:
        yield "its plan was not proven to be the best for its scenarios"
    if details.get("interrupted"):
        yield "its method was interrupted, and gave its best so far"
