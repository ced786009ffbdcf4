import collections

import numpy as np
import pytest

from ghp_env import InputError, load_instance, load_paths, sample_paths, save_paths
from ghp_env.paths import Stream, draw_paths, stream_key
from reference import all_paths
from support import SAMPLES, random_instance

TOY, SFO = load_instance("toy"), load_instance("sfo")


def test_a_path_depends_on_its_seed_and_number_alone():
    paths = sample_paths(SFO, 600, seed=3)
    assert np.array_equal(paths[:7], sample_paths(SFO, 7, seed=3))
    assert np.array_equal(paths[500:], sample_paths(SFO, 100, seed=3, first=500))


def test_seeds_and_streams_share_no_paths():
    keys = [stream_key(seed, stream) for seed in range(3) for stream in Stream]
    paths = np.concatenate([draw_paths(SFO, key, 0, 100) for key in keys])
    assert len(np.unique(paths, axis=0)) == len(paths)


@pytest.mark.parametrize("seed", range(12))
def test_paths_follow_the_chain(seed):
    document, instance = random_instance(seed)
    count = 20_000
    seen = collections.Counter(map(tuple, sample_paths(instance, count, seed).tolist()))
    for path, chance in all_paths(document):
        assert abs(seen.pop(tuple(path), 0) - count * chance) <= 4.5 * (count * chance) ** 0.5 + 2
    assert not seen


def test_saved_paths_load(tmp_path):
    save_paths(SFO, sample_paths(SFO, 5), tmp_path / "p.csv")
    assert np.array_equal(load_paths(SFO, tmp_path / "p.csv"), sample_paths(SFO, 5))


def test_version_1_opens():
    paths = load_paths(load_instance(SAMPLES / "instance-v1.json"), SAMPLES / "paths-v1.csv")
    assert paths.tolist() == [[0, 0, 1, 1, 0], [1, 1, 0, 0, 0]]


def test_version_2_opens_and_is_written_the_same(tmp_path):
    instance = SAMPLES / "instance-v1.json"
    days = load_paths(instance, SAMPLES / "paths-v2.csv")
    assert days.states.tolist() == [[0, 0, 1, 1, 0], [1, 1, 0, 0, 0]]
    assert days.capacities.tolist() == [[1, 0, 2, 300, 1], [2, 2, 0, 0, 1]]
    save_paths(instance, days, tmp_path / "p.csv")
    assert (tmp_path / "p.csv").read_text() == (SAMPLES / "paths-v2.csv").read_text()
    with pytest.raises(InputError, match="would lose"):
        np.asarray(days)


def test_version_2_opens_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "p.csv").write_text('\ufeff"# ghp paths version 2";;;;;\r\n0;1;1;2,0;3;0\r\n')
    assert load_paths("toy", tmp_path / "p.csv").capacities.tolist() == [[2, 3, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff0,1,1\r\n1,0,0\r\n",
        "0;1,0;1\n\n;;\n1;0;0;",
        "My paths\nt0,t1,t2\n0, 1.0, 1\n1,0,0",
        '# ghp paths version 1\n"0"\t"1"\t"1"\n1\t0\t0',
        "0.0e+00 1.0e+00 1\n1 0 0",
    ],
)
def test_files_as_people_save_them(tmp_path, text):
    (tmp_path / "p.csv").write_bytes(text.encode())
    assert load_paths(TOY, tmp_path / "p.csv").tolist() == [[0, 1, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("0,1,1\n0,1", "line 2: the path has 2 entries"),
        ("0,1,2", "line 1: the state index in column 3"),
        ("0,x,1\n0,1,1", "line 1: the state index in column 2"),
        ("0,0.5,1", "column 2"),
        ("0,,1", "column 2"),
        ("#DIV/0!,1,1\n0,1,1", "column 1"),
        ("nan,nan,nan\n0,1,1", "column 1"),
        ("", "no paths"),
        ("# ghp paths version 3\n0,1,1", "Upgrade"),
        ("# ghp paths version 2\n0,1,1", "and as many capacities"),
        ("# ghp paths version 2\n0,1,1,4,-1,4", "the capacity in column 5"),
        ("0,1,1,4,4,4", "put back the first line"),
        ("0,1,1\n# ghp paths version 2\n0,1,1,4,4,4", "line 2: the version changes"),
    ],
)
def test_a_bad_path_is_named(tmp_path, text, named):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=named):
        load_paths(TOY, tmp_path / "p.csv")
