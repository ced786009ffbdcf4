import gymnasium
import numpy as np
import pytest

import oracle
from ghp_env import InputError, load_instance, load_ladder, sample_paths, simulate
from ghp_env.frozen import compact
from oracle.baselines import CONSTANTS, nearest_track
from oracle.proof import Contradiction
from oracle.scoring.estimating import estimated_result, exact_result, rung_controls, track_score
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
    students = 2.262 * np.std(distances, ddof=1) / 10**0.5
    for_skew = 4 * np.mean(abs(distances - np.median(distances))) / 90**0.5
    assert report["percent_ci95"] == pytest.approx(students + for_skew, 1e-3)
    assert report["worst"]["name"] == rungs[np.argmax(distances)].name
    # Under this wrapper, 2 means "release all".
    env = gymnasium.wrappers.vector.RescaleAction(gymnasium.make_vec(FAMILY, 30), 0, 2)
    for policy, options in ((hold_nothing, {}), (Constant(2), {"env": env})):
        result = oracle.score(policy, "mornings", episodes=30, **options)
        assert result.score == pytest.approx(0, abs=1e-6) and result.worst.kind == "estimate"


def results_of(track, costs):
    return [
        estimated_result(track, rung, own, rung_controls(track, place))
        for place, (rung, own) in enumerate(zip(track.rungs, costs, strict=True))
    ]


@pytest.mark.parametrize("split", ["test", "large-validation"])
def test_the_best_known_policy_scores_100_and_one_far_below_it_is_refused(split):
    track = oracle.load_track("mornings-2h", split)
    results = results_of(track, track.path_costs[:, :50])
    assert [each.score.ci95 for each in results] == pytest.approx(
        [max(rung.ci95, rung.lower_bound - rung.cost) for rung in track.rungs], abs=1e-6
    )
    assert track_score(track, results, 50, True).score == pytest.approx(100)
    with pytest.raises(Contradiction):
        exact_result(track.rungs[0], 0.99 * track.rungs[0].lower_bound)
    paths = track.path_costs.shape[1]
    with pytest.raises(Contradiction, match="weather to come"):
        track_score(track, results_of(track, 0.7 * track.path_costs), paths, True)
    slightly = track_score(track, results_of(track, 0.97 * track.path_costs[:, :30]), 30, True)
    assert "below the proven bounds" in slightly.warning
    assert all(i.cost + i.ci95 >= (1 - 1e-9) * i.lower_bound for i in slightly.instances)


def test_the_intervals_cover_and_are_far_tighter_than_plain_ones():
    track = oracle.load_track("mornings-2h")
    solved = [oracle.solve(r.instance, "rate:steps=30", time_limit=0.3) for r in track.rungs]
    costs = [simulate(each.policy.instance, each.policy, episodes=300).cost for each in solved]
    found = [each.score for each in results_of(track, costs)]
    pairs = zip(found, solved, strict=True)
    assert sum(abs(a.cost - b.cost) <= np.hypot(a.ci95, b.ci95) for a, b in pairs) >= 8
    assert np.median([i.ci95 for i in found] / (1.96 * np.std(costs, axis=1) / 300**0.5)) < 0.35


def test_a_large_split_has_32_paths_of_each_instances_own():
    track, seen = oracle.load_track("mornings-2h", "large-validation"), {}

    def watching(states):
        if states.period[0] == 20:
            seen[states.instance.name] = states.weather.copy()
        return hold_nothing(states)

    result = oracle.score(watching, track)
    assert (result.episodes, result.split, len(result.instances)) == (32, "large-validation", 64)
    assert result.score == pytest.approx(0, abs=1e-6) and result.warning is None
    for rung in track.rungs:
        paths = sample_paths(rung.instance, 32, rung.paths_seed)
        assert np.array_equal(seen[rung.name], paths[:, 20])
    with pytest.raises(InputError, match="from 30 to 256"):
        oracle.score("no-hold", "mornings-2h", split="large-validation", episodes=500)


def test_the_small_splits_keep_their_published_figures():
    saved = oracle.load_score(SAMPLES / "score-v1.json")
    again = oracle.score("untrained", saved.track, split=saved.split, episodes=saved.episodes)
    assert [i.cost for i in again.instances] == pytest.approx([i.cost for i in saved.instances])


@pytest.mark.parametrize("name", CONSTANTS)
def test_constant_is_its_tracks_one_action_and_beats_the_untrained_agent(name):
    class OneAction:
        def predict(self, seen):
            return np.tile(np.array(CONSTANTS[name], np.float32), (len(seen), 1))

    instance = load_instance(f"{name}-validation-01")
    assert (
        nearest_track(instance) == name and np.array(CONSTANTS[name], "f") in compact.action_space()
    )
    env = gymnasium.make_vec("ghp_env:GroundHoldingCompact-v0", 20)
    by_name = oracle.measure("constant", env, instance=instance, episodes=20, against=None)
    assert np.array_equal(by_name.costs, simulate(instance, (OneAction(), env), episodes=20).cost)
    if name == "mornings-2h":
        scores = (
            oracle.score(p, name, split="large-validation") for p in ("constant", "untrained")
        )
        found = oracle.aggregate(*scores)
        assert found.told_apart and found.difference < -5


def test_the_baselines_are_policies_in_every_command(ghp):
    names = "untrained,random,constant"
    words = "compare", "case4", "--policies", f"optimal,{names}", "--episodes", 300, "--json"
    best, untrained, random, constant = ghp(*words).json["policies"]
    assert untrained["expected"] == oracle.evaluate("case4", "untrained").cost > best["expected"]
    assert random["expected"] is None and random["mean"] == ghp(*words).json["policies"][2]["mean"]
    assert "tuned for the track mornings" in constant["note"]
    assert ghp("regret", "case4", "--policy", "untrained").code == 0
    assert ghp("advise", "case4", "--period", 1, "--state", 0, "--policy", "constant").code == 0
    assert "Did you mean 'untrained'" in ghp("compare", "case4", "--policies", "untraind").err
    oracle.save_solution(oracle.solve("case4", "exact"), "random")  # a user's file comes first
    assert oracle.evaluate("case4", "random").cost == pytest.approx(best["expected"])
    pytest.importorskip("minari")
    assert (
        ghp("export", "case4", "--policy", "untrained", "--episodes", 2, "--out", "a-v0").code == 0
    )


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
    assert drawn.score > 50 and drawn.deterministic is False


def test_deterministic_is_null_where_nothing_can_say(tmp_path):
    env, options = gymnasium.make_vec(FAMILY, 30), {"track": "mornings", "episodes": 30}
    unknown = oracle.score(Constant(0), env=env, **options)
    oracle.save_score(unknown, tmp_path / "a.json", agent="a")
    assert oracle.load_score(tmp_path / "a.json").deterministic is None
    known = [oracle.score(name, **options).deterministic for name in ("no-hold", "random")]
    assert known == [True, False] and oracle.score(hold_nothing, **options).deterministic is None


def test_a_warning_on_every_instance_is_shown_only_a_few_times(ghp):
    words = "--track", "mornings", "--episodes", 30
    warned = ghp("score", SAMPLES / "agent-v3-track", *words).err
    assert warned.count("other rules") == 3 and "and 7 more on other instances" in warned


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
