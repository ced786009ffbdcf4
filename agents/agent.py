"""A trained network as a policy."""

from pathlib import Path
from typing import Any

from agents.networks import build_network
from agents.record import WEIGHTS, Record, read_record
from agents.tensor_file import Tensors, reading_tensors
from ghp_env import InputError, Policy, States, as_policy
from ghp_env.files import FilePath


class Agent(Policy):
    """Takes the network's likeliest action, masked if it was trained so."""

    _revisits_states = True

    def __init__(self, record: Record, weights: Tensors) -> None:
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


def load_agent(folder: FilePath) -> Agent:
    """The policy that `train` saved in a folder, ready to act. Nothing in the folder is run."""
    record = read_record(Path(folder))
    if not record.finished:
        raise InputError(
            f"{folder}: its training has not finished. Repeat its `ghp train` command to resume."
        )
    with reading_tensors(Path(folder) / WEIGHTS, "Copy the folder again, or retrain.") as weights:
        return Agent(record, weights)
