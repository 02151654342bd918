"""What the rest of the plant does on average, as the planner learns it from its own decisions."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mendgym.beliefs.plant import PlantBelief
from mendgym.problem.costs import HOLD, outage_days
from mendgym.problem.site import Site, linked

_MOST_REFUSED = 0.5


@dataclass(frozen=True)
class Climate:
    """What the rest of the plant does on average, as simulation shows it."""

    visited: np.ndarray
    """(patterns,) the chance that such a slot is used."""
    visit_share: np.ndarray
    """(patterns,) one job's usual share of such a slot's cost."""
    accompanied: np.ndarray
    """(N,) the chance that another member of the asset's group is served at a stage."""
    needed: np.ndarray
    """(N,) the chance that its group cannot spare it."""
    refused: np.ndarray
    """(N,) the chance that a job that it wants finds no room."""
    spare_wait: np.ndarray
    """(N,) the days that it waits for a spare after a failure."""
    stopped: np.ndarray
    """(N,) the chance that a stage has an outage for the sake of another of the asset's modes."""


def first_climate(site: Site) -> Climate:
    """A guess, from each asset having one job in its life."""
    assets, group = site.assets, linked(site.groups, site.assets["group"])
    rate = assets["usual_gap"] / assets["life"]
    visited = np.full(site.slots["pattern"].max(initial=0) + 1, 1 - np.exp(-rate.sum() / 2))
    in_group = np.bincount(assets["group"] + 1, rate)[assets["group"] + 1] - rate
    needed, share = 1.0 * (group.needed == group["size"]), 0 * visited + 1 / (1.3 + rate.sum())
    stopped = 1 - np.exp(-_of_other_modes(assets, rate * (assets["outage_days"] > 0)))
    return Climate(visited, share, 1 - np.exp(-in_group / 2), needed, 0 * rate, 0 * rate, stopped)


def _of_other_modes(assets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of these values (N, ...), the sum of those of the asset's other modes."""
    sums = np.zeros(values.shape)
    np.add.at(sums, assets["first_mode"], values)
    return sums[assets["first_mode"]] - values


class Tally:
    """Sums over decisions at steps with slots, for each pattern of slots and each asset."""

    def __init__(self, before: Climate) -> None:
        self._before, self._decisions = before, 0
        self._offered, self._used, self._shares = np.zeros((3, len(before.visited)))
        self._sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(before.needed)))

    def add(
        self, belief: PlantBelief, appraisals: np.ndarray, choices: np.ndarray, needed: np.ndarray
    ) -> None:
        """Count a batch of decisions. The arrays are (B, N)."""
        site, served = belief.site, belief.components["action"] != HOLD
        slots = site.slots[slice(*site.steps["first_slot"][belief.step : belief.step + 2])]
        visits = np.where(served, slots["visit"][belief.components["slot"] * served], -1)
        for k, slot in enumerate(slots):
            jobs, pattern = (
                (visits == slot["visit"]).sum(axis=1)[belief.open[:, k]],
                slot["pattern"],
            )
            self._offered[pattern] += len(jobs)
            self._used[pattern] += np.count_nonzero(jobs)
            self._shares[pattern] += (1 / jobs[jobs > 0]).sum()
        group = site.assets["group"]
        in_group = np.zeros((len(site.groups) + 1, len(served)))
        np.add.at(in_group, group, served.T)
        counted = {
            "accompanied": (served < in_group[group].T) & (group >= 0),
            "needed": needed,
            "wanted": choices["wanted"],
            "refused": choices["denied"] * ~served,
            "hazard": appraisals["hazard"],
            "waits": appraisals["hazard"] * appraisals["spare_wait"],
        }
        if site.rules[0]["has_modes"]:  # a job that only joins an outage brings none about
            jobs = belief.components["action"]
            gains = appraisals["saves"] + choices["loss"][..., None] * appraisals["days"]
            leads = np.take_along_axis(gains, jobs[..., None], -1)[..., 0] > 0
            leads &= outage_days(site.assets.view(np.recarray), jobs) > 0
            counted["stopped"] = _of_other_modes(site.assets, leads.T).T > 0
        self._decisions += len(served)
        for name, values in counted.items():
            self._sums[name] += values.sum(axis=0)

    def climate(self, family: np.ndarray) -> Climate:
        """What the sums say. A pattern gets one more slot as before, and one lone job's visit."""
        sums, before, decisions = self._sums, self._before, max(1, self._decisions)
        wanted, refused = (np.bincount(family, sums[own])[family] for own in ("wanted", "refused"))
        return Climate(
            (self._used + before.visited) / (self._offered + 1),
            (self._shares + 1) / (self._used + 1),
            sums["accompanied"] / decisions,
            sums["needed"] / decisions,
            np.minimum(_MOST_REFUSED, refused / (wanted + 1e-9)),
            sums["waits"] / (sums["hazard"] + 1e-9),
            sums["stopped"] / decisions,
        )
