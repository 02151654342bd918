"""What releases saved still opens. The models are tested in tests/prognostics."""

import json
import shutil

import numpy as np
import pytest

from mendgym.agents import MaskableRecurrentPPO, load_agent, train
from mendgym.envs.sb3 import make_vec_env
from mendgym.problem.plant import Plant, read_plant
from mendgym.solvers.plant import plant_baseline
from mendgym.study import run_study
from mendgym.voi import load_surrogate
from tests.released import plants, samples
from tests.released.plants import WORKS
from tests.released.samples import SAVED

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")


def read(name, file="expected.json"):
    return json.loads((SAVED / name / file).read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["agent-v1-plant", "agent-v1-cracks", "agent-v1-k-out-of-n"])
def test_an_agent_decides_as_it_did(name):
    found = samples.probabilities(load_agent(SAVED / name))
    np.testing.assert_allclose(found, read(name)["probabilities"], atol=2e-4)


def test_an_advised_agent_has_its_weights_and_beats_the_usual_rule():
    agent = load_agent(SAVED / "agent-v1-advised")
    assert (agent.fingerprint(), agent.scenario) == (read("agent-v1-advised")["fingerprint"], WORKS)
    own, rule = (plants.agent_costs(own, WORKS, 100) for own in (agent, plant_baseline("grouping")))
    assert own.mean() < rule.mean()


@pytest.mark.parametrize("name", ["agent-v1-advised", "agent-v1-plant", "agent-v1-k-out-of-n"])
def test_an_agents_run_goes_on(name, tmp_path):
    folder, steps = shutil.copytree(SAVED / name, tmp_path / "run"), read(name)["steps"]
    agent = train(out=folder, resume=True, steps=2 * steps)
    assert agent.steps >= 2 * steps


def test_a_fleets_ppo_decides_as_it_did_and_learns_on():
    envs = make_vec_env(n_envs=2, **samples.FLEET)
    model = MaskableRecurrentPPO.load(SAVED / "ppo-v2-fleet", envs)
    assert samples.fleet_actions(model) == read("ppo-v2-fleet")["actions"]
    assert model.learn(24, reset_num_timesteps=False).num_timesteps == 72


def test_a_surrogate_predicts_as_it_did():
    surrogate, expected = load_surrogate(SAVED / "surrogate-v1-usual"), read("surrogate-v1-usual")
    assert surrogate.usual == expected["usual"]
    np.testing.assert_allclose(samples.surrogate_outputs(surrogate), expected["outputs"], atol=1e-4)


def test_an_asset_surrogate_predicts_as_it_did():
    outputs = samples.asset_surrogate_outputs(load_surrogate(SAVED / "surrogate-v2"))
    np.testing.assert_allclose(outputs, read("surrogate-v2")["outputs"], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_a_plant_is_the_same_from_its_tables_its_workbook_and_its_json(version):
    folder, plant = SAVED / f"plant-v{version}-tables", samples.site() if version == 2 else WORKS
    assert read_plant(folder / "works") == read_plant(folder / "works.xlsx") == plant
    assert Plant.from_dict(read(folder.name, "works.json")) == plant


def test_a_plants_sweep_keeps_its_finished_job(tmp_path):
    folder = shutil.copytree(SAVED / "sweep-v1-plant", tmp_path / "sweep")
    (job,) = folder.glob("jobs/*/job.json")
    before, (row,) = job.stat().st_mtime_ns, samples.plant_sweep(folder).table
    assert row["cost"] == read("sweep-v1-plant", "results.json")["table"][0]["cost"]
    assert job.stat().st_mtime_ns == before


def test_a_plants_tuning_goes_on(tmp_path):
    folder = shutil.copytree(SAVED / "tuning-v1-plant", tmp_path / "tuning")
    *kept, new = samples.plant_tuning(folder, trials=3).trials
    assert list(map(vars, kept)) == read("tuning-v1-plant", "tuning.json")["settings"]["trials"]
    assert new.state in ("complete", "pruned")


def test_a_plants_study_runs_again_in_its_folder(tmp_path):
    folder = shutil.copytree(SAVED / "study-v1-plant", tmp_path / "study")
    saved = read_plant(folder / "out/plant")
    again = run_study(folder / "study.toml", folder / "out").plant
    assert again.asset("Belt") == saved.asset("Belt")
    assert again.asset("Pump A").rul_mean == pytest.approx(saved.asset("Pump A").rul_mean, rel=0.3)
