"""The rules of a day, against examples worked by hand and against their stated distributions."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mendgym.data import Slots, Status
from mendgym.envs import HOLD, REPAIR, REPLACE, Scenario, make_scenario
from mendgym.envs.catalogue import PRESETS
from mendgym.envs.credit import component_rewards, step_with_ledger
from mendgym.envs.simulator import Simulator
from mendgym.repair import Recovery

CERTAIN = {
    "life_spread": 0,
    "start_life": 1,
    "rul_noise": 0,
    "recovery_mean": 0.5,
    "recovery_std": 0,
}
DAILY = {"slots_per_week": 100, "capacity": 4}


def started(scenario, episodes=1, seed=0):
    simulator = Simulator(scenario, episodes)
    simulator.reset(seeds=seed)
    return simulator


def everywhere(simulator, action):
    return simulator.step(np.full(simulator.parts.shape, action))


def play(env_id, actions, **fields):
    env = gym.make(f"mendgym/{env_id}", n_components=len(actions[0]), **CERTAIN | fields)
    env.reset(seed=0)
    return list(zip(*(env.step(action) for action in actions), strict=True))


def test_the_papers_reward_for_a_success():
    actions = [[0, 0, 0], [1, 0, 0], [2, 1, 0], [1, 1, 1], [0, 0, 0]]
    slots = Slots([1, 2, 4], [4, 2, 1])
    _, rewards, done, _, infos = play("PPDM-v0", actions, horizon=5, life=20, slots=slots)
    assert rewards == pytest.approx(
        [
            5 * 1 / 5,  # Eq. 4
            5 * 2 / 5 - 2 + 3.5 * 1 / 4,  # Eq. 6 and 7: one job in a slot for four
            5 * 3 / 5 - 2 + 3.5 * 2 / 2,
            5 * 4 / 5,  # no slot, so no work
            5 * 5 / 5 + 100,  # Eq. 8
        ]
    )
    assert done == (False, False, False, False, True)
    assert infos[-1]["is_success"]


@pytest.mark.parametrize("horizon", [3, 10])
def test_the_papers_reward_for_a_failure(horizon):
    # An RUL of exactly 0 is not below the threshold. Eq. 5 is paid once, however many fail.
    _, rewards, done, _, infos = play("PPDM-v0", [[0, 0]] * 3, horizon=horizon, life=2)
    assert rewards == pytest.approx([5 / horizon, 10 / horizon, 15 / horizon - 50])
    assert done == (False, False, True)
    assert not infos[-1]["is_success"]


def test_fleet_costs():
    actions = [[0, 0], [1, 0], [0, 0], [2, 1], [0, 0], [1, 2], [0, 0]]
    _, rewards, done, _, infos = play("Fleet-v0", actions, horizon=7, life=2.5, **DAILY)
    assert rewards == (0, -1 - 2, -10, -3 - 2 - 2, -2, -1 - 3 - 2, -10)
    assert infos[3]["executed"].tolist() == [REPLACE, HOLD]  # a failed part is past repair
    assert done == (False,) * 6 + (True,)
    assert (infos[-1]["totals"]["failures"], infos[-1]["totals"]["days_down"]) == (2, 2)


def test_repairs_give_back_less_each_time_until_a_replacement():
    actions = [[0]] * 8 + [[1], [1], [2], [1]]
    observations = play("Fleet-v0", actions, life=20, rul_scale=100, **DAILY)[0]
    second = 15 + 0.5 * math.exp(-0.7) * (20 - 15) - 1
    expected = [12, 12 + 0.5 * (20 - 12) - 1, second, 19, 19 + 0.5 * 1 - 1]
    assert [100 * seen[0] for seen in observations[7:]] == pytest.approx(expected)


def test_a_higher_threshold_fails_sooner():
    done = play("PPDM-v0", [[0]] * 4, life=10, failure_threshold=6.5)[2]
    assert done == (False, False, False, True)


def test_the_observation_block_by_block():
    observation = play(
        "Fleet-v0",
        [[1, 2, 0]],
        status=Status(("a", "b", "c"), [10, 5, 0.5], 0, [20, 30, 40], repairs=[1, 3, 2]),
        max_replacements=2,
        horizon=20,
        rul_scale=50,
        capacity_scale=8,
        visible_slots=3,
        slots=Slots([0, 1, 6, 25], [2, 4, 10, 1]),
    )[0][0]
    expected = [
        np.array([9 + 0.5 * math.exp(-0.7) * 10, 29, 0]) / 50,
        [0, 0, 0],
        [2 / 4, 4 / 4, 2 / 4],
        [2 / 2, 1 / 2, 2 / 2],
        [20 / 50, 30 / 50, 40 / 50],
        [0, 0, 1],
        [0.5, 1, 0],
        [0 / 20, 5 / 20, 1],
        [4 / 8, 1, 0],
        [19 / 20],
    ]
    np.testing.assert_allclose(observation, np.concatenate(expected), rtol=1e-6)


@given(
    env_id=st.sampled_from(list(PRESETS)),
    n=st.sampled_from([1, 2, 4, 8, 9, 33]),
    seed=st.integers(0, 2**64 - 1),
    eagerness=st.sampled_from([0.03, 0.3, 1.0]),
    repairs=st.integers(0, 3),
    replacements=st.sampled_from([None, 0, (0, 3)]),
    fleet_size=st.sampled_from([4, 100]),
)
def test_no_action_sequence_exceeds_a_capacity_or_a_budget(
    env_id, n, seed, eagerness, repairs, replacements, fleet_size
):
    scenario = make_scenario(
        env_id,
        n_components=n,
        max_repairs=(0, repairs),
        max_replacements=replacements,
        capacity_fleet_size=fleet_size,
    )
    simulator, rng = started(scenario, 4, seed), np.random.default_rng(seed)
    parts, masks = simulator.parts, simulator.observe()[1]
    budgets = parts.copy()
    in_a_row, replaced = np.zeros((2, 4, n), int)
    for capacity in simulator.capacities().T:
        open_now = (capacity > 0) & (simulator.episodes["done"] == 0)
        repair = open_now[:, None] & (in_a_row < budgets["max_repairs"]) & (parts["failed"] == 0)
        replace = open_now[:, None] & (replaced < budgets["max_replacements"])
        np.testing.assert_array_equal(masks, np.stack([np.ones((4, n)), repair, replace], -1))

        actions = rng.integers(1, 3, (4, n)) * (rng.random((4, n)) < eagerness)
        wanted = np.where(actions == REPAIR, repair, replace & (actions == REPLACE))
        queue = np.argsort(np.where(wanted, parts["estimate"], np.inf), kind="stable").argsort()
        day = simulator.step(actions)
        np.testing.assert_array_equal(day.executed, actions * wanted * (queue < capacity[:, None]))

        masks, replaced = day.masks, replaced + (day.executed == REPLACE)
        in_a_row = (in_a_row + (day.executed == REPAIR)) * (day.executed != REPLACE)
        assert (np.count_nonzero(day.executed, axis=1) <= capacity).all()
        assert (in_a_row <= budgets["max_repairs"]).all()
        assert (replaced <= budgets["max_replacements"]).all()
        assert ((day.observations >= 0) & (day.observations <= 1)).all()


@pytest.mark.parametrize("env_id", ["Fleet-v0", "Coupons-v0"])
def test_two_policies_meet_the_same_parts_slots_errors_and_recoveries(env_id):
    def met(days):
        simulator = started(make_scenario(env_id, **DAILY | {"capacity": (4, 9)}), 8)
        parts, lives, shares, errors = simulator.parts, [], [], []
        for day in range(14):
            before = parts["rul"].copy()
            everywhere(simulator, action := days.get(day, HOLD))
            if action == REPAIR:
                shares.append((parts["rul"] + 1 - before) / (parts["life"] - before))
            if action == REPLACE:
                lives.append(parts["life"].copy())
            errors.append(parts["error"].copy())
        return lives, shares, errors, simulator.capacities()

    early = met({1: REPAIR, 2: REPLACE, 3: REPAIR, 4: REPAIR, 5: REPLACE})
    late = met({3: REPAIR, 7: REPLACE, 9: REPAIR, 12: REPAIR, 13: REPLACE})
    for ours, theirs in zip(early, late, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert not np.allclose(*early[0])


@pytest.mark.parametrize("env_id", PRESETS)
def test_the_truth_shows_only_through_the_estimate(env_id):
    scenario = make_scenario(env_id, capacity=1, slots_per_week=100)
    simulator, twin = started(scenario, 50), started(scenario, 50)
    twin.parts["rul"] += np.arange(4, 0, -1) * 10
    twin.parts["life"] += 50
    twin.parts["error"] *= -1
    for ours, theirs in zip(simulator.observe(), twin.observe(), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(*(everywhere(s, REPAIR).executed for s in (simulator, twin)))
    if scenario.forecasts is None:
        np.testing.assert_array_equal(*(s.observe()[0][:, 4:] for s in (simulator, twin)))


def follows(sample, distribution):
    return stats.kstest(np.ravel(sample), distribution.cdf).pvalue > 1e-3


def test_fleet_starts_as_designed():
    parts = started(Scenario(), 5000).parts
    assert follows(parts["nominal"], stats.uniform(20, 20))
    assert follows(np.log(parts["life"] / parts["nominal"]), stats.norm(0, 0.12))
    assert follows(parts["rul"] / parts["life"], stats.uniform(0.5, 0.5))
    assert follows(parts["spread"], stats.uniform(1, 4))
    names = ("nominal", "sigma", "error")
    draws = np.hstack([*(parts[name] for name in names), parts["rul"] / parts["life"]])
    assert np.abs(np.corrcoef(draws.T) - np.eye(16)).max() < 0.06


def test_ppdm_starts_as_in_the_paper():
    study, random = (started(make_scenario(i), 3000).parts for i in ("PPDM-v0", "PPDMRandom-v0"))
    assert follows(study["rul"], stats.uniform(20, 12))
    assert follows(random["rul"], stats.uniform(7, 33))
    for name, most in (("max_repairs", 4), ("max_replacements", 2)):
        assert (study[name] == most).all()
        counts = np.bincount(random[name].ravel())
        assert len(counts) == most + 1
        assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(("env_id", "rho"), [("Fleet-v0", 0.8), ("PPDM-v0", 0)])
def test_the_error_is_a_unit_ar1(env_id, rho):
    simulator = started(make_scenario(env_id, life=500), 5000)
    errors = []
    for _ in range(50):
        everywhere(simulator, HOLD)
        parts = simulator.parts
        errors.append(((parts["estimate"] - parts["rul"]) / parts["spread"]).ravel())
    assert follows(errors[-1], stats.norm())
    shocks = (np.array(errors[1:]) - rho * np.array(errors[:-1])) / math.sqrt(1 - rho**2)
    assert abs(np.mean(shocks * errors[:-1])) < 0.005
    edges = np.r_[-np.inf, np.linspace(-4, 4, 81), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * shocks.size
    assert stats.chisquare(np.histogram(shocks, edges)[0], expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("fields", "distribution"),
    [
        ({}, stats.truncnorm(-2.7, 3.3, 0.67, 0.1)),
        ({"recovery": Recovery(np.linspace(0.2, 0.3, 99))}, stats.uniform(0.2, 0.1)),
    ],
)
def test_recoveries_follow_their_distribution(fields, distribution):
    simulator = started(Scenario(**DAILY, **fields), 2000)
    parts, before = simulator.parts, simulator.parts["rul"].copy()
    everywhere(simulator, REPAIR)
    assert follows((parts["rul"] + 1 - before) / (parts["life"] - before), distribution)


@pytest.mark.parametrize(("n", "sizes"), [(2, [1, 2, 3, 4]), (11, [3, 6, 8, 11])])
def test_slots_follow_their_distribution(n, sizes):
    capacities = started(Scenario(n_components=n, horizon=28), 2000).capacities()
    weeks = capacities.reshape(-1, 7) > 0
    chances = np.r_[stats.poisson(4).pmf(range(7)), stats.poisson(4).sf(6)]
    assert stats.chisquare(np.bincount(weeks.sum(axis=1)), chances * len(weeks)).pvalue > 1e-3
    assert stats.chisquare(weeks.sum(axis=0)).pvalue > 1e-3
    values, counts = np.unique(capacities[capacities > 0], return_counts=True)
    assert values.tolist() == sizes
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_status_is_shown_as_given_and_the_truth_is_drawn_around_it():
    status = Status(("sound", "overdue"), [12, -1], [3, 2], [30, 30], repairs=[0, 9])
    simulator = started(make_scenario(status=status, **DAILY), 4000)
    parts = simulator.parts
    np.testing.assert_allclose(parts["estimate"], np.tile([12, 0], (4000, 1)), atol=1e-9)
    assert follows(parts["rul"][:, 0], stats.truncnorm(-4, np.inf, 12, 3))
    assert follows(parts["rul"][:, 1], stats.truncnorm(0.5, np.inf, -1, 2))
    assert simulator.observe()[1][0].tolist() == [[1, 1, 1], [1, 0, 1]]


def test_scenarios_in_one_batch_keep_their_own_numbers():
    scenarios = [Scenario(), Scenario(life=9, repair_cost=7, slots=Slots([0, 3], [4, 1]))]
    mixed = started(scenarios, 3, seed=5)
    alone = [started(scenarios[row % 2], seed=5 + row) for row in range(3)]
    for _ in range(20):
        days = [everywhere(simulator, REPAIR) for simulator in alone]
        for ours, *theirs in zip(everywhere(mixed, REPAIR), *days, strict=True):
            np.testing.assert_array_equal(ours, np.concatenate(theirs))


@pytest.mark.parametrize("life", [(0.5, 3), (5, 20)])
def test_the_components_costs_add_up_to_the_fleets(life):
    simulator, rng = started(Scenario(life=life), 50), np.random.default_rng(0)
    for _ in range(60):
        day, ledger = step_with_ledger(simulator, rng.choice(3, (50, 4), p=[0.8, 0.1, 0.1]))
        np.testing.assert_allclose(component_rewards(simulator, ledger).sum(axis=1), day.rewards)


def test_the_components_ppdm_rewards_add_up_to_the_return_less_a_constant():
    simulator = started(make_scenario("PPDM-v0", n_components=2, horizon=30), 200)
    rng, sums = np.random.default_rng(0), np.zeros(200)
    for _ in range(30):
        running = simulator.episodes["done"] == 0
        _, ledger = step_with_ledger(simulator, rng.choice(3, (200, 2), p=[0.9, 0.05, 0.05]))
        sums += component_rewards(simulator, ledger).sum(axis=1) * running
    totals = simulator.totals()
    assert {0, 1} <= set(totals["failures"])
    np.testing.assert_allclose((totals["return"] - sums)[totals["failures"] < 2], 100 + 5 * 31 / 2)
