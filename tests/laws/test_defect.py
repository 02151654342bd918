"""The defect law: against the textbook's delay-time model, and as an engineer would expect."""

import numpy as np
import pytest
from scipy.linalg import expm

from mendgym.beliefs.plant import PlantBelief
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.errors import InputError
from mendgym.laws import HOLD, INSPECT, REPLACE, signs
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Plant, Slot, read_plant
from mendgym.problem.site import site_of
from mendgym.solvers import make_baseline
from mendgym.solvers.bound import hindsight_bound
from mendgym.solvers.plant import planner
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.plant.values import VALUE
from mendgym.solvers.policy import play

COSTS = {"replacement_cost": 500, "failure_cost": 5000, "max_repairs": 0, "workday_cost": 0}
ONSET, WARNING, INSPECTION = 300, 60, 60
TEXTBOOK = {"weibull_shape": 1, "weibull_scale": ONSET, "warning_days": WARNING}
BEARING = {
    **{"weibull_shape": 2, "weibull_scale": 600, "warning_days": 100, "warning_spread": 0.3},
    **{"healthy_level": 2, "failure_level": 12, "reading_offset": 0.03, "inspection_cost": 20},
}


def plant_of(assets, every=7, horizon=364, **settings):
    slots = [Slot(0, every, 99), Slot(0, 1, 99, only="breakdowns")]
    rows = [Asset(name, **cells) for name, cells in assets.items()]
    return Plant(rows, slots, horizon=horizon, downtime_cost=500, warn=False, **COSTS | settings)


def days_of(schedule, name, action):
    return [job.day for job in schedule.jobs if (job.component, job.action) == (name, action)]


def textbook_rate(interval, detection, lag=0):
    """Christer's cost per day, by renewal. A defect that is found waits `lag` days for its slot."""
    rates = np.array([[-1 / ONSET, 1 / ONSET], [0, -1 / WARNING]])  # sound, defective
    lasts, waits = expm(rates * interval), np.exp(-lag / WARNING)
    starts = np.linalg.inv(np.eye(2) - lasts * [1, 1 - detection])[0]
    found = (starts @ lasts)[1] * detection
    days = (starts @ np.linalg.solve(rates, lasts - np.eye(2))).sum()
    cost = COSTS["replacement_cost"] + COSTS["failure_cost"] * (1 - found * waits)
    return (cost + INSPECTION * (starts @ lasts).sum()) / (days + found * WARNING * (1 - waits))


def against_the_textbook(every, detection):
    """The planner's gaps between inspections and its cost per day, and the textbook's."""
    cells = TEXTBOOK | {"age": 0, "inspection_cost": INSPECTION, "detection": detection}
    plant = plant_of({"A": cells}, every, horizon=560)
    rates = {days: textbook_rate(days, detection, every - 1) for days in range(every, 99, every)}
    best = min(rates, key=rates.get)
    gaps = np.diff(days_of(plan_plant(plant, episodes=0), "A", "inspect"))
    values = planner.prepared_planner(plant).tables.values.numbers[VALUE]
    values = values.reshape(560 // every + 1, -1)[:, 0] * COSTS["replacement_cost"]
    return (gaps, (values[0] - values[280 // every]) / 280), (best, rates[best])


@pytest.mark.parametrize(("every", "detection"), [(1, 1), (1, 0.7), (7, 1), (7, 0.7)])
def test_the_planner_finds_the_textbook_s_interval_and_cost_rate(every, detection):
    (gaps, rate), best = against_the_textbook(every, detection)
    assert (np.median(gaps), rate) == pytest.approx(best, rel=0.05)
    assert np.ptp(gaps[1:-5]) <= every


def test_even_inspections_cost_what_the_textbook_says():
    cells = TEXTBOOK | {"age": 0, "inspection_cost": INSPECTION, "detection": 0.7}
    site = site_of(plant_of({"A": cells}, 1, horizon=700, end_value=False))
    world = PlantSimulator(site, 4000)
    world.reset(seeds=0)
    for day in range(700):
        part = world.parts[:, 0]
        jobs = np.where(part["age"] % 30 == 29, INSPECT, HOLD)
        jobs[part["estimate"] < site.assets["life"][0] / 2] = REPLACE
        world.step(jobs[:, None])
        if day == 199:
            before = world.episodes["cost"].mean()
    rate = (world.episodes["cost"].mean() - before) / 500
    assert rate == pytest.approx(textbook_rate(30, 0.7), rel=0.04)


RISING = "7 days ago: 5; 28 days ago: 3; 70 days ago: 2"
STATES = {
    "new": {"age": 0},
    "sound": {"age": 400, "past_readings": "7 days ago: 2.1; 49 days ago: 1.9"},
    "unread": {"age": 400},
    "rising": {"age": 400, "past_readings": RISING, "inspection_cost": 5},
    "falling": {"age": 400, "inspection_cost": 5, "healthy_level": 80, "failure_level": 30}
    | {"past_readings": "7 days ago: 65; 28 days ago: 75; 70 days ago: 80"},
    "at the limit": {"age": 400, "past_readings": "today: 11.5; 40 days ago: 2"},
    "at the limit when new": {"age": 10, "past_readings": "today: 11.5"},
    "overdue": {"age": 400, "past_readings": "90 days ago: 13"},
    "always high": {"age": 400, "reading_offset": 0.2}
    | {"past_readings": signs.write_readings(range(7, 400, 30), [5] * 14)},
}


@pytest.fixture(scope="module")
def schedule():
    plant = plant_of({name: BEARING | cells for name, cells in STATES.items()})
    return plan_plant(plant, episodes=0)


@pytest.mark.parametrize("name", ["sound", "always high"])
def test_a_sound_part_is_inspected_steadily_and_kept(schedule, name):
    gaps = np.diff([-7, *days_of(schedule, name, "inspect"), 364])
    assert gaps[:-1].min() >= 21 and gaps[:-1].max() <= 56 and gaps[-1] <= 100
    assert not days_of(schedule, name, "replace")


def test_a_part_is_inspected_as_its_age_calls_for(schedule):
    assert days_of(schedule, "unread", "inspect")[0] == 0
    assert days_of(schedule, "new", "inspect")[0] > 70


def test_a_rising_reading_is_watched_and_replaced_in_time(schedule):
    (day,) = days_of(schedule, "rising", "replace")
    assert 21 <= day <= 49  # it would fail on about day 63
    assert days_of(schedule, "rising", "inspect")[0] < day
    for action in ("inspect", "replace"):
        assert days_of(schedule, "falling", action) == days_of(schedule, "rising", action)


@pytest.mark.parametrize("name", ["at the limit", "at the limit when new", "overdue"])
def test_a_reading_at_the_limit_is_never_thrown_away(schedule, name):
    assert days_of(schedule, name, "replace") == [0]


def test_a_belief_rebuilt_from_the_columns_is_the_one_that_was_followed():
    cells = BEARING | {"log_readings": True, "sign_growth": 2, "weibull_scale": 250}
    plant, count = plant_of({"A": cells | {"age": 0}}, 1), 40
    world, belief = PlantSimulator(site_of(plant), count), PlantBelief(plant, count)
    belief.update(world.reset(seeds=0)[0])
    days, levels = np.arange(15, 200, 15), []
    for day in range(1, 196):
        belief.update(world.step(np.full((count, 1), INSPECT * (day in days))).observations)
        levels += [belief.components["sign"][:, 0].copy()] * (day in days)
    followed, readings = (
        belief.components[:, 0],
        signs.reading_of(plant.assets[0], np.array(levels)),
    )
    works = np.flatnonzero(followed["failed"] == 0)
    stated = {
        f"A{b:02}": cells
        | {"age": 195, "past_readings": signs.write_readings(195 - days, readings[:, b])}
        for b in works
    }
    rebuilt = PlantBelief(plant_of(stated), 1).components[0]
    assert np.ptp(rebuilt["defect_chance"]) > 0.5
    for name in ("rul", "defect_chance", "sign", "sign_before", "days_unread"):
        assert rebuilt[name] == pytest.approx(followed[name][works], rel=1e-3, abs=1e-3)


def test_a_sensor_needs_no_inspections_and_prevents_failures():
    cells = BEARING | {"age": 500, "inspection_cost": None}
    plant = plant_of({"A": cells}, horizon=200)
    planned, failing = (
        play(policy, plant, 100, 0)
        for policy in (
            planner.prepared_planner(plant),
            make_baseline("corrective", plant, effort=0),
        )
    )
    assert not planned["inspections"].any()
    assert planned["failures"].sum() < 0.1 * failing["failures"].sum()
    assert planned["replacements"].sum() < 1.5 * failing["replacements"].sum()


def test_parts_that_may_be_badly_fitted_are_inspected_sooner():
    cells = BEARING | {"age": 0}
    plan = plan_plant(plant_of({"A": cells, "B": cells | {"early_defects": 0.1}}), episodes=0)
    assert days_of(plan, "B", "inspect")[0] < days_of(plan, "A", "inspect")[0] - 21
    assert not plan.unsaved  # a part that is watched is not left to fail


def test_a_blank_inspection_cost_is_not_passed_in_silence():
    (warning,) = plant_of({"A": TEXTBOOK | {"age": 0}}).warnings
    assert "inspection_cost" in warning and "sensor" in warning


def test_the_law_is_saved_in_tables_and_refused_by_name(tmp_path):
    plant = plant_of({"A": BEARING | STATES["rising"]})
    plant.save(tmp_path / "plant")
    assert read_plant(tmp_path / "plant") == plant == Plant.from_dict(plant.to_dict())
    assert plant.with_asset("A", age=500).assets[0].inspection_cost == 5
    for solve in (ExactPolicy, lambda plant: hindsight_bound(plant, 1)):
        with pytest.raises(InputError, match="the law Defect"):
            solve(plant)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"past_readings": "6.8, 3.5"}, "past_readings.*Write '14 days ago"),
        ({"past_readings": "500 days ago: 3"}, "beyond the age"),
        ({"past_readings": "today: found"}, "Write numbers"),
        ({"past_readings": RISING, "healthy_level": None}, "give a healthy_level"),
        ({"failure_level": None}, "failure_level.*needs it"),
        ({"failure_level": 2}, "same as healthy_level"),
        ({"healthy_level": 0, "log_readings": True}, "one side of 0"),
        ({"weibull_scale": None}, "weibull_scale.*when a defect begins"),
    ],
)
def test_a_law_that_contradicts_itself_is_refused(cells, cause):
    with pytest.raises(InputError, match=cause):
        plant_of({"A": BEARING | {"age": 400} | cells})


def test_creep_puts_a_job_off_and_a_loose_failure_level_brings_it_forward():
    cells = BEARING | {"age": 700, "past_readings": "0: 5.1; 21: 4.9; 42: 4.7; 63: 4.5"}
    rising = BEARING | {"age": 300, "past_readings": "0: 7; 14: 5.6; 28: 4.2; 42: 2.8; 56: 2"}
    assets = {"plain": cells, "creeps": cells | {"reading_drift": 0.16}}
    assets |= {"sharp": rising, "loose": rising | {"failure_spread": 0.25}}
    known = site_of(plant_of(assets)).assets["today"]
    assert (known["chance"][0], known["chance"][1] < 0.5) == (1, True)
    assert known["shape"][3] < 0.7 * known["shape"][2]
    schedule = plan_plant(plant_of(assets, horizon=150), episodes=0)
    first = {name: min(days_of(schedule, name, "replace"), default=999) for name in assets}
    assert first["plain"] < first["creeps"]
    assert first["loose"] < first["sharp"]


def test_simulated_readings_creep_and_end_at_scattered_levels():
    cells = BEARING | {"age": 0, "weibull_scale": 150, "inspection_cost": None}
    cells |= {"reading_noise": 0, "reading_offset": 0, "reading_drift": 0.3, "failure_spread": 0.2}
    site = site_of(plant_of({"A": cells}, 1, horizon=500, step_days=1))
    world, ends = PlantSimulator(site, 400), np.full(400, np.nan)
    world.reset(seeds=0)
    for _ in range(500):
        world.step(np.full((400, 1), HOLD))
        part = world.parts[:, 0]
        levels = 1.25 * (1 - part["estimate"] / site.assets["life"][0])
        crept, is_sound = 0.3 * part["age"] / 365.25, part["rul"] > part["life"]
        np.testing.assert_allclose(levels[is_sound], crept[is_sound], atol=1e-6)
        ends = np.where(part["failed"], ends, (levels - crept) / (1 - crept))
    assert (ends.mean(), ends.std()) == pytest.approx((1, 0.2), abs=0.03)
