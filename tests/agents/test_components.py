"""The component network: training it for a plant, and playing plants with it."""

import json

import numpy as np
import pytest
import torch

from mendgym import InputError
from mendgym.agents import load_agent, train
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.agents.training.components import Arena
from mendgym.cli import main
from mendgym.envs import Scenario
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare, random_plant
from mendgym.solvers.plant.rules import Corrective
from mendgym.solvers.policy import play, simulator_of
from mendgym.voi import train_surrogate

PRICES = {"repair_cost": 1, "replacement_cost": 3, "failure_cost": 30, "downtime_cost": 2}
PUMP = {"rul_std": 1, "life": 12, "part": "seal", "group": "pumps", **PRICES}
PUMPS = Plant(
    [
        Asset("P1", rul_mean=5, **PUMP),
        Asset("P2", rul_mean=9, **PUMP),
        Asset("Fan", age=3, weibull_shape=4, weibull_scale=14, **PRICES),
    ],
    [Slot(0, capacity=2, every=2)],
    [Group("pumps", needed=1, downtime_cost=5)],
    [Spare("seal", stock=1, lead_days=2, holding_cost=0.01)],
    horizon=24,
    workday_cost=1,
    warn=False,
)
TINY = {"steps": 288, "n_envs": 4, "width": 8, "lookahead": False}


def eager_agent():
    """Random weights that ask for many jobs and orders."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = ComponentPolicy(*flat_spaces(), width=16)
        for layer in (network.jobs, network.orders):
            torch.nn.init.normal_(layer.weight, std=3)
            torch.nn.init.zeros_(layer.bias)
    return ComponentAgent(network, "random", "mendgym/Plant-v0")


def test_a_short_run_clearly_beats_waiting_for_failures():
    agent = train(plant=PUMPS, steps=20_000, n_envs=64, width=32, lookahead=False)
    ours, theirs = (play(own, PUMPS, 200, 0)["cost"].mean() for own in (agent, Corrective()))
    assert ours < 0.6 * theirs


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 7), (2, 30)])
def test_every_action_is_done_as_asked_and_the_credit_adds_up(seed, size):
    plant, agent = random_plant(seed, size, horizon=40), eager_agent()
    arena, jobs = Arena(plant, 3, seed), 0
    observations, dones = arena.reset(), np.zeros(3, bool)
    agent.reset(plant, 3)
    while not dones.all():
        actions = agent.act(observations, arena.action_masks())
        observations, rewards, dones, _ = arena.step(actions)
        np.testing.assert_array_equal(arena.simulator.parts["action"], actions[:, :size])
        np.testing.assert_array_equal(agent.belief.components["action"], actions[:, :size])
        np.testing.assert_allclose(arena.shares.sum(axis=1), rewards, atol=1e-6)
        jobs += np.count_nonzero(actions[:, :size])
    assert jobs


def test_neither_the_scale_of_money_nor_the_order_of_rows_matters():
    money = {name: 1000 * value for name, value in PRICES.items()}
    other = PUMPS.replace(
        assets=[Asset(**vars(asset) | money) for asset in PUMPS.assets[::-1]],
        groups=[Group("pumps", needed=1, downtime_cost=5000)],
        spares=[Spare("seal", stock=1, lead_days=2, holding_cost=10)],
        workday_cost=1000,
    )
    first, second = (play(eager_agent(), plant, 8, 0)["cost"] for plant in (PUMPS, other))
    np.testing.assert_allclose(second, 1000 * first, rtol=1e-5)


def test_deliberating_gives_probabilities_and_a_copy_goes_its_own_way():
    agent, simulator = eager_agent(), simulator_of(PUMPS, 3)
    observations, masks = simulator.reset(seeds=0)
    agent.reset(PUMPS, 3)
    doubts = []
    for step in range(6):
        twin = agent.copy(np.array([2]))
        decision = agent.deliberate(observations, masks)
        alone = twin.deliberate(observations[2:], masks[2:])
        np.testing.assert_allclose(alone.probabilities[0], decision.probabilities[2], atol=1e-5)
        np.testing.assert_allclose(decision.probabilities.sum(axis=-1), 1, atol=1e-5)
        assert not decision.probabilities[simulator.layout.job_masks(masks) == 0].any()
        assert (decision.actions.shape, decision.confidence.shape) == ((3, 4), (3, 3))
        assert agent.belief.step == twin.belief.step == step
        doubts.append(decision.epistemic.max())
        observations, masks, *_ = simulator.step(decision.actions)
    assert min(doubts[::2]) > 0 == max(doubts[1::2])  # there is a slot every second day


def test_a_stopped_run_resumes_to_the_same_weights(tmp_path):
    def stop(agent, share):
        raise KeyboardInterrupt

    whole = train(plant=PUMPS, **TINY)
    with pytest.raises(KeyboardInterrupt):
        train(plant=PUMPS, out=tmp_path, on_round=stop, checkpoint_seconds=0, **TINY)
    assert 0 < load_agent(tmp_path).steps < whole.steps
    with pytest.raises(InputError, match="another plant"):
        train(plant=PUMPS.replace(horizon=25), out=tmp_path, resume=True)
    assert train(out=tmp_path, resume=True).fingerprint() == whole.fingerprint()
    assert load_agent(tmp_path).scenario == PUMPS
    assert list(tmp_path.glob("tensorboard/events.*"))


def test_from_random_plants_to_one_plant_on_the_command_line(tmp_path, capsys):
    plant, first, second, scores = (str(tmp_path / name) for name in ("p", "a", "b", "s.json"))
    PUMPS.save(plant)
    plain = ["--set", "lookahead=false"]
    small = ["--steps", "1", "--set", "n_envs=1"]
    main(
        [
            "train",
            "--plant",
            "random",
            "--sizes",
            "2",
            *small,
            "--set",
            "width=8",
            *plain,
            "--out",
            first,
        ]
    )
    assert "--plant PLANT" in capsys.readouterr().out
    main(["train", "--plant", plant, "--init", first, *small, "--out", second])
    assert load_agent(second).network.settings["width"] == 8
    flags = ["--episodes", "3", "--baselines", "--no-bound", "--json", scores]
    main(["evaluate", second, "--plant", plant, *flags])
    cost = json.loads((tmp_path / "s.json").read_text())["policies"]["agent"]["cost"]
    assert cost == pytest.approx(play(load_agent(second), PUMPS, 3, 0)["cost"].mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env_id": "Fleet-v0"}, "plant: is for mendgym/Plant-v0"),
        ({"scenario": Scenario()}, "scenario: a plant has its own"),
        ({"algo": "lstm"}, "take only 'components'"),
        ({"gaps": 0.5}, "for fleets only"),
        ({"n_steps": 5}, "a whole episode"),
        ({"sizes": (3,)}, "its own size"),
        ({"init": "pretrained", "lookahead": False}, "another network"),
    ],
)
def test_what_does_not_fit_a_plant_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        train(plant=PUMPS, **arguments)


def test_an_agent_plays_only_its_own_kind_of_problem():
    fleet = load_agent("pretrained")
    with pytest.raises(InputError, match="only with --plant"):
        eager_agent().reset(Scenario(), 1)
    with pytest.raises(InputError, match="only fleets"):
        fleet.reset(PUMPS, 1)
    with pytest.raises(InputError, match="takes no surrogate"):
        train_surrogate(load_agent("pretrained", "Plant-v0"))
    with pytest.raises(InputError, match="cannot go on"):
        train(plant=PUMPS, init=fleet)
