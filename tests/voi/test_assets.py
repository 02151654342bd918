"""The surrogate that is laid over a component agent, and the even intervals that it must beat."""

import json
import shutil

import numpy as np
import pytest
import torch

from mendgym.agents import load_agent
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.cli import main
from mendgym.errors import InputError
from mendgym.problem.field import FieldPlant
from mendgym.problem.plant import Asset, Plant, Slot, read_plant
from mendgym.problem.published import Cracks, KOutOfN
from mendgym.solvers.policy import play, simulator_of
from mendgym.voi import evaluate_inspections, load_surrogate, rollouts, train_surrogate
from mendgym.voi.asset_surrogate import ByValue
from mendgym.voi.intervals import EvenIntervals, tuned_intervals
from mendgym.voi.overlay import Overlay

CAMPAIGN = Cracks(n_components=10, campaign=True)
EVEN = {"first": 1, "last": 1, "early": 1, "restarts": False, "substitutes": False}


@pytest.fixture(scope="module")
def agent():
    return load_agent("pretrained", Cracks.env_id)


def test_the_bare_overlay_is_the_agent_and_its_quiet_cost_has_the_same_mean(agent):
    policy, world = Overlay(agent), simulator_of(CAMPAIGN, 100)
    policy.reset(CAMPAIGN, 100)
    quiet = policy.cost_to_go(world, policy.act(*world.reset(seeds=0)), 30).sum(axis=1)
    costs = play(agent, CAMPAIGN, 100, 0)["cost"]
    np.testing.assert_allclose(world.totals()["cost"], costs)
    assert abs(quiet.mean() - costs.mean()) < 3 * costs.std() / 10
    assert quiet.std() < costs.std() / 5


def test_tuned_intervals_are_as_cheap_as_a_sensible_interval(agent):
    problem = Cracks(n_components=3, campaign=True)
    rules = tuned_intervals(agent, problem, 0.02), EvenIntervals(agent, np.full(3, 8.0), **EVEN)
    tuned, sensible = (play(rule, problem, 300, 0)["cost"].mean() for rule in rules)
    assert tuned < 1.1 * sensible


def test_on_a_plant_the_critic_stands_in_for_the_far_future():
    plant = FieldPlant.of()
    policy, world = Overlay(load_agent("pretrained", plant.env_id)), simulator_of(plant, 200)
    policy.reset(plant, 200)
    quiet = policy.cost_to_go(world, policy.act(*world.reset(seeds=0)), plant.horizon).sum(axis=1)
    costs = play(policy.agent, plant, 200, 0)["cost"]
    assert quiet.mean() == pytest.approx(costs.mean(), rel=0.1)
    assert 0.7 < np.corrcoef(quiet, costs)[0, 1] < 0.99


def test_an_agent_that_is_told_no_law_acts_alike_without_a_belief():
    agent, plant = load_agent("pretrained", FieldPlant.env_id), read_plant("bottling_line").sorted()
    bare, whole = (play(own, plant, 3, 0)["cost"] for own in (Overlay(agent), agent))
    np.testing.assert_array_equal(bare, whole)


def test_even_intervals_keep_to_the_calendar(agent):
    rule = EvenIntervals(agent, np.full(10, 5.0), **EVEN | {"first": 1.6, "last": 0.9})
    world, days = simulator_of(CAMPAIGN, 20), []
    rule.reset(CAMPAIGN, 20)
    seen = world.reset(seeds=0)
    for day in range(30):
        actions = rule.act(*seen)
        seen, days = world.step(actions)[:2], days + [day] * int((actions == 2).any())
        assert actions.all() or not (actions == 2).any()
    assert days == [8, 13, 18, 23]


def test_copies_that_inspect_alike_cost_the_same(agent):
    pairs = rollouts.run_job(rollouts.Job(agent, Cracks(n_components=3, horizon=12), 8, 0))
    is_alike = (pairs.inspected[:, :, 1] == pairs.inspected[:, :, 2]).all(axis=-1)
    differences = np.abs(pairs.costs[:, :, 1, 0] - pairs.costs[:, :, 2, 0])
    assert differences[is_alike].max() < 1e-3 < np.median(differences[~is_alike])


def test_the_shipped_surrogate_beats_the_best_even_interval(agent):
    value = play(ByValue(agent, load_surrogate(agent.folder)), CAMPAIGN, 400, 0)["cost"]
    fixed = EvenIntervals(agent, np.full(10, 5.0), **EVEN | {"first": 1.4, "last": 0.9})
    assert value.mean() < 0.92 * play(fixed, CAMPAIGN, 400, 0)["cost"].mean()


def test_on_a_plant_it_learns_that_an_unused_reading_saves_nothing():
    cells = {"rul_std": 8, "life": 200, "replacement_cost": 100, "inspection_cost": 5}
    assets = [Asset("A", rul_mean=150, **cells), Asset("B", rul_mean=170, **cells)]
    plant = Plant(assets, [Slot(0, 4, 2)], horizon=16, workday_cost=3, warn=False)
    torch.manual_seed(0)
    network = ComponentPolicy(*flat_spaces(), "plant", 16, 4, 0)
    network.jobs.bias.data[:] = torch.tensor([0.0, -9, -9, 3])  # it inspects, and never acts
    eager = ComponentAgent(network, plant, plant.env_id)
    assert play(eager, plant, 2, 0)["inspections"].min() > 4
    surrogate = train_surrogate(eager, plans=250)
    assert surrogate.scores["savings"]["rmse"] < 0.3 * surrogate.scores["savings"]["naive_rmse"]
    rules = evaluate_inspections(eager, plant, episodes=5, effort=0.001, surrogate=surrogate)
    assert rules["value"]["acquisitions"] == rules["fixed"]["acquisitions"] == 0
    assert set(rules["fixed"]["intervals"].values()) == {None}
    with pytest.raises(InputError, match="train-voi"):
        evaluate_inspections(eager, plant)


def test_the_commands_on_a_problem_without_an_end(tmp_path):
    run, out = tmp_path / "run", tmp_path / "out.json"
    shutil.copytree(load_agent("pretrained", KOutOfN.env_id).folder, run)
    (tmp_path / "k.toml").write_text("needed = 4\nhorizon = 4\n")
    scenario = ["--scenario", str(tmp_path / "k.toml")]
    assert not main(["train-voi", str(run), "--plans", "250", "--workers", "1", *scenario])
    flags = f"--voi --episodes 300 --baselines idle --json {out}".split()
    assert not main(["evaluate", str(run), *scenario, *flags])
    scores = json.loads(out.read_text())
    value, fixed = scores["voi"]["value"], scores["voi"]["fixed"]
    assert value["cost_with_measuring"] < 1.05 * scores["policies"]["agent"]["cost"]
    dearer = fixed["cost_with_measuring"] - value["cost_with_measuring"]
    assert fixed["difference_with_measuring"] == pytest.approx(dearer)
    assert len(fixed["intervals"]) == 4
