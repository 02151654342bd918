"""Synthetic work-order logs with known lives, written without the code under test."""

import numpy as np

START = np.datetime64("2000-01-01")


def simulate(
    rng, assets, shape, scale, *, days, planned=np.inf, oldest=0, repair_every=np.inf, recovery=0
):
    """The columns of a log that begins at START, with units installed up to `oldest` days before.

    A unit is replaced when it fails, or `planned` days after its installation.
    """
    installed = -np.floor(rng.uniform(0, oldest, assets))
    asset, now, born = np.arange(assets), np.zeros(assets), installed.copy()
    age = -installed
    parts = [(asset, installed, np.full(assets, "installed"))]
    while len(asset):
        life = scale * ((age / scale) ** shape + rng.exponential(size=len(age))) ** (1 / shape)
        waits = np.array([life - age, born + planned - now, np.full(len(age), repair_every)])
        job, wait = waits.argmin(axis=0), waits.min(axis=0)
        now, age = now + wait, np.where(job == 2, (age + wait) * (1 - recovery), 0)
        born = np.where(job == 2, born, now)
        asset, now, born, age, job = (own[now <= days] for own in (asset, now, born, age, job))
        parts.append((asset, now, np.array(["failure", "replacement", "repair"])[job]))
    asset, day, job = map(np.concatenate, zip(*parts, strict=True))
    order = rng.permutation(len(day))
    dates = START + np.round(day).astype("m8[D]")
    return {
        "date": dates[order],
        "asset": np.char.add("P-", asset.astype(str))[order],
        "job": job[order],
    }
