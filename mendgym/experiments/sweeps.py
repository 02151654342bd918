"""Train and score every algorithm at every fleet size and seed, beside the baselines."""

import glob
import logging
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.agents.training.settings import TrainingSettings, training_settings
from mendgym.envs import Scenario, make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV, full_id
from mendgym.errors import InputError, MendgymWarning
from mendgym.evaluation.scoring import check_episodes
from mendgym.experiments.folders import describe_scenario, reopen
from mendgym.experiments.sweep_results import Run, Sweep, headline
from mendgym.parallel import map_jobs
from mendgym.solvers import BASELINES, check_baselines, make_baseline
from mendgym.solvers.policy import play

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_JOBS = "jobs"


@dataclass(frozen=True)
class _Job:
    policy: str
    training_seed: int | None
    """None for a baseline, whose tuning draws nothing."""
    env_id: str
    scenario: Scenario
    episodes: int
    first_episode: int
    settings: Mapping[str, Any]
    device: str

    @property
    def name(self) -> str:
        seed = "" if self.training_seed is None else f"-seed{self.training_seed}"
        return f"{self.policy}-n{self.scenario.n_components}{seed}"

    def run_with(self, totals: Mapping[str, np.ndarray]) -> Run:
        return Run(self.policy, self.scenario.n_components, self.training_seed, totals)


@dataclass(frozen=True)
class _Result:
    totals: dict[str, np.ndarray]
    notes: dict[str, Any]
    agent_files: dict[str, bytes]


def sweep(
    env_id: str = DEFAULT_ENV,
    scenario: Scenario | str | Path | None = None,
    *,
    algos: Sequence[str] = ("fleet",),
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

    `out` gets the table, the plot and each job's agent. Started again on that folder, a sweep
    skips the jobs that are finished, so it can also be given more seeds, sizes or policies.
    """
    env_id, base = full_id(env_id), make_scenario(env_id, scenario)
    check_episodes(episodes, seed)
    policies = _policies(algos, baselines, seeds, settings)
    jobs = [
        _Job(policy, training_seed, env_id, sized, episodes, seed, settings, device)
        for sized in [base.replace(n_components=n) for n in sorted(set(components))] or [base]
        for policy, training_seed in policies
    ]
    definition = {
        "environment": env_id,
        "scenario": {k: v for k, v in describe_scenario(base).items() if k != "n_components"},
        "episodes": episodes,
        "seed": seed,
        **TrainingSettings(**settings).model_dump(mode="json", exclude_unset=True),
    }
    store = None if out is None else _Store(Path(out), definition, force)
    runs = store.finished(jobs) if store else {}
    if runs:
        logger.info("Skipping %d of %d jobs, which are finished.", len(runs), len(jobs))
    waiting = [job for job in jobs if job.name not in runs]
    metric = headline(base)
    for index, result in map_jobs(_work, waiting, workers=workers, scheduler=scheduler):
        job = waiting[index]
        if store:
            store.keep(job, result)
        runs[job.name] = job.run_with(result.totals)
        mean = result.totals[metric].mean()
        logger.info("[%d/%d] %s: %s %.4g", len(runs), len(jobs), job.name, metric, mean)
    results = Sweep(env_id, metric, seed, tuple(runs[job.name] for job in jobs))
    if store:
        results.save(store.folder)
    return results


def _policies(
    algos: Sequence[str], baselines: Sequence[str], seeds: int, settings: Mapping[str, Any]
) -> list[tuple[str, int | None]]:
    """Each policy with its training seed, checked now and not hours into the sweep."""
    if "algo" in settings:
        raise InputError("algo: a sweep takes its algorithms as a list: algos, or --algo")
    if not 1 <= seeds <= 10_000:
        raise InputError(f"seeds: must be a count from 1 to 10,000, got {seeds}")
    if not algos and not baselines:
        raise InputError("there is nothing to sweep: give an algorithm or a baseline")
    learned = [training_settings(algo, **settings).algo for algo in _names(algos)]
    check_baselines(_names(baselines))
    trained = [(algo, seed) for algo in dict.fromkeys(learned) for seed in range(seeds)]
    return [*trained, *((name, None) for name in _names(baselines))]


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _work(job: _Job) -> _Result:
    started = time.process_time()
    if job.training_seed is None:
        baseline = make_baseline(job.policy, job.scenario)
        totals = play(baseline, job.scenario, job.episodes, job.first_episode)
        notes, files = {"tuned": baseline.settings}, {}
    else:
        from mendgym.agents.training.run import one_thread, train

        settings = {**job.settings, "algo": job.policy, "seed": job.training_seed}
        with one_thread(), tempfile.TemporaryDirectory() as folder:
            agent = train(job.env_id, job.scenario, device=job.device, out=folder, **settings)
            totals = play(agent, job.scenario, job.episodes, job.first_episode)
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
                    warnings.warn(f"{error}. The job runs again.", MendgymWarning, stacklevel=3)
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
