"""What a policy costs: exactly, or as an estimate with its interval."""

from oracle.evaluation.exact import evaluate

__all__ = ["evaluate"]
