"""A review of a plant: its rules, its stock, its budget, and what planning would add to them."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mendgym.errors import InputError, check_known, warn
from mendgym.evaluation.scoring import check_episodes
from mendgym.planning.reviewing.budget import YEAR, Spending, spend
from mendgym.planning.reviewing.intervals import Advice, advise
from mendgym.planning.reviewing.rule import NEVER
from mendgym.planning.reviewing.stock import Stock, stock_for
from mendgym.problem.plant import Plant, Slot, read_plant
from mendgym.problem.plant.steps import MAX_ASSET_STEPS, step_days, suited_step
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.practice import Practice, Routine, alarm_as_level, has_practice
from mendgym.solvers.policy import play
from mendgym.threads import one_thread

logger = logging.getLogger(__name__)

POLICIES = ("rules", "plan", "practice")
UNPLANNED = "the planner cannot take one of the laws, or so many assets and steps"
_YEARS, _MOST_YEARS = 3, 100
_EXTRA = 0.25  # of the slots of a kind
_LONGEST_STEP = 15  # days, since a step is booked whole in the year in which it begins
# Work is counted in one asset's steps, and not timed, so that no result depends on the machine.
_BUDGET_WORK, _BUDGET_FUTURES = 7.5e7, (150, 1000)
_PLAN_WORK, _PLAN_FUTURES = 1.5e7, (20, 200)
_LIMIT_SHARE = 0.2  # of the futures. Budgets are compared by their means, which need fewer.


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
    coming, cautions = _coming_years(plant, years or max(_YEARS, round(plant.horizon / YEAR)))
    if policy == "plan" and not _can_plan(coming):
        raise InputError(f"policy: {UNPLANNED}")
    with one_thread():
        logger.info("Looking for each type's best rule.")
        advice = advise(coming)
        demands = [demand for own in advice for demand in own.demands]
        stock = [stock_for(spare, demands) for spare in plant.spares]
        work = _PLAN_WORK if policy == "plan" else _BUDGET_WORK
        futures = episodes or _futures(coming, work, _BUDGET_FUTURES)
        logger.info("Simulating %s futures for the budget.", f"{futures:,}")
        follower = policy_named(policy, coming, advice, stock)
        budget, limited = spend(follower, coming, futures, seed), []
        if budgets:
            futures = episodes or int(_LIMIT_SHARE * futures)
            limited = [budget.first(futures)] + [
                spend(follower, coming, futures, seed, limit, budget)
                for limit in sorted(set(map(float, budgets)), reverse=True)
            ]
        logger.info("Setting the rules beside the full plan.")
        names = ["practice"] * has_practice(plant) + ["rules"] + ["plan"] * _can_plan(plant)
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


def _coming_years(plant: Plant, years: int) -> tuple[Plant, tuple[str, ...]]:
    """The plant over the budget's years. A calendar that ends sooner starts over."""
    horizon, slots, cautions = YEAR * years, plant.slots, []
    single = [slot for slot in slots if not slot.every]
    period = max([plant.horizon, *(slot.day + 1 for slot in single)])
    # A few extra slots beside a repeating one of their kind are no part of the routine.
    kinds, singles = (Counter(map(_kind, own)) for own in (plant.calendar(), single))
    routine = {slot for slot in single if singles[_kind(slot)] > _EXTRA * kinds[_kind(slot)]}
    if routine and period < horizon:
        slots = tuple(replace(slot, every=period) if slot in routine else slot for slot in slots)
        cautions.append(
            f"Slots with no `every` are taken to come again every {period:,} days, for the rules "
            "and the budget. To change that, give them one, or list them further ahead."
        )
        warn(*cautions)
    try:
        coming = plant.replace(horizon=horizon, slots=slots, step_days=plant.step_days or 1)
    except InputError as error:
        raise InputError(f"over the budget's {horizon:,} days (see years): {error}") from None
    step = min(plant.step_days or suited_step(coming), _LONGEST_STEP)
    return coming.unchecked(step_days=step), tuple(cautions)


def _kind(slot: Slot) -> tuple[str, str, bool]:
    return slot.trade, slot.only, bool(slot.shutdown)


def _can_plan(plant: Plant) -> bool:
    asset_steps = len(plant.assets) * math.ceil(plant.horizon / step_days(plant))
    return plant.can_be_planned and asset_steps <= MAX_ASSET_STEPS


def _futures(plant: Plant, work: float, bounds: tuple[int, int]) -> int:
    site = site_of(plant)
    effort = sum(law.effort * members.sum() for law, members in site.laws)
    return int(np.clip(work / (effort * len(site.steps)), *bounds))
