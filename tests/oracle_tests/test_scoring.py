import gymnasium
import numpy as np
import pytest

import oracle
from ghp_env import InputError, load_instance, load_ladder, sample_paths, simulate
from ghp_env.ladder import references
from oracle.proof import Contradiction
from oracle.scoring.tracks import against, controlled_mean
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
    costs, paths = references.stored_path_costs(rung.name)[:50], sample_paths(rung.instance, 50)
    cost, ci95 = controlled_mean(rung, costs, paths)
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
        cost, ci95 = controlled_mean(rung, costs, sample_paths(instance, 300))
        covered.append(abs(cost - practice.cost) <= np.hypot(ci95, practice.ci95))
        narrowed.append(ci95 / (1.96 * costs.std() / 300**0.5))
    assert sum(covered) >= 8 and np.median(narrowed) < 0.3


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
