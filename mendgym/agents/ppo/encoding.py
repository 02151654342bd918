"""Spaces, schedules and classes as JSON values and arrays, where SB3 would pickle."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.sb2_compat.rmsprop_tf_like import RMSpropTFLike  # noqa: F401
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

Arrays = dict[str, np.ndarray]

_SAMPLES = np.linspace(0, 1, 2001)
_FIELDS = {
    spaces.Box: ("low", "high"),
    spaces.Discrete: ("n", "start"),
    spaces.MultiDiscrete: ("nvec", "start"),
    spaces.MultiBinary: ("n",),
}
# What a saved class may be, by the argument that names it. Any other must be a layer.
_BASES: dict[str, type] = {
    "policy": BasePolicy,
    "optimizer_class": torch.optim.Optimizer,
    "features_extractor_class": BaseFeaturesExtractor,
}


@dataclass(frozen=True, eq=False)
class SampledSchedule:
    """A saved schedule: straight lines between its values at even steps from 0 to 1."""

    values: np.ndarray

    def __call__(self, remaining: float) -> float:
        return float(np.interp(remaining, np.linspace(0, 1, len(self.values)), self.values))


class Missing(Exception):
    """A saved value is code, which the user has to supply."""


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The arrays named `prefix.NAME`, by NAME."""
    return {k[len(prefix) + 1 :]: v for k, v in arrays.items() if k.startswith(f"{prefix}.")}


def describe_schedule(schedule: Any, name: str, arrays: Arrays) -> Any:
    """A number for a constant. Of any other function, `arrays` gets the samples."""
    if not callable(schedule):
        return describe_value(schedule)
    values = np.full(len(_SAMPLES), np.nan)
    for index, remaining in enumerate(_SAMPLES.tolist()):
        try:
            values[index] = schedule(remaining)
        except (ArithmeticError, ValueError):  # such as a logarithm at 0
            continue
    known = np.isfinite(values)
    if not known.any():
        return describe_value(schedule)
    if np.ptp(values[known]) == 0:
        return float(values[known][0])
    arrays[f"schedules.{name}"] = np.interp(_SAMPLES, _SAMPLES[known], values[known])
    return {"$schedule": name}


def describe_value(value: Any) -> Any:
    """A JSON value. Of a class, only its name is kept."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, bool | int | float | str | None):
        return value
    if isinstance(value, list | tuple):
        items = [describe_value(item) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: describe_value(item) for key, item in value.items()}
    if isinstance(value, type):
        return {"$class": _full_name(value)}
    return {"$object": getattr(value, "__qualname__", type(value).__name__)}


def rebuild_value(value: Any, name: str, arrays: Arrays) -> Any:
    """The inverse of `describe_value`. A class is looked for, and never imported."""
    match value:
        case list():
            return [rebuild_value(item, name, arrays) for item in value]
        case {"$tuple": items}:
            return tuple(rebuild_value(items, name, arrays))
        case {"$float": text}:
            return float(text)
        case {"$schedule": key}:
            return SampledSchedule(arrays[f"schedules.{key}"])
        case {"$class": wanted}:
            base = _BASES.get(name, torch.nn.Module)
            found = [kind for kind in _descendants(base) if _full_name(kind) == wanted]
            if not found:
                raise Missing(f"the custom {name} {wanted}, which is not imported")
            return found[-1]  # the latest, where a notebook has defined it again
        case {"$object": label}:
            raise Missing(f"the custom {name} {label}, which is code")
        case dict():
            return {key: rebuild_value(item, key, arrays) for key, item in value.items()}
    return value


def describe_space(space: spaces.Space, name: str, arrays: Arrays) -> Any:
    """The space's kind. `arrays` gets its bounds."""
    if isinstance(space, spaces.Dict):
        return {key: describe_space(part, f"{name}.{key}", arrays) for key, part in space.items()}
    kind = next(kind for kind in _FIELDS if isinstance(space, kind))
    for field in _FIELDS[kind]:
        arrays[f"{name}.{field}"] = np.asarray(getattr(space, field))
    return kind.__name__


def rebuild_space(description: Any, name: str, arrays: Arrays) -> spaces.Space:
    """The inverse of `describe_space`."""
    if isinstance(description, dict):
        return spaces.Dict(
            [(k, rebuild_space(v, f"{name}.{k}", arrays)) for k, v in description.items()]
        )
    fields: dict[str, Any] = under(name, arrays)
    if description == "Box":
        return spaces.Box(fields["low"], fields["high"], dtype=fields["low"].dtype)
    if description == "Discrete":
        dtype = fields["n"].dtype  # older versions of Gymnasium take none
        typed = {} if dtype == np.int64 else {"dtype": dtype}
        return spaces.Discrete(int(fields["n"]), start=int(fields["start"]), **typed)
    if description == "MultiDiscrete":
        return spaces.MultiDiscrete(fields["nvec"], fields["nvec"].dtype, start=fields["start"])
    return spaces.MultiBinary(fields["n"].tolist())


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _descendants(base: type) -> Iterator[type]:
    yield base
    children: list[type] = type.__subclasses__(base)
    for child in children:
        yield from _descendants(child)
