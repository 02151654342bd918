"""Which assets the plan cannot keep from failing, and why.

A cause is stated only if its remedy helps: the policy plans again on a plant that has the remedy,
once for all assets. The asset's risk before its first job must then be clearly lower, or if it is
down, it must be replaced sooner.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mendgym.laws.cohorts import Beliefs
from mendgym.planning.plant import remedies
from mendgym.planning.plant.expected import Standing, first_services, rooms_left
from mendgym.planning.plant.futures import NO_WINDOWS, Futures, simulate
from mendgym.planning.plant.schedule import Unsaved
from mendgym.planning.shortfalls import RISK
from mendgym.problem import places
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.solvers.plant.steady import for_variant

LIKELY = 0.3
"""An asset that could be served in time is listed only if it fails first with this chance."""
LEFT = 0.8
"""A remedy helps if it leaves at most this share of the risk."""

_MOST_NEW_SLOTS, _MOST_EPISODES = 8, 100  # each adds work to the trial of its remedy


def find_unsaved(
    policy: Any, plant: Plant, plan: Standing, futures: Futures | None, seed: int
) -> tuple[Unsaved, ...]:
    """Those that are down first. `futures` are the policy's from this `seed`, if there are any."""
    trials, horizon = _Trials(policy, plant, plan), plant.horizon
    risk, causes = trials.risk(trials.planned), trials.causes()
    # On today's data a late job looks risky, though readings may well bring it forward in time.
    is_likely = np.minimum(risk, futures.fails_first if futures else 1) >= LIKELY
    causes[(causes == "") & (is_likely | trials.is_down)] = "not_worth_it"
    causes[trials.is_down & (trials.planned == 0)] = "no_slot"  # nothing could be sooner
    if futures and trials.site.slots["cancel_chance"].any():
        is_asked = (causes == "") & (futures.fails_first >= LIKELY)
        if is_asked.any():
            certain, episodes = remedies.without_cancellations(plant), len(futures.totals["cost"])
            played = for_variant(policy, certain), certain, NO_WINDOWS
            left = simulate(*played, min(episodes, _MOST_EPISODES), seed).fails_first
            # Half, since few futures tell less than a plan does.
            is_helped = is_asked & (left <= futures.fails_first / 2)
            causes[is_helped], risk[is_helped] = "cancelled", futures.fails_first[is_helped]
    found = (
        Unsaved(asset.label, chance, asset.failed, day if day < horizon else None, cause)
        for asset, chance, day, cause in zip(
            plant.assets, risk.tolist(), trials.planned.tolist(), causes, strict=True
        )
        if cause
    )
    return tuple(sorted(found, key=lambda own: (not own.is_down, -own.risk)))


class _Trials:
    """Tries the remedies on a plant. Its assets get their first job on the `planned` days."""

    def __init__(self, policy: Any, plant: Plant, plan: Standing) -> None:
        self.policy, self.plant, self.plan = policy, plant, plan
        self.site = site = site_of(plant)
        is_served = (plan.jobs == REPAIR) | (plan.jobs == REPLACE)
        # Where a failure will give a sign first, the next reading is what stands in its way.
        is_watched = site.assets["unforeseen"] > 0
        is_served |= is_watched & (plan.jobs != HOLD)
        days = np.where(is_served, site.slots["day"][plan.slots * is_served], plant.horizon)
        self.planned = days.min(axis=0, initial=plant.horizon)
        is_watched &= site.assets["monitored"] > 0
        self.planned[is_watched] = site.slots["day"].min(initial=plant.horizon)
        self.beliefs, self.is_down = Beliefs(site.assets, site.laws, 1), site.assets["failed"] > 0

    def risk(self, days: np.ndarray) -> np.ndarray:
        """Each asset's chance of failing before its day, on what is known today."""
        risk = self.beliefs.outlook(0, np.arange(len(self.is_down)), HOLD, days)["risk"]
        return np.where(self.is_down, 1.0, risk)

    def is_better(self, days: np.ndarray) -> np.ndarray:
        """Whether each asset would be clearly better off with its first job on these days."""
        is_safer = self.risk(days) <= LEFT * self.risk(self.planned)
        return (days < self.planned) & (self.is_down | is_safer)

    def causes(self) -> np.ndarray:
        """For each asset at risk, the cause whose remedy helps it. For the others, ""."""
        site, assets = self.site, self.site.assets
        first_slot, first_spare, first_chance = _first_days(site)
        is_open = (self.risk(self.planned) >= LIKELY) | (self.risk(first_chance) > RISK)
        is_open &= self.is_better(0 * self.planned)
        # With a new slot any remedy may help, but on its own it needs an earlier slot to exist.
        has_slot, has_part = self.is_better(first_slot), assets["part"] != NONE
        new_slots = functools.partial(
            remedies.with_slots, days=self._safe_days(is_open, first_spare)
        )
        ways: dict[str, tuple[Callable[[Plant], Plant], np.ndarray]] = {
            "held": (remedies.without_pins, has_slot & bool(self.plant.pins)),
            "no_spare": (remedies.with_spares, has_slot & has_part),
            "no_room": (remedies.with_room, has_slot),
            "no_slot": (new_slots, is_open),
        }
        best = functools.reduce(lambda plant, way: way[0](plant), ways.values(), self.plant)
        together = functools.cache(functools.partial(self._replanned, best, is_open))
        causes = np.full(len(assets), "", object)
        if (is_open & has_slot).any():  # where earlier work does not pay, one trial spares four
            is_open = self.is_better(together())
        for cause, (remedy, may_help) in ways.items():
            days = self._replanned(remedy(self.plant), is_open & may_help)
            is_helped = self.is_better(days)
            is_open = is_open & ~is_helped
            if cause in ("no_room", "no_slot"):
                is_helped &= self._lacks_room(days)
            causes[is_helped] = cause
        if is_open.any():
            causes[is_open & self.is_better(together())] = "several"
        return causes

    def _replanned(self, variant: Plant, is_asked: np.ndarray) -> np.ndarray:
        """The days of the first jobs in the variant, for these assets. The others keep theirs."""
        if not is_asked.any() or variant == self.plant:
            return self.planned
        days = first_services(for_variant(self.policy, variant), variant, self.planned * is_asked)
        return np.where(is_asked, days, self.planned)

    def _lacks_room(self, days: np.ndarray) -> np.ndarray:
        """Whether the plan's next free room after these days comes clearly too late.

        If it does not, the remedy has only tipped a close call, such as by sharing a visit.
        """
        following, rooms = self.planned.copy(), rooms_left(self.site, self.plan)
        for i in np.flatnonzero(days < following):
            asset = self.site.assets.view(np.recarray)[i]
            fits = places.fits(asset, asset.failed, REPLACE, rooms, rooms)
            following[i] = rooms["day"][fits & (rooms["day"] >= days[i])].min(initial=following[i])
        is_worse = self.risk(following) - self.risk(days) >= (1 - LEFT) * self.risk(self.planned)
        return is_worse | (following == self.planned)

    def _safe_days(self, is_asked: np.ndarray, first_spare: np.ndarray) -> list[int]:
        """A few days on which a slot would suit these assets: in time, and if so with a spare."""
        days = np.linspace(0, self.planned, 50, endpoint=False, dtype=int)
        is_safe = self.risk(days) <= np.minimum(RISK, self.risk(self.planned) / 2)
        safe = np.where(is_safe, days, 0).max(axis=0)
        wanted = np.append(safe[is_asked], first_spare[is_asked & self.is_better(first_spare)])
        wanted = np.unique(wanted)
        return wanted[:: 1 + len(wanted) // (_MOST_NEW_SLOTS + 1)].tolist()


def _first_days(site: Site) -> np.ndarray:
    """(3, N): the first day with a slot for the asset; with a spare; and with both and no hold."""
    slots, horizon, days = site.slots, int(site.rules[0]["horizon"]), site.steps["day"]
    firsts, pattern = np.unique(slots["pattern"], return_index=True, return_inverse=True)[1:]
    found, fitting = [], places.fitting(site.assets, slots[firsts], site.assets["failed"])
    for asset, fits in zip(site.assets, fitting, strict=True):
        may_repair = not asset["failed"] and asset["repairs"] < asset["max_repairs"]
        repairs, replacements, spare = fits[pattern, REPAIR] & may_repair, fits[pattern, REPLACE], 0
        if asset["part"] != NONE:
            supply = site.supply[asset["part"]]
            spare = np.flatnonzero(supply["arriving"]).min(initial=supply["arrival"][0])
        pins = site.pins[asset["first_pin"] : asset["first_pin"] + asset["pins"]]
        is_free = ~np.isin(slots["step"], pins["step"][pins["action"] == HOLD])
        ways = repairs | replacements, (repairs | replacements & (slots["step"] >= spare)) & is_free
        slot, chance = (slots["day"][way].min(initial=horizon) for way in ways)
        found.append((slot, days[spare], chance))
    return np.array(found).T
