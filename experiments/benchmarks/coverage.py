"""How often the 95% intervals cover the truth, and how often a verdict on equal agents is right.

Each simulation returns a percent of its trials. All are seeded, so their figures repeat.
"""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator

import gymnasium
import numpy as np

import oracle
from experiments.benchmarks.measure import Benchmark
from ghp_env import Capacity, Flight, Instance, simulate
from ghp_env.core.model import Floats, Ints
from ghp_env.instances.catalogue import LARGE_TRACKS
from ghp_env.ladder.track import Track, load_track
from oracle.baselines import Baseline
from oracle.evaluation.control_variates import Control
from oracle.scoring.aggregating import percent_table
from oracle.scoring.estimating import estimated_result, rung_controls, track_score
from oracle.scoring.intervals import track_half_width

Draw = Callable[[np.random.Generator, int], Floats]  # so many instances' effects, with the mean 0

SHAPES: dict[str, Draw] = {
    "normal": lambda random, count: random.normal(size=count),
    "skewed": lambda random, count: random.exponential(size=count) - 1,
    "1 in 20 far off": lambda random, count: (
        random.normal(size=count) + 10 * (random.random(count) < 0.05) - 0.5
    ),
}
_PATH_NOISE = 0.3  # in each run's figure, beside effects whose spread is about 1
_LARGE_SPLIT = "large-validation"
_CHEAP_TRIALS, _COSTLY_TRIALS = 4000, 300


def over_instances_and_seeds(
    draw: Draw, instances: int, seeds: tuple[int, ...], seed_spread: float, trials: int
) -> float:
    """Return the coverage for one agent, or for the difference of two equal ones.

    `seeds` has each agent's number of seeds. An agent with one is a baseline, with no noise from
    training. The instances' effects stand for the whole difference, so that keeps its skew.
    """
    random, covered = np.random.default_rng(0), 0
    for _ in range(trials):
        tables = [
            seed_spread * (count > 1) * random.normal(size=(count, 1))
            + _PATH_NOISE * random.normal(size=(count, instances))
            for count in seeds
        ]
        tables[0] += draw(random, instances)
        covered += abs(sum(x.mean() for x in tables)) <= track_half_width(tables, 0.0, False)
    return 100 * covered / trials


def resampled(figures: Floats) -> Draw:
    """Return a draw of instances from real figures, whose own mean stands for the truth."""
    return lambda random, count: random.choice(figures, count) - figures.mean()


class StoredPaths:
    """A baseline's costs on all the stored paths of a track, which stand for the population."""

    def __init__(self, track: Track, baseline: str) -> None:
        self._track, self._paths = track, track.path_costs.shape[1]
        self._costs = [
            simulate(r.instance, Baseline(baseline), episodes=self._paths, seed=r.paths_seed).cost
            for r in track.rungs
        ]
        self._controls = [rung_controls(track, place) for place in range(len(track.rungs))]
        self._shared = len({rung.paths_seed for rung in track.rungs}) == 1
        bounds = np.array([rung.lower_bound for rung in track.rungs])
        self._truth = float(100 * np.mean(np.mean(self._costs, axis=1) / bounds - 1))

    def _draws(self, episodes: int, trials: int) -> Iterator[Ints]:
        """Yield [instance, episode]: the numbers of the paths that each trial runs."""
        random, count = np.random.default_rng(0), len(self._track.rungs)
        for _ in range(trials):
            drawn = random.integers(self._paths, size=(1 if self._shared else count, episodes))
            yield np.broadcast_to(drawn, (count, episodes))

    def _score(self, drawn: Ints) -> oracle.Score:
        results, track = [], self._track
        for place, (rung, paths) in enumerate(zip(track.rungs, drawn, strict=True)):
            whole = (control.values for control in self._controls[place])
            controls = [Control(np.r_[each[paths], each], each.mean()) for each in whole]
            results.append(estimated_result(track, rung, self._costs[place][paths], controls))
        return track_score(track, results, drawn.shape[1], True)

    def over_paths(self, episodes: int, trials: int) -> float:
        """Return the coverage of `paths_ci95`."""
        scores = map(self._score, self._draws(episodes, trials))
        return 100 * float(
            np.mean([abs(s.percent_above - self._truth) <= s.paths_ci95 for s in scores])
        )

    def against_itself(self, few: int, many: int, trials: int) -> float:
        """Return how often a score on few paths is not told apart from its own on many."""
        pairs = ((self._score(d[:, :few]), self._score(d)) for d in self._draws(many, trials))
        return 100 * float(np.mean([not oracle.aggregate(*pair).told_apart for pair in pairs]))


def closing_airport(chance: float, flights: int = 8) -> Instance:
    """Return an instance with no delay unless the airport closes, with this chance a period."""
    return Instance(
        name=f"closing-{flights}",
        horizon=flights // 2 + 2,
        capacity=Capacity([2, 0], [[1 - chance, chance], [0.2, 0.8]]),
        flights=[Flight(place // 2, 1) for place in range(flights)],
    )


class _HoldsNobody:
    def predict(self, observations: Floats) -> Floats:
        return np.ones((len(observations), 1), np.float32)


def with_rare_closure(chance: float, solved: bool, trials: int, episodes: int = 200) -> float:
    """Return how often `measure` covers the exact cost, or else warns."""
    day = closing_airport(chance)
    exact = oracle.solve(day, "no-hold").cost
    env = gymnasium.make_vec("GroundHolding-v0", episodes, instance=day, action="rate")
    against = oracle.solve(day, "optimal") if solved else None
    run = functools.partial(oracle.measure, _HoldsNobody(), env, episodes=episodes, against=against)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [run(seed=seed) for seed in range(trials)]
    return 100 * float(
        np.mean([r.warning is not None or abs(r.cost - exact) <= (r.ci95 or 0) for r in results])
    )


def _row(name: str, percent: float, detail: str, trials: int) -> Benchmark:
    """Return a result whose target is 95%, less twice the simulation's own standard error."""
    least = round(95 - 200 * (0.95 * 0.05 / trials) ** 0.5, 1)
    return Benchmark(name, percent, f"{detail}; {trials:,} trials", at_least=least)


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    cheap, costly = _CHEAP_TRIALS, _COSTLY_TRIALS
    for shape, draw in SHAPES.items():
        for instances in (10, 256):
            percent = over_instances_and_seeds(draw, instances, (1,), 0.0, cheap)
            yield _row("% covered", percent, f"{instances} instances, {shape}", cheap)
    for seeds in ((2,), (3,), (2, 1), (2, 2)):
        lowest = min(
            over_instances_and_seeds(SHAPES["skewed"], instances, seeds, spread, cheap)
            for instances, spread in ((10, 0.1), (10, 1.0), (256, 0.1), (256, 1.0))
        )
        what = "% covered" if len(seeds) == 1 else "% right on equal agents"
        detail = f"{' against '.join(map(str, seeds))} seeds, skewed; the lowest of four settings"
        yield _row(what, lowest, detail, cheap)
    for name in LARGE_TRACKS:
        (figures,) = percent_table([oracle.score("constant", name, split="large-test")])
        for instances in (10, 256):
            percent = over_instances_and_seeds(resampled(figures), instances, (1,), 0.0, cheap)
            yield _row("% covered", percent, f"{instances} of constant's figures on {name}", cheap)
    small = StoredPaths(load_track("mornings-2h"), "untrained")
    large = StoredPaths(load_track("mornings-2h", _LARGE_SPLIT), "untrained")
    for stored, split in ((small, "test"), (large, _LARGE_SPLIT)):
        yield _row("% covered", stored.over_paths(32, costly), f"32 paths, {split}", costly)
        percent = stored.against_itself(30, 250, costly)
        yield _row("% right on equal agents", percent, f"30 paths against 250, {split}", costly)
    for chance in (1e-4, 1e-3, 5e-3, 2e-2):
        lowest = min(with_rare_closure(chance, solved, costly) for solved in (False, True))
        detail = f"measure; a closure of chance {chance:g} a period"
        yield _row("% covered or warned of", lowest, detail, costly)
