"""What the stages write, and that held-out units teach them nothing."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

from mendgym import MendgymWarning
from mendgym.agents import load_agent, make_baseline
from mendgym.cli import main
from mendgym.data import make_coupons, make_repair_records, read_status
from mendgym.envs import Replay, Scenario, make_scenario
from mendgym.envs.layout import layout_of
from mendgym.prognostics import MODELS, load_model
from mendgym.repair import Recovery
from mendgym.solvers.policy import play
from mendgym.study import fitting
from mendgym.study.held_out import held_out_scenario, play_held_out
from mendgym.study.inputs import read_inputs
from mendgym.study.run import replayed_scenarios
from mendgym.study.today import status_of

CHAIN = {"states": 3, "cells": 10, "iterations": 2}
QUICK_MODELS = {
    "hsmm": CHAIN,
    "nhhsmm": CHAIN | {"symbols": 4},
    "slhsmm": CHAIN | {"symbols": 4, "adapt_iterations": 1},
    "sbsm": CHAIN | {"particles": 50},
    "dtw-pf": {"particles": 50},
    "dsmc": CHAIN | {"epochs": 1, "cluster_epochs": 0, "clusters": 3, "hidden": 4, "window": 3},
    "cnn": {"epochs": 1, "passes": 3, "channels": 2, "hidden": 4, "window": 3},
    "gpr": {"inducing": 8, "sweeps": 0},
    "gbdt": {"trees": 3, "leaf": 3},
    "path": {},
    "auto": {"candidates": ["gpr"]},
}


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_scores_are_those_of_predict_on_the_held_out_units(first_run, tmp_path):
    project, result = first_run.project, first_run.result
    model, data = project.out / "model", project.folder / "coupons.csv"
    assert main(["predict", str(model), str(data), "--out", str(tmp_path / "rul.csv")]) == 0
    lives = {unit.unit: unit.time[-1] for unit in make_coupons(12, interval=1500)}
    rows = [
        row for row in rows_of(tmp_path / "rul.csv") if row["unit"] in result.evaluation["held_out"]
    ]
    errors = [float(r["rul_mean"]) - (lives[r["unit"]] - float(r["time"])) for r in rows]
    assert result.scores["held-out"]["units"] == 3
    assert result.scores["held-out"]["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert json.loads((model / "scores.json").read_text()) == result.scores


def test_the_agent_trains_on_the_other_units_in_days(first_run):
    out, held_out = first_run.project.out, first_run.result.evaluation["held_out"]
    days = {unit.unit: unit.time[-1] / 1500 for unit in make_coupons(12, interval=1500)}
    scenario = load_agent(out / "agent").scenario
    assert scenario.forecasts.lives.tolist() == [d for n, d in days.items() if n not in held_out]
    from_file = make_scenario(scenario=out / "replay" / "training.toml")
    assert from_file.forecasts == scenario.forecasts
    assert (from_file.horizon, from_file.capacity) == (14, scenario.capacity)
    tested = make_scenario(scenario=out / "replay" / "held-out.toml").forecasts
    assert tested.lives.tolist() == [days[name] for name in held_out]


def test_the_report_states_what_is_synthetic_and_assumed(first_run):
    plan = first_run.project.out / "plan"
    page = (plan / "report.html").read_text(encoding="utf-8")
    for words in ("The data is synthetic", "Recovery: assumed", "Status: an example"):
        assert words in page
    planned = {row["component"] for row in rows_of(plan / "schedule.csv")}
    assert planned == set(first_run.result.evaluation["held_out"][:2])


def test_the_plan_command_makes_the_same_schedule(first_run, tmp_path):
    project = first_run.project
    flags = ["--agent", project.out / "agent", "--status", project.out / "plan" / "status.csv"]
    flags += ["--slots", project.folder / "slots.csv", "--episodes", 0, "--out", tmp_path]
    assert main(["plan", *map(str, flags)]) == 0
    assert rows_of(tmp_path / "schedule.csv") == rows_of(project.out / "plan" / "schedule.csv")


def test_other_futures_of_held_out_units_change_only_the_scores(first_run, finished):
    before, held_out = first_run.result, first_run.result.evaluation["held_out"]
    coupons = make_coupons(12, interval=1500)
    # The last row comes a little later, which moves no row past the point where a unit is cut.
    units = [
        replace(u, time=np.r_[u.time[:-1], u.time[-1] + 3], signals=u.signals.copy())
        if u.unit in held_out
        else u
        for u in coupons
    ]
    for unit in units:
        if unit.unit in held_out:
            unit.signals[-2:] = unit.signals[0]
    finished.table("coupons.csv", replace(coupons, units=units))
    after = finished.run()
    assert after.scores["held-out"] != before.scores["held-out"]
    assert after.scores["training"] == before.scores["training"]
    assert after.reused == ("recovery", "agent")
    old, new = (result.evaluation["policies"]["grouping"] for result in (before, after))
    assert new["settings"] == old["settings"]
    old, new = (read_status(result.folder / "plan" / "status.csv") for result in (before, after))
    assert new.rul_mean.tolist() == old.rul_mean.tolist()


def test_a_policy_is_told_nothing_about_the_held_out_lives():
    def replay(*lives):
        rul = np.maximum(np.c_[list(lives)] - np.arange(max(lives) + 1), 0)
        return Replay(np.array(lives, float), rul, np.ones_like(rul))

    class Spy:
        def reset(self, scenario, n_episodes):
            self.scenario, self.nominal = scenario, []

        def act(self, observations, masks):
            seen = layout_of(self.scenario).named(observations)
            self.nominal.append(seen["nominal_life"][:, 0] * self.scenario.days_scale)
            return np.zeros(masks.shape[:2], int)

    training, spy = Scenario(forecasts=replay(20, 40), n_components=1, horizon=12), Spy()
    totals = play_held_out({"spy": spy}, training, held_out_scenario(training, replay(5, 7)), 9, 0)
    assert spy.scenario is training
    np.testing.assert_allclose(spy.nominal, 30)
    assert (totals["spy"]["failures"] == 1).all()  # only a held-out unit fails within 12 days


def test_on_the_training_units_that_guard_changes_nothing(first_run):
    scenario = first_run.result.scenario
    rule = make_baseline("grouping", scenario, effort=0.01)
    guarded = play_held_out({"rule": rule}, scenario, scenario, 30, 5)["rule"]
    assert guarded["cost"].tolist() == play(rule, scenario, 30, 5)["cost"].tolist()


def test_a_status_is_the_last_forecast_less_the_days_since(first_run):
    model = load_model(first_run.project.out / "model")
    coupons = make_coupons(2, seed=5, interval=1500, repairs=1, repair_at=6000)
    units = replace(coupons, units=[coupons[0].head(3), coupons[1].head(8)])
    with pytest.warns(MendgymWarning, match="'coupon-02', have outlived"):
        status = status_of(units, np.array([2.0, 90.0]), model, 15.0, 1500)
    last = [model.predict(unit).mean[-1] / 1500 for unit in units]
    assert status.rul_mean == pytest.approx([last[0] - 2, last[1] - 90])
    assert status.repairs.tolist() == [0, 1] and status.life.tolist() == [15, 15]


def test_the_recovery_comes_from_records_or_forecasts_or_is_assumed(finished, monkeypatch):
    # Sampling has its own tests. Here it only matters which records reach it.
    monkeypatch.setattr(fitting, "fit_recovery", lambda rows, prior, seed: Recovery(rows.recovery))

    def recovery(**section):
        inputs = read_inputs(finished.write(recovery=section).path)
        facts = fitting.find_recovery(inputs, finished.out / "model", finished.folder / "scratch")
        return facts["source"], facts["mean"]

    campaign = {"seed": 3, "repairs": 1, "interval": 1500, "recovery": 0.8, "recovery_std": 0}
    finished.table("records.csv", make_repair_records(4, **campaign))
    finished.table("repaired.csv", make_coupons(4, **campaign))
    assert recovery(records="records.csv") == ("records", pytest.approx(0.8))
    assert recovery(measurements="repaired.csv") == ("forecasts", pytest.approx(0.8, abs=0.2))
    assert recovery(mean=0.5, std=0) == ("assumed", 0.5)
    mixed = make_coupons(12, interval=1500)
    repaired = [replace(u, unit=f"repaired {u.unit}") for u in make_coupons(4, **campaign)]
    finished.table("coupons.csv", replace(mixed, units=[*mixed, *repaired]))
    assert recovery()[0] == "forecasts"
    assert recovery(mean=0.5, std=0) == ("assumed", 0.5)


@pytest.mark.parametrize("name", MODELS)
def test_each_model_can_drive_a_study(project, name):
    project.table("coupons.csv", make_coupons(4, interval=2000))
    cleared = dict.fromkeys(CHAIN)
    inputs = read_inputs(project.write(model=cleared | QUICK_MODELS[name] | {"name": name}).path)
    with warnings.catch_warnings(action="ignore", category=MendgymWarning):
        facts = fitting.fit_model(inputs, project.out / "model")
    fitting.find_recovery(inputs, project.out / "model", project.out / "recovery")
    fitting.make_replays(inputs, project.out / "model", project.out / "replay")
    training, held_out = replayed_scenarios(inputs, project.out)
    model = load_model(project.out / "model")
    assert model.name == facts["name"] == name
    first = model.predict(inputs.held_out[0])[0]
    assert held_out.forecasts.mean[0, 0] == pytest.approx(first.mean[0] / 1500)
    rule = make_baseline("corrective", training)
    assert play_held_out({name: rule}, training, held_out, 10, 0)[name]["cost"].mean() > 0
