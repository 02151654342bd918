import csv
import dataclasses
import datetime
import json
import shutil
from pathlib import Path

import icalendar
import numpy as np
import pytest

from mendgym.agents import load_agent
from mendgym.cli import main
from mendgym.data import Slots, Status
from mendgym.data.writing import unescape
from mendgym.errors import InputError
from mendgym.planning import plan
from mendgym.repair import Recovery
from mendgym.report import charts, ical, summary_text, wording, write_report
from mendgym.voi import Advice

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")

ROOT = Path(__file__).parents[2]
TODAY = datetime.date(2027, 3, 1)
NAMES = ('<b>Pump & "A"</b>', "=1+1", "Pümpe; 1, links", "Fan")
SLOTS = Slots(np.arange(4, 40, 4), 2)
ADVICE = Advice(3, False, 0.5, np.linspace(0, 3, 10), np.zeros(10))
NOTE = "<script>document.title = 'run'</script> is synthetic"
QUICK = {"horizon": 40, "episodes": 20, "baselines": ["corrective"]}


@pytest.fixture(scope="module")
def schedule():
    """The pretrained agent's plan, with the doubt put in by hand, at the fourth slot."""
    status = Status(NAMES, [2, 9, 15, 22], [0.5, 1, 2, 2], [25, 28, 22, 30])
    made = plan("pretrained", status, SLOTS, today=TODAY, **QUICK)
    chances, epistemic = np.eye(3)[made.likeliest], np.zeros_like(made.total)
    chances[3, 1], epistemic[3, 1] = 0.4 * chances[3, 1] + 0.2, 0.5
    changes = {"probabilities": chances, "epistemic": epistemic, "aleatoric": epistemic / 2}
    return dataclasses.replace(made, p_thresh=0.7, **changes)


@pytest.fixture(scope="module")
def folder(schedule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_report(schedule, folder, advice=ADVICE, notes=[NOTE])
    return folder


def rows_of(folder):
    with (folder / "schedule.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_and_the_json_agree_and_keep_names_as_text(folder):
    rows, record = rows_of(folder), json.loads((folder / "schedule.json").read_text())
    assert [row["component"] for row in rows[:2]] == [NAMES[0], "'=1+1"]
    assert record["components"] == list(NAMES) and len(rows) == 4 * len(SLOTS)
    for number, row in enumerate(rows):
        slot, i = record["slots"][number // 4], number % 4
        assert (row["date"], unescape(row["component"])) == (slot["date"], NAMES[i])
        assert row["action"] == slot["action"][i]
        assert row["action"] == ("N/A" if slot["day"] >= 16 else slot["likeliest"][i])
        assert float(row["p_repair"]) == slot["p_repair"][i]
    assert {job["tentative"] for job in record["jobs"]} == {False, True}
    assert [(d["date"], d["cause"]) for d in record["doubts"]] == [("2027-03-17", "epistemic")]
    assert record["measure_next"]["date"] == "2027-03-04"


def test_the_json_still_has_everything_that_version_1_had(folder):
    def paths(value, prefix=""):
        if isinstance(value, list):
            return {prefix}.union(*(paths(item, prefix) for item in value))
        items = value.items() if isinstance(value, dict) else ()
        return {prefix}.union(*(paths(item, f"{prefix}/{key}") for key, item in items))

    saved = json.loads((ROOT / "tests/saved/schedule-v1/schedule.json").read_text())
    written = json.loads((folder / "schedule.json").read_text())
    assert (saved["format"], saved["version"]) == (written["format"], written["version"])
    assert paths(saved) <= paths(written)


def test_the_calendar_file_has_every_job_on_its_date(schedule, folder):
    *work, measure = icalendar.Calendar.from_ical((folder / "schedule.ics").read_bytes()).walk(
        "VEVENT"
    )
    assert measure.start == datetime.date(2027, 3, 4)
    listed = [
        ((event.start - TODAY).days, line.split(" (probability")[0], event["status"] == "TENTATIVE")
        for event in work
        for line in event["description"].split("\n")
    ]
    assert listed == [
        (job.day, f"{job.action.capitalize()} {job.component}", job.tentative)
        for job in schedule.jobs
    ]
    assert set(NAMES) == {job.component for job in schedule.jobs}
    assert len({event["uid"] for event in [*work, measure]}) == len(work) + 1


def test_a_line_break_in_a_name_starts_no_line_of_its_own(tmp_path):
    status = Status(["A\r\nEND:VEVENT\x1b[2J"], 9, 1, 30)
    schedule = plan("threshold", status, SLOTS, today=TODAY, horizon=12, episodes=0)
    lines = write_report(schedule, tmp_path)[-1].read_text().splitlines()
    assert lines.count("END:VEVENT") == len(schedule.jobs) == 1
    assert "Repair A  END:VEVENT [2J" in summary_text(schedule)


def test_nothing_is_overwritten_without_force_and_no_old_calendar_stays(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    undated = plan("corrective", Status(["a"], 9, 1, 30), SLOTS, episodes=0)
    with pytest.raises(InputError, match="--force"):
        write_report(undated, tmp_path)
    assert rows_of(tmp_path) == rows_of(folder)
    assert set(write_report(undated, tmp_path, force=True)) == set(tmp_path.iterdir())
    assert not (tmp_path / "schedule.ics").exists() and rows_of(tmp_path)[0]["date"] == ""


def test_an_na_says_its_cause_and_what_would_help(schedule):
    text = summary_text(schedule)
    assert "N/A from Wed 17 Mar (day 16)\n  =1+1 reads N/A" in text
    assert "mostly epistemic" in text and "more training" in text and "precise reading" not in text
    text = summary_text(dataclasses.replace(schedule, aleatoric=3 * schedule.epistemic))
    assert "mostly aleatoric" in text and "precise reading" in text and "more training" not in text


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        (None, "mendgym train-voi RUN"),
        (ADVICE, "Thu 4 Mar (day 3)\n  Fresh estimates then should save about 0.667"),
        (dataclasses.replace(ADVICE, price=0.7), "would soon be due anyway"),
        (dataclasses.replace(ADVICE, day=11, by_limit=True), "longest gap allowed, 10 days"),
        (dataclasses.replace(ADVICE, day=None), "Not within the horizon"),
    ],
)
def test_when_to_measure_next(schedule, advice, expected):
    assert expected in summary_text(schedule, advice=advice)


def test_it_says_when_a_baseline_is_cheaper_and_what_the_plan_lets_fail():
    status = Status(["a"], 9, 1, 30)
    poor = summary_text(plan("corrective", status, SLOTS, **QUICK | {"baselines": ["threshold"]}))
    assert "use --agent threshold" in poor and "run to failure: a on day " in poor
    good = summary_text(plan("threshold", status, SLOTS, **QUICK))
    assert "--agent" not in good and "run to failure" not in good


def test_the_page_gives_the_answer_first_and_shows_names_as_text(schedule, folder, show):
    page = show(folder)
    sections = [section.get_attribute("id") for section in page.locator("section").all()]
    assert (
        " ".join(sections)
        == "answer calendar load costs work-list assets decisions recovery inputs"
    )
    assert "Fri 5 Mar (day 4)" in page.inner_text("#next-slot")
    assert "Thu 4 Mar (day 3)" in page.inner_text("#measure-next")
    shortfall = f"{NAMES[0]} needs work by Tue 2 Mar (day 1); no slot in time"
    assert shortfall in page.inner_text("#unsaved")
    fixed = schedule.outlook.totals["fixed"]["cost"].mean()
    cells = page.locator("#costs tr", has_text="Fixed as").locator("td").all_inner_texts()
    assert float(cells[1]) == pytest.approx(fixed, rel=0.01)
    assert page.locator("b, script").count() == 0 and page.inner_text("#notes") == NOTE
    for labels in ("#calendar .name", "#lives figcaption", "#decisions figcaption"):
        assert tuple(page.locator(labels).all_text_contents()) == NAMES
    assert page.locator("#calendar svg .job").count() == len(schedule.jobs)
    hollow = page.locator("#calendar svg .tentative").count()
    assert hollow == sum(job.tentative for job in schedule.jobs)
    assert "assumed, not fitted" in page.inner_text("#recovery")


def test_at_100_components_the_page_stays_readable_and_prints(show, overlaps, tmp_path):
    generator = np.random.default_rng(0)
    names = [f"Cooling pump {i:03}" for i in range(100)]
    status = Status(names, generator.uniform(8, 30, 100), 2, 30)
    slots = Slots(np.flatnonzero(generator.random(40) < 0.6), 40)
    schedule = plan("pretrained", status, slots, today=TODAY, **QUICK)
    write_report(schedule, tmp_path)
    page = show(tmp_path)
    assert page.locator("#calendar .name").all_text_contents() == names
    assert page.locator("#lives figure").count() == 100
    assert overlaps(page) == []
    for width in (1000, 400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 4 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 12


FITTED = Recovery(np.linspace(0.5, 0.9, 50), observed=np.array([0.6, 0.7, 0.8]))


@pytest.mark.parametrize(
    ("status", "slots", "options", "expected"),
    [
        (Status(["a"], 5, 1, 30), Slots([], []), {}, "the calendar is empty"),
        (Status(["a"], -3, 0, 30), Slots([0], [1]), {"horizon": 1, "episodes": 1}, "overdue"),
        (Status(["a", "b", "c"], 6, 0.5, 50), SLOTS, {}, "too few places: 2 until then"),
        (Status(["a"], 1, 0.1, 30), SLOTS, {"env_id": "PPDM-v0"}, "ends the episode"),
        (Status(["a"], 9, 1, 30), SLOTS, {"recovery": FITTED}, "fitted to 3 repair records"),
        (Status(["a"], 9, 1, 30), SLOTS, {"max_repairs": 0}, "allows no repairs"),
        (Status(range(250), 20, 1, 30), SLOTS, {"episodes": 0}, "200 most urgent of the 250"),
    ],
)
def test_odd_plans_get_a_page_too(tmp_path, status, slots, options, expected):
    write_report(plan("corrective", status, slots, **QUICK | options), tmp_path)
    page = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert expected in page and "nan" not in page.replace("enance", "").replace("dominant", "")
    assert json.loads((tmp_path / "schedule.json").read_text())["version"] == 1


def test_the_functions_of_0_1_0_still_take_a_fleets_schedule(schedule):
    assert (
        wording.when(schedule, 4) == wording.next_slot(schedule, 3).headline == "Fri 5 Mar (day 4)"
    )
    assert wording.not_available(schedule).headline == "N/A from Wed 17 Mar (day 16)"
    assert wording.deadline(schedule, schedule.shortfalls[0]) == "needs work by Tue 2 Mar (day 1)"
    draw = charts.Charts(schedule)
    for drawing in (draw.calendar([3], 2), draw.life(3, False), draw.decisions(3)):
        assert "Fan" in drawing.__html__()
    assert b"Measure the fleet" in ical.calendar_file(schedule, ADVICE)


def command(out, *extra, agent="pretrained"):
    files = [f"--{name}={ROOT}/examples/plan/{name}.csv" for name in ("status", "slots")]
    return main(["plan", f"--agent={agent}", *files, f"--out={out}", "--episodes=10", *extra])


def test_the_command_plans_the_example_as_the_flags_say(tmp_path, capsys):
    FITTED.save(tmp_path / "repair")
    flags = [f"--scenario={ROOT}/examples/plan/scenario.toml", f"--recovery={tmp_path}/repair"]
    flags += ["--horizon=30", "--today=2027-03-01", "--set=failure_cost=6000", "--p-thresh=0.7"]
    assert command(tmp_path / "out", *flags, "--measurement-price=1e6", "--max-skip=4") == 0
    record = json.loads((tmp_path / "out/schedule.json").read_text())
    fields = [record["scenario"][key] for key in ("horizon", "repair_cost", "failure_cost")]
    assert fields == [30, 400, 6000] and record["p_thresh"] == 0.7
    assert record["recovery"]["mean"] == pytest.approx(0.7)
    assert record["measure_next"]["date"] == "2027-03-06"
    assert any(job["component"] == "Feed pump" and job["day"] <= 4 for job in record["jobs"])
    assert "Next slot: Wed 3 Mar (day 2)" in capsys.readouterr().out
    assert command(tmp_path / "out", agent="corrective") == 2
    assert "--force" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--set=failure=3", "Did you mean"),
        ("--set=p_thresh=0.5", "--p-thresh"),
        ("--horizon=0", "horizon"),
        ("--measurement-price=-1", "--measurement-price"),
        ("--recovery=absent", "absent: no such folder"),
        ("--status=absent.csv", "absent.csv"),
    ],
)
def test_the_command_refuses_bad_input_and_writes_nothing(tmp_path, capsys, flag, message):
    assert command(tmp_path / "out", flag, agent="corrective") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_an_agent_remembers_where_its_recovery_came_from(tmp_path):
    def agent_with(recovery):
        agent = load_agent("pretrained")
        dataclasses.replace(agent, scenario=agent.scenario.replace(recovery=recovery)).save(
            tmp_path
        )
        return load_agent(tmp_path).scenario.recovery

    fitted = Recovery(np.linspace(0.5, 0.8, 9), observed=np.full(7, 0.6))
    assert agent_with(fitted).origin == "fitted to 7 repair records"
    assert "fitted" not in agent_with(Recovery([0.5, 0.6])).origin
