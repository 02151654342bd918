"""Which settings a search varies, and between what."""

from collections.abc import Callable, Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from mendgym.errors import InputError, within
from mendgym.settings import Settings

Space = Mapping[str, tuple[Any, ...] | list[Any]]
"""By setting, a range `(low, high)` or `(low, high, "log")`, or a list of choices."""

_PPO: Space = {
    "learning_rate": (3e-4, 1e-2, "log"),
    "ent_coef": (1e-4, 0.05, "log"),
    "gae_lambda": (0.6, 1.0),
    "clip_range": (0.1, 0.4),
    "epochs": (1, 6),
    "width": (24, 128, "log"),
}
_RECURRENT: Space = {**_PPO, "memory_size": (8, 64, "log"), "dropout": (0.05, 0.3)}
AGENT_SPACES: dict[str, Space] = {
    "fleet": _RECURRENT,
    "lstm": _RECURRENT,
    "paper": {**_PPO, "window": (2, 16), "dropout": (0.05, 0.5)},
    "maskable-ppo": _PPO,
    # No memory or dropout is searched, since the published problems do without both.
    "components": {**_PPO, "ent_coef": (1e-3, 0.2, "log"), "clip_range": (0.1, 0.5)},
}
# For a plant's agent that reads the planner's advice. It has no critic, and its entropy is fixed.
ADVISED_SPACE: Space = {
    **{name: _PPO[name] for name in ("learning_rate", "epochs", "width")},
    "clip_range": (0.2, 2.0, "log"),
}

_CHAIN: Space = {"states": (3, 16), "cells": (40, 200, "log")}
_NHHSMM: Space = {**_CHAIN, "symbols": (5, 60, "log"), "age_dependent": [True, False]}
_TRENDS: Space = {"components": (0, 8), "offset": (0.02, 1.0, "log")}
MODEL_SPACES: dict[str, Space] = {
    "hsmm": {**_CHAIN, "durations": ["nonparametric", "weibull"]},
    "nhhsmm": _NHHSMM,
    "slhsmm": {**_NHHSMM, "sharpness": (0.0, 6.0), "adapt": ["last_state", "continually"]},
    "sbsm": {**_CHAIN, "resample_below": (0.2, 0.9)},
    "dtw-pf": {
        "alarm_sigmas": (1.0, 6.0),
        "healthy": (0.1, 0.5),
        "lead": (0, 15),
        "neighbours": (1, 5),
        "drift": (0.0, 2.0),
    },
    # imperfect-repair Table A.1
    "dsmc": {
        "latent": (3, 32),
        "hidden": (32, 128),
        "learning_rate": (1e-4, 5e-3, "log"),
        "cluster_learning_rate": (5e-5, 1e-3, "log"),
        "epochs": (50, 400),
        "cluster_epochs": (30, 60),
        "alpha": (0.7, 2.0),
        "beta": (0.01, 5.0),
        "dropout": (0.1, 0.3),
    },
    "cnn": {
        "window": (5, 30),
        "reach": (0.1, 1.0, "log"),
        "channels": (8, 64, "log"),
        "hidden": (16, 128, "log"),
        "dropout": (0.02, 0.3),
        "learning_rate": (3e-4, 1e-2, "log"),
    },
    "path": {"stretch": (0.0, 1.0)},
    "gpr": {**_TRENDS, "inducing": (40, 400, "log"), "length_scale": (0.5, 10.0, "log")},
    "gbdt": {
        **_TRENDS,
        "trees": (50, 400, "log"),
        "learning_rate": (0.02, 0.2, "log"),
        "depth": (2, 7),
        "leaf": (5, 80, "log"),
        "feature_share": (0.1, 1.0),
    },
    "auto": {
        "candidates": ["hsmm,nhhsmm", "gpr,gbdt", "hsmm,nhhsmm,gpr,gbdt", "hsmm,dtw-pf,cnn,gpr"],
        "blend": [True, False],
    },
}


def distributions(
    search: Space | None, usual: Space, fixed: Mapping[str, Any], make: Callable[..., Settings]
) -> dict[str, BaseDistribution]:
    """`search`, or else what `fixed` leaves of the usual space. `make` validates settings."""
    if search is None:
        search = {name: values for name, values in usual.items() if name not in fixed}
    if not search:
        raise InputError("search: no setting is left to vary; name one with --search")
    space = {}
    for name, values in search.items():
        if name in fixed:
            raise InputError(f"search: {name} is both set and searched; do one or the other")
        with within("search"):
            space[name] = _distribution(name, values, lambda **one: make(**fixed, **one))
    return space


def _distribution(name: str, values: Any, make: Callable[..., Settings]) -> BaseDistribution:
    def checked(value: Any) -> Any:
        return getattr(make(**{name: value}), name)

    if isinstance(values, list) and values:
        for value in values:
            checked(value)
            if not isinstance(value, bool | int | float | str | None):
                raise InputError(f"{name}: a choice must be a number or text, got {value!r}")
        return CategoricalDistribution(list(dict.fromkeys(values)))
    if not isinstance(values, tuple) or len(values) < 2 or values[2:] not in ((), ("log",)):
        raise InputError(f"{name}: give low and high, perhaps with 'log', or a list of choices")
    low, high, log = checked(values[0]), checked(values[1]), len(values) == 3
    if not all(type(end) in (int, float) for end in (low, high)):
        raise InputError(f"{name}: takes no range; list its choices")
    if low >= high or (log and low <= 0):
        raise InputError(f"{name}: needs {'0 < ' * log}low < high, got {low} and {high}")
    kind = IntDistribution if isinstance(low, int) else FloatDistribution
    return kind(low, high, log=log)
