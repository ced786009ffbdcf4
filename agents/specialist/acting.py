"""A trained network as a policy."""

from typing import Any

from agents.specialist.networks import build_network
from agents.storage.record import AgentRecord
from agents.storage.tensor_file import Tensors
from ghp_env import States, as_policy
from ghp_env.policy import CheckedPolicy, decide


class Agent(CheckedPolicy):
    """A policy that takes the network's likeliest action, masked if it was trained with masks."""

    _revisits_states = True

    def __init__(self, record: AgentRecord, weights: Tensors) -> None:
        assert record.instance
        super().__init__(record.instance)
        self.record = record
        # In single precision, a near tie could fall either way with the size of the batch.
        self._network = build_network(record.instance, record.plan).double()
        self._network.load_state_dict(weights)
        self._policy = as_policy(self._network, record.instance, record.plan.action)

    def holds(self, states: States) -> Any:
        return decide(self._policy, states)

    def __reduce__(self) -> tuple[Any, ...]:
        return Agent, (self.record, self._network.state_dict())
