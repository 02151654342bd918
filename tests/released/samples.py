"""How the samples in tests/saved were written. The tests repeat some of these calls on them."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import torch

from mendgym.agents import MaskableRecurrentPPO, load_agent, train
from mendgym.data import Histories, write_csv
from mendgym.envs.sb3 import make_vec_env
from mendgym.experiments import sweep, tune_agent
from mendgym.planning import plan, plan_plant
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.report import write_report
from mendgym.study import run_study
from mendgym.voi import train_surrogate
from mendgym.voi.asset_surrogate import AssetSurrogate
from mendgym.voi.overlay import assets_of
from tests.prognostics.fleets import QUICK, fleet, quick_fit
from tests.released import plants
from tests.released.behaviour import SLOTS, STATUS
from tests.released.plants import WORKS

SAVED = Path(__file__).parents[1] / "saved"
TINY = {"steps": 192, "n_envs": 2, "width": 4, "memory_size": 2, "epochs": 1}
FLEET = {"n_components": 2, "horizon": 12, "life": (4, 9)}
STUDY = """
[data]
file = "wear.csv"
time_per_day = 2
synthetic = true
[model]
name = "path"
[plan]
plant = "works"
measurements = "now.csv"
agent = "corrective"
episodes = 0
"""


def write_json(path, contents):
    path.write_text(json.dumps(contents) + "\n", encoding="utf-8")


def model(name, folder):
    fitted, unit = quick_fit(fleet(6, step=8), name), fleet(2, seed=1, step=12)[0]
    fitted.save(folder)
    given = {"time": unit.time.tolist(), "signals": unit.signals.tolist()}
    write_json(folder / "expected.json", given | {"mean": fitted.predict(unit).mean.tolist()})


def probabilities(agent):
    fields = {"plant": WORKS} if agent.env_id.endswith("Plant-v0") else {}
    log = plants.deliberations(agent, agent.env_id.removeprefix("mendgym/"), fields)
    return np.array(log["probabilities"])


def agent(folder, **arguments):
    train(out=folder, **TINY | arguments)
    shutil.rmtree(folder / "tensorboard")
    saved = load_agent(folder)
    expected = {"fingerprint": saved.fingerprint(), "steps": saved.steps}
    if not hasattr(saved, "adviser"):  # the planner's advice may get better
        expected["probabilities"] = probabilities(saved).round(5).tolist()
    write_json(folder / "expected.json", expected)


def fleet_actions(ppo):
    envs, state, actions = make_vec_env(n_envs=2, **FLEET), None, []
    envs.seed(4)
    observations = envs.reset()
    for _ in range(10):
        masks = np.array(envs.env_method("action_masks"))
        action, state = ppo.predict(observations, state, action_masks=masks, deterministic=True)
        observations = envs.step(action)[0]
        actions.append(action.tolist())
    return actions


def fleet_ppo(folder):
    shape = {"policy_kwargs": {"width": 4, "memory_size": 2}, "n_steps": 12, "seed": 0}
    ppo = MaskableRecurrentPPO("FleetPolicy", make_vec_env(n_envs=2, **FLEET), **shape).learn(48)
    ppo.save(folder)
    folder.with_suffix(".zip").unlink()
    write_json(folder / "expected.json", {"actions": fleet_actions(ppo)})


def surrogate_outputs(surrogate):
    generator = np.random.default_rng(0)
    windows = generator.random((2, 30, surrogate.plan_scales.shape[1]), np.float32)
    days = generator.random((2, 3, surrogate.day_scales.shape[1]), np.float32)
    return np.array(surrogate.predict(windows, days)).tolist()


def surrogate(folder):
    fitted = train_surrogate(load_agent(SAVED / "agent-v1"), plans=300, epochs=1, max_skip=3)
    fitted.save(folder)
    expected = {"usual": fitted.usual, "outputs": surrogate_outputs(fitted)}
    write_json(folder / "expected.json", expected)


def asset_surrogate_outputs(surrogate):
    features = torch.tensor(np.random.default_rng(0).random((3, 1, 6, 5), np.float32))
    savings, shared, _ = surrogate(features, assets_of(WORKS))
    return savings.flatten().tolist() + shared.flatten().tolist()


def asset_surrogate(folder):
    surrogate = AssetSurrogate(5, "no agent", memory_size=2, width=4)
    for weights in surrogate.parameters():
        torch.nn.init.normal_(weights, std=0.5)
    surrogate.save(folder)
    write_json(folder / "expected.json", {"outputs": asset_surrogate_outputs(surrogate)})


def site():
    """An invented plant with what version 2 added."""
    law = {"weibull_shape": 2, "weibull_scale": 500, "life_doubt": 0.2, "random_life": 9000}
    fan = {"warning_days": 90, "warning_spread": 0.3, "detection": 0.9, "early_defects": 0.02}
    fan |= {"healthy_level": 2, "failure_level": 11, "log_readings": True, "log_origin": 1}
    fan |= {"sign_growth": 2, "reading_noise": 0.04, "reading_offset": 0.03, "reading_drift": 0.1}
    fan |= {"failure_spread": 0.1, "past_readings": "7 days ago: 4.5; 35 days ago: 2.1"}
    fan |= {"inspection_cost": 0.1, "inspection_interval": 28, "alarm_level": 7}
    doubts = {"pace_doubt": 0.1, "estimate_doubt": 5}
    return Plant(
        [
            Asset("Fan", age=300, installed="2020-05-04", **law, **fan),
            Asset("Main", age=900, size=2, mended=True, **law),
            Asset("Pump", mode="seal", age=40, pm_interval=365, shutdown_only=True, **law),
            Asset("Pump", mode="motor", rul_mean=80, rul_std=9, life=400, **doubts),
        ],
        [Slot(1, 7, 2), Slot(0, 1, 1, only="breakdowns"), Slot(30, 91, 5, shutdown=True)],
        tasks=[{"component": "Pump", "task": "Test", "every": 180, "last_done": -100, "cost": 1}],
        today="2027-03-01",
        warn=False,
    )


def plant_tables(folder, plant=WORKS):
    plant.save(folder / "works")
    plant.save(folder / "works.xlsx")
    write_json(folder / "works.json", plant.to_dict())


def plant_sweep(folder):
    sizes = {"seeds": 1, "episodes": 4, "workers": 1}
    return sweep(plant=WORKS, algos=[], baselines=["corrective"], out=folder, **sizes)


def plant_tuning(folder, trials=2):
    search = {"learning_rate": (0.001, 0.01, "log")}
    sizes = {"trials": trials, "episodes": 4, "workers": 1}
    return tune_agent(plant=WORKS, search=search, out=folder, lookahead=False, **sizes, **TINY)


def plant_study(folder):
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY.lstrip())
    WORKS.save(folder / "works")
    units = fleet(6, step=8)
    write_csv(folder / "wear.csv", units.table())
    today = units[0].head(5)
    now = type(today)("Pump A", today.time, today.signals, failed=False)
    write_csv(folder / "now.csv", Histories([now], units.signal_names).table())
    run_study(folder / "study.toml", folder / "out")
    (folder / "out/plan/report.html").unlink()  # large, and never read back
    for path in (folder / "out/ledger/study.json", folder / "out/plan/schedule.json"):
        path.write_text(path.read_text().replace(str(folder), "/study"))  # no machine's own path


def outputs():
    """Each file of a plan's report, with the columns of a table and the keys of JSON."""
    schedules = {
        "fleet": plan(
            "pretrained", STATUS, SLOTS, horizon=30, episodes=20, baselines=["corrective"]
        ),
        "plant": plan_plant(WORKS, "pretrained", episodes=20, baselines=["corrective"]),
    }
    found = {}
    for kind, schedule in schedules.items():
        with tempfile.TemporaryDirectory() as folder:
            write_report(schedule, folder)
            found |= {
                f"{kind}/{path.name}": _fields(path) for path in sorted(Path(folder).iterdir())
            }
    return found


def _fields(path):
    if path.suffix == ".csv":
        return path.read_text(encoding="utf-8-sig").splitlines()[0].split(",")
    return sorted(_keys(json.loads(path.read_bytes()))) if path.suffix == ".json" else []


def _keys(value, prefix=""):
    """The keys of the top two levels. Below those, some depend on what was planned."""
    if not isinstance(value, dict) or prefix.count("/") == 2:
        return {prefix}
    return {prefix}.union(*(_keys(item, f"{prefix}/{key}") for key, item in value.items()))


SAMPLES = {
    **{f"model-v2-{name}": lambda folder, name=name: model(name, folder) for name in QUICK},
    "agent-v1-advised": lambda folder: agent(folder, plant=WORKS, steps=3000),
    "agent-v1-plant": lambda folder: agent(folder, plant=WORKS, lookahead=False),
    "agent-v1-cracks": lambda folder: agent(folder, env_id="Cracks-v0"),
    "agent-v1-k-out-of-n": lambda folder: agent(folder, env_id="KOutOfN-v0"),
    "ppo-v2-fleet": fleet_ppo,
    "surrogate-v1-usual": surrogate,
    "plant-v1-tables": plant_tables,
    "sweep-v1-plant": plant_sweep,
    "tuning-v1-plant": plant_tuning,
    "study-v1-plant": plant_study,
    # By 0.3.0
    "plant-v2-tables": lambda folder: plant_tables(folder, site()),
    "surrogate-v2": asset_surrogate,
}
