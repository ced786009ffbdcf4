import contextlib
import io
import json
import zipfile

import numpy as np
import pytest

import oracle
from ghp_env import InputError, load_instance, replay
from support import SAMPLES

CASE = load_instance("case4")


def rewritten(source, target, name, content):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return target


@pytest.mark.parametrize("method", oracle.METHODS)
def test_a_loaded_policy_acts_the_same(tmp_path, method):
    solution = oracle.solve(CASE, method)
    oracle.save_solution(solution, tmp_path / "a")
    loaded = oracle.load_solution(tmp_path / "a")
    assert loaded.summary() == solution.summary() and loaded.policy.instance == CASE
    paths = np.random.default_rng(0).integers(3, size=(200, 7))
    ours, theirs = (replay(CASE, each.policy, paths) for each in (solution, loaded))
    assert np.array_equal(ours.departures, theirs.departures)


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("solution-v*")), ids=lambda path: path.name)
def test_stored_samples_still_cost_what_they_say(sample):
    solution = oracle.load_solution(sample)
    cost = oracle.evaluate(solution.policy.instance, solution.policy).cost
    assert cost == pytest.approx(solution.cost, abs=1e-9 + 2 * solution.ci95)


@pytest.mark.parametrize(
    "array", [np.array([{}]), np.full((3, 13), 99, np.int32), np.zeros(2)], ids=range(3)
)
def test_damaged_or_pickled_arrays_are_refused(tmp_path, array):
    content = io.BytesIO()
    np.save(content, array, allow_pickle=True)
    path = rewritten(
        SAMPLES / "solution-v1-recursion.ghp", tmp_path / "bad", "states.npy", content.getvalue()
    )
    with pytest.raises(InputError, match="bad: "):
        oracle.load_solution(path)


def test_newer_and_cut_off_files_are_refused(tmp_path):
    sample = SAMPLES / "solution-v1-recursion.ghp"
    with pytest.raises(InputError, match="Upgrade"):
        oracle.load_solution(
            rewritten(sample, tmp_path / "new", "solution.json", json.dumps({"version": 99}))
        )
    (tmp_path / "cut").write_bytes(sample.read_bytes()[:-30])
    with pytest.raises(InputError, match="not a whole solution file"):
        oracle.load_solution(tmp_path / "cut")


def test_an_edited_file_is_refused(tmp_path):
    sample = SAMPLES / "solution-v2-recursion.ghp"
    with zipfile.ZipFile(sample) as archive:
        header, values = json.loads(archive.read("solution.json")), archive.read("values.npy")
    oracle.load_solution(rewritten(sample, tmp_path / "same", "solution.json", json.dumps(header)))
    header["instance"]["costs"]["air"] += 1
    edits = {"solution.json": json.dumps(header), "values.npy": values[:-64] + bytes(64)}
    for name, content in edits.items():
        with pytest.raises(InputError, match="changed since it was written"):
            oracle.load_solution(rewritten(sample, tmp_path / "edited", name, content))


@pytest.mark.parametrize("version", [1, 2])
def test_a_flipped_bit_is_refused_or_harmless(tmp_path, version):
    sample = SAMPLES / f"solution-v{version}-recursion.ghp"
    whole, summary = sample.read_bytes(), oracle.load_solution(sample).summary()
    for place in [*range(0, len(whole), 31), *range(len(whole) - 300, len(whole))]:
        content = bytearray(whole)
        content[place] ^= 1 << place % 8
        (tmp_path / "a").write_bytes(content)
        with contextlib.suppress(InputError):
            assert oracle.load_solution(tmp_path / "a").summary() == summary
