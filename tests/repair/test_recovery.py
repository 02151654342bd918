"""The recovery distribution, the RUL after a repair, and the saved form."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from mendgym import storage
from mendgym.errors import InputError
from mendgym.repair import Recovery, load_recovery


def test_assumed_recovery_is_a_truncated_normal():
    recovery, exact = Recovery.assumed(0.5, 0.2), stats.truncnorm(-0.5, 2.5, 0.5, 0.2)
    assert (recovery.mean, recovery.std) == pytest.approx((exact.mean(), exact.std()), abs=1e-4)
    assert Recovery.assumed(0.5, 0).draws.tolist() == [0.5]


@pytest.mark.parametrize("earlier", [0, 2])
def test_rul_after_a_repair_matches_simulation(earlier):
    recovery, rng = Recovery.assumed(), np.random.default_rng(0)
    before = rng.normal(8, 4, 400_000)
    after = before + rng.choice(recovery.draws, len(before)) * np.exp(-0.7 * earlier) * (
        30 - before
    )
    found = recovery.rul_after(8, 4, 30, earlier)
    assert found == pytest.approx((after.mean(), after.std()), rel=0.004)


def test_rul_after_takes_the_spread_that_the_unit_had_at_an_equal_rul():
    past = SimpleNamespace(mean=np.array([30, 20, 10.0]), std=np.array([9, 3, 1.0]))
    found = Recovery([0.3, 0.7]).rul_after(10, 1, 30, forecast=past)
    assert found == pytest.approx((20, np.hypot(3, 0.2 * 20)))


@pytest.mark.parametrize(
    "build",
    [
        lambda: Recovery([]),
        lambda: Recovery([np.nan]),
        lambda: Recovery([-0.1]),
        lambda: Recovery([0.5], decay=-1),
        lambda: Recovery.assumed(0.2),
        lambda: Recovery.assumed(std=np.nan),
    ],
)
def test_refusal(build):
    with pytest.raises(InputError, match="recovery: "):
        build()


def test_saved_sample_of_version_1_opens():
    recovery = load_recovery(Path(__file__).parents[1] / "saved" / "recovery-v1")
    assert (recovery.mean, recovery.std) == pytest.approx((0.673, 0.108), abs=0.02)
    assert recovery.observed == pytest.approx([0.62, 0.67, 0.73])
    assert recovery.posterior["mu"].shape == (2, 150)
    assert (recovery.decay, recovery.prior["lower"]) == (0.7, 0.4)


@pytest.mark.parametrize(("version", "part"), [(1, "damaged"), (3, "Upgrade")])
def test_incomplete_or_newer_save(tmp_path, version, part):
    storage.save(tmp_path, "recovery", version, {}, {"draws": np.ones(1)})
    with pytest.raises(InputError, match=part):
        load_recovery(tmp_path)


def test_each_saved_version_says_where_it_came_from():
    saved = Path(__file__).parents[1] / "saved"
    first, second = (load_recovery(saved / f"recovery-v{version}") for version in (1, 2))
    assert (first.origin, first.decay_origin) == ("fitted to 3 repair records", "assumed")
    assert (second.source, second.mean, second.decay) == ("assumed", 0.55, 0.4)
