"""What a policy costs: exactly, or as an estimate with its interval."""

from oracle.evaluation.exact import __getattr__ as __getattr__  # for `evaluate`
