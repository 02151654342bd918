"""A review of a plant: its rules, its stock, its budget, and what planning would add to them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.errors import InputError, check_known, warn
from mendgym.evaluation.scoring import check_episodes
from mendgym.planning.reviewing.budget import YEAR, Spending, spend
from mendgym.planning.reviewing.intervals import Advice, advise
from mendgym.planning.reviewing.rule import NEVER
from mendgym.planning.reviewing.stock import Stock, stock_for
from mendgym.problem.plant import Plant, read_plant
from mendgym.problem.plant.steps import suited_step
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.practice import Practice, Routine, alarm_as_level, has_practice
from mendgym.solvers.policy import play
from mendgym.threads import one_thread

logger = logging.getLogger(__name__)

POLICIES = ("rules", "plan", "practice")
_YEARS, _MOST_YEARS = 3, 100
# Work is counted in one asset's steps, and not timed, so that no result depends on the machine.
_BUDGET_WORK, _BUDGET_FUTURES = 7.5e7, (100, 2000)
_PLAN_WORK, _PLAN_FUTURES = 1.5e7, (20, 500)
_LIMIT_SHARE = 0.25  # of the futures. Budgets are compared by their means, which need fewer.


@dataclass(frozen=True, eq=False)
class Review:
    """What `review` has found."""

    plant: Plant
    advice: Sequence[Advice]
    stock: Sequence[Stock]
    policy: str
    """Whose spending the budget is."""
    budget: Spending
    limited: Sequence[Spending]
    """With no limit and then with each of the `budgets`, in the same futures. Empty without any."""
    costs: dict[str, np.ndarray]
    """What each of the policies costs over the plant's horizon, in the same futures."""
    warnings: tuple[str, ...]


def review(
    plant: Any,
    budgets: Sequence[float] = (),
    *,
    years: int | None = None,
    policy: str = "rules",
    episodes: int | None = None,
    seed: int = 0,
) -> Review:
    """Find each type's best simple rule and each part's stock, and simulate the coming `years`.

    `plant` is a `Plant`, or whatever `read_plant` takes. The budget is that of a `policy`: the
    review's "rules", the full "plan", or today's "practice". Each of the `budgets` is a limit on a
    year's cash. `seed` picks the simulated `episodes`, and the rules and stock depend on neither.
    """
    check_known("policy: unknown policy", POLICIES, policy)
    check_episodes(1 if episodes is None else episodes, seed)
    if wrong := [limit for limit in budgets if not 0 < limit < math.inf]:
        raise InputError(f"budget: must be an amount above 0, got {wrong[0]}")
    if years is not None and years not in range(1, _MOST_YEARS + 1):
        raise InputError(f"years: must be a whole number from 1 to {_MOST_YEARS}, got {years}")
    plant = read_plant(plant).sorted().unchecked(end_value=True)
    if policy == "practice" and not has_practice(plant):
        raise InputError("practice: no asset has a pm_interval, inspection_interval or alarm_level")
    coming, cautions = _coming_years(plant, years)
    with one_thread():
        logger.info("Looking for each type's best rule.")
        advice = advise(coming)
        demands = [demand for own in advice for demand in own.demands]
        stock = [stock_for(spare, demands) for spare in plant.spares]
        work = (
            (_PLAN_WORK, _BUDGET_FUTURES) if policy == "plan" else (_BUDGET_WORK, _BUDGET_FUTURES)
        )
        futures = episodes or _futures(coming, *work)
        logger.info("Simulating %s futures for the budget.", f"{futures:,}")
        follower = policy_named(policy, coming, advice, stock)
        budget, limited = spend(follower, coming, futures, seed), []
        if budgets:
            futures = episodes or max(_BUDGET_FUTURES[0], int(_LIMIT_SHARE * futures))
            limits = (None, *sorted(set(map(float, budgets)), reverse=True))
            limited = [spend(follower, coming, futures, seed, own, budget) for own in limits]
        logger.info("Setting the rules beside the full plan.")
        names = ["practice"] * has_practice(plant) + ["rules"] + ["plan"] * plant.can_be_planned
        futures = episodes or _futures(plant, _PLAN_WORK, _PLAN_FUTURES)
        costs = {
            name: play(policy_named(name, plant, advice, stock), plant, futures, seed)["cost"]
            for name in names
        }
    return Review(plant, advice, stock, policy, budget, limited, costs, plant.warnings + cautions)


def policy_named(name: str, plant: Plant, advice: Sequence[Advice], stock: Sequence[Stock]) -> Any:
    """One of the `POLICIES`, for a plant whose rows are sorted."""
    if name == "plan":
        return prepared_planner(plant)
    if name == "practice":
        return Practice()
    rules = {asset.label: own.rule for own in advice for asset in own.assets}
    rows = [
        (*rule[:2], NEVER if rule.alarm_level is None else alarm_as_level(asset, rule.alarm_level))
        for asset in plant.assets
        for rule in [rules[asset.label]]
    ]
    orders = [(own.reorder_point, own.order_quantity) for own in stock]
    return Practice(Routine(*np.array(rows, float).T), orders)


def _coming_years(plant: Plant, years: int | None) -> tuple[Plant, tuple[str, ...]]:
    """The plant over the budget's years. They pass the horizon by default only if its slots do."""
    kinds = [(slot.trade, slot.only, bool(slot.shutdown)) for slot in plant.slots]
    repeated = {kind for kind, slot in zip(kinds, plant.slots, strict=True) if slot.every}
    goes_on, cautions = repeated >= set(kinds), ()
    if years is None and goes_on:
        years = max(_YEARS, round(plant.horizon / YEAR))
    if years is None:
        return plant, ()
    if not goes_on and YEAR * (years - 1) >= plant.horizon:
        cautions = ("Some kinds of slot do not repeat, so later years may lack them.",)
        warn(*cautions)
    coming = plant.replace(horizon=YEAR * years, step_days=plant.step_days or 1)
    return coming.unchecked(step_days=plant.step_days or suited_step(coming)), cautions


def _futures(plant: Plant, work: float, bounds: tuple[int, int]) -> int:
    site = site_of(plant)
    effort = sum(law.effort * members.sum() for law, members in site.laws)
    return int(np.clip(work / (effort * len(site.steps)), *bounds))
