"""Sweeps and tuning on plants and on the published problems."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from mendgym import InputError
from mendgym.agents import load_agent
from mendgym.cli import main
from mendgym.experiments import Sweep, Tuning, sweep
from mendgym.experiments.sweep_results import Run
from mendgym.planning import evaluate
from mendgym.problem.plant import Asset, Plant, Slot, Spare
from mendgym.problem.published import Cracks
from mendgym.solvers.policy import TUNING_SEEDS, play

PUMPS = Plant(
    [
        Asset("B", rul_mean=4, rul_std=1, life=8, part="seal"),
        Asset("A", age=4, weibull_shape=3, weibull_scale=9),
    ],
    [Slot(day=0, every=2, capacity=1)],
    spares=[Spare("seal", stock=1, lead_days=2, holding_cost=0.01)],
    horizon=10,
)
TINY = {"steps": 20, "n_envs": 2, "width": 4, "seeds": 1, "episodes": 10, "seed": 3, "workers": 1}


@pytest.fixture(autouse=True)
def beside_the_plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Sweep, "save", lambda *_: None)
    PUMPS.save("pumps")


@pytest.mark.parametrize(
    ("where", "size", "baseline"),
    [
        ({"plant": "pumps"}, 2, "corrective"),
        ({"scenario": Cracks(horizon=5, samples=1000)}, 3, "idle"),
        ({"plant": "random"}, 2, "corrective"),
    ],
)
def test_a_sweep_holds_what_evaluate_finds(where, size, baseline):
    is_sized = where != {"plant": "pumps"}
    table = sweep(
        **where, components=[size] * is_sized, baselines=[baseline], out="out", **TINY
    ).table
    agent = load_agent(f"out/jobs/components-n{size}-seed0")
    assert (agent.scenario == "random") == (where == {"plant": "random"})
    options = {"episodes": 10, "seed": 3, "baselines": [baseline], "bound": False, "search": False}
    found = evaluate(agent, **where, **options, **({"n_components": size} if is_sized else {}))
    assert [row["cost"] for row in table] == pytest.approx(
        [found.totals[name]["cost"].mean() for name in ("agent", baseline)]
    )
    assert (table[0]["success"] is None) == ("scenario" in where)


def test_a_sweep_goes_on_with_a_renamed_plant_and_not_with_a_changed_one(caplog):
    caplog.set_level("INFO", "mendgym")
    options = TINY | {"algos": [], "baselines": ["corrective"], "out": "out"}
    sweep(plant="pumps", **options)
    sweep(plant=Path("pumps").rename("other"), **options)
    assert "Skipping 1 of 1" in caplog.text
    with pytest.raises(InputError, match="differs in: plant"):
        sweep(plant=PUMPS.with_spare("seal", stock=2), **options)


def test_a_published_problem_is_swept_with_its_own_baselines(capsys):
    Path("short.toml").write_text("horizon = 3")
    flags = "--env KOutOfN-v0 --scenario short.toml --algo --episodes 5 --workers 1 --out out"
    assert main(["sweep", *flags.split()]) == 0
    printed = capsys.readouterr().out
    assert "idle" in printed and "planner" in printed and "success" not in printed


def test_the_interval_of_a_negative_cost_is_not_cut_at_zero():
    totals = {"cost": -np.arange(1.0, 21), "return": np.zeros(20), "success": np.ones(20, bool)}
    (row,) = Sweep("mendgym/Plant-v0", "cost", 0, (Run("planner", 2, None, totals),)).table
    assert row["cost_lower"] < -10.5 < row["cost_upper"] < 0


@pytest.mark.parametrize("where", ["--plant pumps", "--env KOutOfN-v0"])
def test_the_printed_command_trains_the_tuned_agent_again(where, monkeypatch, capsys):
    monkeypatch.setattr(Tuning, "best_trial", property(lambda tuning: tuning.trials[-1]))
    flags = f"{where} --steps 40 --set n_envs=2 --episodes 10 --trials 2 --workers 1 --out tuned"
    assert main(["tune", *flags.split()]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    agent, best = load_agent("tuned/agent"), json.loads(Path("tuned/best.json").read_text())
    assert "learning_rate" in best and agent.training.items() >= best.items()
    last = json.loads(Path("tuned/tuning.json").read_text())["settings"]["trials"][-1]
    assert play(agent, agent.scenario, 10, TUNING_SEEDS)["cost"].mean() == last["scores"][-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("sweep --plant pumps --algo lstm", "take only 'components'"),
        ("sweep --plant pumps --components 3", "number of its assets"),
        ("sweep --plant pumps --scenario x.toml", "x.toml: cannot be read"),
        ("sweep --plant pumps --env PPDM-v0", "leave out"),
        ("sweep --env KOutOfN-v0 --baselines grouping", "no baseline of the published"),
        ("sweep --baselines exact", "unknown baseline"),
        ("tune --plant pumps --components 3", "not for a plant"),
        ("tune --plant pumps --set gaps=0.5", "fleets only"),
        ("tune --env KOutOfN-v0 --metric success", "does not apply"),
        ("tune units.csv --plant pumps", "takes no FILE"),
    ],
)
def test_bad_input_is_refused_before_any_job(capsys, flags, message):
    assert main([*flags.split(), "--workers=1", "--out=out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
