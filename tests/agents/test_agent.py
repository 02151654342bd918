import json
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mendgym import InputError, MendgymWarning
from mendgym.agents import MaskableRecurrentPPO, load_agent, train
from mendgym.agents.agent import PRETRAINED
from mendgym.agents.ppo.policy import RecurrentPolicy
from mendgym.agents.training.settings import ALGORITHMS, training_settings
from mendgym.cli import main
from mendgym.envs import make_scenario
from mendgym.envs.catalogue import PRESETS
from mendgym.envs.sb3 import make_vec_env
from mendgym.envs.simulator import Simulator
from mendgym.solvers.policy import play
from mendgym.solvers.rules import Grouping

SAVED = Path(__file__).parents[1] / "saved"
TINY = {"steps": 240, "n_envs": 4, "epochs": 1, "width": 8}


@pytest.fixture(scope="module")
def agent():
    return load_agent("pretrained")


def decisions(agent, scenario, episodes=40, days=None):
    """Each day's decision, with the episodes that had a slot."""
    simulator = Simulator(scenario, episodes)
    simulator.seed(0)
    observations, masks = simulator.reset()
    agent.reset(scenario, episodes)
    for _ in range(days or scenario.horizon):
        running = simulator.episodes["done"] == 0
        decision = agent.deliberate(observations, masks)
        assert (decision.probabilities[masks == 0] == 0).all()
        assert decision.probabilities.sum(axis=-1) == pytest.approx(1, abs=1e-5)
        yield decision, agent.belief.capacity > 0
        observations, masks, executed, *_ = simulator.step(decision.actions)
        assert np.array_equal(executed[running], decision.actions[running])


@pytest.mark.parametrize("env_id", PRESETS)
def test_a_small_agent_ships_for_each_environment(env_id):
    agent = load_agent("pretrained", env_id)
    assert agent.env_id == env_id and not agent.outside_range(make_scenario(env_id))
    assert agent.folder.parent == PRETRAINED
    assert sum(path.stat().st_size for path in agent.folder.iterdir()) < 1_000_000


@pytest.mark.parametrize(("n", "episodes"), [(2, 600), (4, 400), (100, 20)])
def test_the_pretrained_agent_beats_grouping_at_any_size(agent, n, episodes):
    scenario = make_scenario(n_components=n)
    rule = Grouping(1.75, 0, 0.35, 0.75, window=0.3 if n < 100 else 0.07)  # as tuned
    own, other = (play(policy, scenario, episodes, 0)["cost"].mean() for policy in (agent, rule))
    assert own < 0.97 * other


def test_the_pretrained_ppdm_agent_survives():
    totals = play(load_agent("pretrained", "PPDM-v0"), make_scenario("PPDM-v0"), 400, 0)
    assert totals["success"].mean() >= 0.99


def test_the_order_of_the_components_does_not_matter(agent):
    scenario, order = (
        make_scenario(n_components=6, start_life=(0.05, 0.6), capacity=6),
        [3, 0, 5, 1, 4, 2],
    )
    observations, masks = Simulator(scenario, 1).reset()
    observations[:, -21], observations[:, -11], masks[:] = 0, 1, 1  # a slot today
    shuffled = observations.copy()
    shuffled[:, :42] = observations[:, :42].reshape(7, 6)[:, order].ravel()
    found = []
    for seen in (observations, shuffled):
        agent.reset(scenario, 1)
        found.append(agent.deliberate(seen, masks).probabilities[0])
    assert found[0][order] == pytest.approx(found[1], abs=1e-4)
    assert found[0][:, 0].min() < 0.5


def test_the_batched_passes_equal_separate_passes(agent):
    network, generator = agent.network, np.random.default_rng(0)
    width = network.settings["width"]
    shapes = ((5, 3, width), (5, width), (5, 3))
    recalled = tuple(torch.tensor(generator.random(shape, np.float32)) for shape in shapes)
    noise = network.draw_noise(30, generator)
    separate = torch.stack([network.decide(recalled, mask.expand(5, -1))[0] for mask in noise])
    assert torch.allclose(network.passes(recalled, noise), separate, atol=1e-4)
    assert torch.allclose(RecurrentPolicy.passes(network, recalled, noise), separate, atol=1e-4)


def test_a_decision_does_not_depend_on_the_rest_of_the_batch(agent):
    pairs = zip(*(list(decisions(agent, make_scenario(), n, 25)) for n in (1, 9)), strict=True)
    for (alone, _), (together, _) in pairs:
        assert alone.probabilities[0] == pytest.approx(together.probabilities[0], abs=1e-4)


def test_epistemic_uncertainty_rises_outside_the_training_range(agent):
    def epistemic(**fields):
        days = decisions(agent, make_scenario(**fields), 20)
        return np.concatenate([day.epistemic[has_slot] for day, has_slot in days]).mean()

    usual = epistemic()
    assert epistemic(rul_noise=(25, 35)) > 3 * usual
    assert epistemic(failure_cost=5000) > 3 * usual


def test_outside_its_range_the_agent_names_the_trait_and_the_command(agent):
    assert not agent.outside_range(make_scenario(n_components=60, life=(50, 90), failure_cost=30))
    with pytest.warns(MendgymWarning, match=r"failure cost .* mendgym train .* --init pretrained"):
        agent.warn_outside_range(make_scenario(failure_cost=5000))


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_each_algorithm_trains_logs_and_acts_the_same_after_loading(algo, tmp_path):
    scenario = make_scenario("PPDM-v0", horizon=15, life=(8, 12))
    trained = train("PPDM-v0", scenario, out=tmp_path, algo=algo, **TINY)
    pairs = [list(decisions(own, scenario, 6)) for own in (trained, load_agent(tmp_path))]
    for (first, _), (second, _) in zip(*pairs, strict=True):
        assert np.array_equal(first.probabilities, second.probabilities)
    assert any(day.epistemic.max() > 1e-6 for day, _ in pairs[0]) == (algo != "maskable-ppo")
    assert np.isnan(pairs[0][0][0].epistemic).all() == (algo == "maskable-ppo")
    tags = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"]
    assert {"rollout/ep_rew_mean", "rollout/ep_cost_mean", "rollout/success_rate"} <= set(tags)


def test_a_flat_agent_reads_other_scales_and_refuses_other_sizes():
    scenario = make_scenario(horizon=10)
    agent = train(None, scenario, algo="lstm", **TINY)
    wider = scenario.replace(rul_scale=500)
    pairs = zip(*(list(decisions(agent, own, 5)) for own in (scenario, wider)), strict=True)
    for (first, _), (second, _) in pairs:
        assert first.probabilities == pytest.approx(second.probabilities, abs=1e-5)
    with pytest.raises(InputError, match="serves only 4 components"):
        agent.reset(make_scenario(n_components=5), 1)


def test_a_short_training_learns_the_task():
    scenario = make_scenario()
    agent = train(steps=60_000, n_envs=32, epochs=3)
    assert play(agent, scenario, 300, 0)["cost"].mean() < 35


def test_training_can_mix_sizes_and_scenarios_from_the_pretrained_agent(agent):
    tuned = train(init="pretrained", steps=1500, n_envs=2, sizes=[2, 5], vary=0.5)
    assert tuned.trained_range["the fleet size"] == (2, 5)
    assert tuned.trained_range["failure cost / replacement cost"][1] > 10 / 3
    own, before = (play(a, make_scenario(), 200, 0)["cost"].mean() for a in (tuned, agent))
    assert tuned.fingerprint() != agent.fingerprint() and own < 1.1 * before


def test_the_papers_preset_is_table_2():
    settings = training_settings("paper")
    assert settings.rollout_shape(make_scenario()) == (8, 64, 128)
    assert (settings.epochs, settings.window, settings.dropout) == (5, 8, 0.5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algo", "papre"], "Did you mean 'paper'"),
        (["--env", "Fleet-v9"], "Did you mean 'mendgym/Fleet-v0'"),
        (["--steps", "0"], "steps"),
        (["--components", "0"], "n_components"),
        (["--set", "lerning_rate=1"], "Did you mean 'learning_rate'"),
        (["--algo", "paper", "--sizes", "2", "3"], "need algo 'fleet'"),
        (["--device", "abacus"], "device"),
        (["--init", "pretrained", "--set", "width=5"], "another network"),
    ],
)
def test_bad_flags_get_one_message_and_write_nothing(flags, message, tmp_path, capsys):
    assert main(["train", "--out", str(tmp_path / "run"), *flags]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


def test_a_saved_agent_of_format_1_opens_and_decides_as_it_did():
    agent = load_agent(SAVED / "agent-v1")
    expected = json.loads((SAVED / "agent-v1" / "probabilities.json").read_text())
    found = [day.probabilities for day, _ in decisions(agent, agent.scenario, 1)]
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-3)


def test_a_saved_model_of_format_1_opens_and_learns_on():
    model = MaskableRecurrentPPO.load(SAVED / "ppo-v1", make_vec_env(n_envs=2))
    assert model.learn(24, reset_num_timesteps=False).num_timesteps == 48
