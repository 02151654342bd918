"""From a policy's name or class, and `policy_kwargs`, to a network with its optimiser."""

import copy
import inspect
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy

from mendgym.agents.ppo.flat_policies import LstmPolicy, PaperPolicy
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.agents.ppo.policy import RecurrentPolicy
from mendgym.agents.ppo.stock_policies import STOCK_NAMES, STOCK_NETWORKS, StockNetwork, running
from mendgym.errors import InputError, suggestion

POLICIES: dict[str, Any] = {
    policy.__name__: policy for policy in (LstmPolicy, PaperPolicy, FleetPolicy)
} | STOCK_NETWORKS

_OPTIMISER = ("optimizer_class", "optimizer_kwargs")
_ACTING = ("forward", "_predict", "evaluate_actions", "get_distribution", "predict_values")
# These shape the noise on continuous actions, so in SB3 too they do nothing for discrete ones.
_CONTINUOUS = ("log_std_init", "full_std", "use_expln")


def network_class(policy: Any) -> type[RecurrentPolicy]:
    """The network for a name, for a class of ours, or for a policy class of SB3 or sb3-contrib."""
    if isinstance(policy, str):
        if policy not in POLICIES:
            raise InputError(f"policy: {policy!r} is unknown. {suggestion(policy, POLICIES)}")
        return POLICIES[policy]
    if isinstance(policy, type) and issubclass(policy, RecurrentPolicy):
        return policy
    stock = (ActorCriticPolicy, MaskableActorCriticPolicy)
    if not (isinstance(policy, type) and issubclass(policy, stock)):
        raise InputError(f"policy: expected a name or an actor-critic class, got {policy!r}")
    if policy in STOCK_NAMES:
        return POLICIES[STOCK_NAMES[policy]]
    base = next(parent for parent in policy.__mro__ if parent in STOCK_NAMES)
    for name in (*_ACTING, "_get_action_dist_from_latent", "_process_sequence"):
        if getattr(policy, name, None) is not getattr(base, name, None):
            raise InputError(
                f"policy: {policy.__name__} has its own {name}, which would never be called. Move "
                f"that into a features extractor or the mlp_extractor, or subclass LstmPolicy."
            )
    return running(policy)


def keywords_of(network: type) -> list[str]:
    """The `policy_kwargs` that a network takes, apart from the optimiser's."""
    names = ["dropout"] if issubclass(network, StockNetwork) else []
    for parent in getattr(network, "stock_class", network).__mro__:
        if parent is RecurrentPolicy or "__init__" not in vars(parent):
            continue
        parameters = list(inspect.signature(vars(parent)["__init__"]).parameters.values())[1:]
        names += [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        if all(p.kind != p.VAR_KEYWORD for p in parameters):
            break
    given = ("observation_space", "action_space", "lr_schedule", *_OPTIMISER)
    return [name for name in dict.fromkeys(names) if name not in given]


def build(
    network: Any, observations: spaces.Space, actions: spaces.Space, given: dict[str, Any]
) -> RecurrentPolicy:
    """The network, with new weights."""
    # Copied, since SB3 writes into the dictionaries that it is given.
    keywords = {
        name: copy.copy(value) if isinstance(value, dict) else value
        for name, value in given.items()
        if name not in (*_OPTIMISER, *_CONTINUOUS)
    }
    for name in ("use_sde", "squash_output"):
        if keywords.pop(name, False):
            raise InputError(f"policy_kwargs: {name} is for continuous actions; leave it out")
    is_dict = isinstance(observations, spaces.Dict)
    if network is LstmPolicy and keywords.keys() - set(keywords_of(LstmPolicy)):
        network = POLICIES["MultiInputLstmPolicy" if is_dict else "MlpLstmPolicy"]
        sizes = {"lstm_hidden_size": keywords.pop("memory_size", 64), "dropout": 0.1}
        keywords = sizes | {"net_arch": [keywords.pop("width", 64)]} | keywords
    known = keywords_of(network)
    is_checked = network in POLICIES.values() or issubclass(network, StockNetwork)
    for name in (name for name in keywords if is_checked and name not in known):
        advice = suggestion(name, (*known, *_OPTIMISER))
        if name in keywords_of(POLICIES["MlpLstmPolicy"]):
            advice = f"Use MlpLstmPolicy, or choose from: {', '.join(known)}."
        raise InputError(f"policy_kwargs: {network.__name__} takes no {name}. {advice}")
    if network in STOCK_NETWORKS.values() and "features_extractor_class" not in keywords:
        name, memory = network.__name__, "Lstm" * ("Lstm" in network.__name__)
        if is_dict != name.startswith("MultiInput"):
            right = f"{'MultiInput' if is_dict else 'Mlp'}{memory}Policy"
            raise InputError(f"policy: {name} cannot read these observations; use {right}")
    return network(observations, actions, **keywords)


def optimiser(policy: RecurrentPolicy, rate: float, given: dict[str, Any]) -> torch.optim.Optimizer:
    """Adam as SB3 sets it up, or what `policy_kwargs` ask for."""
    kind, keywords = given.get("optimizer_class", torch.optim.Adam), given.get("optimizer_kwargs")
    if keywords is None:
        keywords = {"eps": 1e-5, "fused": True} if kind is torch.optim.Adam else {}
    policy.optimizer_class, policy.optimizer_kwargs = kind, keywords
    return kind(policy.parameters(), lr=rate, **keywords)
