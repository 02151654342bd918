"""A plant's inspections: what each saves, and the comparison with fixed intervals."""

import json

import numpy as np
import pytest

from mendgym.cli import main
from mendgym.errors import InputError
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.report import write_report
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play
from mendgym.voi import evaluate_inspections
from mendgym.voi.intervals import FixedIntervals

PRICES = {"replacement_cost": 100, "failure_cost": 2000, "downtime_cost": 50, "max_repairs": 0}


def plant_of(price=1.0):
    cells = {"rul_std": 8, "life": 200, "wear_noise": 2.5, "inspection_cost": price}
    pump = Asset("A", rul_mean=70, **cells | PRICES)
    return Plant([pump], [Slot(0, 7, 5)], horizon=90, workday_cost=0, warn=False)


@pytest.mark.parametrize(("days", "expected"), [(14, 6), (28, 3), (np.inf, 0)])
def test_fixed_intervals_inspect_by_the_calendar_alone(days, expected):
    plant = plant_of().replace(
        assets=[Asset("A", rul_mean=1900, rul_std=8, life=2000, inspection_cost=1, **PRICES)]
    )
    rule = FixedIntervals(prepared_planner(plant), np.array([days]))
    assert set(play(rule, plant, 5, 0)["inspections"]) == {expected}


def test_the_whole_bill_is_the_planners_own_cost():
    plant = plant_of(price=0.5)
    planner = prepared_planner(plant)
    rules = evaluate_inspections(planner, plant, episodes=200, seed=3, effort=0.01)
    value, fixed = rules["value"], rules["fixed"]
    assert value["cost_with_measuring"] == pytest.approx(
        play(planner, plant, 200, 3)["cost"].mean()
    )
    assert value["acquisitions"] > 0
    for own in (value, fixed):
        assert own["cost_with_measuring"] - own["cost"] == pytest.approx(0.5 * own["acquisitions"])
    assert fixed["difference_with_measuring"] == pytest.approx(
        fixed["cost_with_measuring"] - value["cost_with_measuring"]
    )


def test_a_plant_without_inspections_is_refused():
    plant = Plant(
        [Asset("A", rul_mean=70, rul_std=8, life=200)], [Slot(0, 7, 5)], horizon=30, warn=False
    )
    with pytest.raises(InputError, match="inspection_cost"):
        evaluate_inspections(prepared_planner(plant), plant, episodes=2)


def test_the_report_lists_the_inspections_that_pay_and_marks_each_job(tmp_path):
    schedule = plan_plant(plant_of(), episodes=50, baselines=())
    planned = [job.day for job in schedule.jobs if job.action == "inspect"]
    assert planned and [own.day for own in schedule.inspections] == planned
    assert all(0 < own.saving < PRICES["failure_cost"] for own in schedule.inspections)
    write_report(schedule, tmp_path)
    assert "Inspections that pay" in (tmp_path / "report.html").read_text(encoding="utf-8")
    jobs = json.loads((tmp_path / "schedule.json").read_text(encoding="utf-8"))["jobs"]
    assert [job["status"] == "firm" for job in jobs] == [job["chance"] >= 0.8 for job in jobs]


def test_the_command_writes_both_rules(tmp_path):
    plant_of().save(tmp_path / "plant")
    flags = f"--voi --episodes 20 --no-bound --baselines --json {tmp_path}/out.json"
    assert not main(["evaluate", "planner", "--plant", str(tmp_path / "plant"), *flags.split()])
    scores = json.loads((tmp_path / "out.json").read_text())
    assert set(scores["voi"]) == {"value", "fixed"}
    whole_bill = scores["voi"]["value"]["cost_with_measuring"]
    assert whole_bill == pytest.approx(scores["policies"]["agent"]["cost"])
