from dataclasses import replace

import numpy as np
import pytest

from mendgym.data import Histories
from mendgym.prognostics import load_model
from mendgym.prognostics.metrics import score_units
from mendgym.prognostics.signals.regimes import Regimes
from tests.prognostics.fleets import assert_same, fleet, quick_fit

LEVELS = np.array([[0, 0, 0], [30, 200, 1], [45, -300, 2], [90, 100, 3]])
GAINS = np.array([1.0, 0.6, 1.5, 2.0])


def under_loads(histories, seed, *, each_row=True):
    rng, units = np.random.default_rng(seed), []
    for index, unit in enumerate(histories):
        load = rng.integers(4, size=len(unit)) if each_row else np.full(len(unit), index % 4)
        units.append(replace(unit, signals=unit.signals * GAINS[load, None] + LEVELS[load]))
    return Histories(units, histories.signal_names)


@pytest.mark.parametrize("name", ["hsmm", "gpr"])
def test_switching_loads_cost_little_accuracy(name, tmp_path):
    training, test = fleet(10, step=2), fleet(6, seed=1, step=2)
    loaded, loaded_test = under_loads(training, 0), under_loads(test, 1)
    model = quick_fit(loaded, name)
    steady, found, blind = (
        score_units(units, fitted.predict_all(units))["mae"]
        for fitted, units in (
            (quick_fit(training, name), test),
            (model, loaded_test),
            (quick_fit(loaded, name, regimes=False), loaded_test),
        )
    )
    assert found < 1.3 * steady and found < 0.7 * blind
    model.save(tmp_path)
    unit = loaded_test[0]
    assert_same(load_model(tmp_path).predict(unit.head(9)), model.predict(unit)[:9])


def test_stages_of_wear_and_units_own_offsets_are_no_regimes():
    units = fleet(8, step=2)
    assert len(Regimes.find(under_loads(units, 0)).centres) == 4
    assert Regimes.find(under_loads(units, 0, each_row=False)) is None
    assert Regimes.find([replace(u, signals=(3 * u.signals[:, 0]).round()) for u in units]) is None
