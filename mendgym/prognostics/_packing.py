"""What a model learns is a tree of dataclasses over arrays and numbers. This flattens one.

The names of the fields are therefore part of the saved format. A field that a later version adds
has a default, under which a model that was saved without it forecasts as it did.
"""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np


def pack(value: Any, name: str) -> dict[str, np.ndarray]:
    """Arrays named by their dotted path under `name`. None leaves no trace."""
    parts: dict[Any, Any]
    if value is None:
        return {}
    if isinstance(value, str):
        return {name: np.frombuffer(value.encode(), np.uint8)}
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple):
        parts = dict(enumerate(value))
    elif isinstance(value, dict):
        parts = value
    else:
        return {name: np.asarray(value)}
    packed = (pack(part, f"{name}.{key}") for key, part in parts.items())
    return {path: array for arrays in packed for path, array in arrays.items()}


def unpack(kind: Any, name: str, arrays: Mapping[str, np.ndarray]) -> Any:
    """Rebuild a value of type `kind` from what `pack` gave."""
    origin = get_origin(kind)
    if origin is UnionType:  # X | None
        return unpack(get_args(kind)[0], name, arrays) if _holds(arrays, name) else None
    if origin is tuple:
        items: list[Any] = []
        while _holds(arrays, path := f"{name}.{len(items)}"):
            items.append(unpack(get_args(kind)[0], path, arrays))
        return tuple(items)
    if origin is dict:
        prefix = f"{name}."
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
    if kind is np.ndarray:
        return arrays[name]
    if kind is str:
        return arrays[name].tobytes().decode()
    if kind in (int, float, bool):
        return kind(arrays[name].item())
    hints = get_type_hints(kind)
    saved = (f for f in fields(kind) if f.default is MISSING or _holds(arrays, f"{name}.{f.name}"))
    return kind(**{f.name: unpack(hints[f.name], f"{name}.{f.name}", arrays) for f in saved})


def _holds(arrays: Mapping[str, np.ndarray], name: str) -> bool:
    return name in arrays or any(path.startswith(f"{name}.") for path in arrays)
