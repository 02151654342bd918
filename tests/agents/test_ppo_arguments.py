"""What a user of PPO, RecurrentPPO or MaskablePPO passes either works or is refused by name."""

import inspect

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from sb3_contrib.common.maskable.evaluation import evaluate_policy as stock_evaluate_policy
from sb3_contrib.ppo_recurrent import MlpLstmPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from mendgym import InputError
from mendgym.agents import MaskableRecurrentEvalCallback, MaskableRecurrentPPO, evaluate_policy
from tests.agents.toys import Noise, Relay, tiny, weights

STOCK = (PPO, RecurrentPPO, MaskablePPO)
SMALL = {"lstm_hidden_size": 4, "net_arch": [4]}


def named(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


def optional(*functions):
    found = {name: value for function in functions for name, value in named(function).items()}
    return {name: value for name, value in found.items() if value is not inspect.Parameter.empty}


# Another value than the default, for every argument. A new argument of SB3 fails the tests below.
CHANGES_LEARNING = {
    "learning_rate": lambda remaining: 0.01,
    "n_steps": 8,
    "batch_size": 4,
    "n_epochs": 3,
    "gamma": 0.5,
    "gae_lambda": 0.5,
    "clip_range": 1e-6,
    "clip_range_vf": 1e-6,
    "normalize_advantage": False,
    "ent_coef": 0.5,
    "vf_coef": 0.1,
    "max_grad_norm": 1e-4,
    "target_kl": 1e-12,
    "policy_kwargs": {"optimizer_class": torch.optim.SGD},
    "seed": 2,
}
KEPT = {"stats_window_size": 3, "tensorboard_log": "logs", "verbose": 2, "sde_sample_freq": 4}
REFUSED = {
    "use_sde": True,
    "rollout_buffer_class": RolloutBuffer,
    "rollout_buffer_kwargs": {"size": 1},
}
CHANGES_THE_NETWORK = {
    "net_arch": {"pi": [3], "vf": [5]},
    "activation_fn": nn.ReLU,
    "ortho_init": False,
    "optimizer_class": torch.optim.RMSprop,
    "optimizer_kwargs": {"weight_decay": 0.5},
    "lstm_hidden_size": 3,
    "n_lstm_layers": 2,
    "enable_critic_lstm": False,
    "lstm_kwargs": {"bias": False},
}


@pytest.mark.parametrize("stock", STOCK)
def test_every_argument_of_the_stock_algorithms_is_named_here(stock):
    for method in ("__init__", "learn", "predict", "save", "load", "set_parameters", "set_env"):
        ours = named(getattr(MaskableRecurrentPPO, method))
        assert named(getattr(stock, method)).keys() <= ours.keys(), method
    tried = {*CHANGES_LEARNING, *KEPT, *REFUSED, "device", "_init_setup_model"}
    assert optional(stock.__init__).keys() <= tried
    assert stock.policy_aliases.keys() <= MaskableRecurrentPPO.policy_aliases.keys()
    model = MaskableRecurrentPPO("MlpPolicy", Noise(), **optional(stock.__init__))
    assert model.n_steps == optional(stock.__init__)["n_steps"]


def test_each_argument_takes_effect_or_is_refused_by_name():
    plain = weights(tiny(Noise()).learn(12))
    for name, value in CHANGES_LEARNING.items():
        assert not torch.equal(weights(tiny(Noise(), **{name: value}).learn(12)), plain), name
    model = tiny(Noise(), **KEPT)
    assert {name: getattr(model, name, model._stats_window_size) for name in KEPT} == KEPT
    wrong = {"gamma": 1.5, "ent_coef": lambda _: 0, "learning_rate": np.nan, "n_steps": 2.5}
    for name, value in (REFUSED | wrong).items():
        with pytest.raises(InputError, match=name):
            tiny(Noise(), **{name: value})


def test_every_argument_of_the_stock_evaluation_is_taken():
    assert named(stock_evaluate_policy).keys() <= named(evaluate_policy).keys()
    for name in optional(EvalCallback.__init__, MaskableEvalCallback.__init__):
        is_callback = name.startswith("callback")
        value = EvalCallback(Noise()) if is_callback else "somewhere" if "path" in name else 7
        callback = MaskableRecurrentEvalCallback(Noise(), **{name: value})
        kept = getattr(callback, "callback" if name == "callback_after_eval" else name)
        assert kept == value or kept.startswith(value), name


def test_each_keyword_of_the_stock_policies_takes_effect_or_is_refused_by_name():
    def learned(**keywords):
        return weights(tiny(Noise(), "MlpLstmPolicy", policy_kwargs=SMALL | keywords).learn(12))

    class Scaled(FlattenExtractor):
        def __init__(self, space, factor=2):
            super().__init__(space)
            self.factor = nn.Parameter(torch.tensor(float(factor)))

        def forward(self, observations):
            return self.factor * observations

    plain, scaled = learned(), {"features_extractor_class": Scaled}
    for name, value in CHANGES_THE_NETWORK.items():
        assert not torch.equal(learned(**{name: value}), plain), name
    assert 0 < abs(learned(**scaled, features_extractor_kwargs={"factor": 9})[0] - 9) < 0.1
    assert len(learned(**scaled, share_features_extractor=False)) == len(plain) + 2
    assert len(learned(shared_lstm=True, enable_critic_lstm=False)) < len(plain)
    for name in ("use_sde", "squash_output", "net_arc"):
        with pytest.raises(InputError, match=name):
            learned(**{name: True})
    for stock in STOCK:
        for name, policy in stock.policy_aliases.items():
            if name.startswith("Mlp"):
                tiny(Noise(), name, policy_kwargs=optional(policy.__init__))
    with pytest.raises(InputError, match=r"PaperPolicy takes no net_arch.*MlpLstmPolicy"):
        tiny(Noise(), "PaperPolicy", policy_kwargs={"net_arch": [4]})
    assert tiny(Noise(), policy_kwargs={"net_arch": [6]}).policy.action_net.in_features == 6


@pytest.mark.parametrize(
    ("stock", "name", "keywords"),
    [
        (MaskablePPO, "MlpPolicy", {}),
        (RecurrentPPO, "MlpLstmPolicy", SMALL | {"n_lstm_layers": 2}),
        (RecurrentPPO, "MlpLstmPolicy", SMALL | {"enable_critic_lstm": False}),
    ],
)
def test_with_a_stock_models_weights_it_acts_as_that_model(stock, name, keywords):
    env = Noise(action_space=spaces.MultiDiscrete([4, 2, 3]))
    theirs = stock(name, env, policy_kwargs=keywords | {"ortho_init": False}, seed=0)
    for parameter in theirs.policy.parameters():
        nn.init.normal_(parameter, std=float(parameter.ndim > 1))
    ours = tiny(env, name, policy_kwargs=keywords)
    ours.set_parameters(theirs.get_parameters())
    generator, states, seen = np.random.default_rng(0), [None, None], set()
    for _ in range(8):
        batch, starts = generator.normal(size=(5, 2)).astype("f"), generator.random(5) < 0.2
        expected, states[0] = theirs.predict(batch, states[0], starts, deterministic=True)
        actions, states[1] = ours.predict(batch, states[1], starts, deterministic=True)
        assert actions.tolist() == expected.tolist()
        seen |= set(map(tuple, actions))
    assert len(seen) > 1


def test_a_stock_policy_class_is_run_unless_it_acts_in_its_own_way():
    class Narrow(MlpLstmPolicy):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords | SMALL)

    class Greedy(Narrow):
        def forward(self): ...

    assert tiny(Noise(), Narrow).learn(12).policy.lstm_actor.hidden_size == 4
    with pytest.raises(InputError, match="Greedy has its own forward"):
        tiny(Noise(), Greedy)


def test_a_dict_with_unequal_masked_heads_is_learned_from_memory():
    keywords = {"lstm_hidden_size": 8, "net_arch": []}
    settings = {"n_steps": 4, "n_epochs": 4, "learning_rate": 0.03, "policy_kwargs": keywords}
    model = tiny(make_vec_env(Relay, 8, seed=0), "MultiInputLstmPolicy", **settings).learn(640)
    assert evaluate_policy(model, make_vec_env(Relay, 10, seed=50), 40)["return"].mean() == 1


@pytest.mark.parametrize(
    ("policy", "observations", "actions"),
    [
        ("LstmPolicy", spaces.Discrete(3, start=-4), spaces.MultiBinary([2, 2])),
        ("MlpPolicy", spaces.MultiDiscrete([[2, 3]], start=[[7, 1]]), spaces.Discrete(2, start=3)),
        ("CnnPolicy", spaces.Box(0, 255, (36, 38, 1), np.uint8), spaces.MultiBinary(2)),
        ("PaperPolicy", spaces.MultiBinary(3), spaces.MultiDiscrete([2, 3], np.int16)),
    ],
)
def test_any_discrete_spaces_learn_save_and_predict(policy, observations, actions, tmp_path):
    env = Noise(observations, actions)
    tiny(env, policy, n_steps=3, n_epochs=1).learn(3).save(tmp_path / "model.zip")
    loaded = MaskableRecurrentPPO.load(tmp_path / "model", env)
    assert actions.contains(loaded.predict(env.reset()[0])[0])


def test_what_cannot_be_played_is_refused_with_a_way_out():
    for env, policy, advice in [
        (Noise(action_space=spaces.Box(0, 1)), "MlpPolicy", "use RecurrentPPO"),
        (Noise(spaces.Tuple([spaces.Discrete(2)])), "LstmPolicy", "FlattenObservation"),
        (Relay(), "MlpLstmPolicy", "use MultiInputLstmPolicy"),
        (Noise(), "MlpLSTMPolicy", "Did you mean"),
        (gym.make_vec("CartPole-v1"), "MlpPolicy", "make_vec_env"),
    ]:
        with pytest.raises(InputError, match=advice):
            tiny(env, policy)


@pytest.mark.parametrize(("n_envs", "batch_size"), [(1, 6), (3, 9), (2, None)])
def test_minibatches_have_the_size_asked_for_and_start_from_the_right_memory(n_envs, batch_size):
    keywords = SMALL | {"n_lstm_layers": 2, "dropout": 0.3}
    env = make_vec_env(Noise, n_envs, seed=0)
    settings = {"n_steps": 24, "batch_size": batch_size, "learning_rate": 0.0, "n_epochs": 1}
    model = tiny(env, "MlpLstmPolicy", policy_kwargs=keywords, **settings)
    for parameter in model.policy.parameters():
        nn.init.normal_(parameter)
    updates = []
    model.policy.optimizer.register_step_post_hook(lambda *_: updates.append(1))
    model.learn(24 * n_envs)
    assert len(updates) == (24 * n_envs // batch_size if batch_size else 1)
    batches = list(model.rollout.minibatches(model.policy, len(updates), model.generator))
    assert sum(len(batch.returns) for batch in batches) == 24 * n_envs
    assert max(model._loss(batch, 0.2)[1]["ratio_error"] for batch in batches) < 1e-4


def test_a_callback_sees_sb3s_locals_and_may_change_the_rewards():
    class Flat(BaseCallback):
        def _on_step(self):
            assert self.locals["values"].shape == (1, 1) and self.locals["log_probs"] < 0
            self.locals["rewards"][:] = 3
            return True

    model = tiny(Noise(), gamma=0).learn(12, Flat())
    assert model.rollout.returns == pytest.approx(3)
    with pytest.raises(AttributeError, match=r"model\.rollout\.returns"):
        _ = model.rollout_buffer.returns
