"""Open a saved agent."""

import os
import warnings
from pathlib import Path
from typing import Any

from agents.extras import LEARNING, require
from agents.generalist.acting import SHIPPED, Generalist
from agents.settings import GENERALIST
from agents.storage.record import WEIGHTS, read_record, read_weights
from agents.storage.tensor_file import as_tensors, reading_arrays
from agents.track_agent import track_agent
from ghp_env import InputError
from ghp_env.files import FilePath


def load_agent(folder: FilePath) -> Any:
    """Return the agent that `train` saved in a folder, ready to act. No code in the folder is run.

    The name `generalist` means the one that ships with the package.
    """
    if folder == GENERALIST and os.path.exists(folder):
        warnings.warn(
            f"{folder} means the shipped agent. Write ./{folder} for yours.", stacklevel=2
        )
    path = SHIPPED if folder == GENERALIST else Path(folder)
    record = read_record(path)
    if not record.finished:
        raise InputError(
            f"{folder}: its training has not finished. Repeat its `ghp train` command to resume."
        )
    require(LEARNING if record.instance else ())
    content = read_weights(path, record)
    with reading_arrays(path / WEIGHTS, content, "Copy the folder again, or retrain.") as weights:
        if record.instance is None:
            return (track_agent if record.track else Generalist)(record, weights)
        from agents.specialist.acting import Agent  # torch loads only for agents that need it

        return Agent(record, as_tensors(weights))
