import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest

import ghp_env
from ghp_env import InputError, generate_instance, load_instance, save_instance
from ghp_env.instance_file import to_document
from support import SAMPLES, random_instance

TOY = to_document(load_instance("toy"))


def changed(place, value):
    document = target = copy.deepcopy(TOY)
    for key in place[:-1]:
        target = target[key]
    target[place[-1]] = value
    return document


@pytest.mark.parametrize(
    ("place", "value", "named"),
    [
        (("capacity", "transition", 1), [0.3, 0.6], "capacity.transition[1] sums to 0.9"),
        (("capacity", "transition", 0), [-0.1, 1.1], "capacity.transition[0][0]"),
        (("capacity", "transition", 0, 1), float("nan"), "capacity.transition[0][1]"),
        (("capacity", "transition", 0, 1), "0.3", "capacity.transition[0][1]"),
        (("capacity", "transition", 0), [1], "capacity.transition"),
        (("capacity", "transition"), [[1]], "capacity.transition is 1 by 1"),
        (("capacity", "transition"), [[[1, 0], [0, 1]]] * 3, "3 matrices"),
        (("capacity", "levels"), [0, -1], "capacity.levels[1]"),
        (("capacity", "levels"), [0, 1.5], "capacity.levels[1]"),
        (("capacity", "levels"), [True, 1], "capacity.levels[0]"),
        (("capacity", "levels"), [0, 10**400], "capacity.levels[1]"),
        (("capacity", "levels"), [[0, 1]] * 2, "horizon + 1 = 3"),
        (("capacity", "levels"), [], "capacity.levels"),
        (("capacity", "levels"), [1] * 101, "at most 100"),
        (("capacity", "initial_state"), 2, "capacity.initial_state"),
        (("costs", "air"), float("inf"), "costs.air"),
        (("costs", "ground"), -1, "costs.ground"),
        (("flights", 0, "departure"), 2, "flights[0].departure"),
        (("flights", 0, "duration"), 0, "flights[0].duration"),
        (("flights", 0, "duration"), 10**9, "flights[0].duration"),
        (("flights", 0, "exempt"), "no", "flights[0].exempt"),
        (("flights", 0, "id"), "\ud800", "flights[0].id"),
        (("flights", 0, "durration"), 1, "Did you mean 'duration'"),
        (("flights", 0), {"departure": 0}, "flights[0] lacks the key 'duration'"),
        (("flights",), 7, "flights"),
        (("horizon",), 10**12, "horizon"),
        (("horizon",), None, "horizon"),
        (("horizn",), 2, "Did you mean 'horizon'"),
        (("start",), "teatime", "start"),
        (("version",), 99, "Upgrade"),
    ],
)
def test_a_bad_field_is_named(ghp, tmp_path, place, value, named):
    (tmp_path / "bad.json").write_text(json.dumps(changed(place, value)))
    result = ghp("solve", "bad.json", "--method", "exact", "--json")
    assert (result.code, result.out) == (2, "")
    assert "bad.json" in result.err and named in result.err


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b'{"version": 1,\n "horizon": }', "line 2"),
        (b"", "line 1"),
        (b"[]", "Use an object"),
        (b'{"horizon": 1, "horizon": 2}', "twice"),
        (b"[" * 100_000, "broken JSON"),
        (b"PK\x03\x04\x00\x00\x81", "not a text file"),
    ],
    ids=range(6),
)
def test_a_broken_file_is_refused(tmp_path, content, named):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=named):
        load_instance(tmp_path / "bad.json")


def test_sizes_that_are_absurd_together_are_refused():
    with pytest.raises(InputError, match="longest duration"):
        dataclasses.replace(
            load_instance("toy"), horizon=100_000, flights=[ghp_env.Flight(0, 90_000)]
        )


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    document = changed(("flights", 0, "duration"), 1.0) | {"horizon": 2.0, "name": "Zürich"}
    text = json.dumps(document, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "a.json").write_bytes(text.encode(encoding))
    assert load_instance(tmp_path / "a.json") == dataclasses.replace(
        load_instance("toy"), name="Zürich"
    )


def test_rounded_rows_are_renormalised():
    capacity = ghp_env.Capacity([1, 2, 3], [[0.333] * 3, [0.1, 0.2, 0.7000001], [0, 0, 1]])
    assert capacity.transition[0] == pytest.approx([1 / 3] * 3, abs=1e-15)
    assert capacity.transition.sum(axis=1) == pytest.approx(1, abs=1e-15)


def test_saving_and_loading_changes_nothing(tmp_path):
    for seed in range(30):
        instance = random_instance(seed)[1]
        save_instance(instance, tmp_path / "a.json")
        assert load_instance(tmp_path / "a.json") == instance


def test_version_1_opens_whole():
    sample = SAMPLES / "instance-v1.json"
    assert to_document(load_instance(sample)) == json.loads(sample.read_text())


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_instances_and_their_copies_are_immutable(duplicate):
    instance = duplicate(load_instance("sfo"))
    assert hash(instance) == hash(load_instance("sfo"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.horizon = 3
    for array in (instance.capacity.transition, instance.model.scheduled):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), ghp_env.files.atomic_write(tmp_path / "a") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_generator_obeys_its_seed_and_arguments():
    options = {
        "flights": 4000,
        "periods": 50,
        "durations": {2: 3, 9: 1},
        "load": 0.8,
        "persistence": 0.7,
    }
    instance = generate_instance(1, **options)
    assert instance == generate_instance(1, **options)
    assert instance.flights != generate_instance(2, **options).flights
    assert (len(instance.flights), instance.durations, instance.horizon) == (4000, (2, 9), 59)
    assert np.mean([f.duration == 2 for f in instance.flights]) == pytest.approx(0.75, abs=0.03)
    assert instance.capacity.levels.mean() == pytest.approx(100, abs=0.5)
    assert np.diag(instance.capacity.transition) == pytest.approx(0.7)


def test_a_guessed_encoding_is_said(ghp, tmp_path):
    (tmp_path / "a.json").write_bytes(
        json.dumps(TOY | {"name": "é"}, ensure_ascii=False).encode("cp1252")
    )
    assert "read as Windows-1252" in ghp("solve", "a.json", "--method", "no-hold").err
