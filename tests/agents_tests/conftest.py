import pytest


@pytest.fixture
def stopped_once(monkeypatch):
    """Press Ctrl-C once, after the first checkpoint. The list has the run at each checkpoint."""
    pytest.importorskip("stable_baselines3")
    from agents.training import loop

    runs, save = [], loop._Run._save

    def save_and_stop(run):
        save(run)
        runs.append(run)
        if len(runs) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop._Run, "_save", save_and_stop)
    return runs
