"""Save and load a model, its weights and its optimiser, with no pickle."""

import inspect
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from mendgym import storage
from mendgym.agents.ppo import archive, encoding
from mendgym.agents.ppo.building import POLICIES, keywords_of
from mendgym.agents.ppo.encoding import Arrays, under
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.agents.ppo.stock_policies import StockNetwork
from mendgym.envs.catalogue import pack, unpack
from mendgym.errors import InputError, suggestion, warn

FORMAT_VERSION = 2

_PLAIN = (
    *("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "ent_coef", "vf_coef"),
    *("max_grad_norm", "seed", "normalize_advantage", "target_kl", "verbose"),
)
_STATE = (
    *("num_timesteps", "_n_updates", "_current_progress_remaining", "n_envs"),
    *("trained_with_masks", "trained_normalised"),
)
_SPACES = ("observation_space", "action_space")
# SB3 saves these two arguments under other names.
_SYNONYMS = {"lr_schedule": "learning_rate", "policy_class": "policy"}


def weights_of(network: nn.Module) -> Arrays:
    """The network's weights, under names that start with `weights.`."""
    return {f"weights.{k}": v.cpu().numpy().copy() for k, v in network.state_dict().items()}


def weights_to_save(network: nn.Module) -> Arrays:
    """`weights_of`, unless training has ruined them."""
    if not all(weight.isfinite().all() for weight in network.parameters()):
        raise InputError(
            "the network's weights are not finite (NaN), so nothing was saved. Training has "
            "diverged; lower the learning rate."
        )
    return weights_of(network)


def set_weights(network: nn.Module, arrays: Mapping[str, np.ndarray]) -> None:
    """The inverse of `weights_of`."""
    network.load_state_dict(_tensors(arrays))


def moments_of(optimizer: torch.optim.Optimizer) -> Arrays:
    """The optimiser's running state, under names that start with `optimizer.`."""
    return {
        f"optimizer.{number}.{name}": torch.as_tensor(value).cpu().numpy().copy()
        for number, moments in optimizer.state_dict()["state"].items()
        for name, value in moments.items()
        if value is not None
    }


def set_moments(optimizer: torch.optim.Optimizer, arrays: Mapping[str, np.ndarray]) -> None:
    """The inverse of `moments_of`."""
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, value in under("optimizer", arrays).items():
        number, name = key.split(".")
        state.setdefault(int(number), {})[name] = torch.tensor(value)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})


def save(
    model: Any, place: archive.Place, exclude: Iterable[str] = (), include: Iterable[str] = ()
) -> None:
    """Save a `MaskableRecurrentPPO`."""
    policy, left_out = model.policy, set(exclude) - set(include)
    arrays = weights_to_save(policy)
    if "policy.optimizer" not in left_out:
        arrays |= moments_of(policy.optimizer)
    log = model.tensorboard_log
    plain = {name: getattr(model, name) for name in _PLAIN} | {
        "stats_window_size": model._stats_window_size,
        "tensorboard_log": None if log is None else os.fspath(log),
    }
    arguments = encoding.describe_value(plain)
    schedules = {name: getattr(model, name) for name in ("clip_range", "clip_range_vf")}
    for name, schedule in (schedules | {"learning_rate": model.lr_schedule}).items():
        arguments[name] = encoding.describe_schedule(schedule, name, arrays)
    arguments = {name: value for name, value in arguments.items() if name not in left_out}
    arguments |= encoding.describe_value(_policy_arguments(model))
    state = {name: getattr(model, name) for name in _STATE if name not in left_out}
    settings = {"arguments": arguments, "counters": encoding.describe_value(state)}
    for name in _SPACES:
        settings[name] = encoding.describe_space(getattr(model, name), name, arrays)
    for name in include:
        if name not in (*arguments, *state, *_SPACES, *_SYNONYMS, "policy.optimizer"):
            raise InputError(f"include: {name!r} would have to be pickled; save it separately")
    if isinstance(policy, FleetPolicy):
        settings["scenario"], scenario_arrays = pack(policy.scenarios[0])
        arrays |= scenario_arrays
    archive.write(place, FORMAT_VERSION, settings, arrays)


def load(algorithm: Any, place: archive.Place, device: Any, changes: dict[str, Any]) -> Any:
    """Open a `MaskableRecurrentPPO`, without an environment."""
    saved = archive.read(place, FORMAT_VERSION)
    settings, arrays, changes = saved.settings, saved.arrays, _checked(algorithm, changes)
    with storage.reading(str(place)):
        stored = dict(settings["arguments"])
        if saved.version == 1:
            _migrate(stored, changes, place)
        own_keywords = changes.pop("policy_kwargs", None) or {}
        stored["policy_kwargs"] = _without(stored["policy_kwargs"], own_keywords)
        try:
            arguments = encoding.rebuild_value(_without(stored, changes), "", arrays)
        except encoding.Missing as missing:
            raise InputError(
                f"{place}: has {missing}. Import it first, or pass it to load as policy= or in "
                f"policy_kwargs=."
            ) from None
        arguments["policy_kwargs"] |= own_keywords
        both = [encoding.rebuild_space(settings[name], name, arrays) for name in _SPACES]
        state = {name: value for name, value in settings["counters"].items() if name in _STATE}
        scenario = unpack(settings["scenario"], arrays) if "scenario" in settings else None
    state |= dict(zip(_SPACES, both, strict=True))
    state |= {name: changes.pop(name) for name in (*_STATE, *_SPACES) if name in changes}
    model = algorithm(env=None, device=device, _init_setup_model=False, **arguments | changes)
    vars(model).update(state)
    model._setup_model()
    set_parameters(model, arrays, str(place), with_optimiser="optimizer_class" not in own_keywords)
    if scenario is not None:
        model.policy.scenarios = [scenario]
    return model


def set_parameters(
    model: Any, arrays: Arrays, source: str, exact_match: bool = True, with_optimiser: bool = True
) -> None:
    """Give a model saved weights. The optimiser's state comes too, if all of them fit."""
    weights = _tensors(arrays)
    all_fit = check_fit(model.policy, weights, source, exact_match)
    model.policy.load_state_dict(weights, strict=exact_match)
    if all_fit and with_optimiser:
        with storage.reading(source):
            set_moments(model.policy.optimizer, arrays)


def check_fit(network: nn.Module, weights: Mapping[str, Any], source: str, exact: bool) -> bool:
    """Refuse the weights of another network before any is taken. Returns whether all are there."""
    own = network.state_dict()
    wrong = [name for name in own if name in weights and own[name].shape != weights[name].shape]
    unmatched = sorted(own.keys() ^ weights.keys())
    if wrong or (unmatched and (exact or own.keys().isdisjoint(weights))):
        raise InputError(
            f"{source}: the weights are those of another network ({(wrong or unmatched)[0]} "
            f"differs). Use the policy, policy_kwargs and spaces that they were trained with."
        )
    return not unmatched


def _policy_arguments(model: Any) -> dict[str, Any]:
    network, keywords = model.policy_class, model.policy_kwargs
    if not isinstance(model.policy, StockNetwork):  # with its defaults, which may change one day
        known = keywords_of(network)
        keywords = {k: v for k, v in model.policy.settings.items() if k in known} | keywords
    is_named = POLICIES.get(network.__name__) is network
    policy = network.__name__ if is_named else getattr(network, "stock_class", network)
    return {"policy": policy, "policy_kwargs": keywords}


def _checked(algorithm: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes under the constructor's names."""
    constructors = (kind.__init__ for kind in algorithm.__mro__ if "predict" in dir(kind))
    known = {name for init in constructors for name in inspect.signature(init).parameters}
    known = {*known, *_STATE, *_SPACES} - {"self", "env", "device", "_init_setup_model"}
    # The last observation and the like: SB3 lets users replace them, and here they are not saved.
    given = {k: v for k, v in changes.items() if k in known or not k.startswith("_last_")}
    for old, new in _SYNONYMS.items():
        if old in given:
            given.setdefault(new, given.pop(old))
    for name in given.keys() - known:
        raise InputError(f"load: takes no argument {name}. {suggestion(name, sorted(known))}")
    return given


def _migrate(arguments: dict[str, Any], changes: dict[str, Any], place: archive.Place) -> None:
    """Version 1 kept only a custom policy's bare name, and only a schedule's last value."""
    if arguments["policy"] not in POLICIES and "policy" not in changes:
        raise InputError(
            f"{place}: has the custom policy {arguments['policy']}; pass it as policy="
        )
    for name in ("learning_rate", "clip_range"):
        if arguments[name] <= 0 and name not in changes:
            arguments[name] = 0.0
            warn(f"{place}: its {name} schedule had ended at 0. To train on, pass {name}=.")


def _without(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}


def _tensors(arrays: Mapping[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in under("weights", arrays).items()}
