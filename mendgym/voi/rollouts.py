"""Paired rollouts: copies of an episode that differ in one step's inspections, and in no chance."""

import math
from typing import Any, NamedTuple

import numpy as np

from mendgym.agents.components.agent import ComponentAgent
from mendgym.envs.catalogue import view_of
from mendgym.problem.costs import HOLD, INSPECT
from mendgym.problem.site import site_of
from mendgym.solvers.policy import TRAINING_SEEDS
from mendgym.threads import one_thread
from mendgym.voi.overlay import LEAST_TRACE, TRACE, Assets, Moment, Overlay, assets_of

COPIES = 4
_FORKS = 30  # steps of an episode, at most, from which copies start
# A run's work is `plans` times so many steps of one asset, and a fork counts as some at least.
_ASSET_STEPS_A_PLAN, _LEAST_WORK = 1_500, 400
_PARTS_A_JOB = 1_500
# The episodes themselves skip up to this share of the agent's rounds, and add some of their own,
# so that the surrogate meets the states that its own mistakes lead to.
_MOST_SKIPPED, _ADDED = 0.7, 0.03


class Pairs(NamedTuple):
    """B episodes with up to T decisions, and at some of those the copies."""

    features: np.ndarray  # (T, B, N, F), half precision
    inspected: np.ndarray  # (T, B, COPIES, N); none where no copies were made
    costs: np.ndarray  # (T, B, COPIES, accounts), less their mean over the copies
    assets: Assets


class Job(NamedTuple):
    """Episodes of one problem."""

    agent: ComponentAgent
    problem: Any
    episodes: int
    seed: int


def jobs_for(agent: ComponentAgent, problems: list[Any], plans: int, seed: int) -> list[Job]:
    """Equal work for each problem, in proportion to `plans`."""
    generator, jobs = np.random.default_rng(seed), []
    for problem in problems:
        n, steps = len(assets_of(problem).prices), len(view_of(problem).days()) - 1
        ahead = steps / 2
        if problem.family == "plant":
            gap = steps / max(1, len(_decision_steps(problem, steps)))
            ahead = min(ahead, gap * math.log(LEAST_TRACE, TRACE))
        each = min(steps, _FORKS) * max(n * COPIES * ahead, _LEAST_WORK)
        episodes = max(6, round(plans * _ASSET_STEPS_A_PLAN / len(problems) / each))
        for own in np.array_split(np.arange(episodes), 1 + episodes // max(6, _PARTS_A_JOB // n)):
            own_seed = TRAINING_SEEDS + int(generator.integers(2**55))
            jobs.append(Job(agent, problem, len(own), own_seed))
    return jobs


@one_thread()
def run_job(job: Job) -> Pairs:
    """Play the episodes. After its first step, the agent alone plays each copy on."""
    problem, generator, assets = (
        job.problem,
        np.random.default_rng(job.seed),
        assets_of(job.problem),
    )
    steps = ahead = len(view_of(problem).days()) - 1
    if view_of(problem).truncates:  # there is no end, so each copy must last as long
        problem, ahead = problem.replace(horizon=min(1000, steps + steps // 2)), steps // 2 + 1
    world, policy = view_of(problem, job.episodes).simulator, Overlay(job.agent)
    world.seed(job.seed)
    observations, masks = world.reset()
    policy.reset(problem, job.episodes)
    skips, recorded = generator.uniform(0, _MOST_SKIPPED, job.episodes), []
    forks = set(generator.permutation(_decision_steps(problem, steps))[:_FORKS].tolist())
    made = np.zeros(job.episodes, int)
    to_accounts = np.equal.outer(assets.accounts, np.unique(assets.accounts)).astype(np.float32)
    for step in range(steps):
        before = policy.fork(np.arange(job.episodes)) if step in forks else None
        moment = policy.consult(observations, masks)
        rows, chosen = moment.reading.rows, np.zeros_like(moment.is_free)
        if len(rows):
            tried = _designs(moment, generator)
            done, costs = np.zeros_like(tried), np.zeros((*tried.shape[:2], to_accounts.shape[1]))
            if before and tried.any():
                copies = rows.repeat(COPIES)
                twin = before.fork(copies)
                asked = tried.reshape(len(copies), -1)
                actions = twin.actions(twin.consult(observations[copies], masks[copies]), asked)
                done[:] = (actions[:, : asked.shape[1]] == twin.inspect).reshape(done.shape)
                paid = twin.cost_to_go(world.copy(copies), actions, ahead) @ to_accounts
                costs = (paid := paid.reshape(costs.shape)) - paid.mean(axis=1, keepdims=True)
            recorded.append((made[rows], rows, moment.features(), done, costs))
            made[rows] += 1
            draws = generator.random((len(rows), 1))
            chosen = policy.inspections(moment) & (draws > skips[rows, None])
            chosen |= tried[:, 1] & (draws < _ADDED)
        observations, masks = world.step(policy.actions(moment, chosen))[:2]
    turns, episodes, *columns = map(np.concatenate, zip(*recorded, strict=True))
    tables = []
    for column, kind in zip(columns, (np.float16, bool, np.float32), strict=True):
        tables.append(np.zeros((made.max(), job.episodes, *column.shape[1:]), kind))
        tables[-1][turns, episodes] = column
    return Pairs(tables[0], tables[1], tables[2], assets)


def _decision_steps(problem: Any, steps: int) -> Any:
    return np.unique(site_of(problem).slots["step"]) if problem.family == "plant" else range(steps)


def _designs(moment: Moment, generator: np.random.Generator) -> np.ndarray:
    """Inspections (M, COPIES, N): none, and then sets that lean to the agent's own taste."""
    chances = moment.chances[:, None, 1 : 1 + moment.hidden.shape[1]]
    taste = chances[..., INSPECT] / (chances[..., INSPECT] + chances[..., HOLD] + 1e-30)
    chance = 0.65 * taste + generator.uniform(0.05, 0.35, (len(taste), COPIES, 1))
    chance[:, 0] = 0
    return (generator.random(chance.shape) < chance) & moment.is_free[:, None]
