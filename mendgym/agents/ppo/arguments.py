"""Check the arguments of `MaskableRecurrentPPO`, and say what to do about those it cannot take."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from mendgym.errors import InputError

_DISCRETE = (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number."""
    if not isinstance(value, Real) or not math.isfinite(value) or value % 1:
        raise InputError(f"{name}: must be a whole number, got {value!r}")
    if value < least:
        raise InputError(f"{name}: must be at least {least}, got {value}")
    return int(value)  # type: ignore[call-overload]


def number(name: str, value: Any, most: float = math.inf, least: float = 0) -> float:
    """A plain float. Infinity passes only as a limit that does not bind."""
    if not isinstance(value, Real) or not least <= float(value) <= most:
        bounds = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
        raise InputError(f"{name}: must be a number{bounds * (least > -math.inf)}, got {value!r}")
    if math.isinf(value) and name not in ("max_grad_norm", "target_kl", "clip_range"):
        raise InputError(f"{name}: must be finite, got {value}")
    return float(value)


def schedule(name: str, value: Any) -> float | Callable[[float], float]:
    """A number, or a function of the share of training that remains."""
    return value if callable(value) else number(name, value)


def value_at(name: str, given: Any, remaining: float) -> float:
    """A schedule's value, when this share of training remains."""
    return number(name, float(np.asarray(given(remaining))) if callable(given) else given)


def refuse_unusable(use_sde: bool, buffer_class: Any, buffer_kwargs: Any) -> None:
    """Refuse the arguments of SB3's PPO that have no meaning here."""
    if use_sde:
        raise InputError(
            "use_sde: explores continuous actions, and masks need discrete ones. Leave it out, "
            "and raise ent_coef to explore more."
        )
    for name, value in (("class", buffer_class), ("kwargs", buffer_kwargs)):
        if value:
            raise InputError(
                f"rollout_buffer_{name}: a rollout is kept as sequences in model.rollout, not in "
                f"a buffer of SB3. Leave it out; to change rewards, use a wrapper or a callback."
            )


def usable_env(env: Any) -> Any:
    """The environment, unless it is a kind of vector environment that SB3 cannot step."""
    if isinstance(env, VectorEnv):
        raise InputError(
            "env: is a vector environment of Gymnasium, which SB3 cannot step. Use make_vec_env "
            "from mendgym.envs.sb3 or from stable_baselines3.common.env_util."
        )
    return env


def check_spaces(observation_space: spaces.Space, action_space: spaces.Space) -> None:
    """Refuse spaces that no network here can read or choose from."""
    if not isinstance(action_space, _DISCRETE):
        raise InputError(
            f"the action space must be Discrete, MultiDiscrete or MultiBinary, got {action_space}. "
            f"Make the actions discrete with a wrapper, or use RecurrentPPO for continuous ones."
        )
    is_dict = isinstance(observation_space, spaces.Dict)
    for part in observation_space.values() if is_dict else [observation_space]:  # type: ignore[attr-defined]
        if not isinstance(part, (spaces.Box, *_DISCRETE)):
            raise InputError(
                f"the observation space must be Box, Discrete, MultiDiscrete, MultiBinary or a "
                f"Dict of them, got {part}. Wrap the environment in FlattenObservation."
            )
