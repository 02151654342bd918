"""Simulated futures, in which the plan is made again at each step."""

from typing import Any, NamedTuple

import numpy as np

from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.envs.simulator import Day
from mendgym.problem.costs import REPAIR, REPLACE
from mendgym.problem.plant import Plant
from mendgym.solvers.policy import Totals, in_batches, live_through


class Windows(NamedTuple):
    """J jobs, each with the first and the last step of its window."""

    asset: np.ndarray
    action: np.ndarray
    first: np.ndarray
    last: np.ndarray


NO_WINDOWS = Windows(*np.zeros((4, 0), int))


class Futures(NamedTuple):
    """Each future's totals, and shares of the futures."""

    totals: Totals
    chance: np.ndarray  # (J,) with such a job in the window
    fails: np.ndarray  # (N,) in which the asset fails
    fails_first: np.ndarray  # (N,) in which it does so before any repair or replacement


def simulate(policy: Any, plant: Plant, windows: Windows, episodes: int, seed: int) -> Futures:
    """Play the policy on the episodes `seed`, `seed + 1`, ..."""
    sums = [np.zeros(len(windows.asset)), *np.zeros((2, len(plant.assets)))]

    def play_batch(simulator: PlantSimulator) -> Totals:
        happened = np.zeros((len(simulator.parts), len(windows.asset)), bool)
        served, failed, failed_first = np.zeros((3, *simulator.parts.shape), bool)

        def watch(step: int, day: Day) -> None:
            jobs, fails = day.executed[:, : len(plant.assets)], simulator.parts["fails"] > 0
            if jobs.any():
                now = np.flatnonzero((windows.first <= step) & (step <= windows.last))
                happened[:, now] |= jobs[:, windows.asset[now]] == windows.action[now]
                served[:] |= (jobs == REPAIR) | (jobs == REPLACE)
            failed[:] |= fails
            failed_first[:] |= fails & ~served

        live_through(policy, plant, simulator, watch)
        for total, flags in zip(sums, (happened, failed, failed_first), strict=True):
            total += flags.sum(axis=0)
        return simulator.totals()

    totals = in_batches(play_batch, plant, episodes, seed)
    return Futures(totals, *(total / episodes for total in sums))
