"""Plan a plant: the standing plan, its check, and the futures that put figures on it."""

import copy
import dataclasses
import functools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.errors import InputError, warn
from mendgym.evaluation.adapters import named_agent
from mendgym.evaluation.scoring import check_episodes, summarise
from mendgym.laws.cohorts import refuse_unplanned
from mendgym.planning.checker import check_schedule
from mendgym.planning.outlook import REPLANNED
from mendgym.planning.plant.changes import find_changes
from mendgym.planning.plant.default_policy import choose_policy
from mendgym.planning.plant.futures import simulate
from mendgym.planning.plant.jobs import list_jobs, list_orders, list_tasks
from mendgym.planning.plant.levers import try_levers, variants_of
from mendgym.planning.plant.previous import PreviousPlan, read_previous
from mendgym.planning.plant.promises import steady_plan
from mendgym.planning.plant.reasons import with_reasons
from mendgym.planning.plant.schedule import Lever, PlantSchedule
from mendgym.planning.plant.trained import TRAINED, surprise_today, surprising, trained_for
from mendgym.planning.plant.unsaved import find_unsaved
from mendgym.planning.scheduling import check_confidence, policy_name
from mendgym.problem.field import ESTIMATE_DOUBTS, has_doubts
from mendgym.problem.plant import Plant, read_plant
from mendgym.problem.plant.steps import MAX_ASSET_STEPS, step_days
from mendgym.problem.site import Site, site_of
from mendgym.solvers import PLANT_BASELINES, PRACTICE, check_baselines, make_baseline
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
    previous: PlantSchedule | str | Path | None = None,
) -> PlantSchedule:
    """Plan the whole horizon, check the plan against the tables, and simulate what it costs.

    `plant` is a `Plant`, or whatever `read_plant` takes. `agent` is an agent, a run folder or a
    baseline's name. By default the planner makes the plan, unless the pretrained agent or a rule is
    clearly cheaper in a simulation of the plant. From an agent's first decision under `p_thresh`
    on, the schedule reads N/A for that asset alone. Where the tables state the site's practice, it
    joins any `baselines`. An agent that was trained for this plant's doubts joins the check, if its
    folder is `runs` or lies in it.

    `previous` is an earlier schedule of this plant, or its folder. Its firm jobs keep their days
    unless moving one clearly pays, and the new schedule's `changes` says what differs and why.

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
    earlier = None if previous is None else read_previous(previous, plant)
    warn(*(assumed := earlier.warnings if earlier else ()))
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
        schedule = _schedule(
            policy, name, plant, p_thresh, passes, episodes, baselines, seed, earlier
        )
        surprise = surprise_today(trained or policy, plant)
    cautions = assumed + schedule.warnings + surprising(plant, surprise)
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
    previous: PreviousPlan | None,
) -> PlantSchedule:
    site, planner = site_of(plant), prepared_planner(plant)
    policy, plan = steady_plan(policy, plant, previous, passes)
    jobs, windows = list_jobs(planner, plant, plan, p_thresh)
    jobs, orders = with_reasons(plant, plan, jobs), list_orders(plant, plan)
    tasks = list_tasks(plant, jobs, 1.0 if episodes else None, previous)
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
    jobs = sorted(jobs + tasks, key=lambda job: job.day)
    return PlantSchedule(
        plant=plant,
        policy_name=name,
        p_thresh=p_thresh,
        jobs=tuple(jobs),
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
        previous=previous,
        changes=find_changes(previous, plant, plan, jobs, name) if previous else (),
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
    warn(caution)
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
