"""Search the settings of an agent's training, or of a prognostic model."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import agents
from mendgym.agents.training.settings import TrainingSettings, settings_for
from mendgym.data import Histories
from mendgym.envs.catalogue import DEFAULT_ENV, Task, make_task, unless_default
from mendgym.errors import InputError, MendgymWarning, suggestion
from mendgym.evaluation.scoring import check_episodes
from mendgym.experiments import spaces
from mendgym.experiments.folders import describe_histories, describe_task
from mendgym.experiments.search import Tuning, run_search
from mendgym.experiments.sweep_results import headline
from mendgym.problem.protocol import Problem
from mendgym.prognostics import fit, model_class
from mendgym.prognostics.metrics import score_units
from mendgym.prognostics.splitting import MIN_FAILURES, split
from mendgym.solvers.policy import TUNING_SEEDS, play

MODEL_METRICS = ("crps", "rmse", "mae", "mape")


def tune_agent(
    env_id: Any = DEFAULT_ENV,
    scenario: Problem | str | Path | None = None,
    *,
    plant: Any = None,
    algo: str | None = None,
    search: spaces.Space | None = None,
    trials: int = 30,
    episodes: int = 500,
    metric: str | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    **settings: Any,
) -> Tuning:
    """Search `TrainingSettings`. Each trial trains with `seed`, and plays tuning episodes.

    `search` maps a setting to `(low, high)`, `(low, high, "log")` or a list of choices, and
    replaces the usual space. `settings` are held fixed. `metric` is cost, return or success; by
    default cost, or success where a failure ends an episode. Started again on `out`, it goes on.

    `algo` is by default "fleet" for a fleet, and "components" for a `plant` or a published
    problem. With `plant="random"`, trials train on random plants and are scored on one further.
    """
    env = unless_default(env_id, scenario, plant)
    task = make_task(env, {"scenario": scenario, "plant": plant}, TUNING_SEEDS)
    check_episodes(episodes, 0)

    def checked(**changes: Any) -> TrainingSettings:
        return settings_for(task.env_id, changes, task.problem)

    given = checked(seed=seed, **settings, **{} if algo is None else {"algo": algo})
    fixed = given.model_dump(mode="json", include={"algo", "seed", *settings})
    is_advised = task.family == "plant" and given.lookahead
    usual = spaces.ADVISED_SPACE if is_advised else spaces.AGENT_SPACES[given.algo]
    space = spaces.distributions(search, usual, fixed, checked)
    metrics = ("cost", "return", *["success"] * (task.family != "published"))
    metric = _known(metric or headline(task.problem), metrics)
    objective = _Training(task, fixed, episodes, metric, device)
    return run_search(objective, space, fixed, trials, seed, out, force, workers, scheduler)


def tune_model(
    histories: Histories,
    model: str = "hsmm",
    *,
    search: spaces.Space | None = None,
    trials: int = 30,
    folds: int = 5,
    metric: str = "crps",
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    fixed: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Tuning:
    """Search a prognostic model's `Settings` by cross-validation over these training units.

    `metric` is crps, rmse, mae or mape. The other arguments are those of `tune_agent`.
    `fixed` holds settings whose names this function takes too, such as the `folds` of "auto".
    """
    kind, settings = model_class(model), {**settings, **(fixed or {})}
    given = kind(seed=seed, **settings).settings
    fixed = given.model_dump(mode="json", include=set(settings))
    space = spaces.distributions(search, spaces.MODEL_SPACES.get(model, {}), fixed, kind.Settings)
    if not isinstance(histories, Histories):
        raise InputError("expected Histories, as `mendgym.data.read_histories` returns")
    if (failures := sum(unit.failed for unit in histories)) <= MIN_FAILURES:
        raise InputError(
            f"tuning needs at least {MIN_FAILURES + 1} units that were followed to failure, "
            f"and {failures} of these {len(histories)} were"
        )
    fixed = {"model": model, "seed": seed, **fixed}
    held_out = split(histories, folds, seed)
    objective = _Validation(histories, fixed, held_out, _known(metric, MODEL_METRICS))
    return run_search(objective, space, fixed, trials, seed, out, force, workers, scheduler)


def _known(metric: str, names: Sequence[str]) -> str:
    if metric not in names:
        raise InputError(f"metric: {metric!r} does not apply here. {suggestion(metric, names)}")
    return metric


@dataclass(frozen=True)
class _Training:
    """A stage is a fifth of the training, after which the agent plays the tuning episodes."""

    task: Task
    fixed: Mapping[str, Any]
    episodes: int
    metric: str
    device: str
    stages: int = 5

    def describe(self) -> dict[str, Any]:
        return {**describe_task(self.task), "episodes": self.episodes, **self.fixed}

    def __call__(self, settings: Mapping[str, Any], report: Callable[[float], None]) -> None:
        reported = 0

        def score(agent: "agents.Agent", share_done: float) -> None:
            nonlocal reported
            if (reached := int(share_done * self.stages + 1e-9)) > reported:
                totals = play(agent, self.task.problem, self.episodes, TUNING_SEEDS)
                for _ in range(reached - reported):  # a long round may pass several stages
                    report(float(totals[self.metric].mean()))
                reported = reached

        chosen = {**self.fixed, **settings}
        agents.train(self.task, device=self.device, on_round=score, **chosen)


@dataclass(frozen=True)
class _Validation:
    """A stage is a fold, and its score is over all the units held out so far."""

    histories: Histories
    fixed: Mapping[str, Any]
    held_out: list[np.ndarray]
    metric: str

    @property
    def stages(self) -> int:
        return len(self.held_out)

    def describe(self) -> dict[str, Any]:
        own = {f"{key} of the model" if key == "folds" else key: v for key, v in self.fixed.items()}
        return {"data": describe_histories(self.histories), "folds": self.stages, **own}

    def __call__(self, settings: Mapping[str, Any], report: Callable[[float], None]) -> None:
        units, forecasts = [], []
        for fold in self.held_out:
            rest = [unit for index, unit in enumerate(self.histories) if index not in fold]
            with warnings.catch_warnings(action="ignore", category=MendgymWarning):
                model = fit(replace(self.histories, units=rest), **self.fixed, **settings)
            failed = [self.histories[index] for index in fold if self.histories[index].failed]
            units += failed
            forecasts += [model.predict(unit) for unit in failed]
            report(score_units(units, forecasts)[self.metric])
