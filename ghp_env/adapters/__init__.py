"""Turn whatever a user gives into a `Policy` that the simulator can price.

How a model in a wrapped env gets its cost, in the order in which to read it:

1. `resolver.py` tells the forms apart, and makes an `EnvPolicy` of a model and its env.
2. `in_env.py` has the env play each path to its end, and notes the holds that reach its core.
   The simulator then prices those holds, so no wrapper of rewards can change the cost.
3. `pinning.py` *pins* our envs inside the wrappers: it makes them play the given paths.
4. `restoring.py` freezes running statistics meanwhile, and puts everything back after the run.
5. `drivers.py` looks into the three kinds of env and steps them; `predicting.py` calls the model.

`direct.py` has the forms that need no env. `wrapper_checks.py` notices a model that is given
without the wrappers that it learned under.
"""

from ghp_env.adapters.resolver import as_policy

__all__ = ["as_policy"]
