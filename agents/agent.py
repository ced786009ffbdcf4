"""A trained network as a policy."""

import os
import warnings
from pathlib import Path
from typing import Any

from agents.extras import LEARNING, require
from agents.generalist.acting import SHIPPED, Generalist
from agents.record import WEIGHTS, Record, read_record, read_weights
from agents.settings import GENERALIST
from agents.tensor_file import Tensors, as_tensors, reading_arrays
from ghp_env import InputError, Policy, States, as_policy
from ghp_env.files import FilePath


class Agent(Policy):
    """Takes the network's likeliest action, masked if it was trained so."""

    _revisits_states = True

    def __init__(self, record: Record, weights: Tensors) -> None:
        from agents.networks import build_network  # torch loads only for agents that need it

        assert record.instance
        super().__init__(record.instance)
        self.record = record
        # In single precision, a near tie could fall either way with the size of the batch.
        self._network = build_network(record.instance, record.plan).double()
        self._network.load_state_dict(weights)
        self._policy = as_policy(self._network, record.instance, record.plan.action)

    def holds(self, states: States) -> Any:
        return self._policy.holds(states)

    def __reduce__(self) -> tuple[Any, ...]:
        return Agent, (self.record, self._network.state_dict())


def load_agent(folder: FilePath) -> Any:
    """The agent that `train` saved in a folder, ready to act. Nothing in the folder is run.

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
        return (
            Agent(record, as_tensors(weights)) if record.instance else Generalist(record, weights)
        )
