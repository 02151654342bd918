"""Independent jobs, on local processes or on a Dask cluster that is already running."""

import importlib
import logging
import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeVar

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from mendgym import __version__
from mendgym.errors import InputError, MendgymWarning, warn

__all__ = ["map_jobs"]

logger = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_CONNECT_SECONDS = 10.0
_LOOK_FOR_WORKERS_SECONDS = 5.0
# Jobs seed torch and filter warnings, and both belong to the whole process.
_one_job_a_process = threading.Lock()


def map_jobs(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_death: Callable[[Job], Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Call `function` on each job, and yield the job's index and result as each finishes.

    Jobs run on `workers` local processes (by default one a core), or in this process if there is
    one worker or one job. With `scheduler` they run on that Dask cluster, at most `workers` at
    once. A job travels with all that it needs and its result travels back: no disk is shared.

    A job is drawn only when a worker is free, so a generator of jobs can use the results so far.
    A job's error is raised here and ends the rest. Of its warnings only mendgym's are passed on.
    A job that kills its worker is an error too, unless `on_death(job)` gives a result for it.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be 1 or more, got {workers}")
    return _results(function, enumerate(jobs), workers, scheduler, on_death)


@dataclass(frozen=True)
class _Pool:
    submit: Callable[..., Any]
    size: Callable[[], int]
    death: type[Exception]
    """What a future raises if its job killed the worker."""


def _results(
    function: Callable[[Job], Result],
    jobs: Iterator[tuple[int, Job]],
    workers: int | None,
    scheduler: str | None,
    on_death: Callable[[Job], Result] | None,
) -> Generator[tuple[int, Result], None, None]:
    first = list(islice(jobs, 1 if scheduler is not None else workers or joblib.cpu_count()))
    jobs = chain(first, jobs)
    if scheduler is None and len(first) <= 1:
        for index, job in jobs:
            result, messages = _call(function, job)
            warn(*messages)
            yield index, result
    elif first:
        with processes(len(first)) if scheduler is None else _cluster(scheduler, workers) as pool:
            yield from _keep_busy(pool, function, jobs, on_death)


def _keep_busy(
    pool: _Pool,
    function: Callable[[Job], Result],
    jobs: Iterator[tuple[int, Job]],
    on_death: Callable[[Job], Result] | None,
) -> Iterator[tuple[int, Result]]:
    running: dict[Any, tuple[int, Job]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    while True:
        for index, job in islice(jobs, max(0, pool.size() - len(running))):
            future = pool.submit(_call_alone, function, job)
            running[future] = index, job
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=_LOOK_FOR_WORKERS_SECONDS)
        except queue.Empty:
            continue
        index, job = running.pop(future)
        try:
            result, messages = future.result()
            warn(*messages)
        except pool.death:
            if on_death is None:
                raise
            result = on_death(job)
        yield index, result


def _call(function: Callable[[Job], Result], job: Job) -> tuple[Result, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", MendgymWarning)
        result = function(job)
    return result, list(dict.fromkeys(str(warning.message) for warning in caught))


def _call_alone(function: Callable[[Job], Result], job: Job) -> tuple[Result, list[str]]:
    with _one_job_a_process:
        return _call(function, job)


@contextmanager
def processes(count: int) -> Iterator[_Pool]:
    """Local workers, each with one thread. A call goes to the first one that is free."""
    # A death breaks a whole executor, so each process has its own, and no other job is lost.
    latest: dict[ProcessPoolExecutor, Any] = {}

    def submit(*call: Any) -> Any:
        for executor in [own for own, future in latest.items() if future.done()]:
            with suppress(BrokenExecutor):
                latest[executor] = executor.submit(*call)
                return latest[executor]
            executor.shutdown(kill_workers=True)
            del latest[executor]
        # Loky's processes start afresh and do not import `__main__`, so scripts need no guard.
        variables = _ONE_THREAD | {"PYTHONWARNINGS": "ignore"}
        executor = ProcessPoolExecutor(
            1, initializer=_follow, initargs=(os.getpid(),), env=variables
        )
        latest[executor] = executor.submit(*call)
        return latest[executor]

    try:
        yield _Pool(submit, lambda: count, BrokenExecutor)
    except BrokenExecutor as error:
        raise ChildProcessError(
            "a worker process died, perhaps for want of memory. Try fewer --workers."
        ) from error
    finally:
        for executor in latest:
            executor.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str, limit: int | None) -> Iterator[_Pool]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'mendgym[cluster]'") from None

    def submit(*call: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # Dask frowns on data that rides with a job
            return client.submit(_version_guard(), cloudpickle.dumps(call), pure=False)

    def size() -> int:
        # One job waits at an empty cluster, for the first worker that joins.
        count = max(1, len(client.nthreads()))
        return min(count, limit or count)

    with ExitStack() as stack:
        stack.enter_context(silenced("distributed"))
        client = _connect(distributed.Client, address)
        stack.callback(client.close)
        _check_workers(client, address)
        try:
            yield _Pool(submit, size, distributed.KilledWorker)
        except distributed.KilledWorker as error:
            raise ChildProcessError(
                f"{address}: a job killed each worker that took it, perhaps for want of memory"
            ) from error
        except Exception as error:
            if isinstance(error, ImportError) and error.name == "mendgym":
                raise InputError(str(error)) from None
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if lost or client.status != "running":
                raise ConnectionError(f"{address}: the Dask scheduler has gone") from error
            raise


def _connect(client_class: Any, address: str) -> Any:
    if not address.rpartition(":")[2].isdigit():
        raise InputError(f"--scheduler {address}: write it as tcp://HOST:PORT")
    try:
        with warnings.catch_warnings(action="ignore"):
            return client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            f"Give the address that `dask scheduler` prints as it starts."
        ) from None


def _check_workers(client: Any, address: str) -> None:
    threads = client.nthreads()
    if not threads:
        logger.info("Waiting for a worker to join %s.", address)
        return
    if max(threads.values()) > 1:
        warn(
            "a worker process runs one job at a time; to use every core, start the workers with "
            "--nthreads 1 and --nworkers CORES"
        )
    for worker, found in client.run(_version_guard(), None, on_error="return").items():
        # Any other error is of a worker that has just died, and Dask goes on without it.
        if isinstance(found, ImportError):
            raise InputError(f"{worker}: {found}")


def _version_guard() -> Callable[[bytes | None], Any]:
    """What a worker runs: it checks its own version before each job, since it may join at any time.

    An inner function travels as code, so it also runs where mendgym is absent or differs.
    """
    wanted = __version__

    def guarded(call: bytes | None) -> Any:
        import cloudpickle
        import distributed

        try:
            has = f"mendgym {importlib.import_module('mendgym').__version__}"
        except ImportError:
            has = "no mendgym"
        if has != f"mendgym {wanted}":
            place = f"{distributed.get_worker().address}: " if call else ""
            problem = f"{place}this worker has {has}; install mendgym {wanted} there"
            raise ImportError(problem, name="mendgym")
        if call is None:
            return None
        function, *arguments = cloudpickle.loads(call)
        return function(*arguments)

    return guarded


@contextmanager
def silenced(name: str) -> Iterator[None]:
    """Keep a dependency's logger quiet."""
    other = logging.getLogger(name)
    level = other.level
    other.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        other.setLevel(level)
