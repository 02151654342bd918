import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mendgym import MendgymWarning
from mendgym.agents import load_agent
from mendgym.cli import main
from mendgym.envs import make_scenario
from mendgym.evaluation.scoring import evaluate
from mendgym.experiments import Sweep, sweep, sweeps
from mendgym.experiments.bootstrap import crossed_interval
from mendgym.experiments.sweep_results import Run

SAMPLE = Path(__file__).parents[1] / "saved" / "sweep-v1"
SCENARIO = make_scenario(horizon=6, life=(3, 6))
TINY = {"steps": 24, "n_envs": 4, "batch_size": 24, "epochs": 1, "width": 4}
GRID = {"components": [2], "seeds": 2, "baselines": ["corrective"], "episodes": 20, "seed": 7}


def run_sweep(folder, scenario=SCENARIO, **changes):
    return sweep(scenario=scenario, out=folder, **TINY | GRID | {"workers": 1} | changes)


def jobs_in(folder):
    return sorted(path.parent.name for path in folder.glob("jobs/*/job.json"))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return folder, run_sweep(folder)


@pytest.fixture
def copied(swept, tmp_path):
    return shutil.copytree(swept[0], tmp_path / "sweep")


@pytest.fixture
def worked(monkeypatch):
    """The names of the jobs that run. Nothing is drawn, which would take longer than they do."""
    names, work = [], sweeps._work
    monkeypatch.setattr(sweeps, "_work", lambda job: (names.append(job.name), work(job))[1])
    monkeypatch.setattr(Sweep, "save", lambda *_: None)
    return names


def test_the_table_holds_what_evaluate_finds_for_the_kept_agents(swept):
    folder, results = swept
    options = {"episodes": 20, "seed": 7, "baselines": ["corrective"], "bound": False}
    found = []
    for seed in range(2):
        agent = load_agent(folder / f"jobs/fleet-n2-seed{seed}")
        assert (agent.training["seed"], agent.steps) == (seed, 24)
        scores = evaluate(agent, scenario=SCENARIO, n_components=2, **options)
        found.append(scores.summary()["policies"])

    learned, rule = results.table
    assert learned["cost"] == pytest.approx(np.mean([one["agent"]["cost"] for one in found]))
    assert rule["cost"] == pytest.approx(found[0]["corrective"]["cost"])
    assert learned["difference"] == pytest.approx(learned["cost"] - rule["cost"])
    assert (learned["seeds"], rule["seeds"], rule["difference"]) == (2, None, None)


def test_the_files_and_the_plot_show_the_table(swept):
    folder, results = swept
    assert json.loads((folder / "results.json").read_text())["table"] == results.table
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [float(row["cost_upper"]) for row in rows] == [r["cost_upper"] for r in results.table]
    assert (folder / "results.png").read_bytes().startswith(b"\x89PNG")
    drawn = [list(line.get_xdata()) for line in results.plot().axes[0].lines]
    assert all([row["cost_lower"], row["cost_upper"]] in drawn for row in results.table)


def test_started_again_with_a_larger_grid_it_runs_only_the_new_jobs(copied, swept, worked):
    assert run_sweep(copied).table == swept[1].table
    assert worked == []
    run_sweep(copied, seeds=3)
    assert worked == ["fleet-n2-seed2"]


def test_an_interrupted_sweep_keeps_its_finished_jobs(tmp_path, monkeypatch):
    work = sweeps._work

    def interrupted(job):
        if job.task.problem.n_components == 3:
            raise KeyboardInterrupt
        return work(job)

    monkeypatch.setattr(sweeps, "_work", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_sweep(tmp_path, algos=[], components=[2, 3])
    assert jobs_in(tmp_path) == ["corrective-n2"]


def test_a_damaged_job_runs_again(copied, swept, worked):
    next(copied.glob("jobs/corrective-n2/*.safetensors")).write_bytes(b"")
    with pytest.warns(MendgymWarning, match="damaged.*runs again"):
        assert run_sweep(copied).table == swept[1].table
    assert worked == ["corrective-n2"]


@pytest.mark.parametrize(
    "change", [{"steps": 48}, {"episodes": 5}, {"seed": 0}, {"scenario": make_scenario(horizon=7)}]
)
def test_another_sweep_is_not_mixed_in(copied, change):
    with pytest.raises(ValueError, match=f"differs in: {next(iter(change))}"):
        run_sweep(copied, **change)


def test_force_replaces_the_jobs_but_only_once_there_is_a_result(copied, worked):
    with pytest.raises(ValueError, match="HOST:PORT"):
        run_sweep(copied, force=True, scheduler="")
    assert len(jobs_in(copied)) == 3
    run_sweep(copied, force=True, algos=[], episodes=5)
    assert jobs_in(copied) == worked == ["corrective-n2"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--algo flet", "Did you mean 'fleet'?"),
        ("--baselines treshold", "Did you mean 'threshold'?"),
        ("--algo --baselines", "nothing to sweep"),
        ("--seeds 0", "seeds: must be"),
        ("--components 4 0", "n_components"),
        ("--episodes 0", "episodes: must be"),
        ("--set out=x", "unknown key 'out'"),
        ("--set algo=lstm", "--algo"),
        ("--algo fleet lstm --set vary=0.5", "need algo 'fleet'"),
        ("--workers 0", "workers: must be"),
    ],
)
def test_bad_input_is_refused_before_any_job(tmp_path, worked, capsys, flags, message):
    assert main(["sweep", "--workers=1", *flags.split(), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
    assert worked == list(tmp_path.iterdir()) == []


def test_a_folder_of_something_else_is_refused(tmp_path, capsys):
    (tmp_path / "results.csv").write_text("mine")
    assert main(["sweep", "--out", str(tmp_path)]) == 2
    assert "--force" in capsys.readouterr().err


def test_the_saved_sample_still_counts_as_finished(tmp_path, worked):
    folder = shutil.copytree(SAMPLE, tmp_path / "sweep")
    table = run_sweep(folder, seeds=1).table
    assert worked == []
    saved = json.loads((SAMPLE / "results.json").read_text())["table"]
    assert [row["cost"] for row in table] == [row["cost"] for row in saved]


def test_where_failure_ends_an_episode_the_best_baseline_is_the_one_that_survives():
    def run(policy, cost, success):
        totals = {
            "cost": np.full(50, cost),
            "return": np.zeros(50),
            "success": np.full(50, success),
        }
        return Run(policy, 4, None, totals)

    runs = (run("corrective", 1.0, False), run("threshold", 9.0, True))
    lost, safe = Sweep("mendgym/PPDM-v0", "success", 0, runs).table
    assert (lost["reference"], lost["difference"]) == ("threshold", -1)
    assert safe["success_lower"] == pytest.approx(50 / (50 + 1.96**2), abs=1e-4)  # Wilson


@pytest.mark.parametrize(("seeds", "between_seeds"), [(1, 0), (5, 0), (40, 1), (30, 0.1)])
def test_the_interval_has_the_width_that_theory_gives(seeds, between_seeds):
    generator = np.random.default_rng(seeds)
    of_seed, of_episode = between_seeds * generator.normal(size=seeds), generator.normal(size=200)
    values = of_seed[:, None] + of_episode
    variance = of_episode.var() / 200 + (of_seed.var(ddof=1) / seeds if seeds > 1 else 0)
    expected = np.array([-1.96, 1.96]) * np.sqrt(variance)
    assert crossed_interval(values) - values.mean() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("seeds", [3, 5, 10])
@pytest.mark.parametrize("between_seeds", [0, 0.2, 5])
def test_the_interval_holds_the_true_mean_even_with_few_seeds(seeds, between_seeds):
    normal = np.random.default_rng(0).normal
    of_seed, of_episode = between_seeds * normal(size=(400, seeds, 1)), normal(size=(400, 1, 50))
    lower, upper = crossed_interval(of_seed + of_episode + 0.5 * normal(size=(400, seeds, 50))).T
    assert 0.9 <= np.mean((lower < 0) & (upper > 0)) <= 0.98
