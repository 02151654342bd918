"""What every model promises."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mendgym.data import Histories, History
from mendgym.errors import InputError, MendgymWarning
from mendgym.prognostics import MODELS, fit, load_model, model_class
from mendgym.prognostics.metrics import score_units
from tests.prognostics.fleets import assert_same, assert_sane, fleet, quick_fit, true_rul, wearing

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SAVED = Path(__file__).parents[1] / "saved"
TRAINING, TEST = fleet(8), fleet(4, seed=1)
UNIT = TEST[0]


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return quick_fit(TRAINING, request.param)


def with_signals(unit, row, value, column=slice(None)):
    signals = unit.signals.copy()
    signals[row, column] = value
    return replace(unit, signals=signals)


def repaired_unit():
    """Repaired at time 70, from 70 % of its life of 100 back to 30 %."""
    whole = wearing("r", 100, np.random.default_rng(5), step=2.5)
    before, after = whole.time < 70, whole.time >= 30
    time = np.r_[whole.time[before], whole.time[after] + 40]
    return History("r", time, np.r_[whole.signals[before], whole.signals[after]], repairs=[70])


def test_beats_the_mean_life_less_the_age(model):
    forecasts = model.predict_all(TEST)
    for unit, forecast in zip(TEST, forecasts, strict=True):
        assert_sane(forecast, len(unit))
    naive = np.concatenate([np.maximum(100 - u.time, 0) - true_rul(u) for u in TEST])
    found = score_units(TEST, forecasts)
    assert found["mae"] < np.abs(naive).mean()
    assert found["coverage"] > 0.75


@pytest.mark.parametrize("unit", [with_signals(UNIT, [0, 5], np.nan), repaired_unit()])
def test_later_rows_change_no_earlier_forecast(model, unit):
    whole = model.predict(unit)
    assert_sane(whole, len(unit))
    for rows in (1, 6, len(unit) // 2 + 3, len(unit) - 1):
        assert_same(model.predict(unit.head(rows)), whole[:rows])
        assert_same(model.predict(unit, start=rows), whole[rows:])
    assert_same(model.predict(replace(unit, failed=False)), whole)


def test_tracking_equals_predicting(model):
    tracker, whole = model.track(), model.predict(UNIT)
    for row in range(6):
        assert_same(tracker.update(UNIT.time[row], UNIT.signals[row]), whole[row])


def test_a_seed_fixes_the_fit(model):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert_same(quick_fit(TRAINING, model.name).predict(UNIT), model.predict(UNIT), 0)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_the_same_after_save_and_load(model, tmp_path):
    model.save(tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".safetensors"}
    loaded = load_model(tmp_path)
    assert_same(loaded.predict(UNIT), model.predict(UNIT), 1e-12)
    assert loaded.summary() == model.summary()


def test_a_wild_outlier_is_passed_over(model):
    wild = model.predict(with_signals(UNIT, 8, 1e12, column=0))
    assert_sane(wild, len(UNIT))
    assert np.abs(wild.mean - model.predict(UNIT).mean).max() < 20


def test_a_unit_that_outlives_all_training_units(model):
    unit = wearing("old", 500, np.random.default_rng(2), step=20)
    forecast = model.predict(unit)
    assert_sane(forecast, len(unit))
    assert forecast.mean[len(unit) // 2] > 1  # not written off while it looks healthy
    assert forecast.mean.max() < 2000


def test_a_unit_never_measured_or_first_measured_late(model):
    assert_sane(model.predict(with_signals(UNIT, slice(None), np.nan)), len(UNIT))
    late = History("late", UNIT.time[-3:], UNIT.signals[-3:])
    assert_sane(model.predict(late), 3)
    assert model.predict(late).mean[-1] < 40


def test_a_repair_gives_life_back(model):
    unit = repaired_unit()
    mean, row = model.predict(unit).mean, np.searchsorted(unit.time, 70)
    assert mean[row + 4] > mean[row - 1]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")
def test_three_training_units_and_a_wild_reading(name):
    units = [with_signals(TRAINING[0], 4, -1e15, column=1), *TRAINING[1:3]]
    forecast = quick_fit(Histories(units, TRAINING.signal_names), name).predict(UNIT)
    assert_sane(forecast, len(UNIT))
    assert forecast.mean[-1] < forecast.mean[0] / 2


@pytest.mark.parametrize("name", MODELS)
def test_a_constant_sensor_alone_leaves_age(name):
    flat = Histories([replace(u, signals=u.signals[:, 2]) for u in TRAINING[:4]], ["constant"])
    with pytest.warns(MendgymWarning, match="no signal varies"):
        model = quick_fit(flat, name)
    assert_sane(model.predict(flat[0]), len(flat[0]))


@pytest.mark.parametrize("name", MODELS)
def test_censored_units_lengthen_the_forecasts(name):
    cut = [unit.head(int(np.searchsorted(unit.time, 100))) for unit in TRAINING]
    with warnings.catch_warnings(record=True, action="always", category=MendgymWarning) as caught:
        model = quick_fit(Histories(cut, TRAINING.signal_names), name)
    failed = Histories([u for u in cut if u.failed], TRAINING.signal_names)
    failed_only = quick_fit(failed, name)
    longer = model.predict(UNIT).mean[0] - failed_only.predict(UNIT).mean[0]
    if name == "cnn":  # so briefly trained, it varies more with its seed than with these lives
        longer = model._learned.windows.life - failed_only._learned.windows.life
    assert longer > 3 and not caught


@pytest.mark.parametrize("name", sorted(folder.name for folder in SAVED.glob("model-v*")))
def test_a_saved_sample_still_forecasts_the_same(name):
    folder = SAVED / name
    expected = json.loads((folder / "expected.json").read_text())
    forecast = load_model(folder).predict(History("u", expected["time"], expected["signals"]))
    np.testing.assert_allclose(forecast.mean, expected["mean"], rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("name", ["hsmm", "gpr", "dtw-pf"])
def test_the_units_of_time_and_signal_do_not_matter(name):
    def converted(unit):
        return replace(unit, time=3600 * unit.time, signals=5 - 1e-4 * unit.signals)

    other = quick_fit(Histories(list(map(converted, TRAINING)), TRAINING.signal_names), name)
    usual = quick_fit(TRAINING, name).predict(UNIT).mean
    np.testing.assert_allclose(other.predict(converted(UNIT)).mean / 3600, usual, atol=0.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_past_the_threshold_nothing_is_left(sign, tmp_path):
    units = [replace(unit, signals=sign * unit.signals) for unit in TRAINING]
    quick_fit(Histories(units, TRAINING.signal_names), "hsmm", threshold=sign * 0.8).save(tmp_path)
    forecast = load_model(tmp_path).predict(units[0])
    np.testing.assert_array_equal(forecast.quantile(0.99) == 0, TRAINING[0].signals[:, 0] >= 0.8)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="Did you mean 'hsmm'"):
        fit(TRAINING, "hsm")
    with pytest.raises(InputError, match="Did you mean 'states'"):
        fit(TRAINING, state=3)
    with pytest.raises(InputError, match="at least 2 units that were followed to failure"):
        fit(TRAINING[:1])
    with pytest.raises(InputError, match="not fitted"):
        model_class("hsmm")().predict(UNIT)
    with pytest.raises(InputError, match="needs the signal 'rise'"):
        quick_fit(TRAINING, "gpr").predict_all(Histories(TEST.units, ["a", "fall", "constant"]))
