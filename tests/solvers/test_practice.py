"""The baseline `practice`, and the reasons and routes of a plan."""

import datetime
import math
import re

import numpy as np
import pytest

from mendgym import InputError
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.report import summary_text, write_report
from mendgym.solvers.plant.practice import Practice, Routine
from mendgym.solvers.policy import play

SLOTS = [Slot(0, 14, capacity=99), Slot(0, 1, capacity=9, only="breakdowns")]
USUAL = {"horizon": 200, "today": datetime.date(2027, 3, 10), "max_repairs": 0, "workday_cost": 0}
USUAL |= {"replacement_cost": 100, "failure_cost": 900, "downtime_cost": 100}
USUAL |= {"weibull_shape": 3, "weibull_scale": 400}
BEARING = {"age": 300, "warning_days": 60, "warning_spread": 0.3, "inspection_cost": 2}
BEARING |= {"healthy_level": 2, "failure_level": 9, "inspection_interval": 28, "alarm_level": 6}


def site(*assets, **settings):
    return Plant(list(assets), SLOTS, **USUAL | settings)


def planned(plant, policy="practice"):
    return plan_plant(plant, policy, episodes=0).jobs


def test_it_replaces_in_the_slot_nearest_to_the_interval_and_leaves_the_rest_alone():
    plant = site(Asset("Seal", age=60, pm_interval=80), Asset("Drive", age=900))
    assert [(job.day, job.component) for job in planned(plant)] == [
        (14, "Seal"), (98, "Seal"), (182, "Seal"),
    ]  # fmt: skip
    with pytest.raises(InputError, match="no asset has a pm_interval"):
        planned(site(Asset("Drive", age=900)))


def test_its_failures_are_those_of_age_replacement_for_each_episodes_own_interval():
    plant = site(*(Asset(f"S{i}", age=0) for i in range(20)), horizon=730, weibull_scale=120)
    intervals, blank = np.repeat([[56.0], [112.0]], 40, axis=0), np.full(20, np.nan)
    totals = play(Practice(Routine(intervals, blank, blank)), plant, 80, 0)
    shares = totals["failures"].reshape(2, -1).sum(1) / totals["replacements"].reshape(2, -1).sum(1)
    assert shares == pytest.approx([1 - math.exp(-((t / 120) ** 3)) for t in (56, 112)], rel=0.08)


@pytest.mark.parametrize(("latest", "falling"), [(6.8, False), (5.5, False), (6.8, True)])
def test_it_follows_the_route_and_the_alarm(latest, falling):
    def shown(value):
        return 20 - value if falling else value

    levels = {name: shown(own) for name, own in BEARING.items() if name.endswith("level")}
    readings = f"7 days ago: {shown(latest)}; 35 days ago: {shown(3.5)}"
    first = planned(site(Asset("Fan", past_readings=readings, **BEARING | levels)))[0]
    assert (first.day, first.action) == ((0, "replace") if latest > 6 else (14, "inspect"))
    trend = "13.2 on 3 March, down from 16.5" if falling else f"{latest} on 3 March, up from 3.5"
    chance = r"[<>]?\d+ % chance of a defect by then; " * (latest < 6)
    assert re.fullmatch(
        rf"read {trend}; {chance}[<>]?\d+ % risk before the next slot", first.reason
    )


def test_a_reason_gives_the_weibull_risk_until_the_next_slot_that_takes_the_job():
    slots = [*SLOTS, Slot(0, 70, capacity=9, shutdown=True)]
    assets = [Asset("A", age=600), Asset("B", age=600, shutdown_only=True)]
    jobs = planned(Plant(assets, slots, **USUAL), "planner")
    for job, days, name in zip(jobs[:2], (14, 70), ("slot", "shutdown"), strict=True):
        risk = 1 - math.exp((600 / 400) ** 3 - ((600 + days) / 400) ** 3)
        assert job.reason == f"age 600 days; {100 * risk:.0f} % risk before the next {name}"


def test_the_saving_is_against_practice_and_inspections_are_routes(tmp_path):
    fans = (Asset(f"Fan {i}", **BEARING | {"inspection_interval": 14}) for i in range(5))
    plant = site(*fans, Asset("Seal", age=60, pm_interval=30), horizon=56)
    schedule = plan_plant(plant, "planner", episodes=30)
    write_report(schedule, tmp_path / "planner")
    card = (tmp_path / "planner/report.html").read_text("utf-8").split('id="expected"')[1][:300]
    assert "practice costs" in card
    assert schedule.costs["practice"]["difference"] > 0
    usual = plan_plant(plant, "practice", episodes=0)
    write_report(usual, tmp_path)
    assert "Today: replace Seal; inspect a route of 5 points" in summary_text(usual).replace(
        "Wed 10 Mar (today)", "Today"
    )
    assert "Inspection route</strong> of 5 points" in (tmp_path / "report.html").read_text("utf-8")
    assert "Inspection route: Fan" in (tmp_path / "schedule.ics").read_text("utf-8")
    assert (tmp_path / "jobs.csv").read_text("utf-8").count("0,2027-03-10,Fan") == 5
