import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mendgym import InputError
from mendgym.agents import BASELINES, make_baseline
from mendgym.data import Slots, Status
from mendgym.envs import make_scenario
from mendgym.envs.simulator import Simulator
from mendgym.planning import hindsight_bound
from mendgym.solvers import _CLASSES, base
from mendgym.solvers.planner import Planner
from mendgym.solvers.policy import TUNING_SEEDS, play
from mendgym.solvers.rules import Corrective, Grouping, Periodic, Threshold


def exact(ruls, slots, horizon=20, life=30, **fields):
    """A fleet without chance."""
    status = Status([f"c{i}" for i in range(len(ruls))], ruls, 0, life)
    calendar = Slots(list(slots), list(slots.values()))
    return make_scenario(
        status=status, slots=calendar, horizon=horizon, life_spread=0, recovery_std=0, **fields
    )


def jobs(policy, scenario):
    """(day, component, action) of all that the policy does."""
    simulator, done = Simulator(scenario), []
    observations, masks = simulator.reset()
    policy.reset(scenario, 1)
    for day in range(scenario.horizon):
        observations, masks, executed, *_ = simulator.step(policy.act(observations, masks))
        done += [(day, i, action) for i, action in enumerate(executed[0].tolist()) if action]
    return done


def test_threshold_repairs_at_the_last_slot_and_spares_what_outlasts_the_horizon():
    scenario = exact([7.5, 11.5, 25], {2: 3, 6: 3, 10: 3, 14: 3})
    assert jobs(Threshold(), scenario) == [(6, 0, 1), (10, 1, 1)]


def test_grouping_serves_what_is_soon_due_on_a_day_with_work():
    scenario = exact([7.5, 11.5, 25], {2: 3, 6: 3, 10: 3, 14: 3})
    assert jobs(Grouping(), scenario) == [(6, 0, 1), (6, 1, 1)]


def test_corrective_waits_for_the_failure():
    assert jobs(Corrective(), exact([4.5], {2: 1, 6: 1})) == [(6, 0, 2)]


def test_the_planner_goes_early_to_avoid_a_full_slot():
    scenario = exact([8.5, 8.5], {4: 1, 8: 1}, horizon=15)
    assert sorted(day for day, *_ in jobs(Planner(), scenario)) == [4, 8]
    assert play(Threshold(), scenario, 1, 0)["failures"] == 1


def test_without_chance_the_planner_is_close_to_the_hindsight_optimum():
    scenario = make_scenario(n_components=3, life_spread=0, recovery_std=0, rul_noise=0)
    bound, costs = hindsight_bound(scenario, 60, 0), play(Planner(), scenario, 60, 0)["cost"]
    assert bound.exact and (costs >= bound.cost - 1e-9).all()
    assert costs.mean() < 1.1 * bound.cost.mean()


def test_each_baseline_beats_the_simpler_one():
    policies = (Corrective(), Periodic(), Threshold(), Grouping(), Planner())
    costs = [play(policy, make_scenario(), 400, 0)["cost"].mean() for policy in policies]
    assert costs == sorted(costs, reverse=True)


@pytest.mark.parametrize(("name", "reference"), [("threshold", 38.5), ("grouping", 33.2)])
def test_the_tuned_rules_match_an_independent_simulation(name, reference):
    scenario = make_scenario()
    tuned = make_baseline(name, scenario)
    assert play(tuned, scenario, 2000, 0)["cost"].mean() < reference * 1.03


@given(
    st.sampled_from(BASELINES),
    st.sampled_from(["Fleet-v0", "PPDMRandom-v0", "Coupons-v0"]),
    st.integers(1, 9),
    st.sampled_from([0, 0.5, 4, 30]),
    st.integers(0, 1000),
)
def test_a_baseline_asks_only_for_what_can_be_done(name, env_id, n, slots_per_week, seed):
    scenario = make_scenario(env_id, n_components=n, slots_per_week=slots_per_week, horizon=25)
    simulator, policy = Simulator(scenario, 5), _CLASSES[name]()
    simulator.seed(seed)
    observations, masks = simulator.reset()
    policy.reset(scenario, 5)
    for _ in range(scenario.horizon):
        running, actions = simulator.episodes["done"] == 0, policy.act(observations, masks)
        observations, masks, executed, *_ = simulator.step(actions)
        assert np.array_equal(executed[running], actions[running])


def test_tuning_adapts_to_the_scenario_on_its_own_seeds(monkeypatch):
    seeds, usual = set(), base.Baseline.play
    monkeypatch.setattr(base.Baseline, "play", lambda *given: seeds.add(given[3]) or usual(*given))
    scenario = make_scenario(failure_cost=300)
    tuned = make_baseline("threshold", scenario, effort=0.2)
    assert seeds == {TUNING_SEEDS}
    costs = [play(policy, scenario, 500, 0)["cost"].mean() for policy in (tuned, Threshold())]
    assert costs[0] < 0.85 * costs[1]


def test_an_unknown_baseline_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'grouping'"):
        make_baseline("groupnig", make_scenario())


@pytest.mark.parametrize("kind", [Grouping, Planner])
def test_a_subclass_is_played_by_its_own_decisions(kind):
    class Idle(kind):
        def decide(self, masks):
            return np.zeros(masks.shape[:2], np.int64)

    assert not Idle().play(make_scenario(), 3, 0)["workdays"].any()
