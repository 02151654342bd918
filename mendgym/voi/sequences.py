"""The surrogate's training data: sequences of daily plans (ppdm §2.7)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mendgym.agents import Agent
from mendgym.agents.training.curriculum import Curriculum
from mendgym.agents.training.settings import training_settings
from mendgym.beliefs.fleet import unmeasured
from mendgym.envs import Scenario
from mendgym.envs.simulator import Simulator
from mendgym.parallel import map_jobs
from mendgym.solvers.policy import TRAINING_SEEDS
from mendgym.threads import one_thread
from mendgym.voi.survey import survey

LENGTH = 50

_FEWEST_JOBS, _PARTS_A_JOB, _LARGEST_FLEET = 4, 400, 100


class Sequences(NamedTuple):
    """S sequences of `LENGTH` days. Each day holds the plan that measuring then would give."""

    plans: np.ndarray  # (S, LENGTH, PLAN_FEATURES); zeros once the episode has ended
    days: np.ndarray  # (S, LENGTH, days ahead, DAY_FEATURES)
    savings: np.ndarray  # (S, LENGTH, days ahead): what the next measurement saves, by its day
    measured: np.ndarray  # (S, LENGTH): whether the episode itself was measured


class Job(NamedTuple):
    """Sequences on one scenario."""

    agent: Agent
    scenario: Scenario
    episodes: int
    first_day: int
    days_ahead: int
    seed: int


def generate(
    agent: Agent,
    plans: int,
    days_ahead: int,
    seed: int,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_job: Callable[[int], None] | None = None,
) -> Sequences:
    """About `plans` daily plans, on the scenarios that the agent was trained on."""
    jobs = _jobs(agent, plans, days_ahead, seed)
    finished = {}
    for index, result in map_jobs(run_job, jobs, workers=workers, scheduler=scheduler):
        finished[index] = result
        if on_job:
            on_job(_length(jobs[index].scenario) * jobs[index].episodes)
    return joined([finished[index] for index in range(len(jobs))])


def joined(parts: Sequence[Sequences]) -> Sequences:
    """The sequences of all parts."""
    return Sequences(*map(np.concatenate, zip(*parts, strict=True)))


def _length(scenario: Scenario) -> int:
    return min(LENGTH, scenario.horizon)


def _jobs(agent: Agent, plans: int, days_ahead: int, seed: int) -> list[Job]:
    sizes = [min(size, _LARGEST_FLEET) for size in agent.training.get("sizes", ())]
    settings = training_settings(sizes=sizes, vary=agent.training.get("vary", 0))
    curriculum, generator = Curriculum(agent.scenario, settings), np.random.default_rng(seed)
    jobs: list[Job] = []
    left = plans
    while left > 0:
        scenarios, is_varied = curriculum.scenarios(len(jobs), generator)
        scenario, length = scenarios[0], _length(scenarios[0])
        # Many small jobs on varied scenarios show more of them.
        most = max(2, _PARTS_A_JOB // (1 + 3 * is_varied) // max(4, scenario.n_components))
        count = min(most, math.ceil(min(left, plans / _FEWEST_JOBS) / length))
        first_day = round((scenario.horizon - length) * np.clip(generator.uniform(-1, 2), 0, 1))
        own_seed = TRAINING_SEEDS + int(generator.integers(2**55))
        jobs.append(Job(agent, scenario, count, first_day, days_ahead, own_seed))
        left -= count * length
    return jobs


def run_job(job: Job) -> Sequences:
    """Live through episodes that are measured now and then, and branch off on every day."""
    agent, scenario, generator = job.agent, job.scenario, np.random.default_rng(job.seed)
    simulator = Simulator(scenario, job.episodes)
    simulator.seed(job.seed)
    observations, masks = simulator.reset()
    agent.reset(scenario, job.episodes)
    chance = generator.uniform(0.08, 0.5, job.episodes)
    chance **= generator.choice([0, 1, 1, 1], job.episodes)
    recorded = []
    with one_thread():
        for today in range(job.first_day + _length(scenario)):
            measured = (generator.random(job.episodes) < chance) | (today == 0)
            if today >= job.first_day:
                informed = agent.copy()
                decision = informed.deliberate(observations, masks)
                plans, days, saved = survey(
                    informed, simulator, decision, job.days_ahead, generator
                )
                plans *= (simulator.episodes["done"] == 0)[:, None]
                recorded.append((plans, days.astype(np.float16), saved, measured))
            seen = unmeasured(observations, scenario.n_components, ~measured)
            observations, masks = simulator.step(agent.act(seen, masks))[:2]
    padding = LENGTH - len(recorded)
    stacked = (np.stack(column, axis=1) for column in zip(*recorded, strict=True))
    return Sequences(
        *(np.pad(a, [(0, 0), (0, padding)] + [(0, 0)] * (a.ndim - 2)) for a in stacked)
    )
