"""An env's arguments as JSON, which its `spec` must be for Minari and for `spec.to_json()`."""

import dataclasses
import enum
import os
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ghp_env import checks
from ghp_env.instance import Instance
from ghp_env.instance_file import from_document, load_instance, to_document
from ghp_env.paths import RecordedPaths


def instance_argument(instance: Any) -> Instance:
    return from_document(instance) if isinstance(instance, dict) else load_instance(instance)


def paths_argument(paths: Any) -> Any:
    if isinstance(paths, dict):
        return RecordedPaths(**checks.record(paths, "paths", ("states", "capacities")))
    return paths


def _as_json(value: Any) -> Any:
    if isinstance(value, Instance):
        return to_document(value)
    if isinstance(value, RecordedPaths):
        return {"states": _as_json(value.states), "capacities": _as_json(value.capacities)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, enum.Enum) else value


class _JsonSpec(EnvSpec):
    """A spec that keeps its arguments as given, and turns them into JSON only when asked to."""

    def to_json(self) -> str:
        arguments = {name: _as_json(value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=arguments))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


class WithJsonSpec:
    """A mixin that makes a `_JsonSpec` of the `spec` that Gymnasium sets on a new env."""

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if type(spec) is EnvSpec:
            given = (field.name for field in dataclasses.fields(spec) if field.init)
            spec = _JsonSpec(**{name: getattr(spec, name) for name in given})
        vars(self)["spec"] = spec
