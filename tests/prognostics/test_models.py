"""Each model against an answer found another way."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kendalltau
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from mendgym.data import Histories, History
from mendgym.prognostics import fit, model_class, out_of_sample
from mendgym.prognostics.filtering.degradation import Degradation
from mendgym.prognostics.filtering.dtw_pf import warping_distance
from mendgym.prognostics.filtering.particles import resample
from mendgym.prognostics.metrics import score_units
from mendgym.prognostics.regressors.gaussian_process import Basis, Process
from mendgym.prognostics.regressors.gbdt import Forest
from mendgym.prognostics.semimarkov.dsmc import DSMCSettings, Encoder, sharpened, soft_assignment
from mendgym.prognostics.semimarkov.nhhsmm import mann_kendall
from mendgym.prognostics.signals.trends import growth_curves, local_lines
from mendgym.prognostics.signals.windows import seeded
from tests.prognostics.fleets import assert_same, fleet, quick_fit, wearing

TRAINING, UNIT = fleet(10), fleet(3, seed=1)[0]
CHAIN = {"states": 4, "cells": 25, "widen": False}


@pytest.mark.parametrize("adapt", ["last_state", "continually"])
def test_equal_weights_make_slhsmm_equal_nhhsmm(adapt):
    plain = fit(TRAINING, "nhhsmm", **CHAIN).predict(UNIT)
    equal = fit(TRAINING, "slhsmm", sharpness=0, adapt=adapt, **CHAIN)
    np.testing.assert_allclose(equal.similarity(UNIT), 1 / len(TRAINING))
    assert_same(equal.predict(UNIT), plain)
    weighted = fit(TRAINING, "slhsmm", adapt=adapt, **CHAIN).predict(UNIT)
    assert np.abs(weighted.mean - plain.mean).max() > 0.5


def test_slhsmm_leans_on_the_units_that_are_alike():
    options = {**CHAIN, "age_dependent": False}
    model = fit(TRAINING, "slhsmm", adapt="continually", **options)
    slow = wearing("slow", 135, np.random.default_rng(3))
    lives = np.array([unit.time[-1] for unit in TRAINING])
    assert kendalltau(model.similarity(slow), lives).statistic > 0.9
    errors = [
        score_units([slow], [m.predict(slow)])["mae"]
        for m in (model, fit(TRAINING, "nhhsmm", **options))
    ]
    assert errors[0] < 0.9 * errors[1]


def test_mann_kendall_weighs_pairs_by_their_time_apart():
    # The pairs are 1 apart and rising, 3 apart and rising, and 2 apart and falling.
    assert mann_kendall(np.array([0, 1, 3]), np.array([0, 2, 1])) == pytest.approx((1 + 3 - 2) / 6)


def test_sbsm_without_repair_converges_to_the_exact_filter():
    exact = fit(TRAINING, "hsmm", durations="weibull", **CHAIN)
    errors = []
    for particles in (100, 20_000):
        model = fit(TRAINING, "sbsm", particles=particles, lives=2, **CHAIN)
        errors.append(
            np.abs(model.predict(UNIT).quantiles - exact.predict(UNIT).quantiles)[:, 3:-3]
        )
    assert errors[1].mean() < min(0.25, errors[0].mean() / 4)
    states = model.state_probabilities(UNIT)
    np.testing.assert_allclose(states, exact.state_probabilities(UNIT), atol=0.03)


def test_sbsm_scales_the_life_after_a_repair_and_steps_back():
    options = {**CHAIN, "particles": 4000, "repair_std": 0}
    model = fit(TRAINING, "sbsm", step_back=0, **options)
    new = History("new", [0.0], UNIT.signals[:1], repairs=[0.0])
    ratio = model.with_repair(1.3, 0).predict(new).mean / model.predict(new).mean
    assert ratio == pytest.approx(1.3, rel=0.03)
    worn = UNIT.head(len(UNIT) - 1)
    signals = np.r_[worn.signals, np.full((1, 3), np.nan)]
    mended = History(
        "u", np.r_[worn.time, worn.time[-1] + 0.01], signals, repairs=[worn.time[-1] + 0.01]
    )
    assert model.most_likely_state(mended)[-2:].tolist() == [3, 3]
    back = fit(TRAINING, "sbsm", step_back=2, **options)
    assert back.most_likely_state(mended)[-2:].tolist() == [3, 1]


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=20), st.integers(0, 99))
def test_resampling_keeps_each_particle_as_often_as_its_weight_says(weights, seed):
    weights = np.array(weights) / sum(weights)
    counts = np.bincount(resample(weights, np.random.default_rng(seed)), minlength=len(weights))
    assert (np.abs(counts - weights * len(weights)) < 1 + 1e-9).all()


SERIES = st.lists(st.floats(-5, 5), min_size=1, max_size=9).map(np.array)


@given(SERIES, SERIES)
def test_dtw_matches_the_recursion(a, b):
    cost = np.full((len(a) + 1, len(b) + 1), np.inf)
    cost[0, 0] = 0
    for i, j in np.ndindex(len(a), len(b)):
        cost[i + 1, j + 1] = (a[i] - b[j]) ** 2 + min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
    assert warping_distance(a, b) == pytest.approx(cost[-1, -1] / max(len(a), len(b)), abs=1e-12)


def test_the_particle_filter_matches_a_kalman_filter_on_a_line():
    rng, time, drift = np.random.default_rng(0), np.linspace(0, 1, 15), 0.5
    form = Degradation(None, np.array([0, 0.1]), np.array([1, 0.3]), np.array([1, 0.1]), 0.05, 1.0)
    values = 0.05 + 1.2 * time + rng.normal(0, form.noise, len(time))
    mean, covariance = np.array([0.0, 1.0]), np.diag([0.1, 0.3]) ** 2
    swarms = form.follow((time, values), 40_000, drift, rng)
    for step, value, (*swarm, weights) in zip(
        np.diff(time, prepend=0), values, swarms, strict=True
    ):
        move = np.array([[1, step], [0, 1]])
        mean = move @ mean
        covariance = move @ covariance @ move.T + step * (drift * np.diag([0.1, 0.3])) ** 2
        gain = covariance[0] / (covariance[0, 0] + form.noise**2)
        mean, covariance = (
            mean + gain * (value - mean[0]),
            covariance - np.outer(gain, covariance[0]),
        )
        std = np.sqrt(np.diag(covariance))
        assert (np.abs(np.array(swarm) @ weights - mean) < 0.06 * std).all()
        np.testing.assert_allclose(np.diag(np.cov(swarm, aweights=weights)), std**2, rtol=0.08)


def two_families(count, seed):
    """Healthy up to about time 50. Then a slow straight rise to 1, or a quick curved one to 2."""
    rng, units = np.random.default_rng(seed), []
    for index in range(count):
        onset, span = rng.uniform(45, 55), rng.uniform(0.95, 1.05) * (40 if index % 2 else 80)
        time = np.arange(0, onset + span)
        worn = np.maximum(time - onset, 0) / span
        level = 2 * np.expm1(2.5 * worn) / np.expm1(2.5) if index % 2 else worn
        units.append(History(str(index), time, level + rng.normal(0, 0.01, len(time))))
    return Histories(units, ["x"])


def test_dtw_pf_finds_two_families_and_follows_each():
    model = fit(two_families(12, 0), "dtw-pf", alarm_sigmas=8)
    assert model.summary() == "clusters of 6 (linear), 6 (exponential)"
    for unit in two_families(2, 1):
        assert 45 < model.alarm_time(unit) < 65
        forecast = model.predict(unit)
        assert forecast.mean[-16] == pytest.approx(15, abs=4)
        assert 85 < forecast.mean[0] < 135  # before the alarm: between the two families' lives


@given(st.integers(0, 1000))
def test_the_dsmc_encoder_is_monotone_in_time_whatever_its_weights(seed):
    with seeded(seed), torch.no_grad():
        encoder = Encoder(2, DSMCSettings(hidden=6)).double().eval()
        for parameter in encoder.parameters():
            parameter.normal_(0, 0.7)
        window = torch.rand(1, 4, 2).double().expand(40, -1, -1)
        latent = encoder(window, torch.linspace(0, 3, 40).double())[0]
    assert (latent.diff(dim=0) >= -1e-12).all() and (latent[-1] > latent[0]).all()


def test_the_clustering_targets_match_a_worked_example():
    soft = soft_assignment(torch.tensor([[0.0], [2.0]]), torch.tensor([[0.0], [1.0]]))
    np.testing.assert_allclose(soft, [[2 / 3, 1 / 3], [2 / 7, 5 / 7]], rtol=1e-6)
    first = np.array([4 / 9 / (20 / 21), 1 / 9 / (22 / 21)])
    np.testing.assert_allclose(sharpened(soft)[0], first / first.sum(), rtol=1e-6)


def test_the_cnns_passes_are_torchs_own_dropout():
    model = quick_fit(TRAINING, "cnn", noise=False, passes=4000, dropout=0.2)
    windows = model._learned.windows
    first = torch.tensor(windows(model._prepared(UNIT))[:1]).expand(4000, -1, -1)
    with seeded(0):
        passes = model._network.train()(first).numpy() * windows.life
    forecast = model.predict(UNIT)
    assert forecast.mean[0] == pytest.approx(passes.mean(), rel=0.02)
    assert forecast.std[0] == pytest.approx(passes.std(), rel=0.06)


def test_the_gaussian_process_is_exact_with_every_row_inducing():
    x, new = np.split(np.random.default_rng(0).normal(size=(40, 2)), [30])
    y, relevance = np.sin(x[:, 0]) + x[:, 1], np.array([0.7, 0.3])
    process = Process.fit(Basis.at(x, relevance), x, y, 0.05)
    theirs = GaussianProcessRegressor(Matern(1 / relevance, nu=1.5), alpha=0.05, optimizer=None)
    mean, std = theirs.fit(x, y - y.mean()).predict(new, return_std=True)
    np.testing.assert_allclose(process(new)[0], mean + y.mean(), atol=1e-4)
    np.testing.assert_allclose(process(new)[1] / process.amplitude, std**2, atol=1e-4)


@pytest.mark.parametrize("loss", ["squared_error", "quantile"])
def test_saved_trees_predict_as_scikit_learn_does(loss):
    x, new = np.random.default_rng(0).normal(size=(2, 100, 3))
    booster = GradientBoostingRegressor(loss=loss, n_estimators=10, random_state=0)
    booster.fit(x, x[:, 0] * x[:, 1])
    np.testing.assert_allclose(Forest.of(booster)(new), booster.predict(new), atol=1e-12)


def test_trend_features_are_weighted_least_squares():
    rng = np.random.default_rng(0)
    time, values = np.sort(rng.uniform(0, 5, 300)), rng.normal(size=(300, 1))
    back = time - time[-1]
    slope, level = np.polyfit(back, values[:, 0], 1, w=np.exp(back / 2))
    expected = [np.average(values[:, 0], weights=np.exp(back)), level, slope]
    np.testing.assert_allclose(local_lines(time, values, 1.0)[:, -1, 0], expected, rtol=0.01)


def test_growth_curves_are_ridge_regressions_on_the_past():
    rng = np.random.default_rng(0)
    time, values = np.sort(rng.uniform(1000, 1002, 40)), rng.normal(size=(40, 1))
    values[7] = np.nan
    past = np.delete(np.arange(30), 7)
    x = np.c_[np.ones(29), np.exp((time[past] - time[29]) / 0.3)]
    expected = np.linalg.solve(x.T @ x + np.diag([0, 0.3]), x.T @ values[past, 0])
    np.testing.assert_allclose(growth_curves(time, values, 0.3)[:, 29, 0], expected)


def test_auto_gives_the_weight_to_the_better_model():
    options = {"candidates": ["dtw-pf", "path"], "folds": 2}
    alone = {
        name: score_units(TRAINING, out_of_sample(TRAINING, name, folds=2))["crps"]
        for name in options["candidates"]
    }
    best = min(alone, key=alone.get)
    chosen = fit(TRAINING, "auto", blend=False, **options)
    assert chosen.summary().startswith(f"1.0 {best},")
    np.testing.assert_allclose(chosen.predict(UNIT).mean, fit(TRAINING, best).predict(UNIT).mean)


def test_autos_intervals_cover_new_units():
    model, test = fit(fleet(24), "auto", candidates="path", folds=3), fleet(60, seed=7)
    assert 0.9 <= score_units(test, model.predict_all(test))["coverage"] <= 0.995


def test_an_out_of_sample_forecast_has_not_seen_how_its_unit_ends():
    first = TRAINING[0]
    longer = replace(first, time=np.r_[first.time[:-1], first.time[-1] + 50])
    changed = Histories([longer, *TRAINING[1:]], TRAINING.signal_names)
    before, after = (out_of_sample(h, "gpr", folds=2, sweeps=0) for h in (TRAINING, changed))
    assert_same(before[0][:-1], after[0][:-1])
    assert any(
        np.abs(a.mean - b.mean).max() > 1 for a, b in zip(before[1:], after[1:], strict=True)
    )


def test_autos_out_of_sample_forecasts_reuse_its_fit(monkeypatch):
    mixed = [*TRAINING[:6], TRAINING[6].head(9), replace(TRAINING[7], repairs=[40.0])]
    units = Histories(mixed, TRAINING.signal_names)
    expected = out_of_sample(units, "hsmm", folds=2)
    model = fit(units, "auto", candidates="hsmm", folds=2)
    monkeypatch.setattr(model_class("hsmm"), "_fit", None)  # another fit would raise
    for found, own in zip(model.out_of_sample(units, folds=2), expected, strict=True):
        np.testing.assert_allclose(found.mean, own.mean)
