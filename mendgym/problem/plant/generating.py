"""Invented plants that use every feature by chance, for training and for tests."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mendgym.errors import InputError
from mendgym.problem.plant.columns import MAX_ROWS, OPTIONS
from mendgym.problem.plant.findings import hint
from mendgym.problem.plant.model import Asset, Group, Pin, Plant, Slot, Spare

LARGEST_FAMILY = 24  # of the assets that share a type or a part

_GAPS = (2, 3, 7, 7, 7, 7, 14, 14, 30, 91, 182)
_TRADES = ("mechanical", "electrical", "civil")
_LONGEST_LIFE = 40 * 365
_USED_SHARE = 0.6  # of a life, by the time of a usual job

Cells = dict[str, Any]


def random_plant(
    seed: int, n_assets: int = 12, *, n_parts: int | None = None, **settings: Any
) -> Plant:
    """An invented plant, fixed by the seed. Its slots are tight, but they can carry its work.

    `n_parts` is the number of rows in `spares`, which is otherwise drawn too. The `settings` are
    `horizon`, `today`, `workday_cost`, `end_value`, `discount_rate` and `step_days`.
    No step has more than four slots.

    >>> len(random_plant(0, 30).assets)
    30
    """
    _check_count("seed", seed, 0, 2**64 - 1)
    _check_count("n_assets", n_assets, 1, MAX_ROWS["assets"])
    if n_parts is not None:
        _check_count("n_parts", n_parts, 0, n_assets)
    for name in sorted(settings.keys() - OPTIONS.keys()):
        raise InputError(f"{name}: is no setting of a random plant. {hint(name, [*OPTIONS])}.")
    given = {name: value for name, value in settings.items() if value is not None}
    if given:  # let a plant check them before they are used
        asset = Asset("A", rul_mean=1, rul_std=0, life=1)
        read = Plant([asset], [Slot(0, capacity=1)], warn=False, **given)
        given = {name: getattr(read, name) for name in given}
    return _Inventor(int(seed), int(n_assets), given).plant(n_parts)


def _check_count(name: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}: must be a whole number from {low} to {high:,}, got {value!r}")


def _short(value: float) -> float:
    return float(f"{value:.3g}")


class _Inventor:
    """Times are drawn in `gap`s, the days between regular slots, and costs in `money`."""

    def __init__(self, seed: int, n_assets: int, settings: Cells) -> None:
        self.seed, self.n, self.settings = seed, n_assets, settings
        self.rng = np.random.default_rng(seed)
        gap, visits = self.pick(_GAPS), self.between(12, 30)
        self.horizon = settings.get("horizon", max(40, round(gap * visits)))
        if "horizon" in settings:
            gap = round(self.horizon / visits)
        self.gap = max(gap, settings.get("step_days", 1))
        self.money = 10 ** self.rng.uniform(-1, 5)
        self.kinds = np.cumsum(self.rng.dirichlet([1, 0.6, 0.9]))
        self.trades = _TRADES[: self.pick((2, 2, 3))] if self.chance(0.4) else ("",)
        self.has_outages, self.has_noise = self.chance(0.35), self.chance(0.6)

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def pick(self, choices: Sequence[Any]) -> Any:
        return choices[int(self.rng.random() * len(choices))]

    def between(self, low: float, high: float) -> float:
        """Even on a logarithmic scale."""
        return low * (high / low) ** self.rng.random()

    def plant(self, n_parts: int | None) -> Plant:
        fewest = max(math.ceil(self.n / LARGEST_FAMILY), min(self.n, 2))
        n_types = int(self.rng.integers(fewest, max(fewest, min(self.n, 3 + self.n // 6)) + 1))
        if n_parts is None:
            n_parts = int(self.rng.integers(1, n_types + 1)) * self.chance(0.65)
        types = [self.type(k) for k in range(max(n_types, n_parts))]
        families = [
            [self.asset(f"asset_{i:0{len(str(self.n - 1))}}", own) for i in numbers]
            for own, numbers in zip(types, np.array_split(range(self.n), len(types)), strict=True)
        ]
        spares = [self.spare(f"part_{k}", families[k]) for k in range(n_parts)]
        groups = self.groups(families) if self.chance(0.65) else []
        rows = [row for family in families for row in family]
        slots = self.slots(rows)
        pins = self.pins(rows, slots, spares) if self.chance(0.3) else []
        drawn = {
            "horizon": self.horizon,
            "workday_cost": _short(self.money * self.between(0.1, 1.5)) * self.chance(0.85),
            "end_value": self.chance(0.85),
            "discount_rate": round(self.between(0.02, 0.12), 3) * self.chance(0.35),
        }
        assets = [Asset(**{k: v for k, v in row.items() if k != "mean_life"}) for row in rows]
        settings, name = drawn | self.settings, f"random_{self.seed}"
        return Plant(assets, slots, groups, spares, pins, name=name, warn=False, **settings)

    def type(self, number: int) -> Cells:
        life = self.gap * self.between(4, 30) * (self.between(4, 60) if self.chance(0.15) else 1)
        life = _short(min(life, _LONGEST_LIFE))
        price = self.money * self.between(0.4, 2.5) * (life / self.gap / 10) ** 0.4
        hours = self.pick((1, 2, 2, 3, 4, 4, 6, 8))
        cells = {
            "type": f"type_{number}",
            "mean_life": life,
            "trade": self.pick(self.trades),
            "replacement_cost": _short(price),
            "repair_cost": _short(price * self.between(0.15, 0.55)),
            "failure_cost": _short(price * self.between(0.8, 8)),
            "downtime_cost": _short(price * self.between(0.15, 3) / self.gap),
            "replacement_hours": hours,
            "repair_hours": hours * self.pick((0.25, 0.5, 0.5, 0.75)),
            "max_repairs": self.pick((0, 0, 1, 2, 2, 4)),
            "recovery_mean": round(self.rng.uniform(0.4, 0.85), 2),
            "recovery_std": self.pick((0.0, 0.05, 0.1, 0.15)),
            "recovery_decay": self.pick((0.0, 0.3, 0.7, 0.7)),
        }
        if self.has_outages and self.chance(0.6):
            cells["outage_days"] = math.ceil(self.gap * self.between(0.03, 0.3))
        kind = np.searchsorted(self.kinds[:2], self.rng.random())
        if kind == 2:
            shape = round(self.between(1.8, 5) if self.chance(0.9) else self.between(0.8, 1.5), 1)
            scale = _short(life / math.gamma(1 + 1 / shape))
            return cells | {"weibull_shape": shape, "weibull_scale": scale}
        cells |= {
            "life": life,
            "rul_std": _short(life * self.between(0.02, 0.15)),
            "life_spread": round(self.between(0.08, 0.3), 2),
            "noise_correlation": self.pick((0.0, 0.5, 0.8, 0.8, 0.95)),
        }
        if self.has_noise and self.chance(0.7):
            cells["wear_noise"] = _short(math.sqrt(life) * self.between(0.03, 0.2))
        if kind == 1:
            cells["inspection_cost"] = _short(price * self.between(0.01, 0.1))
            cells["inspection_hours"] = self.pick((0.25, 0.5, 1))
        return cells

    def asset(self, name: str, cells: Cells) -> Cells:
        life, used = cells["mean_life"], self.rng.uniform(0, 0.85)
        used = self.rng.uniform(0.85, 1.05) if self.chance(0.06) else used
        known = "rul_mean" if "life" in cells else "age"
        return cells | {
            "component": name,
            known: _short(life * (used if known == "age" else 1 - used)),
            "repairs": self.pick(range(cells["max_repairs"] + 1)) * self.chance(0.3),
            "failed": self.chance(0.03),
        }

    def spare(self, name: str, family: list[Cells]) -> Spare:
        users, life = family[:LARGEST_FAMILY], family[0]["mean_life"]
        for row in users:
            row["part"] = name
        lead = max(1, round(min(self.gap * self.between(0.3, 5), 0.45 * life)))
        price, demand = users[0]["replacement_cost"], len(users) * lead / (_USED_SHARE * life)
        ordered = self.chance(0.25) * (1 + int(demand / 2))
        return Spare(
            name,
            stock=int(self.rng.poisson(0.5 + demand)),
            lead_days=lead,
            holding_cost=_short(price * self.between(0.03, 0.5) / life),
            order_cost=_short(price * self.between(0.02, 0.3)) * self.chance(0.7),
            on_order=ordered,
            due_day=self.pick(range(1, lead + 1)) if ordered else None,
        )

    def groups(self, families: list[list[Cells]]) -> list[Group]:
        """Like assets that back each other up, and machines made of unlike ones."""
        teams, others = [], []
        for family in families:
            size = self.pick((2, 2, 3, 4))
            taken = len(family) // size * size * self.chance(0.4)
            teams += [(family[i : i + size], True) for i in range(0, taken, size)]
            others += [row for row in family[taken:] if self.chance(0.6)]
        others, size = [others[i] for i in self.rng.permutation(len(others))], self.pick((2, 3, 5))
        teams += [(others[i : i + size], False) for i in range(0, len(others), size)]
        return [self.group(f"group_{k}", *team) for k, team in enumerate(teams)]

    def group(self, name: str, members: list[Cells], has_standby: bool) -> Group:
        price = sum(row["replacement_cost"] for row in members) / len(members)
        loss = sum(row["downtime_cost"] for row in members) * self.between(0.5, 3)
        can_stop = has_standby or self.chance(0.5)
        for row in members:
            row["group"] = name
            row["downtime_cost"] *= not can_stop
        return Group(
            name,
            needed=self.pick(range(1, len(members))) if has_standby else None,
            downtime_cost=_short(loss) * can_stop,
            setup_cost=_short(price * self.between(0.05, 0.6)) * (not can_stop or self.chance(0.5)),
            correlation=round(self.rng.uniform(0.1, 0.8), 2) * self.chance(0.3),
        )

    def slots(self, rows: list[Cells]) -> list[Slot]:
        """A repeating slot for each trade, and perhaps dear overtime that takes any job."""
        names = self.pick(
            ("capacity", "hours", "hours", "capacity hours", "budget", "hours budget")
        )
        cancel = round(self.between(0.03, 0.35), 2) * self.chance(0.35)
        first, are_apart, slots = self.pick(range(self.gap)), self.chance(0.5), []
        for trade in sorted({row["trade"] for row in rows}):
            own = [row for row in rows if row["trade"] == trade]
            limits = self.limits(own, names, self.between(1.1, 2.2) / (1 - cancel))
            day = self.pick(range(self.gap)) if are_apart else first
            slots.append(Slot(day, self.gap, trade=trade, cancel_chance=cancel, **limits))
        if self.chance(0.3):
            cost = _short(self.money * self.between(1.5, 5))
            every, limits = self.gap * self.pick((1, 2, 4)), self.limits(rows, names, 0.5)
            slots.append(Slot(self.pick(range(every)), every, cost=cost, **limits))
        return slots

    def limits(self, rows: list[Cells], names: str, slack: float) -> Cells:
        """The usual work of one gap times `slack`, and room for the largest job."""
        jobs = np.array([self.gap / (_USED_SHARE * row["mean_life"]) for row in rows]) * slack
        hours, costs = (np.array([r[f"replacement_{n}"] for r in rows]) for n in ("hours", "cost"))
        inspected = np.array(["inspection_cost" in row for row in rows])
        limits = {
            "capacity": math.ceil(jobs @ (1 + inspected)),
            "hours": math.ceil(max(hours.max(), jobs @ (hours + inspected) + hours.mean() / 2)),
            "budget": _short(1.01 * max(costs.max(), jobs @ costs + costs.mean() / 2)),
        }
        return {name: limits[name] for name in names.split()}

    def pins(self, rows: list[Cells], slots: list[Slot], spares: list[Spare]) -> list[Pin]:
        """At most one for each asset and each day, so that all of them can be kept."""
        leads, pins = {spare.part: spare.lead_days for spare in spares}, {}
        for i in self.rng.permutation(self.n)[: self.pick(range(1, 3 + self.n // 25))]:
            row = rows[i]
            first = next(slot.day for slot in slots if slot.trade == row["trade"])
            day = first + self.gap * self.pick(range(6))
            possible = {
                "hold": True,
                "replace": day >= leads.get(row.get("part", ""), 0),
                "repair": not row["failed"] and row["repairs"] < row["max_repairs"],
                "inspect": not row["failed"] and "inspection_cost" in row,
            }
            action = self.pick([action for action, can in possible.items() if can])
            if day < self.horizon:
                pins[day] = Pin(row["component"], day, action)
        return list(pins.values())
