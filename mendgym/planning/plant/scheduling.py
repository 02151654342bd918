"""Plan a plant: the standing plan, its check, and the futures that put figures on it."""

import copy
import dataclasses
import functools
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.errors import InputError, MendgymWarning
from mendgym.evaluation.adapters import named_agent
from mendgym.evaluation.scoring import check_episodes, summarise
from mendgym.laws.cohorts import refuse_unplanned
from mendgym.planning.checker import check_schedule
from mendgym.planning.outlook import REPLANNED
from mendgym.planning.plant.default_policy import choose_policy
from mendgym.planning.plant.expected import Standing, standing_plan
from mendgym.planning.plant.futures import Windows, simulate
from mendgym.planning.plant.levers import try_levers, variants_of
from mendgym.planning.plant.reasons import reason_for_task, with_reasons
from mendgym.planning.plant.schedule import Lever, Order, PlantJob, PlantSchedule, doubtful
from mendgym.planning.plant.trained import TRAINED, surprise_today, surprising, trained_for
from mendgym.planning.plant.unsaved import find_unsaved
from mendgym.planning.scheduling import check_confidence, policy_name
from mendgym.problem.costs import JOB_NAMES, job_cost, job_hours
from mendgym.problem.field import ESTIMATE_DOUBTS, has_doubts
from mendgym.problem.plant import Plant, read_plant
from mendgym.problem.plant.steps import MAX_ASSET_STEPS, step_days
from mendgym.problem.plant.tasks import book_tasks
from mendgym.problem.site import NONE, Site, site_of
from mendgym.solvers import PLANT_BASELINES, PRACTICE, check_baselines, make_baseline
from mendgym.solvers.plant.job_windows import WINDOW, find_windows
from mendgym.solvers.plant.planner import PlantPlanner, prepared_planner
from mendgym.solvers.plant.practice import has_practice
from mendgym.solvers.policy import P_THRESH, PASSES, play
from mendgym.threads import one_thread

logger = logging.getLogger(__name__)

# Work is counted and not timed, so that no result depends on the machine. A unit is one asset's
# step, and a step with slots takes many.
_WORK_AT_A_SLOT, _LEAST_WORK, _WORK_PER_ASSET = 12, 8e6, 1.2e5
_EPISODES, _RULE_EFFORT = (20, 1000), 0.1
_RIVALS = ("pretrained", "grouping", "corrective")


def plan_plant(
    plant: Any,
    agent: Any = None,
    *,
    p_thresh: float = P_THRESH,
    passes: int = PASSES,
    episodes: int | None = None,
    baselines: Sequence[str] = ("grouping",),
    seed: int = 0,
    device: str = "cpu",
    runs: str | Path | None = None,
) -> PlantSchedule:
    """Plan the whole horizon, check the plan against the tables, and simulate what it costs.

    `plant` is a `Plant`, or whatever `read_plant` takes. `agent` is an agent, a run folder or a
    baseline's name. By default the planner makes the plan, unless the pretrained agent or a rule is
    clearly cheaper in a simulation of the plant. From an agent's first decision under `p_thresh`
    on, the schedule reads N/A for that asset alone. Where the tables state the site's practice, it
    joins any `baselines`. An agent that was trained for this plant's doubts joins the check, if its
    folder is `runs` or lies in it.

    `seed` picks the simulated `episodes`, by default 20 to 1,000 by the plant's size. The jobs and
    orders depend on neither, but with 0 episodes no rival is tried, and there are no costs, chances
    or levers.
    """
    check_confidence(p_thresh, passes)
    check_baselines(baselines, PLANT_BASELINES)
    check_episodes(episodes or 1, seed)
    plant = read_plant(plant).sorted()
    refuse_unplanned(asset.degradation for asset in plant.assets)
    site = _checked_site(plant)
    episodes = _default_episodes(site) if episodes is None else episodes
    count = len({asset.component for asset in plant.assets})
    logger.info("Planning %s.", "1 asset" if count == 1 else f"{count:,} assets")
    own, practice = PlantPlanner.name if agent is None else agent, (PRACTICE,) * has_practice(plant)
    if PRACTICE in (own, *baselines) and not practice:
        raise InputError(
            f"{PRACTICE}: no asset has a pm_interval, inspection_interval or alarm_level"
        )
    robust = ("robust",) * has_doubts(plant, ESTIMATE_DOUBTS)
    names = _RIVALS + practice + robust if agent is None and episodes else ()
    baselines = baselines and tuple(dict.fromkeys((*practice, *baselines)))
    with one_thread():
        policy, name = _named_policy(own, plant, device)
        rivals, choice = {rival: _named_policy(rival, plant, device)[0] for rival in names}, None
        trained = trained_for(plant, runs, device) if names and runs else None
        rivals |= {TRAINED: trained} if trained else {}
    with one_thread():  # again, since an agent has only now loaded torch
        if rivals:
            logger.info("Checking the planner against the pretrained agent and the rules.")
            name, choice = choose_policy(policy, rivals, plant, _default_episodes(site) // 2)
            policy = rivals.get(name, policy)
        schedule = _schedule(policy, name, plant, p_thresh, passes, episodes, baselines, seed)
        surprise = surprise_today(trained or policy, plant)
    cautions = schedule.warnings + surprising(plant, surprise)
    return dataclasses.replace(schedule, choice=choice, surprise=surprise, warnings=cautions)


def _schedule(
    policy: Any,
    name: str,
    plant: Plant,
    p_thresh: float,
    passes: int,
    episodes: int,
    baselines: Sequence[str],
    seed: int,
) -> PlantSchedule:
    site, planner = site_of(plant), prepared_planner(plant)
    plan = standing_plan(policy, plant, passes)
    jobs, windows = _jobs(planner, plant, plan, p_thresh)
    jobs, orders = with_reasons(plant, plan, jobs), _orders(plant, plan)
    tasks = _tasks(plant, jobs, 1.0 if episodes else None)
    if faults := check_schedule(plant, jobs + tasks, orders):
        raise RuntimeError(
            f"the plan breaks the plant's rules, which is a fault in mendgym: {faults[0]}"
        )

    levers: tuple[Lever, ...] = ()
    costs, futures = {}, None
    if episodes:
        logger.info(
            "Simulating %s futures for the cost, the chances and what would help.", f"{episodes:,}"
        )
        futures = simulate(policy, plant, windows, episodes, seed)
        jobs = [job._replace(chance=float(p)) for job, p in zip(jobs, futures.chance, strict=True)]
        costs[REPLANNED] = summarise(futures.totals, plant, None)
        for rival in (rival for rival in baselines if rival != name):
            rule = _baseline(rival, plant)
            totals = play(rule, plant, episodes, seed)
            costs[rival] = summarise(totals, plant, futures.totals) | {"settings": rule.settings}
        variants = variants_of(plant)
        paired = min(episodes, max(_EPISODES[0] // 2, 3 * episodes // max(1, len(variants))))
        is_planner = isinstance(policy, PlantPlanner) and policy.settings == planner.settings
        base = futures.totals if is_planner else play(planner, plant, paired, seed)
        levers = try_levers(planner, variants, base["cost"][:paired], seed)
    return PlantSchedule(
        plant=plant,
        policy_name=name,
        p_thresh=p_thresh,
        jobs=tuple(sorted(jobs + tasks, key=lambda job: job.day)),
        orders=orders,
        unsaved=find_unsaved(policy, plant, plan, futures, seed),
        levers=levers,
        costs=costs,
        episodes=episodes,
        seed=seed,
        step_days=step_days(plant),
        days=site.steps["day"][:-1].astype(np.int64),
        failure_risk=futures and futures.fails,
        likeliest=plan.jobs,
        warnings=(*plant.warnings, *_without_downtime(plant)),
        **{key: getattr(plan, key) for key in _FROM_THE_PLAN},
    )


_FROM_THE_PLAN = (
    "rul_mean",
    "rul_std",
    "down",
    "stock",
    "slot_steps",
    "probabilities",
    "uncertainty",
    "inspection_savings",
)


def _without_downtime(plant: Plant) -> list[str]:
    """A warning, if some assets cost nothing while they are down."""
    priced = {group.group for group in plant.groups if group.downtime_cost}
    free = [own.label for own in plant.assets if not (own.downtime_cost or own.group in priced)]
    if not free:
        return []
    who = repr(free[0]) + f" and {len(free) - 1:,} more" * (len(free) > 1)
    caution = f"The downtime_cost of {who} is 0, so the plan may leave a failed asset down."
    warnings.warn(caution, MendgymWarning, stacklevel=4)
    return [caution]


def _checked_site(plant: Plant) -> Site:
    steps = -(-plant.horizon // step_days(plant))
    if steps * len(plant.assets) > MAX_ASSET_STEPS:
        raise InputError(
            f"{len(plant.assets):,} assets over {steps:,} steps is past the limit of "
            f"{MAX_ASSET_STEPS:,} asset-steps for a plan. Raise the setting step_days, shorten the "
            "horizon, or split the plant."
        )
    return site_of(plant)


def _named_policy(agent: Any, plant: Plant, device: str) -> tuple[Any, str]:
    """The policy, and what the report calls it."""
    if agent in PLANT_BASELINES:
        return _baseline(agent, plant), agent
    policy = named_agent(agent, plant.env_id, device) if isinstance(agent, str | Path) else agent
    if not hasattr(policy, "act"):
        raise InputError(f"agent: expected an agent, a run folder or a name, got {agent!r}")
    return policy, getattr(policy, "name", None) or policy_name(agent)


def _baseline(name: str, plant: Plant) -> Any:
    if name == PlantPlanner.name:
        return prepared_planner(plant)
    return copy.copy(_tuned_rule(name, plant))


@functools.lru_cache(len(PLANT_BASELINES))
def _tuned_rule(name: str, plant: Plant) -> Any:
    return make_baseline(name, plant, effort=_RULE_EFFORT)


def _default_episodes(site: Site) -> int:
    n = len(site.assets)
    effort = sum(law.effort * members.sum() for law, members in site.laws)
    each = effort * (len(site.steps) + _WORK_AT_A_SLOT * site.steps["is_stage"].sum())
    return int(np.clip(max(_LEAST_WORK, _WORK_PER_ASSET * min(n, 400)) / each, *_EPISODES))


def _jobs(
    planner: PlantPlanner, plant: Plant, plan: Standing, p_thresh: float
) -> tuple[list[PlantJob], Windows]:
    site = site_of(plant)
    stage, asset = np.nonzero(plan.jobs)
    by_day = np.argsort(site.slots["day"][plan.slots[stage, asset]], kind="stable")
    stage, asset = stage[by_day], asset[by_day]
    action, rows = plan.jobs[stage, asset], plan.slots[stage, asset]
    slots, assets = site.slots[rows], site.assets.view(np.recarray)
    moves = np.zeros(len(stage), WINDOW)
    moves["stage"], moves["asset"], moves["action"] = stage, asset, action
    moves["earliest"] = moves["latest"] = slots["day"]
    group = assets.group[asset]
    setups = np.append(site.groups["setup_cost"], 0.0)[group] * (group != NONE)
    own_costs = slots["cost"] * _is_alone(stage, slots["visit"]) + setups * _is_alone(stage, group)
    moves["own_costs"] = own_costs / site.rules[0]["money_unit"]
    is_stage = site.steps["is_stage"][plan.slot_steps] > 0
    moves["cost_of_delay"] = np.nan
    if (movable := is_stage[stage] & (slots["on_call"] == 0)).any():
        own = moves[movable]
        own["stage"] = np.cumsum(is_stage)[own["stage"]] - 1
        find_windows(planner.appraiser(), plan.known, plan.jobs[is_stage], own)
        moves[movable], moves["stage"] = own, stage
    pins = {(pin.component, pin.mode, pin.day, pin.action) for pin in plant.pins}
    unsure = doubtful(plan.jobs, plan.probabilities, p_thresh)
    jobs = []
    for move, (day, slot) in zip(moves, slots[["day", "in_calendar"]].tolist(), strict=True):
        s, i, job = int(move["stage"]), int(move["asset"]), int(move["action"])
        name, delay = plant.assets[i].component, move["cost_of_delay"] * site.rules[0]["money_unit"]
        is_pinned = (name, plant.assets[i].mode, day, JOB_NAMES[job]) in pins
        if is_pinned:
            move["earliest"] = move["latest"] = day
        jobs.append(
            PlantJob(
                *(day, name, JOB_NAMES[job]),
                hours=float(job_hours(assets[i], job)),
                cost=float(job_cost(assets[i], job)),
                earliest=int(move["earliest"]),
                latest=int(move["latest"]),
                cost_of_delay=None if is_pinned or np.isnan(delay) else float(delay),
                chance=None,
                slot=slot,
                pinned=is_pinned,
                probability=1.0
                if plan.probabilities is None
                else float(plan.probabilities[s, i, job]),
                tentative=bool(unsure[s, i]) and not is_pinned,
                mode=plant.assets[i].mode,
                breakdown=bool(plan.down[plan.slot_steps[s], i]),
            )
        )
    first, last = (
        np.searchsorted(site.steps["day"], moves[end], "right") - 1
        for end in ("earliest", "latest")
    )
    return jobs, Windows(asset, action, first, last)


def _tasks(plant: Plant, jobs: list[PlantJob], chance: float | None) -> list[PlantJob]:
    """The plant's bookings, or new ones if the planned jobs leave room and a visit to share."""
    bookings, slots = plant.bookings(), plant.calendar()
    if bookings and any(map(plant.visit_cost, slots)):
        shared, missed = book_tasks(plant, [(job.slot, job.hours, job.cost) for job in jobs])
        bookings = bookings if missed else shared
    tasks = []
    for booking in bookings:
        task, slot, due = booking
        day = slots[slot].day
        window = {"earliest": day, "latest": day if due is None else max(day, due)}
        sure = {"chance": chance, "pinned": False, "probability": 1.0, "tentative": False}
        named = {"task": task.task, "reason": reason_for_task(plant, booking)}
        cells: dict[str, Any] = window | sure | named | {"cost_of_delay": None, "slot": slot}
        tasks.append(PlantJob(day, task.component, "task", task.hours, task.cost, **cells))
    return tasks


def _is_alone(stage: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Whether each job is the only one with its label at its stage."""
    _, which, counts = np.unique([stage, label], axis=1, return_inverse=True, return_counts=True)
    return counts[which.ravel()] == 1


def _orders(plant: Plant, plan: Standing) -> tuple[Order, ...]:
    site = site_of(plant)
    days, leads = site.steps["day"].tolist(), site.spares["lead_days"].tolist()
    return tuple(
        Order(days[step], plant.spares[k].part, int(plan.orders[step, k]), days[step] + leads[k])
        for step, k in np.argwhere(plan.orders).tolist()
    )
