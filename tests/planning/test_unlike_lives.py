"""Lives from days to decades in one status."""

import warnings

import numpy as np
import pytest

from mendgym.agents import load_agent
from mendgym.data import Slots, Status
from mendgym.envs import Scenario
from mendgym.planning import plan
from mendgym.solvers.planner import Planner
from mendgym.solvers.planner.grids import grids_of
from mendgym.solvers.policy import play
from mendgym.solvers.rules import Grouping

BUSY = [(5, 1, 22), (14, 2.5, 33), (9, 2, 26), (21, 3, 38)]
SLOTS = Slots(np.arange(1, 50, 3), 4)


def fleet(*rows):
    status = Status([f"part {i}" for i in range(len(rows))], *zip(*rows, strict=True))
    return Scenario(n_components=len(rows), horizon=50, status=status, slots=SLOTS)


def cost(name, rows):
    policy = {"planner": Planner(), "grouping": Grouping(margin=0.04)}.get(name) or load_agent(name)
    return play(policy, fleet(*rows), 60, 5)["cost"].mean()


@pytest.mark.parametrize("name", ["planner", "pretrained", "grouping"])
@pytest.mark.parametrize(
    ("usual", "unlike"),
    [
        ([(90, 2, 100)] * 4, [(11e3, 900, 14e3), (2500, 1, 30), (8000, 2000, 50), (1e9, 1, 1e10)]),
        ([(30, 2, 100), (70, 3, 100)], [(30, 2, 15e3), (70, 3, 6000)]),
    ],
    ids=["nothing to do", "long lives near their end"],
)
def test_rows_that_need_the_same_work_cost_the_same_whatever_their_lives(name, usual, unlike):
    assert cost(name, BUSY + unlike) == pytest.approx(cost(name, BUSY + usual), rel=0.05)


def test_the_plan_starts_from_each_rows_own_numbers():
    scenario = fleet(*BUSY, (3e8, 1e6, 4e8), (2, 0.2, 4))
    with warnings.catch_warnings(action="ignore"):
        schedule = plan("corrective", scenario.status, SLOTS, episodes=0, horizon=20)
    assert schedule.rul_mean[0] == pytest.approx(scenario.status.rul_mean, rel=1e-4)
    assert schedule.rul_std[0] == pytest.approx(scenario.status.rul_std, rel=1e-3)


def test_every_row_has_a_table_near_its_own_life_and_spread():
    generator = np.random.default_rng(0)
    life = np.exp(generator.uniform(np.log(3), np.log(2e4), 300))
    spread = np.exp(generator.uniform(np.log(0.5), np.log(500), 300))
    grids = grids_of(fleet(*zip(life / 2, spread, life, strict=True)), 1.0, 1000)
    nearest = np.abs(life[:, None] - grids.lives).argmin(axis=1)
    assert np.abs(np.log(grids.lives[nearest] / life))[life < 2000].max() < 0.25
    ratios = (1 + grids.doubts[nearest]) / (1 + spread[:, None])
    assert np.abs(np.log(ratios)).min(axis=1).max() < np.log(4)
    assert (
        np.isfinite(grids_of(fleet(*zip(life, spread, life, strict=True)), 1, 8).doubts).sum() <= 8
    )
