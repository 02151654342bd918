"""Train and score every algorithm at every fleet size and seed, beside the baselines."""

import glob
import logging
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import agents, storage
from mendgym.agents.training.settings import TrainingSettings, settings_for
from mendgym.envs.catalogue import DEFAULT_ENV, RANDOM, Task, make_task, unless_default
from mendgym.errors import InputError, warn
from mendgym.evaluation.scoring import baselines_of, check_episodes
from mendgym.experiments.folders import describe_task, reopen
from mendgym.experiments.sweep_results import Run, Sweep, headline
from mendgym.parallel import map_jobs
from mendgym.problem.protocol import Problem
from mendgym.solvers import BASELINES, make_baseline
from mendgym.solvers.policy import play
from mendgym.threads import one_thread

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_JOBS = "jobs"


@dataclass(frozen=True)
class _Job:
    policy: str
    training_seed: int | None
    """None for a baseline, whose tuning draws nothing."""
    task: Task
    trained_on: Task
    episodes: int
    first_episode: int
    settings: Mapping[str, Any]
    device: str

    @property
    def name(self) -> str:
        seed = "" if self.training_seed is None else f"-seed{self.training_seed}"
        return f"{self.policy}-n{self.task.problem.n_components}{seed}"

    def run_with(self, totals: Mapping[str, np.ndarray]) -> Run:
        return Run(self.policy, self.task.problem.n_components, self.training_seed, totals)


@dataclass(frozen=True)
class _Result:
    totals: dict[str, np.ndarray]
    notes: dict[str, Any]
    agent_files: dict[str, bytes]


def sweep(
    env_id: Any = DEFAULT_ENV,
    scenario: Problem | str | Path | None = None,
    *,
    plant: Any = None,
    algos: Sequence[str] | None = None,
    baselines: Sequence[str] = BASELINES,
    components: Sequence[int] = (),
    seeds: int = 5,
    episodes: int = 1000,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    **settings: Any,
) -> Sweep:
    """Train each of `algos` with the seeds 0 to `seeds` − 1, at each fleet size in `components`.

    Every agent and tuned baseline then plays the episodes `seed`, `seed + 1`, ..., as in
    `evaluate`. `settings` are fields of `TrainingSettings`, and hold for every algorithm.

    `algos` is by default "fleet" for a fleet, and "components" for a `plant` or a published
    problem. With `plant="random"`, agents train on random plants, and all policies play the one
    that `seed` draws. Only then does a plant take `components`.

    `out` gets the table, the plot and each job's agent. Started again on that folder, a sweep
    skips the jobs that are finished, so it can also be given more seeds, sizes or policies.
    """
    check_episodes(episodes, seed)
    given = {"scenario": scenario, "plant": plant}
    base = make_task(unless_default(env_id, scenario, plant), given, seed)
    tasks = [make_task(base, {"n_components": n}, seed) for n in sorted(set(components))] or [base]
    named = baselines if baselines is BASELINES else _names(baselines)
    shared = (episodes, seed, settings, device)
    jobs = [
        _Job(policy, training_seed, task, base if base.source == RANDOM else task, *shared)
        for task in tasks
        for policy, training_seed in _policies(task, algos, named, seeds, settings)
    ]
    where = describe_task(base)
    where.get("scenario", {}).pop("n_components", None)  # each job's name has it
    definition = {
        **where,
        "episodes": episodes,
        "seed": seed,
        **TrainingSettings(**settings).model_dump(mode="json", exclude_unset=True),
    }
    store = None if out is None else _Store(Path(out), definition, force)
    runs = store.finished(jobs) if store else {}
    if runs:
        logger.info("Skipping %d of %d jobs, which are finished.", len(runs), len(jobs))
    waiting = [job for job in jobs if job.name not in runs]
    metric = headline(base.problem)
    for index, result in map_jobs(_work, waiting, workers=workers, scheduler=scheduler):
        job = waiting[index]
        if store:
            store.keep(job, result)
        runs[job.name] = job.run_with(result.totals)
        mean = result.totals[metric].mean()
        logger.info("[%d/%d] %s: %s %.4g", len(runs), len(jobs), job.name, metric, mean)
    in_order = tuple(runs[job.name] for job in jobs)
    results = Sweep(base.name or base.env_id, metric, seed, in_order, str(base))
    if store:
        results.save(store.folder)
    return results


def _policies(
    task: Task,
    algos: Sequence[str] | None,
    baselines: Sequence[str],
    seeds: int,
    settings: Mapping[str, Any],
) -> list[tuple[str, int | None]]:
    """Each policy with its training seed, checked now and not hours into the sweep."""
    if "algo" in settings:
        raise InputError("algo: a sweep takes its algorithms as a list: algos, or --algo")
    if not 1 <= seeds <= 10_000:
        raise InputError(f"seeds: must be a count from 1 to 10,000, got {seeds}")
    algos = [settings_for(task.env_id, {}).algo] if algos is None else _names(algos)
    baselines = baselines_of(task, baselines)
    if not algos and not baselines:
        raise InputError("there is nothing to sweep: give an algorithm or a baseline")
    learned = [settings_for(task.env_id, {**settings, "algo": algo}).algo for algo in algos]
    trained = [(algo, seed) for algo in dict.fromkeys(learned) for seed in range(seeds)]
    return [*trained, *((name, None) for name in baselines)]


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _work(job: _Job) -> _Result:
    started, problem = time.process_time(), job.task.problem
    if job.training_seed is None:
        # As in `evaluate`, a baseline's ties must not depend on the order of a plant's rows.
        baseline = make_baseline(job.policy, ordered := problem.sorted())
        totals = play(baseline, ordered, job.episodes, job.first_episode)
        notes, files = {"tuned": baseline.settings}, {}
    else:
        settings = {**job.settings, "algo": job.policy, "seed": job.training_seed}
        with tempfile.TemporaryDirectory() as folder:
            agent = agents.train(job.trained_on, device=job.device, out=folder, **settings)
            with one_thread():  # only now is torch sure to be loaded
                totals = play(agent, problem, job.episodes, job.first_episode)
            paths = (path for path in Path(folder).rglob("*") if path.is_file())
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        notes = {}
    return _Result(totals, notes | {"cpu_seconds": round(time.process_time() - started, 2)}, files)


class _Store:
    """A sweep's folder. A job is finished once its `job.json` is there, which is written last."""

    def __init__(self, folder: Path, definition: dict[str, Any], force: bool) -> None:
        self.folder, self.definition, self.force = folder, definition, force
        self.begun = False

    def finished(self, jobs: Sequence[_Job]) -> dict[str, Run]:
        saved = reopen(self.folder, "sweep", FORMAT_VERSION, self.definition, self.force)
        self.begun = saved is not None
        runs = {}
        for job in jobs if self.begun else ():
            if storage.holds(place := self.folder / _JOBS / job.name, "job"):
                try:
                    runs[job.name] = job.run_with(storage.load(place, "job", FORMAT_VERSION).arrays)
                except InputError as error:
                    warn(f"{error}. The job runs again.")
        return runs

    def keep(self, job: _Job, result: _Result) -> None:
        place = self.folder / _JOBS / job.name
        with storage.together():
            if not self.begun:  # what --force overwrites stays until something takes its place
                for old in self.folder.glob(f"{_JOBS}/*/job.json"):
                    storage.remove(old.parents[1], glob.escape(old.parent.name))
                for name in ("results.csv", "results.json", "results.png"):
                    storage.remove(self.folder, name)
                definition = {"definition": self.definition}
                storage.save(self.folder, "sweep", FORMAT_VERSION, definition, {})
            storage.remove(place, "*")
            for name, content in result.agent_files.items():
                storage.write_atomically(place / name, content)
            storage.save(place, "job", FORMAT_VERSION, result.notes, result.totals)
        self.begun = True
