"""What has been seen of a plant's assets since the last decision, as inputs of the network.

It uses the observations, and no law. An asset's times are in the mean life of its type, so that
one type's assets speak of a bias or a pace alike. The layouts are a saved format.
"""

import copy
from typing import Any, Self

import numpy as np

from mendgym.agents.components.reader import OUTCOME, fill
from mendgym.beliefs.fleet import Rows
from mendgym.envs.layout import Layout
from mendgym.problem.costs import INSPECT, REPAIR, REPLACE

OWN = Layout.of("estimate", "nearness", "at_zero", "failed", "fresh")
GIVEN = Layout.of(
    *("repaired", "replaced", "inspected", "previous", "previous_nearness", "first_repair"),
    *("later_repair", "span", "span_in_spreads", "since_job", "spread", "life", "age_only"),
)
NEWS = Layout.of("change", "pace", "fall", "trend", "renewal", "recovery", "broke", "last_estimate")

_LEAST_SPREAD = 0.02  # of a life, since a stated spread may be 0
_NEW_PART_SPREAD = 0.15


class Logbook:
    """`note` takes in a step's rows, and `turn_page` tells what is new since it was last called."""

    def __init__(self, assets: np.ndarray, n_episodes: int) -> None:
        types, self.assets = assets["type_number"], assets
        self.unit = (np.bincount(types, assets["life"])[types] / np.bincount(types)[types]).astype(
            "f4"
        )
        self.life = (assets["life"] / self.unit).astype("f4")
        self.spread = np.maximum(assets["rul_std"] / self.unit, _LEAST_SPREAD).astype("f4")
        self.has_begun = False
        self.age_only = assets["monitored"] + assets["inspectable"] == 0
        # `last` is the latest estimate of a part that worked, and `trail` the sum of the page's
        # `readings`, each brought forward to today. `previous` and `unread` are of the last page.
        names = ["last", "previous", "elapsed", "unread", "since_job", "trail", "readings"]
        names += ["job", "failed", "was_failed", "broke"]
        self.state = {name: np.zeros((n_episodes, len(assets)), "f4") for name in names}

    def note(self, rows: np.ndarray, days: Any) -> None:
        """Take in `COMPONENT` records (B, N), so many days after the last."""
        s, passed, failed = self.state, days / self.unit, rows["failed"].copy()
        job, estimate = np.rint(rows["last_action"] * INSPECT), rows["estimate"] * self.life
        if not self.has_begun:
            self.has_begun = True
            s["previous"], s["was_failed"] = estimate.copy(), failed.copy()
            s["failed"] = failed
        is_served, is_read = (job == REPAIR) | (job == REPLACE), rows["fresh"] * (1 - failed)
        s["broke"] += failed * np.maximum(1 - s["failed"], is_served)
        s["job"], s["failed"] = np.maximum(s["job"], job), failed
        s["last"] += (estimate - s["last"]) * (1 - failed)
        s["elapsed"] += passed
        s["since_job"] = s["since_job"] * ~is_served + passed
        s["trail"] += is_read * estimate - passed * s["readings"]
        s["readings"] += is_read

    def turn_page(
        self, rows: np.ndarray, which: np.ndarray, own: np.ndarray, past: np.ndarray
    ) -> None:
        """Fill `own` and `past` for the episodes `which`, whose latest records are `rows`."""
        s = {name: values[which] for name, values in self.state.items()}
        previous, elapsed, works, spread = s["previous"], s["elapsed"], 1 - s["failed"], self.spread
        estimate, repaired, replaced = s["last"] * works, s["job"] == REPAIR, s["job"] == REPLACE
        is_fresh = (s["readings"] > 0) & (works > 0)
        is_news = is_fresh & (elapsed > 0)
        is_read = is_news & (estimate > 0)  # an estimate below 0 shows as 0
        is_served, at_zero = repaired | replaced, (estimate <= 0) * works
        span = np.maximum(elapsed + s["unread"] * ~is_served, 0.5 / self.unit)
        excess = estimate + elapsed - previous  # over a fall of one day per day
        change = excess * (is_news & ~is_served) / spread
        renewal = (estimate + elapsed - self.life) * (is_news & replaced) / _NEW_PART_SPREAD
        lost = (self.life - previous) * repaired
        recovery = (excess - lost / 2) * (is_news & repaired) / _NEW_PART_SPREAD
        is_first = (1 - rows["repairs_left"]) * self.assets["max_repairs"] < 1.5
        fill(
            own,
            OWN,
            estimate=_level(estimate),
            nearness=_nearness(estimate),
            at_zero=at_zero,
            failed=2 * s["failed"],
            fresh=is_fresh,
        )
        fill(
            past[..., : GIVEN.size],
            GIVEN,
            repaired=repaired,
            replaced=replaced,
            inspected=s["job"] == INSPECT,
            previous=_level(previous),
            previous_nearness=_nearness(previous),
            first_repair=lost * is_first,
            later_repair=lost * ~is_first,
            span=np.log(16 * span),
            span_in_spreads=np.minimum(span / spread, 8) / 2,
            since_job=np.minimum(2 * s["since_job"], 5) - 1,
            spread=np.log(10 * spread),
            life=3 * np.log(self.life),
            age_only=self.age_only,
        )
        fill(
            past[..., GIVEN.size : -OUTCOME.size],
            NEWS,
            change=np.clip(change, -5, 5),
            pace=np.clip(change * spread / span, -8, 8) / 2,
            fall=np.clip(-change - 1.5, 0, 3),
            trend=np.clip((s["trail"] / np.maximum(s["readings"], 1) - estimate) / spread, -3, 3)
            * is_fresh,
            renewal=np.clip(renewal, -5, 5),
            recovery=np.clip(recovery, -5, 5),
            broke=2 * s["broke"],
            last_estimate=np.minimum(s["last"], 1) * 8 * s["broke"],
        )
        reading = change + renewal + recovery
        moved = (estimate - previous) / np.where(is_served, _NEW_PART_SPREAD, spread)
        could_break = (elapsed > 0) & ((s["was_failed"] == 0) | replaced)
        events = could_break * np.sign(s["broke"] - 0.5), is_news * (2 * at_zero - 1)
        fill(
            past[..., -OUTCOME.size :],
            OUTCOME,
            reading=np.clip(reading, -30, 30),
            unmoved=reading - moved,
            is_read=is_read,
            events=np.stack(events, axis=-1),
        )
        turned = {
            "previous": estimate,
            "was_failed": s["failed"],
            "unread": rows["unread"] * self.life,
        }
        for name in ("elapsed", "trail", "readings", "job", "broke", *turned):
            self.state[name][which] = turned.get(name, 0)

    def copy(self, rows: Rows) -> Self:
        """A logbook for these episodes that goes its own way from here."""
        twin = copy.copy(self)
        twin.state = {name: values[rows].copy() for name, values in self.state.items()}
        return twin


def _level(estimate: np.ndarray) -> np.ndarray:
    return 3 * np.minimum(estimate, 2) - 1.5


def _nearness(estimate: np.ndarray) -> np.ndarray:
    return 3 * np.exp(-5 * estimate)
