import json
import os
from types import SimpleNamespace

import pytest

from experiments.cli import main

# Tests run side by side, so each keeps to one thread.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def ghp(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        document = json.loads(out) if "--json" in words and code == 0 else None
        return SimpleNamespace(code=code, out=out, err=err, json=document)

    return run


@pytest.fixture
def jobs_in_this_process(monkeypatch):
    """Solve a track's instances here, which saves starting workers. The list has their names."""
    solved = []

    def run_here(jobs, _, work):
        for job in jobs:
            yield "1 running"
            solved.append(job.instance.name)
            yield job, work(job)

    monkeypatch.setattr("experiments.reference_solving.run_locally", run_here)
    return solved
