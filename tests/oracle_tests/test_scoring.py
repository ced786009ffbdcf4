import gymnasium
import numpy as np
import pytest

import oracle
from ghp_env import InputError, load_instance, load_ladder, simulate
from ghp_env.ladder import references
from oracle.evaluation.control_variates import Control
from oracle.proof import Contradiction
from oracle.scoring.baselines import baseline
from oracle.scoring.results import RungScore, against, paths_half_width
from oracle.scoring.tracks import estimated, rung_controls
from support import ENV, SAMPLES, hold_nothing

FAMILY = "ghp_env:GroundHoldingFamily-v1"


class Constant:
    def __init__(self, entry, env=None):
        self.entry = entry
        if env:
            self.observation_space = env.observation_space

    def predict(self, observations):
        return np.full((len(observations), 32), self.entry, np.float32)


def test_holding_nobody_scores_0_however_it_is_given(ghp):
    rungs = [rung for rung in load_ladder(2).values() if rung.track == "mornings"]
    distances = [100 * (rung.no_hold / rung.lower_bound - 1) for rung in rungs]
    report = ghp("score", "no-hold", "--track", "mornings", "--json").json
    assert report["score"] == pytest.approx(0, abs=1e-9) and report["paths_ci95"] == 0
    assert report["percent_above"] == pytest.approx(np.mean(distances))
    assert report["percent_ci95"] == pytest.approx(
        2.262 * np.std(distances, ddof=1) / 10**0.5, 1e-3
    )
    assert report["worst"]["name"] == rungs[np.argmax(distances)].name
    # Under this wrapper, 2 means "release all".
    env = gymnasium.wrappers.vector.RescaleAction(gymnasium.make_vec(FAMILY, 30), 0, 2)
    for policy, options in ((hold_nothing, {}), (Constant(2), {"env": env})):
        result = oracle.score(policy, "mornings", episodes=30, **options)
        assert result.score == pytest.approx(0, abs=1e-6) and result.worst.kind == "estimate"


def test_the_best_known_policy_scores_100():
    rung = load_ladder(2)["mornings-2h-01"]
    cost, ci95, *_ = estimated(
        references.stored_path_costs(rung.name)[:50], rung_controls(rung.name)
    )
    assert against(rung, cost, "estimate", ci95).score == pytest.approx(100)
    assert ci95 == pytest.approx(rung.ci95)
    with pytest.raises(Contradiction):
        against(rung, 0.9 * rung.lower_bound, "estimate", ci95)


def test_the_intervals_cover_and_are_far_tighter_than_plain_ones():
    covered, narrowed = [], []
    for rung in (rung for rung in load_ladder(2).values() if rung.track == "mornings-2h"):
        instance = rung.instance
        practice = oracle.solve(instance, "rate:steps=30", time_limit=0.3)
        costs = simulate(instance, practice.policy, episodes=300).cost
        cost, ci95, *_ = estimated(costs, rung_controls(rung.name))
        covered.append(abs(cost - practice.cost) <= np.hypot(ci95, practice.ci95))
        narrowed.append(ci95 / (1.96 * costs.std() / 300**0.5))
    assert sum(covered) >= 8 and np.median(narrowed) < 0.3


@pytest.mark.parametrize(
    "track, split, episodes, least",
    [
        ("days-2h", "test", 200, 0.93),  # whose instances' errors go together most
        ("mornings-2h", "validation", 30, 0.89),  # where so few paths may be all alike
    ],
)
def test_the_interval_over_paths_covers_95_percent(track, split, episodes, least):
    """The stored paths stand for all there are, so the true mean is known."""
    rungs, untrained = references.track_rungs(track, split), baseline("untrained", None, 400)
    costs = [simulate(rung.instance, untrained, episodes=400).cost for rung in rungs]
    controls = [[each.values[:400] for each in rung_controls(rung.name)] for rung in rungs]
    bounds, random, covered = [rung.lower_bound for rung in rungs], np.random.default_rng(0), []
    for _ in range(300):
        drawn = random.integers(400, size=episodes)
        found = [
            estimated(own[drawn], [Control(np.r_[v[drawn], v], v.mean()) for v in values])
            for own, values in zip(costs, controls, strict=True)
        ]
        pairs = zip(found, bounds, strict=True)
        scores = [RungScore("", e.cost, "estimate", e.ci95, bound, 0, 0) for e, bound in pairs]
        error = np.mean(100 * ([e.cost for e in found] - np.mean(costs, axis=1)) / bounds)
        covered.append(abs(error) <= paths_half_width(scores, [e.errors for e in found]))
    assert least < np.mean(covered) < 0.985


def test_random_play_and_the_untrained_agent_have_names(ghp):
    zero = oracle.score(Constant(0), "mornings", env=gymnasium.make_vec(FAMILY, 30), episodes=30)
    words = "--track", "mornings", "--episodes", 30
    assert ghp("score", "untrained", *words, "--json").json["percent_above"] == zero.percent_above
    random = ghp("score", "random", *words, "--json").json["percent_above"]
    assert random == oracle.score("random", "mornings", episodes=30).percent_above
    assert random > 3 * zero.percent_above


def test_deterministic_reaches_the_model():
    class Timid(Constant):
        def predict(self, observations, deterministic):
            return super().predict(observations) * deterministic

    env, options = gymnasium.make_vec(FAMILY, 30), {"track": "mornings", "episodes": 30}
    assert oracle.score(Timid(1), env=env, **options).score == pytest.approx(0, abs=1e-6)
    drawn = oracle.score(Timid(1), env=env, deterministic=False, **options)
    assert drawn.score > 50 and not drawn.deterministic


@pytest.mark.parametrize(
    "words, message",
    [
        (["no-hold", "--track", "day"], "Did you mean 'days'"),
        (["generalst", "--track", "days"], "Did you mean 'generalist'"),
        (["no-hold", "--track", "days", "--episodes", 5], "from 30 to 1,000"),
        ([SAMPLES / "solution-v1-rate.ghp", "--track", "days"], "ghp train generalist"),
    ],
)
def test_mistakes_name_the_remedy(ghp, words, message):
    result = ghp("score", *words)
    assert result.code == 2 and message in result.err


def test_models_and_envs_of_other_kinds_name_the_remedy():
    family, fixed = gymnasium.make(FAMILY), gymnasium.make(ENV, action="rate")
    first = gymnasium.make("ghp_env:GroundHoldingFamily-v0", family="tiny", action="rate")
    for model, env, message in (
        (Constant(0, family), None, "give the env that the model acts in"),
        (Constant(0, fixed), None, "Train it there"),
        (Constant(0, fixed), fixed, "Train it there"),
        (Constant(0, first), first, "Train it there"),
        (Constant(0, fixed), family, "wrappers that it was trained with"),
        ("generalist", None, "agents.load_agent"),
    ):
        with pytest.raises(InputError, match=message):
            oracle.score(model, "mornings", env=env)


def test_exports_of_a_rung_carry_its_reference_scores(tmp_path):
    minari = pytest.importorskip("minari")
    import agents

    rung = load_ladder(2)["mornings-2h-01"]
    dataset = agents.export_dataset(
        load_instance(rung.name), hold_nothing, tmp_path / "a-v0", episodes=2
    )
    scores = minari.get_normalized_score(dataset, -np.array([rung.no_hold, rung.cost]))
    assert scores == pytest.approx([0, 1])
