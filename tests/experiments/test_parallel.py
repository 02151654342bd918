"""Jobs on local processes. Functions are local, so that they travel without this module."""

import os
import socket
import sys
import time
import warnings

import numpy as np
import pytest

from mendgym import InputError, MendgymWarning, parallel
from mendgym.parallel import map_jobs


def test_processes_return_results_as_they_finish_and_only_our_warnings(tmp_path, capfd):
    def work(job):
        deadline = time.monotonic() + 60
        while job == 0 and not (tmp_path / "go").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        warnings.warn("a dependency's", FutureWarning, stacklevel=1)
        if job == 2:
            warnings.warn("ours", MendgymWarning, stacklevel=1)
        return np.arange(job).sum(), os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    results, seen_when_drawn = {}, []

    def jobs():
        for job in range(5):
            seen_when_drawn.append(len(results))
            yield job

    with warnings.catch_warnings(record=True, action="always") as caught:
        for index, result in map_jobs(work, jobs(), workers=2):
            results[index] = result
            if index == 4:
                (tmp_path / "go").touch()

    assert list(results) == [1, 2, 3, 4, 0]
    assert seen_when_drawn == [0, 0, 1, 2, 3]
    sums, processes, threads = zip(*(results[job] for job in range(5)), strict=True)
    assert sums == (0, 0, 1, 3, 6) and set(threads) == {"1"}
    assert len(set(processes) - {os.getpid()}) == 2
    assert [(str(w.message), w.category) for w in caught] == [("ours", MendgymWarning)]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("jobs", "workers"), [(3, 1), (1, 4), (0, 4)])
def test_one_worker_or_one_job_starts_no_process(jobs, workers):
    results = map_jobs(lambda _: os.getpid(), range(jobs), workers=workers)
    assert list(results) == [(index, os.getpid()) for index in range(jobs)]


def test_a_jobs_error_reaches_the_caller_and_stops_the_other_workers():
    def work(job):
        if job:
            raise InputError("life: must be above 0")
        time.sleep(3600)

    with pytest.raises(InputError, match=r"^life: must be above 0$"):
        list(map_jobs(work, range(2), workers=2))


def test_a_worker_that_dies_gets_a_plain_error():
    with pytest.raises(ChildProcessError, match="fewer --workers"):
        list(map_jobs(lambda _: os._exit(1), range(2), workers=2))


def test_no_workers_are_refused():
    with pytest.raises(InputError, match="workers: must be 1 or more"):
        map_jobs(abs, [1], workers=0)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"mendgym\[cluster\]"):
        list(map_jobs(abs, [1], scheduler="tcp://127.0.0.1:0"))


@pytest.mark.parametrize("address", ["", "127.0.0.1"])
def test_an_address_without_a_port_is_refused(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        list(map_jobs(abs, [1], scheduler=address))


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: no Dask scheduler answers"):
            list(map_jobs(abs, [1], scheduler=address))


def test_a_death_can_stand_for_a_result_and_costs_no_other_job():
    def work(job):
        return os._exit(1) if job == 1 else job

    found = dict(map_jobs(work, range(4), workers=2, on_death=lambda job: -job))
    assert found == {0: 0, 1: -1, 2: 2, 3: 3}
