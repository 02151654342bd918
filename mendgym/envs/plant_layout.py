"""The columns of a plant's observation, and the shape of its actions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mendgym.envs.layout import Layout, TableLayout
from mendgym.errors import InputError
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.site import MOST_ORDERED, Site

_CHANGING = (
    *("estimate", "fresh", "unread", "age", "failed", "outage"),
    *("repairs_left", "last_action", "spare", "backup"),
)
_PRICES = ("repair_cost", "replacement_cost", "failure_cost", "downtime_cost", "inspection_cost")
_FIXED = (
    *("spread", "life", "monitored", "inspected", "shape", *_PRICES),
    *("repair_hours", "replacement_hours", "outage_days", "trade", "group", "part"),
)
COMPONENT = Layout.of(*_CHANGING, *_FIXED)
IN_LIVES = ("estimate", "unread", "age", "spread")
HIGHEST = 1000.0  # of the columns that count in lives
COUNTS = ("stock", "on_order", "ordered")

VISIBLE_SLOTS = 6
_COMING = ("slot_days", "slot_places", "slot_hours", "slot_budget", "slot_cost", "slot_trade")
_FEWEST_ROOMS, _SHIFT_HOURS = 4, 8.0


class PlantLayout(TableLayout):
    """A row is a `COMPONENT`. An action is a job for each asset, and then each part's quantity."""

    def __init__(self, n_assets: int, most_ordered: Sequence[int], rooms: int = 0) -> None:
        self.most_ordered, self.rooms = tuple(most_ordered), max(_FEWEST_ROOMS, rooms)
        widths: dict[str, Any] = {"days_left": (), "slot_open": self.rooms}
        widths |= dict.fromkeys(_COMING, VISIBLE_SLOTS) | dict.fromkeys(COUNTS, len(most_ordered))
        heads = np.array([len(JOB_NAMES)] * n_assets + [1 + n for n in most_ordered])
        super().__init__(n_assets, COMPONENT, Layout(**widths), heads)
        self.starts = Layout(components=n_assets * COMPONENT.size, **widths).starts

    @classmethod
    def of(cls, sites: Sequence[Site]) -> "PlantLayout":
        """The smallest layout that holds each of these plants."""
        if len({(len(site.assets), len(site.spares)) for site in sites}) > 1:
            raise InputError("the plants of one batch need the same numbers of assets and of parts")
        most = np.max([site.spares["most_ordered"] for site in sites], axis=0)
        rooms = max(np.diff(site.steps["first_slot"]).max() for site in sites)
        return cls(len(sites[0].assets), most.tolist(), int(rooms))

    @cached_property
    def highest(self) -> np.ndarray:
        """The highest value that each entry may have. An order may exceed its choices."""
        return np.where(np.arange(len(self.heads)) < self.n_assets, self.heads - 1, MOST_ORDERED)

    @property
    def idle_masks(self) -> np.ndarray:
        """The flat masks of a step without slots: only hold, and any order."""
        masks = np.ones(self.heads.sum(), np.int8)
        self.job_masks(masks)[:, 1:] = 0
        return masks

    def job_masks(self, masks: np.ndarray) -> np.ndarray:
        """The assets' share of flat masks, (..., N, 4)."""
        jobs = masks[..., : self.n_assets * len(JOB_NAMES)]
        return jobs.reshape(*masks.shape[:-1], self.n_assets, len(JOB_NAMES))


def first_rows(site: Site) -> np.ndarray:
    """A `COMPONENT` record for each asset, with the columns that never change."""
    assets, rules = site.assets, site.rules[0]
    columns = {
        "spread": np.minimum(assets["rul_std"] / assets["life"], HIGHEST),
        "life": _against(assets["life"], rules["horizon"]),
        "monitored": assets["monitored"],
        "inspected": assets["inspectable"],
        "shape": _against(assets["weibull_shape"], 1),
        **{name: _against(assets[name], rules["money_unit"]) for name in _PRICES},
        **{name: _against(assets[name], _SHIFT_HOURS) for name in _FIXED if "hours" in name},
        "outage_days": _against(assets["outage_days"], 1),
        **{name: _against(assets[name] + 1, 1) for name in ("trade", "group", "part")},
    }
    rows = np.zeros(len(assets), COMPONENT.dtype)
    for name in _FIXED:
        rows[name] = columns[name]
    return rows


def links_in(rows: np.ndarray) -> np.ndarray:
    """Each asset's group and part (2, N), as its observed row shows them: from 1, or 0 for none."""
    shown = np.array([rows[:, COMPONENT[name]] for name in ("group", "part")])
    return np.rint(shown / (1 - shown)).astype(int)


def coming_slots(site: Site) -> np.ndarray:
    """For each step, the columns of the next planned slots. With none left, the wait reads 1."""
    rules, slots = site.rules[0], site.slots[np.argsort(site.slots["day"], kind="stable")]
    slots = slots[slots["on_call"] == 0]
    ahead = np.searchsorted(slots["step"], range(len(site.steps)))[:, None] + range(VISIBLE_SLOTS)
    seen = np.concatenate([slots, np.zeros(VISIBLE_SLOTS, slots.dtype)])[ahead]
    wait = (seen["day"] - site.steps["day"][:, None]) / rules["horizon"]
    columns = {
        "slot_days": np.where(ahead < len(slots), wait, 1),
        "slot_places": _against(seen["places"], len(site.assets) / 4),
        "slot_hours": _against(seen["hours"], _SHIFT_HOURS),
        "slot_budget": _against(seen["budget"], rules["money_unit"]),
        "slot_cost": _against(seen["cost"], rules["money_unit"]),
        "slot_trade": _against(seen["trade"] + 1, 1) * (ahead < len(slots)),
    }
    return np.hstack([columns[name] for name in _COMING]).astype(np.float32)


def _against(values: np.ndarray, half: float) -> np.ndarray:
    """From 0 to 1: `half` reads one half, and no limit reads 1."""
    return 1 - half / (values + half)
