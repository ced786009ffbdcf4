"""Training: the loop over rounds, and a learner for each algorithm. This needs torch."""

from agents.training.loop import train, training_conditions

__all__ = ["train", "training_conditions"]
