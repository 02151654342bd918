"""The checker passes a schedule at the edge of every rule, and names each rule that is broken."""

import ast
import itertools
import random
from collections import namedtuple
from pathlib import Path

import pytest

from mendgym import InputError
from mendgym.planning import checker
from mendgym.planning.checker import check_schedule
from mendgym.problem.plant import Asset, Pin, Plant, Slot, Spare

Job = namedtuple("Job", "day component action hours cost slot", defaults=[None])
Order = namedtuple("Order", "day part quantity")

RUL = {"rul_mean": 9, "rul_std": 2, "life": 40}
PLANT = Plant(
    [
        Asset("press", **RUL, trade="fitter", part="ram", outage_days=3, repairs=1, max_repairs=2),
        Asset("saw", **RUL, trade="fitter", part="ram", failed=True, inspection_cost=0.5),
        Asset("panel", **RUL, trade="wirer", part="fuse", replacement_cost=7),
        Asset("hoist", **RUL, part="rope"),
    ],
    [
        Slot(0, 1, hours=6, trade="fitter"),
        Slot(0, 2, capacity=1, trade="wirer"),
        Slot(9, capacity=3, budget=8),
    ],
    spares=[Spare("ram", 1, 4, on_order=1, due_day=8), Spare("fuse", 0, 0)],
    pins=[Pin("hoist", 2, "repair"), Pin("hoist", 3, "hold")],
    horizon=12,
    repair_hours=2,
    replacement_hours=4,
    inspection_hours=1,
)
ORDERS = [Order(1, "ram", 1), Order(1, "fuse", 1)]
SIZES = {"repair": (2, 1), "replace": (4, 3), "inspect": (1, 0.5)}


def job(day, component, action, slot=None):
    hours, cost = SIZES.get(action, (0, 0))
    cost = 7 if (component, action) == ("panel", "replace") else cost
    return Job(day, component, action, hours, cost, slot)


def place(day, trade):
    return [(slot.day, slot.trade) for slot in PLANT.calendar()].index((day, trade))


VALID = [
    job(0, "saw", "replace"),
    job(1, "saw", "inspect"),
    job(2, "press", "repair"),
    job(2, "hoist", "repair"),
    job(2, "panel", "replace"),
    job(5, "press", "replace"),
    job(8, "press", "repair"),
    job(8, "saw", "replace"),
    job(11, "press", "repair"),
    job(11, "hoist", "replace"),
]


def test_a_valid_schedule_passes_in_any_order():
    assert check_schedule(PLANT, VALID, ORDERS) == []
    assert check_schedule(PLANT, reversed(VALID), iter(ORDERS)) == []


@pytest.mark.parametrize(
    ("added", "removed", "told"),
    [
        ([job(12, "hoist", "repair")], None, "from 0 to 11"),
        ([job(-1, "hoist", "repair")], None, "from 0 to 11"),
        ([job(4.5, "hoist", "repair")], None, "whole number"),
        ([job(4, "lathe", "repair")], None, "no such asset"),
        ([job(4, "hoist", "paint")], None, "must be repair, replace or inspect"),
        ([job(4, "hoist", "inspect")], None, "cannot be inspected"),
        ([job(4, "hoist", "repair")._replace(hours=1)], None, "hours should be 2, not 1"),
        ([job(4, "hoist", "repair")._replace(cost=float("nan"))], None, "cost should be 1"),
        ([job(1, "saw", "repair")], None, "another job that day"),
        ([job(7, "press", "repair")], 6, "outage until day 7"),
        ([], 0, "the asset is down"),
        ([job(5, "press", "repair")], 5, "no repair is left"),
        ([], 3, "pinned job is missing"),
        ([job(2, "hoist", "replace")], 3, "pinned job is missing"),
        ([job(3, "hoist", "repair")], None, "a hold forbids"),
        ([job(7, "saw", "replace")], 7, "no ram is in stock"),
        ([job(10, "panel", "replace")], None, "no fuse is in stock"),
        ([job(3, "panel", "repair")], None, "no slot for the trade wirer"),
        ([job(11, "saw", "inspect")], None, "need 7, above its hours of 6"),
        ([job(8, "hoist", "repair"), job(8, "panel", "repair")], None, "no way was found"),
        ([job(4, "saw", "repair", place(5, "fitter"))], None, "not one of that day's"),
        ([job(4, "saw", "repair", place(4, "wirer"))], None, "no slot for the trade fitter"),
        ([job(9, "panel", "replace"), job(9, "hoist", "replace", place(9, ""))], 4, "budget of 8"),
        (
            [job(4, "panel", "repair"), job(4, "hoist", "repair", place(4, "wirer"))],
            None,
            "capacity",
        ),
    ],
)
def test_each_broken_rule_is_named(added, removed, told):
    jobs = [own for index, own in enumerate(VALID) if index != removed] + added
    faults = check_schedule(PLANT, jobs, ORDERS)
    assert faults
    assert all(told in fault for fault in faults)


@pytest.mark.parametrize(
    ("orders", "told"),
    [
        ([Order(2, "ram", 1), ORDERS[1]], "Day 5, replace press: no ram"),
        ([ORDERS[0], Order(2, "fuse", 1)], "Day 2, replace panel: no fuse"),
        ([*ORDERS, Order(1, "rope", 1)], "not in spares"),
        ([*ORDERS, Order(-4, "ram", 1)], "from 0 to 11"),
        ([*ORDERS, Order(1, "ram", -1)], "above 0"),
        ([*ORDERS, Order(1, "ram", 0.5)], "whole number"),
    ],
)
def test_each_bad_order_is_named(orders, told):
    [fault] = check_schedule(PLANT, VALID, orders)
    assert told in fault


def test_a_job_is_not_split_over_slots_and_a_tight_packing_is_found():
    def faults(hours, limits, day=0):
        assets = [Asset(str(i), **RUL, repair_hours=h) for i, h in enumerate(hours)]
        plant = Plant(assets, [Slot(0, hours=limit) for limit in limits], warn=False)
        return check_schedule(
            plant, [Job(day, str(i), "repair", h, 1) for i, h in enumerate(hours)]
        )

    assert faults([4, 4, 3, 3, 3, 3], [10, 10]) == faults([0.1, 0.2], [0.3]) == []
    assert "no way was found" in faults([6, 6, 6], [10, 10])[0]
    assert "no slot that day" in faults([1], [10], day=1)[0]


def check_hours(hours, limits):
    assets = [Asset(str(i), **RUL, repair_hours=h) for i, h in enumerate(hours)]
    plant = Plant(assets, [Slot(0, hours=limit) for limit in limits], warn=False)
    return check_schedule(plant, [Job(0, str(i), "repair", h, 1) for i, h in enumerate(hours)])


def test_packing_is_exact_below_the_solvers_tolerance():
    rng, fitting = random.Random(0), 0
    for _ in range(40):
        hours = [rng.randint(2, 6) + rng.choice([0, 0, 1e-7]) for _ in range(6)]
        limits = [first := round(sum(hours) / 2), round(sum(hours)) - first + rng.randint(0, 1)]
        loads = (sum(itertools.compress(hours, w)) for w in itertools.product((0, 1), repeat=6))
        fits = any(max(n - limits[0], sum(hours) - n - limits[1]) < 1e-9 for n in loads)
        assert (check_hours(hours, limits) == []) == fits
        fitting += fits
    assert 5 < fitting < 35


def test_a_search_that_runs_out_of_time_says_so(monkeypatch):
    monkeypatch.setattr("mendgym.problem.plant.packing._SECONDS", 0)
    assert "ran out of time" in check_hours([4, 4, 3, 3, 3, 3], [10, 10])[0]
    assets = [Asset(str(i), **RUL, repair_hours=h) for i, h in enumerate([4, 4, 3, 3, 3, 3])]
    pins = [Pin(asset.component, 0, "repair") for asset in assets]
    with pytest.raises(InputError, match="no way was found in time"):
        Plant(assets, [Slot(0, hours=10)] * 2, pins=pins)


def test_it_imports_only_the_plants_tables():
    tree = ast.parse(Path(checker.__file__).read_text(encoding="utf-8"))
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    own = {module for module in modules if module.startswith("mendgym")}
    assert own == {f"mendgym.problem.plant.{name}" for name in ("model", "packing", "rows")}
