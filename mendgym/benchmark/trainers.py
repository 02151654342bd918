"""The trainers that the benchmark knows by name. `benchmarks/suite.py` searches their settings."""

from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

from mendgym.agents.components.network import ComponentPolicy
from mendgym.agents.components.rows_reader import RowsReader
from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO
from mendgym.agents.ppo.soap import Soap
from mendgym.benchmark.factory import Factory
from mendgym.envs.faces import MaskableBatch
from mendgym.threads import one_thread

SETTINGS: dict[str, dict[str, Any]] = {
    "components": {
        "n_envs": 128, "minibatches": 8, "n_epochs": 4, "width": 48,
        "learning_rate": 6e-3, "ent_coef": 0.01, "gae_lambda": 0.6, "gamma": 1.0,
    },
    "maskable-ppo": {
        "n_envs": 128, "minibatches": 4, "n_epochs": 8, "width": 128,
        "learning_rate": 2e-3, "ent_coef": 0.0, "gae_lambda": 0.8, "gamma": 0.99,
    },
    "recurrent-ppo": {
        "n_envs": 128, "minibatches": 4, "n_epochs": 4, "width": 128,
        "learning_rate": 2e-3, "ent_coef": 0.003, "gae_lambda": 0.6, "gamma": 0.95,
    },
}  # fmt: skip
_ROLLOUT_STEPS, _USUAL_BUDGET = 32, 1_000_000
_LOOKED_AT, _IDLE_SHARE = 200, 0.9  # the steps that give the scales, and how often a head holds


def components(make_env: Factory, budget: int, seed: int, **changes: Any) -> MaskableRecurrentPPO:
    """mendgym's masked recurrent PPO, with one network for all components and a value for each."""
    # With many steps to spend, fresh episodes teach more than further passes.
    passes = max(1, SETTINGS["components"]["n_epochs"] // max(1, budget // _USUAL_BUDGET))
    settings = SETTINGS["components"] | {"n_epochs": passes} | changes
    reader = _fitted_reader(make_env, budget, seed)
    layers = {"reads": reader, "width": settings["width"], "dropout": 0, "optimizer_class": Soap}
    env, options = _options(make_env, budget - make_env.steps, settings)
    model = MaskableRecurrentPPO(ComponentPolicy, env, policy_kwargs=layers, seed=seed, **options)
    return _learned(model, budget - make_env.steps)


def maskable_ppo(make_env: Factory, budget: int, seed: int, **changes: Any) -> MaskablePPO:
    """sb3-contrib's `MaskablePPO`, which has masks and no memory."""
    settings = SETTINGS["maskable-ppo"] | changes
    layers = {"net_arch": [settings["width"]] * 2}
    return _stock(MaskablePPO, "Policy", layers, make_env, budget, seed, settings)


def recurrent_ppo(make_env: Factory, budget: int, seed: int, **changes: Any) -> RecurrentPPO:
    """sb3-contrib's `RecurrentPPO`, which has memory and no masks. An illegal job is not done."""
    settings = SETTINGS["recurrent-ppo"] | changes
    layers = {"net_arch": [settings["width"]], "lstm_hidden_size": settings["width"]}
    return _stock(RecurrentPPO, "LstmPolicy", layers, make_env, budget, seed, settings)


def _stock(
    algorithm: Any,
    policy: str,
    layers: dict,
    make_env: Factory,
    budget: int,
    seed: int,
    given: dict,
) -> Any:
    env, options = _options(make_env, budget, given)
    policy = ("Mlp" if env.observation_space.shape else "MultiInput") + policy
    env = VecNormalize(env, gamma=options["gamma"])
    return _learned(algorithm(policy, env, policy_kwargs=layers, seed=seed, **options), budget)


def _options(make_env: Factory, budget: int, given: dict) -> tuple[Any, dict[str, Any]]:
    """The environments, and the arguments that the three algorithms share."""
    n_envs, rate = max(1, min(given["n_envs"], budget // _ROLLOUT_STEPS)), given["learning_rate"]
    return make_env.sb3(n_envs), {
        "learning_rate": lambda left: rate * left,
        "n_steps": _ROLLOUT_STEPS,
        "batch_size": max(2, n_envs * _ROLLOUT_STEPS // given["minibatches"]),
        "gamma": min(given["gamma"], make_env.discount),
        "device": "cpu",
        **{name: given[name] for name in ("n_epochs", "ent_coef", "gae_lambda")},
    }


def _learned(model: Any, budget: int) -> Any:
    rollout = model.n_envs * model.n_steps
    with one_thread():
        return model.learn(budget // rollout * rollout)


def _fitted_reader(make_env: Factory, budget: int, seed: int) -> type[RowsReader]:
    """Spend a little of the budget on random play, to learn the scales of inputs and returns."""
    env, steps = make_env.sb3(16), max(2, min(_LOOKED_AT, budget // 160))
    space, generator = MaskableBatch(env.action_space, 16), np.random.default_rng(seed)
    space.seed(seed)
    seen, rewards = [env.reset()], []
    for _ in range(steps):
        actions = space.sample(env.action_masks())
        seen.append(env.step(actions * (generator.random(actions.shape) > _IDLE_SHARE))[0])
        rewards.append(env.component_rewards())
    stretches = [own.sum(axis=0) for own in np.array_split(rewards, max(1, steps // 5))]
    return RowsReader.fitted_to(env.action_space.nvec, seen, np.concatenate(stretches))
