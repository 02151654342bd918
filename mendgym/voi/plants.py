"""In a plant: inspecting where it is expected to pay, beside the best fixed intervals."""

import logging
from typing import Any

import numpy as np

from mendgym.errors import InputError
from mendgym.evaluation.scoring import check_episodes, summarise
from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.problem.plant.steps import step_days
from mendgym.problem.site import site_of
from mendgym.solvers.plant.limits import NEVER, types_of
from mendgym.solvers.plant.planner import INSISTS, PlantPlanner
from mendgym.solvers.plant.search import episodes_for, is_better
from mendgym.solvers.policy import TUNING_SEEDS, play

logger = logging.getLogger(__name__)

_SHARES = (0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.75, NEVER)  # of a life
_TUNING_STEPS, _MOST_TYPES = 1_000_000, 12


class FixedIntervals:
    """A policy whose inspections are taken from it, and made at an interval for each asset.

    The days count from the last reading or job. From the share `early` of its interval on, an
    inspection joins other work. It takes only room that the policy's own jobs leave.
    """

    def __init__(self, policy: Any, days: np.ndarray, early: float = 1.0) -> None:
        self.policy, self.days, self.early = policy, days, early

    def reset(self, plant: Plant, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.policy.reset(plant, n_episodes)
        self.planner: PlantPlanner = getattr(self.policy, "planner", self.policy)
        self.planner.may_inspect = False

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The policy's jobs and orders, and the inspections that are due."""
        actions, belief = self.policy.act(observations, masks), self.planner.belief
        jobs, known = actions[:, : len(self.days)], belief.components
        share = np.where(jobs.any(axis=1, keepdims=True), self.early, 1.0)
        # A reading, like a job's effect, is seen one step after the work.
        since = np.minimum(known["days_unread"], known["since_service"]) + step_days(belief.plant)
        is_due = since >= share * self.days
        is_due &= (jobs == HOLD) & (known["failed"] == 0) & belief.has_slots
        if len(rows := np.flatnonzero(is_due.any(axis=1))):
            nudges = INSISTS * (jobs[rows, :, None] == np.arange(len(JOB_NAMES)))
            nudges[..., INSPECT] = np.where(is_due[rows], INSISTS / 1000, -np.inf)
            again = self.planner.advise(rows, nudges).actions
            again[:, len(self.days) :] = np.maximum(again, actions[rows])[:, len(self.days) :]
            actions[rows] = again
        return actions


def tuned_intervals(policy: Any, plant: Plant, effort: float = 1.0) -> FixedIntervals:
    """The best interval for all types at once, and then for each, on seeds for tuning."""
    assets, types = site_of(plant).assets, types_of(plant)[0]
    is_inspected = assets["inspectable"] > 0
    episodes = episodes_for(plant, effort * _TUNING_STEPS)
    counts = np.bincount(types[is_inspected], minlength=types.max() + 1)

    def rule(levels: np.ndarray, early: float) -> FixedIntervals:
        shares = np.where(is_inspected, np.take(_SHARES, levels[types]), np.inf)
        return FixedIntervals(policy, shares * assets["life"], early)

    def costs(levels: np.ndarray, early: float) -> np.ndarray:
        return play(rule(levels, early), plant, episodes, TUNING_SEEDS)["cost"]

    longest_first = reversed(range(len(_SHARES)))  # so that a tie goes to fewer inspections
    starts = [(0 * counts + level, early) for level in longest_first for early in (1, 0.6)]
    least, levels, early = min(((costs(*own), *own) for own in starts), key=lambda t: t[0].mean())
    commonest = np.argsort(-counts, kind="stable")[: min(_MOST_TYPES, np.count_nonzero(counts))]
    for number in commonest if len(commonest) > 1 else ():
        for level in range(len(_SHARES)):
            tried = np.where(np.arange(len(levels)) == number, level, levels)
            if level != levels[number] and is_better(own := costs(tried, early), least, 0.5):
                least, levels = own, tried
    return rule(levels, early)


def inspected_assets(plant: Plant) -> list[int]:
    """Their rows. A plant without any is refused."""
    inspected = [i for i, asset in enumerate(plant.assets) if asset.inspection_cost is not None]
    if not inspected:
        raise InputError(
            "--voi: no asset of this plant has an inspection_cost, so none is inspected"
        )
    return inspected


def evaluate_inspections(
    policy: Any, plant: Plant, *, episodes: int = 1000, seed: int = 0, effort: float = 1.0
) -> dict[str, dict[str, Any]]:
    """Compare `value`, the policy's own inspections, with `fixed` on the same episodes.

    The keys are those of `evaluate_voi`: `cost` leaves the inspections' prices out, and
    `cost_with_measuring` is the whole bill. `fixed` also has the paired `difference_with_measuring`
    with its interval, and its `intervals` in days for each type, where None is never.
    """
    check_episodes(episodes, seed)
    inspected = inspected_assets(plant)
    policy.reset(plant, 1)
    if not isinstance(getattr(policy, "planner", policy), PlantPlanner):
        raise InputError("policy: must be the plant's planner, or have one as `planner`")
    logger.info("Tuning an interval of inspection for each type.")
    fixed = tuned_intervals(policy, plant, effort)
    played = {
        name: play(own, plant, episodes, seed)
        for name, own in (("fixed", fixed), ("value", policy))
    }
    apart = {
        name: own | {"cost": own["cost"] - own["cost_of_inspections"]}
        for name, own in played.items()
    }
    price = float(np.mean([plant.assets[i].inspection_cost or 0.0 for i in inspected]))
    rules = {
        name: summarise(apart[name], plant, None if name == "value" else apart["value"])
        | {
            "acquisitions": float(own["inspections"].mean()),
            "acquisitions_interval": mean_interval(own["inspections"]),
            "cost_with_measuring": float(own["cost"].mean()),
            "measurement_price": price,
        }
        for name, own in played.items()
    }
    dearer, (types, names) = played["fixed"]["cost"] - played["value"]["cost"], types_of(plant)
    is_never = fixed.days >= NEVER * site_of(plant).assets["life"]
    rules["fixed"] |= {
        "difference_with_measuring": float(dearer.mean()),
        "difference_with_measuring_interval": mean_interval(dearer),
        "intervals": {
            names[types[i]]: None if is_never[i] else float(fixed.days[i]) for i in inspected
        },
    }
    return rules
