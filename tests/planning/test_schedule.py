import dataclasses
import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from mendgym.agents import BASELINES, Agent
from mendgym.agents.experience import range_of
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.data import Slots, Status
from mendgym.envs import Scenario, make_scenario
from mendgym.envs.env import spaces_of
from mendgym.errors import InputError, MendgymWarning
from mendgym.planning import plan
from mendgym.planning.outlook import quickly_tuned, simulate
from mendgym.repair import Recovery
from mendgym.solvers.policy import play

STATUS = Status(("a", "b", "c"), [6, 12, 25], [1.5, 2, 3], [28, 36, 30], [0, 1, 0])
SLOTS = Slots(np.arange(0, 30, 3), 2)
QUICK = {"horizon": 30, "episodes": 0}


def untrained(scenario=None):
    scenario = scenario or Scenario()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = FleetPolicy(*spaces_of(scenario))
    with torch.no_grad():  # strong opinions, so that it does some work
        network.heads.weight *= 60
        network.heads.bias.zero_()
        network.gate.bias[1] = 3
    return Agent(network, scenario)


@pytest.fixture(scope="module")
def agent():
    return untrained()


@pytest.fixture(scope="module")
def schedule(agent):
    return plan(agent, STATUS, SLOTS, **QUICK)


def test_there_is_a_row_for_each_slot_day_and_component(schedule):
    table = pd.DataFrame(schedule.table())
    assert ",".join(table) == (
        "day,date,component,action,p_hold,p_repair,p_replace,total,aleatoric,epistemic"
    )
    assert list(zip(table.day, table.component, strict=True)) == [
        (day, name) for day in SLOTS.day for name in "abc"
    ]
    chances = table[["p_hold", "p_repair", "p_replace"]].to_numpy()
    assert np.allclose(chances.sum(axis=1), 1, atol=1e-5)
    entropy = -(chances * np.log(chances + 1e-300)).sum(axis=1) / np.log(3)
    assert np.allclose(table.total, entropy, atol=1e-5)
    assert np.allclose(table.total, table.aleatoric + table.epistemic)
    assert table.epistemic.max() > 0.001


def test_the_decisions_rest_on_the_status_and_not_on_the_seed(agent):
    options = {"horizon": 30, "episodes": 5, "baselines": ["corrective"], "max_repairs": (0, 4)}
    one, other = (plan(agent, STATUS, SLOTS, seed=seed, **options) for seed in (0, 99))
    assert np.array_equal(one.probabilities, other.probabilities)
    costs = [own.outlook.summary()["corrective"]["cost"] for own in (one, other)]
    assert costs[0] != costs[1]


def test_day_0_is_the_status_even_far_beyond_the_scenarios_scale(agent):
    status = Status(("a", "b"), [400, 3], [30, 0.5], [500, 25])
    scenario = Scenario(rul_scale=50, capacity_scale=1)
    schedule = plan(agent, status, SLOTS, scenario, **QUICK)
    assert schedule.rul_mean[0] == pytest.approx([400, 3], rel=1e-4)
    assert schedule.rul_std[0] == pytest.approx([30, 0.5], rel=1e-3)
    assert schedule.policy.belief.capacity == 2


def test_the_plan_goes_on_through_repairs_not_yet_made():
    status = Status(("a",), [5], [0], [30])
    fields = {"recovery_mean": 0.6, "recovery_std": 0, "life_spread": 0, "episodes": 0}
    schedule = plan("threshold", status, Slots(np.arange(60), 1), replacement_cost=100, **fields)
    rul, repairs, expected, jobs = 5.0, 0, [], {job.day: job.action for job in schedule.jobs}
    for day in range(60):
        expected.append(rul)
        if jobs.get(day) == "repair":
            rul, repairs = rul + 0.6 * np.exp(-0.7 * repairs) * (30 - rul), repairs + 1
        elif jobs.get(day) == "replace":
            rul, repairs = 30, 0
        rul -= 1
    assert len(jobs) >= 3 and "repair" in jobs.values() and min(expected) >= 0
    assert schedule.rul_mean[:, 0] == pytest.approx(expected, abs=0.01)


def with_confidence(schedule, doubts, **changes):
    """Holds throughout, all certain but for {(slot, component): (p, aleatoric, epistemic)}."""
    shape = schedule.likeliest.shape
    chances, kinds = np.tile([1.0, 0, 0], (*shape, 1)), np.zeros((2, *shape))
    for (slot, i), (p, *uncertainty) in doubts.items():
        chances[slot, i], kinds[:, slot, i] = (p, 1 - p, 0), uncertainty
    arrays = {"probabilities": chances, "aleatoric": kinds[0], "epistemic": kinds[1]}
    return dataclasses.replace(schedule, likeliest=np.zeros(shape, int), **arrays, **changes)


DOUBTS = {(1, 0): (0.6, 0.6, 0), (3, 1): (0.59, 0.5, 0.1), (6, 2): (0.5, 0.2, 0.4)}


def test_from_the_first_decision_under_the_threshold_everything_reads_na(schedule):
    doubted = with_confidence(schedule, DOUBTS)
    assert doubted.actions.tolist() == [["hold"] * 3] * 3 + [["N/A"] * 3] * 7
    assert [(d.day, d.component, d.cause) for d in doubted.doubts] == [(9, "b", "aleatoric")]


def test_na_can_be_kept_to_the_component(schedule):
    doubted = with_confidence(schedule, DOUBTS, na_scope="component")
    assert (doubted.actions == "N/A").sum(axis=0).tolist() == [0, 7, 4]
    assert [d.cause for d in doubted.doubts] == ["aleatoric", "epistemic"]


@pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")
@settings(max_examples=12)
@given(
    st.lists(st.floats(-5, 40), min_size=1, max_size=6),
    st.dictionaries(st.integers(0, 24), st.integers(0, 3), max_size=8),
    st.integers(0, 2),
    st.sampled_from(["Fleet-v0", "PPDMRandom-v0"]),
)
def test_no_plan_exceeds_a_capacity_or_a_budget(agent, ruls, calendar, used, env_id):
    status = Status(range(len(ruls)), ruls, 2, 25, repairs=used, replacements=used)
    slots = Slots(list(calendar), list(calendar.values()))
    budgets = {"max_repairs": 2, "max_replacements": 2}
    schedule = plan(agent, status, slots, env_id=env_id, horizon=20, episodes=0, **budgets)
    assert schedule.days.tolist() == sorted(d for d in calendar if d < 20 and calendar[d])
    for day, actions in zip(schedule.days, schedule.likeliest, strict=True):
        assert np.count_nonzero(actions) <= calendar[day]
    for actions in schedule.likeliest.T:
        runs = ("1" * used + "".join(map(str, actions[actions > 0]))).split("2")
        assert max(map(len, runs)) <= 2 and used + len(runs) - 1 <= 2


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_plans_without_doubt(name):
    schedule = plan(name, STATUS, SLOTS, **QUICK)
    assert schedule.jobs and not schedule.tentative.any() and not schedule.total.any()


def test_planning_with_a_baseline_loads_no_torch():
    code = "import sys, mendgym.cli.plan; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_overdue_component_gets_a_warning_and_the_first_slot():
    status = Status(("late", "fine"), [-4, 28], 1, 30)
    with pytest.warns(MendgymWarning, match="overdue: late\\."):
        schedule = plan("grouping", status, SLOTS, **QUICK)
    assert schedule.jobs[0][:2] == (0, "late")


@pytest.mark.parametrize("slots", [Slots([], []), Slots([3], [0]), Slots([45], [2])])
def test_an_empty_calendar_yields_a_plan_with_a_warning(agent, slots):
    with pytest.warns(MendgymWarning, match="no slot within the horizon"):
        schedule = plan(agent, STATUS, slots, horizon=30, episodes=5, baselines=["threshold"])
    assert not schedule.jobs and len(schedule.table()["day"]) == 0
    assert [shortfall.component for shortfall in schedule.shortfalls] == ["a", "b", "c"]
    assert schedule.outlook.summary()["fixed"]["risk"] == 1


def test_outside_the_training_range_it_names_the_training_command(schedule, recwarn):
    agent = untrained()
    agent.trained_range = range_of([schedule.scenario], {})
    assert not plan(agent, STATUS, SLOTS, **QUICK).warnings and not recwarn
    with pytest.warns(MendgymWarning, match="failure cost.*mendgym train --env"):
        assert plan(agent, STATUS, SLOTS, failure_cost=900, **QUICK).warnings


def test_the_agents_own_costs_and_scatter_stay_but_its_forecasts_go():
    own = make_scenario("Coupons-v0", failure_cost=17, recovery=Recovery(np.array([0.9])))
    agent = untrained(own)
    planned = plan(agent, STATUS, SLOTS, **QUICK).scenario
    assert (planned.forecasts, planned.failure_cost, planned.recovery.mean) == (None, 17, 0.9)
    assert planned.life_spread == pytest.approx(np.log(own.forecasts.lives).std())
    assert plan(agent, STATUS, SLOTS, recovery_mean=0.5, **QUICK).scenario.recovery is None


def test_tables_and_dates(agent, schedule):
    slots = pd.DataFrame(
        {"date": pd.date_range("2027-03-01", periods=10, freq="3D"), "capacity": 2}
    )
    dated = plan(
        agent, pd.DataFrame(STATUS.table()), slots, today=datetime.date(2027, 3, 1), **QUICK
    )
    assert np.array_equal(dated.probabilities, schedule.probabilities)
    assert dated.table()["date"][-1] == datetime.date(2027, 3, 28)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p_thresh": 60}, "p_thresh: must be from 0 to 1"),
        ({"p_thresh": float("nan")}, "p_thresh"),
        ({"passes": 0}, "passes"),
        ({"today": "Monday"}, "today: expected a datetime.date"),
        ({"today": datetime.date.max}, "today: must be in the years 1800 to 2500"),
        ({"today": datetime.datetime.min}, "today: must be in the years"),
        ({"na_scope": "flet"}, "Did you mean 'fleet'"),
        ({"episodes": -1}, "episodes"),
        ({"seed": -1}, "seed"),
        ({"baselines": ["planer"]}, "Did you mean 'planner'"),
        ({"failure_costs": 3}, "Did you mean 'failure_cost'"),
        ({"life": 30}, "follows the status"),
        ({"n_components": 9}, "the status has 3 rows"),
        ({"agent": "groupin"}, "Did you mean 'grouping'"),
        ({"agent": 3}, "expected an agent"),
        ({"status": Status(range(6000), 9, 1, 30), "horizon": 3650}, "past the limit"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        plan(**{"agent": "corrective", "status": STATUS, "slots": SLOTS, **options})


def test_the_fixed_plans_risk_and_cost_match_the_closed_form():
    # One replacement on day 10 of a part whose RUL is N(12, 2²); the new one outlasts the horizon.
    scenario = Scenario(
        n_components=1,
        horizon=15,
        status=Status(("a",), 12, 2, 100),
        slots=Slots([10], [1]),
        downtime_cost=0,
    )
    planned = np.zeros((15, 1), int)
    planned[10] = 2
    outlook = simulate(quickly_tuned("corrective", scenario), planned, scenario, (), 20_000, 0)
    fixed, risk = outlook.summary()["fixed"], norm.cdf(-1)
    assert fixed["risk"] == pytest.approx(risk, abs=0.008)
    assert outlook.component_risk == pytest.approx([fixed["risk"]])
    assert fixed["risk_interval"][0] < fixed["risk"] < fixed["risk_interval"][1]
    assert fixed["cost"] == pytest.approx(3 + 2 + 10 * risk, abs=0.08)


def test_an_empty_fixed_plan_is_the_corrective_baseline_episode_by_episode():
    scenario = Scenario(n_components=3, horizon=30, status=STATUS, slots=Slots(SLOTS.day, 3))
    corrective = quickly_tuned("corrective", scenario)
    totals = simulate(corrective, np.zeros((30, 3), int), scenario, (), 50, 7).totals
    assert totals["fixed"]["cost"].std() > 0
    assert np.array_equal(totals["fixed"]["cost"], play(corrective, scenario, 50, 7)["cost"])
    assert np.array_equal(totals["fixed"]["cost"], totals["replanned"]["cost"])


def test_tuning_on_a_sample_of_a_large_fleet_still_helps():
    generator = np.random.default_rng(0)
    status = Status(range(300), generator.uniform(5, 30, 300), 2, 30)
    scenario = Scenario(n_components=300, horizon=30, status=status, slots=Slots(SLOTS.day, 150))
    tuned = quickly_tuned("threshold", scenario)
    costs = [play(own, scenario, 10, 0)["cost"].mean() for own in (tuned, type(tuned)())]
    assert costs[0] < costs[1]
