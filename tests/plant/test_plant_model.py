"""A plant built in Python: what its blanks become, its calendar, its pins and its copies."""

import dataclasses
import datetime
import itertools
import json
import math
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mendgym import InputError, MendgymWarning
from mendgym.envs import Scenario
from mendgym.problem.plant import BUNDLED_PLANTS, Asset, Group, Pin, Plant, Slot, Spare, read_plant
from mendgym.problem.plant.columns import TABLES
from mendgym.problem.plant.packing import pack

pytestmark = pytest.mark.filterwarnings("error::mendgym.MendgymWarning")

WEEKLY = [Slot(0, 7, capacity=2)]


def fan(name="F1", **cells):
    return Asset(name, **{"rul_mean": 20, "rul_std": 4, "life": 80} | cells)


def faults(*tables, **settings):
    with pytest.raises(InputError) as caught:
        Plant(*tables, **settings)
    return str(caught.value)


def test_a_blank_takes_the_type_then_the_setting_then_the_fleets_default():
    types = [Asset(type="Big Fan", failure_cost=12, repair_cost=2)]
    assets = [fan(type="bigfan", repair_cost=0), fan("F2", type="BIG FAN")]
    assets.append(fan("F3", repair_cost=np.nan, failure_cost=pd.NA))
    plant = Plant(assets, WEEKLY, types=types, failure_cost=15)
    assert [(a.repair_cost, a.failure_cost) for a in plant.assets] == [(0, 12), (2, 12), (1, 15)]
    assert [asset.type for asset in plant.assets] == ["Big Fan", "Big Fan", ""]
    bare, fleet = Plant([fan()], WEEKLY), Scenario()
    shared = set(TABLES["assets"]) & set(Scenario.model_fields) - {"life", "max_repairs"}
    assert {name: getattr(bare.assets[0], name) for name in shared} == {
        name: getattr(fleet, name) for name in shared
    }
    assert (bare.assets[0].max_repairs, bare.workday_cost) == (4, fleet.workday_cost)


def test_the_rows_have_the_columns_of_the_tables():
    for table, row in {"assets": Asset, "slots": Slot, "groups": Group, "pins": Pin}.items():
        others = {"notes", "law", "mode"} if row is Asset else set()
        assert {field.name for field in dataclasses.fields(row)} - others == set(TABLES[table])


def test_the_assets_own_row_decides_its_kind():
    both = Asset(type="t", life=90, weibull_shape=2, weibull_scale=70, inspection_cost=1)
    assets = [
        Asset("aged", "t", age=5),
        Asset("read", "t", rul_mean=-3, rul_std=2, age=5),
        Asset("down", "t", failed=True),
        Asset("read too", "t", rul_mean=9, rul_std=6),
        Asset("alone", failed=True, life=50),
    ]
    aged, read, down, _, alone = Plant(assets, WEEKLY, types=[both]).assets
    assert (aged.kind, aged.life, aged.inspection_cost, aged.weibull_scale) == (
        "age",
        None,
        None,
        70,
    )
    assert (read.kind, read.rul_mean, read.age, read.weibull_shape) == ("inspected", -3, None, None)
    assert (down.kind, down.rul_mean, down.rul_std) == ("inspected", 0, 4)
    assert (alone.kind, alone.rul_std) == ("monitored", 5)
    assert Plant([assets[0], assets[2]], WEEKLY, types=[both]).assets[1].age == 0


def test_the_calendar_agrees_with_a_walk_through_the_days():
    rng = random.Random(1)
    for _ in range(50):
        slots = [Slot(rng.randint(-40, 70), rng.randint(1, 20), capacity=n) for n in (1, 2, 3)]
        plant = Plant([fan()], slots, horizon=rng.randint(1, 60), warn=False)
        assert [(slot.day, slot.capacity) for slot in plant.calendar()] == [
            (day, slot.capacity)
            for day in range(plant.horizon)
            for slot in slots
            if day >= slot.day and (day - slot.day) % slot.every == 0
        ]
    yearly = Plant([fan()], [Slot(0, 365.25, budget=9)], horizon=3000)
    assert [slot.day for slot in yearly.calendar()][4::4] == [1461, 2922]


def test_dates_become_days_and_open_orders_are_joined():
    today = datetime.date(2028, 2, 27)
    spares = [
        Spare("Hub", 0, 9.5, on_order=1, due_day=datetime.date(2028, 3, 8)),
        Spare("hub", on_order=2, due_day=3),
    ]
    slots = [Slot(datetime.date(2028, 3, 1), capacity=1)]
    pins = [Pin(" f1", "2028-03-01", "Replacement")]
    plant = Plant([fan(part="HUB")], slots, spares=spares, pins=pins, today=today)
    assert plant.pins == (Pin("F1", 3, "replace"),)
    [spare] = plant.spares
    assert (spare.arrivals, spare.lead_days) == (((3, 2), (10, 1)), 10)
    assert plant.assets[0].part == spare.part == "Hub"


def test_pins_are_seated_where_the_largest_first_would_fail():
    hours = [4, 4, 3, 3, 3, 3]
    assets = [fan(f"F{i}", replacement_hours=h, max_repairs=0) for i, h in enumerate(hours)]
    pins = [Pin(asset.component, 2, "replace") for asset in assets]
    plant = Plant(assets, [Slot(1, hours=50), Slot(2, hours=10), Slot(2, hours=10)], pins=pins)
    seats = plant.pinned_slots()
    assert np.bincount([seats[pin] for pin in pins], hours).tolist() == [0, 10, 10]
    assert plant.replace(pins=pins[::-1], assets=assets[::-1]).pinned_slots() == seats
    with pytest.raises(InputError, match="no room for all of its 6 pinned jobs"):
        plant.with_asset("F5", replacement_hours=3.5)


def test_packing_agrees_with_trying_every_way():
    rng, found = random.Random(2), 0
    for _ in range(120):
        sizes = [(1, rng.randint(1, 6), rng.randint(0, 5)) for _ in range(5)]
        limits = [[rng.choice([n, n + 2, math.inf]) for n in (1, 6, 5)] for _ in range(3)]
        allowed = [rng.sample(range(3), 2) for _ in sizes]

        def fits(way, sizes=sizes, limits=limits):
            loads = np.zeros((3, 3))
            np.add.at(loads, list(way), sizes)
            return (loads <= limits).all()

        ways = [list(way) for way in itertools.product(*allowed) if fits(way)]
        chosen = pack(sizes, limits, allowed)
        assert chosen in ways if ways else chosen is None
        found += bool(ways)
    assert 20 < found < 100


@pytest.mark.parametrize(
    ("cells", "pins", "told"),
    [
        ({}, [(5, "repair")], "has no slot. Add one, or move the pin to day 7"),
        ({}, [(7, "inspect")], "needs an asset with rul_mean and inspection_cost"),
        ({"failed": True}, [(7, "repair")], "the asset is down"),
        ({"repairs": 3}, [(0, "repair"), (7, "repair")], "row 2 (F1), column 'action'"),
        ({"outage_days": 8}, [(0, "repair"), (7, "repair")], "Move it to day 8 or later"),
        ({}, [(7, "hold"), (7, "repair")], "already has 'hold' on row 1"),
        ({"part": "hub"}, [(0, "replace"), (7, "replace")], "arrives on day 14"),
        ({}, [(7, "replase")], "Did you mean 'replace'?"),
    ],
)
def test_a_pin_that_cannot_be_kept_is_refused(cells, pins, told):
    pins = [Pin("F1", *pin) for pin in pins]
    text = faults([fan(**cells)], WEEKLY, spares=[Spare("hub", 1, 14)], pins=pins)
    assert told in text
    assert "\n" not in text


def test_pins_at_the_edge_of_each_rule_are_kept():
    asset = fan(failed=True, repairs=1, max_repairs=1, outage_days=7, part="hub")
    pins = [Pin("F1", 0, "replace"), Pin("F1", 7, "repair"), Pin("F1", 14, "replace")]
    plant = Plant([asset], WEEKLY, spares=[Spare("hub", 1, 14)], pins=pins)
    assert list(plant.pinned_slots().values()) == [0, 1, 2]
    with pytest.warns(MendgymWarning, match="past the horizon"):
        short = plant.replace(horizon=14)
    assert len(short.pins) == 2
    assert short.replace(horizon=365) == plant


def test_all_faults_are_listed_once_each():
    assets = [
        fan(rul_std=-1, group="north"),
        fan("f 1", replacement_hours=9, replacement_cost=60, part="hubs"),
        fan("F3", trade="welder", group="nroth"),
        Asset("F4", age=3, weibull_shape=2),
    ]
    slots = [Slot(0, 7, hours=8, trade="fitter"), Slot(1, 7, hours=12, budget=50, trade="fitter")]
    text = faults(
        assets,
        [*slots, Slot(3, trade="fitter", capacity=0)],
        [Group("north")],
        [Spare("hub")],
        horizn=9,
    )
    for told in [
        "8 things to correct",
        "row 1 (F1), column 'rul_std': -1 cannot be negative",
        "'f 1' is also on row 1",
        "'replacement_cost': 60 does not fit any slot",
        "Did you mean 'hub'?",
        "Did you mean 'north'?",
        "'welder' has no slot",
        "row 4 (F4), column 'weibull_scale': is empty",
        "Did you mean 'horizon'?",
    ]:
        assert told in text


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"assets": []}, "has no rows"),
        ({"assets": [fan()] * 20_001}, "the limit is 20,000"),
        ({"horizon": 36_526}, "limit of 36,525 days"),
        ({"horizon": 36_525, "slots": [Slot(0, 1, 1)] * 6}, "the limit is 200,000"),
        ({"slots": [Slot(0, 7)]}, "the slot has no limit"),
        ({"slots": [Slot(0.5, capacity=1)]}, "must be a whole number"),
        ({"assets": [fan(life="long")]}, "must be a number"),
        ({"assets": [fan(life=math.inf)]}, "not a finite number"),
        ({"assets": [fan(group="g")], "groups": [Group("g", 2, 5)]}, "more than the group's 1"),
        (
            {"assets": [fan(trade="fiter")], "slots": [*WEEKLY, Slot(1, 7, 1, trade="fitter")]},
            "'fitter'?",
        ),
        ({"discount_rate": 5}, "For 5 %, write 0.05"),
        ({"slots": [fan()]}, "is no row of this table"),
    ],
)
def test_refusals(changes, told):
    assert told in faults(**{"assets": [fan()], "slots": WEEKLY} | changes)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"replacement_cost": 900}, "'failure_cost': is empty, so it is the default of 10"),
        ({"slots": [*WEEKLY, Slot(0, 365, budget=50)]}, "does not limit the other rows"),
        ({"slots": [Slot(0, 7, hours=8)]}, "takes none of a slot's hours"),
        ({"slots": [*WEEKLY, Slot(-1, capacity=1)]}, "in the past"),
        ({"outage_days": 0.5}, "rounded up"),
        ({"spares": [Spare("seal 12", 1, 1)], "part": "seal 14"}, "so it has no limit"),
    ],
)
def test_warnings(changes, told):
    with pytest.warns(MendgymWarning) as caught:
        plant = Plant(**{"assets": [fan()], "slots": WEEKLY} | changes)
    assert [str(warning.message) for warning in caught] == list(plant.warnings)
    assert told in " ".join(plant.warnings)
    assert plant.replace(end_value=False).warnings == plant.warnings


def test_changed_copies_leave_the_original_alone():
    plant = Plant([fan(part="hub"), fan("F2")], WEEKLY, spares=[Spare("hub", 0, 5)], horizon=14)
    changed = (
        plant.with_spare("HUB", stock=2)
        .with_slot(3, capacity=1)
        .with_pin("f1", 3, "replace")
        .with_asset("f2", age=4, weibull_shape=2, weibull_scale=30)
    )
    assert [slot.day for slot in changed.calendar()] == [0, 3, 7]
    assert (changed.spares[0].stock, changed.asset("F2").kind) == (2, "age")
    assert (plant.spares[0].stock, len(plant.calendar()), plant.pins) == (0, 2, ())
    assert len(plant.unchecked(horizon=15).calendar()) == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        plant.horizon = 3
    with pytest.raises(InputError, match="Did you mean 'failed'"):
        plant.with_asset("F1", faild=True)
    with pytest.raises(InputError, match="with_asset"):
        plant.replace(failure_cost=4)


@pytest.mark.parametrize("name", BUNDLED_PLANTS)
def test_a_bundled_plant_is_the_same_in_json_and_in_any_order(name):
    plant = read_plant(name)
    assert 12 <= len(plant.assets) <= 40
    assert Plant.from_dict(json.loads(json.dumps(plant.to_dict()))) == plant
    tables = ("assets", "slots", "groups", "spares", "pins")
    backwards = plant.replace(**{table: getattr(plant, table)[::-1] for table in tables})
    assert backwards != plant
    assert {backwards.sorted()} == {plant.sorted()}
    assert backwards.calendar() == plant.calendar()
    with pytest.raises(InputError, match="Upgrade"):
        Plant.from_dict(plant.to_dict() | {"version": 3})


def test_a_plant_saved_in_version_1_still_opens():
    saved = json.loads((Path(__file__).parents[1] / "saved/plant-v1/plant.json").read_text())
    plant = Plant.from_dict(saved)
    assert [asset.kind for asset in plant.assets] == ["inspected", "age"]
    assert (plant.spares[0].arrivals, plant.today) == (((2, 1), (9, 3)), datetime.date(2027, 3, 1))
    assert plant.to_dict() == saved


def test_building_a_plant_loads_no_reader():
    code = (
        "import sys; from mendgym.problem.plant import *\n"
        "Plant([Asset('a', failed=True, life=9)], [Slot(0, 1, 1)], pins=[Pin('a', 0, 'replace')])\n"
        "print({'pandas', 'pyarrow', 'openpyxl', 'scipy.optimize', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_open_orders_that_add_up_past_the_limit_are_refused():
    orders = [Spare("hub", on_order=400_000, due_day=day) for day in (2, 2, 5)]
    plant = Plant([fan(part="hub")], WEEKLY, spares=orders[:2], warn=False)
    assert Plant.from_dict(plant.to_dict()).spares[0].on_order == 800_000
    assert "more than 1,000,000" in faults(assets=[fan(part="hub")], slots=WEEKLY, spares=orders)
