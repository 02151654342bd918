"""Small synthetic fleets, and settings with which each model fits them in a moment."""

import numpy as np

from mendgym.data import Histories, History
from mendgym.prognostics import fit

_CHAIN = {"states": 5, "cells": 25, "iterations": 8}
QUICK = {
    "hsmm": _CHAIN,
    "nhhsmm": _CHAIN,
    "slhsmm": {**_CHAIN, "adapt": "continually", "every": 0.4, "adapt_iterations": 1},
    "sbsm": {**_CHAIN, "particles": 200},
    "dtw-pf": {"particles": 200},
    "dsmc": {**_CHAIN, "epochs": 4, "cluster_epochs": 1, "hidden": 8, "window": 3, "clusters": 15},
    "cnn": {"epochs": 8, "channels": 6, "hidden": 24, "window": 4, "learning_rate": 0.01},
    "gpr": {"inducing": 25, "sweeps": 0},
    "gbdt": {"trees": 12, "learning_rate": 0.3, "depth": 3},
    "path": {},
    "auto": {"candidates": "hsmm,path,age", "folds": 2},
}


def quick_fit(histories, name, **changes):
    return fit(histories, name, **{**QUICK[name], **changes})


def wearing(name, life, rng, step=4.0, noise=0.02):
    """Irregular rows of a rising signal, a falling one and a constant one."""
    time = np.r_[0, np.cumsum(rng.uniform(0.5 * step, 1.5 * step, int(2 * life / step)))]
    time = np.r_[time[time < life - 0.1], life]
    wear = (time / life) ** 2
    errors = rng.normal(0, noise, (2, len(time)))
    return History(name, time, np.c_[wear + errors[0], 50 - 9 * (wear + errors[1]), 0 * time + 7])


def fleet(count, seed=0, **options):
    rng = np.random.default_rng(seed)
    lives = rng.permutation(np.linspace(70, 130, count))
    units = [wearing(f"u{k}", life, rng, **options) for k, life in enumerate(lives)]
    return Histories(units, ["rise", "fall", "constant"])


def true_rul(unit):
    return unit.time[-1] - unit.time


def assert_sane(forecast, rows):
    assert len(forecast) == rows
    for values in (forecast.mean, forecast.std, forecast.quantiles):
        assert np.isfinite(values).all() and (values >= 0).all()
    assert (np.diff(forecast.quantiles, axis=1) >= -1e-9).all()
    lower, upper = forecast.interval(0.95)
    assert (lower <= forecast.mean + 1e-9).all() and (forecast.mean <= upper + 1e-9).all()


def assert_same(a, b, tolerance=1e-7):
    for field in ("time", "mean", "std", "quantiles"):
        np.testing.assert_allclose(getattr(a, field), getattr(b, field), tolerance, tolerance)
