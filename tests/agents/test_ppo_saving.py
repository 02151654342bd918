"""Saving and loading MaskableRecurrentPPO with the habits of SB3, and with no pickle."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from mendgym import InputError, MendgymWarning
from mendgym.agents import MaskableRecurrentPPO, load_agent, train
from tests.agents.toys import Noise, Through, tiny, weights

SAVED = Path(__file__).parents[1] / "saved"
load = MaskableRecurrentPPO.load


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_name_with_and_without_zip_is_one_model():
    first, second, stream = tiny(Noise()), tiny(Noise(), seed=2), io.BytesIO()
    first.save("agent")
    assert Path("agent/ppo.json").is_file()
    with zipfile.ZipFile("agent.zip") as archive:
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".safetensors"}
    second.save("agent.zip")
    second.save("only.v1.zip")
    second.save(stream)
    for place in ("agent", "agent.zip", "only.v1", stream):
        assert torch.equal(weights(load(place)), weights(second))
    first.set_parameters("agent.zip")
    assert torch.equal(weights(first), weights(second))
    tiny(Noise(), seed=3).save("copied.zip")
    Path("copied.zip").replace("agent.zip")
    with pytest.warns(MendgymWarning, match="hold different models"):
        load("agent")


def test_other_archives_are_neither_opened_nor_overwritten():
    PPO("MlpPolicy", Noise()).save("stock")
    before = Path("stock.zip").read_bytes()
    with pytest.raises(InputError, match="pickled"):
        tiny(Noise()).set_parameters("stock")
    with pytest.warns(MendgymWarning, match="it was kept"):
        tiny(Noise()).save("stock")
    assert Path("stock.zip").read_bytes() == before
    Path("torn.zip").write_bytes(before[:100])
    with pytest.raises(InputError, match=r"torn\.zip: is truncated"):
        load("torn")


def test_schedules_survive_and_never_turn_negative():
    schedules = {
        "learning_rate": lambda left: 0.01 * left,
        "clip_range": lambda left: 0.3 if left > 0.3 else 0.1,
        "clip_range_vf": lambda left: np.exp(3 * left),
    }
    model = tiny(Noise(), **schedules).learn(15)  # two rollouts of 12
    assert model.policy.optimizer.param_groups[0]["lr"] == 0
    model.save("model")
    load("model").save("again")
    loaded = load("again", Noise())
    for name, schedule in schedules.items():
        for left in (0, 0.12345, 0.77777, 1):
            assert getattr(loaded, name)(left) == pytest.approx(schedule(left), rel=1e-5)
    assert not torch.equal(weights(loaded.learn(36, reset_num_timesteps=False)), weights(model))


def test_classes_are_found_by_name_and_functions_are_asked_for():
    class Doubling(FlattenExtractor):
        def forward(self, observations):
            return 2 * observations

    keywords = {
        "features_extractor_class": Doubling,
        "activation_fn": nn.ELU,
        "optimizer_class": torch.optim.AdamW,
        "optimizer_kwargs": {"betas": (0.5, np.float64(0.9))},
    }
    tiny(Noise(), "MlpPolicy", policy_kwargs=keywords, max_grad_norm=np.inf).learn(12).save("a")
    loaded = load("a", Noise()).learn(12)
    assert (loaded.policy_kwargs, loaded.max_grad_norm) == (keywords, np.inf)

    leaky = {"activation_fn": lambda: nn.LeakyReLU(0.3)}
    tiny(Noise(), "MlpPolicy", policy_kwargs=leaky).save("b")
    with pytest.raises(InputError, match=r"custom activation_fn.*policy_kwargs="):
        load("b")
    assert load("b", policy_kwargs=leaky).policy.mlp_extractor.policy_net[1].negative_slope == 0.3


def test_load_changes_arguments_and_names_a_wrong_one():
    tiny(Noise(), target_kl=np.float32(0.5), n_epochs=np.int8(3), tensorboard_log=Path("t")).save(
        "m"
    )
    as_the_zoo_does = {
        "learning_rate": 0.0,
        "lr_schedule": lambda _: 1.0,
        "clip_range": lambda _: 0,
    }
    loaded = load("m", custom_objects=as_the_zoo_does, device="auto", gamma=0.25)
    assert (loaded.lr_schedule(1), loaded.gamma, loaded.target_kl) == (0, 0.25, 0.5)
    assert (loaded.n_epochs, loaded.tensorboard_log) == (3, "t")
    for changes, cause in [
        ({"gama": 0.5}, "no argument gama. Did you mean 'gamma'"),
        ({"gamma": "high"}, "gamma: must be a number"),
        ({"policy_kwargs": {"width": 5}}, "another network"),
    ]:
        with pytest.raises(InputError, match=cause):
            load("m", **changes)
    with pytest.raises(InputError, match="call set_env"):
        loaded.learn(1)


def test_exclude_leaves_out_and_include_refuses_what_needs_pickle():
    model = tiny(Noise()).learn(12)
    model.save("light", exclude=["policy.optimizer"])
    assert model.policy.optimizer.state and not load("light").policy.optimizer.state
    with pytest.raises(InputError, match="include: 'env'"):
        model.save("heavy", include=["env"])


def test_the_sample_of_version_2_decides_and_schedules_as_when_it_was_saved():
    model = load(SAVED / "ppo-v2.zip")
    expected = json.loads((SAVED / "ppo-v2.json").read_text())
    actions, _ = model.predict(np.float32(expected["observations"]), deterministic=True)
    assert actions.tolist() == expected["actions"]
    assert model.lr_schedule(0.25) == pytest.approx(0.0025)


@pytest.mark.parametrize("part", ["observations", "rewards"])
def test_an_environments_nan_stops_training_before_it_reaches_the_weights(part):
    model = tiny(Through(tiny(Noise()).env, **{part: lambda values: values * np.float32(np.nan)}))
    before = weights(model)
    with pytest.raises(InputError, match=f"{part}: hold NaN"):
        model.learn(12)
    assert torch.equal(weights(model), before)


@pytest.mark.parametrize("value", [np.nan, -1e12])
def test_a_diverged_network_gives_no_action(value):
    model = tiny(Noise())
    nn.init.constant_(model.policy.logits[0].bias, value)
    with pytest.raises(InputError, match="diverged"):
        model.predict(np.zeros(2, np.float32), action_masks=[0, 1, 0])


def test_nan_never_replaces_a_good_save():
    model = tiny(Noise())
    model.save("model")
    nn.init.constant_(model.policy.critic[0].bias, np.nan)
    with pytest.raises(InputError, match="diverged"):
        model.learn(12)
    with pytest.raises(InputError, match="nothing was saved"):
        model.save("model")
    assert weights(load("model.zip")).isfinite().all()


@pytest.mark.parametrize("algo", ["lstm", "maskable-ppo"])
def test_a_run_that_diverges_stops_and_keeps_its_last_sound_checkpoint(algo):
    with pytest.raises(InputError, match="diverged"):
        train(algo=algo, out="run", steps=900, n_envs=2, learning_rate=1e36, checkpoint_seconds=0)
    assert all(weight.abs().max() < 10 for weight in load_agent("run").network.parameters())
