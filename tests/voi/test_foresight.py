"""What is predicted for a plan does not depend on slots that nobody can see yet."""

import numpy as np

from mendgym.agents import load_agent
from mendgym.data import Slots
from mendgym.envs import make_scenario
from mendgym.envs.simulator import Simulator
from mendgym.planning.projection import as_foreseen
from mendgym.voi.survey import survey


def test_a_survey_is_the_same_whatever_the_hidden_slots_are():
    agent, scenario = load_agent("pretrained"), make_scenario(horizon=16, visible_slots=3)
    simulator = Simulator(scenario, 5)
    agent.reset(scenario, 5)
    seen = simulator.reset(seeds=9)
    today = agent.deliberate(*seen)
    first = survey(agent, simulator, today, 10, np.random.default_rng(0))
    assert simulator.calendar[:, 3:].any()
    simulator.calendar[:, 3:] = 0
    np.testing.assert_equal(simulator.observe(), seen)
    np.testing.assert_equal(survey(agent, simulator, today, 10, np.random.default_rng(0)), first)


def test_guessed_slots_come_as_often_as_real_ones_and_given_ones_stay():
    simulator = Simulator(make_scenario(visible_slots=2), 400)
    simulator.reset(seeds=0)
    for _ in range(9):
        simulator.step(np.zeros((400, 4), int))
    foreseen = as_foreseen(simulator)
    np.testing.assert_equal(foreseen.observe(), simulator.observe())
    real, guessed = (world.capacities()[:, 28:] > 0 for world in (simulator, foreseen))
    assert abs(real.mean() - guessed.mean()) < 0.03
    assert abs(np.corrcoef(real.ravel(), guessed.ravel())[0, 1]) < 0.05

    given = Simulator(make_scenario(visible_slots=2, slots=Slots([1, 4, 9, 30], [1, 2, 1, 3])))
    given.reset(seeds=0)
    np.testing.assert_equal(as_foreseen(given).calendar, given.calendar)
