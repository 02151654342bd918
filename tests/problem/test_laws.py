"""Each law's expectation agrees with the mean of its draws."""

import numpy as np
import pytest

from mendgym.envs import Scenario
from mendgym.envs.layout import Layout, layout_of
from mendgym.envs.simulator import Simulator
from mendgym.laws.recovery import expected_recovery, recovery
from mendgym.laws.wear import error_drift, life_scatter, part_life
from mendgym.problem.costs import unit_prices
from mendgym.problem.records import rules_of
from mendgym.problem.workshop import workshop_averages
from mendgym.repair import Recovery
from mendgym.solvers import Random
from mendgym.solvers.policy import play

KEY, DRAWS = np.uint64(7), 8000


@pytest.mark.parametrize("repairs", [0, 1, 3])
@pytest.mark.parametrize(
    "fields", [{}, {"recovery_mean": 0.45}, {"recovery": Recovery([0.1, 0.2, 0.9], decay=0.2)}]
)
def test_recovery(fields, repairs):
    rules = rules_of([Scenario(**fields)])[0]
    shares = np.array([recovery(rules, KEY, i, 0, repairs) for i in range(DRAWS)])
    assert (shares.mean(), shares.std()) == pytest.approx(expected_recovery(rules, repairs), 0.03)


def test_the_life_of_a_part():
    rules, given = rules_of([Scenario()]).view(np.recarray)[0], np.zeros((1, 3))
    lives = np.array([part_life(rules, KEY, i, 1, 50.0, given)[0] for i in range(DRAWS)])
    assert (lives.mean(), lives.std()) == pytest.approx((50, life_scatter(rules, 50.0)), 0.03)


def test_the_drift_of_errors():
    simulator = Simulator(Scenario(noise_correlation=0.6), DRAWS // 4)
    simulator.reset(seeds=0)
    before = simulator.parts["error"].ravel().copy()
    simulator.step(np.zeros(simulator.parts.shape, int))
    after = simulator.parts["error"].ravel()
    kept = np.polyfit(before, after, 1)[0]
    assert (kept, np.std(after - kept * before)) == pytest.approx(error_drift(0.6), abs=0.03)


@pytest.mark.parametrize("slots_per_week", [0.7, 4, 9])
def test_the_calendar(slots_per_week):
    scenario = Scenario(n_components=10, horizon=70, slots_per_week=slots_per_week)
    simulator = Simulator(scenario, 2000)
    simulator.reset(seeds=0)
    places = simulator.capacities()
    drawn = ((places > 0).mean(), places[places > 0].mean())
    assert drawn == pytest.approx(workshop_averages(scenario), 0.03)


def test_an_episode_costs_its_counts_at_their_prices():
    scenario = Scenario(repair_cost=1.3, workday_cost=0.7, failure_cost=11, downtime_cost=0.1)
    totals = play(Random(chance=0.05), scenario, 50, 0)
    parts = [totals[name] * price for name, price in unit_prices(scenario).items()]
    assert all(part.any() for part in parts)
    assert totals["cost"] == pytest.approx(sum(parts))


def test_a_layout_names_the_columns():
    layout, rows = Layout(a=2, b=(), empty=0, c=1), np.arange(8, dtype=np.float32).reshape(2, 4)
    assert rows[:, layout["b"]].tolist() == layout.named(rows)["b"].tolist() == [2, 6]
    assert rows[:, layout["c"]].tolist() == layout.named(rows)["c"].tolist() == [[3], [7]]
    scenario = Scenario(n_components=3, visible_slots=5)
    assert layout_of(scenario).size == scenario.observation_size
