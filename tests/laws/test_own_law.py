"""A law in a user's own file is simulated, trained on, planned and scored."""

import json
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

from mendgym import InputError, MendgymWarning
from mendgym.agents import load_agent, train
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.laws import REPLACE, Law
from mendgym.planning import evaluate, plan_plant
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare
from mendgym.problem.site import site_of
from mendgym.report import write_report
from mendgym.solvers.bound import hindsight_bound
from mendgym.solvers.plant.exact import ExactPolicy
from tests.laws import shocks
from tests.laws.shocks import SampledShocks, Shocks

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")


def works(law):
    """Three presses with the law, beside an asset of each built-in law."""
    presses = [Asset(f"Press {i}", law=law, rul_mean=20 + 15 * i, part="die") for i in range(3)]
    others = [
        Asset("Fan", rul_mean=30, rul_std=4, life=70),
        Asset("Belt", age=10, weibull_shape=3, weibull_scale=80),
    ]
    spares = [Spare("die", stock=1, lead_days=5, holding_cost=0.01)]
    return Plant(presses + others, [Slot(1, 5, 2)], spares=spares, horizon=80, failure_cost=30)


def lives(plant, episodes=4000, jobs=None):
    """The day on which each asset fails, if it has these jobs on day 0 and no others."""
    world = PlantSimulator(site_of(plant), episodes)
    world.reset(seeds=0)
    days, actions = np.zeros(world.parts.shape), np.zeros(world.parts.shape, int)
    for step in range(plant.horizon):
        days += world.parts["failed"] == 0
        world.step(actions + (jobs or 0) * (step == 0))
    return days


def test_the_law_is_short():
    assert len(Path(shocks.__file__).read_text("utf-8").splitlines()) < 80


def test_a_new_part_lives_as_long_as_its_shocks_take():
    plant = Plant([Asset("A", law=SampledShocks(0.5, 6), rul_mean=3)], [Slot(0, 99, 1)], horizon=60)
    days = lives(plant, jobs=REPLACE)
    for day in (6, 12, 20):
        assert np.mean(days <= day) == pytest.approx(stats.gamma.cdf(day, 6, scale=2), abs=0.025)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_is_an_environment():
    check_env(gym.make("mendgym/Plant-v0", plant=works(SampledShocks())).unwrapped)


def test_an_episode_does_not_depend_on_its_batch():
    plants = [works(SampledShocks()), works(SampledShocks(rate=0.4))]
    batch, alone = PlantSimulator(map(site_of, plants), 4), PlantSimulator(site_of(plants[1]))
    batch.reset(seeds=10), alone.reset(seeds=13)
    for actions in np.random.default_rng(0).integers(0, 3, (80, 4, 6)):
        together, apart = batch.step(actions), alone.step(actions[3:])
        np.testing.assert_array_equal(together.observations[3], apart.observations[0])
        assert together.costs[3] == apart.costs[0]


def test_the_planner_beats_the_rules_and_writes_a_report(tmp_path):
    plant = works(Shocks())
    scores = evaluate(
        "planner", plant=plant, episodes=300, effort=0.02, baselines=["grouping", "corrective"]
    )
    policies = scores.summary()["policies"]
    assert scores.bound is None
    assert policies["corrective"]["difference_interval"][0] > 0 < policies["grouping"]["difference"]
    schedule = plan_plant(plant, episodes=20)
    assert {job.component for job in schedule.jobs} >= {"Press 0", "Press 1", "Press 2"}
    write_report(schedule, tmp_path)
    assert "Press 0" in (tmp_path / "report.html").read_text("utf-8")


def test_its_sampling_half_is_enough_to_train_and_to_score(tmp_path, monkeypatch):
    plant = works(SampledShocks())
    train(plant=plant, steps=160, n_envs=2, out=tmp_path)
    scores = evaluate(tmp_path, episodes=50, effort=0.005)
    assert scores.scenario == plant and scores.bound is None and "planner" not in scores.totals
    assert scores.totals["grouping"]["cost"].mean() < scores.totals["corrective"]["cost"].mean()

    name = "tests.laws.shocks.SampledShocks"
    monkeypatch.delitem(Law.by_name, name)
    site_of.cache_clear()
    with pytest.raises(InputError, match=name):
        evaluate(load_agent(tmp_path), episodes=2, baselines=[])


def test_solvers_refuse_it_by_name():
    with pytest.raises(InputError, match="planner cannot take the law SampledShocks"):
        plan_plant(works(SampledShocks()))
    with pytest.raises(InputError, match="bound cannot take the law Shocks"):
        hindsight_bound(works(Shocks()), 2)
    with pytest.raises(InputError, match="'A' has the law Shocks"):
        ExactPolicy(Plant([Asset("A", law=Shocks())], [Slot(0, 5, 1)], horizon=10))


def test_it_is_saved_by_name_and_not_in_tables(tmp_path):
    plant = works(Shocks(rate=0.25))
    assert Plant.from_dict(json.loads(json.dumps(plant.to_dict()))) == plant != works(Shocks())
    with pytest.raises(InputError, match="Shocks"):
        plant.save(tmp_path / "plant.xlsx")


def test_a_type_gives_its_law_and_other_columns_of_a_life_are_named():
    types = [Asset(type="press", law=Shocks())]
    with pytest.warns(MendgymWarning, match="weibull_shape.*its own law"):
        plant = Plant([Asset("A", "press", age=15, weibull_shape=2)], [Slot(0, 5, 1)], types=types)
    assert (plant.assets[0].life, plant.assets[0].rul_mean, plant.assets[0].rul_std) == (60, 45, 6)
    assert plant.with_asset("A", law=Shocks(rate=0.1)).assets[0].life == 120


class Exponential(Law):
    """A plain class, with no readings."""

    state, spread = (("left", float),), 0

    def __init__(self, life, shared=False):
        self.life, self.shared = life, shared

    def start(self, parts, age, rul, chance):
        parts["left"] = -self.life * np.log(chance.uniform(shared=self.shared))

    def serve(self, parts, job, recovery, chance):
        self.start(parts, None, None, chance)

    def advance(self, parts, days, chance):
        parts["left"] -= days
        return parts["left"] + days


@pytest.mark.parametrize(
    ("shared", "correlation", "rank"), [(False, 0, 0), (False, 0.8, 0.79), (True, 0, 1)]
)
def test_luck_is_shared_as_it_is_stated(shared, correlation, rank):
    assets = [Asset(name, law=Exponential(30, shared), group="G") for name in "AB"]
    plant = Plant(assets, [Slot(0, 999, 1)], [Group("G", correlation=correlation)], horizon=200)
    days = lives(plant)
    assert plant.assets[0].kind == "age" and days.mean() == pytest.approx(30.5, rel=0.05)
    assert stats.spearmanr(*days.T).statistic == pytest.approx(rank, abs=0.04)


@dataclass(frozen=True)
class Flagging(SampledShocks):
    def advance(self, parts, days, chance):
        return super().advance(parts, days, chance) < np.inf


class Leaky(Shocks):
    def chain(self):
        return super().chain()._replace(new=np.zeros(self.limit))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Shocks, "must be an instance"),
        (Law(), "has no method start"),
        (Exponential(-1), "must state its life"),
        (Exponential(5, shared=object()), "must be numbers, text or tuples"),
        (Flagging(), "Flagging.advance must return numbers"),
        (Leaky(), "Leaky.chain: new must"),
    ],
)
def test_a_faulty_law_is_named(law, message):
    with pytest.raises(InputError, match=message):
        evaluate(
            "planner" if "chain" in message else "corrective",
            plant=works(law),
            episodes=1,
            baselines=[],
            effort=0.001,
        )
