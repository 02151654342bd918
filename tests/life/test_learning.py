"""Laws that are learned from synthetic sites, against the laws that made them."""

import numpy as np
import pytest
from scipy import stats

from mendgym.laws.signs import level_of, reading_of
from mendgym.life.defect_likelihood import Likelihood
from mendgym.problem.plant import read_plant
from tests.life.sites import Kind, export, lognormal, mains, weibull

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")


def learn(*kinds, days=1825, **settings):
    plant = read_plant(export(*kinds, days=days), settings=settings)
    return {asset.type: asset for asset in plant.assets}, {t.name: t for t in plant.learned.types}


def between(low, high):
    return lambda chance: chance.uniform(low, high)


def bearing(sign, alarm=lambda read: False, name="a", count=24, **others):
    """Defects begin at a Weibull age of shape 2 and scale 400, and give 120 days of warning."""

    def signals(progress, age, chance):
        useless = {"Hours": 20 * age + chance.normal(0, 50), "Air": chance.normal(20, 5)}
        return useless | {"Sign": sign(progress) + chance.normal(0, 0.3)}

    law = {"life": weibull(2, 400), "warning": between(80, 160), "every": 21} | others
    return Kind(name, count, signals=signals, alarm=lambda read: alarm(read["Sign"]), **law)


def test_age_chance_and_both_are_told_apart():
    assets, types = learn(
        Kind("age", 40, weibull(3, 600), pm=550),
        Kind("chance", 100, weibull(1, 400)),
        Kind("both", 60, weibull(5, 700), random_life=1200),
    )
    assert [own.law.family for own in types.values()] == ["age", "age and chance", "chance"]
    for name, truth in [("age", (3, 600)), ("chance", (1, 400)), ("both", (5, 700))]:
        assert assets[name].weibull_shape == pytest.approx(truth[0], rel=0.2)
        assert assets[name].weibull_scale == pytest.approx(truth[1], rel=0.1)
    assert assets["both"].random_life == pytest.approx(1200, rel=0.3)
    assert (assets["age"].pm_interval, assets["chance"].pm_interval) == (550, None)


def test_a_lognormal_life_is_forecast_well():
    own = learn(Kind("a", 60, lognormal(500, 0.4)))[0]["a"]
    ages = np.array([300, 500, 700])
    lasts = np.exp(-((ages / own.weibull_scale) ** own.weibull_shape))
    assert lasts == pytest.approx(stats.lognorm.sf(ages, 0.4, scale=500), abs=0.1)


def test_few_failures_give_doubt_and_borrow_from_the_others():
    many, few = Kind("many", 60, weibull(4, 900)), Kind("few", 2, weibull(4, 1100))
    assets, types = learn(many, few, Kind("new", 2, weibull(4, 900), before=-1800))
    assert types["few"].law.failures <= 4
    assert assets["few"].life_doubt > 3 * assets["many"].life_doubt
    low, high = np.quantile(types["few"].law.draws["weibull_scale"], [0.05, 0.95])
    assert low < 1100 < high
    assert 500 < assets["new"].weibull_scale < 1800
    assert assets["new"].life_doubt > assets["few"].life_doubt


@pytest.mark.parametrize("is_dated", [True, False])
def test_parts_of_old_machines_were_renewed_before_the_history(is_dated):
    tables = export(Kind("a", 150, weibull(3, 2000), before=9000))
    for row in tables["assets"] * (not is_dated):
        del row["installed"]
    assets = read_plant(tables).assets
    assert assets[0].weibull_scale == pytest.approx(2000, rel=0.12)
    assert assets[0].weibull_shape == pytest.approx(3, rel=0.3)
    assert max(asset.age for asset in assets) < 3500


def test_mended_pipes_keep_their_age_and_differ_lastingly():
    tables, weakness = mains(600)
    plant = read_plant(tables)
    ages = [(plant.today - asset.installed).days for asset in plant.assets]
    assert [asset.age for asset in plant.assets] == pytest.approx(ages)
    assert plant.assets[0].mended
    assert plant.assets[0].weibull_shape == pytest.approx(2, abs=0.3)
    frailty = plant.learned.types[0].law.frailty
    truth = weakness[plant.learned.types[0].units]
    assert np.polyfit(frailty / frailty.mean(), truth, 1)[0] == pytest.approx(
        1, abs=0.25
    )  # it is calibrated
    assert read_plant(mains(300, frailty=0)[0]).learned.types[0].law.frailty is None


@pytest.mark.parametrize(
    ("sign", "alarm", "stated", "level", "growth"),
    [
        (lambda x: 2 + 10 * x, lambda read: read > 7, {"failure_level": 12}, 12, 1),
        (lambda x: 2 + 10 * x**3, lambda read: read > 7, {}, 12, 3),
        (lambda x: 20 - 8 * x, lambda read: read < 14, {}, 12, 1),
    ],
    ids=["linear", "late", "falling"],
)
def test_a_defect_law_is_recovered_from_lives_that_were_cut_short(
    sign, alarm, stated, level, growth
):
    assets, types = learn(bearing(sign, alarm, random_life=6000), **stated)
    own = assets["a"]
    assert (types["a"].law.family, types["a"].signal) == ("defect", "Sign")
    assert own.weibull_scale == pytest.approx(400, rel=0.2)
    assert own.warning_days == pytest.approx(120, rel=0.15)
    assert own.failure_level == pytest.approx(level, rel=0.12)
    assert own.sign_growth == pytest.approx(growth, rel=0.25)
    assert 3000 < own.random_life < 15_000
    assert (own.inspection_interval, own.detection, types["a"].law.frailty) == (21, 1, None)
    assert (own.reading_drift, own.failure_spread < 0.1) == (None, True)
    assert alarm(own.alarm_level + 0.3) != alarm(own.alarm_level - 0.3)


def test_a_steady_trend_is_found():
    wall = bearing(lambda x: 20 - 10 * x, life=lambda _: 0, warning=lognormal(600, 0.3), every=60)
    assets, types = learn(wall)
    assert types["a"].law.family == "steady trend"
    assert assets["a"].failure_level == pytest.approx(10, abs=0.4)
    assert assets["a"].weibull_scale + assets["a"].warning_days == pytest.approx(628, rel=0.12)


@pytest.mark.parametrize("stated", [{}, {"failure_level": 12}])
def test_readings_that_foretell_nothing_leave_the_law_by_age(stated):
    own = learn(bearing(lambda x: 2, life=weibull(3, 500), warning=None), **stated)[0]["a"]
    assert own.warning_days is None
    assert own.weibull_scale == pytest.approx(500, rel=0.1)


def test_the_gradient_is_that_of_the_likelihood():
    kind = bearing(lambda x: 2 + 10 * x, count=6, before=200, random_life=2000)
    assert_gradient(learn(kind)[1]["a"].fit)


def assert_gradient(fit):
    point = fit.peak.values + 0.05
    likelihood = Likelihood(fit.lives, point)
    steps = 0.004 * np.eye(len(point))
    rises = [likelihood.scored(point + own)[0] - likelihood.scored(point - own)[0] for own in steps]
    assert likelihood.scored(point)[1].sum(axis=0) == pytest.approx(
        np.divide(rises, 0.008), rel=0.02, abs=0.1
    )


def test_a_sign_that_scatters_more_as_it_falls_is_read_in_ratios():
    def signals(progress, age, chance):
        return {"Flow": 104 - 4 * 10 ** (progress + chance.normal(0, 0.05))}

    law = {"warning": between(80, 160), "signals": signals, "every": 21}
    pump = Kind("a", 12, weibull(2, 400), alarm=lambda read: read["Flow"] < 85, **law)
    own = learn(pump, failure_level=64)[0]["a"]
    assert (own.log_readings, own.log_origin) == (True, pytest.approx(104, abs=1))
    assert (own.sign_growth, own.reading_noise) == pytest.approx((1, 0.05), rel=0.2)
    assert level_of(own, 104 - 4 * 10**0.5) == pytest.approx(0.5, abs=0.03)
    assert reading_of(own, level_of(own, 90)) == pytest.approx(90)


def test_inspections_that_miss_defects_are_learned():
    chance = np.random.default_rng(1)
    flawed = bearing(lambda x: 2 + 10 * x * (chance.uniform() < 0.7), lambda read: read > 9)
    assets, types = learn(flawed, failure_level=12)
    assert assets["a"].detection == pytest.approx(0.7, abs=0.08)
    assert assets["a"].warning_days == pytest.approx(120, rel=0.15)
    assert assets["a"].reading_noise < 0.05
    assert_gradient(types["a"].fit)


def test_assets_that_get_defects_more_often_get_shorter_lives():
    def kind(name, count, scale):
        sign, alarm = (lambda x: 2 + 10 * x), (lambda read: read > 7)
        return bearing(sign, alarm, name, count, life=weibull(2, scale))

    tables = export(kind("good", 12, 500), kind("weak", 4, 120), days=3000)
    for row in tables["assets"]:
        row["type"] = "a"
    scales = [asset.weibull_scale for asset in read_plant(tables).assets]
    assert np.median(scales[:12]) == pytest.approx(500, rel=0.25)
    assert max(scales[12:]) < min(200, *scales[:12])


def test_a_reading_that_creeps_with_age_is_not_taken_for_a_slow_defect():
    def signals(progress, age, chance):
        crept = 0.15 * age / 365
        return {"Sign": 2 + 10 * (crept + (1 - crept) * progress) + chance.normal(0, 0.3)}

    law = {"warning": between(80, 160), "signals": signals, "every": 21}
    fan = Kind("a", 16, weibull(2, 500), alarm=lambda read: read["Sign"] > 8, **law)
    own = learn(fan, failure_level=12)[0]["a"]
    assert (own.reading_drift, own.warning_days) == pytest.approx((0.15, 120), rel=0.2)


def test_parts_that_fail_at_other_levels_are_not_taken_for_random_failures():
    gains = []

    def warning(chance):
        gains.append(chance.normal(1, 0.2))
        return chance.uniform(80, 160)

    kind = bearing(lambda x: 2 + 10 * gains[-1] * x, count=12, warning=warning)
    assets, types = learn(kind, failure_level=12)
    assert assets["a"].failure_spread == pytest.approx(0.2, rel=0.25)
    assert assets["a"].random_life > 8000
    assert_gradient(types["a"].fit)
