import pytest

from experiments.study import runner
from experiments.study.work import run_cell


@pytest.fixture
def study(ghp, monkeypatch):
    """Runs s.toml with its cells in this process, which saves starting workers."""
    monkeypatch.setattr(runner, "run_locally", lambda cells, _: ((c, run_cell(c)) for c in cells))

    def run(*words, file="s.toml"):
        result = ghp("study", file, "--out", "out", "--json", *words)
        assert result.code == 0, result.err
        return result.json

    return run
