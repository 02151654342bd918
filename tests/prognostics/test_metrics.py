import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from mendgym.data import History
from mendgym.errors import InputError
from mendgym.prognostics import RULForecast, crps, score
from mendgym.prognostics.metrics import known_rul


@given(st.floats(0.1, 20), st.floats(-6, 6))
def test_crps_matches_the_gaussian_closed_form(std, z):
    exact = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    forecast = RULForecast.from_normal([0], [200], [std])
    assert crps(forecast, [200 + z * std])[0] == pytest.approx(exact, rel=0.005)


def test_the_crps_of_a_point_is_its_error():
    assert crps(RULForecast.from_normal([0, 1], [5, 5], [0, 0]), [2, 9]) == pytest.approx([3, 4])


def test_a_worked_example():
    forecast = RULForecast.from_normal([0, 1, 2], [110, 37, 10], [10, 1, 1])
    found = score(forecast, [100, 50, 0])
    del found["crps"]
    assert found == pytest.approx(
        {
            "rmse": np.sqrt((100 + 169 + 100) / 3),
            "mae": 11,
            "mape": 18,
            "cra": 0.82,
            "width": 2 * 1.96 * 4,
            "coverage": 1 / 3,
            "nasa": np.e - 1,
            "alpha_lambda": 0.5,
        },
        rel=1e-4,
    )
    assert score(forecast, [100, 50, 0], cap=40)["mae"] == pytest.approx(13 / 3)
    with pytest.raises(InputError, match="3 forecasts cannot be scored against 2"):
        score(forecast, [1, 2])


def test_a_forecast_is_a_whole_distribution():
    forecast = RULForecast.from_normal([0], [100], [10])
    assert forecast.std[0] == pytest.approx(10, rel=0.01)
    assert forecast.reliability(110)[0] == pytest.approx(norm.sf(1), abs=1e-3)
    assert forecast.quantile(0.33)[0] == pytest.approx(norm.ppf(0.33, 100, 10), abs=0.02)
    draws = forecast.sample(20_000, seed=0)
    assert (draws.mean(), draws.std()) == pytest.approx((100, 10), abs=0.25)


def test_the_truth_is_unknown_before_a_repair_and_for_a_censored_unit():
    unit = History("u", [0, 1, 2, 5], np.zeros(4), repairs=[2])
    np.testing.assert_array_equal(known_rul(unit), [np.nan, np.nan, 3, 0])
    assert np.isnan(known_rul(unit.head(3))).all()
