from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from mendgym.data import Histories, History
from mendgym.errors import InputError
from mendgym.prognostics import MODELS, load_model
from mendgym.prognostics.indicators import IndicatorSettings
from mendgym.prognostics.indicators.flights import FlightIndicator, flight_statistic
from mendgym.prognostics.indicators.genetic import evolve
from mendgym.prognostics.indicators.strain import StrainIndicators
from mendgym.prognostics.metrics import score_units
from mendgym.prognostics.signals.preparation import Baseline
from tests.prognostics.fleets import assert_same, assert_sane, fleet, quick_fit

INDICATORS = get_args(IndicatorSettings.model_fields["indicator"].annotation)[1:]
TRAINING, UNIT = fleet(4, step=2), fleet(3, seed=1, step=2)[0]
QUICK = {"flight": 8.0, "flight_average": 2, "generations": 2, "population": 20}


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("rms", lambda x: np.linalg.norm(x, axis=0) / np.sqrt(len(x))),
        ("peak_to_peak", lambda x: np.ptp(x, axis=0)),
        ("crest_factor", lambda x: x.max(axis=0) * np.sqrt(len(x)) / np.linalg.norm(x, axis=0)),
        ("kurtosis", lambda x: stats.kurtosis(x, fisher=False)),
        ("skewness", stats.skew),
    ],
)
def test_flight_statistics_match_numpy_and_scipy(name, reference):
    readings = np.random.default_rng(0).random((30, 2))
    expected = [reference(flight) for flight in np.split(readings, [7, 19])]
    np.testing.assert_allclose(flight_statistic(readings, np.array([0, 7, 19]), name), expected)


def vibrating(count, seed):
    """20 readings a flight. The scatter of `worn` grows, and its mean does not."""
    rng, units = np.random.default_rng(seed), []
    for index, flights in enumerate(np.linspace(20, 44, count).astype(int)):
        time = np.arange(20 * flights)
        signals = rng.normal(0, np.c_[1 + 0 * time, 0.2 + 3 * (time / len(time)) ** 2])
        units.append(History(str(index), time, np.c_[signals, time // 20]))
    return Histories(units, ["sound", "worn", "flight"])


@pytest.mark.parametrize("headroom", [False, True])
def test_the_sensor_that_trends_is_chosen(headroom):
    units = vibrating(8, 0)
    found = FlightIndicator.fit(
        [replace(unit, signals=unit.signals[:, :2]) for unit in units],
        [unit.signals[:, 2] for unit in units],
        "peak_to_peak",
        headroom=headroom,
        average=3,
        trendability=0.7,
    )
    assert found.direction.tolist() == [0, 1]


def test_a_flight_indicator_shows_wear_that_the_raw_level_hides():
    training, test = vibrating(8, 0), vibrating(4, 1)
    raw = Histories([replace(u, signals=u.signals[:, :2]) for u in training], ["sound", "worn"])
    options = {"indicator": "peak_to_peak", "flight": "flight", "flight_average": 3}
    models = quick_fit(training, "gpr", **options), quick_fit(raw, "gpr")
    errors = [score_units(test, model.predict_all(test))["mae"] for model in models]
    assert errors[0] < 0.75 * errors[1]
    with pytest.raises(InputError, match="no signal is named 'flihgt'"):
        quick_fit(training, "gpr", indicator="rms", flight="flihgt")


def test_strain_indicators_match_a_worked_example():
    new, weights = np.array([10.0, 20, 20]), np.array([[1, 0.5, 0], [1, 1, 0]])
    made = StrainIndicators(Baseline(0, new), np.ones(3), np.eye(3)[:, :2], weights, reach=10)(
        History("u", [0, 1], [new, [16, 28, 16]])
    )
    shares = np.array([16, 28, 16]) / 60 - new / 50
    width = -(10**2) / 2 * (-1 + 1 / np.log10(0.2))
    expected = {
        "hi1": ([0, 0, 0], [0.6, 0.4, 0.2]),
        "hi2": ([0, 0, 0], shares),
        "hi3": (0, np.hypot(0.6, 0.2)),
        "hi4": (0, np.hypot(*shares[:2])),
        "vhi1": (1, np.exp(-(6**2 + 8**2) / width)),
        "vhi2": (0, 4**2),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(made[name], values, atol=1e-12, err_msg=name)


def test_genetic_programming_finds_a_hidden_ratio():
    rng, wear = np.random.default_rng(0), np.linspace(1, 2, 30)
    loads = rng.uniform(1, 3, (7, 30))
    *units, new = [np.c_[wear * load, load, rng.random(30)] for load in loads]
    fused = evolve(units, population=60, generations=10, seed=0)(new)
    assert abs(stats.spearmanr(fused, wear).statistic) > 0.999


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("indicator", "name"), list(zip(INDICATORS, [*MODELS, "gpr"], strict=True))
)
def test_an_indicator_in_front_of_a_model_is_causal_and_saved(indicator, name, tmp_path):
    model = quick_fit(TRAINING, name, indicator=indicator, **QUICK)
    whole = model.predict(UNIT)
    assert_sane(whole, len(UNIT))
    model.save(tmp_path)
    for rows in (2, 23):
        assert_same(load_model(tmp_path).predict(UNIT.head(rows)), whole[:rows])
