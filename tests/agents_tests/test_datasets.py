import dataclasses

import numpy as np
import pytest

import agents
import oracle
from ghp_env import InputError, load_instance, load_ladder, replay, sample_paths, save_instance
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace
from oracle.evaluation.exact import reachable_rows
from support import SAMPLES, hold_in_bad_weather, hold_nothing, random_instance

minari = pytest.importorskip("minari")


def paths_of(instance, dataset):
    decode = ObservationSpace(instance).decode
    return np.array([decode(episode.observations)[:, 1] for episode in dataset], int)


@pytest.mark.parametrize("action", ["groups", "lgf", "rate"])
def test_episodes_replay_in_the_recovered_env(ghp, tmp_path, monkeypatch, action):
    instance = load_instance("case6")
    save_instance(instance, "own.json")
    words = f"export own.json --policy lgf --episodes 12 --action {action} --out sets/own-v0 --json"
    assert ghp(*words.split()).json["steps"] == 72
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    dataset = minari.load_dataset("own-v0")
    paths = paths_of(instance, dataset)
    assert not np.array_equal(paths, sample_paths(instance, 12))
    costs = replay(instance, oracle.solve(instance, "lgf").policy, paths).cost
    env = dataset.recover_environment(paths=paths)
    for row, episode in enumerate(dataset):
        assert -episode.rewards.sum() == costs[row]
        env.reset(options={"path": row})
        for step, taken in enumerate(episode.actions):
            assert taken in dataset.action_space
            observation, reward, ended, _, _ = env.step(taken)
            assert np.array_equal(observation, episode.observations[step + 1])
            assert (reward, ended) == (episode.rewards[step], episode.terminations[step])


def test_a_dataset_of_an_unnamed_instance_carries_it(tmp_path):
    _, instance = random_instance(2)
    dataset = agents.export_dataset(instance, hold_in_bad_weather, tmp_path / "a-v0", episodes=2)
    assert dataset.recover_environment().unwrapped.instance == instance


@pytest.mark.parametrize("seed", range(10))
def test_rate_can_express_any_holds_of_flights_that_can_still_land(seed):
    _, instance = random_instance(seed)
    rows, space = (
        reachable_rows(oracle.solve(instance, "exact").policy),
        ActionSpace(instance, "rate"),
    )
    can_land = rows[:, :1] + instance.durations <= instance.horizon
    ready = rows[:, 3 : 3 + len(instance.durations)] * can_land
    holds = np.random.default_rng(seed).integers(0, ready + 1).astype(np.int32)
    assert np.array_equal(space.holds(rows, space.express(rows, holds)), holds)


def test_a_failed_export_leaves_nothing_and_none_overwrites(ghp, tmp_path):
    with pytest.raises(InputError, match="no 'rbs' action means"):
        policy = oracle.solve("case4", "exact").policy
        agents.export_dataset("case4", policy, tmp_path / "a-v0", action="rbs")
    assert list(tmp_path.iterdir()) == []
    assert "sfo-optimal-v0" in ghp("export", "toy", "--policy", "exact", "--out", "plain").err
    words = ("export", "toy", "--policy", "exact", "--episodes", 1, "--out", "a-v0")
    assert ghp(*words).code == 0 and "exists already" in ghp(*words).err


def test_ctrl_c_keeps_the_finished_episodes(tmp_path):
    def stopped_in_the_second_batch(states):
        if len(states) < 500:
            raise KeyboardInterrupt
        return hold_nothing(states)

    out = tmp_path / "cut-v0"
    with pytest.warns(UserWarning, match="first 500 of 501"), pytest.raises(KeyboardInterrupt):
        agents.export_dataset("toy", stopped_in_the_second_batch, out, episodes=501, against=None)
    assert minari.MinariDataset(out / "data").total_episodes == 500


def test_exports_are_listed_combined_and_scored(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    instance = dataclasses.replace(load_instance("case4"), name="mine", max_hold=1)
    for name, policy in {"a-v0": hold_nothing, "lab/deep/b-v0": hold_in_bad_weather}.items():
        agents.export_dataset(instance, policy, tmp_path / name, episodes=2)
    assert list(minari.list_local_datasets()) == ["a-v0", "lab/deep/b-v0"]
    assert minari.namespace.list_local_namespaces() == ["lab", "lab/deep"]
    parts = [minari.load_dataset(name) for name in minari.list_local_datasets()]
    both = minari.combine_datasets(parts, "both-v0")
    assert len(both) == 4 and both.recover_environment().unwrapped.instance == instance
    scores = minari.get_normalized_score(parts[1], np.array([-8.728512, -6.911168]))
    assert scores == pytest.approx([0, 1], abs=1e-6)


def test_the_command_exports_a_ladder_instance_with_its_stored_scores(ghp):
    words = "--policy", "no-hold", "--out", "a-v0", "--episodes", 1, "--time-limit", 1
    assert ghp("export", "mornings-01", *words).code == 0
    rung, stored = load_ladder(2)["mornings-01"], minari.MinariDataset("a-v0/data").storage.metadata
    assert (stored["ref_min_score"], stored["ref_max_score"]) == (-rung.no_hold, -rung.cost)


@pytest.mark.parametrize("version", [1, 2])
def test_a_dataset_of_each_version_opens(version):
    dataset = minari.MinariDataset(SAMPLES / f"dataset-v{version}" / "data")
    assert dataset.storage.metadata["ghp"]["version"] == version and dataset.total_steps == 2
    assert dataset[0].observations[0] in dataset.recover_environment().observation_space


def test_a_tracks_dataset_opens_and_repeats_its_episode():
    dataset = minari.MinariDataset(SAMPLES / "dataset-v3" / "data")
    assert dataset.storage.metadata["ghp"]["version"] == 3 and replays(dataset)


def replays(dataset):
    env = dataset.recover_environment()
    seeds = [each["seed"] for each in dataset.storage.get_episode_metadata(dataset.episode_indices)]
    for seed, episode in zip(seeds, dataset, strict=True):
        seen = [env.reset(seed=int(seed))[0]]
        assert "-train-" in env.unwrapped.instance.name
        seen[1:], rewards, ended, *_ = zip(*map(env.step, episode.actions), strict=True)
        assert np.allclose(seen, episode.observations, atol=1e-4) and ended[-1]
        assert np.allclose(rewards, episode.rewards, atol=1e-4)
    return True


@pytest.mark.parametrize(
    "policy, env_id",
    [
        (SAMPLES / "agent-v3-track", "GroundHoldingCompact-v0"),
        (SAMPLES / "agent-v4-shaped", "GroundHoldingShaped-v0"),
        ("constant", "GroundHoldingCompact-v0"),
        ("generalist", "GroundHoldingFamily-v1"),
        ("random", "GroundHoldingFamily-v1"),
    ],
)
def test_a_track_is_exported_from_its_family_in_the_env_of_the_agent(ghp, policy, env_id):
    words = "export", "mornings-2h", "--policy", policy, "--episodes", 3, "--noise", 0.1
    assert ghp(*words, "--out", "a-v0", "--json").json["steps"] == 3 * 48
    dataset = minari.MinariDataset("a-v0/data")
    spec = dataset.env_spec
    assert (spec.id, spec.kwargs["rules"], spec.max_episode_steps) == (env_id, "2h", 48)
    assert replays(dataset) and len({episode.observations[0].tobytes() for episode in dataset}) == 3


def test_noise_is_added_to_each_entry_and_other_seeds_meet_other_instances(tmp_path):
    def exported(name, **options):
        return agents.export_dataset(
            "mornings", "untrained", tmp_path / name, episodes=4, **options
        )

    plain, noisy, other = exported("a-v0"), exported("b-v0", noise=0.2), exported("c-v0", seed=1)
    assert not any(episode.actions.any() for episode in plain)
    spread = np.concatenate([episode.actions for episode in noisy]).std(axis=0)
    assert spread == pytest.approx(np.full(32, 0.2), rel=0.25)
    starts = [{e.observations[0].tobytes() for e in each} for each in (plain, noisy, other)]
    assert starts[0] == starts[1] and not starts[0] & starts[2]


@pytest.mark.parametrize(
    "words, message",
    [
        (["days", "--policy", "optimal"], "export one instance"),
        (["days", "--policy", "constant", "--action", "rate"], "Leave out --action"),
        (["days", "--policy", "constant", "--noise", -1], "noise is -1"),
        (["case4", "--policy", "exact", "--noise", 0.1], "--noise is for a track"),
        ([SAMPLES / "track-v1.json", "--policy", "constant"], "for scoring alone"),
    ],
)
def test_mistakes_in_a_tracks_export_name_the_remedy(ghp, tmp_path, words, message):
    assert message in ghp("export", *words, "--out", "a-v0").err and not list(tmp_path.iterdir())


def test_each_episode_keeps_the_seed_that_repeats_it(tmp_path):
    dataset = agents.export_dataset("case4", hold_in_bad_weather, tmp_path / "a-v0", episodes=9)
    env = dataset.recover_environment()
    assert env.spec.max_episode_steps == 6
    for episode, kept in zip(dataset, dataset.storage.get_episode_metadata(range(9)), strict=True):
        seen = [env.reset(seed=int(kept["seed"]))[0], *(env.step(a)[0] for a in episode.actions)]
        assert np.array_equal(seen, episode.observations)


def test_exporting_an_instance_of_a_track_is_warned_about(tmp_path):
    with pytest.warns(UserWarning, match="seen its test. Export mornings itself"):
        agents.export_dataset("mornings-01", hold_nothing, tmp_path / "a-v0", episodes=1)
