import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.stats import truncnorm

from mendgym.data import Slots, Status
from mendgym.envs import Scenario
from mendgym.envs.simulator import Simulator
from mendgym.planning.shortfalls import days_in_hand, find_shortfalls


def fleet(ruls, calendar, life=100, std=0, horizon=12, **fields):
    return Scenario(
        n_components=len(ruls),
        horizon=horizon,
        life_spread=0,
        status=Status(range(len(ruls)), ruls, std, life),
        slots=Slots(list(calendar), list(calendar.values())),
        **fields,
    )


def shortfalls(scenario, jobs=()):
    planned = np.zeros((scenario.horizon, scenario.n_components), int)
    for day, i in jobs:
        planned[day, i] = 1
    return [tuple(shortfall) for shortfall in find_shortfalls(scenario, planned)]


def test_no_slot_in_time():
    assert shortfalls(fleet([3.5, 4, 12], {4: 3})) == [("0", 3, "no_slot", 1)]


@pytest.mark.parametrize(("served", "left_out"), [(0, "1"), (1, "0")])
def test_too_few_places_leave_out_whom_the_plan_leaves_out(served, left_out):
    found = shortfalls(fleet([5, 5], {2: 1, 8: 2}), [(2, served)])
    assert found == [(left_out, 5, "no_place", 1)]


def test_a_calendar_that_ends_too_early_for_a_new_part():
    assert shortfalls(fleet([3], {1: 1, 2: 1}, life=6)) == [("0", 8, "no_slot", 2)]


def test_a_spent_budget():
    found = shortfalls(fleet([3], {1: 1}, max_repairs=0, max_replacements=0))
    assert found == [("0", 3, "no_budget", 1)]


@pytest.mark.parametrize(("mean", "std"), [(20, 4), (3, 30), (-40, 25), (-50, 0.1)])
def test_days_in_hand_are_a_quantile_given_that_the_component_works(mean, std):
    expected = truncnorm.ppf(0.1, (2 - mean) / std, np.inf, mean, std) - 2
    assert days_in_hand(fleet([mean], {}, std=std, failure_threshold=2)) == int(expected)


@given(
    st.lists(st.integers(0, 14), min_size=1, max_size=9),
    st.dictionaries(st.integers(0, 11), st.integers(1, 3), min_size=1, max_size=4),
)
def test_as_few_are_left_out_as_by_a_maximum_matching(ruls, calendar):
    places = np.repeat(list(calendar), list(calendar.values()))
    due = np.array([rul for rul in ruls if rul < 12])
    matched = maximum_bipartite_matching(csr_array(places <= due[:, None]), perm_type="column")
    assert len(shortfalls(fleet(ruls, calendar))) == np.count_nonzero(matched < 0)


@given(
    st.lists(st.integers(1, 5), min_size=2, max_size=2),
    st.dictionaries(st.integers(0, 8), st.integers(1, 2), min_size=3, max_size=4),
    st.integers(5, 9),
)
def test_a_shortfall_means_that_every_schedule_meets_a_failure(ruls, calendar, life):
    scenario = fleet(ruls, calendar, life, horizon=11)
    choices = np.array(list(itertools.product(range(3), repeat=2 * len(calendar))))
    actions = np.zeros((11, len(choices), 2), int)
    actions[list(calendar)] = choices.reshape(len(choices), -1, 2).swapaxes(0, 1)
    simulator = Simulator(scenario, len(choices))
    simulator.reset()
    for today in actions:
        simulator.step(today)
    winnable, found = simulator.totals()["success"].any(), shortfalls(scenario)
    assert not (winnable and found)
    if min(calendar.values()) == 2:  # with a place for each, the converse holds too
        assert winnable or found
