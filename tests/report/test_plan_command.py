import csv
import datetime
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mendgym import planning
from mendgym.cli import main
from mendgym.repair import Recovery
from tests.report.plants import schedule_of

ROOT = Path(__file__).parents[2]
TABLES = {
    "assets": "component,rul_mean,rul_std,life,failed,replacement_cost,location\n"
    "Pump,12,2,60,,900,Hall\nFan,,,80,yes,400,Roof\n",
    "slots": "day,every,capacity\n1,7,1\n",
    "settings": "setting,value\nhorizon,40\nfailure_cost,4000\ndowntime_cost,300\n"
    "repair_cost,350\nworkday_cost,100\n",
}
SHORT_FORM = ("--status=works/assets.csv", "--slots=works/slots.csv")


@pytest.fixture(autouse=True)
def works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("works").mkdir()
    for name, text in TABLES.items():
        Path(f"works/{name}.csv").write_text(text)


@pytest.fixture
def planned(monkeypatch):
    """Runs the command, and gives what it asked of the planner."""
    asked = {}

    def plan_plant(plant, agent, **options):
        asked.update(options, plant=plant, agent=agent)
        return schedule_of(plant, [])

    def run(*flags):
        assert main(["plan", "--out=out", *flags]) == 0
        return asked

    monkeypatch.setattr(planning, "plan_plant", plan_plant)
    return run


def test_a_plant_goes_from_its_tables_to_its_files_without_torch():
    script = (
        "import sys; from mendgym.cli import main\n"
        "assert main('plan works --agent planner --out out --episodes 4 --today 2027-03-01'"
        ".split()) == 0\n"
        "assert not {'torch', 'pymc'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{script}"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "by the planner" in done.stdout and "the grouping rule" in done.stdout
    first, second, *_ = csv.DictReader(Path("out/jobs.csv").read_text().splitlines())
    assert [first[key] for key in ("date", "component", "action", "location")] == [
        *("2027-03-02", "Fan", "replace", "Roof")
    ]
    assert (second["day"], second["component"]) == ("8", "Pump")
    assert len(list(Path("out").iterdir())) == 6


def test_the_flags_reach_the_plant_and_the_planner(planned, capsys):
    flags = [
        "--today=2027-03-01",
        "--horizon=5000",
        "--set=failure_cost=7000",
        "--set=end_value=no",
    ]
    flags += ["--set=replacement_cost=5", "--episodes=7", "--seed=3", "--p-thresh=0.8"]
    asked = planned("works", *flags, "--na-scope=component", "--agent=grouping")
    plant = asked["plant"]
    assert (plant.today, plant.horizon) == (datetime.date(2027, 3, 1), 5000)
    assert plant.asset("Pump").failure_cost == 7000 and not plant.end_value
    assert [asked[key] for key in ("agent", "episodes", "seed", "p_thresh")] == [
        *("grouping", 7, 3, 0.8)
    ]
    assert "--set replacement_cost has no effect" in capsys.readouterr().err


def test_the_pretrained_agent_can_be_named(planned):
    assert planned("works", "--agent=pretrained")["agent"] == "pretrained"


def test_a_status_with_a_plants_columns_takes_the_scenario_as_its_defaults(planned, capsys):
    Path("costs.toml").write_text("replacement_cost = 1\nfailure_cost = 800\nmax_replacements = 2")
    Recovery(np.linspace(0.4, 0.6, 50), decay=0.2).save("repair")
    flags = ["--scenario=costs.toml", "--recovery=repair", "--set=downtime_cost=70"]
    plant = planned(*SHORT_FORM, *flags)["plant"]
    pump = plant.asset("Pump")
    assert (pump.replacement_cost, pump.failure_cost, pump.downtime_cost) == (900, 800, 70)
    assert (pump.recovery_mean, pump.recovery_decay) == pytest.approx((0.5, 0.2))
    assert plant.horizon == 60 and plant.asset("Fan").failed
    warned = capsys.readouterr().err
    assert "max_replacements is left out" in warned
    assert "'repair_cost'" in warned and "far below your other costs" in warned


def test_a_fleet_needs_no_agent_and_stays_a_fleet():
    files = [f"--{name}={ROOT}/examples/plan/{name}.csv" for name in ("status", "slots")]
    assert main(["plan", *files, "--out=out", "--episodes=0", "--horizon=10"]) == 0
    record = json.loads(Path("out/schedule.json").read_text())
    assert (record["format"], record["policy"]) == ("mendgym-schedule", "planner")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give a PLANT, or both"),
        (SHORT_FORM[:1], "give a PLANT, or both"),
        (["wind-fram"], "Did you mean 'wind_farm'?"),
        (["works", SHORT_FORM[1]], "--slots: does not apply"),
        (["works", "--env=Fleet-v0"], "--env: does not apply"),
        (["works", "--scenario=a.toml"], "--scenario: does not apply"),
        (["works", "--recovery=fit"], "--recovery: does not apply"),
        (["works", "--max-skip=10"], "--max-skip: does not apply"),
        (["works", "--na-scope=fleet"], "--na-scope: does not apply"),
        (["works", "--sheet=A"], "--sheet does not apply"),
        ([*SHORT_FORM, "--measurement-price=1"], "--measurement-price: does not apply"),
        (["works", "--previous=none"], "none: no such folder"),
        (["--status=a", "--slots=b", "--previous=old"], "--previous: does not apply to a fleet"),
        (["works", "--set=failure_cots=1"], "Did you mean 'failure_cost'?"),
        (["works", "--set=episodes=1"], "its own flag"),
        (["works", "--set=horizon=9", "--horizon=8"], "contradicts"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(capsys, flags, message):
    assert main(["plan", "--out=out", *flags]) == 2
    assert message in capsys.readouterr().err and not Path("out").exists()
