"""The one function that turns a user's object into a policy. Every entry point calls it."""

import dataclasses
import warnings
from typing import Any

from gymnasium import spaces

from ghp_env.adapters.direct import ObservationFunction, Predictor, StatesFunction
from ghp_env.adapters.in_env import EnvPolicy
from ghp_env.adapters.pinning import pinned
from ghp_env.adapters.wrapper_checks import check_bare_model, warn_if_env_differs
from ghp_env.engine.actions import ActionSpace
from ghp_env.engine.observations import ObservationSpace
from ghp_env.errors import InputError
from ghp_env.frozen import compact, layout
from ghp_env.instance import Instance, has_factors
from ghp_env.instance_file import InstanceLike, load_instance
from ghp_env.policy import Policy, check_fit, warn_if_rules_differ
from ghp_env.price_blind import BLIND, MergedGroups, PriceBlind

_FAMILY_OBSERVATIONS = layout.observation_space(), compact.observation_space()


def as_policy(
    source: Any, instance: InstanceLike, action: str | None = None, *, deterministic: bool = True
) -> Policy:
    """Make a policy of a `Policy`, a solution, the generalist, a function, a model or a pair.

    - A function takes `States` and returns holds by group. If `action` names an action space,
      it instead takes one observation and returns one action, and plays one episode at a time.
    - A model's `predict()` gets a batch of observations, and whichever of `deterministic`,
      `action_masks`, `state` and `episode_start` it accepts. It returns actions, or a pair of
      actions and a recurrent state. `action` is read from the model's `action_space` if it can be.
      A model that shows signs of wrappers is refused, and one that cannot show gets a warning.
    - In a pair `(model, env)`, the model or a function of one observation acts in that env,
      through its wrappers. A `Policy` or a solution reads the env's true state instead, and its
      holds pass through the wrappers of an env with `action="groups"`.
    """
    instance = load_instance(instance)
    _refuse_class(source[0] if is_pair(source) else source)
    if is_pair(source):
        return _in_env(source[0], source[1], instance, deterministic)
    if hasattr(source, "for_instance"):  # an agent that plays any instance
        source = source.for_instance(instance)
    if policy := own_policy(source):
        if has_factors(instance) and not has_factors(policy.instance):
            merged = MergedGroups(instance)
            policy = as_policy(policy, merged.plain)
            # It stays a policy of the chain, prices and rules that it was made for.
            planned = dataclasses.replace(policy.instance, flights=instance.flights)
            return PriceBlind(planned, policy, merged)
        check_fit(policy.instance, instance)
        warn_if_rules_differ(policy.instance, instance)
        return policy._for_a_run_on(instance)
    if hasattr(source, "predict"):
        actions = ActionSpace(instance, action or _action_of(source))
        note = check_bare_model(source, instance, actions, vouched=action is not None)
        observe = ObservationSpace(instance).encode
        told = action or isinstance(getattr(source, "action_space", None), spaces.Space)
        return Predictor(instance, source, observe, actions, note, deterministic, not told)
    if not callable(source):
        solve = f"oracle.solve(instance, {source!r}), " if isinstance(source, str) else ""
        raise InputError(
            f"{source!r} is not a policy. Give {solve}a Policy, a function, an object with "
            "predict(), or a pair (model, env)."
        )
    if action is None:
        return StatesFunction(instance, source)
    return ObservationFunction(instance, source, action)


def _refuse_class(source: Any) -> None:
    if isinstance(source, type) and hasattr(source, "predict"):
        arguments = "instance" if issubclass(source, Policy) else "..."
        raise InputError(
            f"{source.__name__} is a class. Give an object of it: {source.__name__}({arguments})."
        )


def is_pair(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and hasattr(source[1], "reset")


def own_policy(source: Any) -> Policy | None:
    """Return the `Policy` that a source is, or that it holds as an `oracle.Solution` does."""
    if not (hasattr(source, "predict") or callable(source)):
        source = getattr(source, "policy", None)
    return source if isinstance(source, Policy) else None


def _in_env(agent: Any, env: Any, instance: Instance, deterministic: bool) -> Policy:
    if is_pair(agent):
        if agent[1] is not env:
            raise InputError("the model comes with two envs. Give it with the one that it acts in.")
        agent = agent[0]
    with pinned(env, instance) as envs:
        setup = envs.setup
    if hasattr(agent, "for_instance"):  # in the env that it learned in, it is a model like any
        own = [getattr(agent, name, None) for name in ("observation_space", "action_space")]
        if own != [setup.observation_space, setup.action_space]:
            agent = agent.for_instance(instance)
    if not own_policy(agent):
        policy = EnvPolicy(agent, env, instance, deterministic)
        warn_if_env_differs(agent, env, setup)
        if has_factors(instance) and setup.observation_space in _FAMILY_OBSERVATIONS:
            policy.note = BLIND
        return policy
    alone = as_policy(agent, instance)
    if setup.leaves_actions:
        return alone
    if isinstance(setup.action_space, spaces.MultiDiscrete):
        return EnvPolicy(alone, env, instance)
    warnings.warn(
        "a policy gives holds by group, which this env does not take, so its cost is that with no "
        "wrappers. For its holds to pass through them, make the env with action='groups'.",
        stacklevel=4,
    )
    return alone


def _action_of(model: Any) -> str:
    space = getattr(model, "action_space", None)
    if isinstance(space, spaces.Discrete):
        raise InputError(
            "a Discrete action can mean 'lgf' or 'rbs'. "
            "Say which: ghp_env.as_policy(model, instance, action='lgf')."
        )
    return "rate" if isinstance(space, spaces.Box) else "groups"
