"""Train and score an entrant on each task, and go on where a stopped run was."""

import logging
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mendgym import __version__, storage
from mendgym.benchmark import entrants
from mendgym.benchmark.factory import Factory
from mendgym.benchmark.results import Outcome, Results
from mendgym.benchmark.suite import SUITE, TASKS, by_block
from mendgym.errors import InputError, check_known, warn
from mendgym.experiments.folders import reopen
from mendgym.parallel import map_jobs

logger = logging.getLogger(__name__)

BUDGET, SEEDS, TRACKS = 1_000_000, 3, ("blind", "told")
FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Job:
    task: str
    seed: int | None
    """The training seed, or None where nothing is trained."""
    entrant: Any
    track: str
    budget: int

    @property
    def name(self) -> str:
        return self.task if self.seed is None else f"{self.task}-seed{self.seed}"


def run(
    policy: Any,
    out: str | Path | None = None,
    *,
    track: str | None = None,
    budget: int = BUDGET,
    seeds: int = SEEDS,
    tasks: Sequence[str] | None = None,
    name: str | None = None,
    force: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Results:
    """Score a policy, or a trainer, on the suite's tasks.

    `policy` is anything that `evaluate` takes, "rule", a mapping from tasks to policies, or a
    trainer. A trainer is a function `(make_env, budget, seed)` that returns a policy, where
    `make_env` is a `Factory`. It is called for each task with the seeds 0 to `seeds` − 1.

    The `track` is `told` for a policy that is handed the scenario, and else `blind`. A task on
    which the policy fails gets an `error`, and the others are kept. Started again with the same
    `out`, a run skips what is finished.
    """
    entrant = entrants.resolve(policy)
    is_trained, track = entrants.is_trainer(entrant), track or entrants.usual_track(entrant)
    chosen = [tasks] if isinstance(tasks, str) else tasks or TASKS
    check_known("unknown task", TASKS, *chosen)
    check_known("unknown track", TRACKS, track)
    if track == "blind" and entrants.must_be_told(entrant):
        raise InputError("track: this policy reads the scenario, so its track is told")
    if budget < 1 or seeds < 1:
        raise InputError(f"budget and seeds must be at least 1, got {budget} and {seeds}")
    by_task = entrant if isinstance(entrant, Mapping) else dict.fromkeys(TASKS, entrant)
    if not (wanted := [task for task in TASKS if task in chosen and task in by_task]):
        raise InputError("tasks: there is no policy for any of them")
    jobs = [
        _Job(task, seed, by_task[task], track, budget)
        for seed in (range(seeds) if is_trained else [None])
        for task in wanted
    ]
    entry = {"suite": SUITE, "track": track, "budget": budget if is_trained else None}
    definition = entry | {"policy": entrants.fingerprint(entrant), "mendgym": __version__}
    folder = None if out is None else Path(out)
    outcomes = _finished(folder, definition, jobs, force) if folder else {}
    waiting = [job for job in jobs if job.name not in outcomes]
    if outcomes:
        logger.info("Skipping %d of %d jobs, which are finished.", len(outcomes), len(jobs))
    for index, outcome in map_jobs(
        _work, waiting, workers=workers, scheduler=scheduler, on_death=_died
    ):
        job = waiting[index]
        outcomes[job.name] = outcome
        if folder and not outcome.error:
            storage.save(folder / "jobs", job.name, FORMAT_VERSION, outcome._asdict(), {})
        said = outcome.error or f"cost {sum(outcome.costs) / len(outcome.costs):.5g}"
        logger.info("[%d/%d] %s: %s", len(outcomes), len(jobs), job.name, said)
    gathered = {task: [outcomes[job.name] for job in jobs if job.task == task] for task in wanted}
    results = Results.of(name or entrants.name_of(policy), entry, gathered)
    if folder:
        results.save(folder)
    warn(*(f"the task {task} failed: {error}" for task, error in results.errors.items()))
    return results


def _finished(
    folder: Path, definition: dict[str, Any], jobs: Sequence[_Job], force: bool
) -> dict[str, Outcome]:
    """What an earlier start left. Of an entrant without a fingerprint, nothing can be trusted."""
    if reopen(folder, "benchmark", FORMAT_VERSION, definition, force) and definition["policy"]:
        kept = (job.name for job in jobs if storage.holds(folder / "jobs", job.name))
        saved = {name: storage.load(folder / "jobs", name, FORMAT_VERSION) for name in kept}
        with storage.reading(folder / "jobs"):
            return {name: Outcome(**own.settings) for name, own in saved.items()}
    with storage.together():
        for task in TASKS:
            storage.remove(folder / "jobs", f"{task}*")
        storage.save(folder, "benchmark", FORMAT_VERSION, {"definition": definition}, {})
    return {}


def _work(job: _Job) -> Outcome:
    task, entrant, started, steps = TASKS[job.task], job.entrant, time.process_time(), None
    training = task.split("train")
    try:
        if job.seed is not None:
            factory = Factory(training, job.budget, job.seed, job.track == "told")
            entrant, steps = entrant(factory, job.budget, job.seed), factory.steps
        policy = entrants.policy_for(entrant, job.task, training, job.track)
        costs = by_block(task.costs(policy))
    except Exception as error:  # the entrant is other people's code
        return Outcome(error=_described(error))
    return Outcome(costs.tolist(), steps, round(time.process_time() - started, 1))


def _described(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"


def _died(job: _Job) -> Outcome:
    return Outcome(error="its process died, perhaps for want of memory")
