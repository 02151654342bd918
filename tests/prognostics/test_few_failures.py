"""Few failures or none, and records that were ended because of their readings. All synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mendgym.data import Histories, History, read_histories
from mendgym.errors import InputError, MendgymWarning
from mendgym.prognostics import fit, load_model, model_class
from mendgym.prognostics.censoring import _ended_by_wear
from mendgym.prognostics.metrics import score_units
from tests.prognostics.fleets import assert_same, assert_sane, fleet, quick_fit

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning"),
]


def cell(life, seed, rate=1.5):
    """Its capacity fades ever more slowly to 70 %, and recovers for a while after each rest."""
    rng, cycle = np.random.default_rng(seed), np.arange(0.0, 1.3 * life, 2)
    rests = np.convolve(rng.random(len(cycle)) < 0.08, [2.5, 1.2, 0.5])[: len(cycle)]
    fade = np.expm1(-rate * cycle / life) / np.expm1(-rate)
    return History(f"c{seed}", cycle, 70 + rng.uniform(24, 32) * (1 - fade) + rests, failed=False)


def bearing(life, seed, alarm=np.inf):
    """Quiet at 1 until 60 days before it fails at 8. It is replaced when it reads over `alarm`."""
    day = np.r_[np.arange(0, life - 1, 15), life]
    noise = np.random.default_rng(seed).lognormal(0, 0.05, len(day))
    unit = History(f"b{seed}", day, 8 ** np.maximum(1 - (life - day) / 60, 0) * noise)
    return unit.head(min([*np.flatnonzero(unit.signals[:-1, 0] > alarm) + 1, len(day)]))


def laser(life, seed, until=np.inf):
    """Its current rises steadily, by 10 % at failure."""
    hours = np.linspace(0, life, 21)
    rise = 10 * hours / life + np.random.default_rng(seed).normal(0, 0.1, 21)
    return History(f"l{seed}", hours, rise).head(np.searchsorted(hours, until, "right"))


def cells(lives):
    table = Histories([cell(life, life) for life in lives], ["capacity"]).table()
    return read_histories({k: v for k, v in table.items() if k != "failed"}, threshold=70)


@pytest.mark.parametrize("lives", [(90, 140), (90, 120, 170)])
def test_a_quick_cell_is_judged_by_its_own_trend(lives):
    cycle = np.arange(0.0, 38, 2)
    forecast = fit(cells(lives), "auto").predict(History("quick", cycle, 100 - 0.75 * cycle))
    assert forecast.mean[0] > 80 and forecast.mean[-1] < 12  # 4 cycles are left


@pytest.mark.parametrize("name", ["age", "gpr", "hsmm", "trend"])
def test_the_threshold_that_histories_were_read_with_ends_a_life(name):
    training, cycle = cells((80, 90, 120, 170)), np.arange(0.0, 50, 2)
    model = fit(training[1:].select(training.names[1:]), name)
    assert model.predict(History("spent", cycle, 100 - 0.75 * cycle)).mean[-2:].max() == 0
    assert model.fit(replace(training, threshold=None)).settings.threshold is None


@pytest.mark.parametrize(("failures", "settings"), [(0, {"threshold": 8}), (2, {})])
def test_bearings_that_were_replaced_in_time(failures, settings):
    lives = 100 + np.random.default_rng(0).exponential(300, 14)
    units = [bearing(life, n, np.inf if n < failures else 3) for n, life in enumerate(lives)]
    model = fit(Histories(units, ["velocity"]), "auto", **settings)
    run_to_failure = Histories([bearing(life, 0) for life in lives], ["velocity"])
    assert model.mean_life == pytest.approx(fit(run_to_failure, "age").mean_life, rel=0.1)
    for life in (160, 400, 700):
        forecast = model.predict(bearing(life, life, alarm=4))
        assert forecast.mean[-1] < 40 and forecast.mean[-6] > 150


def test_only_an_end_that_follows_the_readings_is_told_from_chance():
    rng = np.random.default_rng(1)
    whole = [laser(life, n) for n, life in enumerate(rng.uniform(2000, 6000, 40))]
    by_chance = [laser(u.time[-1], n, rng.uniform(1000, 7000)) for n, u in enumerate(whole)]
    by_wear = whole[:3] + [unit.head(15) for unit in whole[3:]]
    assert _ended_by_wear(by_wear, None) and not _ended_by_wear(by_chance, None)
    life = fit(Histories(by_wear, ["rise"]), "age").mean_life
    assert life == pytest.approx(np.mean([unit.time[-1] for unit in whole]), rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_threshold_stands_in_for_failures(sign, tmp_path):
    def lasers(lives, until=np.inf):
        units = [laser(life, life, until) for life in lives]
        return Histories([replace(unit, signals=sign * unit.signals) for unit in units], ["rise"])

    with pytest.warns(MendgymWarning, match="extrapolated to the threshold"):
        model = fit(lasers((3500, 4000, 5000), until=1500), threshold=sign * 10)
    model.save(tmp_path)
    test = lasers((2000, 3000, 4500, 7000))
    for unit in test:
        forecast = model.predict(unit)
        assert_same(load_model(tmp_path).predict(unit), forecast)
        assert forecast.mean[12] == pytest.approx(0.4 * unit.time[-1], rel=0.3)
    assert score_units(test, model.predict_all(test))["coverage"] > 0.9


@pytest.mark.parametrize("name", ["hsmm", "nhhsmm", "dtw-pf", "gbdt", "path"])
def test_other_models_learn_without_a_failure(name):
    whole = fleet(5, noise=0.005)
    running = Histories([unit.head(4 * len(unit) // 5) for unit in whole], whole.signal_names)
    model = quick_fit(running, name, threshold=1)
    assert_sane(model.predict(whole[0]), len(whole[0]))
    assert model.predict(whole[0]).mean[0] == pytest.approx(100, rel=0.25)


@pytest.mark.parametrize(
    "settings", [{}, {"threshold": 500}, {"threshold": 10, "indicator": "hi1"}]
)
def test_no_failure_and_no_level_in_reach_is_refused(settings):
    with pytest.raises(InputError, match=r"0 of these 2 were\. Or state the level"):
        fit(Histories([laser(4000, n, 2000) for n in range(2)], ["rise"]), **settings)


def test_a_fit_runs_on_one_thread_and_gives_the_others_back():
    class Watched(model_class("age")):
        def _fit(self, units):
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}
            return super()._fit(units)

    with threadpool_limits(2):
        before = threadpool_info()
        Watched().fit(fleet(3))
        assert threadpool_info() == before
