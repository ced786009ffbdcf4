"""The results of a comparison, and the caveats that go with them."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from experiments.comparison.recorded import worst_days
from experiments.comparison.who_pays import long_hold_warning
from ghp_env import Instance, Policy
from ghp_env.core.model import Floats
from ghp_env.paths import Paths, RecordedPaths, are_days, path_days, paths_digest
from oracle.evaluation.statistics import are_serial

JSON_VERSION = 1


def warning_of(policies: Sequence[tuple[str, Mapping[str, Any]]]) -> str | None:
    """Return a line on long holds and one on each doubt about the intervals, or else None."""
    warned: dict[str, list[str]] = {}
    for name, figures in policies:
        warned.setdefault(figures["warning"], []).append(name)
    rare = [f"for {', '.join(dict.fromkeys(names))}, {why}" for why, names in warned.items() if why]
    return "\n".join(filter(None, (long_hold_warning(policies), *rare))) or None


@dataclass(frozen=True)
class Optimum:
    """The optimum's range. `low` is a proven bound, and `high` the best policy's cost, or the top
    of its 95% interval if `kind` is `estimate`. They are equal once the optimum is known."""

    low: float
    high: float | None
    kind: str


@dataclass(kw_only=True, eq=False)
class PolicyResult:
    """One policy's figures. Those named `expected...` are exact; the rest come from the paths.

    Every `ci95` is the half-width of a 95% interval. Delays are in flight-periods an episode.
    If the method could not finish, `error` says why and the figures are None.
    """

    name: str
    episodes: int | None = None  # that it ran: all, unless it was interrupted
    mean: float | None = None
    ci95: float | None = None
    expected: float | None = None  # under the instance's chain; None if out of reach
    gap: float | None = None  # paired, in cost units, against the first policy that ran
    gap_ci95: float | None = None
    model_cost: float | None = None  # under the chain: `expected`, or else the tightest estimate
    model_cost_ci95: float = 0.0
    above_optimum: tuple[float | None, float | None] | None = None  # range of cost / optimum - 1
    above_optimum_kind: str | None = None  # exact, bound or estimate
    ground_delay: float | None = None
    ground_delay_ci95: float | None = None
    air_delay: float | None = None
    air_delay_ci95: float | None = None
    unlanded: float | None = None  # flights that have not landed by the horizon
    unlanded_ci95: float | None = None
    p95: float | None = None
    cvar95: float | None = None  # the mean cost of the worst 5% of episodes
    longest_hold: int | None = None  # in periods, of any flight in any episode
    held_share: float | None = None  # of all flights
    hold_p50: int | None = None  # percentiles, in periods, over all flights and episodes
    hold_p90: int | None = None
    hold_p99: int | None = None
    longest_hold_minutes: int | None = None  # the same four, if the period's length is known
    hold_p50_minutes: int | None = None
    hold_p90_minutes: int | None = None
    hold_p99_minutes: int | None = None
    held_at_least: list[float] | None = None  # the share of all flights held 1, 2, ... periods
    longest_air_queue: int | None = None  # in flights, in any episode
    delay_by_duration: dict[int, float] | None = None  # mean ground delay of one flight
    # The next ones are of single flights, in the first 10,000 episodes.
    reversals: float | None = None  # pairs an episode that arrive against their scheduled order
    reversals_ci95: float | None = None
    mean_hold_of_held: float | None = None  # in periods; None if nobody is held
    mean_hold_of_held_minutes: float | None = None
    share_at_limit: float | None = None  # of the held flights; None if there is no longest hold
    air_wait_p99: int | None = None  # in periods, over the flights that reach the airport
    longest_air_wait: int | None = None
    air_wait_p99_minutes: int | None = None
    longest_air_wait_minutes: int | None = None
    delay_by_carrier: dict[str, float] | None = None  # as `delay_by_duration`
    delay_by_class: dict[str, float] | None = None  # likewise, by ground factor
    details: dict[str, Any] = field(default_factory=dict)  # the method's `Solution.details`
    note: str | None = None
    warning: str | None = None  # why its intervals may not hold
    error: str | None = None
    costs: Floats | None = field(default=None, repr=False)  # of each episode
    policy: Policy | None = field(default=None, repr=False)

    def add_note(self, note: str) -> None:
        self.note = f"{self.note}; {note}" if self.note else note

    def summary(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("costs", "policy")
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """The results of `compare`. Index it by a policy's name, or call `summary()` for JSON."""

    instance: Instance
    episodes: int
    seed: int | None  # None if the paths were given
    paths: Paths | None = field(repr=False)  # None if they were sampled
    policies: list[PolicyResult]
    optimum: Optimum | None = None  # None unless some method proved a lower bound
    perfect_foresight: float | None = None  # exact: under the chain, or else on these days
    perfect_foresight_on_days: float | None = None  # exact: the mean over these recorded days
    interrupted: bool = False

    @property
    def as_recorded(self) -> bool:
        """Whether flights landed at recorded capacities, so the chain's figures are left out."""
        return isinstance(self.paths, RecordedPaths)

    @functools.cached_property
    def serial(self) -> bool:
        """Whether the intervals allow for neighbouring paths sharing their weather."""
        return are_serial(self.instance, self.paths)

    @property
    def ran(self) -> list[PolicyResult]:
        return [result for result in self.policies if result.error is None]

    @property
    def worst_days(self) -> list[dict[str, Any]] | None:
        """The first policy's costliest recorded days, each with its share of the total cost."""
        costs = next((result.costs for result in self.ran), None)
        if self.paths is None or costs is None or not are_days(self.paths):
            return None
        return worst_days(costs, self.paths)

    @property
    def warning(self) -> str | None:
        return warning_of([(result.name, vars(result)) for result in self.ran])

    def __getitem__(self, name: str) -> PolicyResult:
        return {result.name: result for result in self.policies}[name]

    def summary(self) -> dict[str, Any]:
        days = path_days(self.paths)
        return {
            "version": JSON_VERSION,
            "instance": self.instance.name,
            "episodes": self.episodes,
            "seed": self.seed,
            "as_recorded": self.as_recorded,
            "serial": self.serial,
            "optimum": asdict(self.optimum) if self.optimum else None,
            "perfect_foresight": self.perfect_foresight,
            "perfect_foresight_on_days": self.perfect_foresight_on_days,
            "days": days and {"first": str(min(days.dates)), "last": str(max(days.dates))},
            "worst_days": self.worst_days,
            "period_minutes": self.instance.period_minutes,
            "interrupted": self.interrupted,
            "warning": self.warning,
            "policies": [result.summary() for result in self.policies],
        }


def caveats(details: Mapping[str, Any], paths: Paths | None) -> Iterator[str]:
    """Yield the caveats of a solution with these `details`, run on `paths` (None if sampled)."""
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
