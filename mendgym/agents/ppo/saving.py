"""Models, optimisers and spaces as JSON and arrays, where SB3 would pickle."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.utils import FloatSchedule
from torch import nn

from mendgym import storage
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.envs.catalogue import pack, unpack
from mendgym.errors import InputError

FORMAT_VERSION = 1
Arrays = dict[str, np.ndarray]

_NUMBERS = (
    *("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda"),
    *("ent_coef", "vf_coef", "max_grad_norm", "seed"),
)


def weights_of(network: nn.Module) -> Arrays:
    """The network's weights, under names that start with `weights.`."""
    return {f"weights.{k}": v.cpu().numpy().copy() for k, v in network.state_dict().items()}


def set_weights(network: nn.Module, arrays: Mapping[str, np.ndarray]) -> None:
    """The inverse of `weights_of`."""
    network.load_state_dict({k: torch.tensor(v) for k, v in under("weights", arrays).items()})


def moments_of(optimizer: torch.optim.Optimizer) -> Arrays:
    """The optimiser's running state, under names that start with `optimizer.`."""
    return {
        f"optimizer.{number}.{name}": value.cpu().numpy().copy()
        for number, moments in optimizer.state_dict()["state"].items()
        for name, value in moments.items()
    }


def set_moments(optimizer: torch.optim.Optimizer, arrays: Mapping[str, np.ndarray]) -> None:
    """The inverse of `moments_of`."""
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, value in under("optimizer", arrays).items():
        number, name = key.split(".")
        state.setdefault(int(number), {})[name] = torch.tensor(value)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The arrays named `prefix.NAME`, by NAME."""
    return {k[len(prefix) + 1 :]: v for k, v in arrays.items() if k.startswith(f"{prefix}.")}


def save(model: Any, path: str | Path) -> None:
    """Save a `MaskableRecurrentPPO`."""
    arrays = weights_of(model.policy) | moments_of(model.policy.optimizer)
    remaining = model._current_progress_remaining
    arguments = {name: getattr(model, name) for name in _NUMBERS} | {
        "policy": type(model.policy).__name__,
        "policy_kwargs": model.policy.settings,
        "learning_rate": model.lr_schedule(remaining),
        "clip_range": FloatSchedule(model.clip_range)(remaining),
    }
    settings = {
        "arguments": arguments,
        "counters": {"num_timesteps": model.num_timesteps, "_n_updates": model._n_updates},
        "observation_space": _describe(model.observation_space, "observation_space", arrays),
        "action_space": _describe(model.action_space, "action_space", arrays),
    }
    if isinstance(model.policy, FleetPolicy):
        settings["scenario"], scenario_arrays = pack(model.policy.scenarios[0])
        arrays |= scenario_arrays
    storage.save(path, "ppo", FORMAT_VERSION, settings, arrays)


def load(algorithm: Any, path: str | Path, env: Any, device: Any, changes: dict[str, Any]) -> Any:
    """Open a `MaskableRecurrentPPO`."""
    saved = storage.load(path, "ppo", FORMAT_VERSION)
    with storage.reading(path):
        settings, arrays = saved.settings, saved.arrays
        arguments = settings["arguments"] | changes
        if (
            isinstance(arguments["policy"], str)
            and arguments["policy"] not in algorithm.policy_aliases
        ):
            raise InputError(
                f"{path}: has the custom policy {arguments['policy']}; pass it as policy="
            )
        model = algorithm(env=None, device=device, _init_setup_model=False, **arguments)
        model.observation_space = _rebuild(
            settings["observation_space"], "observation_space", arrays
        )
        model.action_space = _rebuild(settings["action_space"], "action_space", arrays)
        model._setup_model()
        set_weights(model.policy, arrays)
        set_moments(model.policy.optimizer, arrays)
        model.num_timesteps = settings["counters"]["num_timesteps"]
        model._n_updates = settings["counters"]["_n_updates"]
        if "scenario" in settings:
            model.policy.scenarios = [unpack(settings["scenario"], arrays)]
    if env is not None:
        model.set_env(env)
    return model


def _describe(space: spaces.Space, name: str, arrays: Arrays) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _describe(part, f"{name}.{key}", arrays) for key, part in space.items()}
    fields = {
        "Box": ("low", "high"),
        "Discrete": ("n", "start"),
        "MultiDiscrete": ("nvec", "start"),
    }
    kind = type(space).__name__
    for field in fields.get(kind, ("n",)):
        arrays[f"{name}.{field}"] = np.asarray(getattr(space, field))
    return kind


def _rebuild(description: Any, name: str, arrays: Arrays) -> spaces.Space:
    if isinstance(description, dict):
        return spaces.Dict(
            [(k, _rebuild(v, f"{name}.{k}", arrays)) for k, v in description.items()]
        )
    fields: dict[str, Any] = under(name, arrays)
    if description == "Box":
        return spaces.Box(fields["low"], fields["high"], dtype=fields["low"].dtype)
    if description == "Discrete":
        return spaces.Discrete(int(fields["n"]), start=int(fields["start"]))
    if description == "MultiDiscrete":
        return spaces.MultiDiscrete(fields["nvec"], start=fields["start"])
    return spaces.MultiBinary(fields["n"].tolist())
