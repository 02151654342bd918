"""What the network reads of the planner's advice, and what the planner thinks each choice saves.

Money is in each head's `scale`. The layouts are version 1 of the network's saved format.
"""

import numpy as np

from mendgym.agents.components import plant_inputs
from mendgym.agents.components.reader import CHOICES, CLOSED, OPEN
from mendgym.envs.layout import Layout
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, job_cost, job_hours
from mendgym.problem.site import NONE
from mendgym.problem.stock import stock_cost
from mendgym.solvers.plant.planner import Advice, PlantPlanner
from mendgym.solvers.plant.prices import BUDGET, HOURS, PLACES

AS_ADVISED, NO_ORDER, FEWER, MORE = range(CHOICES)
LOWEST = -1.0  # no choice is thought to lose more than this

_SAVINGS = ("with_group", "with_visit", "urge", "group_net", "visit_net", "denied")
_CLIMATE = ("accompanied", "needed", "refused")
_HABITS = (*_CLIMATE, "wait", "room_price", "wear_noise", "persistence", "correlation", "lives")

ASSET = Layout(
    legal=3,
    advised=CHOICES,
    thought=CHOICES,
    gains=3,
    savings=len(_SAVINGS),
    habits=len(_HABITS),
    **dict.fromkeys(("rank", "loss", "unpaid", "group_works", "last_slots"), ()),
)
TODAY = Layout.of("jobs", "gain", "denied", "closing", "slots_left", "cancelled")
ORDER = Layout(
    thought=CHOICES,
    users=plant_inputs.OWN.size,
    shared=plant_inputs.SHARED.size,
    **dict.fromkeys(("orders", "quantity", "position", "batch", "wanted", "missed"), ()),
    **dict.fromkeys(("last_used", "next_used", "holding", "order_cost", "last_slots"), ()),
)


def _soft(money: np.ndarray) -> np.ndarray:
    """Fine near 0, where decisions turn, and coarse far from it."""
    return np.arcsinh(20 * np.clip(np.nan_to_num(money), -5, 5)) / 3


def _sums(values: np.ndarray, sets: np.ndarray, count: int) -> np.ndarray:
    """The sums (M, count) of values (M, N) within each set. `NONE` is the last set."""
    cells = sets % count + count * np.arange(len(values))[:, None]
    return np.bincount(cells.ravel(), values.ravel(), count * len(values)).reshape(-1, count)


class Appraiser:
    """Describes the advice of one planner on one plant."""

    def __init__(self, planner: PlantPlanner) -> None:
        site = self.site = planner.model.site
        assets, k = site.assets.view(np.recarray), len(site.spares)
        self.scales = np.array([plant_inputs.scale_of(asset) for asset in site.assets])
        self.uses = (assets.part == np.arange(k)[:, None]).astype(np.float32)
        users = np.maximum(1, self.uses.sum(axis=1))
        self.part_scales = 0.3 * (self.uses @ self.scales) / users + 1e-3
        self.gaps = np.maximum(1, (self.uses @ assets.usual_gap) / users)
        self.setups = np.append(site.groups["setup_cost"], 0.0)[assets.group]
        self.slot_steps = np.unique(site.slots["step"])
        prices = planner.model.prices.sum(axis=0) / max(1, len(site.slots))
        room = prices[PLACES] + prices[HOURS] * job_hours(assets, REPLACE)
        habits = {name: _soft(getattr(planner.climate, name) / 4) for name in _CLIMATE} | {
            "wait": _soft(planner.climate.spare_wait / assets.life),
            "room_price": _soft((room + prices[BUDGET] * job_cost(assets, REPLACE)) / self.scales),
            "wear_noise": _soft(assets.wear_noise / np.sqrt(assets.life)),
            "persistence": assets.noise_correlation,
            "correlation": 2 * assets.correlation,
            "lives": _soft(assets.spread_of_lives / 2),
        }
        self.habits = np.column_stack([habits[name] for name in _HABITS])

    def jobs(
        self, advice: Advice, step: int, is_open: np.ndarray, own: np.ndarray, today: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill records of `ASSET` and `TODAY`.

        Returns what each choice of the gate and of the jobs saves beside the advised one,
        (M, 1 + N, 4) with −inf if it is not open, and those heads' scales.
        """
        site, options, scales = self.site, advice.options, self.scales
        jobs, group = advice.actions[:, : len(scales)], site.assets["group"]
        slots = site.slots[slice(*site.steps["first_slot"][step : step + 2])]
        visit = np.where(is_open[:, : len(slots)], slots["cost"], slots["cost"].max()).min(axis=1)
        works, is_pinned = jobs != HOLD, options["gain"] > 1e11
        is_advised, is_free = jobs[..., None] == np.arange(CHOICES), works & ~is_pinned
        gains = np.where(options["is_idle"][..., None], -np.inf, options["gains"])
        gains[..., HOLD] = 0
        is_legal = np.isfinite(gains) & np.isfinite(options["saves"]) & ~is_pinned[..., None]
        gains[~is_legal] = 0
        gain, wish = (gains * is_advised).sum(axis=2), gains.max(axis=2)

        count = len(site.groups) + 1
        group_works = (_sums(works, group, count)[:, group] > 0) & (group != NONE)
        others = wish.sum(axis=1, keepdims=True) - wish
        unpaid = np.maximum(0, visit[:, None] - others) * ~works.any(axis=1, keepdims=True)
        mates = _sums(wish, group, count)[:, group] - wish
        unpaid += np.maximum(0, self.setups - mates) * ~group_works
        thought = gains - (gain + unpaid)[..., None]
        thought[..., HOLD] = -np.fmin(gain, np.fmin(options["group_net"], options["visit_net"]))
        thought = np.clip(thought / scales[:, None], LOWEST, 0) * ~is_advised

        heads = np.full((len(jobs), 1 + len(scales), CHOICES), -np.inf, np.float32)
        heads[:, 1:] = np.where(is_legal | is_advised, thought, -np.inf)
        whole = np.sqrt(is_free @ scales**2) + 1e-3
        total = (gain * is_free).sum(axis=1)
        closing = np.clip((visit * ~is_pinned.any(axis=1) - total) / whole, LOWEST, 0)
        heads[:, 0, OPEN] = 0
        heads[:, 0, CLOSED] = np.where(is_free.sum(axis=1) > 1, closing, -np.inf)

        left = np.count_nonzero(self.slot_steps > step)
        own["legal"], own["advised"] = is_legal[..., REPAIR:], 2 * is_advised
        own["thought"] = _soft(np.maximum(heads[:, 1:], LOWEST))
        own["gains"], own["habits"] = _soft(gains[..., REPAIR:] / scales[:, None]), self.habits
        for column, name in enumerate(_SAVINGS):
            own["savings"][..., column] = _soft(options[name] / scales)
        own["loss"] = _soft(options["loss"] * options["gap"] / scales / 5) * wish.astype(bool)
        own["unpaid"], own["group_works"] = _soft(unpaid / scales), group_works
        own["last_slots"] = 2 / (1 + left)
        today["jobs"], today["gain"] = np.tanh(works.sum(axis=1) / 3), _soft(total / whole)
        today["denied"] = _soft(options["denied"].sum(axis=1) / scales.sum())
        today["closing"], today["slots_left"] = _soft(closing), 2 / (1 + left)
        today["cancelled"] = 4 * site.slots["cancel_chance"].mean()
        return heads, np.column_stack([whole, np.broadcast_to(scales, jobs.shape)])

    def quantities(self, advice: Advice) -> np.ndarray:
        """What each choice orders, (M, K, 4). With no order advised, `FEWER` is a whole batch."""
        advised = advice.actions[:, len(self.scales) :]
        fewer = np.where(advised > 0, advised - 1, advice.reasons["batch"])
        each = np.stack([advised, 0 * advised, fewer, advised + 1], axis=2)
        return np.minimum(each, self.site.spares["most_ordered"][:, None])

    def orders(
        self, advice: Advice, step: int, assets: np.ndarray, shared: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """Fill records of `ORDER`. Returns what each choice saves, (M, K, 4), as `jobs` does."""
        why, spares, scales = advice.reasons, self.site.spares.view(np.recarray), self.part_scales
        quantities, holding = self.quantities(advice), stock_cost(spares, 0, self.gaps)
        advised, missed = quantities[..., :1], why["missed"] * self.gaps
        last, following = (
            (why[name] * missed - (1 - why[name]) * holding)[..., None]
            for name in ("last_used", "next_used")
        )
        change = quantities - advised
        thought = np.where(change > 0, following, last) * np.sign(change)
        thought -= 0.3 * spares.order_cost[:, None] * ((quantities > 0) & (advised == 0))
        thought = np.clip(thought / scales[:, None], LOWEST, 0)
        repeats = np.tril(quantities[..., None] == quantities[..., None, :], -1).any(axis=-1)
        is_legal = ~repeats & ((why["is_review"] > 0)[..., None] | (change == 0))

        # The users that are likeliest to need a spare speak for the part.
        needs = assets[..., plant_inputs.OWN["risk"]][..., plant_inputs.RESUPPLY] ** 4 + 1e-6
        weights = self.uses * needs[:, None]
        out["users"] = weights @ assets / (weights.sum(axis=2, keepdims=True) + 1e-12)
        out["thought"], out["shared"] = _soft(thought), shared[:, None]
        out["orders"], out["quantity"] = 2.0 * (advised[..., 0] > 0), np.log1p(advised[..., 0])
        out["position"], out["wanted"] = np.arcsinh(why["position"]), np.sqrt(why["wanted"])
        out["batch"], out["missed"] = np.log1p(np.abs(why["batch"])), _soft(missed / scales / 20)
        for name in ("last_used", "next_used"):
            out[name] = 2 * np.sqrt(np.abs(why[name]))
        out["holding"] = _soft(holding / scales)
        out["order_cost"] = _soft(spares.order_cost / scales)
        out["last_slots"] = 2 / (1 + np.count_nonzero(self.slot_steps > step))
        return np.where(is_legal, thought, -np.inf)
