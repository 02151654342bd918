"""A model keeps its unit of time, and forecasts a file in any unit that converts to it."""

from dataclasses import replace
from datetime import datetime

import pytest

from mendgym import InputError, MendgymWarning
from mendgym.data import Histories
from mendgym.prognostics import fit, load_model
from tests.prognostics.fleets import fleet

UNITS = fleet(6)


def with_fields(**fields):
    return Histories([replace(unit, **fields) for unit in UNITS], UNITS.signal_names)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("timing") / "model"
    fit(with_fields(time_unit="h"), "hsmm", states=3).save(folder)
    return load_model(folder)


def test_a_forecast_is_in_the_unit_of_its_file(model):
    in_hours = model.predict(UNITS[0])
    unit = replace(UNITS[0], time=UNITS[0].time / 168, time_unit="weeks")
    (of_all,) = model.predict_all(histories=Histories([unit], UNITS.signal_names))
    for forecast in (model.predict(unit), of_all):
        assert forecast.time.tolist() == unit.time.tolist()
        assert forecast.quantiles * 168 == pytest.approx(in_hours.quantiles, rel=0.02, abs=0.5)
    assert model.predict(unit, start=-1).mean * 168 == pytest.approx(in_hours.mean[-1], abs=0.5)


def test_what_does_not_convert_is_refused(model):
    with pytest.raises(
        InputError, match="in cycles, which cannot be converted to the model's hours"
    ):
        model.predict_all(with_fields(time_unit="cycles"))


def test_dates_for_running_hours_are_told(model):
    unit = replace(UNITS[0], time=UNITS[0].time / 24, time_unit="d", start=datetime(2027, 1, 1))
    with pytest.warns(MendgymWarning, match="24 hours per day"):
        model.predict(unit)


def test_a_calendar_year_is_no_age():
    model = fit(with_fields(time_unit="years", from_new=True), "hsmm", states=3)
    with pytest.raises(InputError, match="--installed"):
        model.predict(replace(UNITS[0], time=UNITS[0].time + 2000, time_unit="years"))
