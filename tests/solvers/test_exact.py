"""The exact solver, against a plain recursion, the simulator and known optima."""

import functools
import itertools
import math
from pathlib import Path

import numpy as np
import pytest

from mendgym.errors import InputError
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare, read_plant
from mendgym.solvers.plant import exact_states
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.policy import live_through, simulator_of
from tests.solvers.tiny_plants import tiny_plant

CASES = Path(__file__).parents[3] / "shared" / "cases" / "plants"
AGEING = {"age": 9, "weibull_shape": 3, "weibull_scale": 20, "max_repairs": 0}


def plain_optimum(plant):
    """The manual's step, day by day, with none of the product's laws. A day has one slot."""
    assets, spares = plant.assets, plant.spares
    calendar = {slot.day: slot for slot in plant.calendar()}

    def weight(day):
        return (1 + plant.discount_rate) ** (-day / 365.25)

    def price(slot, states, jobs):
        cost = hours = 0
        chosen = [(a, s, job) for a, s, job in zip(assets, states, jobs, strict=True) if job]
        for a, (age, repairs, out), job in chosen:
            if out or (a.trade and slot.trade and a.trade != slot.trade):
                return math.inf
            if job == "repair" and (age is None or repairs >= a.max_repairs):
                return math.inf
            cost, hours = cost + getattr(a, f"{job}_cost"), hours + getattr(a, f"{job}_hours")
        for used, limit in ((len(chosen), slot.capacity), (hours, slot.hours), (cost, slot.budget)):
            if limit is not None and used > limit:
                return math.inf
        cost += sum(g.setup_cost for g in plant.groups if g.group in [a.group for a, *_ in chosen])
        return cost + (plant.workday_cost if slot.cost is None else slot.cost)

    def served(a, state, job):
        age, repairs, _ = state
        if job == "repair":
            share = a.recovery_mean * math.exp(-a.recovery_decay * repairs)
            return age * (1 - share), repairs + 1, a.outage_days
        return (0, 0, a.outage_days) if job else state

    def outcomes(a, state):
        age, repairs, out = state
        if age is None or out:
            return [(1, 0, (age, repairs, max(0, out - 1)))]
        before, after = (((age + n) / a.weibull_scale) ** a.weibull_shape for n in (0, 1))
        lasts = math.exp(before - after)
        return [(lasts, 0, (age + 1, repairs, 0)), (1 - lasts, a.failure_cost, (None, 0, 0))]

    @functools.cache
    def morning(day, states, shelves):  # a shelf is its stock, and then what arrives each day
        if day == plant.horizon:
            return 0
        shelves = tuple(
            (own[0] + own[1] + dict(spare.arrivals).get(day, 0), *own[2:])
            for spare, own in zip(spares, shelves, strict=True)
        )
        best = idle = noon(day, states, shelves)
        if day not in calendar:
            return idle
        for jobs in list(itertools.product(("", "repair", "replacement"), repeat=len(assets)))[1:]:
            used = [a.part for a, job in zip(assets, jobs, strict=True) if job == "replacement"]
            left = tuple(
                (own[0] - used.count(spare.part), *own[1:])
                for spare, own in zip(spares, shelves, strict=True)
            )
            cost = price(calendar[day], states, jobs)
            if cost < math.inf and all(own[0] >= 0 for own in left):
                after = tuple(map(served, assets, states, jobs))
                best = min(best, weight(day) * cost + noon(day, after, left))
        return best + calendar[day].cancel_chance * (idle - best)

    @functools.cache
    def noon(day, states, shelves):
        down = [a for a, (age, _, out) in zip(assets, states, strict=True) if age is None or out]
        cost = sum(a.downtime_cost for a in down)
        for g in plant.groups:
            working = sum(a.group == g.group and a not in down for a in assets)
            cost += g.downtime_cost * (working < (g.needed or 0))
        cost += sum(s.holding_cost * own[0] for s, own in zip(spares, shelves, strict=True))
        ranges = [
            range(max(1, 4 - sum(own)) if day + s.lead_days < plant.horizon else 1)
            for s, own in zip(spares, shelves, strict=True)
        ]
        futures = [
            list(zip(*o, strict=True)) for o in itertools.product(*map(outcomes, assets, states))
        ]

        def ordering(orders):
            later = tuple((*own, n) for own, n in zip(shelves, orders, strict=True))
            fees = sum(s.order_cost for s, n in zip(spares, orders, strict=True) if n)
            return sum(
                math.prod(p)
                * (weight(day) * (cost + fees + sum(lost)) + morning(day + 1, to, later))
                for p, lost, to in futures
            )

        return min(map(ordering, itertools.product(*ranges)))

    states = tuple((None if a.failed else a.age, a.repairs, 0) for a in assets)
    return morning(0, states, tuple((s.stock, *[0] * s.lead_days) for s in spares))


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_what_a_plain_recursion_finds(seed):
    horizon, assets = [(9, 1), (6, 2), (5, 2), (3, 3)][seed % 4]
    plant = tiny_plant(seed, horizon, assets, plain=True)
    assert ExactPolicy(plant).cost == pytest.approx(plain_optimum(plant), rel=1e-6)


@pytest.mark.parametrize("seed", range(100, 112))
def test_the_policy_is_legal_and_costs_what_it_says(seed):
    plant = tiny_plant(seed, 11)
    policy, simulator, asked = ExactPolicy(plant), simulator_of(plant, 2000), []
    act = policy.act
    policy.act = lambda *seen: asked.append(act(*seen)) or asked[-1]
    simulator.seed(seed)
    live_through(
        policy, plant, simulator, lambda _, day: np.testing.assert_equal(day.executed, asked[-1])
    )
    costs = simulator.totals()["cost"]
    assert costs.mean() == pytest.approx(policy.cost, abs=1e-6 + 3.5 * costs.std() / 2000**0.5)


@pytest.mark.parametrize("seed", range(200, 206))
def test_ordering_on_other_days_saves_nothing(seed, monkeypatch):
    plant = tiny_plant(seed, 10)
    cost = ExactPolicy(plant).cost
    monkeypatch.setattr(exact_states, "_is_last_call", lambda *_: True)
    assert ExactPolicy(plant).cost == pytest.approx(cost, rel=1e-5)


def test_a_dear_order_is_placed_once_for_four_replacements():
    clockwork = Asset("A", age=0, weibull_shape=100, weibull_scale=5.9, max_repairs=0, part="p")
    plant = Plant(
        [clockwork], [Slot(5, 5, 1)], spares=[Spare("p", 0, 1, 0, 20)], horizon=25,
        replacement_cost=3, failure_cost=500, workday_cost=0, end_value=False, warn=False,
    )  # fmt: skip
    assert ExactPolicy(plant).cost == pytest.approx(20 + 4 * 3, abs=1e-3)


@pytest.mark.skipif(not CASES.is_dir(), reason="the plants with known optima are absent")
@pytest.mark.parametrize(
    ("name", "optimum"), [("crowded", 115.879), ("standby", 39.618), ("one_spare", 84.068)]
)
def test_known_optima(name, optimum):
    assert ExactPolicy(read_plant(CASES / name)).cost == pytest.approx(optimum, abs=0.001)


@pytest.mark.parametrize(
    ("assets", "more", "named"),
    [
        ([Asset("A", rul_mean=9, rul_std=2, life=30)], {}, "'A' has the law EstimatedRUL"),
        ([Asset("A", **AGEING | {"max_repairs": 1})], {}, "'A' has repairs with a random recovery"),
        (
            [Asset(name, **AGEING, group="pair") for name in "AB"],
            {"groups": [Group("pair", correlation=0.3)]},
            "'pair' has a correlation",
        ),
        ([Asset(name, **AGEING) for name in "ABCDE"], {}, "5 assets"),
        ([Asset(name, **AGEING) for name in "ABCD"], {}, "too many states"),
    ],
)
def test_it_refuses_by_name(assets, more, named):
    plant = Plant(assets, [Slot(0, 1, 2)], horizon=365, warn=False, **more)
    with pytest.raises(InputError, match=named):
        ExactPolicy(plant)


def test_the_policy_refuses_another_plant():
    with pytest.raises(InputError, match="another plant"):
        ExactPolicy(tiny_plant(0, 5)).reset(tiny_plant(1, 5), 1)
