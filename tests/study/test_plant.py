"""A study that names a plant."""

import csv
import datetime
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mendgym import InputError
from mendgym.data import Histories, History, Status, read_histories
from mendgym.planning import plan_plant
from mendgym.problem.plant import read_plant
from mendgym.prognostics import load_model
from mendgym.study import plant_stages
from mendgym.study.inputs import read_inputs

PLANT = {
    "assets": "component,type,rul_mean,rul_std,life,repairs\n"
    "Left arm,arm,,,,1\nRight arm,arm,5,1,9,\nFan,fan,12,2,50,\n",
    "types": "type,repair_cost,recovery_mean\narm,2,0.9\nfan,1,0.8\n",
    "slots": "day,every,capacity\n1,7,2\n",
    "settings": "setting,value\nhorizon,28\n",
}
PER_DAY = 2


def worn(name, life, hours, **more):
    """Wear that reaches 10 at the end of the life."""
    time = np.arange(0, hours + 1, 4.0)
    noise = np.random.default_rng(life).normal(0, 0.05, len(time))
    return History(name, time, 10 * time / life + noise, **more)


def units(*each):
    return Histories(each, ["wear"])


def write(project, **changes):
    sections = dict.fromkeys(("scenario", "agent", "voi", "evaluation"))
    plan = {"slots": None, "plant": "works", "measurements": "now.csv", "agent": "corrective"}
    data = {"file": "wear.csv", "time_per_day": PER_DAY}
    changes |= {"plan": plan | changes.get("plan", {}), "data": data | changes.get("data", {})}
    return project.write(**sections | changes)


@pytest.fixture
def works(project):
    (project.folder / "works").mkdir()
    for table, text in PLANT.items():
        (project.folder / "works" / f"{table}.csv").write_text(text)
    project.table("wear.csv", units(*(worn(f"u{n}", n, n) for n in (88, 96, 100, 104, 112))))
    project.table("now.csv", units(worn("left  ARM", 100, 80), worn("Right arm", 100, 20)))
    return write(project)


@pytest.fixture
def unplanned(works, monkeypatch):
    def make_plan(inputs, plant, notes, folder):
        folder.mkdir(exist_ok=True)
        return {"summary": ""}

    monkeypatch.setattr(plant_stages, "make_plan", make_plan)
    return works


def test_forecasts_fill_the_plant_and_the_saved_plant_gives_the_same_plan(works):
    result = write(works, recovery={"mean": 0.5, "std": 0}, plan={"agent": None}).run()
    left, right, fan = map(result.plant.asset, ("Left arm", "Right arm", "Fan"))
    assert (left.rul_mean, right.rul_mean, left.life) == pytest.approx((10, 40, 50), abs=5)
    unit = read_histories(works.folder / "now.csv").select("Right arm")[0]
    forecast = load_model(works.out / "model").predict(unit)
    assert right.rul_std == pytest.approx(forecast.std[-1] / PER_DAY, rel=1e-3)
    assert (left.repairs, left.repair_cost, left.recovery_mean) == (1, 2, 0.5)
    assert (fan.rul_mean, fan.life, fan.recovery_mean) == (12, 50, 0.8)

    saved = read_plant(works.out / "plant")
    assert saved == result.plant
    with (works.out / "plan" / "jobs.csv").open(encoding="utf-8-sig") as file:
        jobs = [(int(row["day"]), row["component"], row["action"]) for row in csv.DictReader(file)]
    assert jobs and jobs == [job[:3] for job in plan_plant(saved, episodes=0).jobs]
    page = (works.out / "plan" / "report.html").read_text(encoding="utf-8")
    assert "synthetic" in page and "fills 2 of its 3 assets" in page
    assert not (works.out / "agent").exists()


def test_each_change_redoes_only_the_stages_after_it(unplanned):
    first = unplanned.run()
    assert first.plant.asset("Left arm").recovery_mean == 0.9 and "held-out" not in first.scores
    again = unplanned.run()
    assert again.reused == ("model", "plant", "plan")
    assert (again.plant, again.notes) == (first.plant, first.notes)
    assert write(unplanned, plan={"agent": "grouping"}).run().reused == ("model", "plant")
    (unplanned.folder / "works" / "slots.csv").write_text("day,capacity\n3,1\n")
    assert unplanned.run().reused == ("model",)
    unplanned.table("now.csv", units(worn("Left arm", 100, 88, repairs=[8, 16])))
    changed = unplanned.run()
    assert changed.reused == ("model",) and changed.plant.asset("Left arm").repairs == 2
    assert read_plant(unplanned.out / "plant").asset("Right arm").rul_mean == 5


def test_a_fleets_folder_keeps_no_stale_stage_once_the_study_names_a_plant(unplanned, first_run):
    shutil.copytree(first_run.project.out, unplanned.out)
    unplanned.run()
    for stage in ("agent", "evaluation", "replay", "recovery"):
        assert not unplanned.contents(stage) and unplanned.contents(f"replaced/{stage}-1")


@pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")
def test_units_are_added_under_a_type_and_the_failed_ones_can_be_kept(unplanned):
    mended = worn("mended", 92, 120, repairs=[102])
    mended = replace(mended, signals=np.where(mended.time > 102, 1.0, mended.signals[:, 0]))
    lives = [worn(f"u{n}", n, n + 12) for n in (88, 96, 104, 112)]
    unplanned.table("wear.csv", units(*lives, worn("young", 100, 40), mended))
    (unplanned.folder / "works" / "assets.csv").unlink()
    plan = {"measurements": "wear.csv", "add_as": "ARM"}
    options = {"data": {"threshold": 10}, "recovery": {"mean": 0.6}}
    (asset,) = write(unplanned, plan=plan, **options).run().plant.assets
    assert (asset.component, asset.type, asset.repair_cost) == ("young", "arm", 2)
    plant = write(unplanned, plan=plan | {"keep_failed": True}, **options).run().plant
    assert len(plant.assets) == 6
    assert {asset.component for asset in plant.assets if not asset.failed} == {"young", "mended"}


def test_a_status_fills_a_bundled_plant(unplanned):
    own = read_plant("wind_farm")
    name = own.assets[0].component
    unplanned.table("status.csv", Status([name], [33], [4], [700]))
    plan = {"plant": "wind_farm", "measurements": None, "status": "status.csv"}
    plant = write(unplanned, plan=plan | {"today": "2031-05-01"}).run().plant
    assert (plant.asset(name).rul_mean, plant.asset(name).life) == (33, 700)
    assert plant.assets[1:] == own.assets[1:] and plant.today == datetime.date(2031, 5, 1)


@pytest.mark.filterwarnings("ignore:.*kept apart")
@pytest.mark.parametrize(
    ("names", "changes", "message"),
    [
        (["Left arm", "Rihgt arm"], {}, "'Rihgt arm'. Did you mean 'Right arm'"),
        (["Right arm"], {}, r"assets\.csv.*row 2.*is empty"),
        (["Left arm", "LEFT ARM"], {}, "name one asset"),
        (["Left arm"], {"plan": {"add_as": "arms"}}, "not in types. Did you mean 'arm'"),
        (["Left arm"], {"plan": {"plant": "wind_fram"}}, "Did you mean 'wind_farm'"),
        (["Left arm"], {"plan": {"agent": "planer"}}, "plan.agent: .*'planner'"),
        (["Left arm"], {"plan": {"slots": "slots.csv"}}, "either slots"),
        (["Left arm"], {"plan": {"measurements": None}}, "needs the measurements"),
        (["Left arm"], {"plan": {"na_scope": "fleet"}}, "only without a plant"),
        (["Left arm"], {"scenario": {}}, r"\[scenario\] does not apply to a plant"),
    ],
)
def test_mistakes_are_refused_before_any_work(works, names, changes, message):
    works.table("now.csv", units(*(worn(name, 100, 40) for name in names)))
    with pytest.raises(InputError, match=message):
        write(works, **changes).run()
    assert not works.out.exists()


def test_the_filled_plant_is_not_taken_as_the_studys_own_input(unplanned):
    unplanned.run()
    assert read_inputs(write(unplanned, plan={"plant": "out/plant"}).path).plant.assets
    with pytest.raises(InputError, match="which the study writes"):
        unplanned.run()


def test_the_assets_without_a_forecast_are_learned_from_the_plants_history(unplanned):
    days = ["2026-01-10", "2026-03-15", "2026-05-22", "2026-07-20", "2026-09-30", "2026-12-02"]
    tables = {"assets": PLANT["assets"] + "Seal,seal,,,,\n", "types": PLANT["types"] + "seal,1,1\n"}
    tables["history"] = "asset,date,job\n" + "".join(f"Seal,{day},failure\n" for day in days)
    for table, text in tables.items():
        (unplanned.folder / "works" / f"{table}.csv").write_text(text)
    plant = write(unplanned, plan={"today": "2027-01-01"}).run().plant
    assert (plant.asset("Seal").age, plant.asset("Fan").rul_mean) == (30, 12)
    assert plant.asset("Seal").weibull_scale == pytest.approx(70, rel=0.25)
    assert plant.asset("Right arm").rul_mean == pytest.approx(40, abs=5)
