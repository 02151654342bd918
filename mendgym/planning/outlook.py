"""What a plan is expected to cost, by simulating the user's fleet under it and under baselines."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mendgym.agents import Policy, make_baseline
from mendgym.data import Status
from mendgym.envs import HOLD, REPLACE, Scenario
from mendgym.envs.simulator import Simulator
from mendgym.evaluation.scoring import Totals, summarise
from mendgym.problem.workshop import fixed_calendar
from mendgym.solvers import Baseline
from mendgym.solvers.policy import in_batches, play

logger = logging.getLogger(__name__)

FIXED, REPLANNED = "fixed", "replanned"
# Not `periodic`: it goes by the time since the last service, which a status does not give.
RIVALS = ("planner", "grouping", "threshold", "corrective")
TUNING_EFFORT = 0.1
TUNING_FLEET = 100

_COMPONENT_DAYS = 1_200_000
_EPISODES = (20, 1000)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The same simulated futures, lived through in several ways.

    "fixed" does the plan's jobs, the tentative ones too, and measures nothing more. "replanned" is
    the policy deciding afresh from daily measurements, as each baseline does.
    """

    scenario: Scenario
    seed: int
    totals: Mapping[str, Totals]
    """For "fixed", "replanned" and each baseline, each episode's `cost`, `success` and counts."""
    tuned: Mapping[str, Mapping[str, float]]
    component_risk: np.ndarray
    """(N,) the share of episodes in which each component fails under the fixed plan."""

    @property
    def episodes(self) -> int:
        """The number of simulated futures."""
        return len(self.totals[FIXED]["cost"])

    def summary(self) -> dict[str, dict[str, Any]]:
        """Means with 95 % intervals. `risk` is the chance of any failure within the horizon.

        `difference` is the cost less that of "replanned", paired by episode.
        """
        summaries = {}
        for name, totals in self.totals.items():
            reference = None if name == REPLANNED else self.totals[REPLANNED]
            own = summarise(totals, self.scenario, reference)
            low, high = own["success_interval"]
            summaries[name] = {
                key: value for key, value in own.items() if not key.startswith(("return", "succ"))
            } | {"risk": 1 - own["success"], "risk_interval": [1 - high, 1 - low]}
            if name in self.tuned:
                summaries[name]["settings"] = dict(self.tuned[name])
        return summaries


def simulate(
    policy: Policy,
    planned: np.ndarray,
    scenario: Scenario,
    rivals: Iterable[str],
    episodes: int,
    seed: int,
) -> Outlook:
    """Play the actions `planned` (horizon, N), the policy and the baselines on the same seeds."""
    logger.info("Simulating %s runs for cost and risk.", f"{episodes:,}")
    fixed, risk = _follow(planned, scenario, episodes, seed)
    played, tuned = {FIXED: fixed, REPLANNED: play(policy, scenario, episodes, seed)}, {}
    for name in rivals:
        rival = quickly_tuned(name, scenario)
        played[name], tuned[name] = rival.play(scenario, episodes, seed), rival.settings
    return Outlook(scenario, seed, played, tuned, risk)


def default_episodes(scenario: Scenario) -> int:
    """1,000 for a small fleet, and fewer for a large one, whose cost varies less."""
    affordable = _COMPONENT_DAYS // (scenario.n_components * scenario.horizon)
    return int(np.clip(affordable, *_EPISODES))


def quickly_tuned(name: str, scenario: Scenario) -> Baseline:
    """A baseline tuned with little effort, and for a large fleet on a sample of it."""
    status, slots = scenario.status, scenario.slots
    if status is not None and slots is not None and len(status) > TUNING_FLEET:
        share = TUNING_FLEET / len(status)
        ranks = ((np.arange(TUNING_FLEET) + 0.5) / share).astype(int)
        rows = np.argsort(status.rul_mean)[ranks]
        columns = {key: np.asarray(column)[rows] for key, column in status.table().items()}
        columns["component"] = np.arange(TUNING_FLEET)
        scenario = scenario.replace(
            n_components=TUNING_FLEET,
            status=Status(**columns),
            slots=replace(slots, capacity=np.ceil(slots.capacity * share)),
            workday_cost=scenario.workday_cost * share,
        )
    return make_baseline(name, scenario, effort=TUNING_EFFORT)


def _follow(
    planned: np.ndarray, scenario: Scenario, episodes: int, seed: int
) -> tuple[Totals, np.ndarray]:
    """The totals of a fixed plan, and each component's share of episodes with a failure.

    A part that fails is replaced at its next job, or sooner where a slot has a place to spare.
    """
    spare = fixed_calendar(scenario) - np.count_nonzero(planned, axis=1)
    failures = np.zeros(scenario.n_components)

    def follow(simulator: Simulator) -> Totals:
        masks = simulator.reset()[1]
        ever_failed = np.zeros(simulator.parts.shape, bool)
        for jobs, places in zip(planned, spare, strict=True):
            broken = (simulator.parts["failed"] & masks[..., REPLACE]) > 0
            waiting = broken & (jobs == HOLD)
            replaced = broken & ((jobs != HOLD) | (np.cumsum(waiting, axis=1) <= places))
            masks = simulator.step(np.where(replaced, REPLACE, jobs)).masks
            ever_failed |= simulator.parts["failed"] > 0
        failures[:] += ever_failed.sum(axis=0)
        return simulator.totals()

    return in_batches(follow, scenario, episodes, seed), failures / episodes
