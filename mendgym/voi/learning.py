"""Train the surrogate, and score it on held-out sequences."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from mendgym.errors import InputError
from mendgym.evaluation.statistics import mean_interval
from mendgym.parallel import map_jobs
from mendgym.progress import progress_bar
from mendgym.threads import one_thread
from mendgym.voi import asset_learning, rollouts
from mendgym.voi.descent import descend
from mendgym.voi.overlay import takes_overlay
from mendgym.voi.sequences import LENGTH, Sequences, generate
from mendgym.voi.surrogate import WINDOW, Surrogate
from mendgym.voi.survey import DAY, MAX_SKIP, PLAN, UNCERTAINTY

_SLOT, _MADE = DAY["has_slot"], PLAN["made"]
_BATCH = 128
_SPLIT = (0.64, 0.8)  # training, validation and test, as in ppdm Table 3
_FEWEST_PLANS, _MOST_PLANS, _MOST_DAYS_AHEAD = 250, 1_000_000, 40


class Samples(NamedTuple):
    """One row a plan."""

    windows: Tensor  # (M, WINDOW, PLAN_FEATURES)
    days: Tensor  # (M, days ahead, DAY_FEATURES), half precision
    uncertainty: Tensor  # (M, days ahead)
    known: Tensor  # (M, days ahead): whether the sequence reaches that day
    savings: Tensor  # (M, days ahead)
    sequence: Tensor  # (M,)


def train_surrogate(
    agent: Any,
    *,
    plans: int = 10_000,
    seed: int = 0,
    epochs: int = 12,
    max_skip: int = MAX_SKIP,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
    problem: Any = None,
) -> Any:
    """Generate `plans` daily plans with a fleet's agent, and fit a `Surrogate` to them.

    An agent for a plant or a published problem gets an `AssetSurrogate`, from paired rollouts
    whose number grows with `plans`. They play `problem`, or else what the agent was trained on.
    `workers` local processes share the generation (`None`: one a core), or else a Dask cluster.
    """
    if takes_overlay(agent):
        if max_skip != MAX_SKIP:
            raise InputError("max_skip: is for fleets. Here each step has its own prediction.")
    elif agent.task.family != "fleet":
        raise InputError(
            "this agent reads the planner's value of each inspection, so it takes no surrogate. "
            "`evaluate --voi` works without one."
        )
    elif problem is not None:
        raise InputError("a fleet's surrogate learns on its agent's own scenarios; give no other")
    limits = {
        "plans": (plans, _FEWEST_PLANS, _MOST_PLANS),
        "max_skip": (max_skip, 1, _MOST_DAYS_AHEAD),
        "epochs": (epochs, 1, 10_000),
        "seed": (seed, 0, 2**32 - 1),
    }
    for name, (value, least, most) in limits.items():
        if not least <= value <= most:
            raise InputError(f"{name}: must be from {least} to {most:,}, got {value}")
    if takes_overlay(agent):
        problems = asset_learning.problems_of(agent, seed) if problem is None else [problem]
        agent.reset(problems[0], 1)  # so that a refusal comes first
        jobs = rollouts.jobs_for(agent, problems, plans, seed)
        played = map_jobs(rollouts.run_job, jobs, workers=workers, scheduler=scheduler)
        pairs = dict(progress_bar(played, "Rolling out", len(jobs), disable=not progress))
        in_order = [pairs[number] for number in range(len(jobs))]
        return asset_learning.fit(in_order, agent.fingerprint(), epochs, seed, progress)
    with progress_bar(total=plans, desc="Planning", unit=" plans", disable=not progress) as bar:
        sequences = generate(
            agent,
            plans,
            max_skip,
            seed,
            workers=workers,
            scheduler=scheduler,
            on_job=lambda count: bar.update(min(count, plans - bar.n)),
        )
    return fit(sequences, agent.fingerprint(), epochs, seed, progress)


def fit(sequences: Sequences, agent: str, epochs: int, seed: int, progress: bool) -> Surrogate:
    """Keep the epoch that does best on the validation sequences, and calibrate it on them."""
    generator, count = np.random.default_rng(seed), len(sequences.plans)
    groups = np.split(generator.permutation(count), [int(share * count) for share in _SPLIT])
    training, validation, test = (samples_of(Sequences(*(a[g] for a in sequences))) for g in groups)

    def batches() -> tuple[Tensor, ...]:
        return torch.tensor(generator.permutation(len(training.days))).split(_BATCH)

    def loss(surrogate: Surrogate, rows: Tensor | None) -> Tensor:
        samples = validation if rows is None else Samples(*(part[rows] for part in training))
        return _loss(surrogate, samples)

    with torch.random.fork_rng(devices=[]), one_thread():
        torch.manual_seed(seed)
        surrogate = Surrogate(sequences.savings.shape[2], agent)
        surrogate.plan_scales[:] = _scales(training.windows[:, -1])
        surrogate.day_scales[:] = _scales(training.days[training.days[..., _SLOT] > 0][:200_000])
        best, losses = descend(surrogate, batches, loss, epochs, progress)
        best.calibrate(*validation[:4])
        best.usual = training.savings.mean(dim=0).tolist()
        made = int(sequences.plans[..., _MADE].sum())
        best.scores = {"plans": made, "losses": losses} | score(best, training, test)
    return best


def samples_of(sequences: Sequences) -> Samples:
    """A window ends with the day's own plan, after those of the days that were measured."""
    plans, ahead = sequences.plans, sequences.savings.shape[2]
    known_before = np.pad(plans * sequences.measured[..., None], [(0, 0), (WINDOW - 1, 0), (0, 0)])
    windows = sliding_window_view(known_before, WINDOW, axis=1).swapaxes(2, 3).copy()
    windows[:, :, -1] = plans
    later = np.pad(plans, [(0, 0), (0, ahead), (0, 0)])[:, 1:]
    future = sliding_window_view(later, ahead, axis=1)
    numbers = np.arange(len(plans))[:, None].repeat(LENGTH, axis=1)
    columns = (windows, sequences.days, future[:, :, UNCERTAINTY], future[:, :, _MADE])
    made = plans[..., _MADE] > 0
    return Samples(*(torch.from_numpy(a[made]) for a in (*columns, sequences.savings, numbers)))


def _scales(rows: Tensor) -> Tensor:
    if len(rows) < 2:
        return torch.ones(2, rows.shape[1])
    return torch.stack([rows.float().mean(0), rows.float().std(0) + 0.01])


def _loss(surrogate: Surrogate, samples: Samples) -> Tensor:
    uncertainty, log_saving = surrogate(samples.windows, samples.days.float())
    errors = (uncertainty - samples.uncertainty) / surrogate.plan_scales[1, UNCERTAINTY]
    # Savings are mostly 0 and now and then large. Poisson's loss still aims at their mean.
    deviance = (log_saving.exp() - samples.savings * log_saving) * samples.days[..., _SLOT]
    return (errors.square() * samples.known).mean() / 4 + deviance.mean()


def score(surrogate: Surrogate, training: Samples, test: Samples) -> dict[str, object]:
    """Root mean squared errors beside the naive forecasts', with an interval over sequences."""
    uncertainty, savings = surrogate.predict(test.windows.numpy(), test.days.numpy())
    truth, known = test.uncertainty.numpy(), test.known.numpy() > 0
    today = test.windows[:, -1, UNCERTAINTY, None].numpy()
    usual = float(training.savings.sum() / training.days[..., _SLOT].float().sum().clamp(min=1))
    has_slot, saved = test.days[..., _SLOT].numpy() > 0, test.savings.numpy()
    tomorrow = known & (np.arange(known.shape[1]) == 0)
    cases = {
        "tomorrow": (uncertainty - truth, today - truth, tomorrow),
        "all_days": (uncertainty - truth, today - truth, known),
        "savings": (savings - saved, usual - saved, has_slot),
    }
    scores: dict[str, object] = {}
    for name, (own, naive, counted) in cases.items():
        total = max(1, counted.sum())
        gains = np.bincount(test.sequence.numpy(), ((naive**2 - own**2) * counted).sum(axis=1))
        scores[name] = {
            "rmse": float(np.sqrt((own**2 * counted).sum() / total)),
            "naive_rmse": float(np.sqrt((naive**2 * counted).sum() / total)),
            "squared_error_gain_interval": mean_interval(gains * len(gains) / total),
        }
    return scores
