"""What every law must do: its belief is calibrated against its own draws, and so is its chain."""

import re
from pathlib import Path

import numpy as np
import pytest

import mendgym
from mendgym.beliefs.plant import PlantBelief
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.laws import HOLD, INSPECT, REPAIR, REPLACE, Law
from mendgym.laws.misstated import Misstated
from mendgym.laws.saving import UnknownLaw
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.problem.site import site_of
from mendgym.solvers.plant.tables import Model
from tests.laws.shocks import Shocks

READ = {"rul_mean": 30, "rul_std": 5, "life": 60}
AGED = {"age": 20, "weibull_shape": 3, "weibull_scale": 60}
WARNED = {"age": 20, "weibull_shape": 2, "weibull_scale": 40, "warning_days": 25}
SIGN = {"healthy_level": 2, "failure_level": 10, "warning_spread": 0.3, "reading_offset": 0.05}
ASSETS = {
    "monitored": READ,
    "monitored, with rough wear": READ | {"wear_noise": 0.8},
    "inspected": READ | {"inspection_cost": 1, "wear_noise": 0.5},
    "age": AGED,
    "monitored, with a random life": READ | {"random_life": 200, "size": 2},
    "age, with a random life": AGED | {"random_life": 300, "size": 2},
    "a new part of a doubted type": AGED | {"age": 0, "life_doubt": 0.3},
    "defect": WARNED | {"inspection_cost": 1, "detection": 0.7, "random_life": 300, "size": 2},
    "defect with a sign": WARNED | SIGN | {"inspection_cost": 1, "past_readings": "6 days ago: 3"},
    "defect with a late and noisy sign": WARNED
    | SIGN
    | {"inspection_cost": 1, "sign_growth": 3, "reading_noise": 0.15, "early_defects": 0.1},
    "shocks": {"law": Shocks(), "rul_mean": 30},
    "inspected shocks": {"law": Shocks(), "rul_mean": 30, "inspection_cost": 1},
}
GAP, EPISODES = 10, 3000


def plant_of(cells, **settings):
    return Plant([Asset("A", **cells)], [Slot(0, GAP, 1)], horizon=120, warn=False, **settings)


def test_every_law_of_the_package_is_tried():
    tried = {type(plant_of(cells).assets[0].degradation) for cells in ASSETS.values()}
    shipped = {law for name, law in Law.by_name.items() if name.startswith("mendgym.")}
    assert shipped - {UnknownLaw, Misstated} <= tried


def risks_and_failures(told, true, step_days=1):
    """Under random jobs: each risk of failing before the next slot, and whether that happened."""
    plant, rng = plant_of(told, step_days=step_days), np.random.default_rng(0)
    world = PlantSimulator(site_of(plant_of(true, step_days=step_days)), EPISODES)
    (observations, masks), belief = world.reset(seeds=0), PlantBelief(plant, EPISODES)
    risks, failures = [], []
    for _ in range(120 // GAP):
        for step in range(GAP // step_days):
            belief.update(observations)
            jobs = np.zeros(EPISODES, int)
            if not step:
                jobs = rng.choice(
                    [HOLD, REPAIR, REPLACE, INSPECT], EPISODES, p=[0.5, 0.1, 0.05, 0.35]
                )
                jobs *= masks[np.arange(EPISODES), jobs]
                jobs[world.parts["failed"][:, 0] > 0] = REPLACE
                risks.append(belief.assets.outlook(np.arange(EPISODES), 0, jobs, GAP)["risk"])
            observations, masks, *_ = world.step(jobs[:, None])
        failures.append(world.parts["failed"][:, 0].copy())
    return np.concatenate(risks), np.concatenate(failures)


def worst_miss(risks, failures):
    """Over bands of risk: how far the share that failed is off, beyond three standard errors."""
    bands, misses = np.digitize(risks, [0.01, 0.05, 0.2, 0.4, 0.6, 0.8]), []
    for band in np.unique(bands):
        own = risks[bands == band]
        noise = 3 * np.sqrt((own * (1 - own)).sum()) / len(own)
        misses.append(abs(failures[bands == band].mean() - own.mean()) - noise)
    return max(misses)


@pytest.mark.parametrize("step_days", [1, 5])
@pytest.mark.parametrize("name", ASSETS)
def test_the_belief_is_calibrated(name, step_days):
    risks, failures = risks_and_failures(ASSETS[name], ASSETS[name], step_days)
    assert failures.sum() > 1000 and risks.std() > 0.05
    assert worst_miss(risks, failures) < 0.03


def test_a_belief_in_another_law_is_not():
    slower = ASSETS["shocks"] | {"law": Shocks(rate=0.15, limit=9)}
    assert (
        worst_miss(*risks_and_failures(slower, ASSETS["shocks"] | {"law": Shocks(0.3, 18)})) > 0.03
    )


@pytest.mark.parametrize("name", ASSETS)
def test_the_chain_fails_as_the_draws_do(name):
    plant = plant_of(ASSETS[name])
    (family,) = Model(site_of(plant)).families
    world, here = PlantSimulator(site_of(plant), EPISODES), family.first[0, :-1]
    world.reset(seeds=0)
    for _ in range(6):
        for _ in range(GAP):
            world.step(np.zeros((EPISODES, 1), int))
        stencils, lasting = family.chain.waits[0, 0], here * (1 - family.chain.risk[0])
        listed = np.logical_and.accumulate(stencils["weight"] != 0, axis=1)
        moved = lasting[np.nonzero(listed)[0]] * stencils["weight"][listed]
        here = np.bincount(stencils["node"][listed], moved, len(here))
        assert 1 - here.sum() == pytest.approx(world.parts["failed"].mean(), abs=0.04)


def test_only_the_laws_and_the_table_reader_ask_an_asset_s_kind():
    package = Path(mendgym.__file__).parent
    asks = re.compile(
        r"asset\w*(\[\w+\])?\.kind\b|\ba\.kind\b|assets?\[.kind.\]|AGE_ONLY|EstimatedRUL"
    )
    found = [
        path.relative_to(package).as_posix()
        for pattern in ("*.py", "*.html")
        for path in package.rglob(pattern)
        if asks.search(path.read_text("utf-8"))
    ]
    assert {name.rpartition("/")[0] for name in found} == {"laws", "problem/plant"}
