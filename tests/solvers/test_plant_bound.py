"""A plant's hindsight bound, against every sequence of actions in the simulator, and policies."""

import itertools

import numpy as np
import pytest

from mendgym.problem.plant import Asset, Group, Plant, Slot, random_plant
from mendgym.problem.site import site_of
from mendgym.solvers.bound import hindsight_bound
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.policy import play, simulator_of
from tests.solvers.tiny_plants import tiny_plant


def brute_force(plant, episodes, seed):
    """Each episode's least cost over all jobs in all slots. Spares are free and soon ordered."""
    site, n = site_of(plant), len(plant.assets)
    steps = np.unique(site.slots["step"]).tolist()
    plans = np.array(list(itertools.product(range(3), repeat=n * len(steps))))
    simulator = simulator_of(plant, len(plans) * episodes)
    simulator.reset(seeds=np.repeat(seed + np.arange(episodes), len(plans)))
    jobs = np.tile(plans, (episodes, 1)).reshape(-1, len(steps), n)
    for step in range(len(site.steps) - 1):
        actions = np.full((len(jobs), len(simulator.layout.heads)), 4 * (step == 0))
        actions[:, :n] = jobs[:, steps.index(step)] if step in steps else 0
        simulator.step(actions)
    return simulator.totals()["cost"].reshape(episodes, -1).min(axis=1)


def small(seed, assets, **settings):
    """A tiny plant with at most 729 plans, and no costs of stock."""
    for attempt in range(1000 * seed, 1000 * (seed + 1)):
        plant = tiny_plant(attempt, 12 // assets, assets, estimates=True).replace(**settings)
        if assets * len(np.unique(site_of(plant).slots["step"])) <= 6:
            break
    for spare in plant.spares:
        plant = plant.with_spare(spare.part, holding_cost=0, order_cost=0)
    return plant


class Careless:
    """Asks for each legal job with this chance."""

    def __init__(self, chance):
        self.chance, self.rng = chance, np.random.default_rng(0)

    def reset(self, plant, n):
        self.layout = simulator_of(plant, 1).layout

    def act(self, observations, masks):
        legal = self.layout.job_masks(masks)
        jobs = (legal * self.rng.random(legal.shape)).argmax(axis=-1)
        actions = np.hstack([jobs, np.ones((len(jobs), len(self.layout.most_ordered)), int)])
        return actions * (self.rng.random(actions.shape) < self.chance)


@pytest.mark.parametrize("assets", [1, 2])
def test_no_sequence_of_actions_beats_it(assets):
    for seed in range(25):
        plant = small(seed, assets)
        assert (hindsight_bound(plant, 6, seed).cost <= brute_force(plant, 6, seed)).all(), seed


def test_it_is_the_least_cost_of_a_lone_asset():
    for seed in range(20):
        plant = small(seed, 1, pins=[], end_value=False, step_days=1)
        least = brute_force(plant, 6, seed)
        assert hindsight_bound(plant, 6, seed).cost == pytest.approx(least, abs=1e-6), seed


def test_over_many_lives_it_is_the_cost_of_replacing_just_in_time():
    fan = Asset("fan", age=3, weibull_shape=5, weibull_scale=25, max_repairs=0)
    plant = Plant(
        [fan], [Slot(0, 1, 1)], horizon=300, replacement_cost=3, failure_cost=40, downtime_cost=1,
        workday_cost=1, end_value=False, warn=False,
    )  # fmt: skip
    simulator = simulator_of(plant, 20)
    simulator.reset(seeds=7)
    for _ in range(plant.horizon):
        simulator.step(2 * (simulator.parts["rul"] < 1))
    assert hindsight_bound(plant, 20, 7).cost == pytest.approx(simulator.totals()["cost"])


def test_shared_costs_are_whole_where_the_assets_act_as_one():
    twins = [Asset(name, rul_mean=4.5, rul_std=0, life=50, group="line") for name in "AB"]
    plant = Plant(
        twins, [Slot(3, capacity=2)], [Group("line", 2, downtime_cost=7, setup_cost=5)],
        horizon=10, outage_days=1, downtime_cost=0, replacement_cost=3, failure_cost=40,
        max_repairs=0, workday_cost=11, end_value=False, warn=False,
    )  # fmt: skip
    assert hindsight_bound(plant, 3).cost == pytest.approx(2 * 3 + 11 + 5 + 7)


def test_no_policy_beats_it_in_any_episode():
    for seed in range(8):
        plant = tiny_plant(seed, 10)
        costs = play(ExactPolicy(plant), plant, 200, seed)["cost"]
        assert (hindsight_bound(plant, 200, seed).cost <= costs).all(), seed
        plant = tiny_plant(seed, 40, 1 + seed % 4, estimates=True)
        costs = [play(Careless(chance), plant, 50, seed)["cost"] for chance in (0, 0.2, 1)]
        assert (hindsight_bound(plant, 50, seed).cost <= np.min(costs, axis=0)).all(), seed


def test_no_rule_beats_it_on_random_plants():
    for seed in range(8):
        plant = random_plant(seed, 2 + seed)
        policies = [*map(plant_baseline, ("corrective", "grouping")), Careless(0.05)]
        costs = [play(policy, plant, 8, seed)["cost"] for policy in policies]
        assert (hindsight_bound(plant, 8, seed).cost <= np.min(costs, axis=0)).all(), seed


def test_an_episode_keeps_its_bound_in_any_batch_and_at_any_scale_of_money():
    def plant(scale):
        prices = {"repair_cost": 1, "replacement_cost": 4, "failure_cost": 20, "downtime_cost": 1}
        prices = {name: scale * price for name, price in (prices | {"workday_cost": 2}).items()}
        pump = Asset("P", rul_mean=9, rul_std=3, life=20)
        return Plant([pump], [Slot(0, 3, 1)], horizon=90, warn=False, **prices)

    whole = hindsight_bound(plant(1), 9, 4)
    assert not whole.exact
    assert hindsight_bound(plant(1e6), 3, 10).cost == pytest.approx(1e6 * whole.cost[6:])
