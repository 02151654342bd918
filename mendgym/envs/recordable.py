"""An `info` that Minari's `DataCollector` can record.

The collector walks each `info` as a JAX tree, and needs every one to have the same entries. Ours
grow at the first step and at the last, so this one shows JAX only those that every step has.
"""

import functools
import importlib.util
import sys
from typing import Any

import numpy as np

RECORDED = ("action_mask", "executed", "cost")


class Info(dict):
    """A dictionary in all other ways."""


def is_wanted() -> bool:
    """Whether the program has imported Minari, and its collector can run."""
    return "minari" in sys.modules and _register()


@functools.cache
def _register() -> bool:
    if importlib.util.find_spec("jax") is None:
        return False
    from jax.tree_util import register_pytree_node

    register_pytree_node(Info, _entries, lambda _, own: Info(zip(RECORDED, own, strict=True)))
    return True


def _entries(info: Info) -> tuple[tuple[Any, ...], None]:
    """The flat mask, what was executed and the cost. The last two are zeros at a reset."""
    mask = info["action_mask"]
    flat = np.concatenate(mask) if isinstance(mask, tuple) else mask
    return (flat, info.get("executed", np.zeros(len(mask), np.int64)), info.get("cost", 0.0)), None
