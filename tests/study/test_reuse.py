"""Finished stages are reused, interrupted ones go on, and nothing is lost."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mendgym import InputError, MendgymWarning, storage
from mendgym.agents import load_agent
from mendgym.agents.training.trainer import Trainer
from mendgym.cli import main
from mendgym.data import Slots, Status
from mendgym.envs import Replay
from mendgym.study import deciding
from mendgym.study.demo import write_demo
from mendgym.study.fitting import make_replays
from mendgym.study.inputs import read_inputs
from mendgym.study.ledger import Ledger, fingerprint

SAVED = Path(__file__).parents[1] / "saved" / "study-v1"
STAGES = ("model", "recovery", "replay", "agent", "evaluation", "plan")


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes longer than all other stages together."""

    def make_plan(inputs, status, notes, agent_folder, folder):
        folder.mkdir(exist_ok=True)
        (folder / "schedule.csv").write_text(" ".join(status.component))
        return {"summary": ""}

    monkeypatch.setattr(deciding, "make_plan", make_plan)


def test_a_second_run_changes_nothing_and_prints_the_same_findings(first_run, finished, capsys):
    (finished.out / "plan" / "schedule.csv").write_text("annotated")
    shutil.rmtree(finished.out / "agent" / "tensorboard")
    table = finished.folder / "coupons.csv"
    table.write_bytes(table.read_bytes().replace(b",", b";"))
    before = finished.contents("plan") | finished.contents("agent")
    assert main(["run", str(finished.path), "--out", str(finished.out)]) == 0
    shown = capsys.readouterr()
    assert shown.err.splitlines() == [f"{name}: unchanged, so it is reused" for name in STAGES]
    assert " ".join(first_run.result.notes[1].split()) in " ".join(shown.out.split())
    assert "grouping" in shown.out and "report.html" in shown.out
    assert finished.contents("plan") | finished.contents("agent") == before


@pytest.mark.parametrize(
    ("changes", "redone"),
    [
        ({"plan": {"p_thresh": 0.9}}, "plan"),
        ({"plan": {"status": "status.csv"}}, "plan"),
        ({"evaluation": {"episodes": 21}}, "evaluation plan"),
        ({"agent": {"seed": 1}}, "agent evaluation plan"),
        ({"scenario": {"failure_cost": 50}}, "replay agent evaluation plan"),
        ({"recovery": {"mean": 0.8}}, "recovery agent evaluation plan"),
        ({"data": {"time_per_day": 1400}}, "replay agent evaluation plan"),
        ({"model": {"states": 4}}, "model replay agent evaluation plan"),
    ],
    ids=str,
)
def test_a_change_redoes_what_depends_on_it_and_keeps_the_old(finished, no_report, changes, redone):
    finished.table("status.csv", Status(("a", "b"), [3, 9], 1, 15))
    (finished.out / "plan" / "my notes.txt").write_text("call the workshop")
    before = {name: finished.contents(name) for name in redone.split()}
    result = finished.write(**changes).run()
    assert [name for name in STAGES if name not in result.reused] == redone.split()
    assert {name: finished.contents(f"replaced/{name}-1") for name in before} == before


def test_new_slots_keep_the_agent_if_the_workshop_is_stated(finished, no_report):
    scenario = load_agent(finished.out / "agent").scenario
    finished.write(scenario={"slots_per_week": scenario.slots_per_week, "capacity": 2})
    finished.table("slots.csv", Slots(np.array([1, 5]), 1))
    assert finished.run().reused == STAGES[:-1]


def test_a_damaged_stage_is_made_again(finished):
    (weights,) = (finished.out / "model").glob("model-*.safetensors")
    whole = weights.read_bytes()
    weights.write_bytes(whole[:100])
    assert finished.run().reused == STAGES[1:]
    assert weights.read_bytes() == whole


def test_interrupted_training_goes_on_from_its_checkpoint(finished, no_report, monkeypatch, capsys):
    whole, train_a_round, started_at = load_agent(finished.out / "agent"), Trainer.train_a_round, []

    def stop_once(trainer):
        started_at.append(trainer.agent.steps)
        if len(started_at) == 2:
            raise KeyboardInterrupt
        return train_a_round(trainer)

    monkeypatch.setattr(Trainer, "train_a_round", stop_once)
    finished.write(agent={"checkpoint_seconds": 0})
    assert main(["run", str(finished.path), "--out", str(finished.out)]) == 130
    assert "Run it again to go on" in capsys.readouterr().err
    assert finished.run().reused == STAGES[:3]
    assert started_at == [0, 112, 112]
    assert load_agent(finished.out / "agent").fingerprint() == whole.fingerprint()


def test_optional_stages_come_and_go(finished, no_report):
    result = finished.write(voi={"plans": 250}, evaluation={"episodes": 0}).run()
    assert result.evaluation is None and not finished.contents("evaluation")
    assert (finished.out / "agent" / "surrogate.json").exists()
    assert finished.run().reused == (*STAGES[:4], "voi", "plan")
    assert "agent" in finished.write(evaluation={"episodes": 0}).run().reused
    assert not (finished.out / "agent" / "surrogate.json").exists()


def test_an_agent_can_be_taken_as_it_is(first_run, finished, no_report):
    source = first_run.project.out / "agent"
    finished.write(agent={"init": str(source), "steps": 0}, scenario={"failure_cost": 50}).run()
    agent = load_agent(finished.out / "agent")
    assert agent.fingerprint() == load_agent(source).fingerprint()
    assert agent.scenario.failure_cost == 50
    with pytest.raises(InputError, match="has width = 8"):
        finished.write(agent={"init": str(source), "width": 9}).run()


def test_a_foreign_folder_needs_force_and_even_then_loses_nothing(project, no_report):
    (project.out / "model").mkdir(parents=True)
    (project.out / "model" / "model.json").write_text("mine")
    before = project.contents()
    with pytest.raises(InputError, match="--force"):
        project.run()
    assert project.contents() == before
    assert project.run(force=True).reused == ()
    assert (project.out / "replaced" / "model-1" / "model.json").read_text() == "mine"


def test_another_studys_folder_is_refused(finished):
    finished.path = shutil.copy(finished.path, finished.folder / "other.toml")
    before = finished.contents()
    with pytest.raises(InputError, match=r"output of another study, .*study\.toml"):
        finished.run()
    assert finished.contents() == before


def test_an_input_among_the_outputs_is_refused(finished):
    with pytest.raises(InputError, match=r"plan\.status lies in"):
        finished.write(plan={"status": "out/plan/status.csv"}).run()


def test_the_demo_is_a_valid_template_and_keeps_edits(tmp_path):
    study = write_demo(tmp_path)
    inputs, original = read_inputs(study), study.read_text()
    assert inputs.study.data.synthetic and inputs.study.unfitted_model().name == "auto"
    assert (len(inputs.training), len(inputs.held_out), len(inputs.fleet)) == (24, 0, 6)
    assert {asset.kind for asset in inputs.plant.assets} == {"monitored", "inspected", "age"}
    assert not inputs.plant.warnings
    study.write_text(original + "p_thresh = 0.7\n")
    with pytest.warns(MendgymWarning, match=r"using \S*study\.toml as edited"):
        write_demo(tmp_path)
    write_demo(tmp_path, force=True)
    assert study.read_text() == original
    assert (tmp_path / "replaced" / "inputs-1" / "study.toml").read_text().endswith("0.7\n")


def test_the_demo_does_not_write_into_a_foreign_folder(project, capsys):
    before = sorted(project.folder.iterdir())
    assert main(["demo", "--out", str(project.folder)]) == 2
    assert "--force" in capsys.readouterr().err and sorted(project.folder.iterdir()) == before


def test_fingerprints_tell_apart_what_a_plain_join_would_not():
    values = [["ab", "c"], ["a", "bc"], [["a"], "bc"], 1, "1", None, {"a": 1}, {"a": 2}]
    values += [np.zeros(2000), np.r_[np.zeros(1000), 1, np.zeros(999)], np.zeros((2, 1000))]
    assert len({fingerprint(value) for value in values}) == len(values)
    assert fingerprint({"a": 1, "b": 2}) == fingerprint({"b": 2, "a": 1})


def test_the_saved_ledger_opens_and_a_newer_or_cut_one_is_refused(tmp_path):
    out = shutil.copytree(SAVED, tmp_path / "out")
    ledger = Ledger.open(out, tmp_path / "study.toml", force=False)
    assert ledger.stages["model"].facts["name"] == "hsmm"
    assert "model.json" in ledger.stages["model"].files
    path = out / "ledger" / "study.json"
    saved = path.read_text()
    for text, message in [
        (json.dumps(json.loads(saved) | {"version": 99}), "Upgrade mendgym"),
        (saved[:200], "truncated or damaged"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            Ledger.open(out, tmp_path / "study.toml", force=False)


def test_the_saved_forecasts_still_make_a_replay(project):
    inputs = read_inputs(project.path)
    make_replays(inputs, SAVED / "model", project.out)
    replay = Replay.load(project.out / "held-out")
    assert replay.mean[:, 0] == pytest.approx(replay.lives, rel=0.3)


def test_a_stage_that_fails_leaves_its_earlier_files_in_place(finished, monkeypatch):
    def make_plan(inputs, status, notes, agent_folder, folder):
        storage.write_atomically(folder / "schedule.csv", "half of a new plan")
        raise OSError("disk full")

    monkeypatch.setattr(deciding, "make_plan", make_plan)
    before = finished.contents("plan")
    with pytest.raises(OSError, match="disk full"):
        finished.write(plan={"p_thresh": 0.8}).run()
    assert finished.contents("plan") == before
    assert "plan" in finished.write().run().reused


def test_the_report_says_one_thing_of_the_recovery(first_run):
    page = (first_run.project.out / "plan" / "report.html").read_text(encoding="utf-8")
    assert page.count("assumed, not fitted to any repair") == page.count("0.70 (assumed)") == 2
