"""An Optuna search whose trials can run anywhere.

The list of finished trials is the whole state. The sampler is rebuilt from it for each new trial,
and each trial takes along the others' curves for its pruner, so workers need no database.
"""

import json
import logging
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.study import StudyDirection
from optuna.trial import TrialState, create_trial

from mendgym import storage
from mendgym.data import write_csv
from mendgym.errors import InputError
from mendgym.experiments.folders import reopen
from mendgym.parallel import map_jobs, silenced

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MAXIMISED = ("return", "success")
_RANDOM_TRIALS = 8
_COMPLETE_BEFORE_PRUNING = 4
_DRAWS_FOR_A_NEW_TRIAL = 100


class Objective(Protocol):
    """Scores settings in stages. The last stage's score is the trial's."""

    @property
    def metric(self) -> str: ...
    @property
    def stages(self) -> int: ...
    def describe(self) -> dict[str, Any]: ...
    def __call__(self, settings: Mapping[str, Any], report: Callable[[float], None]) -> None: ...


@dataclass(frozen=True)
class Trial:
    """One try. Number 0 changes nothing, so that the rest can be held against the defaults."""

    number: int
    settings: dict[str, Any]
    state: str
    """complete, pruned or failed"""
    scores: list[float]
    """After each stage that it reached."""
    cpu_seconds: float = 0.0
    error: str = ""


@dataclass(frozen=True)
class Tuning:
    """A search so far. The best score was picked from many, so it flatters: score it afresh."""

    metric: str
    fixed: Mapping[str, Any]
    trials: tuple[Trial, ...]

    @property
    def best_trial(self) -> Trial:
        """The complete trial with the best score; of equals, the earliest."""
        complete = [trial for trial in self.trials if trial.state == "complete"]
        if not complete:
            raise InputError(f"every trial failed, the first with: {self.trials[0].error}")
        pick = max if self.metric in _MAXIMISED else min
        return pick(complete, key=lambda trial: trial.scores[-1])

    @property
    def best(self) -> dict[str, Any]:
        """The fixed settings and the best trial's, as keywords for `train` or `fit`."""
        return {**self.fixed, **self.best_trial.settings}

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each trial. A pruned trial's score is that of its last stage."""
        names = dict.fromkeys(name for trial in self.trials for name in trial.settings)
        return [
            {
                "trial": trial.number,
                "state": trial.state,
                "stages": len(trial.scores),
                self.metric: trial.scores[-1] if trial.scores else None,
                **{name: trial.settings.get(name) for name in names},
                "cpu_seconds": trial.cpu_seconds,
                "error": trial.error,
            }
            for trial in self.trials
        ]


@dataclass(frozen=True)
class _Job:
    objective: Objective
    number: int
    settings: dict[str, Any]
    curves: list[list[float]]


def run_search(
    objective: Objective,
    space: Mapping[str, BaseDistribution],
    fixed: Mapping[str, Any],
    trials: int,
    seed: int,
    out: str | Path | None,
    force: bool,
    workers: int | None,
    scheduler: str | None,
) -> Tuning:
    """Run trials until there are `trials` of them, those already in `out` included."""
    if trials < 1:
        raise InputError(f"trials: must be 1 or more, got {trials}")
    folder = None if out is None else Path(out)
    searched = {name: json.loads(distribution_to_json(kind)) for name, kind in space.items()}
    definition = {**objective.describe(), "metric": objective.metric, "search": searched}
    done = _saved_trials(folder, definition, force) if folder else []
    if done:
        logger.info("Going on after %d finished trials.", len(done))
    running: dict[int, dict[str, Any]] = {}

    def jobs() -> Iterator[_Job]:
        for number in sorted(set(range(trials)) - {trial.number for trial in done}):
            entropy = (seed, number)
            settings = _propose(space, objective.metric, done, running, entropy) if number else {}
            if settings is None:
                logger.info("There are no new settings left to try.")
                return
            running[number] = settings
            curves = [trial.scores for trial in done if trial.state == "complete"]
            yield _Job(objective, number, settings, curves)

    for _, trial in map_jobs(_try, jobs(), workers=workers, scheduler=scheduler, on_death=_killed):
        del running[trial.number]
        done.append(trial)
        done.sort(key=lambda trial: trial.number)
        if folder:
            _save(Tuning(objective.metric, fixed, tuple(done)), definition, folder)
        logger.info("[%d/%d] %s", len(done), trials, _account(trial, objective))
    tuning = Tuning(objective.metric, fixed, tuple(done))
    if folder:
        _save(tuning, definition, folder)  # also if every trial was finished before
    _ = tuning.best_trial  # raises if every trial failed
    return tuning


def _save(tuning: Tuning, definition: Mapping[str, Any], folder: Path) -> None:
    state = {"definition": definition, "trials": [asdict(trial) for trial in tuning.trials]}
    with storage.together():
        storage.save(folder, "tuning", FORMAT_VERSION, state, {})
        write_csv(folder / "trials.csv", tuning.table)
        storage.remove(folder, "best.json")  # it may be another search's
        if any(trial.state == "complete" for trial in tuning.trials):
            storage.write_json(folder / "best.json", tuning.best)


def _saved_trials(folder: Path, definition: Mapping[str, Any], force: bool) -> list[Trial]:
    saved = reopen(folder, "tuning", FORMAT_VERSION, definition, force)
    with storage.reading(folder / "tuning.json"):
        return [Trial(**trial) for trial in saved.settings["trials"]] if saved else []


def _account(trial: Trial, objective: Objective) -> str:
    name = f"trial {trial.number}" if trial.number else "trial 0, the defaults"
    if trial.state == "failed":
        return f"{name}: failed: {trial.error}"
    if trial.state == "pruned":
        return f"{name}: pruned after {len(trial.scores)} of {objective.stages} stages"
    return f"{name}: {objective.metric} {trial.scores[-1]:.5g}"


def _propose(
    space: Mapping[str, BaseDistribution],
    metric: str,
    done: Sequence[Trial],
    running: Mapping[int, dict[str, Any]],
    entropy: tuple[int, int],
) -> dict[str, Any] | None:
    """Settings that were not tried yet: TPE's, or random ones where TPE repeats itself."""
    taken = [*(trial.settings for trial in done), *running.values()]
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    known = [
        create_trial(
            # TPE ranks a pruned trial without a score last, and would not see a failed one.
            state=TrialState.COMPLETE if trial.state == "complete" else TrialState.PRUNED,
            value=trial.scores[-1] if trial.state == "complete" else None,
            intermediate_values={} if trial.error else dict(enumerate(trial.scores)),
            params=trial.settings,
            distributions=dict(space),
        )
        for trial in done
        if trial.settings
    ] + [
        create_trial(state=TrialState.RUNNING, params=settings, distributions=dict(space))
        for settings in running.values()
        if settings
    ]
    direction = StudyDirection.MAXIMIZE if metric in _MAXIMISED else StudyDirection.MINIMIZE
    with silenced("optuna"), warnings.catch_warnings(action="ignore"):
        study = optuna.create_study(direction=direction)
        study.add_trials(known)
        study.sampler = optuna.samplers.TPESampler(
            n_startup_trials=_RANDOM_TRIALS, seed=seed, multivariate=True, constant_liar=True
        )
        at_random = optuna.samplers.RandomSampler(seed)
        for _ in range(_DRAWS_FOR_A_NEW_TRIAL):
            drawn = study.ask(dict(space)).params
            settings = {name: _shortened(drawn[name], kind) for name, kind in space.items()}
            if settings not in taken:
                return settings
            study.sampler = at_random
    return None


def _shortened(value: Any, kind: BaseDistribution) -> Any:
    """Four digits of the range are enough, and make a command that can be read."""
    if not isinstance(kind, optuna.distributions.FloatDistribution):
        return value
    digits = 3 - math.floor(math.log10(min(abs(value) or math.inf, kind.high - kind.low)))
    return min(kind.high, max(kind.low, round(value, digits)))


def _try(job: _Job) -> Trial:
    scores: list[float] = []

    def report(score: float) -> None:
        if not math.isfinite(score):
            raise FloatingPointError(f"the score was {score}")
        scores.append(float(score))
        if len(scores) < job.objective.stages and _is_behind(job, len(scores) - 1, score):
            raise optuna.TrialPruned

    started, state, cause = time.process_time(), "complete", ""
    try:
        job.objective(job.settings, report)
    except optuna.TrialPruned:
        state = "pruned"
    except Exception as error:
        if isinstance(error, InputError) and not job.number:
            raise  # the defaults cannot be to blame
        state, cause = "failed", _cause(error)
    seconds = round(time.process_time() - started, 2)
    return Trial(job.number, job.settings, state, scores, seconds, cause)


def _cause(error: Exception) -> str:
    """One line. Such an error as a KeyError says little without its kind."""
    kind = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
    message = str(error).strip().partition("\n")[0]
    if message and isinstance(error, ValueError | ArithmeticError | RuntimeError):
        return message
    return f"{kind}: {message}" if message else kind


def _killed(job: _Job) -> Trial:
    cause = "its worker process died, perhaps for want of memory"
    return Trial(job.number, job.settings, "failed", [], error=cause)


def _is_behind(job: _Job, stage: int, score: float) -> bool:
    """Whether, from the second stage on, the score is worse than the complete trials' median."""
    if not job.number or not stage or len(job.curves) < _COMPLETE_BEFORE_PRUNING:
        return False
    median = np.median([curve[stage] for curve in job.curves])
    return bool(score < median if job.objective.metric in _MAXIMISED else score > median)
