"""A real Dask scheduler and two worker processes on 127.0.0.1, started as the docs say."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from mendgym import InputError, parallel
from mendgym.cli import main
from mendgym.data import make_coupons
from mendgym.experiments import sweep, tune_agent, tune_model
from mendgym.parallel import map_jobs
from mendgym.problem.published import KOutOfN
from tests.experiments.test_tasks import PUMPS

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Idle, these would cost more than the jobs do.
CALM = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "10s",
}
TINY = ["n_envs=4", "batch_size=24", "epochs=1", "width=4", "learning_rate=0.05"]
SWEEP = [
    *("sweep", "--scenario", "fleet.toml", "--components", "2", "3", "--seeds", "2"),
    *("--algo", "fleet", "--baselines", "corrective", "--steps", "48", "--episodes", "20"),
    *(f"--set={setting}" for setting in TINY),
]


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, "the cluster did not get there"
        time.sleep(0.05)
    return found


@contextmanager
def running_cluster(folder, n_workers):
    processes = {}

    def start(name, *arguments):
        home = folder / name  # each has its own, and sees none of the caller's files
        home.mkdir()
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            processes[name] = subprocess.Popen(
                command, cwd=home, env=os.environ | CALM, stdout=log, stderr=log
            )

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "address.json")
        note = folder / "scheduler" / "address.json"
        wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("\n}"))
        address = json.loads(note.read_text())["address"]
        for name in ("first", "second")[:n_workers]:
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", ".", "--name", name]
            start(name, "worker", address, *options)
        yield SimpleNamespace(address=address, processes=processes)
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        running_cluster(tmp_path_factory.mktemp("cluster"), 2) as cluster,
        distributed.Client(cluster.address, set_as_default=False) as cluster.client,
    ):
        cluster.client.wait_for_workers(2, timeout=180)
        yield cluster


def agents(folder):
    """Each job's weights, by their checksum."""
    paths = folder.glob("jobs/*/agent.json")
    return {path.parent.name: json.loads(path.read_text())["sha256"] for path in paths}


def test_tuning_sends_its_data_along_and_prunes_on_the_workers(cluster):
    options = {"search": {"states": (1, 8)}, "trials": 7, "folds": 3, "cells": 20, "iterations": 3}
    coupons = make_coupons(6, interval=1500)
    far = tune_model(coupons, scheduler=cluster.address, workers=1, **options)
    near = tune_model(coupons, workers=1, **options)
    assert [(t.settings, t.state) for t in far.trials] == [
        (t.settings, t.state) for t in near.trials
    ]
    assert far.best_trial.scores == pytest.approx(near.best_trial.scores)
    assert "pruned" in {trial.state for trial in far.trials}


def test_a_jobs_error_reaches_the_caller(cluster):
    def work(job):
        raise InputError("life: must be above 0")

    with pytest.raises(InputError, match="life: must be above 0"):
        list(map_jobs(work, [0], scheduler=cluster.address))


def test_workers_with_another_version_are_refused(cluster, monkeypatch):
    monkeypatch.setattr(parallel, "__version__", "99.0")
    with pytest.raises(InputError, match=r"this worker has mendgym .* install mendgym 99\.0"):
        list(map_jobs(abs, [0], scheduler=cluster.address))


def test_a_sweep_equals_the_local_one_outlives_a_worker_and_skips_finished_jobs(
    cluster, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fleet.toml").write_text("horizon = 6\nlife = [3, 6]")
    local, far = tmp_path / "local", tmp_path / "far"
    assert main([*SWEEP, "--workers", "1", "--out", "local"]) == 0
    capfd.readouterr()

    workers = cluster.client.scheduler_info()["workers"]
    (victim,) = (address for address, worker in workers.items() if worker["name"] == "first")

    def kill_in_mid_job():
        wait_for(lambda: cluster.client.processing()[victim])
        time.sleep(0.2)  # its first training takes seconds, since it has yet to import torch
        cluster.processes["first"].kill()

    command = [*SWEEP, "--scheduler", cluster.address, "--out", "far"]
    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill_in_mid_job)
        assert main(command) == 0
        killing.result()
    assert len(cluster.client.nthreads()) == 1
    assert [line[:5] for line in capfd.readouterr().err.splitlines()] == [
        f"[{done}/6]" for done in range(1, 7)
    ]
    for name in ("results.csv", "results.json"):
        assert (far / name).read_text() == (local / name).read_text()
    assert agents(far) == agents(local)
    assert len(set(agents(far).values())) == 4

    (far / "jobs/fleet-n3-seed1/job.json").unlink()
    assert main(command) == 0
    skipped, redone = capfd.readouterr().err.splitlines()
    assert skipped == "Skipping 5 of 6 jobs, which are finished."
    assert redone.startswith("[6/6] fleet-n3-seed1")
    assert (far / "results.json").read_text() == (local / "results.json").read_text()


def test_a_plant_and_a_published_problem_travel_to_the_workers(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PUMPS.save("pumps")  # a relative path, which no worker can open
    tiny = {"steps": 20, "n_envs": 2, "width": 4, "episodes": 5, "workers": 1}
    results = [
        (
            sweep(plant="pumps", seeds=1, baselines=["corrective"], scheduler=where, **tiny).table,
            tune_agent(scenario=KOutOfN(horizon=5), trials=2, scheduler=where, **tiny).table,
        )
        for where in (cluster.address, None)
    ]
    assert results[0][0] == results[1][0]
    assert [row["cost"] for row in results[0][1]] == [row["cost"] for row in results[1][1]]


def test_an_empty_cluster_is_waited_for_and_a_lost_scheduler_is_named(tmp_path, caplog, capfd):
    caplog.set_level("INFO", "mendgym")
    with ThreadPoolExecutor() as threads, running_cluster(tmp_path, 0) as cluster:
        waiting = threads.submit(list, map_jobs(abs, [1], scheduler=cluster.address))
        wait_for(lambda: "Waiting for a worker" in caplog.text)
        time.sleep(0.2)
        cluster.processes["scheduler"].kill()
        with pytest.raises(ConnectionError, match="the Dask scheduler has gone"):
            waiting.result(timeout=120)
    assert capfd.readouterr() == ("", "")
