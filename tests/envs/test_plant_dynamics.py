"""A plant's step agrees with a plain simulator and with closed forms."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats

from mendgym.envs.plant_layout import COMPONENT
from mendgym.envs.plant_simulator import PAID, PlantSimulator
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.plant import Asset, Group, Pin, Plant, Slot, Spare, random_plant
from mendgym.problem.site import site_of
from tests.envs.plain_plant import PlainPlant

EXACT = {"rul_std": 0, "life_spread": 0, "recovery_std": 0, "wear_noise": 0}
DAILY = [Slot(0, every=1, capacity=9)]


def small(assets, slots=DAILY, *tables, **settings):
    return Plant(assets, slots, *tables, warn=False, **{"end_value": False} | settings)


def started(plant, episodes=1):
    simulator = PlantSimulator(site_of(plant), episodes)
    return simulator, *simulator.reset(seeds=0)


def rows(simulator, observations):
    return COMPONENT.named(simulator.layout.split(observations)["components"])


def run(plant, episodes=1, actions=()):
    """The simulator after the given actions by day, and what each step did."""
    simulator, days = started(plant, episodes)[0], []
    for day in simulator.sites[0].steps["day"][:-1]:
        action = dict(actions).get(day, 0)
        days.append(simulator.step(np.full((episodes, len(simulator.layout.heads)), action)))
    return simulator, days


def at_random(simulator, rng, share):
    drawn = rng.integers(simulator.layout.heads, size=simulator.shares().shape)
    return drawn * (rng.random(drawn.shape) < share)


def without_chance(plant):
    assets = [
        dataclasses.replace(a, **EXACT | ({"rul_std": None} if a.kind == "age" else {}))
        for a in plant.assets
    ]
    # A whole RUL would leave the day of failure to rounding.
    assets = [
        a if a.kind == "age" else dataclasses.replace(a, rul_mean=min(a.rul_mean, a.life) - 0.013)
        for a in assets
    ]
    slots = [dataclasses.replace(slot, cancel_chance=0.0) for slot in plant.slots]
    return plant.unchecked(assets=tuple(assets), slots=tuple(slots), pins=(), end_value=False)


@pytest.mark.parametrize("seed", range(30))
def test_masks_jobs_stock_and_the_bill_agree_with_a_plain_simulator(seed):
    plant = without_chance(random_plant(seed, 7, horizon=50))
    (simulator, _, masks), plain = started(plant), PlainPlant(plant)
    rng, layout = np.random.default_rng(seed), simulator.layout
    for day in range(plant.horizon):
        assert layout.job_masks(masks)[0].tolist() == plain.masks()
        assert simulator.shelves["stock"][0].tolist() == list(plain.stock.values())
        action = at_random(simulator, rng, (0.05, 0.2, 0.9)[seed % 3])
        step = simulator.step(action)
        seen, masks = rows(simulator, step.observations)[0], step.masks
        done = plain.step(*np.split(action[0], [7]), seen["failed"] > 0)
        assert step.executed[0].tolist() == [*done, *action[0, 7:]], day
        for row, (asset, state) in zip(seen, plain.states.items(), strict=True):
            assert row["failed"] == state.failed
            if asset.kind != "age" and not state.failed:
                assert row["estimate"] * asset.life == pytest.approx(
                    state.rul, abs=1e-5 * asset.life
                )
    totals = {name: value.item() for name, value in simulator.totals().items()}
    bill = {name.removeprefix(PAID): paid for name, paid in totals.items() if PAID in name}
    assert bill == pytest.approx({item: plain.bill[item] for item in bill})
    assert totals["cost"] == pytest.approx(plain.bill.total())


@pytest.mark.parametrize("seed", range(12))
def test_the_bill_adds_up_and_a_lone_job_is_done_if_its_mask_allows(seed):
    plant = random_plant(100 + seed, 9, step_days=(1, 4, 20)[seed % 3], horizon=60 + 30 * seed)
    (simulator, _, masks), rng, paid = started(plant, 18), np.random.default_rng(seed), 0
    asset, pinned = np.arange(18) % 9, {pin.component for pin in plant.pins}
    is_free = np.array([own.component not in pinned for own in plant.assets])[asset]
    while not simulator.episodes["done"].any():
        actions, job = at_random(simulator, rng, 0.1), rng.integers(4, size=18)
        actions[:, :9] = job[:, None] * np.eye(9, dtype=int)[asset]
        allowed = simulator.layout.job_masks(masks)[range(18), asset, job]
        step = simulator.step(actions)
        assert (step.executed[range(18), asset] == job * allowed)[is_free].all()
        masks, paid = step.masks, paid - step.rewards
    totals = simulator.totals()
    for total in (sum(totals[k] for k in totals if PAID in k), simulator.shares().sum(1), paid):
        np.testing.assert_allclose(total, totals["cost"], rtol=1e-9)


@pytest.mark.parametrize("step_days", [1, 3, 10])
@pytest.mark.parametrize("orders", [0, 1])
def test_pins_are_kept_whatever_the_policy_does(step_days, orders):
    pins = [("A", 12, "replace"), ("A", 20, "repair"), ("B", 14, "replace"), ("B", 30, "replace")]
    pins += [("C", 6, "hold"), ("C", 8, "inspect"), ("C", 32, "repair")]
    assets = [Asset(name, rul_mean=300, life=400, inspection_cost=1) for name in "ABCD"]
    slots, spares = [Slot(0, 2, capacity=2, cancel_chance=0.4)], [Spare("P", 1, 7, 0.0)]
    settings = {"part": "P", "outage_days": 3, "max_repairs": 1, "horizon": 40, **EXACT}
    plant = small(
        assets, slots, [], spares, [Pin(*p) for p in pins], step_days=step_days, **settings
    )
    simulator, rng = started(plant, 300)[0], np.random.default_rng(0)
    for first, end in itertools.pairwise(simulator.sites[0].steps["day"]):
        back_on, actions = simulator.parts["back_on"].copy(), at_random(simulator, rng, 0.7)
        executed = simulator.step(actions * [1, 1, 1, 1, orders]).executed
        assert (simulator.shelves["stock"] >= 0).all() and (simulator.parts["repairs"] <= 1).all()
        assert not executed[:, :4][back_on > first].any()
        for name, day, action in pins:
            if first <= day < end:
                assert (executed[:, "ABCD".index(name)] == JOB_NAMES.index(action)).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_the_rows_changes_nothing(seed):
    plant = random_plant(200 + seed, 10, n_parts=2, horizon=40)
    tables = ("assets", "slots", "groups", "spares", "pins")
    turned = plant.replace(**{table: getattr(plant, table)[::-1] for table in tables})
    first, second = (started(own, 8)[0] for own in (plant, turned))
    order, rng = [*range(9, -1, -1), 11, 10], np.random.default_rng(seed)
    for _ in range(40):
        actions = at_random(first, rng, 0.2)
        executed = first.step(actions).executed
        np.testing.assert_array_equal(second.step(actions[:, order]).executed, executed[:, order])
    np.testing.assert_allclose(second.shares(), first.shares()[:, order], rtol=1e-9, atol=1e-9)


def test_draws_do_not_depend_on_the_policy():
    assets = [Asset(name, rul_mean=50, rul_std=5, life=60, wear_noise=1) for name in "AB"]
    plant = small(assets, [Slot(0, 1, capacity=2, cancel_chance=0.5), Slot(0, 1, 1)], horizon=12)
    early, late = (run(plant, 50, {day: [REPLACE, HOLD]}) for day in (2, 7))
    np.testing.assert_array_equal(*(own[0].parts["life"] for own in (early, late)))
    for one, other in zip(early[1], late[1], strict=True):
        first, second = (early[0].layout.split(day.observations) for day in (one, other))
        np.testing.assert_array_equal(first["components"][:, 1], second["components"][:, 1])
        np.testing.assert_array_equal(first["shared"], second["shared"])


def test_nothing_shows_the_truth_of_an_asset_that_is_not_read():
    inspected = Asset("I", rul_mean=60, rul_std=9, life=90, inspection_cost=1, wear_noise=1)
    plant = small([inspected, Asset("W", age=5, weibull_shape=6, weibull_scale=200)], horizon=9)
    simulator, days = run(plant, 200, {2: [REPAIR, HOLD], 4: REPLACE, 8: [INSPECT, HOLD]})
    assert simulator.parts["rul"].std(axis=0).min() > 5
    assert all((day.observations == day.observations[0]).all() for day in days[:-1])
    error = (
        rows(simulator, days[-1].observations)["estimate"][:, 0] * 90 - simulator.parts["rul"][:, 0]
    )
    assert (error.mean(), error.std()) == pytest.approx((0, 9), abs=1.8)


@pytest.mark.parametrize("step_days", [1, 7, 40])
def test_failures_and_days_down_have_their_closed_forms_in_steps_of_any_length(step_days):
    assets = [
        Asset("aged", age=20, weibull_shape=2.5, weibull_scale=60, group="pair"),
        Asset("noisy", rul_mean=30, rul_std=0, life=50, wear_noise=0.8, group="pair"),
        Asset("unsure", rul_mean=25, rul_std=20, life=50),
    ]
    groups = [Group("pair", needed=1, downtime_cost=1)]
    plant = small(assets, [Slot(0, capacity=1)], groups, horizon=40, step_days=step_days)
    simulator, days = run(plant, 6000)[0], np.arange(41)
    aged, unsure = stats.weibull_min(2.5, scale=60), stats.norm(25, 20)
    failed = np.array(
        [
            1 - aged.sf(20 + days) / aged.sf(20),
            stats.gamma.sf(30, np.maximum(days, 1e-9) / 0.64, scale=0.64),
            1 - unsure.sf(days) / unsure.sf(0),
        ]
    )
    totals = {name: values.mean() for name, values in simulator.totals().items()}
    assert simulator.parts["failed"].mean(axis=0) == pytest.approx(failed[:, -1], abs=0.02)
    assert totals["days_down"] == pytest.approx(failed[:, :-1].sum(), 0.025)
    assert totals["group_days_down"] == pytest.approx(failed[:2, :-1].prod(axis=0).sum(), 0.05)


def test_a_repair_takes_its_share_off_the_age():
    asset = Asset("A", age=50, weibull_shape=3, weibull_scale=40, recovery_mean=0.6, recovery_std=0)
    simulator, life = (
        run(small([asset], horizon=15), 6000, {0: REPAIR})[0],
        stats.weibull_min(3, 0, 40),
    )
    assert 1 - simulator.parts["failed"].mean() == pytest.approx(
        life.sf(35) / life.sf(20), abs=0.02
    )


@pytest.mark.parametrize("step_days", [1, 5])
def test_an_outage_and_a_spare_cost_the_same_in_long_steps(step_days):
    asset = Asset("A", rul_mean=99, life=99, outage_days=7, part="P", **EXACT)
    spares = [Spare("P", stock=0, lead_days=10, holding_cost=0.5, order_cost=4)]
    plant = small([asset], [Slot(0, 5, 1)], [], spares, horizon=30, step_days=step_days)
    actions = {0: [HOLD, 2], 5: [REPLACE, 0], 10: [REPLACE, 0], 15: [REPLACE, 0]}
    totals = run(plant, 1, actions)[0].totals()
    assert (totals["replacements"], totals["days_down"]) == (1, 7)
    assert totals["cost"] == 4 + 0.5 * 20 + 3 + 2 + 2 * 7


def test_slots_are_cancelled_at_their_rate_and_that_shows_in_the_morning():
    plant = small([Asset("A", rul_mean=99, life=99, **EXACT)], [Slot(0, 1, 1, cancel_chance=0.3)])
    simulator, observations, masks = started(plant, 5000)
    done = simulator.step(np.full((5000, 1), REPLACE)).executed[:, 0] == REPLACE
    shared = simulator.layout.shared.named(simulator.layout.split(observations)["shared"])
    assert (shared["slot_open"][:, 0] == done).all() and (masks[:, REPLACE] == done).all()
    assert done.mean() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("replaced", [False, True])
def test_a_groups_lives_are_correlated_and_keep_their_own_laws(replaced):
    def lives(correlation):
        assets = [Asset(name, rul_mean=80, rul_std=9, life=99, group="rul") for name in "AB"]
        assets += [Asset(n, age=0, weibull_shape=3, weibull_scale=999, group="age") for n in "CD"]
        groups = [Group(name, correlation=correlation) for name in ("rul", "age")]
        plant = small(assets, DAILY, groups, horizon=1)
        return run(plant, 4000, {0: REPLACE * replaced})[0].parts["rul"]

    together, apart = lives(0.6), lives(0)
    expected = np.kron(np.eye(2), [[1, 0.6], [0.6, 1]])
    np.testing.assert_allclose(np.corrcoef(together.T), expected, atol=0.05)
    assert all(
        stats.ks_2samp(*pair).pvalue > 1e-3 for pair in zip(together.T, apart.T, strict=True)
    )


@pytest.mark.parametrize("outage_days", [0, 20])
def test_a_replacement_on_the_last_day_earns_no_more_than_it_costs(outage_days):
    asset = Asset("A", rul_mean=12, life=200, max_repairs=0, outage_days=outage_days, **EXACT)
    plant = small([asset], horizon=5, end_value=True)
    idle, replaced = (run(plant, 1, {4: job})[0].totals() for job in (HOLD, REPLACE))
    assert replaced["cost_of_end_value"] < idle["cost_of_end_value"] or outage_days
    assert idle["cost"] < replaced["cost"] < idle["cost"] + 5
