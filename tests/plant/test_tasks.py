"""Recurring tasks."""

import datetime
import warnings
from itertools import pairwise

import numpy as np
import pytest

from mendgym import InputError, MendgymWarning
from mendgym.planning import plan_plant
from mendgym.planning.checker import check_schedule
from mendgym.problem.plant import Asset, Pin, Plant, Slot, Task, read_plant
from mendgym.report import write_report
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.plant.hindsight import least_costs
from mendgym.solvers.policy import play

WEEKLY = Slot(0, 7, hours=8)
USUAL = {"horizon": 120, "max_repairs": 0, "weibull_shape": 4, "weibull_scale": 9000}
USUAL |= {"replacement_cost": 100, "failure_cost": 900, "downtime_cost": 20, "workday_cost": 0}


def boilers(tasks, slots=(WEEKLY,), count=1, **settings):
    assets = [Asset(f"B{i}", "boiler", age=0, replacement_hours=6) for i in range(count)]
    return Plant(assets, list(slots), tasks=tasks, **USUAL | settings)


def days_of(plant, action="task"):
    return [job.day for job in plan_plant(plant, episodes=0).jobs if job.action == action]


def test_a_task_takes_the_last_slot_in_time_and_reaches_the_files(tmp_path):
    today = datetime.date(2027, 3, 1)
    rows = [{"type": "Boiler", "task": "Valve test", "every": "6 weeks", "hours": 2, "cost": 50}]
    rows += [{"component": "b0", "task": "valve test", "last_done": today - datetime.timedelta(30)}]
    plant = boilers(rows, today=today)
    schedule = plan_plant(plant, "planner", episodes=2, baselines=())
    assert [job.day for job in schedule.jobs] == [7, 49, 91]
    assert schedule.jobs[0].reason == "valve test, every 42 days; due by 13 March"
    assert schedule.costs["replanned"]["cost_parts"]["tasks"] == pytest.approx(150)
    write_report(schedule, tmp_path)
    assert "7,2027-03-08,B0,task,2" in (tmp_path / "jobs.csv").read_text()
    assert "Do valve test on B0" in (tmp_path / "schedule.ics").read_text()
    plant.save(tmp_path / "plant.xlsx")
    assert read_plant(tmp_path / "plant.xlsx") == plant == Plant.from_dict(plant.to_dict())


def test_tasks_take_room_from_each_other_and_from_jobs():
    crowded = boilers(
        [Task(type="boiler", task="Test", every=365, last_done=-335, hours=5)], count=3
    )
    assert days_of(crowded) == [14, 21, 28]
    worn = boilers([], weibull_scale=150)
    first = days_of(worn, "replace")[0]
    busy = worn.replace(tasks=[Task("B0", "Test", 365, first - 365, hours=5)])
    assert days_of(busy) == [first]
    assert days_of(busy, "replace")[0] in (first - 7, first + 7)


def test_a_task_comes_early_to_share_a_visit_only_if_that_is_cheap():
    def day(cost, fee, **settings):
        task = Task("B0", "Test", 100, -65, cost=cost)
        return days_of(boilers([task], workday_cost=fee, pins=[Pin("B0", 21, "replace")]))[0]

    assert (day(50, 100), day(5000, 100), day(50, 0)) == (21, 35, 35)
    worn = boilers([], weibull_scale=150, workday_cost=100)
    first = days_of(worn, "replace")[0]
    both = worn.replace(tasks=[Task("B0", "Test", 365, first + 35 - 365, cost=10)])
    assert days_of(both)[0] in days_of(both, "replace")


def test_an_overdue_task_goes_first_and_an_impossible_one_is_refused():
    with pytest.warns(MendgymWarning, match="row 1.*overdue: it was due by day -10"):
        assert days_of(boilers([Task("B0", "Test", 200, -210)], [Slot(3, 7, 1)])) == [3]
    for task, message in [
        (Task("B0", "Test", 5, 0), "no slot has room.*due by day 5"),
        (Task("B0", "Test", 50, 0, hours=9), "9 hours"),
        (Task("B0", "Test", 50, 0, shutdown_only=True), "no shutdown has room"),
        (Task("B0", "Test", 50, 3), "is after today"),
        (Task("B9", "Test", 50, 0), "'B9' is not in assets"),
        (Task("B0", "Test"), "Give the interval"),
    ]:
        with pytest.raises(InputError, match=message):
            boilers([task], [WEEKLY, Slot(0, 1, hours=24, only="breakdowns")])


def test_the_checker_finds_a_late_and_a_missing_task():
    plant = boilers([Task("B0", "Test", 50, -10, hours=1)])
    first, second = plan_plant(plant, episodes=0).jobs
    late = first._replace(day=42, slot=6)
    assert check_schedule(plant, [late, second]) == [
        "Day 42, task Test of B0: it is late, as it was due by day 40."
    ]
    assert check_schedule(plant, [first]) == [
        "Day 85, task Test of B0: it is due, and is not done."
    ]


def test_random_tasks_are_never_late_and_never_overfill_a_slot():
    for random in map(np.random.default_rng, range(20)):
        everys, hours = random.integers(21, 90, 6).tolist(), random.integers(1, 4, 6).tolist()
        tasks = [
            Task("B0", f"T{k}", e, 14 - e, h, 9)
            for k, (e, h) in enumerate(zip(everys, hours, strict=True))
        ]
        plant = boilers(tasks, workday_cost=int(random.integers(30)))
        days = np.array([plant.calendar()[own.slot].day for own in plant.bookings()])
        assert np.bincount(days, [own.task.hours for own in plant.bookings()]).max() <= 8
        for task in plant.tasks:
            done = [task.last_done, *days[[own.task == task for own in plant.bookings()]], 120]
            assert all(0 < b - a <= task.every for a, b in pairwise(done))


def test_the_exact_solver_and_the_bound_count_the_tasks():
    tasks = [Task("B0", "Test", 20, 0, cost=500)]
    plant = boilers(tasks, horizon=50, weibull_scale=40, workday_cost=30)
    exact = ExactPolicy(plant)
    costs = play(exact, plant, 1000, 0)["cost"]
    assert costs.mean() == pytest.approx(exact.cost, abs=3 * costs.std() / 1000**0.5)
    bounds = least_costs(plant, 20, 0)
    assert (bounds > 1500).all()
    assert (bounds <= costs[:20] + 1e-6).all()


@pytest.mark.parametrize("name", ["tasks", "modes", "Task list"])
def test_a_sheet_of_that_name_with_another_purpose_is_still_left_out(tmp_path, name):
    plant = boilers([])
    plant.save(tmp_path / "plant")
    (tmp_path / "plant" / f"{name}.csv").write_text("Task,Who,Done\nRing the supplier,Ann,no\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert read_plant(tmp_path / "plant") == plant
    assert f"{name!r} is left out" in str(caught[0].message)
