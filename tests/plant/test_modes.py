"""Several modes of failure on one asset."""

import csv

import numpy as np
import pytest

from mendgym import InputError, MendgymWarning
from mendgym.beliefs.plant import PlantBelief
from mendgym.planning import evaluate, plan_plant
from mendgym.planning.checker import check_schedule
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare, read_plant
from mendgym.report import write_report
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.plant.hindsight import least_costs
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play, simulator_of

USUAL = {"horizon": 200, "max_repairs": 0, "weibull_shape": 5, "workday_cost": 0}
USUAL |= {"replacement_cost": 100, "failure_cost": 2000, "downtime_cost": 300}


def pumps(scales=(150, 190), count=1, own=(), slots=None, **settings):
    assets = [Asset(f"P{i}", "pump", age=0) for i in range(count)]
    named = zip(("seal", "bearing"), scales, strict=True)
    modes = [Asset(type="pump", mode=mode, weibull_scale=scale) for mode, scale in named]
    slots = slots or [Slot(0, 7, capacity=4)]
    return Plant(assets, slots, modes=[*modes, *own], **USUAL | settings)


def days_by_mode(plant):
    jobs = plan_plant(plant, episodes=0).jobs
    return [[job.day for job in jobs if job.mode == mode] for mode in ("seal", "bearing")]


def test_two_jobs_share_an_outage_but_a_young_part_is_left_in():
    seals, bearings = days_by_mode(pumps())
    assert seals[0] < bearings[0]
    seals, bearings = days_by_mode(pumps(outage_days=1))
    assert seals == bearings != []
    seals, bearings = days_by_mode(pumps((100, 900), outage_days=1, horizon=700))
    assert {*bearings} < {*seals}
    assert bearings[0] > 200


def test_downtime_and_outages_are_paid_once_and_nothing_wears_in_them():
    down = [Asset("P0", mode="seal", failed=True), Asset("P0", mode="bearing", outage_days=3)]
    plant = pumps((1e4, 1e4), own=down, slots=[Slot(5, capacity=2)], horizon=20, outage_days=2)
    simulator, belief = simulator_of(plant, 1), PlantBelief(plant, 1)
    belief.update(simulator.reset(seeds=0)[0])
    for day in range(20):
        if day == 5:
            assert simulator.parts["age"][0, 1] == belief.components["since_service"][0, 1] == 0
        seen = simulator.step(np.full((1, 2), 2 * (day == 5))).observations
        if day < 19:
            belief.update(seen)
    assert simulator.totals()["days_down"] == 5 + 3
    assert simulator.totals()["cost_of_days_down"] == 8 * 300
    assert simulator.parts["age"].tolist() == [[12, 12]]
    assert belief.components["since_service"].tolist() == [[11, 11]]


def test_competing_modes_fail_as_often_as_their_rates_add_up():
    crew = [Slot(0, 1, capacity=2)]
    plant = pumps((50, 100), slots=crew, weibull_shape=1, horizon=100)
    totals = play(plant_baseline("corrective"), plant, 1500, 0)
    assert totals["failures"].mean() == pytest.approx(100 / 50 + 100 / 100, rel=0.05)


def test_a_group_counts_assets_and_not_modes():
    def days_short(*failed):
        own = [Asset(name, mode=mode, failed=True) for name, mode in failed]
        groups, idle = [Group("pair", 1, downtime_cost=999)], [Slot(0, capacity=0)]
        plant = pumps((1e4, 1e4), 2, own, idle, horizon=10, groups=groups, group="pair")
        return play(plant_baseline("corrective"), plant, 1, 0)["group_days_down"].item()

    assert days_short(("P0", "seal"), ("P0", "bearing")) == 0
    assert days_short(("P0", "seal"), ("P1", "bearing")) == 10
    groups = [Group("pair", 1, downtime_cost=9999)]
    jobs = plan_plant(pumps(count=2, groups=groups, group="pair", outage_days=1), episodes=0).jobs
    stopped = {(job.day, job.component) for job in jobs}
    assert len(jobs) == 2 * len(stopped) == 2 * len(dict(stopped)) > 0


def test_the_planner_beats_planning_each_mode_alone():
    plant = pumps(outage_days=1, horizon=500)
    wholes = [Asset(a.mode, age=0, weibull_scale=a.weibull_scale) for a in plant.assets]
    apart = Plant(wholes, list(plant.slots), **USUAL | {"outage_days": 1, "horizon": 500})
    blind = prepared_planner(apart)
    blind.prepare = lambda _: None
    together, alone = (play(own, plant, 200, 0)["cost"] for own in (prepared_planner(plant), blind))
    assert together.mean() < 0.9 * alone.mean()


def test_pins_files_and_the_checker_know_the_modes(tmp_path):
    own = [Asset("P0", mode="seal", part="kit", replacement_cost=40, age=30)]
    plant = pumps(own=own, spares=[Spare("kit", 5, 1)], outage_days=8, horizon=30, downtime_cost=5)
    plant = plant.with_pin("P0", 0, "replace").with_pin("P0", 21, "replace", "Seal")
    assert plant.asset("P0 (seal)").age == 30
    schedule = plan_plant(plant, "planner", episodes=2)
    write_report(schedule, tmp_path)
    rows = list(csv.DictReader((tmp_path / "jobs.csv").read_text("utf-8-sig").splitlines()))
    assert [(r["day"], r["component"], r["mode"], float(r["cost"])) for r in rows] == [
        ("0", "P0", "bearing", 100), ("0", "P0", "seal", 40), ("21", "P0", "seal", 40),
    ]  # fmt: skip
    early = schedule.jobs[0]._replace(day=28, slot=4)
    assert (
        "P0 (bearing): the asset is in an outage"
        in check_schedule(plant, [*schedule.jobs, early])[0]
    )
    assert "mode must be one of" in check_schedule(plant, [early._replace(mode="")])[0]
    with pytest.raises(InputError, match="in the outage of an earlier pin"):
        plant.with_pin("P0", 28, "replace", "bearing")
    for name in ("plant", "plant.xlsx"):
        plant.save(tmp_path / name)
        assert read_plant(tmp_path / name) == plant == Plant.from_dict(plant.to_dict())


def test_faults_name_the_row_of_the_mode():
    with pytest.raises(InputError, match=r"modes, row 2.*'weibull_scale'.*is empty"):
        pumps((100, None), count=3)
    with pytest.raises(InputError, match=r"modes, row 3.*'P7' is not in assets"):
        pumps(own=[Asset("P7", mode="seal")])
    with pytest.raises(InputError, match="is no mode of this asset"):
        pumps().with_pin("P0", 7, "replace", "shaft")
    modes = [{"type": "t", "mode": mode} for mode in "ab"]
    with pytest.warns(MendgymWarning, match="counts for each of the asset's modes"):
        Plant([Asset("P", "t", failed=True)], [Slot(0, capacity=2)], modes=modes, life=9)


def test_the_yardsticks_refuse_modes_by_name():
    plant = pumps(horizon=20)
    for solve in (ExactPolicy, lambda plant: least_costs(plant, 1, 0)):
        with pytest.raises(InputError, match="several modes"):
            solve(plant)
    assert evaluate("corrective", plant, episodes=2, baselines=()).summary()["bound"] is None


def test_a_column_named_mode_in_assets_is_still_a_note():
    assets = {"component": ["A"], "mode": ["standby"], "reason": ["old"], "failed": ["yes"]}
    plant = Plant(assets, [Slot(0, capacity=1)], life=50)
    table = plan_plant(plant, episodes=0).jobs_table()
    assert (table["asset_mode"], table["asset_reason"]) == (["standby"], ["old"])
    assert table["reason"] == ["down now; each day down costs 2"]
