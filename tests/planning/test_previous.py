"""Planning again after an earlier plan: what stays, what changes, and why."""

import csv
import datetime
import json
from pathlib import Path

import icalendar
import pytest

from mendgym.cli import main
from mendgym.errors import InputError, MendgymWarning
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Plant, Slot, Spare, Task
from mendgym.report import summary_text, write_report

START = datetime.date(2027, 3, 1)
SAVED = Path(__file__).parents[1] / "saved"
AGES = {"A": 20, "B": 35, "C": 5}
CELLS = {
    **{"weibull_shape": 4, "weibull_scale": 150, "max_repairs": 0},
    **{"replacement_cost": 1000, "failure_cost": 6000, "downtime_cost": 50, "workday_cost": 0},
}


def site(days=0, ages=AGES, closed=(), dated=True, cells=None, **tables):
    """Weekly slots for one job, so many uneventful days after the start."""
    assets = [
        Asset(name, age=age + days, **(cells or {}).get(name, {})) for name, age in ages.items()
    ]
    slots = [Slot(day - days, capacity=1) for day in range(days, 140, 7) if day not in closed]
    today = START + datetime.timedelta(days) if dated else None
    return Plant(assets, slots, horizon=140 - days, today=today, warn=False, **CELLS | tables)


def plan(plant, previous=None, agent="planner", episodes=0):
    return plan_plant(plant, agent, episodes=episodes, baselines=(), previous=previous)


def work(schedule, since=0):
    return [(job.day - since, job.label, job.task or job.action) for job in schedule.jobs]


def day_of(schedule, name):
    return next(job.day for job in schedule.jobs if job.label == name)


def reasons(schedule, name):
    return [(own.change, own.reason) for own in schedule.changes if own.component == name]


@pytest.fixture(scope="module")
def first():
    return plan(site(), episodes=20)


@pytest.fixture
def folder(first, tmp_path):
    write_report(first, tmp_path / "plan")
    return tmp_path / "plan"


def test_nothing_changes_in_two_uneventful_weeks(first, folder):
    assert day_of(first, "B") > 14
    for previous in (first, folder, str(folder / "schedule.json")):
        second = plan(site(14), previous)
        assert work(second) == work(first, since=14) and second.changes == ()
    assert "Since the plan of 1 Mar" in summary_text(second)


@pytest.mark.parametrize("agent", ["planner", "threshold", "pretrained"])
def test_a_job_moves_for_a_large_saving_and_not_for_a_small_one(first, agent):
    slightly, much = (site(14, cells={"A": {"failure_cost": cost}}) for cost in (14_000, 200_000))
    promised = day_of(first, "A") - 14
    assert day_of(plan(slightly, agent=agent), "A") != promised
    kept = plan(slightly, first, agent, episodes=2)
    assert day_of(kept, "A") == promised and all(job.probability > 0.3 for job in kept.jobs)
    moved = plan(much, first, agent)
    assert day_of(moved, "A") < promised
    assert "failure_cost was 6,000, and is now 200,000" in reasons(moved, "A")[0][1]


def test_the_earlier_jobs_with_the_changes_are_the_new_jobs(first):
    ages = {"A": 100, "B": 35, "D": 60}
    second = plan(site(14, ages, closed=[day_of(first, "B")]), first)
    jobs = set(work(first, since=14))
    jobs -= {(own.previous_day, own.component, own.action) for own in second.changes}
    jobs |= {(own.day, own.component, own.action) for own in second.changes if own.day is not None}
    assert jobs == set(work(second))
    date = START + datetime.timedelta(day_of(first, "B"))
    assert reasons(second, "B")[0] == (
        "moved",
        f"there is no slot for planned work on {date.day} {date:%B}",
    )
    assert reasons(second, "A")[0][1].startswith("its age is 114 days, not 34 as expected")
    assert set(reasons(second, "C")) == {("dropped", "the asset is no longer in the tables")}
    assert set(reasons(second, "D")) == {("new", "the asset is new in the tables")}


def test_a_breakdown_takes_the_slot_of_another_job(first):
    day = day_of(first, "B")
    second = plan(site(day, cells={"C": {"failed": True, "downtime_cost": 5000}}), first)
    assert reasons(second, "C")[0][1] == "it has failed, and is down now"
    assert reasons(second, "B")[0][1].endswith("has no room left, now with C")


def test_a_part_that_was_renewed_out_of_turn_is_planned_afresh(first):
    plant = site(14, AGES | {"C": -10})
    second = plan(plant, first)
    assert day_of(second, "C") == day_of(plan(plant), "C") != day_of(first, "C") - 14
    assert reasons(second, "C")[0] == ("moved", "it was renewed on 11 March")


def test_a_breakdown_in_the_history_is_named_for_its_own_mode_alone():
    def tables(days, *orders):
        history = [
            {"Asset": "P", "Date": START + datetime.timedelta(day), "Job": job, "Mode": mode}
            for day, job, mode in [(-30, "PM", "seal"), (-30, "PM", "belt"), *orders]
        ]
        modes = [Asset(type="pump", mode=name) for name in ("seal", "belt")]
        today, words = START + datetime.timedelta(days), {"failed_as": "EM", "replaced_as": "PM"}
        settings = CELLS | words | {"horizon": 140 - days, "today": today, "warn": False}
        slots = [Slot(-days, 7, capacity=2)]
        return Plant([Asset("P", "pump")], slots, modes=modes, history=history, **settings)

    first, plant = plan(tables(0)), tables(14, (9, "EM", "seal"))
    assert {own.mode for own in plan(plant, first).changes} == {"seal"}
    changes = plan(plant.with_pin("P", 0, "replace", mode="belt"), first).changes
    assert {own.mode for own in changes if "failed on 10 March" in own.reason} == {"seal"}


def test_a_job_that_has_passed_is_listed_only_if_it_was_not_done(first):
    days = day_of(first, "B") + 7
    assert "do not show that it was done" in reasons(plan(site(days), first), "B")[0][1]
    assert not reasons(plan(site(days, AGES | {"B": 7 - days}), first), "B")


def test_a_pin_and_a_missing_spare_are_named():
    def tables(days, stock, **more):
        spares = [Spare("kit", stock, lead_days=70)]
        return site(days, cells={"B": {"part": "kit"}}, spares=spares, **more)

    first = plan(tables(0, 2))
    second = plan(tables(14, 0).with_pin("C", 0, "replace"), first)
    assert reasons(second, "C")[0][1] == "it is pinned"
    assert reasons(second, "B")[0][1].startswith("no kit is left on the shelf")


def test_modes_and_tasks_are_followed_by_name():
    def tables(days, every, modes):
        slots = [Slot(-days, 7, capacity=3, cost=100)]
        tasks = [Task("P", "Test", every, last_done=-30 - days, cost=200)]
        modes = [Asset(type="pump", mode=name, weibull_scale=scale) for name, scale in modes]
        pump, today = Asset("P", "pump", age=30 + days), START + datetime.timedelta(days)
        settings = CELLS | {"horizon": 100 - days, "today": today, "warn": False}
        return Plant([pump], slots, modes=modes, tasks=tasks, **settings)

    first = plan(tables(0, 90, [("seal", 120), ("bearing", 170)]))
    assert plan(tables(14, 90, [("Seal", 120), ("bearing", 170)]), first).changes == ()
    second = plan(tables(14, 60, [("seal", 120)]), first)
    found = {(own.mode or own.task): own.reason for own in second.changes[::-1]}
    assert found["bearing"] == "the mode is no longer in the tables"
    assert found["Test"].startswith("every was 90, and is now 60")


def test_without_dates_the_ages_tell_how_much_time_has_passed():
    first = plan(site(dated=False))
    with pytest.warns(MendgymWarning, match="taken to be 14 days old"):
        assert plan(site(14, dated=False), first).changes == ()


def test_a_released_plan_can_be_followed():
    saved = SAVED / "plant-schedule-v1"
    record = json.loads((saved / "schedule.json").read_bytes())
    second = plan(Plant.from_dict(record["plant"]), saved)
    assert all(job["chance"] < 0.8 and "status" not in job for job in record["jobs"])
    assert [job.status for job in second.previous.jobs] == ["provisional"] * len(record["jobs"])
    was = {(job["day"], job["component"], job["action"]) for job in record["jobs"]}
    gone = {(c.previous_day, c.component, c.action) for c in second.changes if c.change != "new"}
    assert was - set(work(second)) == gone != was


def test_the_command_follows_the_plan_that_it_overwrites(first, folder, tmp_path, capsys):
    site(14, {"A": 20, "B": 35, "<b>=D": 60}).save(tmp_path / "site")
    command = ["plan", str(tmp_path / "site"), "--episodes=0", f"--out={folder}", "--force"]
    assert main([*command, f"--previous={folder}"]) == 0
    assert "Dropped: replace C" in capsys.readouterr().out
    rows = list(csv.DictReader((folder / "changes.csv").read_text().splitlines()))
    dropped = next(row for row in rows if row["change"] == "dropped")
    assert dropped["previous_date"] == str(first.date(day_of(first, "C"))) and not dropped["date"]
    page = (folder / "report.html").read_text("utf-8")
    assert "the asset is no longer in the tables" in page and "<b>=D" not in page
    assert main(command) == 0 and not (folder / "changes.csv").exists()


def test_the_calendar_in_a_new_folder_updates_the_previous_one(first, folder, tmp_path):
    def events(place):
        found = icalendar.Calendar.from_ical((place / "schedule.ics").read_bytes()).events
        return {event.start: (event["uid"], event["status"]) for event in found}

    write_report(plan(site(14, {"A": 20, "B": 35}), folder), tmp_path / "next")
    old, new = events(folder), events(tmp_path / "next")
    kept, dropped = (first.date(day_of(first, name)) for name in "AC")
    assert new[kept][0] == old[kept][0] and new[dropped] == (old[dropped][0], "CANCELLED")


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%y"])
def test_saving_the_jobs_again_changes_nothing_but_editing_them_is_warned_of(folder, form):
    rows = list(csv.reader((folder / "jobs.csv").read_text().splitlines()))

    def save(shift):
        dates = (START + datetime.timedelta(int(row[0]) + shift) for row in rows[1:])
        dated = [
            [row[0], f"{date:{form}}", *row[2:]] for row, date in zip(rows[1:], dates, strict=True)
        ]
        with (folder / "jobs.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file, delimiter=";").writerows([rows[0], *dated[::-1]])

    save(0)
    assert not plan(site(14), folder).warnings
    save(1)
    with pytest.warns(MendgymWarning, match=r"jobs\.csv has been edited"):
        assert plan(site(14), folder).changes == ()


def test_a_missing_or_foreign_plan_is_refused(first, folder, tmp_path):
    def refusal(previous, plant=None):
        with pytest.raises(InputError) as error:
            plan(plant or site(), previous)
        return str(error.value)

    assert "no such folder" in refusal(tmp_path / "none")
    assert "schedule.json is missing" in refusal(tmp_path)
    assert "a fleet's plan" in refusal(SAVED / "schedule-v1")
    assert "another plant" in refusal(folder, site(ages={"A": 1, "Y": 2, "Z": 3}))
    assert "after today" in refusal(first, site().replace(today=START - datetime.timedelta(1)))
    assert "expected a plant's schedule" in refusal(3)
    text = (folder / "schedule.json").read_text()
    for content, cause in [
        (text[:200], "damaged"),
        (text.replace('"action": "replace"', '"action": "paint"'), "damaged"),
        (text.replace('"component": "B"', '"component": "Q"', 1), "damaged"),
        (text.replace('"version": 1', '"version": 9', 1), "newer mendgym"),
        ("[]", "no plan by mendgym"),
    ]:
        (folder / "schedule.json").write_text(content)
        assert cause in refusal(folder)
