"""The posterior, against quadrature, SciPy's densities and known parameters."""

import json
import logging

import numpy as np
import pytest
from scipy import stats

from mendgym.cli import main
from mendgym.data import RepairRecords, make_repair_records
from mendgym.errors import InputError, MendgymWarning
from mendgym.repair import RecoveryPrior, fit_recovery, load_recovery
from mendgym.repair.inference import RecoveryDensity
from mendgym.repair.nuts import with_gradient

BRIEF = {"draws": 20, "tune": 20, "chains": 2}


def records(*recoveries):
    return RepairRecords([20] * len(recoveries), 20 + 80 * np.array(recoveries), 100)


def first_repair(mu, sigma, lower=0.4, upper=1.0):
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


def predictive_by_quadrature(recoveries):
    """Mean and deviation under the paper's priors, by Gauss–Legendre over mu, sigma and R."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    share = (nodes + 1) / 2
    model = first_repair((0.4 + 0.5 * share)[:, None, None], (0.01 + 0.19 * share)[:, None])
    posterior = model.pdf(recoveries).prod(axis=-1) * np.outer(weights, weights)
    values = 0.4 + 0.6 * share
    density = np.einsum("ij,ijk->k", posterior, model.pdf(values)) * weights
    mean = np.average(values, weights=density)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=density))


def test_command_matches_quadrature_and_says_nothing_of_pymc(tmp_path, capfd, caplog):
    expected = predictive_by_quadrature([0.62, 0.67, 0.73])
    assert expected == pytest.approx((0.673, 0.108), abs=0.0005)

    file, out = tmp_path / "repairs.csv", tmp_path / "out"
    file.write_text("rul_before,rul_after,life\n0,62,100\n50,83.5,100\n100,173,200\n")
    command = ["fit-repair", str(file), "--out", str(out)]
    with caplog.at_level(logging.INFO):
        assert main(command) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["mean"], summary["std"]) == pytest.approx(expected, abs=0.005)
    assert summary["r_hat"] < 1.02
    assert summary["divergences"] == 0
    assert load_recovery(out).summary() == summary

    printed = capfd.readouterr()
    assert f"R-hat {summary['r_hat']:.3f}" in printed.out
    assert printed.err.startswith("Inferring the recovery from 3 repairs\n")
    assert all(line.startswith("warning: The sampler") for line in printed.err.splitlines()[1:])
    assert {record.name.split(".")[0] for record in caplog.records} == {"mendgym"}
    assert main(command) == 2
    assert "--force" in capfd.readouterr().err


def test_density_and_gradient_match_scipy():
    recoveries, earlier = np.array([0.5, 0.8, 0.3, 0.35, 0.1]), np.array([0, 0, 1, 1, 2])
    prior = RecoveryPrior(lower=0.3, upper=0.9, mu=(0.3, 0.9, 0.6, 0.1))
    density = RecoveryDensity(recoveries, earlier, prior)

    def values(point):
        return np.array(list(density.parameters(point)[0].values()))

    def expected(point):
        p = density.parameters(point)[0]
        jacobian = [values(point + step).imag / 1e-20 for step in 1e-20j * np.eye(4)]
        first, fade = first_repair(p["mu"], p["sigma"], 0.3, 0.9), np.exp(-p["decay"] * earlier[2:])
        later = stats.norm(first.mean() * fade, np.hypot(first.std() * fade, p["error"]))
        return (
            first.logpdf(recoveries[:2]).sum()
            + later.logpdf(recoveries[2:]).sum()
            + stats.norm.logpdf([p["mu"], p["decay"]], [0.6, 0.7], [0.1, 0.5]).sum()
            + np.linalg.slogdet(jacobian).logabsdet
        )

    a, b = np.random.default_rng(0).normal(size=(2, 4))
    (at_a, gradient), (at_b, _) = with_gradient(density, a), with_gradient(density, b)
    assert at_a - at_b == pytest.approx(expected(a) - expected(b))
    slopes = [(expected(a + step) - expected(a - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert gradient == pytest.approx(slopes, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The sampler may not")
def test_known_recovery_and_decay_are_found():
    known = make_repair_records(80, repairs=3, recovery=0.75, recovery_std=0.05, decay=0.3)
    recovery = fit_recovery(known, draws=100, tune=150, chains=2)
    assert (recovery.mean, recovery.std) == pytest.approx((0.75, 0.05), abs=0.015)
    assert recovery.decay == pytest.approx(0.3, abs=0.02)


def test_records_outside_the_bounds_are_explained_and_kept():
    with pytest.warns(MendgymWarning) as caught:
        recovery = fit_recovery(records(0.1, 0.2, -0.1, 1.2), **BRIEF)
    low, harmful, high, wide, unsure, _ = notes = [str(warning.message) for warning in caught]
    assert "1 (recovery 0.1), 2 (recovery 0.2), 3" in low
    assert "less than the lower bound, 0.4" in low
    assert "record 3 (recovery -0.1) left less life" in harmful
    assert "record 4 (recovery 1.2) gave back more than a new part" in high
    assert "scatter more than a sigma of 0.2" in wide
    assert "may not have converged" in unsure
    assert recovery.summary()["notes"] == notes
    assert recovery.observed == pytest.approx([0.1, 0.2, -0.1, 1.2])
    assert 0 <= recovery.draws.min() < 0.4 and recovery.mean < 0.5


@pytest.mark.filterwarnings("ignore:The sampler may not")
def test_own_prior_is_obeyed_and_a_seed_fixes_the_draws_in_any_row_order():
    prior = {"lower": 0.6, "upper": 0.7, "sigma": 0.2, "decay": 0.1}
    one = fit_recovery(records(0.61, 0.63, 0.69), prior, **BRIEF)
    other = fit_recovery(records(0.69, 0.61, 0.63), prior, **BRIEF)
    assert one.draws.tolist() == other.draws.tolist()
    assert 0.6 <= one.draws.min() < one.draws.max() <= 0.7
    assert (one.posterior["sigma"] == 0.2).all()
    assert one.decay == 0.1


@pytest.mark.parametrize(
    ("flags", "part"),
    [
        (["--lower", "0.7"], "repairs.csv: Repair record 1 (recovery 0.6) gave back less"),
        (["--lower", "1.5"], "lower (1.5) must be below upper"),
        (["--mu", "0.1", "0.9"], "must lie within"),
        (["--sigma", "1", "2", "3"], "sigma: give one value"),
        (["--sigma", "0"], "above 0"),
        (["--decay", "nan"], "finite"),
        (["--mu", "0.6", "--sigma", "0.1"], "fixes every parameter"),
        (["--chains", "1"], "chains"),
        (["--unit", "x"], "need --model"),
        (["--model", "absent"], "no such folder"),
    ],
)
def test_bad_flags(tmp_path, capsys, flags, part):
    (tmp_path / "repairs.csv").write_text("rul_before,rul_after,life\n0,60,100\n")
    assert (
        main(["fit-repair", str(tmp_path / "repairs.csv"), "--out", str(tmp_path / "o"), *flags])
        == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert part in line


def test_no_records():
    with pytest.raises(InputError, match="there are none"):
        fit_recovery(records())


@pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")
def test_wide_scatter_widens_the_default_prior_but_not_the_users():
    wide = records(*np.linspace(0.05, 0.95, 25))
    fitted, narrow = (
        fit_recovery(wide, prior, **BRIEF) for prior in (None, {"sigma": (0.01, 0.1)})
    )
    low, high = fitted.summary()["interval_95"]
    assert low < 0.08 and high > 0.92 and "covers only" not in str(fitted.diagnostics)
    assert narrow.prior["sigma"] == [0.01, 0.1]
    assert "--sigma" in str(narrow.diagnostics) and "covers only" in str(narrow.diagnostics)
