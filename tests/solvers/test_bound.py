import itertools
import math

import numpy as np
import pytest

from mendgym import InputError
from mendgym.data import Slots, Status
from mendgym.envs import Replay, Scenario, make_scenario
from mendgym.envs.simulator import Simulator
from mendgym.repair import Recovery
from mendgym.solvers.bound import hindsight, hindsight_bound
from mendgym.solvers.bound.prices import relax
from mendgym.solvers.bound.search import least_cost
from mendgym.solvers.bound.truth import reveal
from mendgym.solvers.bound.winning import can_be_won


def brute_force(scenario, seed):
    """(least cost, winnable), from every action on every day of the real simulator.

    Of the action sequences that lead to one state, only the cheapest goes on.
    """
    joint = np.array(list(itertools.product(range(3), repeat=scenario.n_components)))
    simulator = Simulator(scenario)
    simulator.seed(seed)
    simulator.reset()
    episodes, parts, calendar = simulator.episodes, simulator.parts, simulator.calendar
    for capacity in simulator.capacities()[0]:
        actions = joint[np.count_nonzero(joint, axis=1) <= capacity]
        simulator = Simulator(scenario, len(episodes) * len(actions))
        simulator.episodes[:] = np.repeat(episodes, len(actions))
        simulator.parts[:] = np.repeat(parts, len(actions), axis=0)
        simulator.calendar[:] = calendar
        simulator.step(np.tile(actions, (len(episodes), 1)))
        order = np.argsort(simulator.episodes["cost"])
        episodes, parts = simulator.episodes[order], simulator.parts[order]
        fields = [parts[name] for name in ("rul", "repairs", "replacements", "failed")]
        states = np.column_stack([*fields, episodes["failures"] > 0])
        kept = np.unique(states.view(f"V{states[0].nbytes}"), return_index=True)[1]
        if scenario.failure_ends_episode:
            kept = kept[episodes["failures"][kept] == 0]
            if not len(kept):
                return math.nan, False
        episodes, parts = episodes[kept], parts[kept]
    return episodes["cost"].min(), (episodes["failures"] == 0).any()


SHORT = {"n_components": 2, "horizon": 10, "life": (2, 7), "max_repairs": 2, "capacity": (1, 2)}
REPLAY = Replay([2.5, 4.0, 6.2], np.ones((3, 7)), np.ones((3, 7)))
STATUS = Status(("a", "b"), [-1, 4], [1, 2], [4, 6], repairs=[3, 1], replacements=[1, 0])
SMALL = {
    "fleet": Scenario(**SHORT),
    "one component": Scenario(n_components=1, horizon=24, life=(4, 12), max_repairs=3),
    "three for one place": Scenario(
        n_components=3, horizon=7, life=(3, 7), max_repairs=1, capacity=1, slots_per_week=5
    ),
    "ppdm": make_scenario("PPDM-v0", **SHORT),
    "ppdm random": make_scenario(
        "PPDMRandom-v0", n_components=3, horizon=9, life=(4, 9), capacity=(1, 2)
    ),
    "odd costs": Scenario(**SHORT, repair_cost=0.9, replacement_cost=math.e, workday_cost=1.37),
    "cheap failure": Scenario(**SHORT, failure_cost=0.5, downtime_cost=0.75),
    "free work": Scenario(**SHORT, repair_cost=0, replacement_cost=0, workday_cost=0),
    "few replacements": Scenario(**SHORT, max_replacements=(0, 1)),
    "threshold": Scenario(**SHORT, failure_threshold=1.5, start_life=(0, 1)),
    "whole days": Scenario(
        **SHORT | {"life": 4}, life_spread=0, start_life=1, recovery_mean=0.5, recovery_std=0
    ),
    "better than new": Scenario(**SHORT, recovery=Recovery(np.array([0.5, 1.6]), 0.2)),
    "replayed": Scenario(**SHORT, forecasts=REPLAY),
    "status": Scenario(**SHORT, status=STATUS, max_replacements=2),
    "calendar": Scenario(**SHORT, slots=Slots([0, 2, 3, 6, 8, 40], [1, 5, 0, 1, 2, 1])),
    "no slots": Scenario(**SHORT, slots_per_week=0),
}
SEEDS = range(100, 104)


@pytest.mark.parametrize("name", SMALL)
def test_bound_equals_brute_force_and_every_shortcut_stays_below(name):
    scenario = SMALL[name]
    cost, winnable = np.transpose([brute_force(scenario, seed) for seed in SEEDS])
    bound = hindsight_bound(scenario, len(SEEDS), SEEDS[0])
    assert (bound.exact, bound.method) == (True, "exact")
    np.testing.assert_allclose(bound.cost, cost, atol=1e-6)
    np.testing.assert_array_equal(bound.winnable, winnable)

    for truth, least, won in zip(reveal(scenario, SEEDS, 0), cost, winnable, strict=True):
        answer, certain, _ = can_be_won(truth, 1e6)
        assert answer == won or (answer and not certain)
        if not math.isnan(least):
            relaxed = relax(truth, 30, math.inf)
            assert relaxed.bound <= least + 1e-6
            for work in (1, 3000, 1e6):
                found, exact, _ = least_cost(truth, relaxed, 0.0, work)
                assert found == pytest.approx(least) if exact else found <= least + 1e-6


def test_merging_many_repairs_keeps_the_bound_valid():
    scenario = Scenario(
        n_components=1, horizon=13, life=3, max_repairs=50, max_replacements=0, recovery_decay=0.02,
        slots_per_week=50,
    )  # fmt: skip
    for seed, truth in zip(SEEDS, reveal(scenario, SEEDS, 0), strict=True):
        least = brute_force(scenario, seed)[0]
        found, exact, _ = least_cost(truth, relax(truth, 10, math.inf), 1.0, 1e6)
        assert found <= least
        assert not exact
        assert hindsight_bound(scenario, 1, seed).cost[0] == least


@pytest.mark.parametrize("factor", [1e-9, 0.01, 7e10])
def test_the_currency_does_not_matter(factor):
    costs = {name: value * factor for name, value in Scenario() if name.endswith("_cost")}
    bound = hindsight_bound(Scenario(**costs), 10)
    assert bound.exact
    np.testing.assert_allclose(bound.cost, factor * hindsight_bound(Scenario(), 10).cost)


def test_capacity_alone_can_lose_an_episode():
    # Each of the three needs a replacement on day 2, 3 or 4.
    fleet = make_scenario("PPDM-v0", n_components=3, horizon=6, life=4, max_repairs=0)
    tight = hindsight_bound(
        fleet.replace(slots=Slots([0, 3, 4, 5], [3, 1, 1, 3]), max_replacements=1), 1
    )
    roomy = hindsight_bound(fleet.replace(slots=Slots([0, 3, 4, 5], [3, 2, 1, 3])), 1)
    assert (tight.winnable[0], math.isnan(tight.cost[0]), tight.exact) == (False, True, True)
    assert (roomy.winnable[0], roomy.cost[0], roomy.exact) == (True, 3 * 3 + 2 * 2, True)


@pytest.mark.parametrize("places", [25, 29])
def test_a_large_fleet_is_charged_for_lack_of_capacity(places):
    # 60 equal components fail on day 4 unless served on day 3 or 4, and the rest stay down a day.
    scenario = Scenario(
        n_components=60, horizon=6, life=4, life_spread=0, start_life=1, max_repairs=0,
        slots=Slots([3, 4], [places, places]),
    )  # fmt: skip
    least = 2 * 2 + 2 * places * 3 + (60 - 2 * places) * (10 + 2)
    bound = hindsight_bound(scenario, 1)
    assert (bound.exact, bound.method) == (False, "Lagrangian relaxation")
    assert 0.98 * least <= bound.cost[0] <= least
    assert not bound.winnable[0]


def test_the_relaxation_is_close_to_the_exact_cost(monkeypatch):
    scenario = Scenario(n_components=8)
    exact = hindsight_bound(scenario, 5)
    monkeypatch.setattr(hindsight, "MOST_SEARCHED", 0)
    relaxed = hindsight_bound(scenario, 5)
    assert exact.exact
    assert not relaxed.exact
    assert (relaxed.cost <= exact.cost).all()
    assert relaxed.cost.mean() > 0.95 * exact.cost.mean()


@pytest.mark.parametrize("env_id", ["Fleet-v0", "Coupons-v0", "PPDM-v0", "PPDMRandom-v0"])
def test_registered_environments_are_exact_and_no_rule_does_better(env_id):
    scenario = make_scenario(env_id)
    bound = hindsight_bound(scenario, 20, seed=7)
    totals = play_with_the_truth(scenario, 20, seed=7)
    assert bound.exact
    assert (bound.winnable >= totals["success"]).all()
    counted = totals["success"] | (not scenario.failure_ends_episode)
    assert (bound.cost[counted] <= totals["cost"][counted]).all()
    np.testing.assert_array_equal(hindsight_bound(scenario, 2, seed=12).cost, bound.cost[5:7])


def play_with_the_truth(scenario, episodes, seed):
    simulator = Simulator(scenario, episodes)
    simulator.seed(seed)
    simulator.reset()
    parts = simulator.parts
    for _ in range(scenario.horizon):
        repair = (parts["repairs"] < np.minimum(2, parts["max_repairs"])) & (parts["failed"] == 0)
        simulator.step((parts["rul"] < 5) * np.where(repair, 1, 2))
    return simulator.totals()


@pytest.mark.parametrize(
    "fields",
    [
        {"horizon": 3650},
        {"horizon": 200, "max_repairs": 10_000, "recovery_decay": 0, "repair_cost": 0},
        {"horizon": 400, "slots_per_week": 0.1},
        {"n_components": 1500, "capacity_fleet_size": 1500},
        {"life": 0.5},
    ],
    ids=str,
)
def test_odd_scenarios_get_a_valid_bound_from_little_work(fields, monkeypatch):
    monkeypatch.setattr(hindsight, "_WORK", 1e7)
    scenario = Scenario(**fields)
    cost = hindsight_bound(scenario, 1).cost[0]
    assert 0 <= cost <= play_with_the_truth(scenario, 1, 0)["cost"][0]
    assert cost > 0 or scenario.repair_cost == 0


def test_a_fleet_too_large_for_a_price_each_gets_one_pass(monkeypatch):
    scenario = Scenario(n_components=20)
    priced = hindsight_bound(scenario, 1).cost[0]
    monkeypatch.setattr("mendgym.solvers.bound.prices.MOST_PRICES", 0)
    assert 0.8 * priced < hindsight_bound(scenario, 1).cost[0] < priced


@pytest.mark.parametrize("episodes", [0, -1, 2.5])
def test_the_number_of_episodes_is_checked(episodes):
    with pytest.raises(InputError, match="episodes"):
        hindsight_bound(Scenario(), episodes)
