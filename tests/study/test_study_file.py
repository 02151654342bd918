"""A study file is checked whole before any work, and its tables become the right inputs."""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mendgym import InputError, MendgymWarning
from mendgym.cli import main
from mendgym.data import Histories, History, Slots, Status, make_coupons, write_csv
from mendgym.envs.simulator import Simulator
from mendgym.study.inputs import read_inputs, split_off
from mendgym.study.settings import read_study
from mendgym.study.workshop import scenario_for

EXAMPLES = Path(__file__).parents[2] / "examples"

MISTAKES = [
    ({"senario": {}}, "unknown key 'senario'. Did you mean 'scenario'?"),
    ({"data": None}, "data: is required"),
    ({"data": {"treshold": 3}}, "data: unknown key 'treshold'. Did you mean 'threshold'?"),
    ({"data": {"file": "absent.csv"}}, "absent.csv: no such file"),
    ({"data": {"file": "${NOT_SET_ANYWHERE}/a.csv"}}, "NOT_SET_ANYWHERE, which is not set"),
    ({"data": {"signals": ["crack"]}}, "crack_mm"),
    ({"data": {"time_per_day": None}}, "time_per_day: is required"),
    ({"data": {"time_per_day": -1}}, "time_per_day: input should be greater than 0"),
    ({"data": {"time_per_day": 1e6}}, "time_per_day: 1e+06 makes lives of 0.0"),
    ({"data": {"held_out": 25}}, "held_out: give a share from 0 to below 1"),
    ({"data": {"held_out": ["coupon-1"]}}, "held_out: no unit is named 'coupon-1'"),
    ({"data": {"held_out": [f"coupon-{i:02}" for i in range(1, 11)]}}, "leaves fewer than 3"),
    ({"data": {"held_out": 0}}, "plan: name status or measurements"),
    ({"model": {"name": "hsm"}}, "model: no model is named 'hsm'. Did you mean 'hsmm'?"),
    ({"model": {"nme": "gpr"}}, "model: unknown key 'nme'. Did you mean 'name'?"),
    ({"model": {"states": 0}}, "model: states:"),
    ({"recovery": {"mean": 1.2}}, "recovery: needs 0 <= lower <= mean <= upper"),
    ({"recovery": {"mean": 0.5, "records": "a.csv"}}, "records and mean both say"),
    ({"recovery": {"prior": {"lower": 0.2}}}, "recovery.prior: needs repairs"),
    ({"recovery": {"measurements": "coupons.csv"}}, "no unit has a recorded repair"),
    ({"scenario": {"repair_costs": 1}}, "Did you mean 'repair_cost'?"),
    ({"scenario": {"failure_cost": -1}}, "scenario: failure_cost:"),
    ({"scenario": {"n_components": 0}}, "scenario: n_components:"),
    ({"scenario": {"life": 30}}, "life: cannot be set in a study"),
    ({"scenario": {"failure_threshold": 100}}, "scenario: failure_threshold:"),
    ({"agent": {"step": 1}}, "agent: unknown key 'step'. Did you mean 'steps'?"),
    ({"agent": {"steps": 0}}, "steps = 0 needs an agent"),
    ({"agent": {"vary": 0.5}}, "agent: vary:"),
    ({"agent": {"init": "absent"}}, "agent.init: "),
    ({"voi": {"plans": 5}}, "voi: plans: must be at least 250"),
    ({"evaluation": {"baselines": ["planer"]}}, "Did you mean 'planner'?"),
    ({"plan": {"slots": None}}, "plan: slots: is required"),
    ({"plan": {"slots": "coupons.csv"}}, "plan.slots: "),
    ({"plan": {"slots": {"file": "slots.csv", "shet": "A"}}}, "Did you mean 'sheet'?"),
    ({"plan": {"status": "a.csv", "measurements": "b.csv"}}, "status and measurements both"),
    ({"plan": {"measurements": "coupons.csv"}}, "every unit has failed"),
    ({"plan": {"p_thresh": 60}}, "plan: p_thresh:"),
    ({"plan": {"today": 20270301}}, "today: write a date"),
]


@pytest.mark.parametrize(("changes", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_a_mistake_is_named_before_anything_is_written(project, capsys, changes, message):
    project.write(**changes)
    assert main(["run", str(project.path), "--out", str(project.out)]) == 2
    error = capsys.readouterr().err
    assert error.startswith(f"error: {project.path}: ") and message in error
    assert not project.out.exists()


def test_auto_is_the_default_model(project):
    assert read_study(project.write(model=None).path).unfitted_model().name == "auto"


def test_the_data_can_come_from_a_variable_or_a_flag(project, tmp_path, monkeypatch):
    (tmp_path / "shell" / "sets").mkdir(parents=True)
    project.table("shell/sets/other.csv", make_coupons(8, interval=3000))
    project.write(data={"file": "${SETS}/other.csv"})
    monkeypatch.chdir(tmp_path / "shell")
    assert len(read_inputs(project.path, "../coupons.csv").training) == 9
    monkeypatch.setenv("SETS", "sets")
    assert len(read_inputs(project.path).training) == 6


def test_the_examples_say_how_to_name_their_data(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("MENDGYM_DATA", raising=False)
    for name in ("virkler", "fd001"):
        assert main(["run", str(EXAMPLES / f"{name}.toml"), "--out", str(tmp_path / name)]) == 2
        error = capsys.readouterr().err
        assert "MENDGYM_DATA" in error and "--data FILE" in error


@pytest.mark.parametrize(("name", "units"), [("virkler", 68), ("fd001", 100)])
def test_the_examples_hold_out_every_fourth_unit(public_data, monkeypatch, name, units):
    monkeypatch.setenv("MENDGYM_DATA", str(public_data))
    inputs = read_inputs(EXAMPLES / f"{name}.toml")
    assert inputs.held_out.names == tuple(str(n) for n in range(4, units + 1, 4))
    assert inputs.training.names == tuple(str(n) for n in range(1, units + 1) if n % 4)


@given(
    kinds=st.lists(st.sampled_from(["failed", "censored", "repaired"]), max_size=20),
    share=st.floats(0, 0.99),
    seed=st.integers(0, 9),
)
def test_a_split_holds_out_whole_lives_and_leaves_enough(kinds, share, seed):
    kinds = ["failed"] * 3 + kinds
    units = [
        History(f"{kind} {i}", [0, 2], [0, 1], kind != "censored", [1] * (kind == "repaired"))
        for i, kind in enumerate(kinds)
    ]
    training, held_out = split_off(Histories(units, ["x"]), share, seed)
    assert sorted(training.names + held_out.names) == sorted(unit.unit for unit in units)
    assert all(name.startswith("failed") for name in held_out.names)
    whole = kinds.count("failed")
    assert len(held_out) <= whole - 3
    assert abs(len(held_out) - min(share * whole, whole - 3)) <= 1
    assert set(split_off(Histories(units[::-1], ["x"]), share, seed)[1].names) == set(
        held_out.names
    )


def test_training_calendars_are_like_the_users():
    days = np.array([7 * week + day for week in range(10) for day in range(5)])
    slots = Slots(days, np.resize([2, 2, 2, 2, 7], 50))
    scenario = scenario_for({}, 30.0, 12, slots)
    assert (scenario.n_components, scenario.horizon) == (12, 70)
    simulator = Simulator(scenario, 300)
    simulator.seed(0)
    simulator.reset()
    drawn = simulator.capacities()
    assert (drawn > 0).mean() == pytest.approx(5 / 7, abs=0.02)
    assert drawn[drawn > 0].mean() == pytest.approx(3, abs=0.05)
    assert scenario_for({"n_components": 4}, 30.0, 12, slots).max_capacity == 1
    stated = scenario_for({"capacity": 5, "slots_per_week": 1, "horizon": 9}, 30.0, 12, slots)
    assert (stated.max_capacity, stated.slots_per_week, stated.horizon) == (5, 1, 9)


def test_a_status_file_sets_the_fleet_size(project):
    project.table("status.csv", Status(("a", "b", "c"), [3, 9, 12], 1, 15))
    project.write(scenario={"n_components": None}, plan={"status": "status.csv"})
    assert read_inputs(project.path).scenario.n_components == 3


def test_the_datas_own_censored_units_can_be_the_fleet(project):
    coupons = make_coupons(8, interval=3000)
    units = [*coupons[:6], coupons[6].head(3), coupons[7].head(5)]
    project.table("coupons.csv", replace(coupons, units=units))
    inputs = read_inputs(project.write(plan={"measurements": "./coupons.csv"}).path)
    assert inputs.fleet.names == ("coupon-07", "coupon-08")
    project.table("now.csv", replace(coupons, units=units[5:7]))
    with pytest.warns(MendgymWarning, match="left out of the plan: coupon-06$"):
        inputs = read_inputs(project.write(plan={"measurements": "now.csv"}).path)
    assert inputs.fleet.names == ("coupon-07",)


def test_real_costs_beside_a_forgotten_default_get_a_warning(project):
    costs = {"repair_cost": 400, "replacement_cost": 900, "workday_cost": 0, "downtime_cost": 0}
    with pytest.warns(MendgymWarning, match="keeps the default failure_cost = 10$"):
        read_inputs(project.write(scenario=costs).path)


def test_dated_measurements_age_until_today(project):
    def dated(name, rows):
        start = datetime.date(2027, 1, 1)
        table = [
            {"unit": unit, "date": start + datetime.timedelta(day), "wear": day + 0.5}
            for unit, days in rows.items()
            for day in days
        ]
        write_csv(project.folder / name, table)

    dated("coupons.csv", {f"old {n}": range(0, 20 + n, 2) for n in range(5)})
    dated("now.csv", {"a": [0, 3], "b": [2, 9]})
    data, plan = {"time_per_day": None}, {"measurements": "now.csv", "today": "2027-01-10"}
    inputs = read_inputs(project.write(data=data, plan=plan).path)
    assert inputs.time_per_day == 1 and inputs.unmeasured.tolist() == [6, 0]
    with pytest.raises(InputError, match="unit 'b' has measurements from after today"):
        read_inputs(project.write(data=data, plan=plan | {"today": "2027-01-09"}).path)
    with pytest.raises(InputError, match="times are dates"):
        read_inputs(project.write(plan=plan).path)


def test_a_study_converts_between_units_of_time(project):
    table = make_coupons(12, interval=1500).table()
    days = table.pop("time") / 1500
    write_csv(project.folder / "coupons.csv", {"Age (wk)": days / 7, **table})
    young = {name: column[:3] for name, column in ({"Age (h)": days * 24} | table).items()}
    write_csv(project.folder / "now.csv", young)
    project.write(data={"time_per_day": None}, plan={"measurements": "now.csv"})
    inputs = read_inputs(project.path)
    assert inputs.time_per_day == pytest.approx(1 / 7)
    assert inputs.fleet[0].time * 7 == pytest.approx([0, 1, 2])
