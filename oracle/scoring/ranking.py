"""Any number of saved results, sorted into agents and ranked on each track."""

import collections
import itertools
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from oracle.scoring.aggregating import (
    OF_THE_AGENT,
    OF_THE_TRACK,
    Aggregate,
    Labelled,
    Results,
    labelled,
    of_one_agent,
    paired,
    stated,
)
from oracle.scoring.results import Score, title


@dataclass(frozen=True)
class Ranking:
    """The agents on one split of a track, the best first. Each is set against the next."""

    names: tuple[str, ...]  # all different
    agents: tuple[Aggregate, ...]

    @property
    def first(self) -> Score:
        """Any one result, for what all share: the track, its instances and their values."""
        return self.agents[0].results[0]

    @property
    def title(self) -> str:
        return title(self.first.track, self.first.split, self.first.track_sha256)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each agent, ready for JSON."""
        pairs = enumerate(zip(self.names, self.agents, strict=True), 1)
        return [{"rank": rank, "name": name, **agent.summary()} for rank, (name, agent) in pairs]


def rankings(results: Results) -> list[Ranking]:
    """Return a ranking for each track and split, in the order in which the results name them."""
    found = []
    for on_track in _grouped(labelled(results), OF_THE_TRACK):
        agents = [of_one_agent(seeds) for seeds in _grouped(on_track, OF_THE_AGENT)]
        agents.sort(key=lambda agent: agent.percent_above)
        ranked = (*itertools.starmap(paired, itertools.pairwise(agents)), agents[-1])
        found.append(Ranking(distinct_names(agents), ranked))
    return found


def _grouped(results: Iterable[Labelled], keys: Sequence[str]) -> Iterable[list[Labelled]]:
    groups = collections.defaultdict(list)
    for label, result in results:
        groups[tuple(stated(result, key) for key in keys)].append((label, result))
    return groups.values()


def distinct_names(agents: Sequence[Aggregate]) -> tuple[str, ...]:
    """Return each agent's name, with what tells it from any others of that name."""
    facts = [_facts(agent.results[0]) for agent in agents]
    names = []
    for own in facts:
        alike = [other for other in facts if other["agent"] == own["agent"]]
        differing = [key for key in own if any(other.get(key) != own[key] for other in alike)]
        details = ", ".join(f"{key} {own[key]}" for key in differing)
        names.append(f"{own['agent'] or 'unnamed'}" + (f" ({details})" if details else ""))
    repeated = {name for name in names if names.count(name) > 1}
    return tuple(f"{name} #{n}" if name in repeated else name for n, name in enumerate(names, 1))


def _facts(result: Score) -> dict[str, Any]:
    """Return what a result states of its agent. `ghp train` writes its settings as JSON notes."""
    facts = {key: stated(result, key) for key in OF_THE_AGENT if key != "env_gives"}
    try:
        settings = json.loads(facts["notes"] or "")
    except (ValueError, RecursionError):
        return facts
    return settings | facts | {"notes": None} if isinstance(settings, dict) else facts
