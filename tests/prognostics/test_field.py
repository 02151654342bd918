"""Late, censored, short and dirty records, and the default model."""

import datetime
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mendgym.cli import main
from mendgym.data import Histories, History, read_status, write_csv
from mendgym.errors import InputError, MendgymWarning
from mendgym.prognostics import RULForecast, fit, load_model, score
from mendgym.prognostics.lifetimes.curve import _kalman
from mendgym.prognostics.lifetimes.distribution import LifeDistribution, Lives
from mendgym.prognostics.metrics import score_units
from mendgym.prognostics.outcomes import Outcomes
from mendgym.prognostics.signals.clock import find_clock
from tests.prognostics.fleets import assert_same, fleet, quick_fit, wearing

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRAINING, UNIT = fleet(12), wearing("u", 100, np.random.default_rng(9))
NAMES = TRAINING.signal_names


def between(unit, first, last=np.inf):
    rows = (unit.time >= first) & (unit.time <= last)
    return History(unit.unit, unit.time[rows], unit.signals[rows], failed=rows[-1])


@pytest.fixture(scope="module", params=["hsmm", "gpr", "gbdt", "path"])
def model(request):
    return quick_fit(TRAINING, request.param)


def test_lives_are_recovered_from_late_and_censored_records():
    rng = np.random.default_rng(0)
    life, entry = 50 * rng.weibull(3, 6000), rng.uniform(0, 70, 6000)
    life, entry = life[life > entry], entry[life > entry]
    found = LifeDistribution.fit(Lives(entry, np.minimum(life, entry + 10), life <= entry + 10))
    survival = 1 - np.interp([25, 50, 70], found.edges[1:], found.mass.cumsum())
    np.testing.assert_allclose(survival, np.exp(-((np.array([25, 50, 70]) / 50) ** 3)), atol=0.03)


def test_three_lives_give_an_interval_that_holds_the_next():
    rng, held = np.random.default_rng(0), []
    for _ in range(20):
        lives = rng.lognormal(0, 0.2, 103)
        found = LifeDistribution.fit(Lives(np.zeros(3), lives[:3], np.ones(3, bool)))
        low, high = RULForecast.from_quantiles([0], found.quantiles(np.zeros(1))).interval()
        held.append((low <= lives[3:]) & (lives[3:] <= high))
    assert 0.88 < np.mean(held) < 0.99


def test_the_filter_gives_the_density_of_its_gaussian_process():
    rng = np.random.default_rng(0)
    age, (error, to_come, pace, blur) = np.sort(rng.random(9)), rng.random((4, 9))
    noise, apart = rng.uniform(0.2, 1, 7), np.abs(age - age[:, None])
    covariance = (
        noise[0] ** 2
        + noise[1] ** 2 * np.outer(to_come, to_come)
        + noise[2] ** 2 * np.outer(pace, pace) * np.exp(-apart / noise[5])
        + noise[3] ** 2 * np.exp(-apart / noise[6])
        + np.diag(noise[4] ** 2 + blur)
    )
    expected = multivariate_normal(cov=covariance).logpdf(error) + 4.5 * np.log(2 * np.pi)
    assert _kalman(np.c_[age, error, to_come, pace, blur], noise)[-1] == pytest.approx(expected)


def test_weighted_outcomes_undo_the_censoring():
    rng = np.random.default_rng(0)
    life, watched = rng.exponential(10, 3000), rng.uniform(0, 30, 3000)
    pairs = zip(life, watched, strict=True)
    units = [History("u", [0, min(a, b)], [0, 0], failed=a < b) for a, b in pairs]
    outcomes = Outcomes.of(units)
    first = outcomes.rows % 2 == 0
    mean = np.average(outcomes.rul[first], weights=outcomes.weights[first])
    assert mean == pytest.approx(np.minimum(life, outcomes.horizon).mean(), rel=0.07)


@pytest.mark.parametrize("name", ["nhhsmm", "gpr", "path"])
def test_a_test_that_is_stopped_while_most_still_run(name):
    rng, lives = np.random.default_rng(1), np.linspace(40, 240, 25)
    units = Histories([between(wearing("u", a, rng, noise=0.003), 0, 85) for a in lives], NAMES)
    model, running = quick_fit(units, name), [unit for unit in units if not unit.failed]
    last = RULForecast.concatenate([model.predict(unit, start=-1) for unit in running])
    left = lives[-len(running) :] - last.time
    assert last.mean.mean() == pytest.approx(left.mean(), rel=0.3)
    assert score(last, left)["coverage"] >= 0.8


def test_short_records_are_covered(model):
    test = [between(unit, 0.6 * unit.time[-1]) for unit in fleet(20, seed=3)]
    forecast = RULForecast.concatenate([model.predict(unit)[:3] for unit in test])
    found = score(forecast, np.concatenate([unit.time[-1] - unit.time[:3] for unit in test]))
    assert found["coverage"] >= 0.8 and found["rmse"] < 11  # lives scatter by 18


def test_a_dated_record_that_begins_worn_is_not_taken_for_new(model):
    late = between(UNIT, 75, 90)
    dated = replace(late, time=late.time - late.time[0], start=datetime.datetime(2027, 1, 1))
    with pytest.warns(MendgymWarning, match="more worn at its first row|dates"):
        assert model.predict(dated).mean[-1] == pytest.approx(100 - late.time[-1], abs=8)


@pytest.mark.parametrize(("rows", "value"), [(slice(-3, None), -999), (-1, [0.1, 49, 7])])
def test_placeholders_and_spikes_are_told_and_left_out(model, rows, value):
    unit = between(UNIT, 0, 92)
    dirty, blank = unit.signals.copy(), unit.signals.copy()
    dirty[rows], blank[rows] = value, np.nan
    with pytest.warns(MendgymWarning, match="'rise' reads .* placeholder or a spike"):
        forecast = model.predict(replace(unit, signals=dirty))
    assert_same(forecast, model.predict(replace(unit, signals=blank)))
    assert forecast.mean[-1] == pytest.approx(100 - unit.time[-1], abs=9)


def test_placeholders_do_not_spoil_the_training():
    dirty, blank = TRAINING[0].signals.copy(), TRAINING[0].signals.copy()
    dirty[5:9], blank[5:9] = -9999, np.nan
    fleets = [[replace(TRAINING[0], signals=own), *TRAINING[1:]] for own in (dirty, blank)]
    with pytest.warns(MendgymWarning, match="-9999"):
        first, second = (fit(Histories(units, NAMES), "path") for units in fleets)
    assert_same(first.predict(UNIT), second.predict(UNIT))


def test_more_wear_than_ever_seen_leaves_little_life(model):
    wear = np.linspace(0, 1.2, 26) ** 2
    unit = History("worn", np.arange(26) * 3.6, np.c_[wear, 50 - 9 * wear, 0 * wear + 7])
    with pytest.warns(MendgymWarning, match="outside the range in training"):
        assert model.predict(unit).mean[-3:].max() < 5


def test_a_unit_older_than_all_is_told_and_gets_a_wide_interval(model):
    with pytest.warns(MendgymWarning, match="older than any"):
        last = model.predict(between(wearing("old", 300, np.random.default_rng(0)), 0, 200), -1)
    assert last.std > 0.24 * last.mean


def test_a_shallow_crossing_may_be_a_dip_if_such_came_back_in_training():
    def unit(life, dip):
        wear = np.linspace(0, 1.01, life)
        wear[-4] = 1.01 if dip else wear[-4]
        return History("u", np.arange(life), wear)

    def forecast(dips):
        units = Histories([unit(life, dips) for life in range(40, 60, 3)], ["wear"])
        return fit(units, "path", threshold=1).predict(unit(50, True))[-4]

    assert forecast(False).quantile(0.99) == 0
    assert forecast(True).quantile(0.45) == 0 < forecast(True).quantile(0.9)


def test_age_is_told_from_a_calendar():
    starts = np.random.default_rng(0).uniform(0, 60, len(TRAINING))
    pairs = list(zip(TRAINING, starts, strict=True))
    assert find_clock([between(unit, start) for unit, start in pairs]) == "age"
    assert find_clock([between(unit, unit.time[-1] - 30) for unit in TRAINING]) == "age"
    assert find_clock([between(TRAINING[0], 50), *TRAINING[1:]]) == "age"
    for offset, stretch in [(0, 20), (1990, 1), (1e9, 0)]:
        shifted = [replace(u, time=u.time + offset + stretch * start) for u, start in pairs]
        assert find_clock(shifted) == "calendar"


def test_auto_falls_back_to_age_where_the_signal_is_noise():
    rng = np.random.default_rng(0)
    training, test = (
        Histories([replace(u, signals=rng.normal(size=len(u)).cumsum()) for u in units], ["x"])
        for units in (fleet(4), fleet(20, seed=1))
    )
    with warnings.catch_warnings(action="ignore", category=MendgymWarning):
        own, age = (score_units(test, fit(training, m).predict_all(test)) for m in ("auto", "age"))
    assert own["rmse"] < 1.1 * age["rmse"] and own["coverage"] >= 0.88


def test_a_setting_of_hsmm_chooses_it():
    assert fit(TRAINING, states=2, cells=10).name == "hsmm"
    with pytest.raises(InputError, match="diagnosis=true"):
        fit(TRAINING, "auto", candidates="age", folds=2).viterbi(UNIT)


def test_the_default_tells_its_skill_diagnoses_and_writes_a_status(tmp_path, capsys):
    training, running, folder, out = (str(tmp_path / n) for n in ("a.csv", "b.csv", "m", "s.csv"))
    write_csv(training, TRAINING[:5].table())
    write_csv(running, Histories([between(UNIT, 0, 70)], NAMES).table())
    options = ["--time-unit", "weeks", "--set", "candidates=path,age", "--set", "folds=2"]
    assert main(["fit", training, *options, "--out", folder]) == 0
    printed = capsys.readouterr().out
    assert "Fitted auto" in printed and "The signals help" in printed
    states = load_model(folder).most_likely_state(UNIT)
    assert states[0] < states[-1]
    assert main(["predict", folder, running, "--status", "--out", out]) == 0
    status, lives = read_status(out), [unit.time[-1] for unit in TRAINING[:5]]
    assert status.rul_mean[0] == pytest.approx(7 * (100 - between(UNIT, 0, 70).time[-1]), rel=0.2)
    assert status.life[0] == pytest.approx(7 * np.mean(lives), rel=0.1)
