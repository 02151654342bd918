"""A review's rules, stock and budget, against the textbook and against the simulator."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from mendgym import InputError
from mendgym.planning import review
from mendgym.planning.reviewing.budget import percentiles
from mendgym.planning.reviewing.intervals import advise
from mendgym.planning.reviewing.review import policy_named
from mendgym.planning.reviewing.stock import stock_for
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare, read_plant
from mendgym.solvers.policy import play
from tests.laws.shocks import SampledShocks
from tests.life.sites import Kind, export, weibull

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")

YEAR = 365.25
DAILY = [Slot(0, 1, capacity=99)]
WEEKLY = [Slot(0, 7, capacity=99)]
PRICES = {"replacement_cost": 100, "failure_cost": 900, "downtime_cost": 50}
USUAL = PRICES | {"workday_cost": 0, "max_repairs": 0, "horizon": 365}
SEAL = {"age": 0, "weibull_shape": 3, "weibull_scale": 400}
BEARING = SEAL | {"warning_days": 60, "warning_spread": 0.3, "inspection_cost": 3}


def plant_of(columns, count=4, slots=DAILY, **settings):
    assets = [Asset(f"A{i}", "T", **columns) for i in range(count)]
    return Plant(assets, slots, **USUAL | settings)


def age_replacement(age, shape, scale, rate):
    """The equivalent annual cost, by quadrature."""
    life, force = stats.weibull_min(shape, scale=scale), math.log1p(rate) / YEAR
    failed = integrate.quad(lambda t: math.exp(-force * t) * life.pdf(t), 0, age)[0]
    days = integrate.quad(lambda t: math.exp(-force * t) * life.sf(t), 0, age)[0]
    return YEAR * (1000 * failed + 100 * math.exp(-force * age) * life.sf(age)) / days


@pytest.mark.parametrize(("shape", "scale", "rate"), [(3, 400, 0), (1.5, 900, 0), (2, 9000, 0.08)])
def test_an_age_and_its_cost_are_the_textbooks(shape, scale, rate):
    law = {"age": 5, "weibull_shape": shape, "weibull_scale": scale, "pm_interval": scale}
    (own,) = advise(plant_of(law, discount_rate=rate))
    best = optimize.minimize_scalar(age_replacement, bounds=(1, scale), args=(shape, scale, rate))
    assert own.rule.strategy == "by age"
    assert own.rule.pm_interval == pytest.approx(best.x, rel=0.02)
    assert own.costs == pytest.approx([4 * best.fun], rel=0.002)
    today = 4 * age_replacement(scale, shape, scale, rate)
    assert own.practice_costs == pytest.approx([today], rel=0.002)


@pytest.mark.parametrize("shape", [0.7, 1])
def test_what_does_not_wear_runs_to_failure(shape):
    (own,) = advise(plant_of(SEAL | {"weibull_shape": shape}))
    assert own.rule.strategy == "run to failure"
    assert own.costs == pytest.approx([4000 * YEAR / 400 / math.gamma(1 + 1 / shape)], rel=0.002)


def test_a_steep_law_gets_an_age_that_the_slots_can_keep():
    (own,) = advise(
        plant_of({"rul_mean": 50, "rul_std": 99, "life": 200, "life_spread": 0}, 1, WEEKLY)
    )
    assert own.rule == (196, math.inf, None)


def test_an_asset_that_is_mended_has_the_interval_of_minimal_repair():
    (own,) = advise(plant_of(SEAL | {"mended": True}, failure_cost=20))
    age = 400 * (100 / (20 * 2)) ** (1 / 3)
    assert own.rule.pm_interval == pytest.approx(age, rel=0.02)
    assert own.costs == pytest.approx([4 * YEAR * 150 / age], rel=0.002)
    (own,) = advise(plant_of(SEAL | {"mended": True, "weibull_shape": 0.6}))
    assert own.rule.strategy == "run to failure"


@pytest.mark.parametrize(("lead", "order_cost"), [(30, 0), (90, 0), (60, 80)])
def test_stock_is_the_cheapest_under_poisson_demand(lead, order_cost):
    spare = Spare("kit", 1, lead, holding_cost=0.4, order_cost=order_cost)
    plant = plant_of({"age": 0, "random_life": 300, "part": "kit"}, 20, spares=[spare])
    own = stock_for(plant.spares[0], advise(plant)[0].demands)
    demand, units = stats.poisson(20 / 300 * lead), np.arange(100)

    def cost(point, quantity):
        left = np.arange(point + 1, point + quantity + 1)[:, None] - units
        daily = np.maximum(0.4 * left, -50 * left) @ demand.pmf(units)
        return (order_cost * 20 / 300 + daily.sum()) / quantity

    best = min(((r, q) for r in range(-1, 25) for q in range(1, 15)), key=lambda own: cost(*own))
    assert (own.reorder_point, own.order_quantity) == best
    assert own.stockout_chance == pytest.approx(demand.sf(own.reorder_point), rel=0.01)
    assert order_cost or own.reorder_point + 1 == demand.ppf(50 / 50.4)


@pytest.mark.parametrize(
    ("columns", "strategy"),
    [
        (SEAL | {"outage_days": 2}, "by age"),
        (BEARING, "by condition"),
        (BEARING | {"healthy_level": 9, "failure_level": 2}, "by condition"),
        ({"rul_mean": 200, "rul_std": 20, "life": 200, "life_spread": 0.4}, "by condition"),
        (
            {"law": SampledShocks(0.05, 8, 15), "rul_mean": 160, "inspection_cost": 2},
            "by condition",
        ),
    ],
)
def test_a_rule_costs_in_the_simulator_what_the_review_says(columns, strategy):
    days = 1100 if "warning_days" in columns else 500
    plant = plant_of(columns, 8, WEEKLY, horizon=days, step_days=1)
    (own,) = advice = advise(plant)
    assert own.rule.strategy == strategy
    totals = play(policy_named("rules", plant, advice, []), plant, 100, 0)
    assert own.costs.mean() == pytest.approx(totals["cost"].mean() * YEAR / days, rel=0.06)


def test_the_range_of_a_cost_covers_a_stated_doubt():
    (own,) = advise(plant_of({"age": 0, "random_life": 400, "life_doubt": 0.3}))
    expected = 4000 * YEAR / 400 * np.exp(0.3 * stats.norm.ppf([0.025, 0.975]))
    assert own.cost_range == pytest.approx(expected, rel=0.02)


def test_records_give_a_rule_near_the_true_best_or_are_too_few():
    kinds = Kind("many", 40, weibull(3, 400), pm=450), Kind("few", 2, weibull(3, 4000))
    tables = export(*kinds)
    tables["slots"] = [{"day": 0, "every": 1, "capacity": 99}]
    few, many = advise(read_plant(tables, settings={"replacement_cost": 100, "failure_cost": 900}))
    assert (few.has_few_records, many.has_few_records) == (True, False)
    true = 40 * age_replacement(many.rule.pm_interval, 3, 400, 0)
    assert true < 1.03 * 40 * min(age_replacement(age, 3, 400, 0) for age in range(120, 180, 10))
    assert many.cost_range[0] < true < many.cost_range[1] < 1.5 * true
    assert few.rule == few.practice
    assert many.practice.pm_interval == pytest.approx(450, abs=1)


def test_readings_that_no_job_ever_followed_mean_running_to_failure_today():
    tables = export(Kind("fan", 6, weibull(3, 400)))
    stated = {"rul_mean": 200, "rul_std": 30, "life": 365.25, "inspection_interval": 28}
    tables["assets"] = [row | stated | {"inspection_cost": 20} for row in tables["assets"]]
    (own,) = advise(read_plant(tables))
    assert own.practice == (math.inf, 28, None)
    readings = own.practice_costs.mean() - own.run_to_failure_costs.mean()
    assert readings == pytest.approx(6 * 20 * 12.5, rel=0.05)


def test_the_budget_holds_fresh_futures_as_often_as_it_says():
    spares, groups = [Spare("kit", 1, 20, 0.3, 25)], [Group("line", 19, 200, 30)]
    columns = SEAL | {"age": 100, "life_doubt": 0.2, "part": "kit", "group": "line"}
    plant = plant_of(columns, 20, WEEKLY, spares=spares, groups=groups, workday_cost=40)
    result = review(plant.replace(discount_rate=0.2, horizon=14), years=1, episodes=400)
    totals = play(policy_named("rules", plant, result.advice, result.stock), plant, 600, 10**6)
    lost = totals["cost_of_days_down"] + totals["cost_of_group_days_down"]
    cash = totals["cost"] - lost - totals["cost_of_end_value"]
    low, _, high = percentiles(result.budget.cash[:, 0])
    assert 0.75 < np.mean((low <= cash) & (cash <= high)) < 0.85
    assert result.budget.lost_production.mean() == pytest.approx(lost.mean(), rel=0.15)
    down = totals["days_down"].mean() / 20 / 365
    assert 1 - result.budget.availability.mean() == pytest.approx(down, rel=0.15)


def test_slots_that_are_listed_one_by_one_come_again():
    listed = [Slot(day, capacity=99) for day in range(0, 70, 7)]
    first, second = (
        review(plant_of(SEAL, 4, slots, horizon=70), years=1, episodes=5)
        for slots in (listed, WEEKLY)
    )
    np.testing.assert_array_equal(first.budget.cash, second.budget.cash)
    assert ["every 70 days" in "".join(own.warnings) for own in (first, second)] == [True, False]


def test_each_year_gets_its_own_failures_where_slots_are_rare():
    plant = plant_of({"age": 0, "random_life": 10, "mended": True}, 4, [Slot(100, 900, 9)])
    failures = review(plant, years=5, episodes=30).budget.failures
    assert failures.mean(axis=0) == pytest.approx([4 * 36.5] * 5, rel=0.08)


def test_less_money_buys_more_failures_and_less_availability():
    assets = [Asset(f"A{i}", "T", **SEAL | {"age": 7 * i}) for i in range(20)]
    plant = Plant(
        assets, WEEKLY, **USUAL | {"failure_cost": 0, "downtime_cost": 300, "horizon": 14}
    )
    free, ample, short, shorter = review(plant, [3800, 10**6, 900], years=2, episodes=30).limited
    np.testing.assert_array_equal(ample.cash, free.cash)
    assert free.cash.mean() > 3800 >= short.cash.mean() > 3500
    assert (short.is_kept, shorter.is_kept) == (True, False)
    assert free.failures.mean() < short.failures.mean() < shorter.failures.mean()
    assert free.availability.mean() > short.availability.mean() > shorter.availability.mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budgets": [0]}, "budget: must be an amount above 0"),
        ({"budgets": [math.nan]}, "budget: must be an amount above 0"),
        ({"years": 0}, "years: must be a whole number"),
        ({"episodes": 0}, "episodes"),
        ({"policy": "practice"}, "no asset has a pm_interval"),
        ({"policy": "rule"}, "unknown policy"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        review(plant_of(SEAL), **options)
