"""`mendgym fit`, `predict` and `compare`, and the public data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from mendgym.cli import main
from mendgym.data import make_coupons, read_histories, write_csv
from mendgym.prognostics import RULForecast, compare, fit, load_model, score
from mendgym.prognostics.metrics import score_units
from mendgym.report.forecasts import forecast_bands
from tests.prognostics.fleets import fleet, true_rul

UNITS = fleet(6)


def run(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.fixture
def table(tmp_path):
    columns = UNITS.table()
    columns["unit"] = [name.replace("u", "$\\oops_") + "$" for name in columns["unit"]]
    write_csv(tmp_path / "wear.csv", columns)
    return tmp_path / "wear.csv"


def test_fit_then_predict_gives_the_librarys_forecasts(table, tmp_path, capsys):
    folder, out = tmp_path / "model", tmp_path / "rul.csv"
    assert run("fit", table, "--set", "states=3", "--out", folder) == 0
    assert "6 failed, 0 censored): 3 states" in capsys.readouterr().out
    assert run("predict", folder, table, "--out", out) == 0
    written = pd.read_csv(out)
    assert list(written) == ["unit", "time", "rul_mean", "rul_std", "rul_lower", "rul_upper"]
    expected = RULForecast.concatenate(fit(UNITS, states=3).predict_all(UNITS))
    columns = [expected.time, expected.mean, expected.std, *expected.interval(0.95)]
    np.testing.assert_allclose(written.iloc[:, 1:].T, columns, atol=1e-6)

    before = out.read_bytes()
    assert run("predict", folder, table, "--out", out) == 2
    assert "already exists" in capsys.readouterr().err and out.read_bytes() == before


def test_repairs_are_read_from_the_table(tmp_path):
    write_csv(tmp_path / "new.csv", make_coupons(6, interval=1000).table())
    write_csv(tmp_path / "in.csv", make_coupons(1, interval=1000, repairs=1, recovery=0).table())
    means = []
    for factor in (1.0, 1.5):
        options = ["--model", "sbsm", "--set", f"repair_mean={factor}", "--set", "step_back=0"]
        options += ["--set", "cells=23", "--force", "--no-skill"]
        assert run("fit", tmp_path / "new.csv", *options, "--out", tmp_path / "m") == 0
        out = tmp_path / f"{factor}.csv"
        assert run("predict", tmp_path / "m", tmp_path / "in.csv", "--out", out) == 0
        means.append(pd.read_csv(out, index_col="time").rul_mean)
    ratio = means[1] / means[0]
    assert ratio[13_000] == pytest.approx(1, abs=1e-3) and ratio[14_000] > 1.4


def test_compare_prints_writes_and_draws(table, tmp_path, capsys):
    out = tmp_path / "out"
    options = ["--model", "hsmm,gpr", "--folds", 2, "--set", "states=3", "--set", "sweeps=0"]
    assert run("compare", table, *options, "--out", out) == 0
    printed = capsys.readouterr().out
    metrics, rows = pd.read_csv(out / "metrics.csv"), pd.read_csv(out / "forecasts.csv")
    assert metrics.model.tolist() == ["hsmm", "gpr"]
    for _, own in metrics.iterrows():
        errors = (rows.rul_mean - rows.rul_true)[rows.model == own.model]
        assert own.rmse_low < own.rmse == pytest.approx(np.sqrt((errors**2).mean()))
        assert f"{own.rmse:.3g}" in printed
    for name in ("forecasts.png", "errors.png"):
        assert imread(out / name).std() > 0.05


def test_the_bands_are_drawn_against_the_truth():
    comparison = compare(UNITS, ["gpr"], folds=2, sweeps=0)
    shortest = int(np.argmin([unit.time[-1] for unit in UNITS]))
    mean, truth = forecast_bands(comparison).axes[0].lines
    np.testing.assert_allclose(mean.get_ydata(), comparison.forecasts["gpr"][shortest].mean)
    np.testing.assert_allclose(truth.get_ydata(), true_rul(UNITS[shortest]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "--model", "gbtd"], "Did you mean 'gbdt'"),
        (["fit", "--set", "states"], "KEY=VALUE"),
        (["fit", "--set", "states=0"], "states: input should be greater"),
        (["fit", "--threshold", "99"], "wear.csv: a model needs at least 2 units"),
        (["compare", "--model", "gpr", "--set", "states=3"], "no chosen model has the setting"),
        (["compare", "--folds", "1"], "folds: must be at least 2"),
        (["compare", "--cap", "0"], "cap: must be above 0"),
    ],
)
def test_bad_input_exits_with_one_message(arguments, message, table, tmp_path, capsys):
    assert run(arguments[0], table, *arguments[1:], "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_lasers_with_a_threshold(public_data, tmp_path):
    file = public_data / "gaas_laser" / "gaaslaser.csv"
    assert run("fit", file, "--threshold", 10, "--no-skill", "--out", tmp_path) == 0
    lasers = read_histories(file)
    last = RULForecast.concatenate([f[-1] for f in load_model(tmp_path).predict_all(lasers)])
    level = np.array([unit.signals[-1, 0] for unit in lasers])
    straight_line = np.maximum(4000 * (10 / level - 1), 0)
    assert (last.mean[level >= 10] == 0).all()
    assert np.corrcoef(last.mean, straight_line)[0, 1] > 0.9
    assert np.abs(last.mean - straight_line).mean() < 400


def test_the_virkler_protocol(public_data):
    panels = read_histories(public_data / "virkler" / "virkler.csv")
    test = panels.select(name for name in panels.names if int(name) % 4 == 0)
    model = fit(panels.select(name for name in panels.names if int(name) % 4), "hsmm")
    found = score_units(test, model.predict_all(test))
    assert found["rmse"] <= 12_500 and found["coverage"] >= 0.88


def test_the_fd001_protocol(public_data):
    folder = public_data / "cmapss"
    model = fit(read_histories(folder / "train_FD001.txt"), "nhhsmm", states=12)
    last = [model.predict(unit, start=-1) for unit in read_histories(folder / "test_FD001.txt")]
    found = score(RULForecast.concatenate(last), np.loadtxt(folder / "RUL_FD001.txt"), cap=125)
    assert found["rmse"] <= 18 and found["coverage"] >= 0.88
