import itertools

import pytest

import oracle
from experiments.benchmarks import sddp
from experiments.benchmarks.textbook_sddp import lower_bounds
from ghp_env import load_instance
from reference import expected_cost
from support import midday, ruled_instance


def bound_after(instance, iterations):
    return next(itertools.islice(lower_bounds(instance), iterations, None))


def test_its_bound_never_exceeds_the_optimum_and_nearly_always_meets_it():
    ruled = [ruled_instance(seed, max_flights=8) for seed in range(60)]
    optima = [(instance, expected_cost(document)) for document, instance in ruled]
    rests = [midday(seed, max_flights=8)[2].rest for seed in range(60)]
    optima += [(rest, oracle.solve(rest, "exact").cost) for rest in rests if rest.model.past]
    gaps = [optimum - bound_after(instance, 12) for instance, optimum in optima if optimum]
    assert min(gaps) > -1e-7
    assert sum(gap < 1e-6 for gap in gaps) >= 0.9 * len(gaps) > 30


@pytest.mark.parametrize("name", [f"case{number}" for number in range(1, 7)])
def test_it_confirms_the_bound_of_optimal(name):
    ours = oracle.solve(name, "optimal", threads=1).lower_bound
    # Ours also branches, so it is higher where split flights would do better than whole ones.
    # How soon it gets there depends on which of several slopes a release of HiGHS returns.
    bounds = (bound_after(load_instance(name), iterations) for iterations in (60, 600))
    assert next(bound for bound in bounds if bound >= 0.99 * ours) <= ours + 1e-7


def test_the_benchmark_reports_the_race_and_refuses_a_contradiction(ghp, monkeypatch):
    (race,) = ghp("benchmark", "sddp", "toy", "--time-limit", 0.2, "--json").json["measurements"]
    assert race["value"] > 0 and race["detail"].count("1.97 after") == 2
    monkeypatch.setattr(sddp, "_baseline", lambda *_: (2.5, 1.0))
    with pytest.raises(RuntimeError, match="below the baseline's bound"):
        sddp._race(load_instance("toy"), 1.0)
