"""Each feature of a plant changes the plan as an engineer would expect."""

from dataclasses import replace

import pytest

from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare, read_plant, write_template

PRICES = {"replacement_cost": 100, "repair_cost": 30, "failure_cost": 2000, "downtime_cost": 50}
WEEKLY = Slot(day=0, every=7, capacity=5)


def pump(name, rul, **cells):
    usual = {"rul_std": 1, "life": 200, "max_repairs": 0, "life_spread": 0.05, **PRICES}
    return Asset(name, rul_mean=rul, **usual | cells)


def plant_of(*assets, slots=(WEEKLY,), **others):
    return Plant(assets, slots, warn=False, **{"horizon": 90, "workday_cost": 0} | others)


def plan(plant, episodes=0):
    return plan_plant(plant, episodes=episodes, baselines=())


def days(plant, action="replace"):
    """Each asset's first day with such a job."""
    return {job.component: job.day for job in plan(plant).jobs[::-1] if job.action == action}


def test_a_part_is_replaced_at_the_last_safe_slot():
    assert days(plant_of(pump("A", 32), pump("B", 300, life=400))) == {"A": 28}


def test_a_dearer_failure_or_a_vaguer_estimate_brings_the_job_forward():
    def first(**cells):
        return days(plant_of(pump("A", 45, **{"rul_std": 6, "downtime_cost": 0} | cells)))["A"]

    assert first(failure_cost=50_000) < first(failure_cost=30)
    assert first(rul_std=15) < first(rul_std=1)


def test_an_old_asset_is_replaced_only_if_it_wears_out():
    def aged(shape):
        return Asset("A", age=80, weibull_shape=shape, weibull_scale=100, max_repairs=0, **PRICES)

    assert days(plant_of(aged(4))) == {"A": 0}
    assert days(plant_of(aged(1))) == {}


def test_an_asset_that_is_down_goes_first():
    one_place = Slot(day=2, every=7, capacity=1)
    found = days(plant_of(pump("A", 14), pump("B", 50, failed=True), slots=[one_place]))
    assert found == {"B": 2, "A": 9}


def test_a_cheap_repair_takes_the_place_of_a_replacement():
    mendable = pump("A", 32, max_repairs=2, recovery_mean=0.8, repair_cost=10)
    assert [job.action for job in plan(plant_of(mendable)).jobs] == ["repair"]
    dear = replace(mendable, repair_cost=150)
    assert [job.action for job in plan(plant_of(dear)).jobs] == ["replace"]


@pytest.mark.parametrize("limit", [{"capacity": 1}, {"hours": 6}, {"budget": 150}])
def test_jobs_that_do_not_fit_together_are_spread_out_in_time(limit):
    pumps = [pump(name, 32, replacement_hours=4) for name in "ABC"]
    assert sorted(days(plant_of(*pumps)).values()) == [28, 28, 28]
    spread = days(plant_of(*pumps, slots=[Slot(day=0, every=7, **limit)]))
    assert len(set(spread.values())) == 3 and max(spread.values()) <= 28


def test_a_job_waits_for_its_own_trade():
    slots = [Slot(0, 7, 5, trade="fitter"), Slot(3, 21, 5, trade="wirer")]
    both = plant_of(pump("A", 40, trade="fitter"), pump("B", 40, trade="wirer"), slots=slots)
    assert days(both) == {"A": 35, "B": 24}


def test_overtime_is_used_only_when_it_pays():
    def first(price):
        slots = [Slot(20, 30, 1), Slot(3, capacity=1, cost=price)]
        return days(plant_of(pump("A", 10), slots=slots))["A"]

    assert first(500) == 3
    assert first(50_000) > 3


@pytest.mark.parametrize(
    "shared", [{"workday_cost": 80}, {"groups": [Group("line", setup_cost=80)]}]
)
def test_jobs_share_a_visit_or_a_set_up(shared):
    assert days(plant_of(pump("A", 32), pump("B", 46))) == {"A": 28, "B": 42}
    cells = {"group": "line"} if "groups" in shared else {}
    together = plant_of(pump("A", 32, **cells), pump("B", 46, **cells), **shared)
    assert days(together) == {"A": 28, "B": 28}


def test_outages_coincide_in_series_and_take_turns_with_standby():
    def found(needed, later):
        cells = {"group": "set", "outage_days": 2, "downtime_cost": 0}
        group = Group("set", needed, downtime_cost=500)
        return days(plant_of(pump("A", 32, **cells), pump("B", later, **cells), groups=[group]))

    assert found(needed=2, later=46) == {"A": 28, "B": 28}
    assert len(set(found(needed=1, later=32).values())) == 2


def test_a_standby_lets_an_asset_run_for_longer():
    def first(needed):
        cells = PRICES | {"failure_cost": 20, "downtime_cost": 0, "group": "set", "max_repairs": 0}
        old, new = (
            Asset(name, age=age, weibull_shape=3, weibull_scale=150, **cells)
            for name, age in (("A", 90), ("B", 0))
        )
        return days(plant_of(old, new, groups=[Group("set", needed, 400)])).get("A", 90)

    assert first(needed=2) + 21 <= first(needed=1)


def test_a_group_that_is_down_is_not_left_so_however_long_the_horizon():
    cells = {"replacement_cost": 3000, "failure_cost": 20, "downtime_cost": 0, "max_repairs": 0}
    pumps = [
        Asset(name, age=0, weibull_shape=3, weibull_scale=9000, failed=True, group="set", **cells)
        for name in "AB"
    ]
    for horizon in (360, 720):
        plant = plant_of(*pumps, groups=[Group("set", 1, 30)], horizon=horizon, end_value=False)
        assert min(days(plant).values()) == 0


def test_a_spare_is_ordered_its_lead_time_ahead():
    def planned(lead, stock=0):
        spare = Spare("seal", stock, lead, holding_cost=0.5)
        return plan(plant_of(pump("A", 60, part="seal"), spares=[spare]))

    for lead in (5, 30):
        schedule = planned(lead)
        (order,), (job,) = schedule.orders, schedule.jobs
        assert job.day - 14 <= order.day + lead == order.arrives <= job.day < 60
    assert planned(30, stock=1).orders == ()
    assert [(own.component, own.cause) for own in planned(70).unsaved] == [("A", "no_spare")]


def test_a_dear_order_is_placed_for_several_jobs_at_once():
    def quantities(order_cost):
        spare = Spare("seal", 0, 5, holding_cost=0.2, order_cost=order_cost)
        pumps = [pump(f"P{k}", 20 + 20 * k, part="seal") for k in range(4)]
        return [order.quantity for order in plan(plant_of(*pumps, spares=[spare])).orders]

    assert max(quantities(0)) == 1 < quantities(200)[0]


def test_an_inspection_is_planned_only_when_it_pays():
    def inspections(price):
        vague = pump("A", 70, rul_std=8, wear_noise=2.5, inspection_cost=price)
        return days(plant_of(vague), "inspect")

    assert inspections(1) and not inspections(500)


def test_pins_are_kept():
    plant = plant_of(pump("A", 32))
    assert days(plant.with_pin("A", 7, "replace")) == {"A": 7}
    assert days(plant.with_pin("A", 28, "hold")) == {"A": 21}


def test_slots_that_may_be_cancelled_bring_the_job_forward():
    unsure = replace(WEEKLY, cancel_chance=0.3)
    assert days(plant_of(pump("A", 46), slots=[unsure]))["A"] < days(plant_of(pump("A", 46)))["A"]


def test_the_end_value_keeps_a_plant_from_running_down():
    worn = pump("A", 92, rul_std=0.5)
    slots = [Slot(0, 40, 1)]
    assert days(plant_of(worn, slots=slots, end_value=False)) == {}
    assert days(plant_of(worn, slots=slots, end_value=True)) == {"A": 80}


def test_discounting_puts_a_job_off():
    def first(rate):
        prices = PRICES | {"failure_cost": 200, "downtime_cost": 0, "max_repairs": 0}
        old = Asset("A", age=0, weibull_shape=3, weibull_scale=9000, **prices)
        slots = [Slot(0, 365, 1)]
        return days(plant_of(old, slots=slots, horizon=365 * 40, discount_rate=rate))["A"]

    assert first(0) < first(0.1)


def test_lives_of_decades_do_not_spoil_those_of_days():
    quick = pump("filter", 12, life=25)
    slow = pump("dam", 9000, life=15_000, rul_std=900, replacement_cost=1e6, failure_cost=1e8)
    alone, together = (plan(plant_of(*own)).jobs for own in ([quick], [quick, slow]))
    assert len(alone) > 2 and [job[:3] for job in together] == [job[:3] for job in alone]


def test_one_more_spare_helps_most_where_none_can_come_in_time():
    plant = plant_of(pump("A", 20, part="seal"), spares=[Spare("seal", 0, 40)])
    best = plan(plant, episodes=20).levers[0]
    assert best.kind == "spare" and best.interval[0] > PRICES["failure_cost"]


def test_the_cost_of_delay_is_the_risk_that_waiting_adds():
    (job,) = plan(plant_of(pump("A", 31.5, rul_std=0.3)), episodes=20).jobs
    lost = PRICES["failure_cost"] + 3 * PRICES["downtime_cost"]
    assert job.cost_of_delay == pytest.approx(lost, rel=0.05)
    assert job.earliest < job.day == job.latest and job.chance == 1


def why_down(plant):
    return {own.component: own.cause for own in plan(plant).unsaved if own.is_down}


def test_an_asset_that_stays_down_is_given_its_true_cause():
    dear = pump("A", None, failed=True, downtime_cost=500, part="seal")
    cheap = pump("B", None, failed=True, part="seal")
    one_place = [Slot(day=2, every=7, capacity=1)]
    assert why_down(plant_of(dear, cheap, slots=one_place, spares=[Spare("seal", 2, 30)])) == {
        "A": "no_slot",
        "B": "no_room",
    }
    assert why_down(plant_of(dear, cheap, spares=[Spare("seal", 1, 30)]))["B"] == "no_spare"
    idle = pump("C", None, failed=True, downtime_cost=0)
    assert why_down(plant_of(idle, end_value=False)) == {"C": "not_worth_it"}


def test_empty_slots_are_never_blamed_for_a_standby_that_stays_down(tmp_path):
    write_template(tmp_path / "plant")
    plant = read_plant(tmp_path / "plant")
    assets = [replace(a, downtime_cost=0) if a.type == "fan" else a for a in plant.assets]
    groups = [replace(group, downtime_cost=group.downtime_cost / 100) for group in plant.groups]
    idle = plant.replace(assets=assets, groups=groups, end_value=False)
    assert why_down(idle)["Fan 2"] == "not_worth_it"


def test_a_failure_that_nothing_can_prevent_counts_in_the_expected_cost():
    doomed = plant_of(pump("A", 3), slots=[Slot(day=14, every=14, capacity=1)])
    assert plan(doomed, 50).costs["replanned"]["cost"] > 2000 + 10 * 50


def test_more_slots_that_cost_nothing_unused_are_not_judged_a_loss():
    slots = [Slot(day=14, every=14, capacity=2), Slot(day=2, capacity=1)]
    plant = plant_of(pump("A", 9, rul_std=3), pump("B", 70, rul_std=15), slots=slots, horizon=180)
    before = plan(plant, 300)
    after = plan(plant.replace(slots=[*slots, Slot(day=7, every=14, capacity=2)]), 300)
    assert after.costs["replanned"]["cost"] < before.costs["replanned"]["cost_interval"][1]
    assert [lever.interval[1] >= 0 for lever in before.levers] == [True, True]
