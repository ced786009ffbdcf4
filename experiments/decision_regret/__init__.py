"""Where a policy's gap to the optimum arises."""

from experiments.decision_regret.running import regret

__all__ = ["regret"]
