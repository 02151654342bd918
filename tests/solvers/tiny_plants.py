"""Seeded tiny plants, in which each feature is on about half of the time."""

import numpy as np

from mendgym.errors import InputError
from mendgym.problem.plant import Asset, Group, Pin, Plant, Slot, Spare


def tiny_plant(seed, horizon, assets=2, plain=False, estimates=False):
    """`plain` leaves out pins, long steps, the end value and a second slot on one day."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            return _draw(rng, horizon, assets, plain, estimates)
        except InputError:  # such as a pin that cannot be kept
            continue


def _draw(rng, horizon, assets, plain, estimates):
    def pick(*values):
        return values[rng.integers(len(values))]

    def condition():
        life = rng.uniform(0.3, 1) * horizon
        if not estimates or pick(True, False):
            shape = pick(0.8, 2, 3, 6)
            return {"age": rng.uniform(0, life), "weibull_shape": shape, "weibull_scale": life}
        return {
            "rul_mean": rng.uniform(0, life),
            "rul_std": pick(0, life / 5),
            "life": life,
            "wear_noise": pick(0, 0.7),
            "inspection_cost": pick(None, 0.2),
        }

    rows = [
        Asset(
            name,
            **condition(),
            failed=pick(False, False, False, True),
            repair_cost=pick(0.5, 2),
            replacement_cost=pick(3, 5),
            failure_cost=pick(0, 8, 30),
            downtime_cost=pick(0, 1, 4),
            repair_hours=2,
            replacement_hours=pick(3, 5),
            trade=pick("", "fitter", "wirer"),
            outage_days=pick(0, 0, 1, 3),
            max_repairs=pick(0, 1, 2),
            repairs=pick(0, 0, 1),
            recovery_mean=pick(0.5, 1),
            recovery_std=pick(0, 0.2) if estimates else 0,
            part=pick("", "seal", "seal", name),
            group=pick("", "line", "line"),
        )
        for name in "ABCD"[:assets]
    ]
    every = pick(2, 3)
    slots = [
        Slot(
            day,
            every,
            **pick({"capacity": 1}, {"capacity": 3}, {"hours": 7}, {"budget": 6.5}),
            trade=pick("", "", "fitter"),
            cost=pick(None, None, 3),
            cancel_chance=pick(0, 0, 0.3),
        )
        for day in (0, 1 if plain else pick(0, 1))[: pick(1, 2)]
    ]
    spares = [
        Spare(part, pick(0, 1, 2), pick(1, 2, 3), pick(0.05, 0.4), pick(0, 1.5), *due)
        for part in sorted({row.part for row in rows} - {""})
        for due in [pick((0, None), (0, None), (1, 3), (1, horizon + 1))]
    ]
    size = sum(row.group == "line" for row in rows)
    group = Group("line", pick(1, size), pick(0, 6), pick(0, 2), pick(0, 0.5) * estimates)
    settings = {"workday_cost": pick(0, 2), "discount_rate": pick(0, 0.9), "end_value": False}
    pins = []
    if not plain:
        settings |= {"end_value": pick(True, False), "step_days": pick(1, 1, 2, 3)}
        days = range(0, horizon, every)
        jobs = ("hold", "repair", "replace")
        pins = [Pin(pick(*rows).component, pick(*days), pick(*jobs)) for _ in range(pick(0, 1, 2))]
    groups = [group] * (size > 0)
    return Plant(rows, slots, groups, spares, pins, horizon=horizon, warn=False, **settings)
