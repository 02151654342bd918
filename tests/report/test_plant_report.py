import csv
import dataclasses
import datetime
import html
import json
import re
from pathlib import Path

import icalendar
import numpy as np
import pandas as pd
import pytest

from mendgym.data import Slots, Status
from mendgym.data.writing import unescape
from mendgym.errors import InputError
from mendgym.planning import plan
from mendgym.planning.plant.schedule import Unsaved
from mendgym.problem.plant import Asset, Plant, Slot, Spare, read_plant
from mendgym.report import summary_text, write_report
from tests.report.plants import costs_of, schedule_of

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")

SAVED = Path(__file__).parents[1] / "saved/plant-schedule-v1/schedule.json"
TODAY = datetime.date(2027, 3, 1)
PUMP, FAN, VALVE = '<b>Pump & "A"</b>', "=1+1", "Välve; 1"
WORK = [(0, PUMP, "replace"), (0, FAN, "inspect"), (1, VALVE, "repair"), (5, FAN, "replace")]
ORDERS = [(0, "<i>kit", 2), (30, "<i>kit", 1)]
JOB_HEADER = "day,date,component,action,hours,cost,earliest,latest,cost_of_delay,chance"


def small_plant(scale=1, every=7, **settings):
    worn = {"rul_std": 5, "life": 200, "part": "<i>kit"}
    return Plant(
        [
            Asset(PUMP, failed=True, notes={"location": "<u>Hall", "Date": "@1998"}, **worn),
            Asset(FAN, rul_mean=50, inspection_cost=40 * scale, inspection_hours=1.5, **worn),
            Asset(VALVE, age=900, weibull_shape=3, weibull_scale=1500),
        ],
        [Slot(2, every, capacity=3, hours=8, budget=5000 * scale)],
        spares=[Spare("<i>kit", stock=1, lead_days=10)],
        **{"horizon": 90, "today": TODAY, "replacement_hours": 6, "repair_hours": 2} | settings,
        **{"replacement_cost": 1200 * scale, "repair_cost": 300 * scale},
        warn=False,
    )


def doubted():
    """An agent's plan, which is unsure of the fan at the fourth slot."""
    made = schedule_of(small_plant(), WORK, ORDERS, policy_name="mine")
    chances, uncertainty = np.eye(4)[made.likeliest], np.zeros((3, *made.likeliest.shape))
    chances[3, 1], uncertainty[:, 3, 1] = (0.55, 0, 0.45, 0), (0.5, 0.1, 0.4)
    jobs = (*made.jobs[:3], made.jobs[3]._replace(tentative=True))
    return dataclasses.replace(made, jobs=jobs, probabilities=chances, uncertainty=uncertainty)


@pytest.fixture(scope="module")
def schedule():
    return schedule_of(small_plant(), WORK, ORDERS)


@pytest.fixture(scope="module")
def folder(schedule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    write_report(schedule, folder, notes=["<script>a note</script>"])
    return folder


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: unescape(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def text_of(schedule, folder):
    write_report(schedule, folder, force=True)
    body = (folder / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert not re.search(r"\b(nan|inf|None(?! is| of))\b", body)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_the_lists_have_the_stated_columns_and_then_the_assets_own(schedule, folder):
    jobs = rows_of(folder / "jobs.csv")
    assert ",".join(jobs[0]) == f"{JOB_HEADER},location,asset_Date,status,mode,reason"
    assert list(jobs[0].values())[:-2] == [
        *("2", "2027-03-03", PUMP, "replace", "6", "1200", "0", "9", "400", "0.75"),
        *("<u>Hall", "@1998", "provisional"),
    ]
    assert [(job["component"], job["action"]) for job in jobs] == [own[1:] for own in WORK]
    assert "'=1+1" in (folder / "jobs.csv").read_text(encoding="utf-8")
    orders = (folder / "orders.csv").read_text().split()
    assert orders == ["day,date,part,quantity", "0,2027-03-01,<i>kit,2", "30,2027-03-31,<i>kit,1"]
    assert pd.DataFrame(schedule.jobs_table())["cost"].sum() == 2740
    assert pd.DataFrame(schedule.orders_table())["quantity"].sum() == 3


@pytest.mark.parametrize("step_days", [1, 20])
def test_the_table_of_decisions_has_each_job_on_its_own_day(step_days):
    table = pd.DataFrame(schedule_of(small_plant(), WORK, ORDERS, step_days).table())
    work = table[table["action"] != "hold"]
    assert work[["day", "component", "action"]].values.tolist() == [
        [2 + 7 * slot, *rest] for slot, *rest in WORK
    ]
    assert set(table["day"] % 7) == {2} and table["p_inspect"].sum() == 1


def test_the_json_has_the_plant_and_the_load_of_each_slot(schedule, folder):
    record = json.loads((folder / "schedule.json").read_text())
    assert Plant.from_dict(record["plant"]) == schedule.plant
    assert record["slots"][0]["used"] == {"jobs": 2, "hours": 7.5, "budget": 1240}
    stock = [(own["day"], own["stock"]) for own in record["stock"]["<i>kit"]]
    assert stock == [(0, 1), (3, 0), (10, 2), (38, 1), (40, 2)]


def test_the_json_still_has_everything_that_version_1_had(tmp_path):
    def paths(value, prefix=""):
        if isinstance(value, list):
            return {prefix}.union(*(paths(item, prefix) for item in value))
        items = value.items() if isinstance(value, dict) else ()
        return {prefix}.union(*(paths(item, f"{prefix}/{key}") for key, item in items))

    write_report(doubted(), tmp_path)
    saved, written = (json.loads(path.read_text()) for path in (SAVED, tmp_path / SAVED.name))
    assert (saved["format"], saved["version"]) == (written["format"], written["version"])
    assert paths(saved) <= paths(written)


def test_the_calendar_has_the_jobs_and_the_orders(folder):
    events = icalendar.Calendar.from_ical((folder / "schedule.ics").read_bytes()).walk("VEVENT")
    assert [((event.start - TODAY).days, event["summary"]) for event in events] == [
        (0, "Order 2 × <i>kit"),
        (2, f"Replace {PUMP}; inspect {FAN}"),
        (9, f"Repair {VALVE}"),
        (30, "Order 1 × <i>kit"),
        (37, f"Replace {FAN}"),
    ]


def test_a_schedule_that_breaks_a_rule_is_not_written(tmp_path):
    with pytest.raises(InputError, match=r"(?s)nothing was written.*no <i>kit is in stock"):
        write_report(schedule_of(small_plant(), WORK), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_files_are_replaced_together_or_not_at_all(schedule, tmp_path):
    write_report(schedule_of(small_plant(), []), tmp_path)
    (tmp_path / "schedule.json").unlink()
    (tmp_path / "schedule.json").mkdir()
    before = {path: path.read_bytes() for path in tmp_path.glob("*.[ch]*")}
    with pytest.raises(InputError, match="--force"):
        write_report(schedule, tmp_path)
    with pytest.raises(IsADirectoryError):
        write_report(schedule, tmp_path, force=True)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}


def test_a_fleets_plan_removes_a_plants_lists_but_not_the_users_own(schedule, tmp_path):
    fleet = plan("corrective", Status(["a"], 9, 1, 30), Slots([4], [1]), horizon=9, episodes=0)
    write_report(schedule, tmp_path)
    assert set(write_report(fleet, tmp_path, force=True)) == set(tmp_path.iterdir())
    (tmp_path / "jobs.csv").write_text("my,own")
    write_report(fleet, tmp_path, force=True)
    assert (tmp_path / "jobs.csv").read_text() == "my,own"


def test_only_the_doubtful_asset_reads_na(tmp_path):
    text = text_of(doubted(), tmp_path)
    blanked = [row for row in rows_of(tmp_path / "schedule.csv") if row["action"] == "N/A"]
    assert [(int(row["day"]), row["component"]) for row in blanked] == [
        (day, FAN) for day in range(23, 90, 7)
    ]
    assert [row["tentative"] for row in rows_of(tmp_path / "jobs.csv")] == ["no"] * 3 + ["yes"]
    for own in (text, summary_text(doubted())):
        assert f"{FAN} reads N/A from Wed 24 Mar (day 23)" in own and "more training" in own
    assert "How sure each decision is" in text


def test_the_page_opens_on_the_answers_and_shows_names_as_text(schedule, folder, show, overlaps):
    page = show(folder)
    sections = page.locator("section").evaluate_all("all => all.map(section => section.id)")
    assert sections[:5] == ["answer", "calendar", "load", "stock", "levers"]
    expected = {
        "next-two-weeks": "They take 9.5 hours and cost 1,540",
        "order-today": "2 × <i>kit, to arrive on 11 Mar",
        "unsaved": f"{PUMP} is down until it is replaced on Wed 3 Mar (day 2)",
        "expected": "The grouping rule costs 12,000. This plan saves 2,400 (20 %)",
    }
    for name, words in expected.items():
        box = page.locator(f"#{name}").bounding_box()
        assert words in page.inner_text(f"#{name}") and box["y"] + box["height"] < 800
    assert page.locator("b, u, script").count() == 0
    assert page.locator("#calendar svg .job").count() == len(schedule.jobs)
    assert "15.5 of 104" in page.inner_text("#load")
    pays, unclear = page.locator("#levers tbody tr").all_inner_texts()
    assert "It pays" in pays and "includes zero" in unclear
    assert "recovery_mean 0.67 (3 assets)" in page.inner_text("#defaults")
    assert overlaps(page) == []
    assert max(row.bounding_box()["height"] for row in page.locator(".jobs tr").all()) < 70
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_the_page_of_a_large_plant_stays_short(tmp_path):
    assets = [Asset(f"A{i}", f"type {i % 25}", 40, 5, 200) for i in range(1000)]
    plant = Plant(assets, [Slot(1, 7, capacity=100)], horizon=365, warn=False)
    work = [(k // 60, f"A{k % 1000}", "replace") for k in range(3000)]
    unsaved = tuple(Unsaved(f"A{i}", 0.5, False, 8, "no_room") for i in range(300))
    schedule = schedule_of(plant, work, unsaved=unsaved)
    text = text_of(schedule, tmp_path)
    assert "120 jobs on 2 days" in text and "For 300 assets, the slots are full" in text
    assert re.search(r"Replacements other assets type 0 \(40 assets\) .*? 3,000 .*? 1,080 ", text)
    assert (tmp_path / "report.html").stat().st_size < 500_000
    assert len(rows_of(tmp_path / "jobs.csv")) == 3000
    assert len(summary_text(schedule).splitlines()) < 40


@pytest.mark.parametrize(
    ("plant", "work", "changes", "expected"),
    [
        (small_plant(), WORK[3:], {}, "The first work is on Wed 7 Apr (day 37): replace =1+1"),
        (small_plant(today=None), [], {}, "gets no replacement within the horizon"),
        (small_plant(horizon=1), [], {}, "The calendar has no slot within the horizon"),
        (small_plant(), [], {"costs": {}, "levers": (), "failure_risk": None}, "Not simulated"),
        (small_plant(), [], {"costs": {"replanned": costs_of(-50)}}, "Expected cost -50"),
        (small_plant(1e10), WORK[:2], {}, "cost 12.4 trillion"),
        (small_plant(1e-9), WORK[:2], {}, "cost 1.24e-06"),
        (small_plant(1, 200, horizon=10957, today=None), WORK[3:], {}, "day 1,002 (year 3)"),
        (small_plant(1, 200, horizon=10957), WORK[3:], {}, "Tue 27 Nov 2029 (day 1,002)"),
    ],
)
def test_odd_plans_get_a_page_too(tmp_path, plant, work, changes, expected):
    schedule = schedule_of(plant, work, step_days=1 + plant.horizon // 366, **changes)
    assert expected in text_of(schedule, tmp_path) and summary_text(schedule)
    assert (tmp_path / "jobs.csv").read_text(encoding="utf-8-sig").startswith(JOB_HEADER)
    assert (tmp_path / "orders.csv").read_text().strip() == "day,date,part,quantity"
    assert (tmp_path / "schedule.ics").exists() == bool(plant.today and work)


@pytest.mark.parametrize(
    ("difference", "interval", "expected"),
    [
        (20, [-5, 45], "The difference may be chance"),
        (-20, [-30, -10], "This plan costs 20 more (25 %). For the cheaper plan, use --agent"),
        (20, None, "One simulated future cannot tell"),
    ],
)
def test_a_saving_is_claimed_only_where_it_is_clear(schedule, difference, interval, expected):
    rule = costs_of(100 + difference) | {"difference": difference, "difference_interval": interval}
    costs = {"replanned": costs_of(100), "grouping": rule}
    text = summary_text(dataclasses.replace(schedule, costs=costs, levers=schedule.levers[1:]))
    assert expected in text and "saves" not in text and "would save" not in text


def test_a_plant_is_called_invented_by_its_assets_and_not_by_its_name():
    farm = read_plant("wind_farm", horizon=30).unchecked(name="mine")
    assert "wind_farm, which is invented" in summary_text(schedule_of(farm, []))
    assert "invented" not in summary_text(schedule_of(small_plant(name="wind_farm"), []))
