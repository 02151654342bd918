"""Each of a plant's laws agrees with the mean of its draws, or with another library."""

import itertools

import numpy as np
import pytest
from scipy import stats

from mendgym.envs.state import PLANT_PART
from mendgym.laws import wear, weibull
from mendgym.problem import groups, terminal_value
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.problem.site import GROUP, site_of

KEY, DRAWS = np.uint64(7), 8000


def site(**cells):
    return site_of(Plant([Asset("A", **cells)], [Slot(0, 1, 1)], warn=False, workday_cost=0))


@pytest.mark.parametrize(("noise", "days"), [(0.3, 1), (2, 1), (1.5, 30)])
def test_wear_is_a_gamma_draw(noise, days):
    asset = site(rul_mean=5, rul_std=1, life=9, wear_noise=noise).assets.view(np.recarray)[0]
    worn = [wear.draw_wear(asset, KEY, step, days) for step in range(DRAWS)]
    law = stats.gamma(days / noise**2, scale=noise**2)
    assert stats.kstest(worn, law.cdf).pvalue > 1e-3
    assert wear.wear_variance(asset, days) == pytest.approx(law.var())


@pytest.mark.parametrize(("noise", "std"), [(0, 6), (0.5, 3), (2, 0), (2, 8)])
def test_the_chance_of_outlasting_the_wear(noise, std):
    asset = site(rul_mean=5, rul_std=1, life=9, wear_noise=noise).assets.view(np.recarray)[0]
    ruls = np.random.default_rng(0).normal(40, std, DRAWS)
    for days in (25, 38, 50):
        worn = [wear.draw_wear(asset, KEY, step, days) for step in range(DRAWS)]
        expected = wear.outlasts_wear(float(noise), 40.0, float(std**2), float(days))
        assert np.mean(ruls >= worn) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("shape", "age"), [(0.7, 0.0), (1, 30.0), (3.5, 70.0)])
def test_a_weibull_life(shape, age):
    asset = site(age=age, weibull_shape=shape, weibull_scale=50).assets.view(np.recarray)[0]
    law = stats.weibull_min(shape, scale=50)
    assert asset["life"] == pytest.approx(law.mean())
    for luck in (-2.0, 0.0, 1.3):
        left = weibull.ageing_rul(asset, age, luck)
        assert weibull.outlasts_age(asset, age, left) == pytest.approx(stats.norm.sf(luck))
        assert law.sf(age + left) / law.sf(age) == pytest.approx(stats.norm.sf(luck))


def test_the_chance_that_a_group_is_short():
    chances = np.array([0.1, 0.5, 0.0, 0.8])
    for number in range(6):
        downs = (np.array(down) for down in itertools.product((0, 1), repeat=4))
        expected = sum(np.where(d, chances, 1 - chances).prod() for d in downs if d.sum() >= number)
        assert groups.chance_of_at_least(number, chances, np.empty(6)) == pytest.approx(expected)


@pytest.mark.parametrize("days", [1, 9])
def test_the_days_that_a_group_is_short(days):
    rng, states = np.random.default_rng(0), np.zeros(4, PLANT_PART)
    for needed in [*range(5)] * 20:
        first, end = np.sort(rng.integers(days + 1, size=(2, 4)), axis=0)
        states["up_from"], states["up_until"] = first, end
        group = np.array([(0, 0, needed, 0, 4)], GROUP)[0]
        expected = sum(np.sum((first <= day) & (day < end)) < needed for day in range(days))
        assert groups.days_short(group, np.arange(4), states, days) == expected


def test_the_long_run_rate_is_that_of_the_best_age_replacement():
    own = site(age=0, weibull_shape=3, weibull_scale=500, max_repairs=0, downtime_cost=0)
    ages, asset = np.arange(1, 1000), own.assets[0]
    lasts = stats.weibull_min.sf(ages - 0.5, 3, scale=500)
    rates = (3 + 10 * (1 - lasts)) / np.cumsum(lasts)
    assert asset["daily_cost"] == pytest.approx(rates.min(), 0.01)
    worths = [
        terminal_value.worth_working(asset, own.worths[0], age, 0)
        for age in (0.0, rates.argmin() + 5.0)
    ]
    assert worths == pytest.approx([3, 0], abs=0.02)
