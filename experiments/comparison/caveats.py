"""Why a policy's figures may not be what its method's name suggests."""

from collections.abc import Iterator, Mapping
from typing import Any

from ghp_env.paths import Paths, path_days, paths_digest


def caveats(details: Mapping[str, Any], paths: Paths | None) -> Iterator[str]:
    """For a solution with these `details`, run on `paths`, or on sampled ones if that is None."""
    seen = details.get("paths_digest")
    if seen and paths is not None and seen == paths_digest(paths):
        yield "it was planned or tuned on these very paths, so this is no test on unseen days"
    elif shared := _shared_days(str(details.get("days", "")), paths):
        yield f"{shared:,} of these days lie among those that it was planned or tuned on"
    if details.get("tuning_finished") is False:
        yield "the time limit cut its tuning short, so it may do better with more time"
    if details.get("optimal_for_its_scenarios") is False:
        yield "its plan was not proven to be the best for its scenarios"
    if details.get("interrupted"):
        yield "its method was interrupted, and gave its best so far"


def _shared_days(span: str, paths: Paths | None) -> int:
    days, ends = path_days(paths), span.split(" to ")
    return sum(ends[0] <= str(date) <= ends[-1] for date in days.dates) if days else 0
