"""Recoveries taken from forecasts, against the generator's true ones."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mendgym.cli import main
from mendgym.data import Histories, History, make_coupons, make_repair_records, write_csv
from mendgym.errors import InputError, MendgymWarning
from mendgym.prognostics import fit
from mendgym.repair import load_recovery, records_from_forecasts

# Wear rises by 1 a step and the unit fails at 100, so this model is exact.
EXACT = SimpleNamespace(predict=lambda unit: SimpleNamespace(mean=100 - unit.signals[:, 0]))


def worn(*stretches):
    wear = np.concatenate([np.arange(*stretch) for stretch in stretches])
    repairs = np.cumsum([stop - start for start, stop in stretches[:-1]])
    return History("a", np.arange(len(wear)), wear, False, repairs)


def test_exact_model_gives_the_exact_records():
    records = records_from_forecasts(EXACT, Histories([worn((0, 80), (20, 70), (49, 55))], ["x"]))
    assert records.rul_before.tolist() == [20, 30]
    assert records.rul_after.tolist() == [80, 51]
    assert records.life.tolist() == [100, 100]
    assert records.repairs.tolist() == [0, 1]


def test_repairs_without_rows_around_them():
    with pytest.raises(InputError, match="--repair"):
        records_from_forecasts(EXACT, Histories([worn((0, 80))], ["x"]))
    units = [worn((0, 1), (0, 9)), worn((0, 80), (20, 30))]
    with pytest.warns(MendgymWarning, match="too few rows"):
        assert len(records_from_forecasts(EXACT, Histories(units, ["x"]))) == 1


def test_command_finds_the_coupons_recoveries_through_a_model(tmp_path):
    fit(make_coupons(15, interval=500), "hsmm", states=8).save(tmp_path / "model")
    campaign = {"n_units": 12, "seed": 1, "repairs": 1, "interval": 500}
    write_csv(tmp_path / "repaired.csv", make_coupons(**campaign).table())
    paths = [tmp_path / "repaired.csv", "--model", tmp_path / "model", "--out", tmp_path / "out"]
    brief = ["--draws", "50", "--tune", "50", "--chains", "2"]
    assert main(["fit-repair", *map(str, paths), *brief]) == 0
    truth = make_repair_records(**campaign).recovery
    found = pd.read_csv(tmp_path / "out" / "records.csv")["recovery"]
    assert np.corrcoef(truth, found)[0, 1] > 0.5
    assert load_recovery(tmp_path / "out").mean == pytest.approx(truth.mean(), abs=0.07)
