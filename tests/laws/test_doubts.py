"""Doubts, random failures, sizes and mending, against their closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from mendgym import InputError, MendgymWarning
from mendgym.envs.catalogue import view_of
from mendgym.laws import HOLD
from mendgym.laws.cohorts import Beliefs
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.problem.site import site_of
from mendgym.solvers import solvers_for
from mendgym.solvers.bound import hindsight_bound
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.policy import play

READ = {"rul_mean": 30, "rul_std": 3, "life": 40}
AGED = {"age": 0, "weibull_shape": 3, "weibull_scale": 50}
EPISODES = 4000


def plant_of(*cells, horizon=60, **settings):
    assets = [Asset(f"A{i}", **own) for i, own in enumerate(cells)]
    return Plant(assets, [Slot(0, 5, 4)], horizon=horizon, **settings)


def left_alone(plant, days):
    simulator = view_of(plant, EPISODES).simulator
    simulator.reset(seeds=0)
    for _ in range(days):
        simulator.step(np.zeros((EPISODES, len(plant.assets)), int))
    return simulator


def outlook(plant, days):
    site = site_of(plant)
    return Beliefs(site.assets, site.laws, 1).outlook(0, 0, HOLD, days)


def test_a_type_shares_its_draws():
    doubts = READ | {"life_doubt": 0.2, "pace_doubt": 0.3, "estimate_doubt": 2}
    plant = plant_of(*(doubts | {"type": name} for name in ("a", "a", "b", "", "")))
    truth = left_alone(plant, 0).truth()
    logs = {0.2: np.log(truth["life_factor"]), 0.3: np.log(truth["pace"]), 2: truth["bias"]}
    for doubt, drawn in logs.items():
        assert (drawn[:, 0] == drawn[:, 1]).all()
        assert np.abs(np.cov(drawn[:, 1:].T) / doubt**2 - np.eye(4)).max() < 0.08
    later = left_alone(plant, 5)
    errors = later.parts["estimate"] - later.truth()["rul"] - truth["bias"]
    assert errors.std() == pytest.approx(3, rel=0.05)
    assert (truth["rul"] - later.truth()["rul"]).mean(axis=1).std() > 0.5


@pytest.mark.parametrize(
    ("cells", "survival"),
    [
        ({"random_life": 80}, math.exp(-40 / 80)),
        ({"random_life": 80, "size": 3}, math.exp(-3 * 40 / 80)),
        (AGED | {"random_life": 200, "size": 2}, math.exp(-2 * (0.8**3 + 40 / 200))),
        (READ | {"rul_mean": 400, "life": 400, "random_life": 50}, math.exp(-40 / 50)),
        (
            AGED | {"life_doubt": 0.5},
            integrate.quad(
                lambda z: math.exp(-((0.8 / math.exp(z / 2)) ** 3)) * stats.norm.pdf(z), -8, 8
            )[0],
        ),
    ],
)
def test_draws_and_belief_have_the_stated_survival(cells, survival):
    plant = plant_of(cells)
    assert 1 - outlook(plant, 40)["risk"] == pytest.approx(survival, abs=0.002)
    assert 1 - left_alone(plant, 40).parts["failed"].mean() == pytest.approx(survival, abs=0.025)


def test_mended_failures_are_a_poisson_process():
    plant = plant_of(AGED | {"age": 50, "mended": True, "size": 2, "random_life": 40})
    mean, totals = 2 * (1.8**3 - 1 + 1), left_alone(plant, 40).totals()
    assert outlook(plant, 40)["mends"] == pytest.approx(mean)
    assert totals["failures"].mean() == pytest.approx(mean, rel=0.02)
    assert totals["failures"].var() == pytest.approx(mean, rel=0.1)
    assert not totals["days_down"].any()


def test_a_mended_asset_is_replaced_at_the_textbook_age():
    cells = AGED | {"mended": True, "max_repairs": 0, "replacement_cost": 160, "failure_cost": 10}
    plant = plant_of(cells, horizon=400, workday_cost=0, warn=False)
    days = [job.day for job in plan_plant(plant, episodes=0).jobs]
    # Barlow and Hunter: scale × (replacement / (failure × (shape − 1))) ** (1 / shape) = 100 days,
    # in which there are 8 failures.
    assert np.diff([0, *days]) == pytest.approx(100, abs=5) and len(days) >= 3
    assert site_of(plant).assets["daily_cost"] == pytest.approx((160 + 80) / 100, rel=0.02)


@pytest.mark.parametrize("name", ["planner", "grouping", "periodic"])
def test_what_does_not_age_is_never_served_early(name):
    ageless = AGED | {"weibull_shape": 1, "age": 200}
    cells = ({"random_life": 30}, ageless, ageless | {"life_doubt": 0.5})
    plant = plant_of(
        *cells, ageless | {"mended": True}, failure_cost=500, downtime_cost=50, warn=False
    )
    assert not plan_plant(plant, name, episodes=0).jobs


def test_the_bound_and_the_exact_solver_say_what_they_handle():
    doubts = {"life_doubt": 0.4, "random_life": 100}
    plant = plant_of(AGED | doubts, READ | doubts | {"pace_doubt": 0.4, "estimate_doubt": 4})
    costs = play(plant_baseline("planner"), plant, 100, 0)["cost"]
    assert (hindsight_bound(plant, 100).cost <= costs).all()
    tiny = plant_of(AGED | {"random_life": 60, "size": 2}, max_repairs=0, end_value=False)
    costs = play(exact := ExactPolicy(tiny), tiny, EPISODES, 0)["cost"]
    assert abs(costs.mean() - exact.cost) < 4 * stats.sem(costs)
    for name in ("life_doubt", "mended"):
        with pytest.raises(InputError, match=name):
            ExactPolicy(tiny.with_asset("A0", **{name: 1}))
    with pytest.raises(InputError, match="mended"):
        hindsight_bound(mended := tiny.with_asset("A0", mended=True), 1)
    assert not solvers_for(mended).has_bound


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (READ | {"mended": True}, "mended.*not used"),
        (AGED | {"pace_doubt": 0.3}, "pace_doubt.*not used"),
        (AGED | {"size": 150}, "size.*multiplies"),
    ],
)
def test_a_column_that_may_not_do_what_is_meant_is_warned_of(cells, message):
    with pytest.warns(MendgymWarning, match=message):
        plant_of(cells)
